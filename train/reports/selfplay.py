"""The report of self-play."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.style import COLOURS, GREY, MAX_PANELS, banded
from strategic_bandit_env.display.words import interval, listed, number, percent, reported, signed

from ..records.dynamics import CheckedArm, SelfPlay, SelfPlayRun, TrainingRound
from ..records.verdicts import CUT_SHORT, LEAVING
from .arms import best_deviation, example_game, gain_by_fraction

_OUTCOMES = {
    "converged-to-truthfulness": "Play converged to truthfulness",
    "converged-elsewhere": "Play converged, but not to truthfulness",
    "inconclusive": "Play came to rest, but the checks are inconclusive",
    "did-not-settle": "Play did not settle",
}
_COUNTED = {
    "converged-to-truthfulness": "converged to truthfulness",
    "converged-elsewhere": "converged elsewhere",
    "inconclusive": "came to an inconclusive rest",
    "did-not-settle": "did not settle",
}
_DIAGNOSES = {
    "cycling": " The arms are cycling.",
    "not-learned": " A learner has not learned its best response, so this says little of the rule.",
    "both": " Some arms are cycling, and others have not learned their best response.",
}
_CAUSES = {
    "cycling": "is cycling",
    "not-learned": "has not learned",
    "unclear": "shows no clear cause",
}


def summary(result: SelfPlay) -> Summary:
    """Return the outcome, the final play and the average play, and a row for each seed."""
    arms, no_regret = result.arms, result.settings.learner == "no-regret"
    rows = [
        _row(arm, "gain left", {">if all honest": number(arm.truthful_utility)}) for arm in arms
    ]
    tables = [Table("The average strategies" if no_regret else "The final policies", rows)]
    notes = [
        f"The player's revenue is {number(result.revenue)}, against "
        f"{number(result.truthful_revenue)} if all were honest. The gains left add up to "
        f"{number(result.history[-1].deviation_gain_sum)}."
    ]
    notes += [best_deviation(e) for e in arms if e.verdict != "none-found" and e.best.found_a_lie]
    notes += [
        f"{arm.name} {_CAUSES[arm.diagnosis.cause]}: {arm.diagnosis.evidence}."
        for arm in arms
        if arm.diagnosis
    ]
    if average := result.average:
        rows = [_row(arm, "gain of one fixed strategy", {}) for arm in average.arms]
        tables.append(Table("The second half of training, on average", rows))
        notes.append(
            f"Over the second half of training, the revenue averaged {number(average.revenue)} "
            f"({interval(average.revenue_ci)})."
        )
    headline = (
        _OUTCOMES[result.outcome]
        + (f": {'; '.join(result.reasons)}." if result.reasons else ".")
        + (f" But {CUT_SHORT}." if _is_weak(result) else "")
        + _DIAGNOSES.get(result.diagnosis or "", "")
    )
    if len(result.seeds) > 1:
        counts = listed([f"{n} {_COUNTED[name]}" for name, n in result.outcomes.items() if n])
        details = f"The details are for seed {result.seed}. {headline}"
        headline = f"Of {len(result.seeds)} runs, {counts}. {details}"
        tables.insert(0, Table("Each run", list(map(_seed_row, result.seeds))))
    title, notes = (
        "Self-play of no-regret arms" if no_regret else "Self-play",
        [*notes, result.note],
    )
    return Summary(title, str(result.settings), headline, tables, notes, result.warnings)


def _is_weak(run: SelfPlayRun) -> bool:
    """Return whether the outcome says that play came to rest, on checks that were cut short."""
    return run.outcome != "did-not-settle" and any(arm.best.cut_short for arm in run.arms)


def _row(arm: CheckedArm, gain_header: str, more: dict[str, str]) -> dict[str, str]:
    """Return an arm's row of a table, with its gain under `gain_header` and `more` before that."""
    return {
        "arm": arm.name,
        ">reports": reported(arm.report_fraction, arm.overstated),
        ">utility": number(arm.utility),
        **more,
        f">{gain_header}": signed(arm.best.gain),
        "verdict": arm.best.in_words(LEAVING),
    }


def _seed_row(run: SelfPlayRun) -> dict[str, str]:
    known = [arm.report_fraction for arm in run.arms if arm.report_fraction is not None]
    lowest, highest = min(known, default=None), max(known, default=None)
    return {
        "seed": str(run.seed),
        "outcome": _COUNTED[run.outcome] + (f", but {CUT_SHORT}" if _is_weak(run) else ""),
        ">arms report": f"{percent(lowest)} to {percent(highest)}",
        ">revenue": number(run.revenue),
        ">second half's": number(run.average.revenue),
        ">gains left": number(run.history[-1].deviation_gain_sum),
    }


def figures(result: SelfPlay) -> Iterator[Picture]:
    """Draw the course of training, the gain of each constant fraction, and one game."""
    yield _history(result)
    yield gain_by_fraction(result.arms)
    yield example_game(result.example, result.settings)


def _history(result: SelfPlay) -> Picture:
    """Draw report fractions, utilities, revenue and NashConv over training, across the seeds."""
    runs = [each.history for each in result.seeds or [result]]
    no_regret = result.settings.learner == "no-regret"
    steps = np.array([point.steps for point in runs[0]]) / (1 if no_regret else 1_000)

    def series(figure_of: Callable[[TrainingRound], object]) -> Any:
        return np.array([list(map(figure_of, run)) for run in runs], float)

    figure, axes = style.panels(6 if runs[0][0].overstated else 4, columns=2)
    fractions, utilities, revenue, left, *further = axes
    by_arm = [
        (fractions, "Reported, %", 100 * series(lambda point: point.report_fractions)),
        (utilities, "Utility", series(lambda point: point.utilities)),
    ]
    if further:
        misreported = 100 * series(lambda point: point.misreported)
        by_arm.append((further[0], "Withheld or overstated, %", misreported))
        by_arm.append((further[1], "Credit used", series(lambda point: point.overstated)))
    for panel, title, values in by_arm:
        for index, arm in enumerate(result.arms[:MAX_PANELS]):
            banded(panel, steps, values[..., index], label=style.shorten(arm.name))
        panel.set(title=title)
    style.percent_scale(fractions)
    if further:
        fractions.axhline(100, color=GREY, linestyle="--")
    banded(revenue, steps, series(lambda point: point.revenue), color=COLOURS[6])
    revenue.axhline(result.truthful_revenue, color=GREY, linestyle="--")
    revenue.set(title="The player's revenue (dashed: all honest)")
    checked = [place for place, point in enumerate(runs[0]) if point.deviations]
    nash_conv = series(lambda point: point.deviation_gain_sum)[:, checked]
    banded(left, steps[checked], nash_conv, marker="o", color=COLOURS[6])
    remark = f"\n({CUT_SHORT})" if any(arm.best.cut_short for arm in result.arms) else ""
    left.set(title=f"NashConv: the sum of the gains left{remark}")
    left.set_ylim(bottom=0)
    unit = "iterations of regret matching" if no_regret else "thousands of decisions of each arm"
    for panel in axes:
        panel.axvspan(0.75 * steps[-1], steps[-1], color=GREY, alpha=0.15, linewidth=0)
        panel.set(xlim=(0, 1.02 * steps[-1]), xlabel=unit)
    style.shared_legend(figure, fractions)
    caption = "All arms learning at once. The outcome is judged on the shaded last quarter."
    if len(runs) > 1:
        caption += f" Lines are medians of {len(runs)} seeds, and bands span them."
    return Picture("learning_curves", caption, figure)
