"""The report of one arm's training."""

from collections.abc import Iterator

from strategic_bandit_env.storage import Json

from . import evaluate
from .style import (
    COLOURS,
    GREY,
    Picture,
    arms_to_draw,
    panels,
    percentages,
    shared_legend,
    short_name,
)
from .summary import (
    Summary,
)


def summary(results: Json) -> Summary:
    return evaluate.summary(results, "Training")


def figures(results: Json) -> Iterator[Picture]:
    arms, remark = arms_to_draw([arm for arm in results["arms"] if arm["ppo"]])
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
                for point in run["curve"] if run["kept"] else ():
                    if point["steps"] == run.get("best_at", run["curve"][-1]["steps"]):
                        gains.plot(point["steps"] / 1_000, point["gain"], "ko", ms=4, zorder=3)
                fractions.plot(
                    steps, percentages([p["report_fraction"] for p in run["curve"]]), **look
                )
        gains.set(title=short_name(arm), ylabel="gain")
        fractions.set(ylabel="reported, %", ylim=(-3, 103), xlabel="thousands of decisions")
    for spare in unused:
        spare.remove()
    shared_legend(figure, axes[0])
    caption = (
        "PPO's learning curves: the gain over honest play, and the share of rewards reported. "
        "The dot on the thick line is the policy that was kept. A run that ends early was at rest."
    )
    yield Picture("learning_curves", caption + remark, figure)
