"""The study `design`: which mechanism earns most, among those that the audit clears?"""

import math
from collections.abc import Sequence

from strategic_bandit_env.mechanisms.registry import mechanism_name
from strategic_bandit_env.support import PathLike

from ...jobs import Results, RunOptions
from ...judging.settings import PPOSettings
from ...records.designs import Design, DesignCandidate
from . import table
from .families import Family
from .grid import Cell, read_file
from .screening import Candidate, Screen
from .sweep import grid_run, logs_of
from .syntax import axis

_SPARE_PARTS = 10
"""How many parts the progress bar keeps in reserve for each game, as the total is not known."""


def design(
    file: PathLike, *, scheduler: str | None = None, options: RunOptions | None = None
) -> Results:
    """Find the mechanism and options that earn most, of those that the audit clears in every game.

    The candidates are tried from the highest revenue down, and each is dropped at its first
    refutation. A range is then narrowed around the best that is left, until the option is known to
    within 4 %. That candidate is chosen only if it also passes a final audit: the whole search and
    PPO, with a new seed, and on new instances where they are drawn. If it fails, the next best is
    tried.

    The work is saved, and goes on after an interruption, as in `sweep`.

    Args:
        file: A sweep's TOML file, in which an option may also be a range, such as
            `{ min = 1, max = 16 }`. docs/design.md describes it.
        scheduler: The address of a Dask scheduler. By default, the work runs in local processes.
        options: Where to save, and how many processes to use. The default folder is in `runs/`,
            and is named after the file.

    Returns:
        Results whose "candidates" each have a "mechanism", its "options", a "status", the
        "revenue_share" of T·μ₂ from honest arms, and the worst "gain_share" of the tolerance.
        "chosen" is one of them, or None if none was cleared. Then "closest" came nearest.

    Raises:
        ValueError: The file is not valid, as when a range is empty or an option unknown.
        FileExistsError: The folder is in use, or holds another kind of run.
        OSError: The file cannot be read, or the scheduler cannot be reached.
    """
    grid = read_file(file)
    games = grid.cells(grid.families[0], grid.families[0].variants[0])
    _check_scales(file, games)
    logs, spare = logs_of(games), _SPARE_PARTS * len(games)
    with grid_run("design", file, scheduler, options, spare) as run:
        screen = Screen(run, grid, options.news if options else None)
        screen.add([(family, each) for family in grid.families for each in family.variants])
        chosen = _choose(screen, grid.families)
        # The known lies are cheap, and give the figure a gain for those that were not searched.
        for each in screen.candidates:
            if not each.findings and each.error is None:
                screen.try_known_lies(each)
        closest = None if chosen else _closest(screen)
        run.skip(spare)
        records = {each: _record(screen, each, each is chosen) for each in _by_revenue(screen)}
        result = Design(
            candidates=list(records.values()),
            chosen=records[chosen] if chosen else None,
            closest=records[closest] if closest else None,
            arms=axis(grid.audit, "arms", []) or None,
            final_audits=screen.final_audits,
            failed=sum(each.error is not None for each in records),
            warnings=_warnings(list(records.values()), grid.audit.get("steps") if chosen else None),
        )
        return run.finish(result, texts={"table.csv": table.candidates_csv(result)}, logs=logs)


def _check_scales(file: PathLike, games: Sequence[Cell]) -> None:
    """Raise ValueError if the tolerance or some game's μ₂ is 0, since both are divided by."""
    for game in games:
        if game.audit.get("tolerance") == 0:
            raise ValueError(f"{file}: design measures gains by the tolerance, so it cannot be 0")
        if not sorted(arm.mean for arm in game.instance.arms)[-2]:
            raise ValueError(
                f"{file}: design measures revenue by the second best mean, "
                f"which is 0 in {game.instance.name}"
            )


def _by_revenue(screen: Screen, family: Family | None = None) -> list[Candidate]:
    """Return the candidates of one `family`, or else of all, from the highest revenue down."""
    members = [each for each in screen.candidates if family is None or each.family is family]
    return sorted(members, key=lambda each: -each.shares[0])


def _choose(screen: Screen, families: Sequence[Family]) -> Candidate | None:
    """Return the best candidate that passes the screen and then the final audit, if any does."""
    while True:
        leader = None
        for family in sorted(families, key=lambda each: -_by_revenue(screen, each)[0].shares[0]):
            to_beat = leader.shares[0] if leader else -math.inf
            # A baseline is tested even if it cannot win, so that the report can place it.
            if _by_revenue(screen, family)[0].shares[0] > to_beat or len(family.variants) == 1:
                best = _best_of(screen, family)
                leader = best if best and best.shares[0] > to_beat else leader
        if leader is None or screen.passes_final_audit(leader):
            return leader


def _best_of(screen: Screen, family: Family) -> Candidate | None:
    """Return the candidate of `family` that earns most and passes the screen, if any does.

    New candidates are added around the best so far, until the family's ranges are narrow there.
    """
    while True:
        members = _by_revenue(screen, family)
        best = next((each for each in members if each.stands and screen.passes(each)), None)
        if not best or not (near := family.around(best.options, [e.options for e in members])):
            return best
        screen.add([(family, each) for each in near])


def _closest(screen: Screen) -> Candidate | None:
    """Return the refuted candidate whose worst gain is the least share of its tolerance.

    A first refutation shows only that the worst gain is at least so large. So the candidate that
    seems closest is searched everywhere, until one that has been still seems closest.
    """
    while shares := {
        each: each.worst.share for each in screen.candidates if each.worst and not each.error
    }:
        if not screen.unsearched(closest := min(shares, key=shares.__getitem__)):
            return closest
        screen.search_everywhere(closest)
    return None


def _status(screen: Screen, candidate: Candidate) -> str:
    """Return the status of a `candidate` that was not chosen, as a key of `STATUSES`."""
    if candidate.error:
        return "failed"
    if candidate.worst and not candidate.stands:
        pays = candidate.worst.lie.verdict == "profitable-deviation"
        return "refuted" if pays else "inconclusive"
    return "not-searched" if screen.unsearched(candidate) else "screened"


def _record(screen: Screen, candidate: Candidate, chosen: bool) -> DesignCandidate:
    """Record a `candidate`. If it was `chosen`, only its final audit can mark it as cut short."""
    worst, (share, low, high) = candidate.worst, candidate.shares
    measured = math.isfinite(share)
    lies = [each.lie for each in candidate.findings if not chosen or each.stage == "final audit"]
    status = "chosen" if chosen else _status(screen, candidate)
    weak = any(lie.cut_short or lie.lacks_search for lie in lies)
    return DesignCandidate(
        mechanism=mechanism_name(candidate.mechanism),
        options=candidate.options,
        baseline=len(candidate.family.variants) == 1,
        status=status,
        revenue=candidate.revenue if measured else None,
        revenue_share=share if measured else None,
        revenue_share_ci=(low, high) if measured else None,
        gain_share=worst.share if worst else None,
        gain_share_ci=worst.share_ci if worst else None,
        worst=worst,
        cut_short=weak and status in ("chosen", "screened"),
        unfinished=any(lie.unfinished for lie in lies),
        error=candidate.error,
    )


def _warnings(candidates: Sequence[DesignCandidate], steps: int | None) -> list[str]:
    """Warn of each candidate that failed to run, and of a choice cleared by few `steps` of PPO."""
    found = [f"{each.variant} failed: {each.error}" for each in candidates if each.error]
    if steps and steps < PPOSettings.steps:
        found.append(f"PPO had only the {steps:,} steps that the file asks for.")
    return found
