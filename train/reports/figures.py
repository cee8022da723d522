"""The figures of training, audits and self-play."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from matplotlib.axes import Axes

from strategic_bandit_env.storage import Json

from .style import COLOURS, GREY, MAX_PANELS, Picture, arms_of, panels, shared_legend, short_name
from .summary import arm_name, number


def _percent(fractions: list[float | None]) -> Any:
    return 100 * np.array(fractions, float)


def _shown(arms: list[Json]) -> tuple[list[Json], str]:
    """The arms that get a panel, and a remark for the caption if some do not."""
    if len(arms) <= MAX_PANELS:
        return arms, ""
    gainers = sorted(arms, key=lambda arm: -arm["best"]["gain"])[:MAX_PANELS]
    return gainers, f" Only the {MAX_PANELS} arms with the largest gains are drawn."


def learning_curves(results: Json) -> Iterator[Picture]:
    arms, remark = _shown([arm for arm in results["arms"] if arm["ppo"]])
    if not arms:
        return
    columns = min(len(arms), 3)
    figure, axes = panels(2 * columns * -(-len(arms) // columns), columns, height=1.9)
    unused = set(axes)
    for position, arm in enumerate(arms):
        place = position + columns * (position // columns)
        gains, fractions = axes[place], axes[place + columns]
        unused -= {gains, fractions}
        gains.axhline(0, color=GREY, linewidth=1)
        for order, seed in enumerate(arm["ppo"]["seeds"]):
            for colour, run in enumerate(seed["runs"]):
                steps = [point["steps"] / 1_000 for point in run["curve"]]
                look: Json = {
                    "color": COLOURS[colour % len(COLOURS)],
                    "linewidth": 2.2 if run["kept"] else 1,
                    "label": None if order else f"run that starts at {100 * run['start']:g} %",
                }
                gains.plot(steps, [point["gain"] for point in run["curve"]], **look)
                fractions.plot(
                    steps, _percent([p["report_fraction"] for p in run["curve"]]), **look
                )
        gains.set(title=short_name(arm), ylabel="gain")
        fractions.set(ylabel="reported, %", ylim=(-3, 103), xlabel="thousands of decisions")
    for spare in unused:
        spare.remove()
    shared_legend(figure, axes[0])
    caption = (
        "PPO's learning curves: the gain over honest play, and the share of rewards reported. "
        "The thick line is the run that was kept."
    )
    yield Picture("learning_curves", caption + remark, figure)


def gain_by_fraction(results: Json) -> Iterator[Picture]:
    arms, remark = _shown(results["arms"])
    figure, axes = panels(len(arms))
    for arm, panel in zip(arms, axes, strict=True):
        fractions, gains = _percent(arm["scan"]["fractions"]), np.array(arm["scan"]["gains"])
        panel.axhline(0, color=GREY, linewidth=1)
        panel.plot(fractions, gains)
        panel.fill_between(fractions, gains, 0, where=gains > 0, color=COLOURS[3], alpha=0.35)
        panel.set(title=short_name(arm), xlabel="reported, %", ylabel="gain")
    caption = (
        "The gain over honest play from reporting one constant fraction, in steps of 1 %, over "
        f"{arms[0]['scan']['episodes']:,} episodes. Lying pays where the curve is above 0."
    )
    yield Picture("gain_by_fraction", caption + remark, figure)


def example_game(results: Json) -> Iterator[Picture]:
    example = results["example"]
    entries = {entry["arm"]: entry for entry in arms_of(results)}
    deviator = entries[example["arm"]]
    figure, axes = panels(4, columns=2, height=2.6)
    for column, (side, title) in enumerate([("honest", "honest"), ("deviation", "deviating")]):
        course, means, pulls = example[side], axes[column], axes[column + 2]
        for position, name in enumerate(example["arms"]):
            look: Json = {"label": short_name(entries[name]), "linewidth": 1.2}
            if name == example["arm"]:
                look.update(linewidth=2.6)
            means.plot(course["rounds"], course["reported_means"][position], **look)
            pulls.plot(course["rounds"], course["pulls"][position], **look)
        earned = f"saves {number(course['savings'])}, bonus {number(course['bonus'])}"
        means.set(title=f"{example['arm']} {title}: {earned}", ylim=(-0.03, 1.03))
        means.set(ylabel="mean of reports")
        pulls.set(xlabel="round", ylabel="pulls")
    top = max(panel.get_ylim()[1] for panel in axes[2:])
    for panel in axes[2:]:
        panel.set_ylim(0, top)
    shared_legend(figure, axes[0])
    caption = (
        f"One game on the same rewards, with {arm_name(deviator)} honest and with its best "
        f"deviation. Of {example['chosen_among']} games, this one has the median gain."
    )
    yield Picture("example_game", caption, figure)


def selfplay_history(results: Json) -> Iterator[Picture]:
    history = results["history"]
    steps = [point["steps"] / 1_000 for point in history]
    figure, axes = panels(4, columns=2)
    fractions, utilities, revenue, left = axes
    for index, arm in enumerate(results["arms"][:MAX_PANELS]):
        shares = _percent([point["report_fractions"][index] for point in history])
        fractions.plot(steps, shares, label=short_name(arm))
        utilities.plot(steps, [point["utilities"][index] for point in history])
    fractions.set(title="Reported, %", ylim=(-3, 103))
    utilities.set(title="Utility")
    revenue.plot(steps, [point["revenue"] for point in history], color=COLOURS[6])
    revenue.axhline(results["truthful_revenue"], color=GREY, linestyle="--")
    revenue.set(title="The player's revenue (dashed: all honest)")
    checked = [
        (x, p["deviation_gain_sum"])
        for x, p in zip(steps, history, strict=True)
        if "deviations" in p
    ]
    left.plot(*zip(*checked, strict=True), "o-", color=COLOURS[6])
    left.set(title="Sum of the gains left from deviating")
    left.set_ylim(bottom=0)
    for panel in axes:
        _shade_last_quarter(panel, steps[-1])
    shared_legend(figure, fractions)
    caption = "All arms learning at once. The outcome is judged on the shaded last quarter."
    yield Picture("learning_curves", caption, figure)


def _shade_last_quarter(panel: Axes, end: float) -> None:
    panel.axvspan(0.75 * end, end, color=GREY, alpha=0.15, linewidth=0)
    panel.set(xlim=(0, 1.02 * end), xlabel="thousands of decisions of each arm")
