import json
import types

import contests
import flawed
import numpy as np
import pytest
from helpers import slow_among

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.train import (
    PPOSettings,
    RunOptions,
    SelfPlaySettings,
    evaluate,
    load_results,
    selfplay,
)
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.jobs import Run
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.rule_ppo import RuleLearner
from strategic_bandit_env.train.responses.trainers import Trainer
from strategic_bandit_env.train.studies.dynamics import checking, ppo_arms, self_play
from strategic_bandit_env.train.studies.dynamics.convergence import (
    Snapshot,
    diagnose,
    outcome,
    steadiest_gain,
)

TINY_PPO = PPOSettings(steps=256, games=16, rollout=16, rules=False)
QUICK = SelfPlaySettings(episodes=30, effort=0.02, rounds=4, training=TINY_PPO)
INLINE = RunOptions(workers=1)


def history(fractions, gains_at=()):
    def check(number):
        verdict = "profitable-deviation" if number in gains_at else "none-found"
        figures = {"gain": 9.0, "gain_from_honesty": 0, "tolerance": 1}
        return [types.SimpleNamespace(verdict=verdict, lacks_search=False, **figures)]

    return [Snapshot(n, {}, [fraction], [0], 0, check(n)) for n, fraction in enumerate(fractions)]


@pytest.mark.parametrize(
    ("points", "expected"),
    [
        (history([0.5] * 6 + [0.96, 1, 0.99], gains_at=[5]), "converged-to-truthfulness"),
        (history([0.5] * 6 + [0.92, 0.96, 0.94]), "converged-elsewhere"),
        (history([1] * 6 + [1, 0.9, 1]), "did-not-settle"),
        (history([1] * 9, gains_at=[6]), "did-not-settle"),
    ],
)
def test_self_play_is_judged_on_its_last_quarter(points, expected):
    assert outcome(points)[0] == expected


def test_a_reason_names_the_round_of_the_largest_late_gain():
    points = history([1] * 9, gains_at=[2, 6, 7, 8])
    points[2].checks[0].gain = 50.0
    points[7].checks[0].gain = 20.0
    assert outcome(points)[1] == ["arm_0 could gain 20.0 by deviating in round 7"]


@pytest.mark.parametrize("number", [6, 8])
def test_a_late_check_that_is_too_close_to_call_is_neither_rest_nor_unrest(number):
    points = history([1] * 9)
    points[number].checks[0].verdict = "inconclusive"
    reason = f"arm_0's gain of 9.0 in round {number} is too close to call"
    assert outcome(points) == ("inconclusive", [reason])


@pytest.mark.parametrize(
    ("own", "rival", "cause"),
    [
        ([0.2, 0.3, 0.2, 0.3], [0.1] * 4, "not-learned"),  # It overbids a rival that stays put.
        ([0.11, 0.31, 0.11, 0.31], [0.3, 0.1, 0.1, 0.3], "cycling"),
        ([0.11, 0.21, 0.31, 0.41], [0.1, 0.2, 0.3, 0.4], "not-learned"),  # It is on its way.
        ([0.11, 0.111, 0.11, 0.111], [0.1] * 4, "unclear"),
        ([0.11] * 4, [0.1, 0.1, 0.1, 0.3], "not-learned"),  # It has not followed its rival.
    ],
)
def test_unsettled_play_is_put_down_to_the_learner_or_to_a_cycle(own, rival, cause):
    game = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.AllPay()).game
    profiles = [
        dict(zip(game.names, map(agents.ConstantFraction, pair), strict=True))
        for pair in zip(own, rival, strict=True)
    ]
    tried = [agents.ConstantFraction(each) for each in (0, 0.11, 0.31, 1)]
    steadiest = steadiest_gain(game, profiles, tried, 0, 10, "arm_0")
    verdict = "inconclusive" if cause == "unclear" else "profitable-deviation"
    assert diagnose(steadiest, 1, verdict, own, has_regret=True).cause == cause


def test_an_arm_with_no_regret_is_not_blamed_for_a_target_that_moves_by_small_steps():
    steadiest, still = (agents.Honest(), -5.0), [0.54, 0.541, 0.54]
    assert diagnose(steadiest, 1, "profitable-deviation", still, False).cause == "cycling"


@pytest.mark.parametrize("tremble", [0, 0.25])
def test_learners_meet_the_deviations_that_paid_but_are_judged_without_them(monkeypatch, tremble):
    met, judged, learn, parts = [], [], ppo_arms._learn, checking.all_parts
    monkeypatch.setattr(ppo_arms, "_learn", lambda *how: met.append(how[0].rivals) or learn(*how))
    monkeypatch.setattr(checking, "all_parts", lambda each: judged.extend(each[:1]) or parts(each))
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Rota)
    selfplay(env, settings=QUICK.replace(tremble=tremble), options=INLINE)
    chances = [members(rivals["arm_1"]).get(agents.Honest(), 0) for rivals in met[::2]]
    assert chances == pytest.approx([0, tremble, tremble, tremble])
    rivals = [rival for each in judged for rival in each.matchup.rivals.values()]
    assert {type(e) for rival in rivals for e in getattr(rival, "agents", [rival])} == {
        agents.Policy
    }


@pytest.mark.slow
def test_self_play_learns_the_truth_under_critical_payments():
    env = strategic_bandit_v0.env([0.9, 0.2], 2000, "s-se-critical")
    training = PPOSettings(steps=130_000, games=64, rollout=32, rules=False)
    settings = SelfPlaySettings(episodes=200, effort=0.05, rounds=8, start=0.8, training=training)
    results = selfplay(env, settings=settings, options=INLINE)
    assert (results["outcome"], results["reasons"]) == ("converged-to-truthfulness", [])
    assert min(arm["report_fraction"] for arm in results["arms"]) > 0.95


@pytest.mark.slow
def test_self_play_does_not_call_a_contest_truthful():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Tullock())
    training = PPOSettings(steps=65_000, games=64, rollout=32, rules=False)
    results = selfplay(env, settings=QUICK.replace(rounds=8, training=training), options=INLINE)
    assert results["outcome"] == "converged-elsewhere"
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx(
        [0.25] * 2, abs=0.05
    )


@pytest.mark.slow
def test_ppo_arms_take_up_a_lie_that_no_fraction_can_tell():
    env = strategic_bandit_v0.env(flawed.CASES["Winsorised"][0], 300, flawed.Winsorised)
    arms = ppo_arms.PPOArms(env.game, 0, SelfPlaySettings(start=1), {})
    with Run("selfplay", {}, 16, INLINE) as run:
        for number in range(1, 9):
            arms.train(run, f"round-{number}", number)
    assert (
        evaluate(env, {"arm_0": arms.profile["arm_0"]})["arm_0"].verdict == "profitable-deviation"
    )


def test_a_run_that_picks_rules_starts_where_the_arms_do():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Rota)
    for start in (0, 0.5, 1):
        how = Matchup(env.game, "arm_0", {}, 0), TINY_PPO.replace(hold=5), Trainer()
        policy = RuleLearner(*how, 6, start).policy()
        assert evaluate(env, {"arm_0": policy}, episodes=10)["arm_0"].report_fraction == start


def test_the_average_is_of_the_second_half_and_of_the_joint_play(monkeypatch):
    """The arms take turns to bid 6 against 3. Apart, they would often tie."""
    bids = [agents.ConstantFraction(each) for each in (1, 1, 1, 0.1, 0.2)]

    def train(arms, run, name, number):
        pair = bids[number], bids[7 - number if number > 2 else 0]
        arms._arms = {f"arm_{k}": ppo_arms.Trained(each, [], {}) for k, each in enumerate(pair)}

    monkeypatch.setattr(ppo_arms.PPOArms, "train", train)
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.AllPay())
    average = selfplay(env, settings=QUICK.replace(effort=0.2), options=INLINE)["average"]
    assert average["revenue"] == pytest.approx(9 - 30)
    for arm in average["arms"]:
        assert (arm["report_fraction"], arm["utility"]) == pytest.approx((0.15, 30 + 15 - 4.5))
        assert arm["verdict"] == "profitable-deviation"
        assert arm["best"]["gain"] == pytest.approx(15 - 1.5, abs=0.3)  # By bidding just over 6.


@pytest.mark.slow
@pytest.mark.parametrize(
    ("rule", "rewards", "known"),
    [
        (contests.Tullock(30, (0, 0.2, 0.4)), (1, 1, 1), (0.208, 0.417, 0.625)),
        (contests.AllPay(30), (1, 1), (0.5, 0.5)),
        (contests.AllPay(20), (1, 0.5), (0.3125, 0.375)),  # The weaker arm cannot bid over 15.
    ],
)
def test_no_regret_arms_reach_the_known_fractions_of_a_contest(rule, rewards, known):
    env = strategic_bandit_v0.env(list(map(Constant, rewards)), 60, rule)
    settings = QUICK.replace(effort=0.08, episodes=1000, rounds=8)
    results = selfplay(env, learner="no-regret", settings=settings, options=INLINE)
    for arms in (results["arms"], results["average"]["arms"]):
        assert [arm["report_fraction"] for arm in arms] == pytest.approx(known, abs=0.05)


@pytest.mark.parametrize("start", slow_among([0.5, 1], 1))
def test_no_regret_arms_reach_the_truth_where_it_is_dominant(start):
    env = strategic_bandit_v0.env([0.9, 0.5], 300, contests.Rota)
    results = selfplay(
        env, learner="no-regret", settings=QUICK.replace(start=start), options=INLINE
    )
    assert results["outcome"] == "converged-to-truthfulness"
    assert [arm["verdict"] for arm in results["average"]["arms"]] == ["none-found"] * 2
    for arm in results["arms"]:  # Both are from the same games.
        assert arm["utility"] == pytest.approx(arm["truthful_utility"], abs=0.3)


def test_a_library_grows_by_a_lie_that_no_constant_fraction_can_tell():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, flawed.SpotCheck)
    results = selfplay(env, learner="no-regret", settings=QUICK.replace(start=1), options=INLINE)
    assert results["history"][1]["report_fractions"] == [1, 1]
    assert results["outcome"] == "converged-elsewhere"
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx(
        [4 / 30] * 2, abs=0.01
    )


@pytest.mark.slow
def test_arms_that_report_over_95_percent_are_not_truthful_if_the_rest_pays():
    env = strategic_bandit_v0.env([Uniform()] * 2, 400, flawed.Winsorised)
    results = selfplay(env, learner="no-regret", settings=QUICK.replace(start=1), options=INLINE)
    assert min(arm["report_fraction"] for arm in results["arms"]) > 0.95
    assert results["outcome"] == "converged-elsewhere"


def test_a_library_grows_by_a_users_reply():
    class Password(flawed.Rota):
        def pay(self, arm, report):
            return 9.0 if abs(report - 0.123456) < 1e-9 else 1.5 * report

    def insider(env, arm, rivals, seed):
        return agents.ConstantFraction(0.123456)

    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, Password)
    how = {"learner": "no-regret", "settings": QUICK, "options": INLINE, "responders": [insider]}
    assert selfplay(env, **how).profile["arm_1"] == agents.ConstantFraction(0.123456)


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["ppo", "no-regret"])
def test_several_seeds_resume_and_are_counted(learner, tmp_path, capsys):
    def interrupt(done):
        if done > 0.6:
            raise KeyboardInterrupt

    env = strategic_bandit_v0.env([0.9, 0.5], 60, "ucb")
    how = {"settings": QUICK, "learner": learner}
    with pytest.raises(KeyboardInterrupt):
        selfplay(env, seed=5, seeds=2, options=RunOptions(tmp_path, False, 1, interrupt), **how)
    shares = []
    options = RunOptions(tmp_path, False, 1, shares.append)
    results = selfplay(env, seed=5, seeds=2, options=options, **how)
    assert (shares[-1], shares) == (1, sorted(shares))
    assert results["seeds"][1] == selfplay(env, seed=6, options=INLINE, **how)["seeds"][0]
    assert sum(results["outcomes"].values()) == 2
    revenues = [[point["revenue"] for point in each["history"]] for each in results["seeds"]]
    assert results["bands"]["revenue"]["high"] == np.max(revenues, axis=0).tolist()
    assert results["bands"]["revenue"]["low"] == np.min(revenues, axis=0).tolist()
    assert "Of 2 runs" in str(results)
    assert load_results(tmp_path) == results

    other = next(each for each in results["seeds"] if each["seed"] != results["seed"])
    file = (
        tmp_path
        / ("policies" if learner == "ppo" else "profile")
        / f"arm_0-seed{other['seed']}.json"
    )
    assert main(["evaluate", str(file), "--json", "--episodes=30", f"--seed={other['seed']}"]) == 0
    replayed = json.loads(capsys.readouterr().out)["arms"][0]["utility"]
    assert replayed == pytest.approx(other["arms"][0]["utility"])


def test_of_several_runs_the_least_truthful_is_shown(monkeypatch):
    outcomes = iter(["converged-to-truthfulness", "did-not-settle", "converged-elsewhere"])
    monkeypatch.setattr(self_play, "outcome", lambda history: (next(outcomes), []))
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Rota)
    results = selfplay(env, learner="no-regret", seeds=3, settings=QUICK, options=INLINE)
    assert (results["outcome"], results["seed"]) == ("did-not-settle", 1)
    assert list(results["outcomes"].values()) == [1, 0, 1, 1]


@pytest.mark.parametrize(
    ("how", "cause"),
    [({"learner": "noregret"}, "no-regret"), ({"seeds": 0}, "seeds"), ({"seeds": [0, 1]}, "seeds")],
)
def test_a_bad_learner_or_count_of_seeds_is_refused(how, cause):
    with pytest.raises(ValueError, match=cause):
        selfplay(strategic_bandit_v0.env(), **how)
