"""The picture of where honesty fails: what one unit of a lie earns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from strategic_bandit_env.display.style import (
    COLOURS,
    GREY,
    Picture,
    arms_to_draw,
    legend_above,
    panels,
    short_name,
)
from strategic_bandit_env.storage import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARMS = 6
_SERIES = {
    "all": ("withholding all", 0, 4.5),
    "a tenth": ("withholding a tenth", 1, 3),
    "overstated to 1": ("overstating up to 1", 2, 3),
}
"""Each one's label, colour and marker size."""


def leaks(results: Json) -> Iterator[Picture]:
    arms, remark = arms_to_draw([arm for arm in results["arms"] if arm.get("leaks")], _MOST_ARMS)
    if not arms:
        return
    varied = [list(filter(_varies, arm["leaks"])) for arm in arms]
    arms = [arm | {"leaks": views or arm["leaks"]} for arm, views in zip(arms, varied, strict=True)]
    columns = max(len(arm["leaks"]) for arm in arms)
    across = columns if columns > 1 else 2
    figure, axes = panels(columns * len(arms), across, height=2.9 if len(arms) == 1 else 2.2)
    for row, arm in enumerate(arms):
        own = axes[columns * row : columns * (row + 1)]
        for panel, view in zip(own, arm["leaks"], strict=False):
            _draw(panel, view)
            panel.sharey(own[0])
        for spare in own[len(arm["leaks"]) :]:
            spare.remove()
        own[0].set(ylabel="earned per unit")
        own[0].set_title(short_name(arm), loc="left")
        low, high = _scale([view[name] for view in arm["leaks"] for name in _series(view)])
        own[0].set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        for panel in own[: len(arm["leaks"])]:
            panel.axhspan(0, 2 * (high - low), color=COLOURS[3], alpha=0.07, linewidth=0)
    lines = {line.get_label(): line for panel in axes for line in panel.get_lines()}
    legend_above(figure, [lines[label] for label, *_ in _SERIES.values() if label in lines])
    verb = "withholds from" + " or adds to" * (_SERIES["overstated to 1"][0] in lines)
    caption = (
        f"Where honesty fails: what an otherwise honest arm earns for each unit that it {verb} "
        "a single report, with two standard errors. Lying pays in the tinted part, above 0. "
        "It is drawn by pull number, by reward where rewards differ, and by anything else that "
        "tells most. A noisy point may lie off the scale. "
        "A lie that pays only when it is kept up over many pulls does not show here."
    )
    yield Picture("where_honesty_fails", caption + remark, figure)


def _series(view: Json) -> list[str]:
    return [name for name in _SERIES if name in view]


def _scale(series: list[Json]) -> tuple[float, float]:
    """It holds most points, and all that are clearly not 0. One windfall does not stretch it."""
    earned, errors = (np.concatenate([e[key] for e in series]) for key in ("earned", "errors"))
    shown = [-1, 1, *np.quantile(earned, (0.1, 0.9)), *earned[abs(earned) > 2 * errors]]
    return min(shown), max(shown)


def _varies(view: Json) -> bool:
    return any(len(view[name]["at"]) > 1 for name in _series(view))


def _draw(panel: Axes, view: Json) -> None:
    panel.axhline(0, color=GREY, linewidth=1)
    for name in _series(view):
        series, (label, colour, size) = view[name], _SERIES[name]
        look: Json = {"color": COLOURS[colour], "markersize": size, "linewidth": 1}
        errors = 2 * np.array(series["errors"])
        line, *_ = panel.errorbar(series["at"], series["earned"], errors, fmt="o-", **look)
        line.set_label(label)
    panel.set(xlabel=view["by"])
    if view["by"] == "the reward":
        panel.set_xlim(-0.03, 1.03)
    elif all(each % 1 == 0 for name in _series(view) for each in view[name]["at"]):
        panel.locator_params(axis="x", integer=True)
