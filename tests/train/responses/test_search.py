"""The search respects noise, and spends by need."""

import flawed
import numpy as np
import pytest
import subtle

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.mechanisms import SETC
from strategic_bandit_env.play import costs
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.evolution import survivors
from strategic_bandit_env.train.responses.search import Search

NO_PPO, INLINE = AuditSettings(ppo_seeds=0), RunOptions(workers=1)


def matchup(mechanism, means=(0.9, 0.5), horizon=300):
    return Matchup(strategic_bandit_v0.env(list(means), horizon, mechanism).game, "arm_0", {}, 0)


def test_copies_of_honest_play_take_one_place_and_a_noisy_lie_keeps_its_own():
    noise = np.tile([50.0, -50.0], 8)
    gains = np.vstack([np.zeros((20, 16)), noise - 1, np.full(16, -30.0)])
    assert survivors(gains, places=2, alike=0.1) == [0, 20]


@pytest.mark.slow
@pytest.mark.parametrize("name", ["critical-30k", "vcg-two-arms"])
def test_a_lie_that_is_small_beside_the_noise_of_a_game_is_found(name):
    case = subtle.CASES[name]
    (arm,) = audit(case.env(), ["arm_0"], settings=NO_PPO)["arms"]
    assert arm["verdict"] == "profitable-deviation"
    assert arm["best"]["gain"] > 0.8 * case.gain


@pytest.mark.slow
def test_an_arm_whose_lie_pays_only_in_rare_games_is_not_cleared():
    (arm,) = audit(subtle.CASES["drawn-means"].env(), ["arm_0"], settings=NO_PPO)["arms"]
    assert arm["verdict"] != "none-found"


@pytest.mark.slow
def test_the_search_stops_early_only_if_a_lie_clearly_pays(monkeypatch):
    played, table = [], Matchup.table

    def counting(self, strategies, first, count):
        played[-1] += len(strategies) * count
        return table(self, strategies, first, count)

    monkeypatch.setattr(Matchup, "table", counting)
    found = []
    for tolerance in (0.1, 1_000):  # The same lie is above the first, and below the second.
        played.append(0)
        game = matchup(flawed.Winsorised, flawed.CASES["Winsorised"][0], 100)
        found.append(Search(tolerance=tolerance).run(game))
    assert [each.finished for each in found] == [False, True]
    assert [each.paying is None for each in found] == [False, True]
    assert played[0] < played[1]


def test_a_search_begins_where_the_last_one_ended():
    class Password(flawed.Rota):
        def pay(self, arm, report):
            return 9.0 if abs(report - 0.12345) < 1e-9 else 1.5 * report

    game = matchup(Password, [Constant(1)] * 2, 20)
    cold, warm = (
        Search(0.01, starts=starts, playbooks=False).run(game)
        for starts in ({}, {"constant": [[0.12345]]})
    )
    assert cold.paying is None
    assert warm.candidates[0].agent == agents.ConstantFraction(0.12345)
    assert warm.parents["constant"][0] == [0.12345]


def test_a_budget_that_runs_out_clears_no_arm_and_the_command_that_goes_on_does(run, monkeypatch):
    monkeypatch.setitem(costs._BUILT_IN, SETC, (100_000, 0))
    line = "audit --mechanism s-etc --means 0.9 0.2 --horizon 300 --arms arm_1 --no-ppo --json"
    results = run(f"{line} --workers 1")
    (arm,) = results["arms"]
    assert arm["verdict"] == "inconclusive"
    (advice,) = (each for each in results["warnings"] if "To go on" in each)
    (arm,) = run(advice.partition("run: strategic-bandit ")[2])["arms"]
    assert (arm["verdict"], arm["lacks_search"], arm["cut_short"]) == ("none-found", False, False)


def test_finding_nothing_on_a_budget_clears_no_arm():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 20, flawed.Rota)
    results = audit(env, ["arm_0"], settings=NO_PPO.replace(budget=0.02), options=INLINE)
    (arm,) = results["arms"]
    assert (arm["verdict"], arm["lacks_search"], arm["best"]["gain"]) == ("inconclusive", True, 0)
    assert "arm_0 did not have the whole search" in str(results)


def test_a_budget_still_lets_a_lie_be_found():
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    results = audit(env, ["arm_0"], settings=NO_PPO.replace(budget=0.02), options=INLINE)
    assert results["arms"][0]["verdict"] == "profitable-deviation"
    assert not any("To go on" in each for each in results["warnings"])


def test_a_held_mean_can_follow_the_pulls_of_a_rival():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 400, flawed.Rota)
    radius = np.sqrt(2 * np.log(400) / 200)
    for agent, mean in [
        (agents.HoldMean(0.3, rival_radii=1), 0.3 + radius),
        (agents.HoldMean(0.3, drift=0.2), 0.3 + 0.2 / 2),
    ]:
        arm = evaluate(env, {"arm_0": agent}, episodes=10)["arm_0"]
        assert arm.report_fraction == pytest.approx(mean, abs=0.002)
