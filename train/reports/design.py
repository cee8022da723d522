"""The report of `design`: every candidate's revenue against its worst gain."""

from __future__ import annotations

import math
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.labels import label_points
from strategic_bandit_env.display.style import COLOURS, GREY
from strategic_bandit_env.display.words import listed, number, signed
from strategic_bandit_env.support import Interval, Json

from ..records.designs import STATUSES, Design, DesignCandidate, Finding
from ..records.verdicts import CUT_SHORT, UNFINISHED

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MARKERS: dict[str, Json] = {
    "chosen": {"marker": "*", "ms": 15, "zorder": 4},
    "screened": {"marker": "o", "ms": 6},
    "not-searched": {"marker": "o", "ms": 6, "mfc": "white"},
    "inconclusive": {"marker": "s", "ms": 6},
    "refuted": {"marker": "^", "ms": 7},
}
"""How a candidate of each status is drawn. One that failed to run is not."""
_BASELINE_COLOUR = "#333333"


def summary(result: Design) -> Summary:
    """Return the choice, a row for each candidate, and what became of each final audit."""
    rows = [
        {
            "mechanism": each.variant,
            ">revenue / T·μ₂": _spanned(each.revenue_share, each.revenue_share_ci, 3),
            ">worst gain / tolerance": _spanned(each.gain_share, each.gain_share_ci, 2),
            "verdict": _verdict(each),
        }
        for each in result.candidates
    ]
    notes = [
        f"{each.variant} passed the search, but not the final audit: {_lie(each.worst)}."
        for each in result.candidates
        if each.worst and each.worst.stage == "final audit" and each.status != "chosen"
    ]
    if result.arms:
        notes.append(f"The file has only {listed(result.arms)} audited.")
    notes.append(
        "Revenue is from honest arms, averaged over the file's games. Brackets hold 95 % "
        "intervals. A candidate is dropped at its first refutation, and one that cannot win gets "
        f"only the lies found for others. {result.note}"
    )
    subtitle = f"{result.settings.file}; {len(rows):,} candidates"
    table = Table("The candidates, from the highest revenue down", rows)
    return Summary("Design", subtitle, _headline(result), [table], notes, result.warnings)


def _spanned(mean: float | None, ends: Interval | None, decimals: int) -> str:
    """Write a share with its interval, to so many `decimals`, or to none if it is 100 or more."""
    if mean is None or ends is None:
        return "–"
    mid, low, high = (f"{e:z,.{0 if abs(mean) >= 100 else decimals}f}" for e in (mean, *ends))
    return f"{mid} ({low} to {high})"


def _verdict(candidate: DesignCandidate) -> str:
    """Return the status of `candidate` in words, with any remarks that weaken it."""
    unfinished = f", {UNFINISHED}" if candidate.unfinished else ""
    return STATUSES[candidate.status] + unfinished + f", but {CUT_SHORT}" * candidate.cut_short


def _lie(finding: Finding) -> str:
    """Say which arm gains how much in which game, and how."""
    lie, place = finding.lie, finding.place
    return (
        f"on {place.instance} at T = {place.horizon:,}, {lie.name} gains {signed(lie.gain)} "
        f"against a tolerance of {number(lie.tolerance)} when it {lie.strategy}"
    )


def _headline(result: Design) -> str:
    """Name the choice, or else say that there is none and what came closest."""
    if chosen := result.chosen:
        loss = " The player makes a loss with it." if (chosen.revenue or 0) < 0 else ""
        return (
            f"The choice is {chosen.variant}, with a revenue of {number(chosen.revenue)}. "
            f"It was {_verdict(chosen).removeprefix('chosen: ')}.{loss}"
        )
    if (closest := result.closest) and closest.worst:
        return (
            f"No candidate was cleared. The closest was {closest.variant}: {_lie(closest.worst)}."
        )
    return "Nothing is known: no candidate ran without a failure."


def figures(result: Design) -> Iterator[Picture]:
    """Draw each candidate's revenue against its worst gain."""
    from matplotlib.lines import Line2D

    drawn = [each for each in result.candidates if each.status != "failed"]
    if not drawn:
        return
    figure, (axes,) = style.panels(1, height=4.6)
    figure.set_figwidth(7.2)
    families = list(dict.fromkeys(each.mechanism for each in drawn if not each.baseline))
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(families)}
    for each in drawn:
        _draw(axes, each, _BASELINE_COLOUR if each.baseline else colours[each.mechanism])
    _scales(axes, drawn)
    handles = [
        Line2D([], [], color=colour, lw=5, label=style.shorten(name.rpartition(":")[2]))
        for name, colour in colours.items()
    ]
    handles += [
        Line2D([], [], ls="", color=GREY, label=STATUSES[status].partition(":")[0], **marker)
        for status, marker in _MARKERS.items()
        if any(each.status == status for each in drawn)
    ]
    style.legend_above(figure, handles)
    first = sorted(drawn, key=lambda each: (each.status != "chosen", not each.baseline))
    label_points(axes, [(_point(each), _label(each)) for each in first])
    caption = (
        "Each candidate's revenue from honest arms against the worst gain found, with 95 % "
        "intervals. Lying pays to the right of the dashed line. Fixed mechanisms are black. A "
        "candidate that was not searched has only the gain of lies found for others, or else 0."
    )
    if any(each.cut_short for each in drawn):
        caption += f" A † means that {CUT_SHORT}."
    yield Picture("design", caption, figure, vector=True)


def _point(candidate: DesignCandidate) -> tuple[float, float]:
    """Return where `candidate` is drawn. One with no gain measured is drawn at 0."""
    return candidate.gain_share or 0.0, candidate.revenue_share or 0.0


def _label(candidate: DesignCandidate) -> str:
    """Return the label of a point: a baseline's name, or else only the candidate's options."""
    text = candidate.variant if candidate.baseline else candidate.variant.partition(" (")[2][:-1]
    return style.shorten(text, 32) + "†" * candidate.cut_short


def _draw(axes: Axes, candidate: DesignCandidate, colour: str) -> None:
    """Draw one `candidate` as the marker of its status, with a bar for each interval."""
    x, y = _point(candidate)
    gains = candidate.gain_share_ci or (x, x)
    axes.plot(gains, [y, y], [x, x], candidate.revenue_share_ci or (y, y), color=colour, lw=1)
    axes.plot(x, y, color=colour, **_MARKERS[candidate.status])


def _scales(axes: Axes, drawn: Sequence[DesignCandidate]) -> None:
    """Set up both axes. Gains above the tolerance, and vast losses, are on a log scale."""
    gains, revenues = zip(*map(_point, drawn), strict=True)
    most = 2.5 * max(1.0, *gains)
    axes.set_xscale("symlog", linthresh=1, linscale=1.5)
    ticks = [0, 0.5, 1, *([2, 5] if most < 100 else [])]
    ticks += [10**power for power in range(1, 1 + int(math.log10(most)))]
    axes.set_xticks(ticks, list(map(style.compact, ticks)))
    axes.set_xlim(-0.25, most)
    if max(map(abs, revenues)) > 5:
        axes.set_yscale("symlog", linthresh=1, linscale=3)
        style.log_ticks(axes.yaxis)
    axes.margins(y=0.08)
    axes.axvline(1, color=GREY, ls="--", lw=1)
    axes.set(xlabel="worst gain / tolerance", ylabel="revenue / T·μ₂")
