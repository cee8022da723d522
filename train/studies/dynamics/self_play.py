"""All arms learning at once: where does play end up?"""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.agents import ConstantFraction
from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.agents.mixture import joint_play
from strategic_bandit_env.display.style import band
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import SELECTION, Agent, Game, Honest
from strategic_bandit_env.play import play_games, restartable
from strategic_bandit_env.support import Json, checks

from ...jobs import Results, Run, RunOptions, prepare
from ...judging.budgets import budget_warnings, how_to_go_on, settings_for
from ...judging.evaluation import misreported, report_fraction
from ...judging.judge import Judgement, nash_conv
from ...judging.matchup import Matchup
from ...judging.settings import LEARNERS, SelfPlaySettings
from ...records.dynamics import (
    AveragePlay,
    CheckedArm,
    Diagnosis,
    FinalArm,
    SelfPlay,
    SelfPlayRun,
    TrainingRound,
)
from ...responses.responders import Responder, by_ppo, checked_responders, describe_responders
from .. import figure_data, recording
from .checking import Check, Checker, Depth, Play, study_seeds
from .convergence import (
    OUTCOMES,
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


@restartable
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
    settings = settings_for(game, settings, SelfPlaySettings())
    users = checked_responders(responders)
    if not isinstance(learner, str) or learner not in LEARNERS:
        raise checks.unknown("learner", learner, LEARNERS)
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
        shown = max(runs, key=lambda each: OUTCOMES.index(each.record.outcome))
        warnings = game.warnings() + budget_warnings(settings, game)
        if shown.record.outcome == "inconclusive":
            warnings += how_to_go_on(shown.last.arms, settings, options.command)
        agents = {
            arm if each is shown else f"{arm}-seed{each.record.seed}": agent
            for each in runs
            for arm, agent in each.last.play.items()
        }
        return run.finish(
            _result(game, shown, [each.record for each in runs], settings, warnings),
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

    record: SelfPlayRun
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
                check = checker.score_again("check", check)
            arms.meet(check.arms)
            history[-1] = dataclasses.replace(point, checks=check.arms)

    final = _last_check(checker, "final", last, arms.play)
    history[-1] = dataclasses.replace(history[-1], checks=final.arms)
    order = np.random.default_rng(checker.seed).permutation(len(second_half))
    joint = joint_play([second_half[each] for each in order])
    average = _last_check(dataclasses.replace(checker, learners=()), "average", last, joint)
    (name, reasons), causes = outcome(history), _causes(checker, history, average)
    honest, at_the_end, on_average = (
        recording.play_reported(game, each, checker.seed, settings)
        for each in ({}, final.play, joint)
    )
    record = SelfPlayRun(
        **vars(recording.revenue_of(at_the_end)),
        seed=checker.seed,
        outcome=name,
        reasons=reasons,
        diagnosis=overall(causes.values()),
        arms=[
            FinalArm(
                **vars(_checked_arm(each)),
                mean=game.arms[index].mean,
                strategy=str(final.play[each.arm]),
                truthful_utility=float(honest.utilities[:, index].mean()),
                diagnosis=causes.get(each.arm),
                gain_from_honesty=each.gain_from_honesty,
            )
            for index, each in enumerate(final.arms)
        ],
        truthful_revenue=float(honest.revenue.mean()),
        average=AveragePlay(
            **vars(recording.revenue_of(on_average)), arms=list(map(_checked_arm, average.arms))
        ),
        history=[_training_round(each, arms.steps_per_round) for each in history],
    )
    return _Played(record, final)


def _last_check(checker: Checker, label: str, number: int, play: Play) -> Check:
    """A light check comes first, since an arm that it refutes by far needs no full one."""
    return checker.report(label, checker.steer(label, number, play, Depth.PLAYBOOKS))


def _checked_arm(judgement: Judgement) -> CheckedArm:
    return CheckedArm(
        arm=judgement.arm,
        label=judgement.best.score.label,
        report_fraction=judgement.report_fraction,
        overstated=judgement.overstated,
        utility=judgement.utility,
        verdict=judgement.verdict,
        best=recording.departure(judgement),
    )


def _result(
    game: Game,
    shown: _Played,
    runs: list[SelfPlayRun],
    settings: SelfPlaySettings,
    warnings: list[str],
) -> SelfPlay:
    """Record the `shown` run with the data for its figures, and the spread over all `runs`."""
    record, last = shown
    matchups = {arm: Matchup.within(game, last.play, record.seed, arm) for arm in game.names}
    leader, effort = recording.gravest(last.arms), settings.steering * settings.effort
    arms = [
        dataclasses.replace(each, scan=figure_data.fraction_scan(matchups[each.arm], effort))
        for each in record.arms
    ]

    def spread(field: str) -> Json:
        ends = band([[getattr(point, field) for point in each.history] for each in runs])
        return {name: e.tolist() for name, e in zip(("low", "median", "high"), ends, strict=True)}

    return SelfPlay(
        **vars(dataclasses.replace(record, arms=arms)),
        example=figure_data.example_game(matchups[leader.arm], leader.best.agent),
        outcomes={name: sum(each.outcome == name for each in runs) for name in OUTCOMES},
        seeds=runs,
        bands={field: spread(field) for field in ("report_fractions", "utilities", "revenue")},
        warnings=warnings,
    )


def _causes(checker: Checker, history: Sequence[Snapshot], average: Check) -> dict[str, Diagnosis]:
    """A diagnosis for each arm that has not settled, given the deviations found for it."""
    game, half = checker.game, history[len(history) // 2 :]
    episodes = min(checker.settings._plain_episodes, _TRACKING_EPISODES)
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
    game, episodes = checker.game, min(checker.settings._plain_episodes, _TRACKING_EPISODES)
    ledger = play_games(game, play, episodes=episodes, seed=checker.seed, first_episode=SELECTION)
    fractions = [report_fraction(game, ledger, index) for index in range(len(game.arms))]
    utilities = ledger.utilities.mean(axis=0).tolist()
    point = Snapshot(number, play, fractions, utilities, float(ledger.revenue.mean()))
    if not game.shape.may_overstate:
        return point
    lies = [misreported(game, ledger, index) for index in range(len(game.arms))]
    used = ledger.overstated.mean(axis=0).tolist()
    return dataclasses.replace(point, misreported=lies, overstated=used)


def _training_round(point: Snapshot, steps_per_round: int) -> TrainingRound:
    return TrainingRound(
        round=point.round,
        steps=point.round * steps_per_round,
        report_fractions=point.report_fractions,
        utilities=point.utilities,
        revenue=point.revenue,
        misreported=point.misreported or None,
        overstated=point.overstated or None,
        deviations=list(map(recording.departure, point.checks)) or None,
        deviation_gain_sum=nash_conv(point.checks) if point.checks else None,
    )
