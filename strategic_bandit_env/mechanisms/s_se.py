"""S-SE (Ben Yahmed, Calauzènes and Perchet, 2024). docs/mechanisms.md states the rules."""

from ..engine.jit import Array, Record, kernel, rare_kernel
from ..engine.loop import Rules
from ..engine.scripts import confidence_radius
from . import elimination
from .elimination import Elimination, best_other_mean, mean_after


@kernel
def watch(desk: Record, report: float) -> bool:
    """Take a report of phase 2, and halt the game if the winner has defected."""
    desk.late_pulls += 1
    desk.late_total += report
    average = desk.late_total / desk.late_pulls
    if average >= desk.second_mean:  # The usual case, which needs no square root.
        return True
    desk.defected = average < desk.winner_mean - confidence_radius(
        desk.log_horizon, desk.late_pulls
    )
    return not desk.defected


@kernel
def total_reports(desk: Record, book: Array, arm: int) -> float:
    """The sum of an arm's reports in both phases."""
    late = desk.late_total if arm == desk.winner else 0.0
    return float(book[arm].totals[book[arm].pulls & 3] + late)


@kernel
def snapshot_gap(entry: Record) -> float:
    """How far an arm was behind after the sweep before its last."""
    return float(entry.snapshot_top - mean_after(entry, entry.pulls - 1))


@kernel
def loser_bonus(desk: Record, entry: Record, floor: float) -> float:
    """16 ln T over the gap, which counts as at least `floor`, plus the last report."""
    return float(16.0 * desk.log_horizon / max(snapshot_gap(entry), floor) + entry.last)


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    elimination.end_phase_1(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        if arm != desk.winner:
            entry.bonus = loser_bonus(desk, entry, 1.0 / entry.pulls)
        elif not desk.defected:
            price = best_other_mean(book, arm, entry.pulls - 1)
            pulls = entry.pulls + desk.late_pulls
            entry.bonus = total_reports(desk, book, arm) - pulls * price + entry.last


class SSE(Elimination):
    """Strategic Successive Elimination, with the paper's bonuses."""

    rules = Rules(elimination.record, elimination.start, settle, watch)
    desk_fields = (
        *Elimination.desk_fields,
        ("late_pulls", "i8"),  # The winner's pulls and reports in phase 2.
        ("late_total", "f8"),
        ("defected", "?"),
    )
    details = (*Elimination.details, "defected")
    indifferent_stages = ("phase 2",)
