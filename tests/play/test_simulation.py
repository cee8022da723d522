import sys

import numpy as np
import pytest
from helpers import EVERY_MECHANISM, assert_same_games, play
from scipy import stats

from strategic_bandit_env import rewards, strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction, RandomFractions
from strategic_bandit_env.game import Game
from strategic_bandit_env.play import games, trace
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import ArmVecEnv


@pytest.mark.parametrize("mechanism", EVERY_MECHANISM)
def test_one_seed_is_one_game_everywhere(mechanism):
    env = strategic_bandit_v0.env(
        [0.95, rewards.Beta(1, 9), rewards.RandomMean(0, 0.2)], 900, mechanism
    )
    rivals = {"arm_1": RandomFractions()}
    agents = {"arm_0": ConstantFraction(0.75), **rivals}
    batch = simulate(env, agents, episodes=3, seed=11)
    view = SingleArmEnv(env, "arm_0", rivals, hold=7)
    for episode, seed in enumerate([11, None, None]):
        assert_same_games(play(env, agents, seed), batch[episode])
        view.reset(seed=seed)
        while not view.step(0.5)[2]:
            pass
        assert_same_games(view.ledger(), batch[episode])

    vector = ArmVecEnv(env, "arm_0", rivals, hold=7, games=3)
    vector.seed(11)
    vector.reset()
    returns, playing = np.zeros(3), np.ones(3, bool)
    while playing.any():
        _, earned, over, _ = vector.step(np.full((3, 1), 0.5))
        returns += earned * playing
        playing &= ~over
    assert returns == pytest.approx(batch.utilities[:, 0])


def test_threads_and_chunks_change_nothing(monkeypatch):
    env, agents = strategic_bandit_v0.env(horizon=500), {"arm_2": RandomFractions()}
    whole = simulate(env, agents, episodes=50, threads=1)
    assert_same_games(whole, simulate(env, agents, episodes=50, threads=3))
    assert_same_games(whole[20:], simulate(env, agents, episodes=30, first_episode=20))
    monkeypatch.setattr(games, "_CHUNK_ACCOUNTS", 42)
    assert_same_games(whole, simulate(env, agents, episodes=50))


def test_a_trace_ends_in_the_same_ledger():
    game = Game.create([0.9, 0.1], 1000)
    ledgers = trace(game, None, 4, range(3), points=10)
    assert [ledger.rounds[0] for ledger in ledgers] == list(range(100, 1001, 100))
    assert not ledgers[-2].bonuses.any()
    assert_same_games(ledgers[-1], simulate(game, episodes=3, seed=4))


def drawn(arms, horizon, rival_fraction=1.0, name="arm_0"):
    seen = []
    agents = {"arm_1": ConstantFraction(rival_fraction), name: lambda o: seen.append(o[1]) or 1}
    simulate(strategic_bandit_v0.env(arms, horizon), agents, episodes=1)
    return np.array(seen, float)


def test_an_arms_rewards_do_not_depend_on_what_anyone_does():
    arms = [rewards.Uniform(), 0.5]
    shared, alone = drawn(arms, 2000), drawn(arms, 2000, rival_fraction=0.0)
    assert len(alone) > len(shared)
    assert alone[: len(shared)].tolist() == shared.tolist()


@pytest.mark.parametrize(
    ("arm", "law"),
    [
        (rewards.Uniform(0.2, 0.7), stats.uniform(0.2, 0.5)),
        (rewards.Beta(2, 5), stats.beta(2, 5)),
        (rewards.Beta(0.3, 0.8), stats.beta(0.3, 0.8)),
        (rewards.Beta(400, 1), stats.beta(400, 1)),
    ],
)
def test_continuous_rewards_follow_their_law_independently(arm, law):
    first, second = (drawn([arm, arm], 20_000, name=name) for name in ("arm_0", "arm_1"))
    assert arm.mean == pytest.approx(law.mean())
    assert stats.kstest(first, law.cdf).pvalue > 0.001
    assert abs(np.corrcoef(first, second)[0, 1]) < 0.04
    assert abs(np.corrcoef(first[1:], first[:-1])[0, 1]) < 0.04


@pytest.mark.parametrize(
    ("arm", "shares"),
    [
        (0.3, {0: 0.7, 1: 0.3}),
        (rewards.Constant(0.25), {0.25: 1}),
        ([1, 0, 0, 0], {0: 0.75, 1: 0.25}),
        ([0.5, 0.25, 1, 0.5], {0.25: 0.25, 0.5: 0.5, 1: 0.25}),
        (rewards.Empirical([0.5, 0], counts=[9, 1]), {0: 0.1, 0.5: 0.9}),
    ],
)
def test_discrete_rewards_have_their_frequencies(arm, shares):
    values, counts = np.unique(drawn([arm, arm], 20_000), return_counts=True)
    assert dict(zip(values, counts / counts.sum(), strict=True)) == pytest.approx(shares, abs=0.02)


def test_random_means_are_drawn_each_episode_and_set_the_regret():
    ledger = simulate(strategic_bandit_v0.env([rewards.RandomMean(0.2, 0.6)] * 3, 3000))
    assert stats.kstest(ledger.means.ravel(), stats.uniform(0.2, 0.4).cdf).pvalue > 0.001
    assert np.abs(ledger.rewards.sum(axis=2) / ledger.pulls - ledger.means).mean() < 0.02
    assert ledger.regret == pytest.approx(3000 * np.median(ledger.means, axis=1) - ledger.revenue)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env: simulate(env, episodes=0), "episodes must be at least 1"),
        (lambda env: simulate(env, episodes=10**7), "at most 1,000,000"),
        (lambda env: simulate(Game.create([0.5] * 100), episodes=10**6), "episodes × arms"),
        (lambda env: simulate(env, {"arm0": ConstantFraction(1)}), "Did you mean 'arm_0'"),
        (lambda env: simulate(env, {"arm_0": 0.5}), "expected an agent"),
        (lambda env: simulate(env, {"arm_0": RandomFractions}), "pass an instance"),
        (lambda env: simulate(env, {"arm_0": lambda _: np.nan}), "NaN"),
        (lambda env: simulate(env, {"arm_0": lambda _: sys.exit()}), "called exit"),
        (lambda env: simulate("env"), "expected an environment"),
        (lambda env: rewards.Uniform(0.6, 0.2), "high end"),
        (lambda env: rewards.Beta(0, 1), "Beta's a"),
    ],
)
def test_bad_input(call, cause):
    with pytest.raises(ValueError, match=cause):
        call(strategic_bandit_v0.env())
