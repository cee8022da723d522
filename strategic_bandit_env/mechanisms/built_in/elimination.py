"""Successive elimination: the two phases that S-SE and its relatives share.

A round takes constant time. Active arms form a linked list, and a sweep looks for arms to
eliminate only when its lowest total is far enough behind the highest.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.scripts import confidence_radius
from ...engine.state import OVER
from ...engine.sweeps import END, SWEEPS, WORTHWHILE, Sweeps
from ...support.checks import MAX_HORIZON
from ..base import CompiledMechanism, Fields
from ..registry import is_built_in


@kernel
def mean_after(entry: Record, sweep: int) -> float:
    """An arm's mean after `sweep`, which must be at least the last complete sweep but one."""
    pulls = min(sweep, entry.pulls)
    return float(entry.totals[pulls & 3] / pulls)


@rare_kernel
def best_other_mean(book: Array, arm: int, sweep: int) -> float:
    """The highest mean after `sweep` among the other arms, eliminated ones included."""
    best = 0.0
    for other in range(len(book)):
        if other != arm:
            best = max(best, mean_after(book[other], sweep))
    return best


@rare_kernel
def start(desk: Record, book: Array) -> None:
    for arm in range(len(book)):
        book[arm].next = arm + 1 if arm + 1 < len(book) else END
    desk.sweep, desk.low, desk.winner, desk.may_skip = 1, math.inf, -1, True


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Take a report of phase 1."""
    entry = book[at(desk.arm)]
    entry.last = report
    _record_total(desk, book, 1, entry.totals[(desk.sweep - 1) & 3] + report)


@kernel
def _record_total(desk: Record, book: Array, sweeps: int, total: float) -> None:
    """Take the sum of an arm's reports, as it stands after so many more sweeps."""
    entry, sweep = book[at(desk.arm)], desk.sweep + sweeps - 1
    entry.totals[sweep & 3], entry.pulls = total, sweep
    high, low = max(desk.high, total), min(desk.low, total)
    if entry.next != END:
        desk.arm, desk.high, desk.low = entry.next, high, low
        return
    desk.arm, desk.sweep, desk.lead = desk.first, sweep, high - low
    desk.previous_top, desk.top = desk.top, high / sweep
    desk.may_skip = desk.lead + WORTHWHILE < desk.harmless_lead
    if not desk.may_skip:
        _test(desk, book, low / sweep)
    desk.sweep, desk.high, desk.low = sweep + 1, 0.0, math.inf


@kernel
def _skippable(desk: Record) -> int:
    """Two sweeps short of the first n at which the lead, growing by 1 in each, would be 2n·α(n)."""
    done, twice_log = desk.sweep - 1, 2.0 * desk.log_horizon
    return int((math.sqrt(twice_log) + math.sqrt(twice_log + done - desk.lead)) ** 2 - done) - 2


SWEEPS[record] = Sweeps(_skippable, _record_total)


@kernel
def _beaten(desk: Record, mean: float) -> bool:
    radius = confidence_radius(desk.log_horizon, desk.sweep)
    return bool(desk.top - radius >= mean + radius)


@rare_kernel
def _test(desk: Record, book: Array, lowest: float) -> None:
    width = 2.0 * confidence_radius(desk.log_horizon, desk.sweep)
    desk.harmless_lead = 0.999 * width * desk.sweep  # It only grows, so this holds later too.
    if _beaten(desk, lowest):
        _eliminate(desk, book)


@rare_kernel
def _eliminate(desk: Record, book: Array) -> None:
    arm, before = desk.first, END
    while arm != END:
        entry = book[arm]
        mean = mean_after(entry, desk.sweep)
        if _beaten(desk, mean):
            entry.eliminated, entry.snapshot_top = True, desk.previous_top
            desk.best_frozen = max(desk.best_frozen, mean)
            if before == END:
                desk.first = entry.next
            else:
                book[before].next = entry.next
        else:
            before = arm
        arm = entry.next
    if book[desk.first].next == END:
        end_phase_1(desk, book)
        desk.stage, desk.committed = 1, True
    desk.arm = OVER if desk.ends_with and book[desk.ends_with - 1].eliminated else desk.first


@rare_kernel
def end_phase_1(desk: Record, book: Array) -> None:
    """Name the winner, unless that is done: at the last elimination, or else at the horizon."""
    if desk.winner >= 0:
        return
    desk.winner_mean = -1.0
    for arm in range(len(book)):
        entry = book[arm]
        desk.tau += entry.pulls
        if not entry.eliminated:
            # Where the horizon cuts a sweep, the arms that it reached are one pull ahead.
            entry.snapshot_top = desk.top if entry.pulls == desk.sweep else desk.previous_top
            if mean_after(entry, desk.sweep) > desk.winner_mean:
                desk.winner, desk.winner_mean = arm, mean_after(entry, desk.sweep)
    desk.second_mean = best_other_mean(book, desk.winner, desk.sweep)


class Elimination(CompiledMechanism):
    """The state and the warnings of every mechanism that begins with successive elimination."""

    desk_fields: ClassVar[Fields] = (
        ("log_horizon", "f8"),
        ("sweep", "i8"),  # The sweep under way, from 1.
        ("first", "i8"),  # The active arm with the lowest index.
        ("high", "f8"),  # The highest and lowest totals so far in this sweep.
        ("low", "f8"),
        ("lead", "f8"),  # Their difference after the last complete sweep.
        ("harmless_lead", "f8"),  # A smaller one eliminates nobody.
        ("may_skip", "?"),
        ("top", "f8"),  # The highest active mean after the last complete sweep, and the one before.
        ("previous_top", "f8"),
        ("best_frozen", "f8"),  # The highest mean of an eliminated arm.
        ("ends_with", "i8"),  # If not 0: one more than the arm whose elimination ends the game.
        ("tau", "i8"),
        ("winner", "i8"),
        ("winner_mean", "f8"),  # m₁ and m₂.
        ("second_mean", "f8"),
    )
    book_fields: ClassVar[Fields] = (
        ("next", "i8"),
        ("pulls", "i8"),  # Like the next two, in phase 1 only.
        ("totals", "f8", (4,)),  # The sum of its first n reports, at n mod 4.
        ("last", "f8"),
        ("eliminated", "?"),
        ("snapshot_top", "f8"),  # `top` after the sweep before its last.
    )
    details: ClassVar[tuple[str, ...]] = ("tau", "winner")
    stages = ("phase 1", "phase 2")
    _sufficient_fields = ("pulls", "last")

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        return {"log_horizon": math.log(horizon)}

    def _ending_with(self, arm: int) -> dict[str, float]:
        # A user's own bonus may depend on what happens after the arm has left.
        return {"ends_with": arm + 1} if is_built_in(self) else {}

    def _is_unfinished(self, means: Sequence[float], horizon: int) -> bool:
        best, *others = sorted(means, reverse=True)
        return _phase_1_length(best, others, horizon) >= horizon

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        best, *others = sorted(means, reverse=True)
        if best == others[0]:
            return ["The two best arms have the same mean, so no horizon lets phase 1 end."]
        if not self._is_unfinished(means, horizon):
            return []
        enough = float(horizon)
        for _ in range(20):  # A fixed point: the length grows only with the log of the horizon.
            enough = 1.5 * _phase_1_length(best, others, enough)
        advice = f"About {float(f'{enough:.2g}'):,.0f} rounds would do"
        if enough > MAX_HORIZON:
            advice += f", which is past the limit of {MAX_HORIZON:,}"
        return [
            f"A horizon of {horizon:,} is too short for phase 1 to end under truthful play, "
            f"so the results describe an unfinished contest. {advice}."
        ]


def _phase_1_length(best: float, others: Sequence[float], horizon: float) -> float:
    """The rounds of phase 1 without noise: an arm leaves once 2α(n) is down to its gap."""
    widest = 2 * confidence_radius(math.log(horizon), 1)
    pulls = [(widest / max(best - mean, 1e-100)) ** 2 for mean in others]
    return sum(pulls) + max(pulls)
