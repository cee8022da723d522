"""The look of every figure."""

import math
from typing import Any, NamedTuple

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.rcsetup import cycler
from matplotlib.ticker import FuncFormatter

from strategic_bandit_env.storage import Json

from .summary import arm_name, printable

# Okabe and Ito's palette, which readers with colour blindness can tell apart.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#555555", "#b8a800")
GREY = "#9aa5b1"
MAX_PANELS = 12

STYLE: dict[str, Any] = {
    "axes.prop_cycle": cycler(color=COLOURS),
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.titlesize": 10.5,
    "grid.color": "#e9edf1",
    "figure.constrained_layout.h_pad": 0.07,
    "font.size": 9.5,
    "legend.frameon": False,
    "savefig.dpi": 130,
    "text.parse_math": False,  # A "$" in a user's label is only a dollar sign.
}


class Picture(NamedTuple):
    name: str
    caption: str
    figure: Figure


def panels(count: int, columns: int = 3, height: float = 2.7) -> tuple[Figure, list[Axes]]:
    columns = min(columns, count)
    rows = math.ceil(count / columns)
    width = 10 if columns > 1 else 7
    figure = Figure(figsize=(width, height * rows + 0.4), layout="constrained")
    axes = [figure.add_subplot(rows, columns, position + 1) for position in range(count)]
    for each in axes:
        each.xaxis.set_major_formatter(plain_numbers())
        each.yaxis.set_major_formatter(plain_numbers())
    return figure, axes


def plain_numbers() -> FuncFormatter:
    return FuncFormatter(lambda value, _: f"{value + 0.0:,.10g}".replace("-", "−"))


def shorten(text: str, width: int = 34) -> str:
    text = printable(text)
    return text if len(text) <= width else f"{text[: width - 1]}…"


def short_name(entry: Json) -> str:
    return shorten(arm_name(entry))


def arms_of(results: Json) -> list[Json]:
    """The name and label of every arm in a run's game."""
    arms = results["settings"]["game"]["arms"]
    return [{"arm": f"arm_{k}", "label": arm.get("label")} for k, arm in enumerate(arms)]


def shared_legend(figure: Figure, axes: Axes, columns: int = 6) -> None:
    figure.legend(*axes.get_legend_handles_labels(), loc="outside upper center", ncols=columns)
