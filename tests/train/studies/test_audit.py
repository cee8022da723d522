import json

import contests
import flawed
import pytest
from helpers import EVERY_MECHANISM

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.mechanisms import SSE
from strategic_bandit_env.rewards import Constant, RandomMean, Uniform
from strategic_bandit_env.train import (
    AuditSettings,
    PPOSettings,
    RunOptions,
    SelfPlaySettings,
    audit,
    evaluate,
    exact_best_response,
    load_results,
    search,
    selfplay,
)
from strategic_bandit_env.train.judging import matchup
from strategic_bandit_env.train.studies.figure_data import example_game

TINY_PPO = PPOSettings(steps=256, games=16, rollout=16, rules=False)
QUICK = AuditSettings(episodes=50, effort=0.02, training=TINY_PPO)
SEARCH_ONLY = QUICK.replace(ppo_seeds=0)
QUICK_SELFPLAY = SelfPlaySettings(episodes=30, effort=0.02, rounds=4, training=TINY_PPO)
INLINE = RunOptions(workers=1)


@pytest.fixture
def env():
    return strategic_bandit_v0.env([0.9, 0.5], 400)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "effort", "at_least"),
    [
        ({}, 0.25, 20_000),
        ({"mechanism": "s-se-capped"}, 0.25, 500),
        ({"mechanism": "s-se-capped", "means": [0.9, 0.75]}, 0.25, 900),
        ({"horizon": 100_000}, 0.2, 30_000),
    ],
)
def test_search_finds_the_known_exploits(settings, effort, at_least):
    env = strategic_bandit_v0.env(**settings)
    best = search(env, "arm_0", effort=effort)[0]
    assert evaluate(env, {"arm_0": best.agent}, episodes=1000).gain > at_least


@pytest.mark.parametrize("rule", ["s-se", "s-se-capped"])
def test_search_recovers_the_exact_gain(rule):
    env = strategic_bandit_v0.env([0.6, Constant(0.5)], 150, rule)
    gain = evaluate(env, {"arm_0": search(env, "arm_0", effort=0.25)[0].agent}).gain
    assert gain > 0.9 * exact_best_response(env).gain


class Refund(SSE):
    def bonus(self, arm):
        return arm.reports


@pytest.mark.parametrize("mechanism", [Refund, "s-se-critical"])
def test_a_truthful_rule_is_not_accused(mechanism):
    env = strategic_bandit_v0.env([0.9, 0.3], 1000, mechanism)
    results = audit(env, settings=AuditSettings(effort=0.05, ppo_seeds=0), options=INLINE)
    assert [arm["verdict"] for arm in results["arms"]] == ["none-found"] * 2


@pytest.mark.parametrize("mechanism", EVERY_MECHANISM)
def test_every_mechanism_can_be_audited_and_self_played(mechanism):
    env = strategic_bandit_v0.env([0.9, 0.5], 400, mechanism)
    (arm,) = audit(env, ["arm_0"], settings=QUICK, options=INLINE)["arms"]
    for run in arm["ppo"]["seeds"][0]["runs"]:
        first, *_, last = (point["report_fraction"] for point in run["curve"])
        assert first == pytest.approx(run["start"], abs=0.01)
        assert last != first
    if mechanism in ("se", "ucb", "exp3"):
        assert arm["verdict"] == "profitable-deviation"
    if mechanism == "s-etc":
        assert arm["truthful_utility"] > 100
    if not mechanism.startswith("s-se"):
        history = selfplay(env, settings=QUICK_SELFPLAY, options=INLINE)["history"]
        assert history[-1]["report_fractions"] != history[0]["report_fractions"]


@pytest.mark.slow
def test_the_report_leads_with_a_simple_lie_that_earns_most_of_the_gain():
    class TwoFlaws(flawed.Rota):
        def pay(self, arm, report):
            return 1.5 * min(report, 0.7 if self.t > 150 else 1.0) * (self.pulls[arm] % 3 != 0)

    env = strategic_bandit_v0.env([Uniform(0.5, 0.9), 0.5], 300, TwoFlaws)
    results = audit(
        env, ["arm_0"], settings=AuditSettings(effort=0.25, ppo_seeds=0), options=INLINE
    )
    simple, best = (results["arms"][0][key] for key in ("simplest", "best"))
    words = "reports nothing when its pull number is a multiple of 3; otherwise plays honestly"
    assert simple["strategy"] == words
    assert [simple["gain"], best["gain"]] == pytest.approx([35, 37.5], abs=0.5)
    assert str(results).index("A simple lie") < str(results).index("Best deviation")


def test_a_saved_audit_reopens_and_its_best_strategy_replays(env, tmp_path):
    options = RunOptions(tmp_path, workers=1)
    results = audit(env, seed=4, settings=QUICK.replace(ppo_seeds=2), options=options)
    loaded = load_results(tmp_path)
    assert loaded == results
    assert sorted(loaded.policies) == ["arm_0", "arm_0-seed5", "arm_1", "arm_1-seed5"]
    for arm in results["arms"]:
        name, ppo = arm["arm"], arm["ppo"]
        replay = evaluate(env, {name: loaded.strategies[name]}, episodes=50, seed=4)
        assert [replay.gain, list(replay.gain_ci)] == [arm["best"]["gain"], arm["best"]["gain_ci"]]
        first, second = (seed["gain"] for seed in ppo["seeds"])
        assert ppo["gain_std_over_seeds"] == pytest.approx(abs(first - second) / 2**0.5)
    assert "2 seeds: mean ± sd" in str(results)


def test_the_highest_seed_can_be_audited(env):
    results = audit(
        env, ["arm_0"], seed=2**63 - 1, settings=QUICK.replace(ppo_seeds=2), options=INLINE
    )
    assert list(results.policies) == ["arm_0", "arm_0-seed0"]


def test_workers_change_nothing(env):
    assert audit(env, settings=QUICK, options=RunOptions(workers=2)) == audit(
        env, settings=QUICK, options=INLINE
    )


@pytest.mark.parametrize(
    ("rivals", "agent"),
    [
        ("random", agents.RandomFractions()),
        ("shading", agents.ConstantFraction(0.8)),
        ("silent", agents.Silent()),
        ({"arm_1": agents.HoldMean(0.2)}, agents.HoldMean(0.2)),
    ],
)
def test_the_baseline_faces_the_same_lying_rivals(env, rivals, agent):
    (arm,) = audit(env, ["arm_0"], rivals, settings=SEARCH_ONLY, options=INLINE)["arms"]
    expected = evaluate(env, {"arm_0": agents.Honest()}, rivals={"arm_1": agent}, episodes=50)
    assert arm["truthful_utility"] == expected["arm_0"].truthful_utility


def test_learned_rivals_and_random_means(env):
    honest, learned = (
        audit(env, ["arm_0"], rivals, settings=SEARCH_ONLY, options=INLINE)["arms"][0]
        for rivals in ("honest", "learned")
    )
    assert learned["truthful_utility"] > honest["truthful_utility"]
    veiled = strategic_bandit_v0.env([RandomMean(0.2, 0.9)] * 2, 400, "ucb")
    results = audit(veiled, ["arm_0"], settings=QUICK, options=INLINE)
    assert results["arms"][0]["verdict"] == "profitable-deviation"


def test_an_earlier_run_is_replaced_only_when_asked(env, tmp_path):
    def run(arms, **options):
        audit(env, arms, settings=SEARCH_ONLY, options=RunOptions(tmp_path, workers=1, **options))

    run(["arm_0"])
    (tmp_path / "figures" / "mine.txt").write_text("keep me")
    before = (tmp_path / "results.json").read_bytes()
    for arms in (["arm_0"], ["arm_1"]):
        with pytest.raises(FileExistsError, match="--overwrite"):
            run(arms)
    assert (tmp_path / "results.json").read_bytes() == before
    run(["arm_1"], overwrite=True)
    assert list(load_results(tmp_path).strategies) == ["arm_1"]
    assert (tmp_path / "figures" / "mine.txt").read_text() == "keep me"


@pytest.mark.parametrize(("function", "settings"), [(audit, QUICK), (selfplay, QUICK_SELFPLAY)])
def test_an_interrupted_run_resumes_to_the_same_results(env, tmp_path, function, settings):
    def interrupt(done):
        if done > 0.4:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt) as caught:
        function(env, settings=settings, options=RunOptions(tmp_path, False, 1, interrupt))
    assert "Run the same command again" in caught.value.__notes__[0]
    kept = {path: path.stat().st_mtime_ns for path in tmp_path.glob(".*parts/*")}
    assert len(kept) > 2
    with pytest.raises(FileExistsError):
        function(env, seed=1, settings=settings, options=RunOptions(tmp_path))

    def untouched(done):
        assert {path: path.stat().st_mtime_ns for path in kept} == kept

    resumed = function(env, settings=settings, options=RunOptions(tmp_path, False, 1, untouched))
    assert resumed == function(env, settings=settings, options=INLINE)
    assert json.loads((tmp_path / "results.json").read_text())["format_version"] == 1


def test_each_verdict_is_told_before_the_next_arm_is_begun(env):
    events = []
    results = audit(
        env, settings=QUICK, options=RunOptions(None, False, 1, events.append, news=events.append)
    )
    first, second = (each for each in events if isinstance(each, str))
    gain = results["arms"][0]["best"]["gain"]
    assert first.startswith(f"arm_0: lying pays, in an unfinished contest (best gain +{gain:,.0f}")
    assert second.startswith("arm_1: ")
    assert events[events.index(first) + 1] == 0.5


@pytest.mark.parametrize(("means", "unfinished"), [([0.012, 0.011], True), ([0.9, 0.1], False)])
def test_a_verdict_on_an_unfinished_contest_says_so(means, unfinished):
    text = str(
        audit(strategic_bandit_v0.env(means, 400), ["arm_1"], settings=SEARCH_ONLY, options=INLINE)
    )
    assert " ".join(text.split()).count("in an unfinished contest") == 2 * unfinished


def test_with_dozens_of_arms_the_liars_come_first(env):
    results = audit(env, settings=SEARCH_ONLY, options=INLINE)
    liar, cleared = results["arms"]
    cleared = cleared | {"verdict": "none-found", "best": cleared["best"] | {"gain": 1e9}}
    results["arms"] = [(liar if k >= 32 else cleared) | {"arm": f"arm_{k}"} for k in range(40)]
    lines = str(results).splitlines()
    assert [line.split()[0] for line in lines[5:14]] == [f"arm_{k}" for k in (*range(32, 40), 0)]
    assert "… and 28 more, in the report and the JSON." in lines
    assert any("lying pays for 8 of 40 arms" in line for line in lines)


def test_the_example_game_is_one_that_the_lie_changes():
    game = strategic_bandit_v0.env([0.1, 0.1], 4, contests.Rota).game
    example = example_game(matchup.Matchup(game, "arm_0", {}, 0), agents.Silent())
    assert example.deviation.savings > 0
    assert example.changed_only


def test_the_example_game_shows_where_the_gain_comes_from():
    lie = agents.WhenAlone(agents.Schedule([(616, 0.6097)]))
    example = example_game(matchup.Matchup(strategic_bandit_v0.env().game, "arm_0", {}, 0), lie)
    assert example.deviation.bonus > 3 * example.honest.bonus
