"""Networks and functions that are asked about many games at once."""

import numpy as np
import pytest
import torch
from helpers import assert_same_games, play
from stable_baselines3 import PPO

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import Batched, ConstantFraction, Function
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import evaluate

WIDTH = len(strategic_bandit_v0.OBSERVATION)


@pytest.fixture
def env():
    return strategic_bandit_v0.env([0.9, 0.7, 0.4], 150)


def shade(rows):
    return 1 - 0.5 * rows[..., 1]


@pytest.mark.parametrize("hold", [1, 7])
def test_it_plays_the_games_of_a_plain_function_in_far_fewer_calls(env, hold):
    sizes = []
    batched = Batched(lambda rows: sizes.append(len(rows)) or shade(rows), hold)
    together, alone = (
        simulate(env, dict.fromkeys(env.possible_agents, agent), episodes=64)
        for agent in (batched, Function(shade, hold))
    )
    assert_same_games(together, alone)
    assert np.mean(sizes) > 10


def test_a_module_plays_in_evaluation_mode_and_is_left_as_it_was(env):
    torch.manual_seed(0)
    layers = torch.nn.Linear(WIDTH, 1), torch.nn.Dropout(0.5), torch.nn.Sigmoid()
    module = torch.nn.Sequential(*layers).double()
    weights, bias = (each.detach().numpy() for each in layers[0].parameters())
    by_hand = Batched(lambda rows: 1 / (1 + np.exp(-(rows @ weights.T + bias))))
    played, known = (simulate(env, {"arm_0": each}, episodes=20) for each in (module, by_hand))
    assert played.reports == pytest.approx(known.reports)
    assert all(each.training for each in module.modules())
    assert play(env, {"arm_0": module}).reports == pytest.approx(known.reports[0])


def test_its_outputs_are_fractions_and_its_draws_follow_the_seed(env):
    fixed = (Batched(lambda rows: torch.full((len(rows), 1), 0.25)), ConstantFraction(0.25))
    assert_same_games(*(simulate(env, {"arm_0": each}, episodes=5) for each in fixed))
    noisy = {"arm_0": Batched(lambda rows: torch.rand(len(rows)))}
    assert_same_games(*(simulate(env, noisy, episodes=5) for _ in range(2)))


@pytest.mark.parametrize(
    ("function", "cause"),
    [
        (lambda rows: 0.5, r"returned the shape \(\)"),
        (torch.nn.Linear(WIDTH, 2), r"returned the shape \(\d+, 2\)"),
        (torch.nn.Linear(WIDTH + 1, 1), "a game with 14 numbers in each observation"),
        (torch.nn.Sequential(torch.nn.GRU(WIDTH, 1)), "a recurrent network"),
        (lambda rows: {"action": rows}, "returned a dict"),
        (lambda rows: np.full(len(rows), np.nan), "never NaN"),
    ],
)
def test_a_wrong_answer_is_refused(env, function, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(env, {"arm_0": Batched(function)}, episodes=3)


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_a_scripted_module_plays_in_evaluation_mode_too(env):
    module = torch.nn.Sequential(torch.nn.Linear(WIDTH, 1), torch.nn.Dropout(), torch.nn.Sigmoid())
    scripted = torch.jit.script(module)
    assert_same_games(*(simulate(env, {"arm_0": each}, episodes=5) for each in (module, scripted)))
    assert not scripted.eval().training


def test_an_sb3_model_can_be_a_rival_but_its_bare_policy_is_refused(env):
    model = PPO("MlpPolicy", SingleArmEnv(env, "arm_1"), device="cpu", seed=0)
    liar = {"arm_0": ConstantFraction(0.5)}
    against = [evaluate(env, liar, rivals=e, episodes=30).gain for e in ({"arm_1": model}, {})]
    assert against[0] != against[1]
    with pytest.raises(ValueError, match="pass its whole model"):
        evaluate(env, {"arm_1": model.policy})
