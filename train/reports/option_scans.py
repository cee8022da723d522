"""What a sweep says of a mechanism's options: the best gain and the revenue against each.

The functions here take the sweep's *deciding* rows. There is one for each mechanism with its
options, instance and horizon: the gravest row over all arms and seeds.
"""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from strategic_bandit_env.display import Picture, style
from strategic_bandit_env.display.style import COLOURS, GREY
from strategic_bandit_env.display.words import listed, printable
from strategic_bandit_env.support import Json

from ..records.sweeps import SweepRow
from ..records.verdicts import CUT_SHORT, GRADES
from .arms import GRADE_COLOURS

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes

_MOST_FIGURES = 6
_LOG_SPAN = 100
"""An axis is logarithmic if its largest value is at least so many times its least positive one."""
_LINES = {"gain": "-", "tolerance": ":"}, {"all honest": "-", "one arm plays its best lie": "--"}
"""The line styles for the legend of the panel of gains, and for that of the panel of revenues."""


class Scan(NamedTuple):
    """The rows of a sweep that show the effect of one option of one mechanism."""

    mechanism: str
    option: str
    series: dict[str, list[SweepRow]]
    """Lists of rows that differ in this option alone. Each key says what sets its list apart."""


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and not isinstance(value, bool)


def _scans(deciding: list[SweepRow]) -> Iterator[Scan]:
    """Yield a scan for each option that takes several values in the `deciding` rows.

    The rows are sorted by the option's value if all values are numbers. A series is labelled with
    the settings that not all series share, so a lone series has an empty label.
    """
    given = dict.fromkeys((row.mechanism, name) for row in deciding for name in row.parameters)
    for mechanism, option in given:
        rows = [row for row in deciding if row.mechanism == mechanism and option in row.parameters]
        if len({repr(row.parameters[option]) for row in rows}) == 1:
            continue
        if all(_is_number(e := row.parameters[option]) or e == "inf" for row in rows):
            rows.sort(key=lambda row: float(row.parameters[option]))
        settings = [
            [row.instance, f"T = {row.horizon:,}"]
            + [f"{name}={value}" for name, value in row.parameters.items() if name != option]
            for row in rows
        ]
        shared, series = set.intersection(*map(set, settings)), dict[str, list[SweepRow]]()
        for row, parts in zip(rows, settings, strict=True):
            series.setdefault(", ".join(p for p in parts if p not in shared), []).append(row)
        yield Scan(mechanism, option, series)


def notes(deciding: list[SweepRow]) -> Iterator[str]:
    """Yield a sentence for each series, with the option's values at which it was cleared.

    The values are listed one by one, since those between them need not be cleared.
    """
    for mechanism, option, series in _scans(deciding):
        for label, rows in list(series.items())[: len(COLOURS)]:
            cleared = [row for row in rows if row.verdict == "none-found"]
            values = listed([str(row.parameters[option]) for row in cleared] or [""])
            found = f"no lie beat the tolerance at {option} = {values}"
            found = found if cleared else f"no value of {option} was cleared"
            weak = f", but {CUT_SHORT}" if any(row.cut_short for row in cleared) else ""
            yield f"Under {mechanism}{f' ({label})' if label else ''}, {found}{weak}."


def figures(deciding: list[SweepRow]) -> Iterator[Picture]:
    """Draw the best gain and the revenue against each option that varies, up to six of them."""
    from matplotlib.lines import Line2D

    for number, scan in enumerate(list(_scans(deciding))[:_MOST_FIGURES], start=1):
        figure, (gains, revenues) = style.panels(2, height=3.3)
        shown = dict(list(scan.series.items())[: len(COLOURS)])
        rows = [row for each in shown.values() for row in each]
        where = _axis([row.parameters[scan.option] for row in rows], gains, revenues)
        handles: list[Artist] = []
        for colour, (label, series) in zip(COLOURS, shown.items(), strict=False):
            at = [where[repr(row.parameters[scan.option])] for row in series]
            _draw(gains, revenues, at, series, colour)
            if label:
                handles.append(Line2D([], [], color=colour, label=style.shorten(label, 40)))
        handles += [
            Line2D([], [], linestyle="", label=GRADES[verdict], **grade_marker(verdict))
            for verdict in GRADE_COLOURS
            if verdict in {row.grade for row in rows} - {"failed"}
        ]
        if any(row.is_weak for row in rows):
            handles.append(Line2D([], [], linestyle="", label=f"† {CUT_SHORT}"))
        name = style.shorten(scan.mechanism.rpartition(":")[2])
        gains.set(title=f"{name}: the best gain", xlabel=printable(scan.option))
        revenues.set(title="The player's revenue", xlabel=printable(scan.option))
        for axes, styles in zip((gains, revenues), _LINES, strict=True):
            axes.axhline(0, color=GREY, linewidth=1, zorder=1)
            axes.legend([Line2D([], [], color="#333", ls=each) for each in styles.values()], styles)
        if handles:
            style.legend_above(figure, handles)
        caption = (
            f"{scan.mechanism} against {scan.option}: the largest gain of any arm, "
            "with its 95 % interval, and the revenue with and without that lie. "
            "table.csv has every arm."
        )
        if len(shown) < len(scan.series):
            caption += f" Only the first {len(shown)} settings are drawn."
        yield Picture(f"option_{number}", printable(caption), figure)


def _axis(values: list[Any], *both: Axes) -> dict[str, float]:
    """Set up the x axes of `both` panels for an option's `values`, and return where each one lies.

    The result is keyed by each value's `repr`. Numbers lie at their own value, on a log scale if
    they span a wide range. If any value is not a number, all get evenly spaced ticks instead.
    """
    distinct = {repr(value): value for value in values}
    if not all(map(_is_number, values)):
        for axes in both:
            axes.set_xticks(
                range(len(distinct)), [style.shorten(str(v), 12) for v in distinct.values()]
            )
        return {name: place for place, name in enumerate(distinct)}
    least = min((each for each in values if each), default=0)
    for axes in both if 0 < _LOG_SPAN * least <= max(values) else ():
        if all(values):
            axes.set_xscale("log")
        else:
            axes.set_xscale("symlog", linthresh=least)
        axes.xaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.xaxis.set_minor_formatter("")
    return distinct


def grade_marker(verdict: str) -> Json:
    """Return matplotlib's arguments for the marker of a `verdict`, which is a key of `GRADES`."""
    shape = {"profitable-deviation": "^", "inconclusive": "s", "small-gain": "D"}.get(verdict, "o")
    return {"marker": shape, "mfc": GRADE_COLOURS[verdict], "mec": "#333", "ms": 7}


def _draw(gains: Axes, revenues: Axes, at: list[float], rows: list[SweepRow], colour: str) -> None:
    """Draw one series of `rows`, at the x positions `at` and in one `colour`.

    The panel `gains` gets the best gain with its interval, its verdict and the tolerance. The panel
    `revenues` gets the player's revenue with and without that lie.
    """

    def column(name: str) -> Any:
        return np.array([getattr(row, name) for row in rows], float)  # A failed cell leaves a gap.

    gains.fill_between(at, column("gain_low"), column("gain_high"), color=colour, alpha=0.2, lw=0)
    gains.plot(at, column("gain"), color=colour)
    gains.plot(at, column("tolerance"), ":", color=colour)
    for place, gain, row in zip(at, column("gain"), rows, strict=True):
        gains.plot(place, gain, **grade_marker(row.grade))
        if row.is_weak:
            gains.annotate("†", (place, gain), (4, 4), textcoords="offset points")
    ends = column("truthful_revenue_low"), column("truthful_revenue_high")
    revenues.fill_between(at, *ends, color=colour, alpha=0.2, lw=0)
    revenues.plot(at, column("truthful_revenue"), ".-", color=colour)
    revenues.plot(at, column("revenue"), "--", color=colour)
