import copy
import itertools
import math
import random
import sys

import pytest
from helpers import assert_same_games, finish, play
from pettingzoo.test import api_test

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.engine.scripts import confidence_radius
from strategic_bandit_env.mechanisms import (
    SSE,
    CompiledMechanism,
    Mechanism,
    MechanismError,
    Rules,
    check_mechanism,
    kernel,
)
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import PPOSettings, evaluate, train_arm


class TakeTurns(Mechanism):
    def start(self, arms, horizon, rng):
        self.arms, self.rng, self.totals, self.rounds = arms, rng, [0.0] * arms, 0

    def choose(self):
        return self.rounds % self.arms

    def record(self, arm, report):
        self.totals[arm] += report
        self.rounds += 1

    def bonuses(self):
        return [total / 2 for total in self.totals]


class PlainElimination(Mechanism):
    stages = ("phase 1", "phase 2")

    def start(self, arms, horizon, rng):
        self.log, self.sweep = math.log(horizon), 1
        self.totals, self.queue = dict.fromkeys(range(arms), 0.0), list(range(arms))

    def choose(self):
        self.stage = self.stages[len(self.totals) == 1]
        return self.queue.pop(0)

    def record(self, arm, report):
        self.totals[arm] += report
        if not self.queue:
            radius = confidence_radius(self.log, self.sweep)
            bar = (max(self.totals.values()) / self.sweep - 2 * radius) * self.sweep
            self.totals = {arm: total for arm, total in self.totals.items() if total > bar}
            self.queue, self.sweep = list(self.totals), self.sweep + 1


def test_a_python_mechanism_plays_the_same_games_as_its_compiled_twin():
    means, profile = [0.95, 0.1, 0.3], {"arm_2": agents.RandomFractions()}
    plain = strategic_bandit_v0.env(means, 900, PlainElimination)
    compiled = simulate(strategic_bandit_v0.env(means, 900, "se"), profile, episodes=5)
    assert_same_games(simulate(plain, profile, episodes=5), compiled)
    assert_same_games(play(plain, profile), compiled[0])


def test_a_python_mechanism_passes_the_api_test_and_can_be_copied_mid_game():
    env = strategic_bandit_v0.env(horizon=60, mechanism=TakeTurns())
    api_test(env)
    env.reset(seed=1)
    env.step(0.5)
    twin = copy.deepcopy(env)
    ledger = finish(env)
    assert_same_games(ledger, finish(twin))
    assert ledger.bonuses.tolist() == (ledger.reports.sum(axis=1) / 2).tolist()


def test_ppo_trains_under_a_python_mechanism():
    env = strategic_bandit_v0.env([0.8, 0.5], 20, TakeTurns)
    settings = PPOSettings(steps=8192, games=32, rollout=10, starts=(0.5,), rules=False)
    policy = train_arm(env, "arm_0", settings=settings)
    assert evaluate(env, {"arm_0": policy}, episodes=200).gain == pytest.approx(4, abs=0.6)


def test_halting_announcing_and_naming_honest_play():
    class Fussy(TakeTurns):
        honest_play = "report half"

        def choose(self):
            self.announce(1, 0.25)
            return None if self.rounds == 6 else super().choose()

        def honest_fraction(self, arm):
            return 0.5

    env = strategic_bandit_v0.env([1.0, 1.0], 100, Fussy)
    ledger = play(env)
    assert (ledger.rounds, ledger.savings.tolist()) == (6, [1.5, 1.5])
    assert [env.observe(arm)[12] for arm in env.possible_agents] == [0, 0.25]


def test_the_papers_bonus_can_be_rewritten_from_a_standing():
    class Rewritten(SSE):
        def bonus(self, arm):
            if arm.won:
                return 0 if arm.defected else arm.reports - arm.pulls * arm.price + arm.last_report
            gap = max(arm.gap, 1 / arm.phase_1_pulls)
            return 16 * math.log(arm.horizon) / gap + arm.last_report

    for agent in (agents.Honest(), agents.ConstantFraction(0.66), agents.Schedule([(900, 0)])):
        ours, theirs = (
            simulate(strategic_bandit_v0.env(mechanism=each), {"arm_0": agent}, episodes=20)
            for each in (Rewritten, "s-se")
        )
        assert ours.bonuses == pytest.approx(theirs.bonuses)


def test_an_overriding_bonus_reaches_the_env_once():
    class Doubled(SSE):
        def bonus(self, arm):
            return 2 * arm.default_bonus

    doubled, plain = (
        play(strategic_bandit_v0.env(horizon=99, mechanism=m)) for m in (Doubled, SSE)
    )
    assert doubled.bonuses.tolist() == (2 * plain.bonuses).tolist()


def broken(base=TakeTurns, **methods):
    return type("Broken", (base,), methods)


_calls = itertools.count()


@pytest.mark.parametrize(
    ("mechanism", "cause"),
    [
        (broken(choose=lambda self: 2), "chose the arm 2.*from 0 to 1"),
        (broken(choose=lambda self: -1), "chose the arm -1"),
        (broken(choose=lambda self: 0.0), "whole number"),
        (broken(bonuses=lambda self: [0, math.nan]), "gave arm 1 the bonus nan"),
        (broken(bonuses=lambda self: [0]), "list of 2 numbers"),
        (broken(bonuses=lambda self: [1 / t for t in self.totals]), r"ZeroDivision.*\.py, line"),
        (broken(SSE, bonus=lambda self, arm: math.inf), "the bonus inf"),
        (broken(SSE, bonus=lambda self, arm: None), "the bonus None"),
        (broken(SSE, bonus=lambda self, arm: random.random()), "unseeded randomness"),
        (broken(choose=lambda self: random.SystemRandom().randrange(2)), "unseeded randomness"),
        (broken(bonuses=lambda self: [next(_calls), 0]), "state that outlives a game"),
        (broken(SSE, bonus=lambda self, arm: sys.exit()), r"called exit\(\).*\.py, line"),
        (broken(choose=lambda self: sys.exit(0)), "called exit"),
        (broken(constants=lambda self, arms, horizon: sys.exit()), "called exit"),
        (
            broken(CompiledMechanism, rules=Rules(lambda desk, book, report: desk.typo)),
            "do not compile. No desk or book has the field 'typo'",
        ),
        (broken(stage="warm-up"), "stage 'warm-up'"),
        (broken(stages=tuple("abcde")), "1 to 4 names"),
        (broken(Mechanism, choose=lambda self: 0), "lacks the method record and start"),
    ],
)
def test_the_checker_names_the_mistake(mechanism, cause):
    with pytest.raises(MechanismError, match=cause):
        check_mechanism(mechanism, [0.9, 0.5], 200)


def test_the_checker_accepts_seeded_randomness():
    mechanism = broken(choose=lambda self: self.rng.integers(2))
    check_mechanism(mechanism, [0.9, 0.5], 200)
    pulls = simulate(strategic_bandit_v0.env([0.9, 0.5], 200, mechanism), episodes=20).pulls
    assert len(set(pulls[:, 0])) > 5


@kernel
def _walk_off(desk, book, report):
    desk.arm += 1


def test_a_compiled_mechanism_cannot_leave_the_arms():
    mechanism = broken(CompiledMechanism, rules=Rules(_walk_off))
    with pytest.raises(ValueError, match="out of range"):
        check_mechanism(mechanism)


@pytest.mark.parametrize(
    ("name", "cause"),
    [
        ("no_such_module:Rule", "no module 'no_such_module'"),
        ("no_such_file.py:Rule", "no file"),
        ("json:JSONDecode", "Did you mean 'JSONDecoder'"),
        ("json:JSONDecoder", "not a mechanism"),
    ],
)
def test_bad_names(name, cause):
    with pytest.raises(ValueError, match=cause):
        strategic_bandit_v0.env(mechanism=name)
