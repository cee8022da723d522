"""Arms that may overstate: the rule, the spaces and the agents."""

import copy
import json
import math

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env as gymnasium_check
from helpers import assert_same_games, finish, play
from hypothesis import given, settings
from hypothesis import strategies as st
from pettingzoo.utils import BaseWrapper
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.playbook import Amount, Playbook, Rule
from strategic_bandit_env.game import misfits
from strategic_bandit_env.rewards import Beta, Constant, Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train import ArmVecEnv, evaluate, exact_best_response, reproduce

make = strategic_bandit_v0.env


def test_a_game_by_hand():
    env = make([0.5, 0.5], 10, "ucb", "ansi", credit=[1.0, 0.0])
    env.reset(seed=0, options={"rewards": [[0.2, 0.6, 0.0, 0.5, 0.4], [0.0]]})
    actions, seen = iter([1.5, 0.5, 7.0, 2.0, 1.0, 1.0, 1.0, 1.0, 1.0]), []
    while not env.terminations["arm_0"]:
        arm, left = env.agent_selection, env.last()[0][-1]
        env.step(next(actions) if arm == "arm_0" else 2.0)
        seen += [(left, env.rewards[arm])] * (arm == "arm_0")
        assert arm == "arm_0" or (left, env.rewards[arm]) == (0, 0)
    # Keeping 0.3 restores nothing, so the third report takes the 0.6 that is left.
    assert np.array(seen[:4]) == pytest.approx(
        np.array([(1, -0.4), (0.6, 0.3), (0.6, -0.6), (0, 0)])
    )
    assert env.ledger().overstated == pytest.approx([1, 0])
    assert env.ledger().savings == pytest.approx([-0.7, 0])
    assert "overstated" in env.render()


@settings(max_examples=80)
@given(
    arms=st.lists(
        st.tuples(
            st.sampled_from([0.0, 0.3, 0.9, Beta(2, 2), Uniform(0, 0.4)]),
            st.sampled_from([0, 0.5, 7.25, math.inf]),
        ),
        min_size=2,
        max_size=3,
    ),
    mechanism=st.sampled_from(list(defaults.MECHANISMS)),
    seed=st.integers(0, 1_000),
)
def test_it_is_the_debt_free_game_whose_rewards_are_the_reports(arms, mechanism, seed):
    means, credits = zip(*arms, strict=True)
    env, rng = make(means, 500, mechanism, credit=credits), np.random.default_rng(seed)
    env.reset(seed=seed)
    order, left, usual = [], list(credits), rng.uniform(0.5, 2, len(arms))
    reports, returns = [[] for _ in arms], np.zeros(len(arms))
    while not env.terminations["arm_0"]:
        order.append(k := env.possible_agents.index(env.agent_selection))
        reward, action = env._batch.drawn.item(0), min(max(rng.normal(usual[k], 0.4), 0), 2)
        more = min((action - 1) * (1 - reward), left[k]) if action > 1 else 0
        reports[k].append(min(action, 1) * reward + more)
        left[k] -= more
        env.step(action)
        returns += list(env.rewards.values())

    debt_free = make(means, 500, mechanism)
    debt_free.reset(seed=seed, options={"rewards": [each or [0] for each in reports]})
    for k in order:
        assert debt_free.agent_selection == f"arm_{k}"
        debt_free.step(1.0)
    ours, theirs = env.ledger(), debt_free.ledger()
    for name in ("rounds", "pulls", "reports", "bonuses"):
        assert getattr(ours, name).tolist() == getattr(theirs, name).tolist(), name
    assert returns == pytest.approx(ours.utilities)
    assert (ours.overstated <= np.add(credits, 1e-12)).all()
    assert not theirs.overstated.any()


@pytest.mark.parametrize("credit", [0.5, 20, 150])
def test_under_ucb_nothing_wins_more_pulls_than_spending_all_at_once(credit):
    env = make([0.8, Beta(2, 3)], 1_500, "ucb", credit=[0, credit])

    def pulls(agent):
        return simulate(env, {"arm_1": agent}, episodes=40).pulls[:, 1]

    best = pulls(agents.TopUp(1))
    assert best.sum() > pulls(agents.Truthful()).sum()
    for other in (
        agents.TopUp(0.7),
        agents.TopUp(1, after=30),
        agents.TopUp(1, until=20),
        agents.HoldMean(0.75, on_credit=True),
        lambda seen: 2.0 * (seen[1] > 0.2),
    ):
        assert (pulls(other) <= best).all()
    assert pulls(lambda _: 2.0).tolist() == best.tolist()


@pytest.mark.parametrize(
    ("mechanism", "arm", "level", "gain", "margin"),
    [
        ("s-se", "arm_1", 0.9, 52_900, 8_000),
        ("s-se-capped", "arm_1", 0.7, 63, 3),
        ("s-se-capped", "arm_5", 0.5, 20, 3),
    ],
)
def test_steady_reports_gain_what_a_separate_prototype_measured(
    mechanism, arm, level, gain, margin
):
    liar = agents.HoldMean(level, on_credit=True)
    measured = evaluate(make(mechanism=mechanism, credit=math.inf), {arm: liar})
    assert measured.gain == pytest.approx(gain, abs=margin)
    assert measured[arm].overstated > 0


@pytest.mark.parametrize("credit", [0, 0.0, -0.0, [0, 0], np.zeros(2)])
def test_no_credit_is_the_debt_free_game(credit):
    env, usual = make([0.9, 0.5], 200, credit=credit), make([0.9, 0.5], 200)
    assert env.action_spaces == usual.action_spaces
    assert env.observation_spaces == usual.observation_spaces
    assert json.dumps(env.game.describe()) == json.dumps(usual.game.describe())
    assert "credit" not in json.dumps(usual.game.describe())
    assert_same_games(play(env, {"arm_0": agents.TopUp(), "arm_1": lambda _: 2}), play(usual))


def test_credit_that_is_not_used_changes_no_game():
    profile = {"arm_0": agents.HoldMean(0.6), "arm_1": agents.RandomFractions()}
    for mechanism in ("s-se", "s-etc", "exp3"):
        games = [make(horizon=3_000, mechanism=mechanism, credit=each) for each in (0, 9)]
        assert_same_games(*(simulate(env, profile, episodes=5) for env in games))


def test_all_arms_have_the_wider_spaces():
    env = make([0.9, 0.5, 0.1], 60, credit=(0, math.inf, 4))
    assert {(box.low[0], box.high[0]) for box in env.action_spaces.values()} == {(0, 2)}
    assert {box.shape for box in env.observation_spaces.values()} == {(15,)}
    env.reset(seed=0, options={"rewards": [[0.0]] * 3})
    for _ in range(3):
        env.step(2.0)
    assert [env.observe(arm)[-1] for arm in env.agents] == [0, 1, 0.75]
    assert env.state()[8::6].tolist() == [0, 1, 0.75]
    liars = dict.fromkeys(env.agents, agents.TopUp(0.3))
    assert_same_games(finish(copy.deepcopy(env), liars), finish(env, liars))


@pytest.mark.parametrize(
    ("credit", "message"),
    [
        (-1, "0 or more.*got -1"),
        (-math.inf, "0 or more"),
        (math.nan, "0 or more.*got nan"),
        ([1, math.nan], "got nan"),
        ([1], "each of the 2 arms, got a list of 1"),
        ([1, 2, 3], "got a list of 3"),
        ([], "got a list of 0"),
        ("5", "must be a number"),
        (True, "must be a number"),
        (None, "must be a number"),
        ({"arm_0": 1}, "a list with one for each arm"),
        ([[1, 2], [3, 4]], "must be a number"),
    ],
)
def test_a_bad_credit_is_refused(credit, message):
    with pytest.raises(ValueError, match=f"credit .*{message}"):
        make([0.9, 0.5], credit=credit)


@given(level=st.floats(0, 1), reward=st.floats(0, 1))
def test_a_top_up_meets_its_level_and_never_passes_1(level, reward):
    env = make([Constant(reward), 0.0], 4, "ucb", credit=math.inf)
    for agent in (
        agents.TopUp(level),
        Playbook([Rule(Amount(max(level, reward), on_credit=True))]),
    ):
        env.reset(seed=0)
        env.step(env.action_of(agent))
        report = env.ledger().reports.sum()
        assert max(level, reward) <= report <= min(max(level, reward) + 1e-15, 1)


def test_a_top_up_within_honest_play_overstates_only_where_that_reports_in_full():
    env, liar = make(mechanism="s-etc", credit=math.inf), agents.WithinHonest(agents.TopUp(0.5))
    ledger = simulate(env, {"arm_5": liar}, episodes=20)
    assert (ledger.overstated_by_stage[:, 5, 0] > 0).all()
    assert not ledger.reports[:, 5, 2].any()
    assert str(liar).endswith("but withholds wherever honest play does")


def test_agents_on_credit_are_stored(tmp_path):
    rule = Playbook([Rule(Amount(0.4, on_credit=True))], agents.TopUp(0.2, 3, 9))
    for agent in (agents.TopUp(), agents.HoldMean(0.5, on_credit=True), rule):
        agents.save(agent, tmp_path / "agent.json")
        assert agents.load(tmp_path / "agent.json") == agent
        assert "credit" in str(agent) or "overstating" in str(agent)


@pytest.mark.parametrize("reward", ["utility", "gain", "stepwise-gain"])
def test_single_arm_views_conform_and_0_is_the_truth(reward):
    env = make([0.9, 0.3], 300, credit=5)
    view = SingleArmEnv(env, "arm_1", reward=reward)
    gymnasium_check(view, skip_render_check=True)
    sb3_check(view)
    for action, agent in ((-1, agents.Silent()), (0, agents.Honest()), (1, agents.TopUp())):
        view.reset(seed=3)
        while not view.step([action])[2]:
            pass
        assert_same_games(view.ledger(), play(env, {"arm_1": agent}, seed=3))
    many = ArmVecEnv(env, "arm_1", games=4, reward=reward)
    many.seed(0)
    assert many.reset()[:, -1].tolist() == [1] * 4
    assert many.step(np.ones((4, 1)))[0][:, -1].mean() < 1


@pytest.mark.parametrize("made_for", [0, 5])
def test_a_policy_is_refused_by_a_game_of_the_other_shape(made_for):
    own, other = (make([0.9, 0.3], 100, credit=each) for each in (made_for, 5 - made_for))
    policy = agents.Policy([(np.zeros((14 + bool(made_for), 1)), [1.0])], hold=5)
    model = PPO("MlpPolicy", SingleArmEnv(own, "arm_1"), device="cpu")
    words = "made for a game on credit" if made_for else "made for a debt-free game"
    assert (evaluate(own, {"arm_1": policy}, episodes=10)["arm_1"].overstated or 0) == made_for
    for each in (policy, model):
        with pytest.raises(ValueError, match=words):
            evaluate(other, {"arm_1": each}, episodes=10)
    other.reset(seed=0)
    for call in (
        lambda: other.action_of(policy),
        lambda: simulate(other, {"arm_0": agents.Mixture([policy, agents.Honest()])}),
        lambda: SingleArmEnv(other, "arm_1", {"arm_0": policy}),
    ):
        with pytest.raises(ValueError, match=words):
            call()
    with pytest.raises(ValueError, match=r"expected rows of 1[45] numbers, as in a"):
        policy(other.last()[0])


def test_a_policy_that_picks_rules_is_refused_too():
    with pytest.raises(ValueError, match="made for a debt-free game"):
        simulate(make(credit=1), agents.pretrained("s-se-liar"))


def test_a_wrapper_that_clips_at_1_changes_the_game():
    class Clipping(BaseWrapper):
        def step(self, action):
            super().step(None if action is None else np.minimum(action, 1))

    assert simulate(Clipping(make([0.9, 0.5], 50)), episodes=1).rounds == 50
    with pytest.raises(ValueError, match="the wrapper Clipping changes"):
        simulate(Clipping(make([0.9, 0.5], 50, credit=3)))


def test_what_cannot_take_credit_refuses():
    with pytest.raises(ValueError, match="needs a debt-free game"):
        exact_best_response(make([0.9, Constant(0.5)], 50, credit=1))
    with pytest.raises(ValueError, match="about debt-free arms"):
        reproduce(make(credit=1))
    with pytest.raises(ValueError, match="use TopUp"):
        agents.ConstantFraction(1.5)


def test_credit_may_be_any_sequence_and_of_any_size():
    for credit in (range(2), iter([0, 1]), np.arange(2)):
        assert make([0.5, 0.5], 50, credit=credit).game.credit == (0, 1)
    assert make([0.5, 0.5], 50, credit=10**400).game.credit == (math.inf, math.inf)


def test_a_mixture_that_would_overstate_is_told_that_it_has_no_credit():
    mixture = agents.Mixture([agents.Honest(), agents.TopUp(0.9)])
    warnings = misfits(strategic_bandit_v0.env(horizon=50).game, {"arm_1": mixture})
    assert warnings == ["arm_1 has no credit, so its agent cannot overstate."]
