"""S-SE (Ben Yahmed, Calauzènes and Perchet, 2024). docs/mechanisms.md states the rules.

Phase 1 is in `elimination`. This file adds the test for defection in phase 2, and the bonuses. The
bonuses use an arm's *snapshot*, which is every arm's mean one sweep before that arm's last pull of
phase 1. m₁ is the winner's mean at the end of phase 1, and m₂ is the best other mean.
"""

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
    """Take the winner's reports in phase 2, and halt the game if the winner has defected.

    The winner has defected if its m reports in phase 2 average less than both m₂ and m₁ − α(m).

    Args:
        desk: The mechanism's record for the game.
        pulls: The number of pulls since the last call.
        total: The sum of all the winner's reports in phase 2.

    Returns:
        0 to halt the game, or else the number of pulls that may be made before the next call.
    """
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
    """Work out what the bonus rules need: each arm's pulls, reports and gap, and the price."""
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
    """Return S-SE's bonus for the loser with this book `entry`: 16 ln T / gap + its last report.

    The gap counts as at least `floor`.
    """
    return float(16.0 * desk.log_horizon / max(entry.gap, floor) + entry.last)


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    """Write the paper's bonuses into the book when the game is over. A defector gets nothing."""
    close_book(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        if arm != desk.winner:
            entry.bonus = loser_bonus(desk, entry, 1.0 / entry.pulls)
        elif not desk.defected:
            entry.bonus = entry.reports - entry.all_pulls * desk.price + entry.last


class Standing(NamedTuple):
    """What S-SE knows of one arm when the game is over.

    An arm's mean is the average of its reports. Its snapshot is every arm's mean one sweep before
    its own last pull of phase 1.
    """

    arm: int
    """The index of the arm."""
    horizon: int
    """The horizon T of the game."""
    won: bool
    """Whether the arm won phase 1."""
    defected: bool
    """Whether the arm won, and then reported so little in phase 2 that the game was halted."""
    price: float
    """The highest mean among the winner's rivals in the winner's snapshot."""
    second_mean: float
    """m₂, the highest mean at the end of phase 1 among the winner's rivals."""
    eliminated: bool
    """Whether the arm was eliminated. The winner was not, nor was a loser that lasted to T."""
    pulls: int
    """The number of the arm's pulls in both phases."""
    phase_1_pulls: int
    """The number of the arm's pulls in phase 1."""
    reports: float
    """The sum of all the arm's reports."""
    last_report: float
    """The arm's last report of phase 1."""
    gap: float
    """How far the arm's mean in its snapshot trails the best mean that survived that sweep."""
    default_bonus: float
    """The bonus that the rule which is being overridden would pay the arm."""


class SSE(Elimination):
    """Strategic Successive Elimination, with the paper's bonuses.

    Override `bonus` to pay other bonuses. The option `radius_scale` multiplies the confidence
    radius, and its default of 1 gives the paper's rule.
    """

    rules = Rules(elimination.record, elimination.start, settle, watch)
    desk_fields: ClassVar[Fields] = (
        *Elimination.desk_fields,
        ("late_pulls", "i8"),  # The winner's pulls in phase 2.
        ("late_total", "f8"),  # The sum of the winner's reports in phase 2.
        ("defected", "?"),
        ("price", "f8"),  # What the paper's bonus charges the winner for each pull.
        ("repaid", "?"),  # Whether an overriding `bonus` has been applied.
    )
    book_fields: ClassVar[Fields] = (
        *Elimination.book_fields,
        ("all_pulls", "i8"),  # The arm's pulls in both phases.
        ("reports", "f8"),  # The sum of the arm's reports in both phases.
        ("gap", "f8"),  # How far the arm trails the best active mean in its snapshot.
    )
    details = (*Elimination.details, "defected")
    indifferent_stages = ("phase 2",)

    def bonus(self, arm: Standing) -> float:
        """Compute one arm's bonus when the game is over.

        An override runs in Python, once for each arm and game. The rounds stay compiled.

        Args:
            arm: What the mechanism knows of the arm.

        Returns:
            The bonus, which must be a finite number. The default is `arm.default_bonus`.
        """
        return arm.default_bonus

    def _engine_hook(self, arms: int, horizon: int) -> Hook | None:
        """Return the hook that applies a subclass's own `bonus`, or None if it has none."""
        return None if type(self).bonus is SSE.bonus else self._pay

    def _pay(
        self, turns: NDArray[np.int64], desks: NDArray[np.void], books: NDArray[np.void]
    ) -> bool:
        """Replace the bonuses of the games that have just ended by what `self.bonus` returns.

        This is a `Hook`, so each argument has a row for each game of a batch. It always returns
        False, because it lets no game go on.
        """
        rows = np.flatnonzero((turns == OVER) & ~desks["repaid"])
        if not rows.size:
            return False
        games = desks[["horizon", "winner", "defected", "price", "second_mean"]][rows].tolist()
        # These are in the order of the last fields of `Standing`.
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
