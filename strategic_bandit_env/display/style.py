"""The appearance of every figure, and helpers for drawing in it.

Matplotlib is loaded only when a figure is drawn, so that tables are quick to show.
"""

from __future__ import annotations

import contextlib
import functools
import io
import math
import warnings
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from .words import printable

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#b8a800")
GREY = "#9aa5b1"
MAX_PANELS = 12
"""The most arms that a figure shows."""

STYLE: dict[str, Any] = {
    "axes.prop_cycle": f"cycler(color={list(COLOURS)})",
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "grid.color": "#e9edf1",
    "figure.constrained_layout.h_pad": 0.07,
    "font.size": 9.5,
    "legend.frameon": False,
    "pdf.fonttype": 42,  # TrueType, since publishers refuse the default Type 3 fonts.
    "savefig.dpi": 130,
    "text.parse_math": False,  # A "$" in a user's label is only a dollar sign.
}
"""The Matplotlib settings in which this package's figures differ from the default."""


class Picture(NamedTuple):
    """A figure, with the name under which it is listed and the caption that explains it."""

    name: str
    caption: str
    figure: Figure
    vector: bool = False
    """Whether a report saves it as a PDF too, for use in a paper."""


@contextlib.contextmanager
def house_style() -> Iterator[None]:
    """Apply `STYLE` within this context, whatever Matplotlib settings the user has.

    Figures have to be both made and saved within it.
    """
    import matplotlib.style

    with matplotlib.style.context(["default", STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # The tables still spell the label.
        yield


def png(figure: Figure) -> bytes:
    """Return `figure` as the bytes of a PNG file."""
    with house_style():
        figure.savefig(image := io.BytesIO(), format="png")
    return image.getvalue()


def pdf(figure: Figure) -> bytes:
    """Return `figure` as the bytes of a PDF file, which are the same on every day."""
    with house_style():
        figure.savefig(image := io.BytesIO(), format="pdf", metadata={"CreationDate": None})
    return image.getvalue()


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    """Make a figure with `count` empty panels, and return the figure and the panels.

    The panels fill rows of up to `columns` each, and each row is `height` inches high.
    """
    from matplotlib.figure import Figure

    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = 10 if columns > 1 else 7
    figure = Figure(figsize=(width, height * rows + 0.4), layout="constrained")
    # A notebook draws figures by itself only once pyplot has been used.
    vars(figure)["_repr_png_"] = functools.partial(png, figure)
    axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for each in axes:
        each.xaxis.set_major_formatter(_plain_number)
        each.yaxis.set_major_formatter(_plain_number)
    return figure, axes


def banded(axes: Axes, x: Any, runs: Any, **style: Any) -> None:
    """Plot the median of several `runs` against `x`, in a band from the lowest to the highest.

    `runs` has a row of values for each run, and `style` is passed on to `axes.plot`.
    """
    low, median, high = band(runs)
    (line,) = axes.plot(x, median, **style)
    axes.fill_between(x, low, high, color=line.get_color(), alpha=0.18, linewidth=0)


def band(runs: Any) -> tuple[Any, Any, Any]:
    """Return the lowest, the median and the highest of `runs` along the first axis.

    Values that are missing or not finite are left out.
    """
    values = np.ma.masked_invalid(np.array(runs, float))
    median = np.ma.median(values, axis=0)  # type: ignore[no-untyped-call]
    return values.min(axis=0), median, values.max(axis=0)


def _plain_number(value: float, position: float) -> str:
    """Write a tick's `value` with commas and a true minus sign. Matplotlib passes `position`."""
    return f"{value + 0.0:,.10g}".replace("-", "−")


def log_ticks(axis: Axis) -> None:
    """Label a logarithmic `axis` in plain text, as in "10k".

    Matplotlib's own labels on a log scale are markup, which these figures switch off.
    """
    axis.set_major_formatter(lambda value, _: compact(value))
    axis.set_minor_formatter("")


def compact(value: float) -> str:
    """Write a number briefly, with at most three significant digits, as in "1.25k" or "3M"."""
    rounded = float(f"{value:.3g}") if abs(value) >= 10 else round(value, 1) + 0.0
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{suffix}"
    return f"{rounded:g}"


def percentages(fractions: Sequence[float | None]) -> Any:
    """Return `fractions` as an array of percentages. None becomes NaN, which is not drawn."""
    return 100 * np.array(fractions, float)


def error_bars(means: Sequence[float], intervals: Sequence[Sequence[float]]) -> Any:
    """Return how far each interval reaches below and above its mean, as matplotlib takes that."""
    return np.abs(np.reshape(intervals, (-1, 2)).T - means)


def percent_scale(axes: Axes) -> None:
    """Let the y axis run from 0 to 100, or as far beyond as arms on credit have reported."""
    top = max(100.0, axes.dataLim.y1)
    axes.set_ylim(-0.03 * top, 1.03 * top)


def shorten(text: str, width: int = 28) -> str:
    """Cut `text` until it is drawn no wider than `width` digits would be.

    The middle is what is cut out, as long names often share their start.
    """
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    def span(text: str) -> float:
        return text_to_path.get_text_width_height_descent(text, FontProperties(), False)[0]

    shown = text = printable(text)
    kept = min(len(text), 2 * width)
    while span(shown) > span("0" * width):
        kept -= 1
        shown = f"{text[: kept - kept // 3]}…{text[len(text) - kept // 3 :]}"
    return shown


def shared_legend(figure: Figure, axes: Axes) -> None:
    """Put one legend above all panels of `figure`, with the entries of the panel `axes`."""
    legend_above(figure, axes.get_legend_handles_labels()[0])


def legend_above(figure: Figure, handles: Sequence[Artist]) -> None:
    """Put a legend of `handles` above `figure`, in as many columns as fit.

    The figure grows taller by the further rows that the legend takes.
    """
    for columns in range(min(len(handles), 6), 0, -1):
        legend = figure.legend(handles=handles, loc="outside upper center", ncols=columns)
        if columns == 1 or legend.get_window_extent().width <= 0.97 * figure.bbox.width:
            break
        legend.remove()
    figure.set_figheight(figure.get_figheight() + 0.2 * ((len(handles) - 1) // columns))
