"""UCB1 on reports (Auer, Cesa-Bianchi and Fischer, 2002)."""

import math

from ..engine.jit import Array, Record, at, kernel
from ..engine.rules import Rules
from ..hosting.base import CompiledMechanism


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    entry = book[at(desk.arm)]
    entry.pulls += 1
    entry.total += report
    entry.mean, entry.width = entry.total / entry.pulls, 1.0 / math.sqrt(entry.pulls)
    desk.rounds += 1
    if desk.rounds < len(book):
        desk.arm = desk.rounds
        return
    boost, best, choice = math.sqrt(2.0 * math.log(desk.rounds)), -1.0, 0
    for arm in range(len(book)):
        index = book[arm].mean + boost * book[arm].width
        if index > best:
            best, choice = index, arm
    desk.arm = choice


class UCB(CompiledMechanism):
    """Each arm once, then the highest mean + √(2 ln t / n), the lowest index on a tie. No bonus."""

    rules = Rules(record)
    desk_fields = (("rounds", "i8"),)
    book_fields = (("pulls", "i8"), ("total", "f8"), ("mean", "f8"), ("width", "f8"))
