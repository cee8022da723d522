"""A wrapper, or a model's memory, counts in a result or is refused by name. It is never dropped."""

import gymnasium
import numpy as np
import pytest
from pettingzoo.utils import conversions, wrappers
from sb3_contrib import RecurrentPPO
from stable_baselines3 import PPO
from stable_baselines3.common import vec_env
from stable_baselines3.common.monitor import Monitor

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.game import EVALUATION
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import ArmVecEnv, evaluate

GAME = [0.9, 0.6], 200, "ucb"


def aec():
    return strategic_bandit_v0.env(*GAME)


def gain(env, agent=agents.ConstantFraction(0.5), **options):  # noqa: B008
    return evaluate(env, {"arm_0": agent}, episodes=10, **options).gain


class Counting(wrappers.BaseWrapper):
    def __init__(self, env):
        super().__init__(env)
        self.actions = []

    def step(self, action):
        self.actions.append(action if action is None else float(action))
        super().step(action)


class SometimesInspected(Counting):
    def step(self, action):
        inspected = action is not None and len(self.actions) % 97 == 96
        super().step(1.0 if inspected else action)


class Blind(wrappers.BaseWrapper):
    def observe(self, agent):
        return 0 * super().observe(agent)


class Taxed(wrappers.BaseParallelWrapper):
    def step(self, actions):
        seen, rewards, *rest = super().step(actions)
        return seen, {arm: 0.9 * each for arm, each in rewards.items()}, *rest


class Floored(strategic_bandit_v0.raw_env):
    def step(self, action):
        super().step(action if action is None else np.maximum(action, 0.01))


class Named(strategic_bandit_v0.raw_env):
    title = "mine"


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: SometimesInspected(aec()), "SometimesInspected changes"),
        (lambda: Counting(wrappers.OrderEnforcingWrapper(Blind(aec()))), "Blind changes what the"),
        (lambda: Taxed(strategic_bandit_v0.parallel_env(*GAME)), "Taxed changes the arms' reports"),
        (lambda: Floored(*GAME), "Floored changes"),
        (lambda: shy(seat()), "TransformAction changes"),
    ],
)
def test_a_wrapper_that_changes_the_game_is_refused(make, cause):
    for use in (gain, simulate, lambda env: SingleArmEnv(env, "arm_0")):
        with pytest.raises(ValueError, match=cause):
            use(make())


@pytest.mark.parametrize(
    "make",
    [
        lambda: wrappers.OrderEnforcingWrapper(wrappers.ClipOutOfBoundsWrapper(aec())),
        lambda: conversions.turn_based_aec_to_parallel(Counting(aec())),
        lambda: wrappers.BaseParallelWrapper(strategic_bandit_v0.parallel_env(*GAME)),
        lambda: Counting(conversions.parallel_to_aec(strategic_bandit_v0.parallel_env(*GAME))),
        lambda: Named(*GAME),
    ],
)
def test_a_harmless_wrapper_changes_nothing(make):
    assert gain(make()) == gain(aec())


class Logging(Counting):
    def step(self, action):
        print(self.render().splitlines()[0], file=self.file)
        super().step(action)


def test_the_users_own_wrapper_and_its_file_are_not_touched(tmp_path):
    env = Logging(strategic_bandit_v0.env(*GAME, "ansi"))
    with (tmp_path / "log").open("w") as env.file:
        env.reset(seed=0)
        env.step(0.5)
        gain(env)
    assert (env.actions, env.ledger().rounds) == ([0.5], 1)
    assert len((tmp_path / "log").read_text().splitlines()) == 1


def seat():
    return SingleArmEnv(aec(), "arm_0", hold=10)


def shy(env):
    return gymnasium.wrappers.TransformAction(env, lambda action: 0.8 + 0.2 * action, None)


class Halved(vec_env.VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_wait(self):
        seen, *rest = self.venv.step_wait()
        return seen / 2, *rest


class Scaled(Halved):
    def step_wait(self):
        seen, rewards, *rest = self.venv.step_wait()
        return seen, rewards / 2, *rest


class Shy(ArmVecEnv):
    def step_async(self, actions):
        super().step_async(0.8 + 0.2 * actions)


def model_on(env):
    return PPO("MlpPolicy", env, n_steps=64, seed=0, device="cpu")


@pytest.mark.parametrize(
    ("make", "name"),
    [
        (lambda: shy(seat()), "TransformAction"),
        (lambda: gymnasium.wrappers.TransformObservation(seat(), np.sqrt, None), "TransformObs"),
        (lambda: gymnasium.wrappers.StickyAction(seat(), 0.1), "StickyAction"),
        (lambda: vec_env.VecMonitor(Halved(ArmVecEnv(aec(), "arm_0", games=2))), "Halved"),
        (lambda: Shy(aec(), "arm_0", games=2), "Shy"),
        (lambda: vec_env.SubprocVecEnv([lambda: Monitor(shy(seat()))], "spawn"), "TransformAction"),
    ],
)
def test_a_model_that_learned_through_such_a_wrapper_is_refused(make, name):
    model = model_on(make())
    with pytest.raises(ValueError, match=f"trained where the wrapper {name}"):
        gain(aec(), model)
    model.env.close()


class Shaped(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 100


@pytest.mark.parametrize(
    "make",
    [
        lambda: Shaped(Monitor(gymnasium.wrappers.TimeLimit(seat(), 5))),
        lambda: Scaled(vec_env.VecCheckNan(ArmVecEnv(aec(), "arm_0", hold=10, games=2))),
    ],
)
def test_wrappers_that_only_pay_or_watch_a_model_are_harmless(make):
    assert gain(aec(), model_on(make())) == gain(aec(), model_on(seat()))


def test_a_recurrent_model_keeps_a_memory_for_each_game():
    env = strategic_bandit_v0.env([0.9, 0.8], 40, "thompson")
    view, options = SingleArmEnv(env, "arm_0", hold=2), {"lstm_hidden_size": 8, "net_arch": []}
    model = RecurrentPPO("MlpLstmPolicy", view, seed=0, policy_kwargs=options, device="cpu")
    model.policy.action_net.weight.data *= 300

    def by_hand(episode, remembers):
        view._episodes.seed, view._episodes._next = 0, EVALUATION + episode
        seen, memory, over = view.reset()[0], None, False
        while not over:
            action, memory = model.predict(seen, memory if remembers else None, deterministic=True)
            seen, _, over, _, _ = view.step(action)
        return view.ledger().utilities[0]

    right, wiped = (np.mean([by_hand(n, each) for n in range(10)]) for each in (True, False))
    assert abs(right - wiped) > 0.01
    assert evaluate(env, {"arm_0": model}, episodes=10)["arm_0"].utility == pytest.approx(right)
