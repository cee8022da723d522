"""The report of self-play."""

from __future__ import annotations

from collections.abc import Iterator
from typing import TYPE_CHECKING

from strategic_bandit_env.storage import Json

from .style import (
    COLOURS,
    GREY,
    MAX_PANELS,
    Picture,
    panels,
    percentages,
    shared_legend,
    short_name,
)
from .summary import (
    CUT_SHORT,
    LEAVING,
    Summary,
    Table,
    arm_name,
    gain,
    number,
    percent,
    setting,
    verdict_words,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

from .audit import deviation_line, example_game, gain_by_fraction

_OUTCOMES = {
    "converged-to-truthfulness": "Play converged to truthfulness",
    "converged-elsewhere": "Play converged, but not to truthfulness",
    "did-not-settle": "Play did not settle",
}
_DIAGNOSES = {
    "cycling": " The arms are cycling.",
    "not-learned": " A learner has not learned its best reply, so this says little of the rule.",
    "both": " Some arms are cycling, and others have not learned their best reply.",
}
_CAUSES = {
    "cycling": "is cycling",
    "not-learned": "has not learned",
    "unclear": "shows no clear cause",
}


def summary(results: Json) -> Summary:
    arms, reasons = results["arms"], results["reasons"]
    rows = [
        [
            arm_name(arm),
            percent(arm["report_fraction"]),
            number(arm["utility"]),
            number(arm["truthful_utility"]),
            gain(arm["best"]),
            verdict_words(arm["best"], LEAVING),
        ]
        for arm in arms
    ]
    headers = ["arm", ">reports", ">utility", ">if all honest", ">gain left", "verdict"]
    notes = [
        f"The player's revenue is {number(results['revenue'])}, against "
        f"{number(results['truthful_revenue'])} if all were honest. The gains left add up to "
        f"{number(results['history'][-1]['deviation_gain_sum'])}.",
        *(deviation_line(arm) for arm in arms if arm["verdict"] != "none-found"),
        *(
            f"{arm_name(arm)} {_CAUSES[found['cause']]}: {found['evidence']}."
            for arm in arms
            if (found := arm.get("diagnosis"))
        ),
        results["note"],
    ]
    weak = results["outcome"] != "did-not-settle" and any(a["best"].get("cut_short") for a in arms)
    return Summary(
        "Self-play",
        setting(results),
        _OUTCOMES[results["outcome"]]
        + f", but {CUT_SHORT}" * weak
        + (f": {'; '.join(reasons)}." if reasons else ".")
        + _DIAGNOSES.get(results.get("diagnosis", ""), ""),
        [Table("The final policies", headers, rows)],
        notes,
        results["warnings"],
    )


def figures(results: Json) -> Iterator[Picture]:
    yield from _history(results)
    yield from gain_by_fraction(results)
    yield from example_game(results)


def _history(results: Json) -> Iterator[Picture]:
    history = results["history"]
    steps = [point["steps"] / 1_000 for point in history]
    figure, axes = panels(4, columns=2)
    fractions, utilities, revenue, left = axes
    for index, arm in enumerate(results["arms"][:MAX_PANELS]):
        shares = percentages([point["report_fractions"][index] for point in history])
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
