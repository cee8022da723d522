"""The picture of where honesty fails: what one withheld unit earns."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from strategic_bandit_env.storage import Json

from .style import COLOURS, GREY, Picture, arms_to_draw, panels, shared_legend, short_name

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_MOST_ARMS = 6
_SERIES = {"all": ("keeping a whole report", 0), "a tenth": ("keeping a tenth of one", 1)}


def leaks(results: Json) -> Iterator[Picture]:
    arms, remark = arms_to_draw([arm for arm in results["arms"] if arm.get("leaks")], _MOST_ARMS)
    if not arms:
        return
    varied = [[view for view in arm["leaks"] if len(view["all"]["at"]) > 1] for arm in arms]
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
        shown = [v for view in arm["leaks"] for name in _SERIES for v in view[name]["earned"]]
        low, high = min(-1.0, *shown), max(1.0, *shown)
        own[0].set_ylim(low - 0.1 * (high - low), high + 0.1 * (high - low))
        for panel in own[: len(arm["leaks"])]:
            panel.axhspan(0, 2 * (high - low), color=COLOURS[3], alpha=0.07, linewidth=0)
    shared_legend(figure, axes[0])
    caption = (
        "Where honesty fails: what an otherwise honest arm earns for each unit that it withholds "
        "from a single report, with two standard errors. Lying pays in the tinted part, above 0. "
        "It is drawn by pull number, by reward where rewards differ, and by anything else that "
        "tells most. A lie that pays only when it is kept up over many pulls does not show here."
    )
    yield Picture("where_honesty_fails", caption + remark, figure)


def _draw(panel: Axes, view: Json) -> None:
    panel.axhline(0, color=GREY, linewidth=1)
    for name, (label, colour) in _SERIES.items():
        series = view[name]
        look: Json = {"color": COLOURS[colour], "markersize": 4.5 - 1.5 * colour, "linewidth": 1}
        errors = 2 * np.array(series["errors"])
        line, *_ = panel.errorbar(series["at"], series["earned"], errors, fmt="o-", **look)
        line.set_label(label)
    panel.set(xlabel=view["by"])
    if view["by"] == "the reward":
        panel.set_xlim(-0.03, 1.03)
