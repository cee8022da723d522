"""S-SE with critical-value payments: each pull costs about the lowest mean that would earn it."""

from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.scripts import confidence_radius
from ...engine.sweeps import END
from . import elimination, s_se


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Charge `desk.arm` for a pull of phase 1, and take its `report` as S-SE does."""
    sweep = desk.sweep
    book[at(desk.arm)].charges += desk.leader_charge if desk.arm == desk.leader else desk.charge
    elimination.record(desk, book, report)
    if desk.sweep > sweep:
        _set_charges(desk, book, sweep)


@kernel
def _set_charges(desk: Record, book: Array, sweep: int) -> None:
    """Set what a pull costs in the sweep that follows the complete sweep number `sweep`.

    A pull costs max(0, b − 2α(sweep)), where b is the best mean of any other arm, whether active or
    eliminated. Only two charges are needed, because b is the same for every arm but the leader.
    """
    best = second = 0.0
    arm = desk.first
    while arm != END:
        total = book[at(arm)].totals[sweep & 3]
        second = max(second, min(best, total))
        if total > best:
            best, desk.leader = total, arm
        arm = book[at(arm)].next
    width = 2.0 * confidence_radius(desk.log_horizon, sweep)
    desk.charge = max(0.0, max(best / sweep, desk.best_frozen) - width)
    desk.leader_charge = max(0.0, max(second / sweep, desk.best_frozen) - width)


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    """Charge the winner m₂ for each pull of phase 2, and pay each arm its reports less its charges.

    No bonus is below 0, and a winner that has defected gets nothing.
    """
    s_se.close_book(desk, book)
    book[desk.winner].charges += desk.late_pulls * desk.second_mean
    for arm in range(len(book)):
        if arm != desk.winner or not desk.defected:
            book[arm].bonus = max(0.0, book[arm].reports - book[arm].charges)


class SSECritical(s_se.SSE):
    """Pulls and halts as S-SE does, and pays each arm its reports less the cost of its pulls."""

    rules = s_se.SSE.rules._replace(record=record, settle=settle)
    desk_fields = (
        *s_se.SSE.desk_fields,
        ("leader", "i8"),  # The active arm with the highest mean after the last complete sweep.
        ("leader_charge", "f8"),  # What the leader's pull costs in this sweep.
        ("charge", "f8"),  # What any other arm's pull costs in this sweep.
    )
    # `charges` is the sum of what the arm's pulls have cost.
    book_fields = (*s_se.SSE.book_fields, ("charges", "f8"))
