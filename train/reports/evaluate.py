"""The report of one strategy's evaluation, and of the training that led to it."""

from collections.abc import Iterator

from strategic_bandit_env.display import Picture, Summary, Table, style
from strategic_bandit_env.display.words import interval, number, percent, signed

from ..records.audits import Evaluated, EvaluatedArm
from ..records.verdicts import LEAVING
from .arms import learning_figures


def summary(result: Evaluated, title: str = "Evaluation") -> Summary:
    """Return what the deviation gains, and what it costs the player."""
    revenue = (
        f"The player's revenue changes by {signed(result.revenue_change)} "
        f"({interval(result.revenue_change_ci)}) from {number(result.truthful_revenue)}."
    )
    tables, notes = [measures_table(result)], [revenue, result.note]
    return Summary(title, str(result.settings), headline(result), tables, notes, result.warnings)


def measures_table(result: Evaluated) -> Table:
    """Return a table with a column for each arm that deviated, and a row for each measure."""
    any_baseline = any(arm.baseline for arm in result.arms)
    columns = {f">{arm.name}": _measures(arm, any_baseline) for arm in result.arms}
    rows = [
        {"": measure} | {header: each[measure] for header, each in columns.items()}
        for measure in next(iter(columns.values()))
    ]
    return Table(f"Over {result.episodes:,} paired episodes", rows)


def headline(result: Evaluated) -> str:
    """Say what each deviating arm does, and whether that pays."""
    return " ".join(
        f"{arm.name} {arm.strategy}, where in the baseline it {arm.baseline}: "
        f"{arm.in_words(LEAVING)}."
        if arm.baseline
        else f"{arm.name} {arm.strategy}: {arm.in_words()}."
        for arm in result.arms
    )


def _measures(arm: EvaluatedArm, any_baseline: bool) -> dict[str, str]:
    """Return an arm's figures as text, by the names that the table gives them.

    `any_baseline` says whether some arm's gain is measured from other than honest play.
    """
    measures = {
        "baseline's utility" if any_baseline else "honest utility": number(arm.truthful_utility),
        "mean gain": signed(arm.gain),
        "95 % interval": interval(arm.gain_ci),
        "median gain": signed(arm.median_gain),
        "episodes gained": percent(arm.share_gained),
        "tolerance": number(arm.tolerance),
    }
    if arm.overstated is not None:
        measures["credit used"] = number(arm.overstated)
    if arm.ppo and arm.ppo.last:
        measures["gain of the run's last policy"] = signed(arm.ppo.last.gain)
    for stage, fraction in arm.report_fraction_by_stage.items():
        measures[f"reported in {stage}"] = percent(fraction)
    return measures


def training_summary(result: Evaluated) -> Summary:
    """Return the evaluation of the policy that was trained."""
    return summary(result, "Training")


def training_figures(result: Evaluated) -> Iterator[Picture]:
    """Draw the policy's learning curves, and what it does."""
    return learning_figures({style.shorten(arm.name): arm.ppo for arm in result.arms if arm.ppo})
