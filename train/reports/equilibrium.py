"""The report of a search for an equilibrium."""

from collections.abc import Iterator, Sequence

import numpy as np

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.style import COLOURS, GREY
from strategic_bandit_env.display.words import interval, listed, number, reported

from ..records.dynamics import Equilibrium, ProfileArm, Solution, Solutions
from ..records.verdicts import CUT_SHORT, LEAVING
from .arms import arms_to_draw, best_deviation, gain_columns

_SAMPLING_ONLY = (
    "A revenue's interval holds only sampling noise, and profiles that are all within the "
    "tolerance can differ by far more. --seeds shows how far they do."
)
_FLOOR = 0.01
"""A gain of less than this share of the tolerance is drawn at this height."""


def summary(result: Equilibrium) -> Summary:
    """Return where the solver ended: once if its two starts agree, and else for each of them."""
    shown: dict[str, Solution] = {f"From {path.start} play": path for path in result.starts}
    headline = " ".join(f"{title}: {_conclusion(end)}" for title, end in shown.items())
    notes = [f"{title}: {line}" for title, end in shown.items() for line in strategies(end.arms)]
    if len(result.starts) == 1:
        shown, notes, headline = {"Each arm": result}, strategies(result.arms), _conclusion(result)
    elif result.starts_agree:
        shown, notes = {"Each arm": result}, strategies(result.arms)
        revenues = " and ".join(number(each.revenue) for each in result.starts)
        headline = f"{_conclusion(result)} Honest and silent play led to much the same: {revenues}."
    tables = [Table(title, list(map(profile_row, end.arms))) for title, end in shown.items()]
    if len(result.seeds) > 1:
        headline = f"{_across_seeds(result)} The details are for seed {result.seed}. {headline}"
        rows = [
            {"seed": str(run.seed), "start": path.start, ">revenue": number(path.revenue)}
            | {"equilibrium": outcome_words(path)}
            for run in result.seeds
            for path in run.starts
        ]
        tables.insert(0, Table("Each search", rows))
    else:
        notes.append(_SAMPLING_ONLY)
    notes.append(
        f"If all were honest, the revenue would be {number(result.truthful_revenue)}. There may be "
        f"other equilibria. {result.note}"
    )
    return Summary("Equilibrium", str(result.settings), headline, tables, notes, result.warnings)


def _across_seeds(result: Solutions) -> str:
    """Say how many of the solver's paths found an equilibrium, and with what revenues."""
    found, span = sum(each.found for each in result.paths), result.revenue_range
    revenues = f", with revenues from {interval(span)}" if span else ""
    return f"Of {len(result.paths)} searches, {found} found an equilibrium{revenues}."


def outcome_words(end: Solution) -> str:
    """Return "found" or "not found", with what qualifies that."""
    if not end.found:
        return f"not found, with {number(end.gain_sum)} left to gain"
    return f"found, but {CUT_SHORT}" if end.cut_short else "found"


def _conclusion(end: Solution) -> str:
    """Say in sentences whether this is an equilibrium, and what the player earns there."""
    revenue = f"a revenue of {number(end.revenue)} ({interval(end.revenue_ci)})"
    if end.found:
        return f"An equilibrium was {outcome_words(end)}, with {revenue}."
    restless = [arm.name for arm in end.arms if arm.verdict != "none-found"]
    check = "A full" if end.full_check else "A light"
    doubt = f", and does not clear {listed(restless)}" if restless else ""
    return (
        f"No equilibrium was found. The closest profile has {revenue}. {check} check leaves "
        f"{number(end.gain_sum)} to gain there{doubt}."
    )


def profile_row(arm: ProfileArm) -> dict[str, str]:
    """Return a table's row on how an arm plays in a profile, and what it could gain by leaving."""
    return {
        "arm": arm.name,
        ">reports": reported(arm.report_fraction, arm.overstated),
        ">utility": number(arm.utility),
        **gain_columns(arm.best, "gain left"),
        ">tolerance": number(arm.tolerance),
        "verdict": arm.in_words(LEAVING),
    }


def strategies(arms: Sequence[ProfileArm]) -> list[str]:
    """Return a sentence on each arm's strategy, and one on each deviation that was not cleared."""
    lines = [f"{arm.name} {arm.strategy}." for arm in arms]
    return lines + [best_deviation(arm) for arm in arms if arm.verdict != "none-found"]


def figures(result: Equilibrium) -> Iterator[Picture]:
    """Draw the gains that were left, and the revenue, in each round from each start."""
    paths, (arms, remark) = result.starts, arms_to_draw(result.arms, len(COLOURS))
    figure, axes = style.panels(2 * len(paths), len(paths), height=2.7)
    for path, gains, revenue in zip(paths, axes, axes[len(paths) :], strict=False):
        history = list({(each.round, each.full): each for each in path.history}.values())
        rounds = np.array([check.round for check in history])
        light = np.array([not check.full for check in history])
        left = np.array([np.divide(e.gains, np.maximum(e.tolerances, 1e-9)) for e in history])
        for arm in arms:
            index = result.arms.index(arm)
            values = left[:, index].clip(_FLOOR)
            deep = np.array([check.depths[index] == "full" for check in history])
            (line,) = gains.plot(rounds[light], values[light], ".-", label=style.shorten(arm.name))
            gains.plot(rounds[deep], values[deep], "D", color=line.get_color(), fillstyle="none")
        gains.axhline(1, color=GREY, linestyle="--")
        gains.set(title=f"From {path.start} play: {outcome_words(path)}", yscale="log")
        gains.set(ylabel="gain left, in tolerances")
        gains.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        gains.yaxis.set_minor_formatter("")
        revenues = np.array([check.revenue for check in history])
        revenue.plot(rounds[light], revenues[light], ".-", color=COLOURS[6])
        revenue.axhline(result.truthful_revenue, color=GREY, linestyle="--")
        revenue.set(xlabel="round", ylabel="revenue (dashed: all honest)")
        for panel in (gains, revenue):
            panel.locator_params(axis="x", integer=True, min_n_ticks=1)
    for row in (axes[: len(paths)], axes[len(paths) :]):
        ends = [end for panel in row for end in panel.get_ylim()]
        for panel in row:
            panel.set_ylim(min(ends), max(ends))
    style.shared_legend(figure, axes[0])
    caption = (
        "What each arm could gain by leaving, round by round. Dots come from a light check, which "
        "can miss much, and diamonds from the full check. An equilibrium has a diamond for every "
        "arm below the dashed line."
    )
    yield Picture("remaining_gains", caption + remark, figure)
