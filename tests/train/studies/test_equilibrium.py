"""Mixtures, and the search for an equilibrium on games whose answers are known."""

import contests
import flawed
import numpy as np
import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction, Mixture
from strategic_bandit_env.agents.mixture import joint_play
from strategic_bandit_env.display.words import number
from strategic_bandit_env.game import Game
from strategic_bandit_env.play import is_deterministic
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import (
    AuditSettings,
    EquilibriumSettings,
    PPOSettings,
    RunOptions,
    compare,
    equilibrium,
    evaluate,
    load_results,
)
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.studies import examination

QUICK = EquilibriumSettings(episodes=100, effort=0.03, rounds=3)
INLINE = RunOptions(workers=1)


def contest(rule, arms=2):
    return strategic_bandit_v0.env([Constant(1)] * arms, 60, rule)


def test_each_arm_draws_from_its_mixture_once_a_game_and_by_itself():
    mixture = Mixture([agents.Silent(), agents.Truthful(), ConstantFraction(0.5)], [0.25, 0.75, 0])
    profile = {"arm_0": mixture, "arm_1": mixture}
    totals = simulate(contest(flawed.Rota), profile, episodes=4000).reports[..., 0]
    assert set(totals.ravel()) == {0, 30}
    assert totals.mean(axis=0) / 30 == pytest.approx([0.75, 0.75], abs=0.02)
    assert abs(np.corrcoef(totals.T)[0, 1]) < 0.05


def test_a_mixture_plays_the_same_games_as_a_candidate():
    mixture = Mixture([agents.Silent(), agents.RandomFractions(), ConstantFraction(0.5)])
    game = contest(contests.Tullock()).game
    for rival in (mixture, agents.Truthful()):
        matchup = Matchup(game, "arm_1", {"arm_0": rival}, 0)
        candidates = [agents.Silent(), mixture]
        alone = [matchup.utilities(each, 5, 20).tolist() for each in candidates]
        assert matchup.table(candidates, 5, 20).tolist() == alone


def test_only_a_game_without_chance_is_deterministic():
    constant = [Constant(1)] * 2
    assert is_deterministic(Game.create(constant, 60, contests.Tullock()), ())
    assert not is_deterministic(Game.create([Constant(1), 0.5], 60, contests.Tullock()), ())
    for rule in (flawed.SecretSpotCheck, "exp3"):
        assert not is_deterministic(Game.create(constant, 60, rule), ())


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (([],), "needs a list of agents"),
        (([agents.Silent()], [0.5]), "add up to 1"),
        (([agents.Silent()], [0.5, 0.5]), "as many weights"),
        (([agents.Silent()] * 2, [1.5, -0.5]), "weights"),
        (([agents.Function(len)],), "only scripted agents and policies"),
        (([Mixture([agents.Silent()])],), "only scripted agents and policies"),
    ],
)
def test_a_bad_mixture_is_refused(arguments, cause):
    with pytest.raises(ValueError, match=cause):
        Mixture(*arguments)


def test_a_mixture_in_words():
    pair = Mixture([agents.Silent(), agents.Honest()], [0.25, 0.75])
    assert str(pair) == "mixes: [75 % of games] plays honestly. [25 % of games] reports nothing"
    spread = Mixture([ConstantFraction(n / 10) for n in range(5)])
    assert "one of 5 fractions throughout, from 0 % to 40 % and 20.0 % on average" in str(spread)
    tied = Mixture([agents.HoldMean(0.48 + n / 100, after=n) for n in range(4)])
    assert str(tied).endswith("one of 4 ways, the targets from 0.48 to 0.51 and 0.495 on average")
    many = Mixture([agents.WithinHonest(ConstantFraction(n / 10)) for n in range(10)])
    assert str(many).count("[10 % of games]") == 3
    assert str(many).endswith("[70 % of games] plays in 7 other ways")


def test_arms_in_a_joint_play_switch_together():
    low, high = ConstantFraction(0.1), ConstantFraction(0.9)
    profiles = [{"arm_0": a, "arm_1": b} for a, b in ((low, high), (high, low), (high, high))]
    env = contest(flawed.Rota)
    totals = simulate(env, joint_play(profiles), episodes=6).reports[..., 0]
    assert totals == pytest.approx(np.array([[3, 27], [27, 3], [27, 27]] * 2))
    matchup = Matchup.within(env.game, joint_play(profiles), 0, "arm_0")
    earned = matchup.table([joint_play(profiles)["arm_0"]], 1, 3)[0]
    assert earned == pytest.approx([43.5, 43.5, 31.5])


@pytest.mark.parametrize("refunds", [(0, 0.4), (0, 0.2, 0.4)])
def test_tullocks_equilibrium_is_found_from_both_starts(refunds):
    env, costs = contest(contests.Tullock(30, refunds), len(refunds)), 1 - np.array(refunds)
    total = (len(costs) - 1) * 30 / costs.sum()
    known = total * (1 - costs * total / 30) * len(costs) / 60
    results = equilibrium(env, settings=QUICK, options=INLINE)
    assert (results["outcome"], results["starts_agree"]) == ("found", True)
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx(known, abs=0.02)
    for start in results["starts"]:
        assert max(start["history"][0]["gains"]) > 5 > 0.05 > max(start["history"][-1]["gains"])


@pytest.mark.slow
def test_the_all_pay_mixture_is_found_and_serves_as_rivals(tmp_path, capsys):
    env, settings = (
        contest(contests.AllPay()),
        QUICK.replace(episodes=1000, effort=0.05, tolerance=1.5),
    )
    results = equilibrium(env, settings=settings, options=RunOptions(tmp_path, workers=1))
    assert results["outcome"] == "found"
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx([0.5] * 2, abs=0.05)
    assert results["revenue"] == pytest.approx(0, abs=3)  # Each arm may be a tolerance off.
    assert (tmp_path / "figures" / "remaining_gains.png").stat().st_size > 10_000

    profile = load_results(tmp_path).profile
    totals = simulate(env, profile, episodes=4000, seed=9).reports[:, 0, 0]
    assert np.quantile(totals, [0.25, 0.75]) == pytest.approx([7.5, 22.5], abs=3)
    game = ["--mechanism", "contests:AllPay", "--json"]
    assert main(["evaluate", str(tmp_path / "profile/arm_0.json"), "--episodes=1000", *game]) == 0
    assert f'"utility": {results["arms"][0]["utility"]}' in capsys.readouterr().out
    game += ["--means", "constant:1", "constant:1", "--horizon", "60", "--rivals", str(tmp_path)]
    assert main(["evaluate", "constant:0.5", *game]) == 0
    expected = evaluate(env, {"arm_0": ConstantFraction(0.5)}, rivals={"arm_1": profile["arm_1"]})
    assert f'"utility": {expected["arm_0"].utility}' in capsys.readouterr().out


class Matching(flawed.Rota):
    """Pays twice the lower of two totals, so that any equal pair is an equilibrium."""

    def bonuses(self):
        return [2 * self.paid.min() / 1.5] * 2


def test_two_starts_that_end_apart_are_both_shown():
    results = equilibrium(contest(Matching), settings=QUICK, options=INLINE)
    assert not results["starts_agree"]
    ends = [(each["outcome"], each["revenue"]) for each in results["starts"]]
    assert ends == [("found", pytest.approx(-60)), ("found", 0)]
    assert "From honest play" in str(results)
    assert "From silent play" in str(results)
    for panel in results.figures()["remaining_gains"].axes:  # Each start ends in round 0.
        low, high = panel.get_xlim()
        assert [tick for tick in panel.get_xticks() if low <= tick <= high] == [0]


def test_a_search_that_falls_short_says_how_close_it_came():
    settings = QUICK.replace(rounds=1, tolerance=0.001, effort=0.01)
    results = equilibrium(contest(contests.AllPay()), settings=settings, options=INLINE)
    assert results["outcome"] == "not-found"
    assert results["gain_sum"] == sum(max(arm["best"]["gain"], 0) for arm in results["arms"])
    said = " ".join(str(results).split())
    assert "No equilibrium was found" in said
    assert f"A light check leaves {number(results['gain_sum'])} to gain" in said


def test_a_lie_that_only_a_playbook_can_tell_is_taken_up():
    results = equilibrium(contest(flawed.SpotCheck), settings=QUICK, options=INLINE)
    assert results["outcome"] == "found"
    # Of 30 pulls, 4 are scored.
    assert [arm["report_fraction"] for arm in results["arms"]] == pytest.approx([4 / 30] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("look", ["full", "verdict"])
def test_one_arm_that_is_too_close_to_call_keeps_a_play_from_being_found(monkeypatch, look):
    judge = examination.judge

    def undecided(matchup, *how):
        judged = judge(matchup, *how)
        if matchup.arm == "arm_2" and (how[-1].name is None or look in how[-1].name):
            vars(judged.best.score).update(verdict="inconclusive")
        return judged

    monkeypatch.setattr(examination, "judge", undecided)
    results = equilibrium(contest(flawed.Rota, 3), settings=QUICK.replace(rounds=1), options=INLINE)
    assert (results["outcome"], results["full_check"]) == ("not-found", True)
    assert [each["outcome"] for each in results["starts"]] == ["not-found"] * 2
    assert results["revenue_range"] is None


def test_every_reply_of_a_full_check_is_scored_in_the_last_look():
    def many(env, arm, rivals, seed):
        return [ConstantFraction(tenths / 10) for tenths in range(8)]

    results = equilibrium(contest(flawed.Rota), settings=QUICK, options=INLINE, responders=[many])
    scored = {each["strategy"] for each in results["arms"][0]["finalists"]}
    assert results["outcome"] == "found"
    assert set(map(str, many(None, None, None, None))) <= scored


def test_without_an_equilibrium_the_result_is_the_play_with_the_least_gain_left():
    env = strategic_bandit_v0.env([0.9, 0.6], 2000)
    results = equilibrium(env, settings=QUICK.replace(rounds=2), options=INLINE)
    assert results["outcome"] == "not-found"
    for start in results["starts"]:
        left = {each["round"]: sum(np.clip(each["gains"], 0, None)) for each in start["history"]}
        assert start["round"] == min(left, key=left.get)


@pytest.mark.slow
def test_several_seeds_show_how_far_the_revenue_varies():
    env = strategic_bandit_v0.env([0.9, 0.3], 300, "se")
    results = equilibrium(
        env, seed=3, seeds=2, settings=QUICK.replace(episodes=400), options=INLINE
    )
    alone = equilibrium(env, seed=4, settings=QUICK.replace(episodes=400), options=INLINE)
    assert results["seeds"][1] == alone["seeds"][0]
    ends = [end for each in results["seeds"] for end in each["starts"]]
    found = [end["revenue"] for end in ends if end["outcome"] == "found"]
    assert results["revenue_range"] == [min(found), max(found)]
    assert len(set(found)) > 2
    assert f"Of 4 searches, {len(found)} found" in str(results)


def test_an_interrupted_search_with_ppo_resumes_to_the_same_results(tmp_path):
    def interrupt(done):
        if done > 0.3:
            raise KeyboardInterrupt

    training = PPOSettings(steps=64, games=8, rollout=8, starts=(0.5,), rules=False)
    env = strategic_bandit_v0.env([0.9, 0.5], 60, "ucb")
    settings = QUICK.replace(rounds=1, effort=0.01, ppo_seeds=1, training=training)
    with pytest.raises(KeyboardInterrupt):
        equilibrium(env, settings=settings, options=RunOptions(tmp_path, False, 1, interrupt))
    assert len(list(tmp_path.glob(".*parts/*"))) > 2
    shares = []
    resumed = equilibrium(
        env, settings=settings, options=RunOptions(tmp_path, False, 1, shares.append)
    )
    assert resumed == equilibrium(env, settings=settings, options=INLINE)
    assert (shares[-1], shares) == (1, sorted(shares))


@pytest.mark.slow
def test_compare_adds_the_revenue_from_selfish_arms(tmp_path):
    results = compare(
        contest("ucb"),
        [contests.Tullock(), flawed.Rota],
        settings=AuditSettings(episodes=20, effort=0.02, ppo_seeds=0),
        equilibrium=True,
        seeds=2,
        options=RunOptions(tmp_path, workers=1),
    )
    revenues = [(row["revenue"], row["equilibrium"]["revenue"]) for row in results["mechanisms"]]
    assert revenues == [(30, pytest.approx(-15, abs=0.5)), (-30, -30)]
    assert "4 of 4" in str(results)
    with pytest.raises(ValueError, match="needs equilibrium too"):
        compare(contest("ucb"), seeds=2)
