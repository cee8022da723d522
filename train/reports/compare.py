"""The report of a comparison of mechanisms."""

from collections.abc import Iterator

import numpy as np

from strategic_bandit_env.display.style import (
    COLOURS,
    VERDICT_COLOURS,
    Picture,
    log_ticks,
    panels,
    shared_legend,
    shorten,
)
from strategic_bandit_env.display.summary import (
    CUT_SHORT,
    LEAVING,
    UNFINISHED,
    Summary,
    Table,
    arm_name,
    gain,
    grade,
    instance,
    interval,
    listed,
    number,
    verdict_words,
)
from strategic_bandit_env.storage import Json

from .equilibrium import ends_of, outcome_words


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
    tables = [honesty, *([_equilibria(rows)] if "equilibrium" in rows[0] else []), collusion]
    notes = [
        f"Under {row['mechanism']}, {arm_name(row['best'])} {row['best']['strategy']}."
        for row in rows
        if grade(row["best"]) not in ("none-found", "lacks-search")
    ]
    return Summary(
        "Comparison",
        f"{instance(settings['game'])}; seed {settings['seed']}",
        _headline(rows),
        tables,
        [*notes, results["note"]],
        results["warnings"],
    )


def _headline(rows: list[Json]) -> str:
    def under(wanted: str) -> list[str]:
        return [
            row["mechanism"]
            + f" ({UNFINISHED})" * bool(row["best"].get("unfinished"))
            + f" ({CUT_SHORT})" * bool(row["best"].get("cut_short"))
            for row in rows
            if grade(row["best"]) == wanted
        ]

    said = []
    if clear := under("none-found"):
        said.append(f"No profitable lie was found under {listed(clear)}.")
    if small := under("small-gain"):
        said.append(f"A lie gains less than the tolerance under {listed(small)}.")
    return " ".join(said) or "No mechanism was cleared."


def _equilibria(rows: list[Json]) -> Table:
    lines = []
    for row in rows:
        ends = ends_of(row["equilibrium"])
        found = [each for each in ends if each["outcome"] == "found"]
        revenues = sorted(each["revenue"] for each in found or ends)
        words = outcome_words(min(found or ends, key=lambda e: (_is_weak(e), e["gain_sum"])))
        span = number(revenues[0]), number(revenues[-1])
        lines.append([row["mechanism"], f"{len(found)} of {len(ends)}", *span, words])
    headers = [
        "mechanism",
        ">searches that found one",
        ">lowest revenue",
        ">highest",
        "equilibrium",
    ]
    return Table("All arms selfish, over all seeds and starts", headers, lines)


def _is_weak(end: Json) -> bool:
    return any(arm.get("cut_short") for arm in end["arms"])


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


def _equilibrium_bar(result: Json) -> tuple[float | None, str]:
    """The revenue to draw, and what must be said beside it."""
    revenues = sorted(each["revenue"] for each in ends_of(result) if each["outcome"] == "found")
    if not revenues:
        return None, "no equilibrium found"
    low, high = number(revenues[0]), number(revenues[-1])
    return revenues[0], f" to {high}" * (low != high) + ", cut short" * _is_weak(result)


def figures(results: Json) -> Iterator[Picture]:
    rows = results["mechanisms"]
    figure, (revenue, gains) = panels(
        2, height=max(2.2, (0.8 if "equilibrium" in rows[0] else 0.62) * len(rows))
    )
    places = np.arange(len(rows))
    series = {
        "all honest": [row["revenue"] for row in rows],
        "one arm plays its best lie": [row["best"]["revenue"] for row in rows],
        "all share the market": [row["collusion"]["revenue"] for row in rows],
    }
    remarks = {label: [""] * len(rows) for label in series}
    if "equilibrium" in rows[0]:
        label, ends = "at equilibrium", (_equilibrium_bar(row["equilibrium"]) for row in rows)
        series[label], remarks[label] = map(list, zip(*ends, strict=True))
    # One ruinous figure would flatten all the others, so bars are cut and their values written.
    top, width = max(1.0, *series["all honest"]), 0.81 / len(series)
    for position, (label, values) in enumerate(series.items()):
        shift, colour = width * (position - (len(series) - 1) / 2), (0, 3, 1, 2)[position]
        lengths = np.maximum([each or 0.0 for each in values], -0.3 * top)
        revenue.barh(places + shift, lengths, 0.96 * width, label=label, color=COLOURS[colour])
        for place, value, length, remark in zip(
            places, values, lengths, remarks[label], strict=True
        ):
            text = "" if value is None else number(value) + " (bar cut)" * bool(length > value)
            at = max(length, 0) + 0.015 * top, place + shift
            revenue.text(*at, text + remark, va="center", fontsize=8)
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
