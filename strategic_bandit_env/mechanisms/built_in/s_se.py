"""S-SE (Ben Yahmed, Calauzènes and Perchet, 2024). docs/mechanisms.md states the rules."""

from typing import ClassVar, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...engine.jit import Array, Record, kernel, rare_kernel
from ...engine.rules import Rules
from ...engine.scripts import confidence_radius
from ...engine.state import OVER
from ..base import Fields, Hook, checked_bonus, user_code
from . import elimination
from .elimination import Elimination, best_other_mean, mean_after


@kernel
def watch(desk: Record, pulls: int, total: float) -> int:
    """Follow phase 2, and halt the game if the winner has defected."""
    desk.late_pulls += pulls
    desk.late_total = total
    average = total / desk.late_pulls
    if average >= desk.second_mean:
        # Reports are never negative, so the average stays above m₂ until the total is used up.
        return max(1, int(total / max(desk.second_mean, 1e-9)) - desk.late_pulls - 1)
    radius = confidence_radius(desk.log_horizon, desk.late_pulls)
    desk.defected = average < desk.winner_mean - radius
    return 0 if desk.defected else 1


@rare_kernel
def close_book(desk: Record, book: Array) -> None:
    """Work out what the bonus rules draw on."""
    elimination.end_phase_1(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        entry.all_pulls, entry.reports = entry.pulls, entry.totals[entry.pulls & 3]
        entry.gap = entry.snapshot_top - mean_after(entry, entry.pulls - 1)
    winner = book[desk.winner]
    winner.all_pulls += desk.late_pulls
    winner.reports += desk.late_total
    desk.price = best_other_mean(book, desk.winner, winner.pulls - 1)


@kernel
def loser_bonus(desk: Record, entry: Record, floor: float) -> float:
    """16 ln T over the gap, which counts as at least `floor`, plus the last report."""
    return float(16.0 * desk.log_horizon / max(entry.gap, floor) + entry.last)


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    close_book(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        if arm != desk.winner:
            entry.bonus = loser_bonus(desk, entry, 1.0 / entry.pulls)
        elif not desk.defected:
            entry.bonus = entry.reports - entry.all_pulls * desk.price + entry.last


class Standing(NamedTuple):
    """What S-SE knows of one arm when the game is over."""

    arm: int
    horizon: int
    won: bool
    defected: bool
    price: float
    """The highest snapshot mean among the winner's rivals."""
    second_mean: float
    """m₂: the highest mean at the end of phase 1 among the winner's rivals."""
    eliminated: bool
    """False for the winner, and for a loser that lasted to the horizon."""
    pulls: int
    phase_1_pulls: int
    reports: float
    """The sum of all its reports."""
    last_report: float
    """Its last report of phase 1."""
    gap: float
    """How far its snapshot mean is behind the best that survived that sweep."""
    default_bonus: float
    """What the rule that is being overridden would pay."""


class SSE(Elimination):
    """Strategic Successive Elimination, with the paper's bonuses. Override `bonus` for others."""

    rules = Rules(elimination.record, elimination.start, settle, watch)
    desk_fields: ClassVar[Fields] = (
        *Elimination.desk_fields,
        ("late_pulls", "i8"),  # The winner's pulls and reports in phase 2.
        ("late_total", "f8"),
        ("defected", "?"),
        ("price", "f8"),
        ("repaid", "?"),  # Whether an overriding `bonus` has been applied.
    )
    book_fields: ClassVar[Fields] = (
        *Elimination.book_fields,
        ("all_pulls", "i8"),
        ("reports", "f8"),
        ("gap", "f8"),
    )
    details = (*Elimination.details, "defected")
    indifferent_stages = ("phase 2",)

    def bonus(self, arm: Standing) -> float:
        """An arm's bonus. An override runs once for each arm and game; the rounds stay compiled."""
        return arm.default_bonus

    def _engine_hook(self, arms: int, horizon: int) -> Hook | None:
        return None if type(self).bonus is SSE.bonus else self._pay

    def _pay(
        self, turns: NDArray[np.int64], desks: NDArray[np.void], books: NDArray[np.void]
    ) -> bool:
        rows = np.flatnonzero((turns == OVER) & ~desks["repaid"])
        if not rows.size:
            return False
        games = desks[["horizon", "winner", "defected", "price", "second_mean"]][rows].tolist()
        fields = ["eliminated", "all_pulls", "pulls", "reports", "last", "gap", "bonus"]
        bonuses = []
        with user_code(self):
            for game, entries in zip(games, books[fields][rows].tolist(), strict=True):
                horizon, winner, defected, price, second = game
                for arm, entry in enumerate(entries):
                    won = arm == winner
                    standing = Standing(arm, horizon, won, won and defected, price, second, *entry)
                    bonuses.append(checked_bonus(self, arm, self.bonus(standing)))
        books["bonus"][rows], desks["repaid"][rows] = np.reshape(bonuses, (len(rows), -1)), True
        return False
