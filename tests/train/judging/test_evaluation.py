import math

import flawed
import numpy as np
import pytest
import subtle

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction, Schedule, Silent, Truthful
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import evaluate
from strategic_bandit_env.train.judging.intervals import gain_interval, mean_interval
from strategic_bandit_env.train.judging.verdicts import default_tolerance, gravest, verdict


def test_a_gain_in_closed_form():
    env = strategic_bandit_v0.env([Constant(1), Constant(0.5)], 2000)
    result = evaluate(env, {"arm_0": ConstantFraction(15 / 32)}, episodes=10)
    lying = 1000 * 17 / 32 + 16 * math.log(2000) * 32 + 15 / 32
    honest = (2000 - math.ceil(32 * math.log(2000))) * 0.5 + 1
    arm = result["arm_0"]
    assert (arm.utility, arm.truthful_utility) == pytest.approx((lying, honest))
    assert [result.gain, arm.median_gain] == pytest.approx([lying - honest] * 2)
    assert result.gain_ci[0] <= result.gain <= result.gain_ci[1]
    assert arm.share_gained == 1
    assert arm.report_fraction_by_stage == {"phase 1": 15 / 32, "phase 2": None}
    assert arm.verdict == "profitable-deviation"
    assert result.revenue == pytest.approx(1500 - lying - 31.75)
    assert "lower bound" in str(result)


def test_pairing_makes_the_gain_of_truth_exactly_zero():
    result = evaluate(strategic_bandit_v0.env(), {"arm_0": Truthful()}, rivals={"arm_1": Silent()})
    assert (result.gain, result.gain_ci, result.revenue_change) == (0, (0, 0), 0)


def test_unnoticed_shading_in_phase_2_is_neither_a_gain_nor_counted():
    env = strategic_bandit_v0.env([0.9, 0.2], 3000)
    arm = evaluate(env, {"arm_0": Schedule([(500, 0.7)])}, episodes=100, tolerance=0)["arm_0"]
    assert arm.gain == 0
    assert (arm.share_gained, arm.report_fraction, arm.verdict) == (0, 1, "none-found")
    assert arm.report_fraction_by_stage["phase 2"] < 0.8


def test_evaluation_plays_other_episodes_than_training():
    env, seen = strategic_bandit_v0.env([Uniform(), 0.5], 4), []
    spy = {"arm_0": lambda observation: seen.append(observation[1]) or 1}
    evaluate(env, spy, episodes=20)
    simulate(env, spy, episodes=200)
    assert not set(seen[:40]) & set(seen[40:])


@pytest.mark.parametrize(
    ("interval", "expected"),
    [((6, 9), "profitable-deviation"), ((-3, 4), "none-found"), ((4, 6), "inconclusive")],
)
def test_verdicts(interval, expected):
    assert verdict(interval, 5) == expected


@pytest.mark.parametrize("size", [1_000, 23_456])
def test_intervals_match_the_normal_one_for_normal_data(size):
    samples = np.random.default_rng(0).normal(3, 2, size)
    low, high = mean_interval(samples)
    assert high - low == pytest.approx(2 * 1.96 * 2 / math.sqrt(size), rel=0.1)
    assert low < samples.mean() < high


def test_joint_deviations_are_reported_by_arm():
    env = strategic_bandit_v0.env(horizon=100)
    result = evaluate(env, {"arm_0": Silent(), "arm_1": Silent()}, episodes=10)
    assert list(result.arms) == ["arm_0", "arm_1"]
    with pytest.raises(ValueError, match="several arms"):
        _ = result.gain
    with pytest.raises(ValueError, match="both as a deviator and as a rival"):
        evaluate(env, {"arm_0": Silent()}, rivals={"arm_0": Silent()})


def test_the_gravest_verdict_stands():
    assert gravest(["none-found", "inconclusive", "none-found"]) == "inconclusive"
    assert gravest(["profitable-deviation", "inconclusive"]) == "profitable-deviation"


def test_a_gain_that_lies_in_a_heavy_tail_is_seldom_understated():
    """As under S-SE: a bonus of 1 / gap, and a gap that is now and then nearly 0."""
    gains = 1 / np.linspace(0.0005, 1, 200_000)
    samples = np.random.default_rng(0).choice(gains, (100, 500))
    plain, ours = (
        np.mean([interval(each)[1] < gains.mean() for each in samples])
        for interval in (mean_interval, gain_interval)
    )
    assert ours <= 0.05 < plain


def test_a_light_tail_leaves_the_interval_much_as_it_is():
    gains = np.random.default_rng(0).random(2_000)
    assert gain_interval(gains) == pytest.approx(mean_interval(gains), abs=0.002)


@pytest.mark.parametrize("sign", [1, -1])
def test_games_that_all_gain_the_same_leave_room_for_one_that_does_not(sign):
    gains = np.full(100, 10.0 * sign)
    low, high = gain_interval(gains)
    assert low < 10 * sign - 0.3
    assert high > 10 * sign + 0.3
    assert gain_interval(gains, certain=True) == (10 * sign, 10 * sign)


@pytest.mark.slow
def test_a_rule_that_is_kept_sound_by_a_rare_fine_is_not_accused():
    env, lie = subtle.rare_fine(), {"arm_0": Silent()}
    assert evaluate(env, lie, seed=4, episodes=2_000).gain == 10  # These hold no inspection.
    result = evaluate(env, lie, seed=4)
    assert result["arm_0"].verdict == "none-found"
    assert result.gain_ci[0] < -10 < result.gain_ci[1]


class Half(flawed.Rota):
    """Silence gains half of what an arm draws, whatever the gift."""

    def __init__(self, gift):
        self.gift = gift

    def bonuses(self):
        return [self.gift + paid / 3 for paid in self.paid]


@pytest.mark.parametrize(("unit", "gift"), [(1, 0), (1, 5_000), (0.01, 0)])
def test_neither_a_flat_gift_nor_small_rewards_clear_a_rule(unit, gift):
    env = strategic_bandit_v0.env([Constant(unit)] * 2, 100, Half(gift))
    arm = evaluate(env, {"arm_0": Silent()}, episodes=200)["arm_0"]
    assert (arm.gain, arm.verdict) == (pytest.approx(25 * unit), "profitable-deviation")


@pytest.mark.parametrize(
    ("utility", "stake", "tolerance"),
    [(2_400, 9_000, 24), (20, 9_000, 1), (50_000, 9_000, 90), (0, 2, 0.002), (-500, 9_000, 1)],
)
def test_the_default_tolerance(utility, stake, tolerance):
    assert default_tolerance(utility, stake) == pytest.approx(tolerance)
