"""The report of a comparison of mechanisms."""

from collections.abc import Iterator

import numpy as np

from strategic_bandit_env.storage import Json

from ..judging.verdicts import grade
from .style import (
    COLOURS,
    VERDICT_COLOURS,
    Picture,
    log_ticks,
    panels,
    shared_legend,
    shorten,
)
from .summary import (
    CUT_SHORT,
    LEAVING,
    Summary,
    Table,
    arm_name,
    gain,
    instance,
    interval,
    listed,
    number,
    verdict_words,
)


def summary(results: Json) -> Summary:
    rows, settings = results["mechanisms"], results["settings"]
    honesty = Table(
        "Honest play, and the most profitable lie of one arm",
        [
            "mechanism",
            ">revenue",
            ">regret",
            ">largest gain",
            ">95 % interval",
            "by",
            ">revenue then",
            "verdict",
        ],
        [
            [
                row["mechanism"],
                number(row["revenue"]),
                number(row["regret"]),
                gain(row["best"]),
                interval(row["best"]["gain_ci"]),
                arm_name(row["best"]),
                number(row["best"]["revenue"]),
                verdict_words(row["best"]),
            ]
            for row in rows
        ],
    )
    collusion = Table(
        "All arms sharing the market",
        [
            "mechanism",
            ">revenue",
            ">arms better off",
            ">largest gain from leaving",
            "by",
            "verdict",
        ],
        [_cartel_row(row["mechanism"], row["collusion"]) for row in rows],
    )
    notes = [
        f"Under {row['mechanism']}, {arm_name(row['best'])} {row['best']['strategy']}."
        for row in rows
        if grade(row["best"]) != "none-found"
    ]
    return Summary(
        "Comparison",
        f"{instance(settings['game'])}; seed {settings['seed']}",
        _headline(rows),
        [honesty, collusion],
        [*notes, results["note"]],
        results["warnings"],
    )


def _headline(rows: list[Json]) -> str:
    def under(wanted: str) -> list[str]:
        return [
            row["mechanism"] + (f" ({CUT_SHORT})" if row["best"].get("cut_short") else "")
            for row in rows
            if grade(row["best"]) == wanted
        ]

    said = []
    if clear := under("none-found"):
        said.append(f"No profitable lie was found under {listed(clear)}.")
    if small := under("small-gain"):
        said.append(f"A lie gains less than the tolerance under {listed(small)}.")
    return " ".join(said) or "No mechanism was cleared."


def _cartel_row(mechanism: str, cartel: Json) -> list[str]:
    gains = cartel["gains_over_honest"]
    return [
        mechanism,
        number(cartel["revenue"]),
        f"{sum(each > 0 for each in gains)} of {len(gains)}",
        gain(cartel["best"]),
        arm_name(cartel["best"]),
        verdict_words(cartel["best"], LEAVING),
    ]


def figures(results: Json) -> Iterator[Picture]:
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
    colours = [VERDICT_COLOURS[grade(row["best"])] for row in rows]
    bars = gains.barh(places, [row["best"]["gain"] for row in rows], 0.6, color=colours)
    gains.bar_label(
        bars,
        [f"{gain(r['best'])}, {verdict_words(r['best'])}" for r in rows],
        padding=3,
        fontsize=8,
    )
    gains.set_xscale("symlog", linthresh=1)
    log_ticks(gains.xaxis)
    gains.set(title="The largest gain found (log scale)", yticks=[])
    gains.set_xlim(0, 1_000 * max(1.0, *(row["best"]["gain"] for row in rows)))
    for axes in (revenue, gains):
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(axis="y", visible=False)
    shared_legend(figure, revenue)
    yield Picture("comparison", "Revenue and the best lie under each mechanism.", figure)
