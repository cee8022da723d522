"""The mechanisms that S-SE is compared with."""

import itertools
import math

import numpy as np
import oracle
import pytest
from helpers import assert_same_games, play, pull_order
from hypothesis import given
from hypothesis import strategies as st

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.mechanisms import SETC
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.simulation import simulate

tables = st.lists(st.lists(st.floats(0, 1), min_size=1, max_size=5), min_size=2, max_size=4)


def test_se_never_halts_and_pays_nothing():
    table = [[1] * 100 + [0] * 900, [0.125], [0.25]]
    expected = oracle.s_se(table, 1000)
    env = strategic_bandit_v0.env([0.5] * 3, 1000, "se")
    assert expected["defected"]
    assert pull_order(env, table) == expected["order"][: expected["tau"]] + [0] * (
        1000 - expected["tau"]
    )
    assert env.ledger().bonuses.tolist() == [0, 0, 0]


@given(tables)
def test_ucb_pulls_the_highest_index(table):
    env = strategic_bandit_v0.env([0.5] * len(table), 120, "ucb")
    said = [[] for _ in table]
    for played, arm in enumerate(pull_order(env, table)):
        if played < len(table):
            assert arm == played
        else:
            index = [np.mean(x) + math.sqrt(2 * math.log(played) / len(x)) for x in said]
            assert index[arm] == pytest.approx(max(index), abs=1e-12)
        said[arm].append(table[arm][len(said[arm]) % len(table[arm])])


@pytest.mark.parametrize("means", [(0.9, 0.6, 0.2), (0.5, 0.5, 0.5), (0.3, 0.32, 0), (0, 0, 0)])
def test_ucb_skips_only_rankings_that_would_change_nothing(means):
    horizon, pulls, totals = 6_000, np.zeros(3), np.zeros(3)
    table = 1.0 * (np.random.default_rng(0).random((3, horizon)) < np.array(means)[:, None])
    table[0, 1_500:] = 0  # The leader falls back.
    env = strategic_bandit_v0.env([0.5] * 3, horizon, "ucb")
    for played, arm in enumerate(pull_order(env, table.tolist())):
        if played >= 3:
            boost = math.sqrt(2 * math.log(played))
            assert arm == np.argmax(totals / pulls + boost * (1 / np.sqrt(pulls)))
        totals[arm] += table[arm, int(pulls[arm])]
        pulls[arm] += 1


def test_exp3_pulls_as_a_plain_statement_of_it_does():
    values, horizon, games = np.array([0.9, 0.5, 0.1]), 300, 4000
    gamma = math.sqrt(3 * math.log(3) / ((math.e - 1) * horizon))
    rng, rows = np.random.default_rng(0), np.arange(games)
    weights, pulls = np.ones((games, 3)), np.zeros((games, 3))
    for _ in range(horizon):
        chances = (1 - gamma) * weights / weights.sum(axis=1, keepdims=True) + gamma / 3
        arms = rng.multinomial(1, chances).argmax(axis=1)
        weights[rows, arms] *= np.exp(gamma * values[arms] / chances[rows, arms] / 3)
        pulls[rows, arms] += 1
    env = strategic_bandit_v0.env(map(Constant, values), horizon, "exp3")
    ours = simulate(env, episodes=games).pulls
    assert ours.mean(axis=0) == pytest.approx(pulls.mean(axis=0), abs=1)
    assert ours.std(axis=0) == pytest.approx(pulls.std(axis=0), rel=0.08)


def test_exp3_recovers_after_its_weights_pass_the_range_of_floats():
    env = strategic_bandit_v0.env([1.0, 1.0], 20_000_000, "exp3")
    profile = {"arm_0": agents.Schedule([(4_000_000, 0)]), "arm_1": agents.ConstantFraction(0.4)}
    assert simulate(env, profile, episodes=1).pulls[0, 1] == pytest.approx(10**7, rel=0.1)


def s_etc(**options):
    """B = 10 and u = 2, so R = 200 − 5·10·2 = 100."""
    return strategic_bandit_v0.env([0.5, 0.5], 200, SETC(block=10, min_mean=1, **options))


def test_s_etc_step_by_step():
    env, table = s_etc(), [[1 / math.e], [1]]
    steps = [0] * 10 + [1] * 10, [1] * 100 + [1] * 10, [0] * 10, [0] * 10 + [1] * 20
    assert pull_order(env, table) == [arm for step in steps for arm in step]
    ledger = play(env, rewards=table)
    assert ledger.reports == pytest.approx(np.array([[10 / math.e, 0, 0], [10, 100 / math.e, 0]]))
    assert ledger.details == {"winner": 1, "price": pytest.approx(1 / math.e), "dropped": False}
    assert not ledger.bonuses.any()


def test_s_etc_announces_the_price_to_the_winner_alone():
    env = s_etc()
    env.reset(options={"rewards": [[0.25], [1]]})
    for _ in range(20):
        assert env.observe("arm_1")[11:13].tolist() == [0, 0]
        env.step(1.0)
    assert env.observe("arm_1")[11:13].tolist() == [1, 0.25]
    assert env.observe("arm_0")[11:13].tolist() == [0, 0]


@pytest.mark.parametrize(("slack", "pulls"), [(0, 10 + 10 + 20), (0.1, 10 + 100 + 10 + 20)])
def test_s_etc_drops_a_winner_below_the_price_from_its_bth_pull(slack, pulls):
    ledger = play(s_etc(slack=slack), {"arm_0": agents.Schedule([(10, 0.4)])}, rewards=[[1], [0.5]])
    assert ledger.pulls[0] == pulls
    assert ledger.details["dropped"] == (slack == 0)


def test_s_etc_rounds_extra_pulls_at_random_and_gives_a_silent_arm_none():
    env = strategic_bandit_v0.env([1.0, Constant(0.5), 0.0], 400, SETC(block=10, min_mean=1))
    pulls = simulate(env, episodes=4000).pulls
    assert set(pulls[:, 1]) == {30, 40}
    assert pulls[:, 1].mean() == pytest.approx(20 + 10 * (2 + math.log(0.5)), abs=0.3)
    assert set(pulls[:, 2]) == {20}


def test_s_etc_matches_a_separate_prototype():
    ledger = simulate(strategic_bandit_v0.env(mechanism="s-etc"), episodes=4000)
    assert ledger.regret.mean() == pytest.approx(1626, abs=30)
    close = strategic_bandit_v0.env([0.6, 0.55], mechanism="s-etc")
    assert simulate(close).details["dropped"].mean() == pytest.approx(1 / 3, abs=0.07)
    assert "drop an honest winner" in close.game.warnings()[0]


def test_s_etc_honest_play_beats_reporting_in_full():
    env = strategic_bandit_v0.env(mechanism="s-etc")
    full = simulate(env, {"arm_0": agents.Truthful()}, episodes=10)
    assert not full.utilities[:, 0].any()
    assert simulate(env, episodes=10).utilities[:, 0].min() > 1000


@pytest.mark.parametrize("best", [0.62, Uniform(0.3, 1)])
def test_s_etc_plays_alike_in_a_batch_and_round_by_round_whether_or_not_it_drops_the_winner(best):
    env, dropped = strategic_bandit_v0.env([best, 0.55], 700, "s-etc"), set()
    late = agents.WithinHonest(agents.Schedule([(90, 0.85)]))
    for seed, profile in itertools.product(range(12), ({}, {"arm_0": late})):
        ledger = simulate(env, profile, episodes=1, seed=seed)
        assert_same_games(ledger[0], play(env, profile, seed))
        dropped.add(bool(ledger.details["dropped"][0]))
    assert dropped == {False, True}


def test_s_etc_refuses_a_short_horizon():
    with pytest.raises(ValueError, match=r"too short for s-etc.*R = .*B = "):
        strategic_bandit_v0.env(horizon=200, mechanism="s-etc")


@pytest.mark.parametrize("mechanism", ["ucb", "exp3"])
def test_market_sharing_starves_a_no_regret_learner(mechanism):
    env = strategic_bandit_v0.env(mechanism=mechanism)
    cartel = dict.fromkeys(env.possible_agents, agents.MarketSharing())
    assert simulate(env, cartel, episodes=20).revenue.mean() < 2_000
    assert simulate(env, episodes=20).revenue.min() > 8_000


def test_market_sharing_pays_a_token_when_behind_and_punishes_for_good():
    env = strategic_bandit_v0.env([1.0, 1.0], 400, "ucb")
    env.reset(seed=0)
    member, provoked, said = agents.MarketSharing(token=0.1, threshold=5), False, set()
    for played in range(400):
        own, rival = env.ledger().pulls
        if env.agent_selection == "arm_1":
            env.step(0.05 if played < 100 else 1.0 if played < 200 else 0.0)
            continue
        provoked |= rival - own > 5
        assert env.action_of(member) == (1 if provoked else 0.1 if rival > own else 0)
        said.add(env.action_of(member))
        env.step(env.action_of(member))
    assert said == {0, 0.1, 1}
