"""Joint lies, in games where the best of them is known."""

import contests
import flawed
import pytest

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate, load_results

SEARCH = AuditSettings(effort=0.05, episodes=100)
PAIR = ["arm_0", "arm_1"]


def collude(env, members=PAIR, settings=SEARCH, **options):
    return audit(
        env, coalition=members, settings=settings, options=RunOptions(workers=1, **options)
    )


def three_arms(rule):
    return strategic_bandit_v0.env([Constant(1)] * 3, 90, rule)


def test_a_pair_in_a_tullock_contest_bids_as_one_arm_would():
    """Against a bid of 30 for a prize of 120, the best total bid is √(120·30) − 30, which is 30."""
    env = three_arms(contests.Tullock(120, (0, 0, 0)))
    results = collude(env)
    found, best = results["coalition"], results["coalition"]["best"]
    assert (found["arms"], found["verdict"]) == (PAIR, "profitable-deviation")
    assert (found["utility"], best["gain"]) == pytest.approx((80, 10), abs=0.02)
    assert sum(each["gain"] for each in best["members"]) == pytest.approx(best["gain"])
    assert best["revenue_change"] == pytest.approx(-30, abs=1.5)
    assert evaluate(env, results.strategies).revenue_change == pytest.approx(best["revenue_change"])
    assert list(results.to_frame()["arm"]) == PAIR
    assert "collusion pays" in str(results)


def test_collusion_gains_nothing_where_no_arm_affects_another():
    found = collude(three_arms(flawed.Rota))["coalition"]
    assert (found["verdict"], found["best"]["gain"], found["cut_short"]) == ("none-found", 0, True)


class Together(flawed.Rota):
    """The truth is best for one arm, but two that both report a middling share get a prize."""

    def bonuses(self):
        prize = 20.0 * (9 < min(self.paid[:2]) <= max(self.paid[:2]) < 36)
        return [self.paid[0] + prize, self.paid[1] + prize, self.paid[2]]


def test_a_lie_that_pays_only_if_both_tell_it_is_found():
    """Each reports just under 24 of its 30, which loses it 3 and wins it 20."""
    assert collude(three_arms(Together()))["coalition"]["best"]["gain"] == pytest.approx(
        34, abs=0.5
    )


@pytest.mark.slow
def test_a_pair_gains_under_a_second_price_where_neither_arm_gains_alone():
    """The runner-up falls silent, so that the best arm pays the third arm's mean as its price."""
    env = strategic_bandit_v0.env([Constant(e) for e in (0.9, 0.6, 0.1)], 2000, "s-se-critical")
    options, settings = RunOptions(workers=1), SEARCH.replace(ppo_seeds=0)
    results = audit(env, PAIR, coalition=PAIR, settings=settings, options=options)
    assert [arm["verdict"] for arm in results["arms"]] == ["none-found"] * 2
    known = evaluate(env, {"arm_0": lambda _: 1.0, "arm_1": lambda _: 0.0}, episodes=30).arms
    assert results["coalition"]["best"]["gain"] >= sum(e.gain for e in known.values()) - 1e-6 > 100


@pytest.mark.slow
def test_the_best_two_arms_of_the_default_instance_gain_more_than_by_plain_silence():
    env = strategic_bandit_v0.env(mechanism="s-se-critical")
    assert collude(env, settings=AuditSettings(effort=0.1))["coalition"]["best"]["gain"] >= 844


def test_the_command_stores_the_joint_lie_and_a_broken_run_goes_on(run, tmp_path):
    def interrupt(share):
        if share > 0.4:
            raise KeyboardInterrupt

    env, settings = strategic_bandit_v0.env([0.9, 0.5], 200, "se"), SEARCH.replace(effort=0.01)
    with pytest.raises(KeyboardInterrupt):
        collude(env, settings=settings, out=tmp_path / "broken", progress=interrupt)
    resumed = collude(env, settings=settings, out=tmp_path / "broken")
    game = "--mechanism se --means 0.9 0.5 --horizon 200 --effort 0.01 --episodes 100 --workers 1"
    assert "collusion pays" in run(f"audit --coalition arm_1 arm_0 {game} --out whole")
    whole = load_results(tmp_path / "whole")
    assert (whole["coalition"], whole.profile) == (resumed["coalition"], resumed.profile)
    assert (tmp_path / "whole/figures/coalition.png").exists()
    assert "search alone" in run(f"audit --coalition arm_0 arm_1 {game} --steps 100", 2)


@pytest.mark.parametrize(
    ("members", "cause"),
    [
        (["arm_0", "arm_9"], "arm_9"),
        (["arm_0", "arm_1", "arm_0"], "names arm_0 twice"),
        (["arm_0"], "at least two"),
        ([], "at least two"),
        ("arm_0", "must be a list"),
    ],
)
def test_a_bad_coalition_is_refused(members, cause, tmp_path):
    with pytest.raises(ValueError, match=cause):
        collude(three_arms(flawed.Rota), members, out=tmp_path / "out")
    assert not (tmp_path / "out").exists()
