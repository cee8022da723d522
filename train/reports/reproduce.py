"""The report of the paper's experiment and claims."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from strategic_bandit_env import defaults
from strategic_bandit_env.display.style import (
    COLOURS,
    GREY,
    MAX_PANELS,
    Picture,
    arms_of,
    log_ticks,
    panels,
    shorten,
)
from strategic_bandit_env.display.summary import (
    Summary,
    Table,
    interval,
    number,
    setting,
)
from strategic_bandit_env.storage import Json

if TYPE_CHECKING:
    from matplotlib.axes import Axes


_PROFILES = {"random": "random reports", "truthful": "truthful", "top-two": "top two only"}
_PROFILE_COLOURS = {"random": COLOURS[3], "truthful": COLOURS[0], "top-two": COLOURS[2]}


def summary(results: Json) -> Summary:
    profiles, claims = results["profiles"], results["claims"]
    game = results["settings"]["game"]
    experiment = Table(
        f"The paper's experiment, {results['settings']['episodes']:,} runs",
        ["profile", ">regret", ">95 % interval", "utilities"],
        [
            [
                _PROFILES[name],
                number(each["regret"]),
                interval(each["regret_ci"]),
                "; ".join(map(number, each["utilities"])),
            ]
            for name, each in profiles.items()
        ],
    )
    verdicts = Table(
        "The claims", ["claim", "verdict"], [[each["claim"], each["verdict"]] for each in claims]
    )
    evidence = Table(
        "The checks behind them: each quantity should be at most its limit",
        ["claim", "quantity", ">measured", ">95 % interval", ">limit", "verdict"],
        [
            [
                claim["name"] if position == 0 else "",
                check["what"],
                _figure(check["value"]),
                " to ".join(map(_figure, dict.fromkeys(check["ci"] or [None]))),
                _figure(check["limit"]),
                check["verdict"],
            ]
            for claim in claims
            for position, check in enumerate(claim["checks"])
        ],
    )
    tally = Counter(each["verdict"] for each in claims)
    ours = tuple(arm["mean"] for arm in game["arms"]) == defaults.MEANS
    return Summary(
        "The paper's claims",
        setting(results),
        f"Of {len(claims)} claims, {tally['holds']} hold, {tally['fails']} fail and "
        f"{tally['undecided']} are undecided.",
        [experiment, evidence, verdicts],
        [
            f"The paper states no means: these are {'our' if ours else 'your'} choice. A bound is "
            "judged with the constants from its proof, leaving out o(1) terms. An order of growth "
            "is judged by an exponent fitted over a finite range, which is evidence and no proof."
        ],
        results["warnings"],
    )


def _figure(value: float | None) -> str:
    return f"{value:.3f}" if value and abs(value) < 10 else number(value)


def figures(results: Json) -> Iterator[Picture]:
    profiles, runs = results["profiles"], results["settings"]["episodes"]
    figure, (axes,) = panels(1, height=3.8)
    for name, each in profiles.items():
        rounds, regret = each["rounds"], each["regret_before_bonuses"]
        colour, label = _PROFILE_COLOURS[name], f"{_PROFILES[name]}: {number(each['regret'])}"
        axes.plot([*rounds, rounds[-1]], [*regret, each["regret"]], color=colour, label=label)
        errors = _errors([each["regret"]], [each["regret_ci"]])
        axes.errorbar(rounds[-1], each["regret"], errors, fmt="o", color=colour, capsize=3)
    axes.set(xlabel="round", ylabel="cumulative regret against μ₂")
    axes.legend(loc="upper left")
    caption = (
        f"Cumulative regret over {runs:,} runs. It falls while the best arm reports more than μ₂, "
        "and the last step pays the bonuses."
    )
    yield Picture("cumulative_regret", caption, figure)

    arms = arms_of(results)[:MAX_PANELS]
    figure, (axes,) = panels(1, height=3.4)
    for shift, name in ((-0.2, "truthful"), (0.2, "random")):
        means, ends = (profiles[name][key][: len(arms)] for key in ("utilities", "utility_cis"))
        look: Json = {"color": _PROFILE_COLOURS[name], "label": _PROFILES[name], "capsize": 3}
        axes.bar(np.arange(len(arms)) + shift, means, 0.4, yerr=_errors(means, ends), **look)
    axes.set_xticks(range(len(arms)), [_tick(arm, len(arms)) for arm in arms])
    axes.set(ylabel="utility")
    axes.legend()
    caption = "Utilities when all arms are truthful and when all are random, with 95 % intervals."
    yield Picture("utilities", caption, figure)

    figure, (growth, worst) = panels(2, height=3.6)
    for name in ("s-se", "s-etc"):
        _curve(growth, results["growth"][name], name)
    bound = np.array(results["growth"]["bound"], float)
    growth.plot(
        results["growth"]["s-se"]["horizons"],
        bound,
        "--",
        color=GREY,
        label="the paper's bound on s-se",
    )
    for (name, curve), colour in zip(results["worst_case"].items(), COLOURS[::2], strict=False):
        exponent = curve["fit"]["value"]
        _curve(
            worst,
            curve,
            f"{name}: exponent {exponent:.2f}" if exponent else name,
            color=colour,
        )
    horizons = np.array(curve["horizons"], float)
    order = np.sqrt(horizons * np.log(horizons))
    worst.plot(
        horizons, 2 * order * curve["means"][0] / order[0], "--", color=GREY, label="∝ √(T ln T)"
    )
    for axes, title in (
        (growth, "These means"),
        (worst, "The worst gap at each horizon, six arms"),
    ):
        axes.set(xscale="log", yscale="log", xlabel="horizon T", ylabel="regret", title=title)
        log_ticks(axes.xaxis)
        log_ticks(axes.yaxis)
        axes.legend(loc="upper left")
    yield Picture("growth", "The growth of regret under honest play, with 95 % intervals.", figure)


def _tick(arm: Json, among: int) -> str:
    label = "" if arm["label"] is None else "\n" + shorten(arm["label"], 66 // among)
    return f"{arm['arm']}{label}"


def _errors(means: list[float], ends: list[list[float]]) -> list[list[float]]:
    errors: list[list[float]] = np.abs(np.reshape(ends, (-1, 2)).T - means).tolist()
    return errors


def _curve(axes: Axes, curve: Json, label: str, **look: Any) -> None:
    errors = _errors(curve["means"], curve["cis"])
    axes.errorbar(
        curve["horizons"],
        curve["means"],
        errors,
        fmt="o-",
        markersize=4,
        capsize=3,
        label=label,
        **look,
    )
