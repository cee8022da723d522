"""The report of the paper's experiment and claims."""

from collections import Counter
from collections.abc import Iterator
from typing import TYPE_CHECKING, Any

import numpy as np

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.style import COLOURS, GREY, MAX_PANELS
from strategic_bandit_env.display.words import interval, number
from strategic_bandit_env.support import Json, defaults

from ..records.paper import Curve, Reproduction

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_PROFILES = {"random": "random reports", "truthful": "truthful", "top-two": "top two only"}
_PROFILE_COLOURS = {"random": COLOURS[3], "truthful": COLOURS[0], "top-two": COLOURS[2]}


def summary(result: Reproduction) -> Summary:
    """Return tables of the experiment, of the bounds that were tested, and of the claims."""
    claims, settings = result.claims, result.settings
    experiment = [
        {
            "profile": _PROFILES[name],
            ">regret": number(each.regret),
            ">95 % interval": interval(each.regret_ci),
            "utilities": "; ".join(map(number, each.utilities)),
        }
        for name, each in result.profiles.items()
    ]
    evidence = [
        {
            "claim": "" if position else claim.name,
            "quantity": bound.what,
            ">measured": _precise(bound.value),
            ">95 % interval": " to ".join(map(_precise, dict.fromkeys(bound.ci or [None]))),
            ">limit": _precise(bound.limit),
            "verdict": bound.verdict,
        }
        for claim in claims
        for position, bound in enumerate(claim.checks)
    ]
    tables = [
        Table(f"The paper's experiment, {settings.episodes:,} runs", experiment),
        Table("The checks behind them: each quantity should be at most its limit", evidence),
        Table("The claims", [{"claim": each.claim, "verdict": each.verdict} for each in claims]),
    ]
    tally = Counter(each.verdict for each in claims)
    headline = (
        f"Of {len(claims)} claims, {tally['holds']} hold, {tally['fails']} fail and "
        f"{tally['undecided']} are undecided."
    )
    whose = "our" if tuple(arm.mean for arm in settings.game.arms) == defaults.MEANS else "your"
    note = (
        f"The paper states no means: these are {whose} choice. A bound is judged with the "
        "constants from its proof, leaving out o(1) terms. An order of growth is judged by an "
        "exponent fitted over a finite range, which is evidence and no proof."
    )
    return Summary("The paper's claims", str(settings), headline, tables, [note], result.warnings)


def _precise(value: float | None) -> str:
    """Write a number, with three decimals if it is as small as an exponent."""
    return f"{value:.3f}" if value and abs(value) < 10 else number(value)


def figures(result: Reproduction) -> Iterator[Picture]:
    """Draw the paper's two figures, and the growth of regret with the horizon."""
    yield from (_cumulative_regret(result), _utilities(result), _growth(result))


def _cumulative_regret(result: Reproduction) -> Picture:
    figure, (axes,) = style.panels(1, height=3.8)
    for name, each in result.profiles.items():
        colour, label = _PROFILE_COLOURS[name], f"{_PROFILES[name]}: {number(each.regret)}"
        rounds, regret = [*each.rounds, each.rounds[-1]], [*each.regret_before_bonuses, each.regret]
        axes.plot(rounds, regret, color=colour, label=label)
        errors = style.error_bars([each.regret], [each.regret_ci])
        axes.errorbar(rounds[-1], each.regret, errors, fmt="o", color=colour, capsize=3)
    axes.set(xlabel="round", ylabel="cumulative regret against μ₂")
    axes.legend(loc="upper left")
    caption = (
        f"Cumulative regret over {result.settings.episodes:,} runs. It falls while the best arm "
        "reports more than μ₂, and the last step pays the bonuses."
    )
    return Picture("cumulative_regret", caption, figure)


def _utilities(result: Reproduction) -> Picture:
    arms = result.settings.arms[:MAX_PANELS]
    figure, (axes,) = style.panels(1, height=3.4)
    for shift, name in ((-0.2, "truthful"), (0.2, "random")):
        means = result.profiles[name].utilities[: len(arms)]
        errors = style.error_bars(means, result.profiles[name].utility_cis[: len(arms)])
        look: Json = {"color": _PROFILE_COLOURS[name], "label": _PROFILES[name], "capsize": 3}
        axes.bar(np.arange(len(arms)) + shift, means, 0.4, yerr=errors, **look)
    width = 66 // len(arms)
    ticks = [
        e.arm + ("" if e.label is None else "\n" + style.shorten(e.label, width)) for e in arms
    ]
    axes.set_xticks(range(len(arms)), ticks)
    axes.set(ylabel="utility")
    axes.legend()
    caption = "Utilities when all arms are truthful and when all are random, with 95 % intervals."
    return Picture("utilities", caption, figure)


def _growth(result: Reproduction) -> Picture:
    """Draw regret against the horizon, for the game's own means and for the worst gap."""
    figure, (growth, worst) = style.panels(2, height=3.6)
    dashed: Json = {"linestyle": "--", "color": GREY}
    for name in ("s-se", "s-etc"):
        _draw(growth, result.growth[name], label=name)
    bound = np.array(result.growth["bound"], float)
    growth.plot(result.growth["s-se"].horizons, bound, label="the paper's bound on s-se", **dashed)
    for (name, curve), colour in zip(result.worst_case.items(), COLOURS[::2], strict=False):
        label = f"{name}: exponent {curve.fit.value:.2f}" if curve.fit.value else name
        _draw(worst, curve, label=label, color=colour)
    horizons = np.array(curve.horizons, float)
    order = np.sqrt(horizons * np.log(horizons))
    worst.plot(horizons, 2 * order * curve.means[0] / order[0], label="∝ √(T ln T)", **dashed)
    titles = "These means", "The worst gap at each horizon, six arms"
    for axes, title in zip((growth, worst), titles, strict=True):
        axes.set(xscale="log", yscale="log", xlabel="horizon T", ylabel="regret", title=title)
        style.log_ticks(axes.xaxis)
        style.log_ticks(axes.yaxis)
        axes.legend(loc="upper left")
    return Picture("growth", "The growth of regret under honest play, with 95 % intervals.", figure)


def _draw(axes: "Axes", curve: Curve, **look: Any) -> None:
    """Draw the means of `curve` with their intervals, in the matplotlib style `look`."""
    errors = style.error_bars(curve.means, curve.cis)
    axes.errorbar(curve.horizons, curve.means, errors, fmt="o-", markersize=4, capsize=3, **look)
