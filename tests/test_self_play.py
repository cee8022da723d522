import types

import contests
import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import PPOSettings, RunOptions, SelfPlaySettings, selfplay
from strategic_bandit_env.train.studies import self_play
from strategic_bandit_env.train.studies.convergence import (
    Snapshot,
    diagnose,
    outcome,
    steadiest_gain,
)

TINY_PPO = PPOSettings(steps=256, games=16, rollout=16)
QUICK = SelfPlaySettings(episodes=30, effort=0.02, rounds=4, training=TINY_PPO)
INLINE = RunOptions(workers=1)


def history(fractions, gains_at=()):
    def check(number):
        verdict = "profitable-deviation" if number in gains_at else "none-found"
        return [types.SimpleNamespace(verdict=verdict, gain=9.0)]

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
def test_a_late_check_that_is_too_close_to_call_is_no_convergence(number):
    points = history([1] * 9)
    points[number].checks[0].verdict = "inconclusive"
    reason = f"arm_0's gain of 9.0 in round {number} is too close to call"
    assert outcome(points) == ("did-not-settle", [reason])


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
    assert diagnose(steadiest, 1, verdict, own).cause == cause


@pytest.mark.parametrize("tremble", [0, 0.25])
def test_learners_meet_the_deviations_that_paid_but_are_judged_without_them(monkeypatch, tremble):
    met, judged, learn, check = [], [], self_play._learn, self_play._check
    monkeypatch.setattr(self_play, "_learn", lambda *how: met.append(how[1]) or learn(*how))
    monkeypatch.setattr(self_play, "_check", lambda *how: judged.append(how[4]) or check(*how))
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Rota)
    selfplay(env, settings=QUICK.replace(tremble=tremble), options=INLINE)
    chances = [members(rivals["arm_1"]).get(agents.Honest(), 0) for rivals in met[::2]]
    assert chances == pytest.approx([0, tremble, tremble, tremble])
    assert {type(rivals["arm_1"]) for rivals in judged} == {agents.Policy}


def test_self_play_learns_the_truth_under_critical_payments():
    env = strategic_bandit_v0.env([0.9, 0.2], 2000, "s-se-critical")
    training = PPOSettings(steps=130_000, games=64, rollout=32)
    settings = SelfPlaySettings(episodes=200, effort=0.05, rounds=8, start=0.8, training=training)
    results = selfplay(env, settings=settings, options=INLINE)
    assert (results["outcome"], results["reasons"]) == ("converged-to-truthfulness", [])
    assert min(arm["report_fraction"] for arm in results["arms"]) > 0.95


def test_self_play_does_not_call_a_contest_truthful():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.Tullock())
    training = PPOSettings(steps=65_000, games=64, rollout=32)
    results = selfplay(env, settings=QUICK.replace(rounds=8, training=training), options=INLINE)
    assert results["outcome"] == "converged-elsewhere"
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx(
        [0.25] * 2, abs=0.05
    )
