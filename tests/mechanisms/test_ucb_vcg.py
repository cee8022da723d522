"""The pulls and payments of ucb-vcg, against their definitions."""

import math

import numpy as np
import pytest
import scipy.optimize
from helpers import pull_order
from hypothesis import given, settings
from hypothesis import strategies as st

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction, Schedule
from strategic_bandit_env.mechanisms import UCBVCG
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.simulation import simulate

rows = st.lists(st.integers(0, 8).map(lambda n: n / 8), min_size=1, max_size=5)


def best_welfare(means, width, pulls):
    """V(pulls), by trying every way to share the pulls: the first arm's part, and then the rest."""
    first, *rest = means
    if not rest:
        return first * pulls + 2 * width * math.sqrt(pulls)

    def loss(part):
        return -best_welfare([first], width, part) - best_welfare(rest, width, pulls - part)

    return -scipy.optimize.minimize_scalar(loss, bounds=(0, pulls), options={"xatol": 1e-9}).fun


@settings(max_examples=30)
@given(st.lists(rows, min_size=2, max_size=4), st.integers(8, 400), st.sampled_from([0.1, 1, 8]))
def test_pulls_and_bonuses_follow_their_definitions(table, horizon, c):
    arms, width = range(len(table)), math.sqrt(c * math.log(horizon))
    said, order = [[] for _ in arms], []
    for _ in range(horizon):
        index = [sum(e) / len(e) + width / math.sqrt(len(e)) if e else math.inf for e in said]
        order.append(arm := index.index(max(index)))
        said[arm].append(table[arm][len(said[arm]) % len(table[arm])])
    env = strategic_bandit_v0.env([0.5] * len(table), horizon, UCBVCG(c))
    assert pull_order(env, table) == order
    for arm in arms:
        means, pulls = [np.mean(said[k]) for k in arms if k != arm], len(said[arm])
        more, less = (best_welfare(means, width, horizon + step) for step in (0.01, -0.01))
        free = min(pulls, (width / ((more - less) / 0.02)) ** 2)
        before, after = (best_welfare(means, width, horizon - n) for n in (free, pulls))
        cost = before - after - 2 * width * (math.sqrt(pulls) - math.sqrt(free))
        assert env.ledger().bonuses[arm] == pytest.approx(max(0, sum(said[arm]) - cost), abs=1e-3)


@pytest.mark.parametrize("c", [1, UCBVCG.c])
@pytest.mark.parametrize("means", [(0.9, 0.6, 0.3), (0.7, 0.69), (0.5, 0.5, 0.1)])
def test_the_truth_is_best_where_rewards_are_constant(means, c):
    env = strategic_bandit_v0.env(list(map(Constant, means)), 2_000, UCBVCG(c))
    lies = [ConstantFraction(n / 20) for n in range(20)]
    lies += [Schedule([(0, a), (n, b)]) for a, b in ((1, 0), (1, 0.7), (0.5, 1)) for n in (20, 300)]
    honest = simulate(env, episodes=1).utilities[0]
    for index, arm in enumerate(env.possible_agents):
        earned = [simulate(env, {arm: lie}, episodes=1).utilities[0, index] for lie in lies]
        assert max(earned) <= honest[index] + 0.01
        assert min(earned) < honest[index] - 0.1
