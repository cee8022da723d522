"""The picture of where honesty fails: what one unit of a lie earns."""

from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

import numpy as np

from strategic_bandit_env.display import Picture, style
from strategic_bandit_env.display.style import COLOURS, GREY
from strategic_bandit_env.support import Json

from ..records.audits import AuditedArm
from ..records.pictures import LeakSeries
from .arms import arms_to_draw

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARMS = 6
_CHANGES = {
    "all": ("withholding all", COLOURS[0], 4.5),
    "a tenth": ("withholding a tenth", COLOURS[1], 3),
    "overstated to 1": ("overstating up to 1", COLOURS[2], 3),
}
"""The label, the colour and the marker size for each kind of change to a report."""

Panels = dict[str, dict[str, LeakSeries]]
"""For each quantity that gets a panel, a series for each kind of change."""


def leaks(all_arms: Sequence[AuditedArm]) -> Iterator[Picture]:
    """Draw a row of panels for each arm, unless no arm had a report that could be changed."""
    arms, remark = arms_to_draw([arm for arm in all_arms if arm.leaks], _MOST_ARMS)
    if not arms:
        return
    rows = [_panels(arm.leaks or []) for arm in arms]
    columns = max(map(len, rows))
    height = 2.9 if len(arms) == 1 else 2.2
    figure, axes = style.panels(columns * len(arms), max(columns, 2), height)
    for row, (arm, panels) in enumerate(zip(arms, rows, strict=True)):
        own = axes[columns * row : columns * (row + 1)]
        for spare in own[len(panels) :]:
            spare.remove()
        low, high = _scale([each for changes in panels.values() for each in changes.values()])
        for panel, (quantity, changes) in zip(own, panels.items(), strict=False):
            _draw(panel, quantity, changes)
            panel.sharey(own[0])
            panel.axhspan(0, 2 * (high - low), color=COLOURS[3], alpha=0.07, linewidth=0)
        own[0].set(ylabel="earned per unit", ylim=(1.1 * low - 0.1 * high, 1.1 * high - 0.1 * low))
        own[0].set_title(style.shorten(arm.name), loc="left")
    lines = {line.get_label(): line for panel in axes for line in panel.get_lines()}
    style.legend_above(figure, [lines[label] for label, *_ in _CHANGES.values() if label in lines])
    adds = " or adds to" if _CHANGES["overstated to 1"][0] in lines else ""
    caption = (
        "Where honesty fails: what an otherwise honest arm earns for each unit that it withholds "
        f"from{adds} a single report, with two standard errors. Lying pays in the tinted part, "
        "above 0. It is drawn by pull number, by reward where rewards differ, and by anything else "
        "that tells most. A noisy point may lie off the scale. "
        "A lie that pays only when it is kept up over many pulls does not show here."
    )
    yield Picture("where_honesty_fails", caption + remark, figure)


def _panels(stored: list[Json]) -> Panels:
    """Read an arm's stored series. A quantity with one value is left out, unless all are so."""
    every = {
        view["by"]: {name: LeakSeries.from_json(view[name]) for name in _CHANGES if name in view}
        for view in stored
    }
    varied = (by for by in every if any(len(each.at) > 1 for each in every[by].values()))
    return {by: every[by] for by in varied} or every


def _scale(series: list[LeakSeries]) -> tuple[float, float]:
    """Return a range that holds most points, and all that clearly differ from 0.

    A single noisy windfall is left outside it, as that would flatten everything else.
    """
    earned = np.concatenate([each.earned for each in series])
    errors = np.concatenate([each.errors for each in series])
    shown = [-1, 1, *np.quantile(earned, (0.1, 0.9)), *earned[abs(earned) > 2 * errors]]
    return min(shown), max(shown)


def _draw(panel: "Axes", quantity: str, changes: dict[str, LeakSeries]) -> None:
    """Draw what each kind of change earns against one `quantity`, with two standard errors."""
    panel.axhline(0, color=GREY, linewidth=1)
    for name, series in changes.items():
        label, colour, size = _CHANGES[name]
        look: Json = {"fmt": "o-", "color": colour, "markersize": size, "linewidth": 1}
        line, *_ = panel.errorbar(series.at, series.earned, 2 * np.array(series.errors), **look)
        line.set_label(label)
    panel.set(xlabel=quantity)
    if quantity == "the reward":
        panel.set_xlim(-0.03, 1.03)
    elif all(value % 1 == 0 for series in changes.values() for value in series.at):
        panel.locator_params(axis="x", integer=True, min_n_ticks=1)
