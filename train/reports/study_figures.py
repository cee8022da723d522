"""The figures of reproduce, compare and sweep."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.patches import Patch, Rectangle
from matplotlib.ticker import FuncFormatter, NullFormatter

from strategic_bandit_env.storage import Json

from .study_summaries import PROFILES, sweep_places
from .style import (
    COLOURS,
    GREY,
    MAX_PANELS,
    Picture,
    arms_of,
    panels,
    shared_legend,
    short_name,
    shorten,
)
from .summary import VERDICTS, gain, number

_PROFILE_COLOURS = {"random": COLOURS[3], "truthful": COLOURS[0], "top-two": COLOURS[2]}
_VERDICT_COLOURS = {
    "profitable-deviation": "#f0a377",
    "inconclusive": "#f7e9a8",
    "none-found": "#cfe3f2",
    "failed": "#d9dde1",
}


def reproduce(results: Json) -> Iterator[Picture]:
    profiles, runs = results["profiles"], results["settings"]["episodes"]
    figure, (axes,) = panels(1, height=3.8)
    for name, each in profiles.items():
        rounds, regret = each["rounds"], each["regret_before_bonuses"]
        colour, label = _PROFILE_COLOURS[name], f"{PROFILES[name]}: {number(each['regret'])}"
        axes.plot([*rounds, rounds[-1]], [*regret, each["regret"]], color=colour, label=label)
        errors = _errors([each["regret"]], [each["regret_ci"]])
        axes.errorbar(rounds[-1], each["regret"], errors, fmt="o", color=colour, capsize=3)
    axes.set(xlabel="round", ylabel="cumulative regret against μ₂")
    axes.legend(loc="upper left")
    caption = (
        f"Cumulative regret over {runs:,} runs. It falls while the best arm reports more than μ₂, "
        "and the last step pays the bonuses."
    )
    yield Picture("cumulative_regret", caption, figure)

    arms = arms_of(results)[:MAX_PANELS]
    figure, (axes,) = panels(1, height=3.4)
    for shift, name in ((-0.2, "truthful"), (0.2, "random")):
        means, ends = (profiles[name][key][: len(arms)] for key in ("utilities", "utility_cis"))
        look: Json = {"color": _PROFILE_COLOURS[name], "label": PROFILES[name], "capsize": 3}
        axes.bar(np.arange(len(arms)) + shift, means, 0.4, yerr=_errors(means, ends), **look)
    axes.set_xticks(range(len(arms)), [short_name(arm).replace(" ", "\n", 1) for arm in arms])
    axes.set(ylabel="utility")
    axes.legend()
    caption = "Utilities when all arms are truthful and when all are random, with 95 % intervals."
    yield Picture("utilities", caption, figure)

    figure, (growth, worst) = panels(2, height=3.6)
    for name in ("s-se", "s-etc"):
        _curve(growth, results["growth"][name], name)
    bound = np.array(results["growth"]["bound"], float)
    growth.plot(
        results["growth"]["s-se"]["horizons"],
        bound,
        "--",
        color=GREY,
        label="the paper's bound on s-se",
    )
    for (name, curve), colour in zip(results["worst_case"].items(), COLOURS[::2], strict=False):
        exponent = curve["fit"]["value"]
        _curve(
            worst,
            curve,
            f"{name}: exponent {exponent:.2f}" if exponent else name,
            color=colour,
        )
    horizons = np.array(curve["horizons"], float)
    order = np.sqrt(horizons * np.log(horizons))
    worst.plot(
        horizons, 2 * order * curve["means"][0] / order[0], "--", color=GREY, label="∝ √(T ln T)"
    )
    for axes, title in (
        (growth, "These means"),
        (worst, "The worst gap at each horizon, six arms"),
    ):
        axes.set(xscale="log", yscale="log", xlabel="horizon T", ylabel="regret", title=title)
        _log_ticks(axes.xaxis)
        _log_ticks(axes.yaxis)
        axes.legend(loc="upper left")
    yield Picture("growth", "The growth of regret under honest play, with 95 % intervals.", figure)


def _log_ticks(axis: Axis) -> None:
    """Matplotlib's own labels on a log scale are markup, which these figures switch off."""
    axis.set_major_formatter(FuncFormatter(lambda value, _: _compact(value)))
    axis.set_minor_formatter(NullFormatter())


def _errors(means: list[float], ends: list[list[float]]) -> list[list[float]]:
    errors: list[list[float]] = np.abs(np.reshape(ends, (-1, 2)).T - means).tolist()
    return errors


def _curve(axes: Axes, curve: Json, label: str, **look: Any) -> None:
    errors = _errors(curve["means"], curve["cis"])
    axes.errorbar(
        curve["horizons"],
        curve["means"],
        errors,
        fmt="o-",
        markersize=4,
        capsize=3,
        label=label,
        **look,
    )


def compare(results: Json) -> Iterator[Picture]:
    rows = results["mechanisms"]
    figure, (revenue, gains) = panels(2, height=max(2.2, 0.62 * len(rows)))
    places = np.arange(len(rows))
    series = {
        "all honest": [row["revenue"] for row in rows],
        "one arm plays its best lie": [row["best"]["revenue"] for row in rows],
        "all share the market": [row["collusion"]["revenue"] for row in rows],
    }
    # One ruinous figure would flatten all the others, so bars are cut and their values written.
    top = max(1.0, *series["all honest"])
    for shift, colour, (label, values) in zip(
        (-0.27, 0, 0.27), (0, 3, 1), series.items(), strict=True
    ):
        lengths = np.maximum(values, -0.3 * top)
        revenue.barh(places + shift, lengths, 0.26, label=label, color=COLOURS[colour])
        for place, value, length in zip(places + shift, values, lengths, strict=True):
            text = number(value) + (" (bar cut)" if length > value else "")
            revenue.text(max(length, 0) + 0.015 * top, place, text, va="center", fontsize=8)
    revenue.set(title="The player's revenue")
    revenue.set_xlim(right=1.2 * top)
    revenue.set_yticks(places, [shorten(row["mechanism"]) for row in rows])
    colours = [_VERDICT_COLOURS[row["verdict"]] for row in rows]
    bars = gains.barh(places, [row["best"]["gain"] for row in rows], 0.6, color=colours)
    gains.bar_label(
        bars, [f"{gain(r['best'])}, {VERDICTS[r['verdict']]}" for r in rows], padding=3, fontsize=8
    )
    gains.set_xscale("symlog", linthresh=1)
    _log_ticks(gains.xaxis)
    gains.set(title="The largest gain found (log scale)", yticks=[])
    gains.set_xlim(0, 100 * max(1.0, *(row["best"]["gain"] for row in rows)))
    for axes in (revenue, gains):
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(axis="y", visible=False)
    shared_legend(figure, revenue)
    yield Picture("comparison", "Revenue and the best lie under each mechanism.", figure)


def sweep(results: Json) -> Iterator[Picture]:
    places = sweep_places(results["rows"])
    mechanisms = list(dict.fromkeys(place[0] for place in places))
    gaps = {place[1]: row["gap"] for place, row in places.items()}
    instances = sorted(gaps, key=gaps.__getitem__)
    horizons = sorted({place[2] for place in places})
    columns = 3 if len(horizons) <= 5 else 1
    figure, all_axes = panels(len(mechanisms), columns, height=min(1.1 + 0.4 * len(instances), 20))
    for position, (mechanism, axes) in enumerate(zip(mechanisms, all_axes, strict=True)):
        for (owner, name, horizon), row in places.items():
            if owner == mechanism:
                _tile(axes, horizons.index(horizon), instances.index(name), row)
        axes.set(title=shorten(mechanism), xlabel="horizon T")
        axes.set(xlim=(-0.5, len(horizons) - 0.5), ylim=(-0.5, len(instances) - 0.5))
        axes.set_xticks(range(len(horizons)), [_compact(horizon) for horizon in horizons])
        if position % columns:
            axes.set_yticks([])
        else:
            axes.set_yticks(
                range(len(instances)), [f"{gaps[n]:.3g} ({shorten(n, 20)})" for n in instances]
            )
            axes.set(ylabel="gap (instance)")
        axes.grid(visible=False)
        axes.tick_params(length=0)
        axes.spines[:].set_visible(False)
    seen = {row["verdict"] for row in places.values()}
    handles = [Patch(color=c, label=VERDICTS[v]) for v, c in _VERDICT_COLOURS.items() if v in seen]
    figure.legend(handles=handles, loc="outside upper center", ncols=4)
    caption = (
        "Where truthfulness fails, by horizon and by the gap between the two best means. Each tile "
        "has the largest gain behind its verdict. A * marks a warning from the mechanism: under "
        "S-SE, that phase 1 does not end in time."
    )
    yield Picture("map", caption, figure)


def _tile(axes: Axes, x: int, y: int, row: Json) -> None:
    axes.add_patch(
        Rectangle(
            (x - 0.48, y - 0.47), 0.96, 0.94, color=_VERDICT_COLOURS[row["verdict"]], linewidth=0
        )
    )
    text = "–" if row["gain"] is None else _compact(row["gain"]) + ("*" if row["warnings"] else "")
    axes.text(x, y, text, ha="center", va="center", fontsize=8.5)


def _compact(value: float) -> str:
    rounded = float(f"{value:.3g}") if abs(value) >= 10 else round(value, 1) + 0.0
    for size, suffix in ((1e6, "M"), (1e3, "k")):
        if abs(rounded) >= size:
            return f"{rounded / size:g}{suffix}"
    return f"{rounded:g}"
