"""The default budget is fitted to what a mechanism's rounds cost, and the same in every run."""

import first_drafts
import pytest

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import SETC
from strategic_bandit_env.play import costs
from strategic_bandit_env.train import AuditSettings, RunOptions, SelfPlaySettings, compare
from strategic_bandit_env.train.cli import commands
from strategic_bandit_env.train.judging import settings
from strategic_bandit_env.train.judging.budgets import within_budget


def fitted(kind, **game):
    return within_budget(kind, strategic_bandit_v0.env(**game).game)


@pytest.mark.parametrize("kind", [AuditSettings(), SelfPlaySettings(), settings.COMPARE_SETTINGS])
def test_only_a_costly_game_gets_less(kind):
    assert fitted(kind, mechanism="s-se") == kind
    assert fitted(kind, mechanism="s-se", horizon=10**6) == kind
    assert fitted(kind, mechanism="thompson", horizon=200) == kind
    less = fitted(kind, mechanism="thompson")
    assert less.budget < 1 / 4
    assert less.effort == kind.effort
    assert less.training.steps < kind.training.steps / 4
    assert less.training.rules


def test_a_users_class_is_timed_only_once(monkeypatch, tmp_path):
    game = strategic_bandit_v0.env(mechanism=first_drafts.Thompson).game
    costs.play_games(game, episodes=1)
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    clock = iter(range(6))  # A second for each 20,000 rounds.
    monkeypatch.setattr(costs.time, "thread_time", lambda: next(clock))
    assert costs.affordable_share(game, 2**16 * 1_000) == 0.1
    assert costs.affordable_share(game, 2**16 * 2_000) == 0.2


@pytest.mark.slow
def test_compare_clears_no_mechanism_whose_budget_ran_out(monkeypatch):
    monkeypatch.setitem(costs._BUILT_IN, SETC, (100_000, 0))
    env = strategic_bandit_v0.env([0.9, 0.2], 300)
    results = compare(env, ["s-etc", "se"], options=RunOptions(workers=1))
    verdicts = [row["verdict"] for row in results["mechanisms"]]
    assert verdicts == ["inconclusive", "profitable-deviation"]
    cause, advice = (each for each in results["warnings"] if "budget" in each)
    assert cause.startswith("s-etc: The mechanism's rounds are slow")
    assert advice.endswith("give it the settings effort=1 and episodes=2000.")


@pytest.mark.parametrize(
    ("flags", "expected"),
    [
        ("--rounds 20", {"rounds": 20}),
        ("--episodes 5000", {"episodes": 5000}),
        ("--effort 0.7", {"effort": 0.7, "budget": 1, "steering": 1}),
    ],
)
def test_no_budget_overrides_what_was_asked_for(flags, expected, run, monkeypatch):
    used = {}

    def solver(env, *, settings, **others):
        used.update(vars(settings))
        raise ValueError("seen")

    monkeypatch.setattr(commands, "equilibrium", solver)
    run(f"equilibrium --mechanism thompson {flags}", status=2)
    assert expected.items() <= used.items()
