"""The report of `design`: every candidate's revenue against its worst gain."""

from __future__ import annotations

import dataclasses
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
    from matplotlib.lines import Line2D

_MARKERS: dict[str, Json] = {
    "chosen": {"marker": "*", "ms": 15, "mec": "white", "mew": 0.5},
    "screened": {"marker": "o", "ms": 6},
    "not-searched": {"marker": "o", "ms": 6, "mfc": "white"},
    "inconclusive": {"marker": "s", "ms": 6},
    "refuted": {"marker": "^", "ms": 7},
}
"""How a candidate of each status is drawn. One that failed to run is not."""
_HALF_FILLED: Json = {"fillstyle": "left", "markerfacecoloralt": "white"}
"""How a marker shows that the candidate's search was cut short."""
_BASELINE_COLOUR = "#333333"
_UNKNOWN = -0.4
"""Where on the axis of gains a candidate is drawn if no lie was tried on it."""


def summary(result: Design) -> Summary:
    """Return the choice, a row for each candidate, and what became of each final audit."""
    rows = [
        {
            "mechanism": each.variant,
            ">revenue / T·μ₂": _spanned(each.revenue_share, each.revenue_share_ci, 3),
            ">worst gain found / tolerance": _spanned(each.gain_share, each.gain_share_ci, 2),
            "verdict": _verdict(each),
        }
        for each in result.candidates
    ]
    notes = [
        f"{each.variant} passed the search, but not the final audit: {_lie(each.worst)}."
        for each in result.candidates
        if each.worst and each.worst.stage == "final audit" and each.status != "chosen"
    ]
    if (chosen := result.chosen) and chosen.worst and chosen.gain_share:
        notes.append(f"The best lie under the choice: {_lie(chosen.worst)}.")
    if result.arms:
        notes.append(f"The file has only {listed(result.arms)} audited.")
    notes.append(
        "Revenue is from honest arms, averaged over the file's games. Brackets hold 95 % "
        "intervals. A candidate is dropped at its first refutation, and one that cannot win gets "
        f"only the lies found for others, so either may have a worse gain elsewhere. {result.note}"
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
            f"The choice is {chosen.variant}, which earns {chosen.revenue_share:z.3f} of T·μ₂."
            f"{loss} It was {_verdict(chosen).removeprefix('chosen: ')}. The worst gain found "
            f"under it is {chosen.gain_share:.2f} of the tolerance."
        )
    if (closest := result.closest) and closest.worst:
        return (
            f"No candidate was cleared. The closest was {closest.variant}: {_lie(closest.worst)}."
        )
    return "Nothing is known: no candidate ran without a failure."


def figures(result: Design) -> Iterator[Picture]:
    """Draw each candidate's revenue against its worst gain."""
    drawn = [each for each in result.candidates if each.status != "failed"]
    if not drawn:
        return
    figure, (axes,) = style.panels(1, height=4.6)
    figure.set_figwidth(7.2)
    families = list(dict.fromkeys(each.mechanism for each in drawn if not each.baseline))
    colours = {name: COLOURS[place % len(COLOURS)] for place, name in enumerate(families)}
    main = [each for each in drawn if each in (result.chosen, result.closest)]
    main += [each for each in drawn if each.baseline and each not in main]
    others = [each for each in drawn if each not in main]
    for each in reversed(main + others):  # What is drawn last lies on top.
        _draw(axes, each, _BASELINE_COLOUR if each.baseline else colours[each.mechanism])
    _scales(axes, drawn)
    style.legend_above(figure, _legend(drawn, colours))
    label_points(axes, *([(_point(e), _label(e, drawn)) for e in each] for each in (main, others)))
    caption = (
        "Each candidate's revenue from honest arms against the worst gain found, with 95 % "
        "intervals. Lying pays to the right of the dashed line. A candidate that was not searched "
        "has only the gain of lies found for others. The table also names those that are too "
        "crowded for a label, and any that failed to run."
    )
    yield Picture("design", caption, figure, vector=True)


def _legend(drawn: Sequence[DesignCandidate], colours: dict[str, str]) -> list[Line2D]:
    """Return a legend entry for each of the mechanisms' `colours`, and for each mark in use."""
    from matplotlib.lines import Line2D

    named = {style.shorten(name.rpartition(":")[2]): colour for name, colour in colours.items()}
    if any(each.baseline for each in drawn):
        named["baselines"] = _BASELINE_COLOUR
    marks = {
        STATUSES[status].partition(":")[0]: marker
        for status, marker in _MARKERS.items()
        if any(each.status == status for each in drawn)
    }
    if any(each.cut_short for each in drawn):
        marks[CUT_SHORT] = _MARKERS["screened"] | _HALF_FILLED
    return [Line2D([], [], color=colour, lw=5, label=name) for name, colour in named.items()] + [
        Line2D([], [], ls="", color=GREY, label=name, **mark) for name, mark in marks.items()
    ]


def _point(candidate: DesignCandidate) -> tuple[float, float]:
    """Return where `candidate` is drawn."""
    gain = _UNKNOWN if candidate.gain_share is None else candidate.gain_share
    return gain, candidate.revenue_share or 0.0


def _label(candidate: DesignCandidate, drawn: Sequence[DesignCandidate]) -> str:
    """Return a baseline's name, or else the options that vary among its mechanism's candidates."""
    kin = [e.options for e in drawn if e.mechanism == candidate.mechanism and not e.baseline]
    varying = {k: v for k, v in candidate.options.items() if any(e.get(k) != v for e in kin)}
    text = candidate.variant
    if varying and not candidate.baseline:
        text = dataclasses.replace(candidate, options=varying).variant.partition(" (")[2][:-1]
    return "chosen: " * (candidate.status == "chosen") + style.shorten(text, 32)


def _draw(axes: Axes, candidate: DesignCandidate, colour: str) -> None:
    """Draw one `candidate` as the marker of its status, with a bar for each interval."""
    x, y = _point(candidate)
    gains = candidate.gain_share_ci or (x, x)
    axes.plot(gains, [y, y], [x, x], candidate.revenue_share_ci or (y, y), color=colour, lw=1)
    marker = _MARKERS[candidate.status] | (_HALF_FILLED if candidate.cut_short else {})
    axes.plot(x, y, color=colour, **marker)


def _scales(axes: Axes, drawn: Sequence[DesignCandidate]) -> None:
    """Set up both axes. Gains above the tolerance, and vast losses, are on a log scale."""
    gains, revenues = zip(*map(_point, drawn), strict=True)
    most = 2.5 * max(1.0, *gains)
    axes.set_xscale("symlog", linthresh=1, linscale=1.5)
    ticks = _ticks(0, most) | ({_UNKNOWN: "unknown"} if _UNKNOWN in gains else {})
    axes.set_xticks(list(ticks), list(ticks.values()))
    axes.set_xlim(min(ticks) - 0.25, most)
    axes.set(xlabel="worst gain found / tolerance (log scale above 1)", ylabel="revenue / T·μ₂")
    if max(map(abs, revenues)) > 5:
        axes.set_yscale("symlog", linthresh=1, linscale=1.5)
        axes.set_ylabel("revenue / T·μ₂ (log scale beyond ±1)")
        ticks = _ticks(min(revenues), max(revenues))
        axes.set_yticks(list(ticks), list(ticks.values()))
    axes.margins(y=0.08)
    axes.axvline(1, color=GREY, ls="--", lw=1)


def _ticks(low: float, high: float) -> dict[float, str]:
    """Return labelled ticks from `low` to `high`, for an axis that is logarithmic beyond ±1."""
    most = max(-low, high)
    sizes = [0, 0.5, 1, *([2, 5] if most < 100 else [])]
    sizes += [10**power for power in range(1, 1 + int(math.log10(most)))]
    values = sorted({sign * size for size in sizes for sign in (1, -1)})
    return {e: style.compact(e).replace("-", "−") for e in values if low <= e <= high}
