"""Labels for the points of a scatter plot, placed so that none covers another or a point."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_DISTANCES = 9, 20, 34
"""How far from its point a label may be, in points. One beyond the first gets a line to it."""
_DIRECTIONS = (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)
_PLAINLY = 1.5
"""How many times as far from a label every other point must be, unless the label has a line."""
_MARKER = 10
"""The size of the square that is kept clear around each point, in points."""


def label_points(axes: Axes, labels: Sequence[tuple[tuple[float, float], str]]) -> None:
    """Write each text beside its point, in the nearest free place within `axes`.

    Earlier labels choose first, and one that finds no place is left out. Call this last, as it
    fixes the figure's layout.
    """
    from matplotlib.transforms import Bbox

    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    pixels, frame = figure.dpi / 72, axes.get_window_extent()
    centres = axes.transData.transform([point for point, _ in labels])
    taken = [Bbox([each, each]).padded(_MARKER * pixels / 2) for each in centres]
    for (point, text), centre in zip(labels, centres, strict=True):
        label = axes.annotate(text, point, (0, 0), textcoords="offset points", fontsize=8)
        for distance, (right, up) in itertools.product(_DISTANCES, _DIRECTIONS):
            x, y = (distance * each / math.hypot(right, up) for each in (right, up))
            sides = ("right", "center", "left")[right + 1], ("top", "center", "bottom")[up + 1]
            label.set(position=(x, y), ha=sides[0], va=sides[1])
            box = label.get_window_extent().padded(pixels)
            gaps = np.linalg.norm(np.clip(centres, box.min, box.max) - centres, axis=1)
            # A label with no line must be plainly nearer to its own point than to any other.
            rivals = centres[gaps < _PLAINLY * distance * pixels]
            is_clear = distance > _DISTANCES[0] or (rivals == centre).all()
            is_inside = frame.count_contains(box.corners()) == 4
            if is_clear and is_inside and not box.count_overlaps(taken):
                taken.append(box)
                if distance > _DISTANCES[0]:
                    end = axes.transData.inverted().transform(centre + pixels * np.array([x, y]))
                    line = zip(point, end, strict=True)
                    axes.plot(*line, color=GREY, lw=0.6, zorder=1, scalex=False, scaley=False)
                break
        else:
            label.remove()
