"""The figures of trained policies: their learning curves, and what they do."""

from collections.abc import Iterator
from typing import TYPE_CHECKING

import numpy as np

from ..storage import Json
from .style import (
    COLOURS,
    GREY,
    Picture,
    arms_to_draw,
    legend_above,
    panels,
    percent_scale,
    percentages,
    short_name,
)

if TYPE_CHECKING:
    from matplotlib.artist import Artist
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure


def learner_name(arms: list[Json]) -> str:
    return str(arms[0]["ppo"].get("algorithm", "PPO"))


def figures(entries: list[Json]) -> Iterator[Picture]:
    arms, remark = arms_to_draw([arm for arm in entries if arm["ppo"]])
    if arms:
        yield _learning_curves(arms, remark)
    if watched := [arm for arm in arms if arm["ppo"].get("behaviour")]:
        lying = [arm for arm in watched if _lies(arm["ppo"]["behaviour"])]
        remark += " Arms that reported everything are left out." * (0 < len(lying) < len(watched))
        yield _behaviour(lying or watched, remark)


def _lies(seen: Json) -> bool:
    return bool(set(seen["fractions"]) - {1, None} or seen["reports"] != seen["rewards"])


def _two_rows(count: int) -> tuple["Figure", list[tuple["Axes", "Axes"]]]:
    """A panel and one below it, for each of `count` arms."""
    columns = min(count, 3)
    figure, axes = panels(2 * columns * -(-count // columns), columns, height=1.9)
    places = (position + columns * (position // columns) for position in range(count))
    pairs = [(axes[place], axes[place + columns]) for place in places]
    for spare in set(axes).difference(*pairs):
        spare.remove()
    return figure, pairs


def _learning_curves(arms: list[Json], remark: str) -> Picture:
    figure, pairs = _two_rows(len(arms))
    lines: dict[str, Artist] = {}
    for arm, (gains, fractions) in zip(arms, pairs, strict=True):
        gains.axhline(0, color=GREY, linewidth=1)
        for seed in arm["ppo"]["seeds"]:
            for run in seed["runs"]:
                name = f"picks a fraction, from {100 * run['start']:g} %"
                name = "picks a fraction, from overstating" if run["start"] > 1 else name
                if run.get("picks") == "rule":
                    name = f"picks a rule for {'each pull' if run['hold'] == 1 else 'many pulls'}"
                    if not run["kept"] and not run["gained"]:
                        continue
                steps = [point["steps"] / 1_000 for point in run["curve"]]
                look: Json = {
                    "color": COLOURS[[*lines, name].index(name) % len(COLOURS)],
                    "linewidth": 2.2 if run["kept"] else 1,
                    "label": name,
                }
                (line,) = gains.plot(steps, [point["gain"] for point in run["curve"]], **look)
                lines.setdefault(name, line)
                if run["kept"]:
                    _mark_kept(gains, run, look["color"])
                fractions.plot(
                    steps, percentages([p["report_fraction"] for p in run["curve"]]), **look
                )
        gains.set(title=short_name(arm), ylabel="gain")
        fractions.set(ylabel="reported, %", xlabel="thousands of decisions")
        percent_scale(fractions)
    legend_above(figure, list(lines.values()))
    caption = (
        f"{learner_name(arms)}'s learning curves: the gain over honest play, and the share of "
        "rewards reported. The dot on the thick line is the policy that was kept, and its band is "
        "two standard errors. Runs that pick rules are drawn only if they gained."
    )
    return Picture("learning_curves", caption + remark, figure)


def _mark_kept(axes: "Axes", run: Json, colour: str) -> None:
    steps, means, errors = np.transpose(
        [(p["steps"] / 1_000, p["gain"], 2 * p.get("gain_error", 0)) for p in run["curve"]]
    )
    axes.fill_between(steps, means - errors, means + errors, color=colour, alpha=0.2, linewidth=0)
    best = steps == run.get("best_at", run["curve"][-1]["steps"]) / 1_000
    axes.plot(steps[best], means[best], "ko", ms=4, zorder=3)


def _behaviour(arms: list[Json], remark: str) -> Picture:
    figure, pairs = _two_rows(len(arms))
    for arm, (over_time, by_reward) in zip(arms, pairs, strict=True):
        seen = arm["ppo"]["behaviour"]
        over_time.plot(seen["pulls"], percentages(seen["fractions"]))
        over_time.set(title=short_name(arm), xlabel="its pull number")
        over_time.set(ylabel="reported, %")
        percent_scale(over_time)
        by_reward.plot([0, 1], [0, 1], color=GREY, linewidth=1)
        by_reward.plot(seen["rewards"], seen["reports"], "o", ms=3.5, alpha=0.35, mew=0)
        by_reward.set(xlabel="reward in hand", ylabel="report")
    caption = (
        f"What {learner_name(arms)}'s policy reports over a game, and for each reward in a sample "
        "of its pulls. The grey line is the truth."
    )
    return Picture("learned_policy", caption + remark, figure)
