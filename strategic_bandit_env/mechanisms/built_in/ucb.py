"""UCB1 on reports (Auer, Cesa-Bianchi and Fischer, 2002).

After t rounds, the *index* of an arm with n pulls is its mean + boost · width, where the *boost* is
√(2 ln t) and the *width* is 1 / √n. A *ranking* computes the index of every arm.
"""

import math

from ...engine.jit import Array, Record, at, kernel
from ...engine.rules import Rules
from ..base import CompiledMechanism

_ROUNDING = 1e-9
"""A margin on the rivals' indices, so that a rounding error cannot mislead `_surely_leads`."""


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Take the `report` of `desk.arm`, and choose the arm with the highest index next.

    Each arm is pulled once first. The ranking is skipped while the same arm is sure to lead.
    """
    entry = book[at(desk.arm)]
    entry.pulls += 1
    entry.total += report
    desk.rounds += 1
    if desk.rounds > len(book) and _surely_leads(desk, entry):
        return
    entry.mean, entry.width = entry.total / entry.pulls, 1.0 / math.sqrt(entry.pulls)
    if desk.rounds < len(book):
        desk.arm = desk.rounds
        return
    boost, best, second, widest, choice = math.sqrt(2.0 * math.log(desk.rounds)), -1.0, -1.0, 0.0, 0
    for arm in range(len(book)):
        index = book[arm].mean + boost * book[arm].width
        second, widest = max(second, min(index, best)), max(widest, book[arm].width)
        if index > best:
            best, choice = index, arm
    desk.arm, desk.ranked, desk.boost = choice, desk.rounds, boost
    desk.second, desk.drift = second + _ROUNDING, widest / (desk.rounds * boost)


@kernel
def _surely_leads(desk: Record, entry: Record) -> bool:
    """Return whether the arm that led the last ranking is sure to lead a new one too.

    `entry` is that arm's entry in the book. The boost has not fallen since the ranking, so the old
    boost gives a lower bound on the arm's index. The boost is also concave in t, so no rival's
    index has risen by more than `desk.drift` in a round. Both bounds are multiplied by the arm's
    pulls, which spares a division.
    """
    rivals = desk.second + desk.drift * (desk.rounds - desk.ranked)
    return bool(entry.total + desk.boost * math.sqrt(entry.pulls) > rivals * entry.pulls)


class UCB(CompiledMechanism):
    """Pulls each arm once, and then the arm with the highest mean + √(2 ln t / n).

    Here t is the number of rounds so far, n is the number of the arm's pulls, and the mean is the
    average of its reports. A tie goes to the first of the tied arms. No bonus is paid.
    """

    rules = Rules(record)
    desk_fields = (
        ("rounds", "i8"),  # t, the number of rounds so far.
        ("ranked", "i8"),  # The value of t at the last ranking.
        ("boost", "f8"),  # The boost at the last ranking.
        ("second", "f8"),  # The second highest index at the last ranking, plus `_ROUNDING`.
        ("drift", "f8"),  # The most by which a rival's index can rise in a round since then.
    )
    book_fields = (("pulls", "i8"), ("total", "f8"), ("mean", "f8"), ("width", "f8"))
