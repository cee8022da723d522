"""UCB1 on reports (Auer, Cesa-Bianchi and Fischer, 2002)."""

import math

from ...engine.jit import Array, Record, at, kernel
from ...engine.rules import Rules
from ..base import CompiledMechanism

_ROUNDING = 1e-9


@kernel
def record(desk: Record, book: Array, report: float) -> None:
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
    """A shortcut: whether the arm that led at the last ranking would lead in a new one.

    The boost has not fallen since. It is concave in t, so no rival has risen faster than `drift`.
    """
    rivals = desk.second + desk.drift * (desk.rounds - desk.ranked)
    return bool(entry.total + desk.boost * math.sqrt(entry.pulls) > rivals * entry.pulls)


class UCB(CompiledMechanism):
    """Each arm once, then the highest mean + √(2 ln t / n), the lowest index on a tie. No bonus."""

    rules = Rules(record)
    desk_fields = (
        ("rounds", "i8"),
        ("ranked", "i8"),
        ("boost", "f8"),
        ("second", "f8"),
        ("drift", "f8"),
    )
    book_fields = (("pulls", "i8"), ("total", "f8"), ("mean", "f8"), ("width", "f8"))
