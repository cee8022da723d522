"""Self-play, in which all arms learn at once, to see where their play ends up.

Now and then a *check* audits each arm against the others' present strategies. The checks show
whether play has settled, and they show the learners the lies that pay.
"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from strategic_bandit_env.agents import ConstantFraction
from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.agents.mixture import joint_play
from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.display.style import band
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import SELECTION, Agent, Game, Honest, misfits
from strategic_bandit_env.play import play_games, restartable
from strategic_bandit_env.support import Json, checks

from ...jobs import Results, Run, RunOptions, describe_profile, prepare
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
from .checking import AgentProfile, Check, Checker, Depth, study_seeds, whole_profile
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
"""The number of evenly spaced checks during training, the last one included."""
_TRACKING_EPISODES = 500
"""The most episodes behind each round's figures in the history, and behind a diagnosis."""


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
    profile: Mapping[str, Any] | None = None,
) -> Results:
    """Let all arms learn at once, and say where play went.

    The outcome is judged on the last quarter of training. It rests on how far the arms' reports
    moved there, and on checks of what each arm could gain by changing its own strategy alone.

    Args:
        env: The game, as an environment of this package.
        seed: The seed that selects the games, and seeds all learning.
        settings: How long to train, and how hard to look for what an arm could still gain. The
            default is `SelfPlaySettings()`, cut down if the mechanism is slow.
        options: Where to save, and how many processes to use. By default, nothing is saved.
        responders: Your own ways to look for a deviation, as in `audit`. No arm is cleared unless
            their deviations are within the tolerance too.
        learner: Either "ppo" or "no-regret". The final policies of PPO arms are `results.policies`.
            No-regret arms can mix, and their average strategies are `results.profile`.
        seeds: The number of runs, with seeds from `seed` on. In the result, "outcomes" counts how
            they ended, and "seeds" has the figures of each. The rest describes the first run with
            the least truthful outcome.
        profile: The strategies to start from, as in `exploitability`, in place of `settings.start`.
            A PPO arm keeps its strategy until a learned policy clearly earns more. The arms' final
            strategies are then `results.profile`, whichever the learner.

    Returns:
        Results whose "outcome" is `converged-to-truthfulness`, `converged-elsewhere`,
        `did-not-settle` or `inconclusive`. If play did not settle, "diagnosis" says why: `cycling`,
        `not-learned`, `both` or `unclear`. An inconclusive outcome means that play came to rest,
        but the checks could neither clear nor refute some arm. In every case, "average" describes
        the joint play of the second half of training, "history" has the figures of each round, and
        `results.strategies` has each arm's best deviation at the end.

    Raises:
        ValueError: An argument is not valid, or a responder returned something that cannot play.
        FileExistsError: The folder in `options` is in use, or holds another run.
    """
    game, all_seeds = game_of(env), study_seeds(seed, seeds)
    settings = settings_for(game, settings, SelfPlaySettings())
    users = checked_responders(responders)
    if not isinstance(learner, str) or learner not in LEARNERS:
        raise checks.unknown("learner", learner, LEARNERS)
    prepare(game)
    start = {} if profile is None else whole_profile(game, profile)
    described = {"game": game.describe(), "seed": all_seeds[0], "seeds": len(all_seeds)}
    described |= {"learner": learner, **dataclasses.asdict(settings), **describe_responders(users)}
    described |= {"profile": describe_profile(start)} if start else {}
    population = {each: _arms(game, each, settings, learner, start) for each in all_seeds}
    training = settings.rounds * population[all_seeds[0]].parts_per_round
    fresh = by_ppo(settings.training.replace(stop_early=True), seeds=int(learner == "ppo"))

    # The checks add their parts as they come. Until a seed is done, the progress bar allows for
    # them by counting the parts of its training twice.
    options = options or RunOptions()
    with Run("selfplay", described, 2 * training * len(all_seeds), options, [game]) as run:
        runs = []
        for each in all_seeds:
            checker = Checker(run, f"seed-{each}", game, each, settings, users, fresh)
            checker.begin_at(start)
            runs.append(_play_out(checker, population.pop(each), settings))
            run.skip(training)
        shown = max(runs, key=lambda each: OUTCOMES.index(each.record.outcome))
        warnings = game.warnings() + misfits(game, start) + budget_warnings(settings, game)
        if shown.record.outcome == "inconclusive":
            warnings += how_to_go_on(shown.last.arms, settings, options.command)
        agents = {
            arm if each is shown else f"{arm}-seed{each.record.seed}": agent
            for each in runs
            for arm, agent in each.last.profile.items()
        }
        return run.finish(
            _result(game, shown, [each.record for each in runs], settings, warnings),
            policies={
                k: e for k, e in agents.items() if learner == "ppo" and isinstance(e, Learned)
            },
            profile=None if learner == "ppo" and not start else agents,
            strategies={each.arm: each.best.agent for each in shown.last.arms},
            rivals=agents,
        )


def _arms(
    game: Game, seed: int, settings: SelfPlaySettings, learner: str, start: AgentProfile
) -> PPOArms | NoRegretArms:
    """Return the untrained arms for one `seed`, of the kind that `learner` names.

    They begin as `start` says, or at the settings' constant fraction if that is empty.
    """
    if learner == "ppo":
        return PPOArms(game, seed, settings, start)
    usual = Honest() if settings.start == 1 else ConstantFraction(settings.start)
    start = start or dict.fromkeys(game.names, usual)
    return NoRegretArms(game, seed, start, settings.steering * settings.effort)


class _Played(NamedTuple):
    """The result of self-play with one seed: its record, and the check of its final profile."""

    record: SelfPlayRun
    last: Check


def _play_out(
    checker: Checker, arms: PPOArms | NoRegretArms, settings: SelfPlaySettings
) -> _Played:
    """Train `arms` for all rounds of one seed, and judge where their play went.

    Some rounds end with a light check, whose paying deviations the arms get to meet. In the last
    quarter, such a check gives a close call more episodes. After training, two profiles get a check
    that is reported: the final one, and the joint play of the second half of training.

    Args:
        checker: The maker of the checks, which has the run, the game and the seed.
        arms: The learners, as yet untrained.
        settings: The settings of self-play.

    Returns:
        The record of this seed, and the check of its final profile.
    """
    game, last = checker.game, settings.rounds
    checked = set(np.ceil(np.linspace(0, last, _CHECKS + 1)[1:-1]).tolist()) - {last}
    history, second_half = [_snapshot(checker, arms.profile, 0)], list[dict[str, Agent]]()
    for number in range(1, last + 1):
        arms.train(checker.run, f"{checker.name}-round-{number}", number)
        if 2 * number > last:
            second_half += arms.profiles
        history.append(point := _snapshot(checker, joint_play(arms.profiles), number))
        if number in checked:
            close_to, users = 1.0 if is_late(number, last) else None, isinstance(arms, NoRegretArms)
            how = number, point.profile, Depth.PLAYBOOKS
            check = checker.steer("check", *how, close_to=close_to, users=users)
            if close_to and all(each.verdict != "profitable-deviation" for each in check.arms):
                check = checker.score_again("check", check)
            arms.meet(check.arms)
            history[-1] = dataclasses.replace(point, checks=check.arms)

    final = _last_check(checker, "final", last, arms.profile)
    history[-1] = dataclasses.replace(history[-1], checks=final.arms)
    order = np.random.default_rng(checker.seed).permutation(len(second_half))
    joint = joint_play([second_half[each] for each in order])
    average = _last_check(dataclasses.replace(checker, learners=()), "average", last, joint)
    (name, reasons), causes = outcome(history), _causes(checker, history, average)
    honest, at_the_end, on_average = (
        recording.play_reported(game, each, checker.seed, settings)
        for each in ({}, final.profile, joint)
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
                strategy=str(final.profile[each.arm]),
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


def _last_check(checker: Checker, label: str, number: int, profile: AgentProfile) -> Check:
    """Make the check that is reported of `profile`, which was reached in round `number`.

    A light check comes first, since an arm that it refutes by far needs no full one. `label` names
    the parts of both.
    """
    return checker.report(label, checker.steer(label, number, profile, Depth.PLAYBOOKS))


def _checked_arm(judgement: Judgement) -> CheckedArm:
    """Record how the arm of `judgement` plays, its verdict, and its best deviation."""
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
    matchups = {arm: Matchup.within(game, last.profile, record.seed, arm) for arm in game.names}
    leader, effort = recording.gravest(last.arms), settings.steering * settings.effort
    arms = [
        dataclasses.replace(each, scan=figure_data.fraction_scan(matchups[each.arm], effort))
        for each in record.arms
    ]

    def spread(field: str) -> Json:
        """Return the low, median and high over all seeds of one `field` of each round's record."""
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
    """Diagnose each arm that has not settled, and return the diagnoses by the arms' names.

    Honest play, and the arm's best deviation from each check in `history`, are tried against every
    round of the second half of training. That shows whether one strategy would have beaten the arm
    all along. `average` is the check of the second half's joint play, which shows whether one would
    have paid on average.
    """
    game, half = checker.game, history[len(history) // 2 :]
    episodes = min(checker.settings._plain_episodes, _TRACKING_EPISODES)
    restless = [index for index in range(len(game.arms)) if signs_of_unrest(history, index)]
    parts = {}
    for index in restless:
        tried = [Honest(), *(each.checks[index].best.agent for each in history if each.checks)]
        scripted = list(filter(can_save, tried))  # A user's own agent stays in this process.
        how = (
            game,
            [each.profile for each in half],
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


def _snapshot(checker: Checker, profile: AgentProfile, number: int) -> Snapshot:
    """Play `profile`, which was reached in round `number`, and return its figures for the history.

    Every round is measured on the same episodes. In a game on credit, the snapshot also says how
    much each arm misreported and overstated.
    """
    game, episodes = checker.game, min(checker.settings._plain_episodes, _TRACKING_EPISODES)
    ledger = play_games(
        game, profile, episodes=episodes, seed=checker.seed, first_episode=SELECTION
    )
    fractions = [report_fraction(game, ledger, index) for index in range(len(game.arms))]
    utilities = ledger.utilities.mean(axis=0).tolist()
    point = Snapshot(number, profile, fractions, utilities, float(ledger.revenue.mean()))
    if not game.shape.may_overstate:
        return point
    lies = [misreported(game, ledger, index) for index in range(len(game.arms))]
    used = ledger.overstated.mean(axis=0).tolist()
    return dataclasses.replace(point, misreported=lies, overstated=used)


def _training_round(point: Snapshot, steps_per_round: int) -> TrainingRound:
    """Record the snapshot `point` for the result, with the number of training steps up to then."""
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
