"""The report of an audit."""

import itertools
from collections.abc import Iterator, Sequence

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.words import interval, listed, number, percent, reported, signed
from strategic_bandit_env.support import Json

from ..records.audits import Audit, AuditedArm, PPOResult
from ..records.verdicts import CUT_SHORT, UNFINISHED, Response
from . import coalition
from .arms import (
    arms_to_draw,
    best_deviation,
    example_game,
    gain_by_fraction,
    gain_columns,
    gravest_first,
    learning_figures,
)
from .leaks import leaks

_FEW = 12
"""More arms than this are sorted by verdict, and a terminal lists only the first."""
_NAMED = 6
"""Among many arms, only so many liars are described in sentences. The rest go in a table."""


def summary(audit: Audit) -> Summary:
    """Return each arm's verdict, what each method found, and the best lies in words."""
    arms = gravest_first(audit.arms) if len(audit.arms) > _FEW else audit.arms
    gainers = [arm for arm in arms if arm.found_a_lie]
    verdicts = [
        {"arm": arm.name, ">honest utility": number(arm.truthful_utility)}
        | gain_columns(arm.best, "best gain")
        | {"verdict": arm.in_words()}
        for arm in arms
    ]
    uncleared = sum(arm.verdict != "none-found" for arm in arms)
    tables = [Table("Verdicts", verdicts, max(_FEW, uncleared))] if arms else []
    headlines = [_headline(arms)] if arms else []
    if methods := [_methods_row(arm, arm.ppo) for arm in arms if arm.ppo]:
        tables.append(Table("What each method found", methods, _FEW))
    if len(arms) > _FEW and len(gainers) > _NAMED:
        lies = [{"arm": arm.name, "strategy": arm.best.strategy} for arm in gainers]
        tables.append(Table("The best deviations", lies, brief=0))
        gainers = gainers[:_NAMED]
    notes = list(map(_lie_in_words, gainers))
    notes += [
        f"Learned, for {signed(arm.ppo.gain)}: {arm.name} {arm.ppo.strategy}."
        for arm in gainers
        if arm.ppo and arm.best.strategy != arm.ppo.strategy and arm.ppo.gain_ci[0] > arm.tolerance
    ]
    responders = sorted({each["name"] for each in audit.settings.responders})
    for arm, name in itertools.product(arms[:_FEW], responders):
        if found := [each for each in arm.finalists if each.method == name]:
            measured = f"{signed(found[0].gain)} ({interval(found[0].gain_ci)})"
            notes.append(f"The responder {name} gained {measured} for {arm.name}.")
    if audit.coalition:
        tables.append(coalition.table(audit.coalition))
        headlines.append(coalition.headline(audit.coalition))
        notes += coalition.notes(audit.coalition)
    notes.append(f"Honest play is to {audit.honest_play}. {audit.note}")
    rivals = audit.settings.rivals if isinstance(audit.settings.rivals, str) else "given"
    subtitle = f"{audit.settings}; {rivals} rivals"
    return Summary("Audit", subtitle, " ".join(headlines), tables, notes, audit.warnings)


def _headline(arms: Sequence[AuditedArm]) -> str:
    """Say in one sentence what the gravest verdict is, and for which arms."""

    def having(grade: str) -> str:
        names = [arm.name for arm in arms if arm.grade == grade]
        if len(arms) > _FEW and len(names) > _NAMED:
            return f"{len(names):,} of {len(arms):,} arms, most of all {listed(names[:3])}"
        return listed(names) if names else ""

    note = f", {UNFINISHED}" if any(arm.unfinished for arm in arms) else ""
    if liars := having("profitable-deviation"):
        return f"Not truthful here: lying pays for {liars}{note}."
    if unsearched := having("lacks-search"):
        return f"Inconclusive{note}: {unsearched} did not have the whole search."
    note += f", but {CUT_SHORT}" if any(arm.cut_short for arm in arms) else ""
    if unclear := having("inconclusive"):
        return f"Too close to call for {unclear}{note}. More episodes may settle it."
    if small := having("small-gain"):
        return f"A lie gains something for {small}, though less than the tolerance{note}."
    return f"No profitable lie was found for any arm audited{note}."


def verdict_line(arm: Response) -> str:
    """Return one arm's verdict in a line, for the user to see while the audit goes on."""
    measured = f"best gain {signed(arm.best.gain)}, {interval(arm.best.gain_ci)}"
    return f"{arm.name}: {arm.in_words()} ({measured})"


def _lie_in_words(arm: AuditedArm) -> str:
    """Describe an arm's best lie, after a simpler one if the audit found such a one."""
    best, simple, text = arm.best, arm.simplest, best_deviation(arm)
    if simple:
        text = f"A simple lie, for {signed(simple.gain)}: {arm.name} {simple.strategy}. {text}"
    if best.overstated:
        text += f" It uses {number(best.overstated)} of credit in a game."
    return (
        f"{text} Its median gain is {signed(best.median_gain)}, it gains in "
        f"{percent(best.share_gained)} of episodes, and the player's revenue changes by "
        f"{signed(best.revenue_change)}."
    )


def _methods_row(arm: AuditedArm, ppo: PPOResult) -> dict[str, str]:
    """Return the row that compares the search with the learner for one arm."""
    row = {"arm": arm.name, ">search's gain": signed(arm.search.gain)}
    row |= gain_columns(ppo, f"{ppo.algorithm}'s gain")
    row[f">{ppo.algorithm} reports"] = reported(ppo.report_fraction, ppo.overstated)
    if ppo.last:
        row[">last policy"] = signed(ppo.last.gain)
    if len(ppo.seeds) > 1:
        spread = f"{number(ppo.mean_gain_over_seeds)} ± {number(ppo.gain_std_over_seeds)}"
        row[f">{len(ppo.seeds)} seeds: mean ± sd"] = spread
    return row


def rows(stored: Json) -> list[Json]:
    """Return the entries of a stored audit's arms, or else those of its coalition's members."""
    return list(stored["arms"] or stored["coalition"]["best"]["members"])


def figures(audit: Audit) -> Iterator[Picture]:
    """Draw where honesty fails, the gain of each fraction, the policies, and one game."""
    if audit.coalition:
        yield coalition.figure(audit.coalition)
    if not audit.arms:
        return
    yield from leaks(audit.arms)
    yield gain_by_fraction(audit.arms)
    trained, remark = arms_to_draw([arm for arm in audit.arms if arm.ppo])
    yield from learning_figures({style.shorten(e.name): e.ppo for e in trained if e.ppo}, remark)
    yield example_game(audit.example, audit.settings)
