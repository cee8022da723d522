"""`reproduce`, `compare`, and the statistics behind them."""

import math
import sys

import numpy as np
import pytest

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import AuditSettings, RunOptions, compare, reproduce
from strategic_bandit_env.train.judging.intervals import mean_interval
from strategic_bandit_env.train.responses.responders import by_search
from strategic_bandit_env.train.studies.paper import verdicts


def test_intervals_cover_a_skewed_mean():
    rng = np.random.default_rng(0)
    intervals = [mean_interval(rng.lognormal(size=200)) for _ in range(200)]
    assert 0.88 < np.mean([low < math.exp(0.5) < high for low, high in intervals]) < 0.99


@pytest.mark.parametrize(("limit", "verdict"), [(11, "holds"), (9, "fails"), (10, "undecided")])
def test_a_bound_is_judged_by_the_interval(limit, verdict):
    assert verdicts.mean_at_most("x", np.tile([8.0, 12.0], 100), limit).verdict == verdict


@pytest.mark.parametrize(
    ("power", "verdict"), [(0.5, "holds"), (0.55, "undecided"), (0.7, "fails")]
)
def test_an_order_is_judged_by_its_exponent(power, verdict):
    sizes = [10, 100, 1000]
    samples = [size**power * np.tile([0.8, 1.2], 100) for size in sizes]
    check = verdicts.exponent_at_most("x", sizes, samples, 0.5)
    assert (check.value, check.verdict) == (pytest.approx(power), verdict)


def test_removing_luck_keeps_the_mean_and_cuts_the_noise():
    ledger = simulate(strategic_bandit_v0.env(horizon=100_000), episodes=20_000)
    corrected = verdicts.without_luck(ledger.regret, ledger)
    assert corrected.std() < ledger.regret.std() / 3
    assert corrected.mean() == pytest.approx(
        ledger.regret.mean(), abs=3 * ledger.regret.std() / 141
    )


def test_reproduce(tmp_path):
    results = reproduce(effort=0.03, options=RunOptions(tmp_path, workers=1))
    regrets = {name: profile["regret"] for name, profile in results["profiles"].items()}
    assert regrets == pytest.approx({"random": 7847, "truthful": 1848, "top-two": 1378}, rel=0.05)
    claims = {claim["name"]: claim for claim in results["claims"]}
    for name in ("ordering", "pull-count", "regret-bound", "loser-utility", "slower-than-etc"):
        assert claims[name]["verdict"] == "holds"
    versus_random = [check["verdict"] for check in claims["truthful-vs-random"]["checks"]]
    assert versus_random == ["holds"] + ["fails"] * 5
    inverse_gaps = sum(1 / gap for gap in (0.3, 0.4, 0.5, 0.6, 0.7))
    bound = math.log(10**4) * (32 * (10 + 5 + 10 / 3 + 2.5) + (16 * 2**0.5 + 64) * inverse_gaps) + 6
    assert claims["regret-bound"]["checks"][0]["limit"] == pytest.approx(bound)
    assert "our choice" in str(results)
    assert {"cumulative_regret", "utilities"} < {f.stem for f in (tmp_path / "figures").iterdir()}


def test_compare(tmp_path):
    env = strategic_bandit_v0.env([0.9, 0.5], 1000)
    settings = AuditSettings(effort=0.05, ppo_seeds=0)
    options = RunOptions(tmp_path, workers=1)
    ucb, critical = compare(env, ["ucb", "s-se-critical"], settings=settings, options=options)[
        "mechanisms"
    ]
    assert (ucb["verdict"], critical["verdict"]) == ("profitable-deviation", "none-found")
    assert ucb["regret"] == pytest.approx(500 - ucb["revenue"])
    assert ucb["collusion"]["revenue"] < 50 < ucb["best"]["revenue"] < ucb["revenue"]
    assert (tmp_path / "figures" / "comparison.png").stat().st_size > 10_000


def test_a_cartel_that_no_script_breaks_gets_a_full_search(monkeypatch):
    def only_the_whole_search(search):
        return by_search(search) if search.playbooks else lambda *_: []

    monkeypatch.setattr(sys.modules[compare.__module__], "by_search", only_the_whole_search)
    env = strategic_bandit_v0.env([0.9, 0.5], 1000)
    settings = AuditSettings(episodes=200, effort=0.05, ppo_seeds=0)
    (ucb,) = compare(env, ["ucb"], settings=settings, options=RunOptions(workers=1))["mechanisms"]
    # Under ucb an honest arm earns nothing, so only a search can find a way to leave.
    assert [arm["verdict"] for arm in ucb["collusion"]["leaving"]] == ["profitable-deviation"] * 2


@pytest.mark.slow
def test_compare_leaves_out_only_a_default_mechanism_that_refuses_the_game():
    env = strategic_bandit_v0.env([0.9, 0.5], 12)
    with pytest.raises(ValueError, match="too short for s-etc"):
        compare(env, ["s-etc"])
    settings = AuditSettings(episodes=10, effort=0.01, ppo_seeds=0)
    results = compare(env, settings=settings, options=RunOptions(workers=1))
    assert len(results["mechanisms"]) == 9
    assert results["warnings"][0].startswith("s-etc is left out")
