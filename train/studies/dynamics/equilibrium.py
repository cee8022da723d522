"""The solver, which finds where selfish arms end up, and what the player earns there.

The method is a double oracle (PSRO: Lanctot et al., 2017). Regret matching solves the game among
the strategies that the arms know. A *check* then looks for each arm's best response to that
solution, and the deviations that pay join the known strategies. The solver follows one such *path*
from honest play, and another from silent play.
"""

import dataclasses
import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

from strategic_bandit_env.agents import Silent
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Game, Honest, derived_seed, misfits
from strategic_bandit_env.play import restartable

from ...jobs import Results, Run, RunOptions, describe_profile, prepare
from ...judging.budgets import budget_warnings, how_to_go_on, settings_for
from ...judging.settings import EquilibriumSettings
from ...records.dynamics import Equilibrium, Solution, Solutions, SolverCheck, SolverPath, SolverRun
from ...responses.responders import Responder, by_ppo, checked_responders, describe_responders
from .. import recording
from .checking import AgentProfile, Check, Checker, Depth, study_seeds, whole_profile
from .no_regret import NoRegretArms

_STARTS = {"honest": Honest(), "silent": Silent()}
"""The strategy that all arms play at the start of each path, by the path's name."""
_PROMISING = 0.75
"""The share of its tolerance that each arm may gain, for a deeper check to be worth its time."""
_SAME_FRACTION = 0.05
"""The most by which an arm's report fraction may differ between two profiles that are alike."""
_SAME_REVENUE = 0.02
"""The most by which the revenues of two such profiles may differ, as a share of the stake."""


@restartable
def equilibrium(
    env: object,
    *,
    seed: int = 0,
    settings: EquilibriumSettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
    seeds: int = 1,
    profile: Mapping[str, Any] | None = None,
) -> Results:
    """Look for strategies, one for each arm and perhaps mixed, that no arm gains by leaving.

    The solver is a double oracle, which runs once from honest play and once from silent play. A
    profile counts as an equilibrium only if no deviation gains more than the tolerance, in one
    scoring on new episodes. That covers every deviation from the audit's search, from your own
    responders, and from earlier rounds. The game may have other equilibria too.

    Args:
        env: The game, as an environment of this package.
        seed: The seed that selects the games, and seeds the search and all learning.
        settings: How long to search, and how hard to look for deviations. The default is
            `EquilibriumSettings()`, cut down if the mechanism is slow.
        options: Where to save, and how many processes to use. By default, nothing is saved.
        responders: Your own ways to look for a deviation, as in `audit`. Each is a function of
            `(env, arm, rivals, seed)` that returns an agent, or a list of agents.
        seeds: The number of times to run the solver, with seeds from `seed` on. The result
            describes the first run that finds an equilibrium.
        profile: The strategies to start from, as in `exploitability`. The solver then runs from
            this one start, which "starts" calls `given`, and not from honest and silent play.

    Returns:
        Results whose "outcome" is `found`, or else `not-found` with the profile that came closest.
        `results.profile` has that profile's agents, "revenue" has what the player earns there, and
        `results.strategies` has each arm's best deviation from it. "starts" has the end of the
        search from honest and from silent play. A second end that is much like an equilibrium
        already found has "joined" it. "revenue_range" spans the revenues of all equilibria that
        were found, from any seed and start.

    Raises:
        ValueError: An argument is not valid, or a responder returned something that cannot play.
        FileExistsError: The folder in `options` is in use, or holds another run.
    """
    game, all_seeds = game_of(env), study_seeds(seed, seeds)
    settings = settings_for(game, settings, EquilibriumSettings())
    users = checked_responders(responders)
    prepare(game)
    given = None if profile is None else whole_profile(game, profile)
    described = {"game": game.describe(), "seed": all_seeds[0], "seeds": len(all_seeds)}
    described |= dataclasses.asdict(settings) | describe_responders(users)
    described |= {"profile": describe_profile(given)} if given else {}
    total = most_parts(settings, len(all_seeds)) // (len(_STARTS) if given else 1)
    options = options or RunOptions()
    with Run("equilibrium", described, total, options, [game]) as run:
        solutions, check = solve(run, "search", game, all_seeds, settings, users, given)
        warnings = game.warnings() + misfits(game, given) + budget_warnings(settings, game)
        if check.nothing_found:
            warnings += how_to_go_on(check.arms, settings, options.command)
        result = Equilibrium(**vars(solutions), warnings=warnings)
        end, deviations = check.profile, {each.arm: each.best.agent for each in check.arms}
        return run.finish(result, profile=end, strategies=deviations, rivals=end)


def most_parts(settings: EquilibriumSettings, seeds: int) -> int:
    """Return the number of parts for the progress bar to expect from the solver, for so many seeds.

    Each path counts one for each round that `settings` allow, and one for its last check. The
    checks add their own parts as they come, since their number is not known beforehand.
    """
    return seeds * len(_STARTS) * (settings.rounds + 1)


class End(NamedTuple):
    """Where the search from one start ended."""

    check: Check
    """The check of the profile at which the path ended."""
    history: list[Check]
    """Every check that steered the path, in order."""
    joined: bool
    """Whether the profile is much like an equilibrium that an earlier start found."""

    @property
    def found(self) -> bool:
        """Whether a full check cleared every arm, which makes the profile an equilibrium."""
        return self.check.full and self.check.cleared


def solve(
    run: Run,
    name: str,
    game: Game,
    seeds: Sequence[int],
    settings: EquilibriumSettings,
    users: Sequence[Responder] = (),
    given: AgentProfile | None = None,
) -> tuple[Solutions, Check]:
    """Run the solver once for each seed.

    Args:
        run: The run whose workers do the work.
        name: The beginning of the parts' names, which sets them apart within the run.
        game: The game.
        seeds: The seeds to solve with.
        settings: How long to search, and how hard to look for deviations.
        users: The user's own responders.
        given: A profile to start from, in place of honest and silent play.

    Returns:
        The record of all seeds, and the reported check of the best profile. That is the first
        equilibrium, or else the profile that came closest to one.
    """
    learners, runs = by_ppo(settings.training, settings.ppo_seeds), []
    usual = {name: dict.fromkeys(game.names, agent) for name, agent in _STARTS.items()}
    starts: Mapping[str, AgentProfile] = {"given": given} if given else usual
    for seed in seeds:
        checker = Checker(run, f"{name}-{seed}", game, seed, settings, users, learners)
        checker.begin_at(given or {})
        runs.append(_from_each_start(checker, settings, starts))
    shown, check = min(runs, key=lambda each: _distance(each[1]))
    every = [record for record, _ in runs]
    revenues = [path.revenue for record in every for path in record.starts if path.found]
    span = (min(revenues), max(revenues)) if revenues else None
    return Solutions(**vars(shown), revenue_range=span, seeds=every), check


def _from_each_start(
    checker: Checker, settings: EquilibriumSettings, starts: Mapping[str, AgentProfile]
) -> tuple[SolverRun, Check]:
    """Follow the path from each of the one or two `starts`, for the seed of `checker`.

    The end of each path then gets the check that is reported. If the second end is much like the
    first, it is also scored against the deviations found for the first. Return the record of both
    paths, and the check of the end that is nearer to an equilibrium.
    """
    game, ends = checker.game, dict[str, End]()
    for start, profile in starts.items():
        found = [end.check for end in ends.values() if end.found]
        ends[start] = _search(checker, settings, start, profile, found)
    steered = [end.check for end in ends.values()]
    for start, end in ends.items():
        reported = checker.report(start, end.check, steered if end.joined else ())
        ends[start] = end._replace(check=reported)
        checker.run.skip(1)
    first, last = next(iter(ends.values())), ends[start]
    ends[start] = last._replace(joined=last.joined and first.found)
    chosen = min(ends, key=lambda start: _distance(ends[start].check))
    solutions = {start: _solution(checker, end) for start, end in ends.items()}
    honest = recording.play_reported(game, {}, checker.seed, settings)
    record = SolverRun(
        **vars(solutions[chosen]),
        seed=checker.seed,
        truthful_revenue=float(honest.revenue.mean()),
        starts_agree=first.found == last.found and _alike(game, first.check, last.check),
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
    checker: Checker,
    settings: EquilibriumSettings,
    start: str,
    profile: AgentProfile,
    found: Sequence[Check],
) -> End:
    """Follow one path of the double oracle, until an equilibrium is found or the rounds run out.

    In each round, regret matching gives a new profile. That is checked against scripts, then
    against playbooks, and then in full, for as long as no arm is found to gain much. The deviations
    that pay join the arms' libraries for the next round.

    Args:
        checker: The maker of the checks, which has the run, the game and the seed.
        settings: The solver's settings.
        start: The name of the start: "honest", "silent" or "given".
        profile: The strategies at which the arms begin.
        found: The checks of the equilibria that earlier starts have found.

    Returns:
        The first profile in which a full check found no gain, or else the profile that came
        closest.
    """
    run, game, seed = checker.run, checker.game, derived_seed(checker.seed, *start.encode())
    effort = settings.steering * settings.effort
    arms = NoRegretArms(game, seed, profile, effort, afresh=True)
    history: list[Check] = []
    for number in range(settings.rounds + 1):
        if number:
            arms.train(run, f"{checker.name}-{start}-{number}", number)
        for depth in (Depth.SCRIPTS, Depth.PLAYBOOKS):
            history.append(
                check := checker.steer(start, number, arms.profile, depth, close_to=_PROMISING)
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
    """Return a key that sorts checks by how far their profiles are from an equilibrium.

    All equilibria tie, and come first. The others follow by the sum of the arms' gains beyond their
    tolerances, with a little of NashConv added to break ties.
    """
    beyond = sum(max(each.gain - each.tolerance, 0.0) for each in check.arms)
    return (False, 0.0) if check.full and check.cleared else (True, beyond + 1e-3 * check.nash_conv)


def _alike(game: Game, first: Check, second: Check) -> bool:
    """Return whether the profiles of two checks are much the same in their effects.

    Each arm must report and overstate about as much in both, and the revenues must be close.
    """
    return all(
        abs(ours.revenue - theirs.revenue) <= _SAME_REVENUE * game.stake
        and abs((ours.report_fraction or 0) - (theirs.report_fraction or 0)) <= _SAME_FRACTION
        and math.isclose(ours.overstated or 0, theirs.overstated or 0, rel_tol=0.05, abs_tol=0.05)
        for ours, theirs in zip(first.arms, second.arms, strict=True)
    )


def _solution(checker: Checker, end: End) -> Solution:
    """Record the profile at which one path ended, with its revenue and each arm's best response."""
    game, check = checker.game, end.check
    ledger = recording.play_reported(game, check.profile, checker.seed, checker.settings)
    return Solution(
        **vars(recording.revenue_of(ledger)),
        outcome="found" if end.found else "not-found",
        gain_sum=check.nash_conv,
        round=check.round,
        full_check=check.full,
        arms=[recording.profile_arm(game, check.profile[each.arm], each) for each in check.arms],
    )


def _solver_check(check: Check) -> SolverCheck:
    """Record the main figures of one `check`, as an entry in the history of a path."""
    return SolverCheck(
        round=check.round,
        full=check.full,
        revenue=check.arms[0].revenue,
        depths=[each.name.lower() for each in check.depths],
        gains=[each.gain for each in check.arms],
        tolerances=[each.tolerance for each in check.arms],
        report_fractions=[each.report_fraction for each in check.arms],
    )
