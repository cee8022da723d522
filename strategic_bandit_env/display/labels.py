"""Labels for the points of a scatter plot, placed so that none covers a label, point or line."""

from __future__ import annotations

import itertools
import math
from collections.abc import Sequence
from typing import TYPE_CHECKING

import numpy as np

from .style import GREY

if TYPE_CHECKING:
    from matplotlib.axes import Axes

Label = tuple[tuple[float, float], str]
"""A point in the coordinates of the data, and the text that names it."""

_DISTANCES = 9, 20, 34, 50
"""How far from its point a label may be, in points. One beyond the first gets a line to it."""
_DIRECTIONS = (1, 0), (-1, 0), (1, 1), (1, -1), (-1, 1), (-1, -1), (0, 1), (0, -1)
_PLAINLY = 1.5
"""How many times as far from a label every other point must be, unless the label has a line."""
_MARKER = 10
"""The size of the square that is kept clear around each point, in points."""


def label_points(axes: Axes, main: Sequence[Label], others: Sequence[Label]) -> None:
    """Write each text beside its point, in the nearest free place within `axes`.

    The `main` labels choose first, and may stand farther off, with a line to their point. One of
    the `others` is left out unless it fits right beside its point, so that a crowd stays readable.
    Call this last, as it fixes the figure's layout.
    """
    from matplotlib.path import Path
    from matplotlib.transforms import Bbox

    figure = axes.get_figure(root=True)
    assert figure is not None
    figure.draw_without_rendering()
    figure.set_layout_engine("none")
    pixels, frame = figure.dpi / 72, axes.get_window_extent()
    centres = axes.transData.transform([point for point, _ in (*main, *others)])
    markers = [Bbox([each, each]).padded(_MARKER * pixels / 2) for each in centres]
    lines = [each.get_transform().transform_path(each.get_path()) for each in axes.lines]
    boxes: list[Bbox] = []

    def is_free(box: Bbox, leader: Path) -> bool:
        """Return whether a label's `box` and the `leader` line to it collide with nothing."""
        return (
            frame.count_contains(box.corners()) == 4
            and not box.count_overlaps(markers + boxes)
            and not any(each.intersects_bbox(box, filled=False) for each in lines)
            and not any(leader.intersects_bbox(each, filled=False) for each in boxes)
        )

    for place, ((point, text), centre) in enumerate(zip((*main, *others), centres, strict=True)):
        label = axes.annotate(text, point, (0, 0), textcoords="offset points", fontsize=8)
        distances = _DISTANCES if place < len(main) else _DISTANCES[:1]
        for distance, (right, up) in itertools.product(distances, _DIRECTIONS):
            offset = distance * np.array([right, up]) / math.hypot(right, up)
            sides = ("right", "center", "left")[right + 1], ("top", "center", "bottom")[up + 1]
            label.set(position=offset, ha=sides[0], va=sides[1])
            box = label.get_window_extent().padded(pixels)
            leader = Path([centre, centre + 0.9 * pixels * offset])  # It stops short of the text.
            is_far = distance > _DISTANCES[0]
            gaps = np.linalg.norm(np.clip(centres, box.min, box.max) - centres, axis=1)
            is_plain = (centres[gaps < _PLAINLY * distance * pixels] == centre).all()
            if (is_far or is_plain) and is_free(box, leader):
                boxes.append(box)
                if is_far:
                    lines.append(leader)
                    ends = axes.transData.inverted().transform(leader.vertices).T
                    axes.plot(*ends, color=GREY, lw=0.6, zorder=1, scalex=False, scaley=False)
                break
        else:
            label.remove()
