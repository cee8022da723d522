"""The report of a comparison of mechanisms."""

from collections.abc import Iterator, Sequence

import numpy as np

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.style import COLOURS
from strategic_bandit_env.display.words import listed, number, signed

from ..records.audits import ComparedMechanism, Comparison
from ..records.dynamics import Solutions
from ..records.verdicts import CUT_SHORT, LEAVING, UNFINISHED
from .arms import GRADE_COLOURS, gain_columns
from .equilibrium import outcome_words


def summary(result: Comparison) -> Summary:
    """Return a table each for honest play, for any equilibria, and for the cartel."""
    rows, settings = result.mechanisms, result.settings
    title = "Honest play, and the most profitable lie of one arm"
    tables = [Table(title, list(map(_honest_row, rows)))]
    if solved := [_selfish_row(row.mechanism, row.equilibrium) for row in rows if row.equilibrium]:
        tables.append(Table("All arms selfish, over all seeds and starts", solved))
    tables.append(Table("All arms sharing the market", list(map(_cartel_row, rows))))
    notes = [
        f"Under {row.mechanism}, {row.best.name} {row.best.strategy}."
        for row in rows
        if row.best.found_a_lie
    ]
    subtitle, notes = f"{settings.game}; seed {settings.seed}", [*notes, result.note]
    return Summary("Comparison", subtitle, _headline(rows), tables, notes, result.warnings)


def _headline(rows: Sequence[ComparedMechanism]) -> str:
    """Name the mechanisms that were cleared."""

    def having(grade: str) -> list[str]:
        return [
            row.mechanism
            + (f" ({UNFINISHED})" if row.best.unfinished else "")
            + (f" ({CUT_SHORT})" if row.best.cut_short else "")
            for row in rows
            if row.best.grade == grade
        ]

    said = []
    if clear := having("none-found"):
        said.append(f"No profitable lie was found under {listed(clear)}.")
    if small := having("small-gain"):
        said.append(f"A lie gains less than the tolerance under {listed(small)}.")
    return " ".join(said) or "No mechanism was cleared."


def _honest_row(row: ComparedMechanism) -> dict[str, str]:
    return {
        "mechanism": row.mechanism,
        ">revenue": number(row.revenue),
        ">regret": number(row.regret),
        **gain_columns(row.best, "largest gain"),
        "by": row.best.name,
        ">revenue then": number(row.best.revenue),
        "verdict": row.best.in_words(),
    }


def _selfish_row(mechanism: str, solutions: Solutions) -> dict[str, str]:
    """Sum up the solver's paths. The revenues are those of the equilibria, if it found any."""
    found = [each for each in solutions.paths if each.found]
    shown = found or solutions.paths
    return {
        "mechanism": mechanism,
        ">searches that found one": f"{len(found)} of {len(solutions.paths)}",
        ">lowest revenue": number(min(each.revenue for each in shown)),
        ">highest": number(max(each.revenue for each in shown)),
        "equilibrium": outcome_words(min(shown, key=lambda each: (each.cut_short, each.gain_sum))),
    }


def _cartel_row(row: ComparedMechanism) -> dict[str, str]:
    cartel, gains = row.collusion, row.collusion.gains_over_honest
    return {
        "mechanism": row.mechanism,
        ">revenue": number(cartel.revenue),
        ">arms better off": f"{sum(each > 0 for each in gains)} of {len(gains)}",
        ">largest gain from leaving": signed(cartel.best.gain),
        "by": cartel.best.name,
        "verdict": cartel.best.in_words(LEAVING),
    }


def _equilibrium_bar(solutions: Solutions) -> tuple[float | None, str]:
    """Return the lowest revenue of the equilibria found, and what must be said beside its bar."""
    revenues = sorted(each.revenue for each in solutions.paths if each.found)
    if not revenues:
        return None, "no equilibrium found"
    low, high = number(revenues[0]), number(revenues[-1])
    span = "" if low == high else f" to {high}"
    return revenues[0], span + (", cut short" if solutions.cut_short else "")


def figures(result: Comparison) -> Iterator[Picture]:
    """Draw the revenue under each way of playing, beside the largest gain, for each mechanism."""
    rows = result.mechanisms
    series: dict[str, Sequence[tuple[float | None, str]]] = {
        "all honest": [(row.revenue, "") for row in rows],
        "one arm plays its best lie": [(row.best.revenue, "") for row in rows],
        "all share the market": [(row.collusion.revenue, "") for row in rows],
    }
    if solved := [_equilibrium_bar(row.equilibrium) for row in rows if row.equilibrium]:
        series["at equilibrium"] = solved
    height = max(2.2, (0.8 if solved else 0.62) * len(rows))
    figure, (revenue, gains) = style.panels(2, height=height)
    places = np.arange(len(rows))
    # One ruinous figure would flatten all the others, so bars are cut and their values written.
    top, width = max(1.0, *(row.revenue for row in rows)), 0.81 / len(series)
    for position, (label, bars) in enumerate(series.items()):
        shift, colour = width * (position - (len(series) - 1) / 2), (0, 3, 1, 2)[position]
        lengths = np.maximum([value or 0.0 for value, _ in bars], -0.3 * top)
        revenue.barh(places + shift, lengths, 0.96 * width, label=label, color=COLOURS[colour])
        for place, (value, remark), length in zip(places, bars, lengths, strict=True):
            text = "" if value is None else number(value) + (" (bar cut)" if length > value else "")
            at = max(length, 0) + 0.015 * top, place + shift
            revenue.text(*at, text + remark, va="center", fontsize=8)
    revenue.set(title="The player's revenue")
    revenue.set_xlim(right=1.2 * top)
    revenue.set_yticks(places, [style.shorten(row.mechanism) for row in rows])
    lies = [row.best for row in rows]
    colours = [GRADE_COLOURS[each.grade] for each in lies]
    drawn = gains.barh(places, [each.gain for each in lies], 0.6, color=colours)
    labels = [f"{signed(each.gain)}, {each.in_words()}" for each in lies]
    gains.bar_label(drawn, labels, padding=3, fontsize=8)
    gains.set_xscale("symlog", linthresh=1)
    style.log_ticks(gains.xaxis)
    gains.set(title="The largest gain found (log scale)", yticks=[])
    gains.set_xlim(0, 1_000 * max(1.0, *(each.gain for each in lies)))
    for axes in (revenue, gains):
        axes.set_ylim(len(rows) - 0.4, -0.6)
        axes.grid(axis="y", visible=False)
    style.shared_legend(figure, revenue)
    yield Picture("comparison", "Revenue and the best lie under each mechanism.", figure)
