"""The report of self-play."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from strategic_bandit_env.display.style import (
    COLOURS,
    GREY,
    MAX_PANELS,
    Picture,
    banded,
    panels,
    percent_scale,
    shared_legend,
    short_name,
)
from strategic_bandit_env.display.summary import (
    CUT_SHORT,
    LEAVING,
    Summary,
    Table,
    arm_name,
    gain,
    interval,
    listed,
    number,
    percent,
    reported,
    setting,
    verdict_words,
)
from strategic_bandit_env.storage import Json

from .audit import deviation_line, example_game, gain_by_fraction

_OUTCOMES = {
    "converged-to-truthfulness": "Play converged to truthfulness",
    "converged-elsewhere": "Play converged, but not to truthfulness",
    "inconclusive": "Play came to rest, but the checks are inconclusive",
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
_COUNTED = {
    "converged-to-truthfulness": "converged to truthfulness",
    "converged-elsewhere": "converged elsewhere",
    "inconclusive": "came to an inconclusive rest",
    "did-not-settle": "did not settle",
}
_CREDIT_PANELS = ("misreported", 100, "Withheld or overstated, %"), ("overstated", 1, "Credit used")


def summary(results: Json) -> Summary:
    arms, reasons, seeds = results["arms"], results["reasons"], results.get("seeds", ())
    mixing = results["settings"].get("learner") == "no-regret"
    rows = [_row(arm, number(arm["truthful_utility"])) for arm in arms]
    headers = ["arm", ">reports", ">utility", ">if all honest", ">gain left", "verdict"]
    tables = [Table("The average strategies" if mixing else "The final policies", headers, rows)]
    notes = [
        f"The player's revenue is {number(results['revenue'])}, against "
        f"{number(results['truthful_revenue'])} if all were honest. The gains left add up to "
        f"{number(results['history'][-1]['deviation_gain_sum'])}.",
        *(
            deviation_line(arm)
            for arm in arms
            if arm["verdict"] != "none-found" and not arm["best"].get("lacks_search")
        ),
        *(
            f"{arm_name(arm)} {_CAUSES[found['cause']]}: {found['evidence']}."
            for arm in arms
            if (found := arm.get("diagnosis"))
        ),
    ]
    if average := results.get("average"):
        headers = ["arm", ">reports", ">utility", ">gain of one fixed strategy", "verdict"]
        title = "The second half of training, on average"
        tables.append(Table(title, headers, list(map(_row, average["arms"]))))
        notes.append(
            f"Over the second half of training, the revenue averaged {number(average['revenue'])} "
            f"({interval(average['revenue_ci'])})."
        )
    headline = (
        _OUTCOMES[results["outcome"]]
        + (f": {'; '.join(reasons)}." if reasons else ".")
        + f" But {CUT_SHORT}." * _is_weak(results)
        + _DIAGNOSES.get(results.get("diagnosis", ""), "")
    )
    if len(seeds) > 1:
        counts = [f"{n} {_COUNTED[name]}" for name, n in results["outcomes"].items() if n]
        headline = (
            f"Of {len(seeds)} runs, {listed(counts)}. The details are for seed {results['seed']}. "
            f"{headline}"
        )
        tables.insert(0, _by_seed(seeds))
    title = "Self-play of no-regret arms" if mixing else "Self-play"
    notes.append(results["note"])
    return Summary(title, setting(results), headline, tables, notes, results["warnings"])


def _is_weak(run: Json) -> bool:
    cut_short = any(arm["best"].get("cut_short") for arm in run["arms"])
    return cut_short and run["outcome"] != "did-not-settle"


def _row(arm: Json, *more: str) -> list[str]:
    figures = reported(arm), number(arm["utility"]), *more, gain(arm["best"])
    return [arm_name(arm), *figures, verdict_words(arm["best"], LEAVING)]


def _by_seed(runs: list[Json]) -> Table:
    def row(run: Json) -> list[str]:
        known = [each for arm in run["arms"] if (each := arm["report_fraction"]) is not None]
        return [
            str(run["seed"]),
            _COUNTED[run["outcome"]] + f", but {CUT_SHORT}" * _is_weak(run),
            f"{percent(min(known, default=None))} to {percent(max(known, default=None))}",
            number(run["revenue"]),
            number(run["average"]["revenue"]),
            number(run["history"][-1]["deviation_gain_sum"]),
        ]

    headers = ["seed", "outcome", ">arms report", ">revenue", ">second half's", ">gains left"]
    return Table("Each run", headers, list(map(row, runs)))


def figures(results: Json) -> Iterator[Picture]:
    yield from _history(results)
    yield from gain_by_fraction(results)
    yield from example_game(results)


def _history(results: Json) -> Iterator[Picture]:
    runs = [each["history"] for each in results.get("seeds", [results])]
    mixing = results["settings"].get("learner") == "no-regret"
    steps = np.array([point["steps"] for point in runs[0]]) / (1 if mixing else 1_000)

    def series(key: str) -> Any:
        return np.array([[point[key] for point in run] for run in runs], float)

    figure, axes = panels(6 if "overstated" in runs[0][0] else 4, columns=2)
    fractions, utilities, revenue, left, *on_credit = axes
    for index, arm in enumerate(results["arms"][:MAX_PANELS]):
        banded(
            fractions, steps, 100 * series("report_fractions")[..., index], label=short_name(arm)
        )
        banded(utilities, steps, series("utilities")[..., index])
        for panel, (key, scale, title) in zip(on_credit, _CREDIT_PANELS, strict=False):
            banded(panel, steps, scale * series(key)[..., index])
            panel.set(title=title)
    fractions.set(title="Reported, %")
    percent_scale(fractions)
    if on_credit:
        fractions.axhline(100, color=GREY, linestyle="--")
    utilities.set(title="Utility")
    banded(revenue, steps, series("revenue"), color=COLOURS[6])
    revenue.axhline(results["truthful_revenue"], color=GREY, linestyle="--")
    revenue.set(title="The player's revenue (dashed: all honest)")
    checked = [place for place, point in enumerate(runs[0]) if "deviations" in point]
    gains = np.array([[run[place]["deviation_gain_sum"] for place in checked] for run in runs])
    banded(left, steps[checked], gains, marker="o", color=COLOURS[6])
    remark = f"\n({CUT_SHORT})" * any(arm["best"].get("cut_short") for arm in results["arms"])
    left.set(title=f"Sum of the gains left from deviating{remark}")
    left.set_ylim(bottom=0)
    for panel in axes:
        panel.axvspan(0.75 * steps[-1], steps[-1], color=GREY, alpha=0.15, linewidth=0)
        unit = "iterations of regret matching" if mixing else "thousands of decisions of each arm"
        panel.set(xlim=(0, 1.02 * steps[-1]), xlabel=unit)
    shared_legend(figure, fractions)
    caption = "All arms learning at once. The outcome is judged on the shaded last quarter."
    caption += f" Lines are medians of {len(runs)} seeds, and bands span them." * (len(runs) > 1)
    yield Picture("learning_curves", caption, figure)
