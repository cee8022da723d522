"""The report of a search for an equilibrium."""

from collections.abc import Iterator

import numpy as np

from strategic_bandit_env.display.style import (
    COLOURS,
    GREY,
    Picture,
    arms_to_draw,
    panels,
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
    reported,
    setting,
    verdict_words,
)
from strategic_bandit_env.storage import Json

from .audit import deviation_line

SAMPLING_ONLY = (
    "A revenue's interval holds only sampling noise, and plays that are all within the tolerance "
    "can differ by far more."
)
_FLOOR = 0.01
"""Smaller gains, in tolerances, are drawn as this."""


def summary(results: Json) -> Summary:
    starts, agree = results["starts"], results["starts_agree"]
    shown = [("Each arm", results)] if agree else [(f"From {s['start']} play", s) for s in starts]
    notes = [line for title, end in shown for line in _strategies(end, "" if agree else title)]
    notes.append(
        f"If all were honest, the revenue would be {number(results['truthful_revenue'])}. There "
        f"may be other equilibria. {results['note']}"
    )
    if agree:
        revenues = " and ".join(number(each["revenue"]) for each in starts)
        headline = f"{_finding(results)} Honest and silent play led to much the same: {revenues}."
    else:
        headline = " ".join(f"{title}: {_finding(end)}" for title, end in shown)
    tables = [_table(title, end) for title, end in shown]
    if len(results.get("seeds", ())) > 1:
        headline = f"{across_seeds(results)} The details are for seed {results['seed']}. {headline}"
        tables.insert(0, _by_seed(results["seeds"]))
    else:
        notes.insert(-1, f"{SAMPLING_ONLY} --seeds shows how far they do.")
    return Summary("Equilibrium", setting(results), headline, tables, notes, results["warnings"])


def ends_of(result: Json) -> list[Json]:
    """Where the search ended, from each seed and start."""
    return [end for each in result.get("seeds", [result]) for end in each["starts"]]


def across_seeds(result: Json) -> str:
    ends, span = ends_of(result), result["revenue_range"]
    found = sum(each["outcome"] == "found" for each in ends)
    revenues = f", with revenues from {interval(span)}" if span else ""
    return f"Of {len(ends)} searches, {found} found an equilibrium{revenues}."


def _by_seed(runs: list[Json]) -> Table:
    rows = [
        [str(run["seed"]), end["start"], number(end["revenue"]), outcome_words(end)]
        for run in runs
        for end in run["starts"]
    ]
    return Table("Each search", ["seed", "start", ">revenue", "equilibrium"], rows)


def outcome_words(end: Json) -> str:
    if end["outcome"] != "found":
        return f"not found, with {number(end['gain_sum'])} left to gain"
    return "found" + (f", but {CUT_SHORT}" if any(a["cut_short"] for a in end["arms"]) else "")


def _finding(end: Json) -> str:
    revenue = f"a revenue of {number(end['revenue'])} ({interval(end['revenue_ci'])})"
    if end["outcome"] == "found":
        return f"An equilibrium was {outcome_words(end)}, with {revenue}."
    restless = [arm_name(arm) for arm in end["arms"] if arm["verdict"] != "none-found"]
    check = "A full" if end.get("full_check", True) else "A light"
    doubt = f", and does not clear {listed(restless)}" if restless else ""
    return (
        f"No equilibrium was found. The closest play has {revenue}. {check} check leaves "
        f"{number(end['gain_sum'])} to gain there{doubt}."
    )


def _table(title: str, end: Json) -> Table:
    headers = [
        "arm",
        ">reports",
        ">utility",
        ">gain left",
        ">95 % interval",
        ">tolerance",
        "verdict",
    ]
    rows = [
        [
            arm_name(arm),
            reported(arm),
            number(arm["utility"]),
            gain(arm["best"]),
            interval(arm["best"]["gain_ci"]),
            number(arm["tolerance"]),
            verdict_words(arm | arm["best"], LEAVING),
        ]
        for arm in end["arms"]
    ]
    return Table(title, headers, rows)


def _strategies(end: Json, title: str) -> list[str]:
    lines = [f"{arm_name(arm)} {arm['strategy']}." for arm in end["arms"]]
    lines += [deviation_line(arm) for arm in end["arms"] if arm["verdict"] != "none-found"]
    return [f"{title}: {line}" if title else line for line in lines]


def figures(results: Json) -> Iterator[Picture]:
    starts, (arms, remark) = results["starts"], arms_to_draw(results["arms"], len(COLOURS))
    figure, axes = panels(2 * len(starts), len(starts), height=2.7)
    for start, gains, revenue in zip(starts, axes, axes[len(starts) :], strict=False):
        history = list({(each["round"], each["full"]): each for each in start["history"]}.values())
        rounds = np.array([point["round"] for point in history])
        full = np.array([point["full"] for point in history])
        left = np.array([np.divide(p["gains"], np.maximum(p["tolerances"], 1e-9)) for p in history])
        for arm in arms:
            index = results["arms"].index(arm)
            values = left[:, index].clip(_FLOOR)
            deep = np.array([point["depths"][index] == "full" for point in history])
            (line,) = gains.plot(rounds[~full], values[~full], ".-", label=short_name(arm))
            gains.plot(rounds[deep], values[deep], "D", color=line.get_color(), fillstyle="none")
        gains.axhline(1, color=GREY, linestyle="--")
        gains.set(title=f"From {start['start']} play: {outcome_words(start)}", yscale="log")
        gains.set(ylabel="gain left, in tolerances")
        gains.yaxis.set_major_formatter(lambda value, _: f"{value:,.10g}")
        gains.yaxis.set_minor_formatter("")
        revenues = np.array([point["revenue"] for point in history])
        revenue.plot(rounds[~full], revenues[~full], ".-", color=COLOURS[6])
        revenue.axhline(results["truthful_revenue"], color=GREY, linestyle="--")
        revenue.set(xlabel="round", ylabel="revenue (dashed: all honest)")
        for panel in (gains, revenue):
            panel.locator_params(axis="x", integer=True)
    for first, second in zip(axes[::2], axes[1::2], strict=True):
        ends = [*first.get_ylim(), *second.get_ylim()]
        first.set_ylim(min(ends), max(ends))
        second.set_ylim(min(ends), max(ends))
    shared_legend(figure, axes[0])
    caption = (
        "What each arm could gain by leaving, round by round. Dots come from a quick look, which "
        "can miss much, and diamonds from the full check. An equilibrium has a diamond for every "
        "arm below the dashed line."
    )
    yield Picture("remaining_gains", caption + remark, figure)
