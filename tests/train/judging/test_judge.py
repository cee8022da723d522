"""Responders propose and one judge decides, in every study."""

import contextlib
import dataclasses
import threading

import flawed
import numpy as np
import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction
from strategic_bandit_env.game import episodes
from strategic_bandit_env.play import Batch
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import (
    AuditSettings,
    EquilibriumSettings,
    PPOSettings,
    RunOptions,
    SelfPlaySettings,
    audit,
    compare,
    equilibrium,
    evaluate,
    load_results,
    search,
    selfplay,
)
from strategic_bandit_env.train.jobs import Run
from strategic_bandit_env.train.judging import judge as judging
from strategic_bandit_env.train.judging.judge import Candidate, Scoring, judge
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.responders import Proposal
from strategic_bandit_env.train.studies import examination
from strategic_bandit_env.train.studies.dynamics.checking import Checker, Depth

TINY_PPO = PPOSettings(steps=64, games=8, rollout=8, rules=False)
QUICK = AuditSettings(episodes=50, effort=0.02, ppo_seeds=0, training=TINY_PPO)
STUDIES = {
    audit: QUICK.replace(ppo_seeds=1),
    selfplay: SelfPlaySettings(episodes=50, effort=0.02, rounds=4, training=TINY_PPO),
    equilibrium: EquilibriumSettings(episodes=50, effort=0.02, rounds=2),
}
INLINE = RunOptions(workers=1)
PASSWORD = ConstantFraction(0.123456)


class Password(flawed.Rota):
    """No search finds this flaw."""

    def pay(self, arm, report):
        return 9.0 if abs(report - 0.123456) < 1e-9 else 1.5 * report


class Half(flawed.Rota):
    """Silence gains half of what an arm draws."""

    def pay(self, arm, report):
        return 0.5 * report


def game(rule, means=None):
    return strategic_bandit_v0.env(means or [Constant(1)] * 2, 60, rule)


def judged(env, candidates, look=Scoring(), **settings):  # noqa: B008
    offered = [Candidate("given", each) for each in candidates]
    matchup = Matchup(env.game, "arm_0", {}, 0)
    return judge(matchup, agents.Honest(), offered, QUICK.replace(**settings), look)


@contextlib.contextmanager
def recording(monkeypatch):
    """Every game that is begun, as (seed, episode), under whoever began it."""
    games, who, start = {}, ["study"], Batch.start

    def spy(batch, seed, numbers, *rows):
        pairs = np.broadcast_arrays(np.atleast_1d(seed), numbers)
        games.setdefault(who[-1], set()).update(zip(*map(np.ndarray.tolist, pairs), strict=True))
        start(batch, seed, numbers, *rows)

    def naming(name, function):
        def named(*arguments):
            who.append(name(*arguments))
            try:
                return function(*arguments)
            finally:
                who.pop()

        return named

    monkeypatch.setattr(Batch, "start", spy)
    for ask in ("ask", "ask_users"):
        monkeypatch.setattr(
            examination, ask, naming(lambda *_: "responders", getattr(examination, ask))
        )
    monkeypatch.setattr(examination, "judge", naming(lambda *how: how[-1].name or "verdict", judge))
    yield games


def test_the_search_plays_only_its_own_episodes(monkeypatch):
    with recording(monkeypatch) as games:
        search(strategic_bandit_v0.env([0.9, 0.5], 400), "arm_0", effort=0.02)
    played = [episode for _, episode in games["study"]]
    assert len(played) > 100
    assert episodes.SEARCH <= min(played) < max(played) < episodes.SELECTION


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_a_verdict_rests_on_games_that_steered_nothing(study, monkeypatch):
    def peeking(env, arm, rivals, seed):
        for each in (0, seed):
            evaluate(env, {arm: agents.Silent()}, rivals=rivals, episodes=50, seed=each)
        return agents.Silent()

    with recording(monkeypatch) as games:
        study(game(Half, [0.9, 0.5]), settings=STUDIES[study], options=INLINE, responders=[peeking])
    verdict = {each for each in games.pop("verdict") if each[1] >= episodes.EVALUATION}
    assert verdict >= {(0, episodes.EVALUATION + n) for n in range(50)}
    del games["study"]  # Its pictures and revenues come afterwards.
    assert not verdict & set().union(*games.values())
    looks = [each for name, each in games.items() if name != "responders"]
    assert len(looks) > 2 or study is audit
    assert sum(map(len, looks)) == len(set().union(*looks))


def test_a_finalist_that_loses_the_selection_still_sets_the_verdict(monkeypatch):
    monkeypatch.setattr(judging, "ranking", lambda earned: list(np.argsort(earned)))
    judgement = judged(game(Half), [agents.Silent(), agents.Truthful()])
    assert judgement.finalists[0].agent == agents.Truthful()
    assert (judgement.verdict, judgement.gain) == ("profitable-deviation", 15)


def test_a_finalist_that_is_too_close_to_call_keeps_an_arm_from_being_cleared():
    class Lottery(flawed.Rota):
        def pay(self, arm, report):
            return 0.9 * report if report else 36.0 * (self.rng.random() < 0.02) - 0.9

    steady, wild = ConstantFraction(0.9), agents.Silent()
    assert judged(game(Lottery), [steady], tolerance=1).verdict == "none-found"
    assert judged(game(Lottery), [steady, wild], tolerance=1).verdict == "inconclusive"


@pytest.mark.parametrize(
    ("tolerance", "verdict"), [(7, "profitable-deviation"), (8.2, "none-found")]
)
def test_a_close_call_gets_more_episodes_but_only_one_look(tolerance, verdict, monkeypatch):
    env, how = game(Half, [0.5, 0.5]), {"episodes": 10, "tolerance": tolerance}
    assert judged(env, [agents.Silent()], **how).verdict == "inconclusive"
    looks, score = [], judging.compare_ledgers
    monkeypatch.setattr(judging, "compare_ledgers", lambda *a: looks.append(score(*a)) or looks[-1])
    assert judged(env, [agents.Silent()], Scoring(close_to=1), **how).verdict == verdict
    assert [each.episodes for each in looks] == [160]


def test_a_noisy_gain_gets_more_episodes_unless_their_number_was_given():
    env, lie = strategic_bandit_v0.env(), ConstantFraction(0.66)
    how = Matchup(env.game, "arm_0", {}, 0), agents.Honest(), [Candidate("given", lie)]
    by_need, given = (
        judge(*how, AuditSettings(episodes=each), Scoring()).best for each in (None, 2_000)
    )
    assert by_need.evaluation.episodes > given.evaluation.episodes == 2_000


@pytest.mark.parametrize("rivals", [{}, {"arm_1": agents.Honest()}, {"arm_1": agents.Truthful()}])
def test_a_contest_is_unfinished_however_its_truthful_rivals_are_given(rivals):
    env = strategic_bandit_v0.env([0.9, 0.85], 200)
    (arm,) = audit(env, ["arm_0"], rivals=rivals, settings=QUICK, options=INLINE)["arms"]
    assert arm["unfinished"]


def test_a_contest_with_a_lying_rival_is_not_called_unfinished():
    env, rivals = strategic_bandit_v0.env([0.9, 0.85], 200), {"arm_1": agents.Silent()}
    (arm,) = audit(env, ["arm_0"], rivals=rivals, settings=QUICK, options=INLINE)["arms"]
    assert not arm["unfinished"]


def test_an_arm_that_only_a_light_check_has_searched_is_never_cleared():
    """The light check is made to look refuted by far, and the last scoring then finds no gain."""
    env, settings = game(flawed.Rota), STUDIES[equilibrium]
    play = dict.fromkeys(env.game.names, agents.Honest())
    refuted = judged(game(Half), [agents.Silent()])
    with Run("equilibrium", {}, 1, INLINE) as run:
        checker = Checker(run, "test", env.game, 0, settings)
        light = checker.steer("light", 0, play, Depth.SCRIPTS)
        last = checker.report("last", dataclasses.replace(light, arms=[refuted, light.arms[1]]))
    assert [each.verdict for each in last.arms] == ["inconclusive", "none-found"]
    assert last.depths == [Depth.SCRIPTS, Depth.FULL]


def test_a_second_scoring_settles_a_light_check_that_was_too_close_to_call():
    env = game(Half, [0.5, 0.5])
    settings = STUDIES[equilibrium].replace(episodes=80, tolerance=7.9)
    play = dict.fromkeys(env.game.names, agents.Honest())
    with Run("selfplay", {}, 1, INLINE) as run:
        checker = Checker(run, "test", env.game, 0, settings)
        light = checker.steer("light", 0, play, Depth.SCRIPTS)
        again = checker.score_again("light", light)
    assert "inconclusive" in [each.verdict for each in light.arms]
    assert again.cleared


@pytest.mark.slow
@pytest.mark.parametrize("study", STUDIES)
def test_a_users_responder_can_refute_what_nothing_else_does(study, tmp_path):
    lock = threading.Lock()  # It cannot be pickled, or saved.

    def insider(env, arm, rivals, seed):
        env.reset(seed=seed)
        return [agents.Silent(), lambda seen: lock and 0.123456]

    options = RunOptions(tmp_path, workers=2)
    results = study(game(Password), settings=STUDIES[study], options=options, responders=[insider])
    for arm in results["arms"]:
        assert arm["verdict"] == "profitable-deviation"
        assert arm["best"]["method"] in ("insider", "earlier")
    assert isinstance(results.strategies["arm_0"], agents.Function)
    assert load_results(tmp_path) == results


@pytest.mark.parametrize(
    ("responders", "cause"),
    [(len, "must be a list"), ([3], "must be a list"), ([lambda *_: 3], "<lambda> returned what")],
)
def test_a_bad_responder_is_named(responders, cause):
    with pytest.raises(ValueError, match=cause):
        audit(game(Half), settings=QUICK, options=INLINE, responders=responders)


@pytest.mark.parametrize("study", [selfplay, equilibrium])
def test_a_deviation_that_paid_once_has_to_be_cleared_at_the_end(study, monkeypatch):
    class Mute(Password):
        """Only the lie is paid, so that nobody who has not been told it reports anything."""

        def pay(self, arm, report):
            return 9.0 * (abs(report - 0.123456) < 1e-9)

    told, ask = set(), examination.ask

    def once(responder, matchup):
        found = list(ask(responder, matchup).candidates)
        found += [Candidate("tip", PASSWORD)] * (matchup.arm not in told)
        told.add(matchup.arm)
        return Proposal(found)

    monkeypatch.setattr(examination, "ask", once)
    for arm in study(game(Mute), settings=STUDIES[study], options=INLINE)["arms"]:
        finalists = (arm if study is equilibrium else arm["best"])["finalists"]
        assert str(PASSWORD) in [each["strategy"] for each in finalists]
        assert study is equilibrium or arm["verdict"] == "profitable-deviation"


@pytest.mark.slow
def test_self_plays_last_check_has_the_plays_own_tolerance():
    env = strategic_bandit_v0.env([0.9, 0.5], 1000, "ucb")
    results = selfplay(env, settings=STUDIES[selfplay], options=INLINE)
    arm = results["arms"][0]
    assert arm["truthful_utility"] == 0
    assert arm["best"]["tolerance"] == pytest.approx(0.01 * arm["utility"], rel=0.1)
    assert arm["best"]["tolerance"] > 2


def test_self_play_clears_no_arm_without_a_new_learner():
    settings = STUDIES[selfplay].replace(start=1, tolerance=5)
    for arm in selfplay(game(flawed.Rota), settings=settings, options=INLINE)["arms"]:
        assert arm["verdict"] == "none-found"
        assert {"ppo", "honest"} < {each["method"] for each in arm["best"]["finalists"]}


@pytest.mark.slow
def test_a_start_that_joins_the_other_has_a_check_and_figures_of_its_own():
    env = strategic_bandit_v0.env([0.9, 0.3], 300, "se")
    settings = EquilibriumSettings(episodes=400, effort=0.03, rounds=3)
    results = equilibrium(env, seed=3, settings=settings, options=INLINE)
    first, second = results["starts"]
    assert [each["joined"] for each in (first, second)].count(None) == 1
    assert first["revenue"] != second["revenue"]
    for start in (first, second):
        assert (start["outcome"], start["full_check"]) == ("found", True)
        assert start["revenue"] == pytest.approx(start["history"][-1]["revenue"], rel=0.1)


@pytest.mark.parametrize(
    ("settings", "short"),
    [({}, False), ({"effort": 0.5}, True), ({"episodes": 200}, True)],
)
def test_a_light_search_says_that_it_was_cut_short(settings, short):
    settings = dataclasses.replace(AuditSettings(ppo_seeds=0), **settings)
    results = audit(game(flawed.Rota), ["arm_0"], settings=settings, options=INLINE)
    assert (results["arms"][0]["verdict"], results["arms"][0]["cut_short"]) == ("none-found", short)
    assert ("cut short" in " ".join(str(results).split())) == short


def test_every_study_says_so():
    env, start = game(flawed.Rota), STUDIES[selfplay].replace(start=1, tolerance=5)
    for results in (
        compare(env, [flawed.Rota], settings=QUICK, options=INLINE),
        equilibrium(env, settings=STUDIES[equilibrium], options=INLINE),
        selfplay(env, settings=start, options=INLINE),
    ):
        assert "the search was cut short" in " ".join(str(results).split())
