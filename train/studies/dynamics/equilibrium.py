"""Where do selfish arms end up, and what does the player earn there?

A double oracle: regret matching solves the game among the strategies that the arms know, and the
responders' replies join those.
"""

import dataclasses
import math
from collections.abc import Sequence
from typing import NamedTuple

from strategic_bandit_env.agents import Silent
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Game, Honest, derived_seed
from strategic_bandit_env.play import restartable

from ...jobs import Results, Run, RunOptions, prepare
from ...judging.budgets import budget_warnings, how_to_go_on, settings_for
from ...judging.settings import EquilibriumSettings
from ...records.dynamics import Equilibrium, Solution, Solutions, SolverCheck, SolverPath, SolverRun
from ...responses.responders import Responder, by_ppo, checked_responders, describe_responders
from .. import recording
from .checking import Check, Checker, Depth, study_seeds
from .no_regret import NoRegretArms

_STARTS = {"honest": Honest(), "silent": Silent()}
_PROMISING = 0.75
"""The share of its tolerance that each arm may gain, for a deeper check to be worth its time."""
_SAME_FRACTION, _SAME_REVENUE = 0.05, 0.02


@restartable
def equilibrium(
    env: object,
    *,
    seed: int = 0,
    settings: EquilibriumSettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
    seeds: int = 1,
) -> Results:
    """Look for strategies, one for each arm and perhaps mixed, that no arm gains by leaving.

    The result's "outcome" is `found` only if every reply that the audit's search, any `responders`
    of your own (as in `audit`) or an earlier round came up with gains no more than the tolerance,
    in one look at new episodes. Otherwise it is `not-found`, with the play that came closest.
    `results.profile` has the agents, and "starts" has the end of the search from each of honest
    and silent play. A second end that is much like an equilibrium already found has "joined" it.

    With several `seeds`, from `seed` on, the result is that of the first to find an equilibrium.
    "revenue_range" spans the revenues of all that were found, from any seed and start.
    """
    game, all_seeds = game_of(env), study_seeds(seed, seeds)
    settings = settings_for(game, settings, EquilibriumSettings())
    users = checked_responders(responders)
    prepare(game)
    described = {"game": game.describe(), "seed": all_seeds[0], "seeds": len(all_seeds)}
    described |= dataclasses.asdict(settings) | describe_responders(users)
    total = most_parts(settings, len(all_seeds))
    options = options or RunOptions()
    with Run("equilibrium", described, total, options, [game]) as run:
        solutions, check = solve(run, "search", game, all_seeds, settings, users)
        warnings = game.warnings() + budget_warnings(settings, game)
        warnings += how_to_go_on(check.arms, settings, options.command) * check.nothing_found
        result = Equilibrium(**vars(solutions), warnings=warnings)
        play, replies = check.play, {each.arm: each.best.agent for each in check.arms}
        return run.finish(result, profile=play, strategies=replies, rivals=play)


def most_parts(settings: EquilibriumSettings, seeds: int) -> int:
    """Without those of the checks, whose number is not known beforehand."""
    return seeds * len(_STARTS) * (settings.rounds + 1)


class End(NamedTuple):
    """Where the search from one start ended."""

    check: Check
    history: list[Check]
    joined: bool
    """Whether that is much like an equilibrium which an earlier start found."""

    @property
    def found(self) -> bool:
        return self.check.full and self.check.cleared


def solve(
    run: Run,
    name: str,
    game: Game,
    seeds: Sequence[int],
    settings: EquilibriumSettings,
    users: Sequence[Responder] = (),
) -> tuple[Solutions, Check]:
    """Run the solver for each seed. Return the record, and the check of the best profile found."""
    learners, runs = by_ppo(settings.training, settings.ppo_seeds), []
    for seed in seeds:
        checker = Checker(run, f"{name}-{seed}", game, seed, settings, users, learners)
        runs.append(_from_each_start(checker, settings))
    shown, check = min(runs, key=lambda each: _distance(each[1]))
    every = [record for record, _ in runs]
    revenues = [path.revenue for record in every for path in record.starts if path.found]
    span = (min(revenues), max(revenues)) if revenues else None
    return Solutions(**vars(shown), revenue_range=span, seeds=every), check


def _from_each_start(checker: Checker, settings: EquilibriumSettings) -> tuple[SolverRun, Check]:
    game, ends = checker.game, dict[str, End]()
    for start in _STARTS:
        found = [end.check for end in ends.values() if end.found]
        ends[start] = _search(checker, settings, start, found)
    steered = [end.check for end in ends.values()]
    for start, end in ends.items():
        reported = checker.report(start, end.check, steered if end.joined else ())
        ends[start] = end._replace(check=reported)
        checker.run.skip(1)
    first, second = ends.values()
    ends["silent"] = second = second._replace(joined=second.joined and first.found)
    chosen = min(ends, key=lambda start: _distance(ends[start].check))
    solutions = {start: _solution(checker, end) for start, end in ends.items()}
    honest = recording.play_reported(game, {}, checker.seed, settings)
    record = SolverRun(
        **vars(solutions[chosen]),
        seed=checker.seed,
        truthful_revenue=float(honest.revenue.mean()),
        starts_agree=first.found == second.found and _alike(game, first.check, second.check),
        starts=[
            SolverPath(
                **vars(solutions[start]),
                start=start,
                joined="honest" if end.joined and end.found else None,
                history=list(map(_solver_check, end.history)),
            )
            for start, end in ends.items()
        ],
    )
    return record, ends[chosen].check


def _search(
    checker: Checker, settings: EquilibriumSettings, start: str, found: Sequence[Check]
) -> End:
    """Each round checks the play, more deeply for as long as it is promising."""
    run, game, seed = checker.run, checker.game, derived_seed(checker.seed, *start.encode())
    effort = settings.steering * settings.effort
    arms = NoRegretArms(game, seed, _STARTS[start], effort, afresh=True)
    history: list[Check] = []
    for number in range(settings.rounds + 1):
        if number:
            arms.train(run, f"{checker.name}-{start}-{number}", number)
        for depth in (Depth.SCRIPTS, Depth.PLAYBOOKS):
            history.append(
                check := checker.steer(start, number, arms.play, depth, close_to=_PROMISING)
            )
            arms.meet(check.arms)
            if any(each.gain > _PROMISING * each.tolerance for each in check.arms):
                break
        else:
            history.append(check := checker.deepen(start, check))
            arms.meet(check.arms)
            if check.full and check.nothing_found:
                run.skip(settings.rounds - number)
                return End(check, history, any(_alike(game, check, each) for each in found))
    deepest = {each.round: each for each in history}
    return End(min(deepest.values(), key=_distance), history, joined=False)


def _distance(check: Check) -> tuple[bool, float]:
    """Equilibria sort first, and then the least gains beyond the tolerances."""
    beyond = sum(max(each.gain - each.tolerance, 0.0) for each in check.arms)
    return (False, 0.0) if check.full and check.cleared else (True, beyond + 1e-3 * check.nash_conv)


def _alike(game: Game, first: Check, second: Check) -> bool:
    """Whether the arms report and overstate about the same in both, for about the same revenue."""
    return all(
        abs(ours.revenue - theirs.revenue) <= _SAME_REVENUE * game.stake
        and abs((ours.report_fraction or 0) - (theirs.report_fraction or 0)) <= _SAME_FRACTION
        and math.isclose(ours.overstated or 0, theirs.overstated or 0, rel_tol=0.05, abs_tol=0.05)
        for ours, theirs in zip(first.arms, second.arms, strict=True)
    )


def _solution(checker: Checker, end: End) -> Solution:
    """Record the profile at which one path ended, with its revenue and each arm's best response."""
    game, check = checker.game, end.check
    ledger = recording.play_reported(game, check.play, checker.seed, checker.settings)
    return Solution(
        **vars(recording.revenue_of(ledger)),
        outcome="found" if end.found else "not-found",
        gain_sum=check.nash_conv,
        round=check.round,
        full_check=check.full,
        arms=[recording.profile_arm(game, check.play[each.arm], each) for each in check.arms],
    )


def _solver_check(check: Check) -> SolverCheck:
    return SolverCheck(
        round=check.round,
        full=check.full,
        revenue=check.arms[0].revenue,
        depths=[each.name.lower() for each in check.depths],
        gains=[each.gain for each in check.arms],
        tolerances=[each.tolerance for each in check.arms],
        report_fractions=[each.report_fraction for each in check.arms],
    )
