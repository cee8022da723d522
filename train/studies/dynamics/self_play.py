"""All arms learning at once: where does play end up?"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, ConstantFraction, Honest
from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.agents.mixture import joint_play
from strategic_bandit_env.display.style import band
from strategic_bandit_env.episodes import EVALUATION, SELECTION
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.simulation import play_games
from strategic_bandit_env.storage import Json
from strategic_bandit_env.wrappers import game_of

from ...jobs.results import Results
from ...jobs.runs import Run, RunOptions
from ...jobs.workers import prepare
from ...judging.evaluation import misreported, report_fraction
from ...judging.matchup import Matchup
from ...judging.settings import LEARNERS, SelfPlaySettings
from ...judging.verdicts import LOWER_BOUND_NOTE
from ...responses.responders import Responder, by_ppo, checked_responders, describe_responders
from .. import entries, figure_data
from ..examination import how_to_go_on
from .checking import Check, Checker, Depth, Play, study_seeds
from .convergence import (
    OUTCOMES,
    Diagnosis,
    Snapshot,
    diagnose,
    is_late,
    outcome,
    overall,
    signs_of_unrest,
    steadiest_gain,
)
from .no_regret import NoRegretArms
from .ppo_arms import PPOArms

_CHECKS = 8
_TRACKING_EPISODES = 500


@again_in_python
def selfplay(
    env: object,
    *,
    seed: int = 0,
    settings: SelfPlaySettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
    learner: str = "ppo",
    seeds: int = 1,
) -> Results:
    """Let all arms learn at once, and say where play went.

    The result's "outcome" is `converged-to-truthfulness`, `converged-elsewhere` or
    `did-not-settle`. In the last case, "diagnosis" says why: `cycling`, `not-learned`, `both`, or
    `unclear`. The outcome is `inconclusive` if play came to rest, but the checks could neither
    clear nor refute some arm. In every case, "average" describes the joint play of the second half
    of training.

    Args:
        env: The game.
        seed: Selects the games, and seeds all learning.
        settings: How long to train, and how hard to look for what an arm could still gain.
        options: Where to save, and how many processes to use.
        responders: Your own, as in `audit`. No arm is cleared unless their replies are too.
        learner: "ppo", whose policies are `results.policies`. Or "no-regret", which can mix: its
            average strategies are `results.profile`.
        seeds: The number of runs, from `seed` on. "outcomes" counts how they ended, "seeds" has
            each one's figures, and the rest describes the first with the least truthful outcome.
    """
    game, all_seeds = game_of(env), study_seeds(seed, seeds)
    settings = settings or SelfPlaySettings().within_reach(game)
    users = checked_responders(responders)
    if not isinstance(learner, str) or learner not in LEARNERS:
        raise checks.unknown("learner", learner, LEARNERS)
    settings.check_size(game)
    prepare(game)
    described = {"game": game.describe(), "seed": all_seeds[0], "seeds": len(all_seeds)}
    described |= {"learner": learner, **dataclasses.asdict(settings), **describe_responders(users)}
    population = {each: _arms(game, each, settings, learner) for each in all_seeds}
    training = settings.rounds * population[all_seeds[0]].parts_per_round
    fresh = by_ppo(settings.training.replace(stop_early=True), seeds=int(learner == "ppo"))

    # The checks add their parts as they come. So much again as the training stands in for them.
    options = options or RunOptions()
    with Run("selfplay", described, 2 * training * len(all_seeds), options, [game]) as run:
        runs = []
        for each in all_seeds:
            checker = Checker(run, f"seed-{each}", game, each, settings, users, fresh)
            runs.append(_play_out(checker, population.pop(each), settings))
            run.skip(training)
        shown = max(runs, key=lambda each: OUTCOMES.index(each.content["outcome"]))
        content = _with_pictures(game, shown, settings) | _across_seeds([e.content for e in runs])
        warnings = game.warnings() + settings.warnings(game)
        if content["outcome"] == "inconclusive":
            warnings += how_to_go_on(shown.last.arms, settings, options.command)
        content |= {"warnings": warnings, "note": LOWER_BOUND_NOTE}
        agents = {
            arm + f"-seed{each.content['seed']}" * (each is not shown): agent
            for each in runs
            for arm, agent in each.last.play.items()
        }
        return run.finish(
            content,
            policies=agents if learner == "ppo" else None,
            profile=None if learner == "ppo" else agents,
            strategies={each.arm: each.best.agent for each in shown.last.arms},
            rivals=agents,
        )


def _arms(
    game: Game, seed: int, settings: SelfPlaySettings, learner: str
) -> PPOArms | NoRegretArms:
    if learner == "ppo":
        return PPOArms(game, seed, settings)
    start = Honest() if settings.start == 1 else ConstantFraction(settings.start)
    return NoRegretArms(game, seed, start, settings.steering * settings.effort)


class _Played(NamedTuple):
    """One seed's run."""

    content: Json
    last: Check


def _play_out(
    checker: Checker, arms: PPOArms | NoRegretArms, settings: SelfPlaySettings
) -> _Played:
    game, last = checker.game, settings.rounds
    checked = set(np.ceil(np.linspace(0, last, _CHECKS + 1)[1:-1]).tolist()) - {last}
    history, second_half = [_snapshot(checker, arms.play, 0)], list[dict[str, Agent]]()
    for number in range(1, last + 1):
        arms.train(checker.run, f"{checker.name}-round-{number}", number)
        second_half += arms.profiles * (2 * number > last)
        history.append(point := _snapshot(checker, joint_play(arms.profiles), number))
        if number in checked:
            close_to, users = 1.0 if is_late(number, last) else None, isinstance(arms, NoRegretArms)
            how = number, point.play, Depth.PLAYBOOKS
            check = checker.steer("check", *how, close_to=close_to, users=users)
            if close_to and all(each.verdict != "profitable-deviation" for each in check.arms):
                check = checker.look_again("check", check)
            arms.meet(check.arms)
            history[-1] = dataclasses.replace(point, checks=check.arms)

    final = _last_look(checker, "final", last, arms.play)
    history[-1] = dataclasses.replace(history[-1], checks=final.arms)
    order = np.random.default_rng(checker.seed).permutation(len(second_half))
    joint = joint_play([second_half[each] for each in order])
    average = _last_look(dataclasses.replace(checker, learners=()), "average", last, joint)
    (name, reasons), causes = outcome(history), _causes(checker, history, average)
    honest = play_games(
        game, episodes=settings.plain_episodes, seed=checker.seed, first_episode=EVALUATION
    )
    content = {
        "seed": checker.seed,
        "outcome": name,
        "reasons": reasons,
        "diagnosis": overall(causes.values()),
        "arms": [
            entry
            | {
                "mean": game.arms[index].mean,
                "strategy": str(final.play[each.arm]),
                "truthful_utility": float(honest.utilities[:, index].mean()),
                "diagnosis": dataclasses.asdict(causes[each.arm]) if each.arm in causes else None,
                "gain_from_honesty": each.gain_from_honesty,
            }
            for index, (entry, each) in enumerate(zip(_arm_entries(final), final.arms, strict=True))
        ],
        **entries.revenue_entry(game, final.play, checker.seed, settings),
        "truthful_revenue": float(honest.revenue.mean()),
        "average": entries.revenue_entry(game, joint, checker.seed, settings)
        | {"arms": _arm_entries(average)},
        "history": [_history_entry(each, arms.steps_per_round) for each in history],
    }
    return _Played(content, final)


def _last_look(checker: Checker, label: str, number: int, play: Play) -> Check:
    """A light check comes first, since an arm that it refutes by far needs no full one."""
    return checker.report(label, checker.steer(label, number, play, Depth.PLAYBOOKS))


def _arm_entries(check: Check) -> list[Json]:
    return [
        {
            "arm": each.arm,
            "label": each.best.score.label,
            "report_fraction": each.report_fraction,
            **entries.credit_entry(each.overstated),
            "utility": each.utility,
            "verdict": each.verdict,
            "best": entries.departure_entry(each),
        }
        for each in check.arms
    ]


def _with_pictures(game: Game, played: _Played, settings: SelfPlaySettings) -> Json:
    content, last = played
    matchups = {arm: Matchup.within(game, last.play, content["seed"], arm) for arm in game.names}
    leader, effort = entries.gravest(last.arms), settings.steering * settings.effort
    return content | {
        "arms": [
            each | {"scan": figure_data.fraction_scan(matchups[each["arm"]], effort)}
            for each in content["arms"]
        ],
        "example": figure_data.example_game(matchups[leader.arm], leader.best.agent),
    }


def _across_seeds(runs: list[Json]) -> Json:
    def spread(key: str) -> Json:
        ends = band([[point[key] for point in each["history"]] for each in runs])
        return {name: e.tolist() for name, e in zip(("low", "median", "high"), ends, strict=True)}

    return {
        "outcomes": {name: sum(each["outcome"] == name for each in runs) for name in OUTCOMES},
        "seeds": runs,
        "bands": {key: spread(key) for key in ("report_fractions", "utilities", "revenue")},
    }


def _causes(checker: Checker, history: Sequence[Snapshot], average: Check) -> dict[str, Diagnosis]:
    """A diagnosis for each arm that has not settled, given the deviations found for it."""
    game, half = checker.game, history[len(history) // 2 :]
    episodes = min(checker.settings.plain_episodes, _TRACKING_EPISODES)
    restless = [index for index in range(len(game.arms)) if signs_of_unrest(history, index)]
    parts = {}
    for index in restless:
        tried = [Honest(), *(each.checks[index].best.agent for each in history if each.checks)]
        scripted = list(filter(can_save, tried))  # A user's own agent stays in this process.
        how = (
            game,
            [each.play for each in half],
            scripted,
            checker.seed,
            episodes,
            game.names[index],
        )
        parts[f"{checker.name}-steadiest-{how[-1]}"] = functools.partial(steadiest_gain, *how)
    causes = {}
    for index, steadiest in zip(restless, checker.run.do(parts, counted=0).values(), strict=True):
        last = history[-1].checks[index]
        fractions = [each.report_fractions[index] for each in half]
        has_regret = average.arms[index].verdict == "profitable-deviation"
        causes[last.arm] = diagnose(steadiest, last.tolerance, last.verdict, fractions, has_regret)
    return causes


def _snapshot(checker: Checker, play: Play, number: int) -> Snapshot:
    game, episodes = checker.game, min(checker.settings.plain_episodes, _TRACKING_EPISODES)
    ledger = play_games(game, play, episodes=episodes, seed=checker.seed, first_episode=SELECTION)
    fractions = [report_fraction(game, ledger, index) for index in range(len(game.arms))]
    utilities = ledger.utilities.mean(axis=0).tolist()
    point = Snapshot(number, play, fractions, utilities, float(ledger.revenue.mean()))
    if not game.on_credit:
        return point
    lies = [misreported(game, ledger, index) for index in range(len(game.arms))]
    used = ledger.overstated.mean(axis=0).tolist()
    return dataclasses.replace(point, misreported=lies, overstated=used)


def _history_entry(point: Snapshot, steps_per_round: int) -> Json:
    entry: Json = {
        "round": point.round,
        "steps": point.round * steps_per_round,
        "report_fractions": point.report_fractions,
        "utilities": point.utilities,
        "revenue": point.revenue,
    }
    if point.misreported:
        entry |= {"misreported": point.misreported, "overstated": point.overstated}
    if point.checks:
        entry["deviations"] = list(map(entries.departure_entry, point.checks))
        entry["deviation_gain_sum"] = sum(max(each.gain, 0.0) for each in point.checks)
    return entry
