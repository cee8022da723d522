"""A plain mechanism runs compiled, and then does just what it does in Python."""

import collections
import copy
import math
import pickle
import random
import re
import subprocess
import sys

import contests
import first_drafts
import flawed
import held_out
import neighbours
import numpy as np
import own_mechanism
import pytest
from helpers import assert_same_games, slow_among

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.compiler import library
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms import Mechanism, MechanismError
from strategic_bandit_env.play import execution, trace
from strategic_bandit_env.play.execution import execution_of
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.support import notices

MEANS = [Constant(1), Uniform(0.2, 0.9), 0.3, 0.1]
LIARS = {"arm_0": agents.RandomFractions((1, 0.125, 0)), "arm_2": agents.Silent()}


@pytest.fixture(autouse=True)
def nothing_said_yet(monkeypatch):
    monkeypatch.setattr(notices, "_SAID", set())


def in_python(play):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv(execution.SWITCH, "1")
        return play()


def assert_plays_as_in_python(mechanism, means=MEANS, horizon=400, profile=LIARS):
    def play():
        return simulate(strategic_bandit_v0.env(means, horizon, mechanism), profile, episodes=4)

    compiled, python = play(), in_python(play)
    for name in ("rounds", "pulls", "rewards", "reports"):
        assert getattr(compiled, name).tolist() == getattr(python, name).tolist()
    assert compiled.bonuses == pytest.approx(python.bonuses, rel=1e-12, abs=1e-12)


FURTHER = [
    *(getattr(flawed, name) for name in flawed.CASES if name != "SpotCheck"),
    contests.AllPay,
    held_out.Duplicates,
    held_out.Neyman,
    first_drafts.PlainSSE,
    own_mechanism.AboveAverage,
    own_mechanism.EpsilonGreedy,
    *neighbours.COMPILING,
]


@pytest.mark.parametrize(
    "mechanism",
    [
        flawed.SpotCheck,
        contests.Tullock(refunds=(0.1, 0.2, 0, 0)),
        first_drafts.Thompson,
        first_drafts.ListUCB,
        *slow_among(FURTHER, *FURTHER),
    ],
    ids=lambda each: getattr(each, "__name__", type(each).__name__),
)
def test_everyday_python_compiles_and_plays_the_same_games(mechanism, capsys):
    assert execution_of(Game.create(MEANS, 400, mechanism)).obstacle is None
    assert_plays_as_in_python(mechanism)
    assert "in Python" not in capsys.readouterr().err


class Rare(Mechanism):
    """Does something odd at a report of 1/8, which no trial game makes."""

    def __init__(self, oddity):
        self.oddity = oddity

    def start(self, arms, horizon, rng):
        self.rng, self.t, self.big = rng, 0, 2**40
        self.owed, self.seen = np.zeros(arms), [0] * arms
        self.nobody = None

    def choose(self):
        return self.t % len(self.seen) if self.t >= 0 else 7

    def record(self, arm, report):
        self.t += 1
        self.owed[arm] += report
        if report == 0.125:
            self.owed[arm] += self.odd(self.oddity, arm - arm, report)

    def odd(self, oddity, zero, report):
        if oddity == 0:
            return self.owed[9 + zero]
        if oddity == 1:
            return self.seen[-9]
        if oddity == 2:
            return self.owed[np.array([0, 9])][0]
        if oddity == 3:
            return self.owed[self.owed[1:] >= 0][0]
        if oddity == 4:
            return report / zero
        if oddity == 5:
            return math.log(zero) + math.sqrt(-1)
        if oddity == 6:
            return int(math.inf * report)
        if oddity == 7:
            return self.later
        if oddity == 8:
            return self.rng.beta(zero, 1)
        if oddity == 9:
            return self.rng.choice(2, p=[report, report])
        if oddity == 10:
            return self.seen.index(5)
        if oddity == 11:
            return max([each for each in self.seen if each])
        if oddity == 12:
            raise RuntimeError(f"odd: {report}")
        if oddity == 13:
            self.owed += self.owed[1:]
        if oddity == 14:
            self.announce(0, 2.0)
        if oddity == 15:
            self.t = -1
        if oddity == 17:
            return 2 ** -np.arange(3)[1]
        if oddity == 18:
            with np.errstate(divide="ignore"):
                return min(report / zero, 9.0)
        if oddity == 19:
            np.zeros(2, int)[0] = math.inf * report
        if oddity == 27:
            return round(self.owed[0] * 0 + 0.15, 1) + 10 * round(report * 0 + 0.15, 1)
        if oddity == 24:
            return (self.owed[0] >= 0) + (self.owed[1] >= 0)
        if oddity == 25:
            return ~(zero == 1)
        if oddity == 26:
            return sorted([1.0, math.nan, report])[-1]
        if oddity == 20:
            return self.big * self.big / 2.0**80
        if oddity == 21:
            return (3 + zero) ** 50 % 7 + (1 << (70 + zero)) % 5
        if oddity == 22:
            return 2 ** (zero - 1)
        if oddity == 23:
            return min(self.owed[0] / zero, 3)
        if oddity != 16:
            unset = self.later = self.nobody = 1
        return unset + (self.nobody == zero)


@pytest.mark.parametrize(
    ("oddity", "error"),
    list(
        enumerate(
            [
                *["IndexError"] * 4,
                *("ZeroDivisionError", "ValueError", "OverflowError", "AttributeError"),
                *["ValueError"] * 4,
                *("RuntimeError: odd: 0.125", "ValueError", "price 2.0", "chose the arm 7"),
                *("UnboundLocalError", "ValueError: Integers to negative"),
                *("ZeroDivisionError", "OverflowError"),
            ]
        )
    ),
)
def test_a_bug_that_the_trial_missed_gets_pythons_error_and_its_line(oddity, error):
    game = Game.create(MEANS, 40, Rare(oddity))
    assert execution_of(game).compiled
    place = r".*test_compiler\.py, line \d+" if "Error" in error else ""
    with pytest.raises(MechanismError, match=error + place):
        simulate(game, LIARS, episodes=5)


@pytest.mark.filterwarnings("ignore:divide by zero")
@pytest.mark.filterwarnings("ignore:Bitwise inversion")
@pytest.mark.parametrize("oddity", range(20, 28))
def test_what_compiled_code_cannot_work_out_is_left_to_python(oddity, capsys):
    assert execution_of(Game.create(MEANS, 40, Rare(oddity))).compiled
    assert_plays_as_in_python(Rare(oddity), horizon=40)
    said = r"Some games of Rare go on in Python, which is slow: .*test_compiler.py, line \d+"
    assert len(re.findall(said, capsys.readouterr().err)) == 1


def test_a_game_in_progress_goes_on_in_python_from_where_it_was():
    def play():
        view = SingleArmEnv(strategic_bandit_v0.env(MEANS, 40, Rare(20)), "arm_0", hold=1)
        view.reset(seed=0)
        view.step(0.0)
        view.reset()
        return [view.step(action)[1] for action in [0.5, 0.2, -0.75, *[0.3] * 7]]

    assert play() == in_python(play)

    def follow():
        return trace(Game.create(MEANS, 40, Rare(20)), LIARS, 0, range(3), points=8)

    for pair in zip(follow(), in_python(follow), strict=True):
        assert_same_games(*pair)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_of_a_compiled_game_goes_on_identically(clone):
    env = strategic_bandit_v0.env([0.8, 0.5], 60, flawed.SecretSpotCheck)
    view = SingleArmEnv(env, "arm_0", {"arm_1": agents.RandomFractions()}, hold=1)
    view.reset(seed=0)
    for step in range(20):
        view.step(step / 20)
    first, second = ([each.step(0.5)[1] for _ in range(10)] for each in (clone(view), view))
    assert first == second


def variant(**members):
    return type("Variant", (flawed.Rota,), members)


def _with_queue(self, arms, horizon, rng):
    flawed.Rota.start(self, arms, horizon, rng)
    self.window = collections.OrderedDict({0: 1})


def _with_twins(self, arms, horizon, rng):
    flawed.Rota.start(self, arms, horizon, rng)
    self.memory = self.paid


def _catching(self, arm, report):
    try:
        return 1 / report
    except ZeroDivisionError:
        return 0.0


def _spending_lazily(self, arm, report):
    for cost in (cost for cost in (0.25, 0.5) if cost <= self.paid[arm]):
        self.paid[arm] -= cost
    return report


def _summing_twice(self, arm, report):
    halves = (each * report for each in (0.5, 0.5))
    return sum(halves) + sum(halves)


def _reversing_twice(self, arm, report):
    backwards = reversed([0.5, report])
    return sum(backwards) + sum(backwards)


def _binding_late(self, arm, report):
    rules = [lambda x: x * k for k in range(3)]  # noqa: B023
    return sum(rule(report) for rule in rules)


def _truncating(self, arm, report):
    if report == 0.125:
        self.memory = np.full(4, 0)
    self.memory[arm] += report
    return self.memory[arm]


def _changing_type(self, arm, report):
    kept = report
    for _ in range(arm):
        kept = np.ones(2) * kept
    return np.sum(kept)


@pytest.mark.parametrize(
    ("mechanism", "obstacle"),
    [
        (
            variant(start=_with_queue, pay=lambda s, a, r: s.window[0]),
            "self.window holds an OrderedDict",
        ),
        (variant(pay=_catching), "it catches exceptions"),
        (variant(pay=lambda s, a, r: len(str(r))), "it uses str"),
        (variant(pay=lambda s, a, r: np.einsum("i->", s.paid) * 0 + r), "einsum"),
        (variant(pay=lambda s, a, r: random.Random(1).random()), "it uses random.Random"),
        (variant(pay=lambda s, a, r: s.typo if r == 0.3 else r), "typo is never set"),
        (variant(pay=lambda s, a, r: max({1, 9}, key=lambda k: 0)), "the order of a set"),
        (variant(pay=lambda s, a, r: {a, 8}.pop()), "the order of a set"),
        (variant(pay=lambda s, a, r: 1.0 * (r in {a, 1})), "whole keys is given a float"),
        (variant(pay=_spending_lazily), "it keeps a generator, or loops over one"),
        (variant(pay=_summing_twice), "it keeps a generator, or loops over one"),
        (variant(pay=_reversing_twice), "it keeps a generator, or loops over one"),
        (variant(pay=_binding_late), "it keeps inner functions in a list"),
        (variant(pay=_truncating), "arrays of floats and 1-dimensional arrays of ints"),
        (variant(pay=lambda s, a, r, **more: r + len(more)), "it uses its **more"),
        (variant(pay=lambda s, a, r: s.paid.sum(keepdims=True)[0]), "cannot translate `(variant("),
        (variant(pay=_changing_type), "the variable kept holds values of different types"),
        (variant(start=_with_twins), "held twice, in self.paid and self.memory"),
        (variant(pay=lambda s, a, r: (s.t * 10**18) % 7), "outgrows 64 bits"),
    ],
)
def test_what_cannot_compile_runs_in_python_with_one_line_on_why(mechanism, obstacle, capsys):
    assert_plays_as_in_python(mechanism, horizon=40)
    (line,) = (each for each in capsys.readouterr().err.splitlines() if "Compiling" not in each)
    assert line.startswith("Variant runs in Python")
    assert obstacle in line
    assert "numba" not in line
    assert ", line " in line or "held twice" in line


def test_a_numpy_float_that_bonuses_rounds_is_not_taken_for_pythons():
    def pay(self, arm, report):
        self.last = self.memory[arm] + 0.15 * (report == 0.125)
        return report

    keeping = variant(pay=pay, bonuses=lambda self: [round(self.last, 1)] * 4)
    assert "bonuses rounds a NumPy float" in execution_of(Game.create(MEANS, 40, keeping)).obstacle


def test_a_compiled_form_that_plays_differently_is_not_trusted(monkeypatch, tmp_path):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    monkeypatch.setitem(library._ALWAYS, sorted, library._reversed)
    choosing = variant(choose=lambda self: sorted([0, self.t % 2])[0])
    obstacle = execution_of(Game.create(MEANS, 40, choosing)).obstacle
    assert obstacle == "compiled, it played round 2 of a trial game differently"


RATE = 1.5


def test_a_constant_that_changes_between_calls_is_compiled_anew(monkeypatch):
    env = strategic_bandit_v0.env([1.0, 1.0], 10, variant(pay=lambda self, arm, x: RATE * x))
    assert simulate(env, episodes=1).bonuses.tolist() == [[7.5, 7.5]]
    monkeypatch.setattr(sys.modules[__name__], "RATE", 2.0)
    assert simulate(env, episodes=1).bonuses.tolist() == [[10, 10]]


WITHOUT_A_FILE = """
from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import Mechanism
from strategic_bandit_env.train import AuditSettings, RunOptions, audit

class Typed(Mechanism):
    def __init__(self, rate): self.rate = rate
    def start(self, arms, horizon, rng): self.t, self.paid = 0, [0] * arms
    def choose(self): return self.t % 2
    def record(self, arm, report): self.t += 1; self.paid[arm] += self.rate * report
    def bonuses(self): return self.paid

for rate in (0.5, 1.5):
    env = strategic_bandit_v0.env([0.8, 0.5], 40, Typed(rate))
    settings = AuditSettings(episodes=10, effort=0.01, ppo_seeds=0)
    results = audit(env, settings=settings, options=RunOptions(workers=2))
    print(results["arms"][0]["verdict"], results["warnings"])
"""


@pytest.mark.slow
def test_a_class_without_a_file_compiles_once_for_all_workers_options_and_runs(tmp_path):
    source = WITHOUT_A_FILE.replace("Typed", f"Typed{random.randrange(10**9)}")
    for compilations in (1, 0):
        done = subprocess.run(
            [sys.executable], input=source, capture_output=True, text=True, cwd=tmp_path
        )
        assert done.stdout == "profitable-deviation []\nnone-found []\n", done.stderr
        assert done.stderr.count("Compiling Typed") == compilations
        assert "alone" not in done.stderr


class Moody(flawed.Rota):
    """Its label is a string in most games, and a number in a few."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.mood = "mean" if rng.random() < 0.98 else 7

    def pay(self, arm, report):
        return report * (0.5 if self.mood == "mean" else 2.0)


def test_a_label_that_is_rarely_of_another_type_still_gives_the_games_of_python():
    env = strategic_bandit_v0.env([1.0, 1.0], 10, Moody)
    played = simulate(env, episodes=400)
    assert_same_games(played, in_python(lambda: simulate(env, episodes=400)))
    assert set(played.bonuses.ravel()) == {2.5, 10}
