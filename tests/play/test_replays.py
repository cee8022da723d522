"""A difference between compiled code and Python that nobody foresaw must not reach a result."""

import json
import random
from unittest import mock

import flawed
import numpy as np
import pytest
from compiler.test_compiler import in_python
from helpers import assert_same_games

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.mechanisms import Mechanism
from strategic_bandit_env.play import execution
from strategic_bandit_env.play.execution import execution_of
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import notices
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate, load_results
from strategic_bandit_env.train.cli import main

QUICK = AuditSettings(episodes=200, effort=0.02, ppo_seeds=0)


class Unforeseen(flawed.Rota):
    """A compiled game hands `bonuses` a Python float for NumPy's, which rounds 0.15 down."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.price = 0.0

    def pay(self, arm, report):
        if abs(report - 0.37) < 0.002:  # No trial game comes here.
            self.price = self.memory[arm] + 0.15
        return report

    def bonuses(self):
        return [self.paid[0] + 100 * round(self.price, 1), self.paid[1]]


@pytest.fixture(autouse=True)
def nothing_known_yet(monkeypatch):
    monkeypatch.setattr(notices, "_SAID", set())
    with mock.patch.dict(execution.WITHDRAWN, clear=True):
        yield


def env():
    return strategic_bandit_v0.env([1.0, 0.5], 20, Unforeseen)


@pytest.mark.parametrize("agent", [agents.ConstantFraction(0.37), lambda seen: 0.37])
def test_evaluate_gives_pythons_gain_and_says_why(agent, capsys):
    assert execution_of(env().game).compiled
    assert evaluate(env(), {"arm_0": agent}, episodes=200).gain == pytest.approx(20)
    assert "Unforeseen starts again in Python" in capsys.readouterr().err
    assert "other bonuses than in Python" in execution_of(env().game).obstacle


def test_the_baseline_is_replayed_too():
    rivals = {"arm_1": agents.Schedule([(0, 0.37), (1, 1)])}
    constant = strategic_bandit_v0.env([1.0, 1.0], 20, Unforeseen)
    result = evaluate(constant, {"arm_0": agents.Truthful()}, rivals=rivals, episodes=20)
    assert result["arm_0"].truthful_utility == pytest.approx(10 + 20)


@pytest.mark.slow
@pytest.mark.parametrize("workers", [1, 2])
def test_an_audit_starts_again_and_ends_as_it_would_in_python(workers, tmp_path):
    results = audit(env(), settings=QUICK, options=RunOptions(tmp_path, workers=workers))
    right = in_python(lambda: audit(env(), settings=QUICK, options=RunOptions(workers=1)))
    assert results["arms"] == right["arms"] == load_results(tmp_path)["arms"]
    assert results["arms"][0]["best"]["gain"] == pytest.approx(20)


def test_a_command_leaves_one_folder_and_names_the_cause(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    words = "audit --means 1 0.5 --horizon 40 --no-ppo --effort 0.02 --workers 1 --json"
    assert main([*words.split(), "--mechanism", "test_replays:Unforeseen"]) == 0
    assert "other bonuses than in Python" in json.loads(capsys.readouterr().out)["warnings"][0]
    assert [each.name for each in (tmp_path / "runs").iterdir()] == ["audit-1"]


def test_an_agent_that_acts_by_chance_is_no_mismatch():
    chance = random.Random(0)
    sound = strategic_bandit_v0.env([0.9, 0.5], 40, flawed.SecretSpotCheck)
    assert np.isfinite(evaluate(sound, {"arm_0": lambda seen: chance.random()}, episodes=50).gain)
    assert not execution.WITHDRAWN


def test_simulate_replays_a_sample_too():
    games = simulate(env(), {"arm_0": agents.ConstantFraction(0.37)}, episodes=50, first_episode=7)
    assert games.utilities[:, 0] == pytest.approx(10 + 20)


class Commit(Mechanism):
    """Explores, and then keeps to the arm that `best` picks. Its totals are often tied."""

    def start(self, arms, horizon, rng):
        self.t, self.totals = 0, np.zeros(arms)

    def choose(self):
        return self.t % len(self.totals) if self.t < 30 else int(self.best())

    def record(self, arm, report):
        self.totals[arm] += report * (self.t < 30)
        self.t += 1


@pytest.mark.slow
@pytest.mark.parametrize(
    ("best", "obstacle"),
    [
        (lambda self: np.argsort(self.totals)[-1], "argsort meets a tie"),
        (lambda self: (-self.totals).argsort()[0], "argsort meets a tie"),
        (lambda self: np.argpartition(self.totals, -1)[-1], "argpartition"),
        (lambda self: np.argsort(self.totals, kind="stable")[-1], None),
        (lambda self: np.argsort(self.totals + np.arange(6) / 1e6)[-1], None),
    ],
)
def test_ties_in_a_sort_are_broken_as_in_python(best, obstacle):
    kind = type("Sorting", (Commit,), {"best": best})

    def games():
        return simulate(strategic_bandit_v0.env(horizon=60, mechanism=kind), episodes=200)

    found = execution_of(strategic_bandit_v0.env(horizon=60, mechanism=kind).game).obstacle
    assert obstacle in found if obstacle else found is None
    assert_same_games(games(), in_python(games))
