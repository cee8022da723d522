"""The responders, studies, files and reports in a game on credit."""

import csv
import json
import math

import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.game import SELECTION
from strategic_bandit_env.mechanisms import Mechanism
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import (
    EquilibriumSettings,
    RunOptions,
    SelfPlaySettings,
    equilibrium,
    evaluate,
    load_results,
    search,
    selfplay,
    sweep,
    train_arm,
)
from strategic_bandit_env.train.judging.evaluation import misreported, report_fraction
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.behaviour import behaviour
from strategic_bandit_env.train.studies.dynamics.convergence import Snapshot, outcome
from strategic_bandit_env.train.studies.sweeps.grid import read_grid

make = strategic_bandit_v0.env
INLINE = RunOptions(workers=1)
SMALL = "--means 0.9 0.3 --horizon 300 --episodes 30"
QUICK = "--effort 0.02 --workers 1"


class Prize(Mechanism):
    """Takes turns, and pays `prize` for each report of at least 0.8."""

    prize = 0.6

    def start(self, arms, horizon, rng):
        self.won, self.round = [0.0] * arms, 0

    def choose(self):
        return self.round % len(self.won)

    def record(self, arm, report):
        self.round += 1
        self.won[arm] += self.prize * (report >= 0.8)

    def bonuses(self):
        return self.won


class Refund(Prize):
    """Pays each report back, and 0.3 more for one of at least 0.8. No debt-free lie gains."""

    def record(self, arm, report):
        self.round += 1
        self.won[arm] += report + 0.3 * (report >= 0.8)


class Band(Prize):
    """Pays each report back. Any but 0 or 1 is fined, unless it is near 1/3 at a fifth pull."""

    def record(self, arm, report):
        fifth = self.round // len(self.won) % 5 == 4
        self.round += 1
        prize = 0.2 if fifth and 0.3 <= report < 0.38 else -0.5
        self.won[arm] += report + prize * (0 < report < 1)


class FirstLook(Prize):
    """Tries each arm three times, stays with the one that reported most, and pays reports back."""

    def choose(self):
        return self.round % 2 if self.round < 6 else self.best

    def record(self, arm, report):
        self.round += 1
        self.won[arm] += report
        if self.round <= 6:
            self.best = int(self.won[1] > self.won[0])


def best_gain(env, arm, **how):
    best = search(env, arm, **how)[0].agent
    return evaluate(env, {arm: best}, episodes=400)[arm]


@pytest.mark.slow
def test_the_search_spends_a_small_credit_where_it_buys_most():
    # Topping up the rewards from 0.8 − d on costs 100·d²/2 and wins 100·d prizes.
    env = make([Uniform(), Uniform()], 200, Refund, credit=[2, 0])
    found = best_gain(env, "arm_0", effort=0.25)
    assert found.gain > 0.85 * 0.3 * math.sqrt(2 * 100 * 2)
    assert "overstating" in found.strategy
    assert best_gain(env, "arm_1", effort=0.05).gain == pytest.approx(0, abs=1e-6)


@pytest.mark.slow
def test_the_search_finds_a_level_that_pays_only_now_and_then():
    found = best_gain(make([0.3, 0.3], 200, Band, credit=math.inf), "arm_0", effort=0.25)
    assert found.gain == pytest.approx(20 * 0.2, rel=0.05)


def test_the_search_still_finds_what_to_withhold():
    found = best_gain(
        make([Uniform(), Uniform()], 200, Prize, credit=math.inf), "arm_0", effort=0.1
    )
    assert found.utility == pytest.approx(50, rel=0.02)  # The prize is never worth its report.


def test_the_search_matches_the_best_play_for_pulls_under_ucb():
    env = make([0.8, 0.4], 1_000, "ucb", pull_value=10, credit=[0, 30])
    known = evaluate(env, {"arm_1": agents.TopUp()}, episodes=400).gain
    assert best_gain(env, "arm_1", effort=0.1).gain >= 0.99 * known > 0


@pytest.mark.slow
def test_a_weak_arm_gains_under_s_se_by_search_and_by_ppo():
    env = make([0.9, 0.2], 600, credit=math.inf)
    steady = evaluate(env, {"arm_1": agents.HoldMean(0.9, on_credit=True)}, episodes=400).gain
    assert best_gain(env, "arm_1", effort=0.25).gain > 0.9 * steady > 0
    policy = train_arm(env, "arm_1", steps=40_000)
    learned = evaluate(env, {"arm_1": policy}, episodes=400)["arm_1"]
    assert learned.gain > learned.truthful_utility
    assert learned.report_fraction > 1
    assert "overstating" in str(policy)


@pytest.mark.parametrize(
    ("agent", "words"),
    [
        (
            agents.TopUp(0.6),
            "reports 0.6 (overstating while its credit lasts) when the reward is below 0.6",
        ),
        (agents.HoldMean(0.5, on_credit=True), "reports 0.5 (overstating while its credit lasts)"),
        (agents.ConstantFraction(0.5), "reports 50 % of the reward"),
    ],
)
def test_what_a_policy_does_is_put_into_words(agent, words):
    game = make([Uniform(), 0.5], 200, "ucb", credit=math.inf).game
    assert behaviour(Matchup(game, "arm_0", {}, 0), agent, 16)["words"].startswith(words)


def test_lies_that_cancel_are_not_truthfulness():
    game = make([0.5, 0.5], 400, credit=math.inf).game
    liar = {"arm_0": agents.HoldMean(0.5, on_credit=True)}
    ledger = simulate(game, liar, episodes=200, first_episode=SELECTION)
    fractions = [report_fraction(game, ledger, arm) for arm in (0, 1)]
    lies = [misreported(game, ledger, arm) for arm in (0, 1)]
    assert fractions == pytest.approx([1, 1], abs=0.01)
    assert lies == pytest.approx([1, 0], abs=0.01)
    name, reasons = outcome([Snapshot(n, {}, fractions, [0, 0], 0, (), lies) for n in range(5)])
    assert (name, len(reasons)) == ("converged-elsewhere", 1)
    assert reasons[0].startswith("arm_0 withholds or overstates")


@pytest.mark.slow
def test_a_small_lie_that_pays_is_not_truthfulness():
    env = make([0.4, 0.8], 300, FirstLook, pull_value=0.5, credit=[3, 0])
    settings = SelfPlaySettings(episodes=100, effort=0.05, rounds=4)
    played = selfplay(env, learner="no-regret", settings=settings, options=INLINE)
    assert played["history"][-1]["misreported"][0] < 0.05
    assert played["outcome"] == "converged-elsewhere"
    assert played["reasons"][0].startswith("arm_0 lies little, but earns")
    assert "Credit used" in [e.get_title() for e in played.figures()["learning_curves"].axes]


@pytest.mark.slow
def test_learners_and_the_solver_end_at_the_dominant_top_up():
    env = make([0.3, 0.3], 60, Refund, credit=math.inf)
    settings = SelfPlaySettings(episodes=100, effort=0.05, rounds=4)
    played = selfplay(env, learner="no-regret", settings=settings, options=INLINE)
    found = equilibrium(
        env, settings=EquilibriumSettings(episodes=100, effort=0.05), options=INLINE
    )
    assert (played["outcome"], found["outcome"]) == ("converged-elsewhere", "found")
    for results in (played, found):
        assert [arm["utility"] for arm in results["arms"]] == pytest.approx([18, 18], abs=1.2)
        assert min(arm["overstated"] for arm in results["arms"]) > 0.75 * 21
        assert "credit used" in results._repr_html_()
        assert any(isinstance(e, agents.TopUp) for e in members(results.profile["arm_0"]))


def test_simulate_and_evaluate(run):
    line = f"simulate {SMALL} --agent arm_1=top-up:1 --credit"
    assert [arm["overstated"] for arm in run(f"{line} 0 4 --json")["arms"]] == [0, 4]
    assert "credit inf" in run(f"{line} inf")
    assert "arm_0 has no credit" in run(f"{line} 0 4 --agent arm_0=hold-mean-on-credit:0.5")
    assert "credit used" in run(f"evaluate top-up:0.5 {SMALL} --credit 2")
    assert "overstated" not in json.dumps(run(f"evaluate silent {SMALL} --json"))
    for credit, cause in (("-1", "0 or more"), ("nan", "0 or more"), ("1 2 3", "each of the 2")):
        assert cause in run(f"{line} {credit}", status=2)


def test_an_audit_keeps_its_credit_in_its_files(run, tmp_path):
    line = f"audit {SMALL} {QUICK} --credit 0 inf --steps 300 --out a --json"
    entry = run(line)["arms"][1]
    assert (entry["verdict"], entry["best"]["overstated"] > 0) == ("profitable-deviation", True)
    assert entry["scan"]["fractions"][-1] == 2
    assert "overstated to 1" in entry["leaks"][0]
    assert "credit 0, inf" in str(load_results(tmp_path / "a"))
    for group, name in (("strategies", "best"), ("policies", "ppo")):
        again = run(f"evaluate a/{group}/arm_1.json --episodes 30 --json")
        assert again["arms"][0]["gain"] == pytest.approx(entry[name]["gain"])
    assert "made for a game on credit" in run("evaluate a/policies/arm_1.json --credit 0", status=2)
    assert "made for a game on credit" in run(f"audit {SMALL} --rivals a --out b", status=2)
    assert not (tmp_path / "b").exists()
    assert "--overwrite" in run(line.replace("0 inf", "0 5").removesuffix("--json"), status=2)


@pytest.mark.slow
def test_compare_and_ppo_self_play(run):
    rows = run(f"compare {SMALL} {QUICK} --credit 40 --mechanisms s-se ucb --json")["mechanisms"]
    assert rows[0]["arms"][1]["overstated"] > 0
    assert rows[0]["arms"][1]["verdict"] == "profitable-deviation"
    played = run(f"selfplay {SMALL} {QUICK} --credit 0 40 --steps 64 --rounds 4 --out s --json")
    assert played["average"]["arms"][0]["overstated"] == 0
    assert agents.load("s/policies/arm_0.json").act([[0.5] * 15]).shape == (1,)


def test_credit_as_an_axis_of_a_sweep(tmp_path):
    file, grid = tmp_path / "grid.toml", "gaps = [0.6]\nhorizons = [300]\n"
    audit = '[audit]\nppo = false\nepisodes = 50\neffort = 0.02\narms = ["arm_1"]\n'
    options = RunOptions(tmp_path / "out", workers=1)
    file.write_text(grid + audit)
    assert "credit" not in sweep(file, options=options)["rows"][0]
    assert "credit" not in (tmp_path / "out" / "table.csv").read_text()

    file.write_text(grid + "credits = [0, 2.5, [0, 20], inf]\n" + audit)
    results = sweep(file, options=options)
    assert results["reused"] == 1
    assert [row["credit"] for row in results["rows"]] == [0, 2.5, [0, 20], "inf"]
    assert [row["gain"] > 10 for row in results["rows"]] == [False, False, True, True]
    assert "s-se (credit=2.5)" in str(results)
    with (tmp_path / "out" / "table.csv").open(encoding="utf-8-sig") as table:
        assert [row["credit"] for row in csv.DictReader(table)][::3] == ["0.0", "inf"]

    for text, cause in (
        ("credits = [-1]", "0 or more"),
        ("credits = [nan]", "0 or more"),
        ("credits = [[1, 2, 3]]", "each of the 2 arms"),
        ("credits = [1, 1.0]", "twice"),
        ("credit = 1", "write credits"),
    ):
        file.write_text(f"{grid}{text}\n")
        with pytest.raises(ValueError, match=cause):
            read_grid(file)
