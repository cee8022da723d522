"""A mechanism may draw from `np.random` and `random`, and gets its game's own stream."""

# ruff: noqa: NPY002
import copy
import random
import threading
from random import betavariate

import numpy as np
import pytest
from compiler.test_compiler import MEANS, assert_plays_as_in_python, in_python
from helpers import assert_same_games, finish, play, slow_among
from numpy.random import normal
from scipy import stats

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import Silent
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms import Mechanism, check_mechanism
from strategic_bandit_env.mechanisms.global_draws import DRAWS
from strategic_bandit_env.play.execution import execution_of
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import evaluate


class Base(Mechanism):
    def start(self, arms, horizon, rng):
        self.t, self.arms, self.owed = 0, arms, [0.0] * arms

    def choose(self):
        return self.t % self.arms

    def record(self, arm, report):
        self.t += 1
        self.owed[arm] += self.draw(report)

    def bonuses(self):
        return self.owed


class NumPys(Base):
    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.first = np.random.permutation(arms)[0]

    def choose(self):
        if np.random.rand() < 0.5:
            return np.random.randint(self.arms) if self.t else self.first
        return np.random.choice(np.flatnonzero(np.random.randint(1, 3, size=self.arms)))

    def draw(self, report):
        arrays = np.random.rand(2, 3)[1] + np.random.randn(3) + np.random.random_sample(3)
        return arrays.sum() + np.random.beta(1 + report, 1) + normal(loc=report) + np.random.randn()

    def bonuses(self):
        return self.owed + np.random.random(self.arms)


class Pythons(Base):
    def choose(self):
        order = list(range(self.arms))
        random.shuffle(order)
        picks = [
            order[0],
            random.randrange(self.arms),
            random.randrange(1, self.arms, 2),
            random.randint(0, self.arms - 1),
            random.choice(order),
            random.choice(range(self.arms)),
            random.choices(order)[0],
            random.choices(range(self.arms), weights=[1 + k for k in order], k=2)[1],
            random.sample(order, 2)[1],
        ]
        return picks[self.t % len(picks)]

    def draw(self, report):
        drawn = random.random() + random.uniform(1, report) + random.gauss(0, 2)
        return (
            drawn + betavariate(1, 1 + report) + random.expovariate(2) + random.gammavariate(2, 1)
        )


class Unseeded(Base):
    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.own = np.random.default_rng()

    def draw(self, report):
        return self.own.random()


class InPython(Base):
    def __init__(self):
        self.source, self.function = np.random, random.random

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.legacy, self.plain = np.random.RandomState(), random.Random()

    def draw(self, report):
        import random as again

        own = self.legacy.rand() + self.plain.random() + self.source.rand() + self.function()
        return own + np.random.standard_t(3) + again.triangular()


SHARED = np.random.default_rng()


class MadeEarly(Base):
    def __init__(self):
        self.own = np.random.default_rng()

    def draw(self, report):
        return self.own.random()


class HeldElsewhere(Base):
    source = random

    def __init__(self):
        self.coin, self.legacy = stats.uniform(), np.random.RandomState()

    def draw(self, report):
        return self.source.random() + self.coin.rvs() + self.legacy.rand() + SHARED.random()


class SciPys(Base):
    def draw(self, report):
        return stats.norm.rvs(report)


def states():
    return random.getstate(), repr(np.random.get_state()), np.random.rand, random.random, normal


@pytest.mark.slow
@pytest.mark.parametrize("kind", [NumPys, Pythons, Unseeded, MadeEarly])
def test_the_usual_draws_compile_and_are_the_same_in_python(kind):
    assert execution_of(Game.create(MEANS, 400, kind)).obstacle is None
    assert_plays_as_in_python(kind)


@pytest.mark.parametrize(
    "kind",
    slow_among(
        [NumPys, Pythons, Unseeded, MadeEarly, InPython, HeldElsewhere, SciPys], Pythons, MadeEarly
    ),
)
def test_a_seed_fixes_the_games_and_the_users_generators_are_left_alone(kind):
    np.random.seed(1)
    np.random.randn()  # This leaves a second draw in store.
    before, env = states(), strategic_bandit_v0.env([1.0, 1.0], 30, kind)
    check_mechanism(kind, [1.0, 1.0], 30)
    games = simulate(env, episodes=6)
    assert states() == before
    np.random.seed(2)
    assert_same_games(games, simulate(strategic_bandit_v0.env([1.0, 1.0], 30, kind), episodes=6))
    assert play(env).bonuses == pytest.approx(games.bonuses[0])
    assert len({*games.bonuses[:, 0], *simulate(env, episodes=6, seed=1).bonuses[:, 0]}) == 12


def test_a_name_that_is_deleted_between_calls_does_no_harm(monkeypatch):
    env = strategic_bandit_v0.env(MEANS, 400, Pythons)
    games = simulate(env, episodes=2)
    monkeypatch.delitem(globals(), "normal")
    assert_same_games(games, simulate(env, episodes=2))
    assert "normal" not in globals()


@pytest.mark.slow
def test_threads_and_copies_play_the_same_games():
    env = strategic_bandit_v0.env(MEANS, 5_000, Pythons)
    assert_same_games(*(simulate(env, episodes=400, threads=n) for n in (1, 3)))
    env.reset(seed=0)
    env.step(0.5)
    assert_same_games(finish(copy.deepcopy(env)), finish(env))


def test_another_thread_keeps_its_own_draws_meanwhile():
    drawn = []

    class Waiting(Base):
        def draw(self, report):
            other = threading.Thread(target=lambda: drawn.append(random.random()))
            other.start()
            other.join()
            return random.random()

    random.seed(5)
    in_python(lambda: simulate(strategic_bandit_v0.env([1.0, 1.0], 4, Waiting), episodes=1))
    twin = random.Random(5)
    assert drawn == [twin.random() for _ in range(4)]


@pytest.mark.parametrize(
    ("module", "name", "arguments"),
    [
        (np.random, "randint", (3,)),
        (np.random, "randint", (2, 6)),
        (np.random, "rand", ()),
        (np.random, "randn", ()),
        (random, "randrange", (4,)),
        (random, "randrange", (9, 0, -3)),
        (random, "randint", (1, 3)),
        (random, "uniform", (3, 1)),
        (random, "choice", ([1, 2, 9],)),
        (random, "choices", ([1, 2, 9, 4], [1, 0, 3, 0])),
        (random, "sample", ([1, 2, 9], 2)),
        (random, "gauss", (1, 3)),
        (random, "betavariate", (1, 3)),
        (random, "gammavariate", (2, 3)),
        (random, "expovariate", (4,)),
    ],
)
def test_a_draw_has_the_distribution_of_the_original(module, name, arguments):
    original = getattr(random.Random(0) if module is random else np.random.RandomState(0), name)
    rng = np.random.default_rng(0)
    ours, theirs = np.transpose(
        [
            (np.sum(DRAWS[module][name](rng, *arguments)), np.sum(original(*arguments)))
            for _ in range(2_000)
        ]
    )
    assert stats.ks_2samp(ours, theirs, method="asymp").pvalue > 0.001


class SeedsAtTheStart(Base):
    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        np.random.seed(42)
        random.seed(7)
        self.rate = np.random.rand() + random.random()

    def draw(self, report):
        return self.rate * report


class DrawsAfterSeeding(SeedsAtTheStart):
    def draw(self, report):
        return np.random.beta(2, 3) + normal() + random.gauss(0, 1) + stats.uniform.rvs()


class SeedsEachRound(Base):
    def draw(self, report):
        np.random.seed(self.t)
        return np.random.rand()


class SeedsAtTheEnd(Base):
    def draw(self, report):
        return report

    def bonuses(self):
        random.seed(3)
        return [each * random.random() for each in self.owed]


@pytest.mark.parametrize(
    "kind",
    slow_among([SeedsAtTheStart, DrawsAfterSeeding, SeedsEachRound, SeedsAtTheEnd], SeedsEachRound),
)
def test_a_game_that_sets_a_seed_draws_what_it_would_in_plain_python(kind):
    (plain := kind()).start(2, 30, None)
    for _ in range(30):
        plain.record(plain.choose(), 1.0)
    expected, before = plain.bonuses(), states()
    env = strategic_bandit_v0.env([1.0, 1.0], 30, kind)
    assert simulate(env, episodes=5).bonuses == pytest.approx(np.tile(expected, (5, 1)))
    assert states() == before
    assert bool(execution_of(env.game).compiled) == (kind in (SeedsAtTheStart, SeedsAtTheEnd))


def test_a_seed_lasts_for_its_own_game_and_until_the_state_is_put_back():
    class Borrowing(Base):
        def start(self, arms, horizon, rng):
            super().start(arms, horizon, rng)
            before = np.random.get_state()
            np.random.seed(42)
            self.owed[0] = np.random.rand()
            np.random.set_state(before)
            self.owed[1] = np.random.rand()

        def draw(self, report):
            return 0.0

    env = strategic_bandit_v0.env([1.0, 1.0], 4, Borrowing)
    seeded, free = in_python(lambda: simulate(env, episodes=5)).bonuses.T
    assert set(seeded) == {np.random.RandomState(42).rand()}
    assert len(set(free)) == 5


def test_a_generator_that_was_made_early_can_be_seeded_in_a_game():
    class Reseeding(Base):
        def __init__(self):
            self.own = np.random.RandomState()

        def draw(self, report):
            self.own.seed(1) if self.t == 1 else None
            return self.own.rand()

    games = simulate(strategic_bandit_v0.env([1.0, 1.0], 4, Reseeding), episodes=3)
    assert games.bonuses.sum(axis=1) == pytest.approx([np.random.RandomState(1).rand(4).sum()] * 3)


OUTSIDE = random.Random()


def test_a_seeded_generator_that_all_games_share_is_refused_before_a_gain_is_given():
    class Sharing(Base):
        def draw(self, report):
            OUTSIDE.seed(1) if self.t == 1 else None
            return OUTSIDE.random()

    with pytest.raises(ValueError, match="state that outlives a game"):
        evaluate(strategic_bandit_v0.env([1.0, 1.0], 10, Sharing), {"arm_0": Silent()}, episodes=10)
