"""Strategic explore-then-commit: Mechanism 2 of Braverman, Mao, Schneider and Weinberg (2019).

This is its debt-free form, in which bonuses are paid as extra pulls. A game is a sequence of
*blocks*, each of which pulls one arm some number of times in a row. docs/mechanisms.md states the
four steps in full:

1. Each arm is pulled B times. The best mean wins, and the best other mean is the *price*.
2. The winner is pulled R times, and is dropped if its reports average too far below the price.
3. Each loser gets B extra pulls, as does a winner that was not dropped.
4. Each arm gets further extra pulls, whose number grows with the log of its mean in step 1.
"""

import dataclasses
import math
from collections.abc import Sequence

from ...engine.actions import fraction_for
from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.rules import Rules
from ...engine.state import FOREVER, OVER
from ...engine.streams import uniform
from ...support import checks
from ..base import CompiledMechanism

# The values of `desk.stage` in step 1, in step 2, and during all extra pulls.
EXPLORE, COMMIT, EXTRA = range(3)

_ROUNDING = 1e-9
"""The rounding error that step 2's test forgives, since honest play ends exactly on the price."""


@kernel
def start(desk: Record, book: Array) -> None:
    """Begin step 1 with the block of arm 0."""
    desk.left = desk.block


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Take the `report` of `desk.arm`, drop a winner that pays too little, and choose the next arm.

    The same arm is pulled again until its block is used up.
    """
    desk.left -= 1
    if desk.stage == EXPLORE:
        book[at(desk.arm)].total += report
    elif desk.stage == COMMIT:
        desk.paid += report
        pulls = desk.commitment - desk.left
        if pulls >= desk.block and desk.paid < pulls * (desk.price - desk.slack - _ROUNDING):
            desk.dropped, desk.left = True, 0
    while desk.left == 0 and desk.arm != OVER:
        _next_block(desk, book)


@rare_kernel
def _next_block(desk: Record, book: Array) -> None:
    """Begin the next block by setting its arm, its stage and its length, or else end the game.

    With K arms, the order is K blocks for step 1, one for step 2, one for the winner's extra pulls,
    K for step 3 and K for step 4. A block that its arm has not earned has a length of 0.
    """
    arms = len(book)
    desk.blocks += 1
    desk.left = desk.block
    if desk.blocks < arms:  # Step 1.
        desk.arm = desk.blocks
    elif desk.blocks == arms:  # Step 2.
        _announce(desk, book)
        desk.arm, desk.stage, desk.left = desk.winner, COMMIT, desk.commitment
    elif desk.blocks == arms + 1:  # The winner's extra pulls, unless it was dropped.
        desk.stage, desk.left = EXTRA, 0 if desk.dropped else desk.block
    elif desk.blocks < 2 * arms + 2:  # Step 3.
        desk.arm = desk.blocks - arms - 2
        desk.left = 0 if desk.arm == desk.winner else desk.block
    elif desk.blocks < 3 * arms + 2:  # Step 4.
        desk.arm = desk.blocks - 2 * arms - 2
        mean = book[desk.arm].total / desk.block
        score = max(0.0, desk.top_score + math.log(mean)) if mean > 0.0 else 0.0
        # The score is rounded up or down at random, so as to be right on average.
        desk.left = desk.block * (int(score) + (uniform(desk.key, desk.arm) < score - int(score)))
    else:
        desk.arm = OVER


@kernel
def _announce(desk: Record, book: Array) -> None:
    """Name the winner of step 1, and tell it the price, which is the best mean of any other arm."""
    for arm in range(len(book)):
        if book[arm].total > book[desk.winner].total:
            desk.winner = arm
    for arm in range(len(book)):
        if arm != desk.winner:
            desk.price = max(desk.price, book[arm].total / desk.block)
    book[desk.winner].announced, book[desk.winner].price = True, desk.price


@kernel
def honest(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    """Return the fraction of `reward` that honest play reports, and for how many pulls it is valid.

    An honest arm reports in full in step 1, and in step 2 until it has paid R times the price. It
    keeps everything else. Although this reads the desk, the order of pulls and the announced price
    tell an arm all that is used here.
    """
    owed = desk.commitment * desk.price - desk.paid
    if desk.stage == EXPLORE:
        return 1.0, desk.left
    if desk.stage == EXTRA or owed <= 0.0:
        return 0.0, FOREVER
    # The arm need not decide again while it is sure to owe a whole reward, and not to be dropped.
    paid_ahead = desk.paid / desk.price - (desk.commitment - desk.left)
    return fraction_for(owed, reward), max(1, int(min(owed, paid_ahead, desk.left)) - 1)


@dataclasses.dataclass(frozen=True)
class SETC(CompiledMechanism):
    """Explores in blocks, commits to the best arm at the second price, and pays in extra pulls.

    Raises:
        ValueError: `block` is not a whole number from 1 up to the longest horizon, `min_mean` is
            outside (0, 1], or `slack` is outside [0, 1].
    """

    block: int | None = None
    """B, the pulls of each arm in step 1. The default is ⌈½(T/K)^⅔⌉, for T rounds and K arms."""
    min_mean: float = 0.1
    """A lower bound on the arms' means, which sets the highest score u = 2 − ln(min_mean)."""
    slack: float = 0.0
    """How far below the price the winner's average in step 2 may fall before it is dropped."""

    rules = Rules(record, start, honest=honest)
    desk_fields = (
        ("block", "i8"),
        ("commitment", "i8"),  # R, the number of pulls in step 2.
        ("top_score", "f8"),  # u, the blocks that an arm with a mean of 1 gets in step 4.
        ("slack", "f8"),
        ("blocks", "i8"),  # The number of blocks that are finished.
        ("left", "i8"),  # The number of pulls that are left in this block.
        ("winner", "i8"),
        ("price", "f8"),
        ("paid", "f8"),  # The sum of the winner's reports in step 2.
        ("dropped", "?"),
    )
    book_fields = (("total", "f8"),)  # The sum of the arm's reports in step 1.
    details = ("winner", "price", "dropped")
    stages = ("step 1", "step 2", "extra pulls")
    indifferent_stages = stages[COMMIT:]
    honest_play = "report in full in step 1, then just enough to pay the price, and nothing else"

    def __post_init__(self) -> None:
        checked = vars(self)  # A frozen dataclass can be changed only through its dict.
        if self.block is not None:
            checked["block"] = checks.whole("block", self.block, 1, checks.MAX_HORIZON)
        checked["min_mean"] = checks.positive("min_mean", self.min_mean, 1)
        checked["slack"] = checks.real("slack", self.slack, 0, 1)

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Compute the lengths of the steps for a game of this size.

        Args:
            arms: The number of arms, K.
            horizon: The number of rounds, T.

        Returns:
            The starting values of the desk fields `block` (B), `commitment` (R), `top_score` (u)
            and `slack`.

        Raises:
            ValueError: The horizon is so short that step 2 would be shorter than one block.
        """
        block = self.block or math.ceil(round((horizon / arms) ** (2 / 3) / 2, 9))
        top_score = 2 - math.log(self.min_mean)
        commitment = math.floor(horizon - (top_score + 3) * block * arms)
        if commitment < block:
            raise ValueError(
                f"a horizon of {horizon:,} is too short for s-etc with {arms} arms: step 2 would "
                f"have R = {commitment:,} rounds, fewer than one block of B = {block:,}. "
                "Use a longer horizon or a shorter block."
            )
        return {
            "block": block,
            "commitment": commitment,
            "top_score": top_score,
            "slack": self.slack,
        }

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        """Warn of a mean below `min_mean`, and of noise that may drop an honest winner.

        Args:
            means: The mean reward of each arm.
            horizon: The number of rounds.

        Returns:
            The text of each warning that applies.
        """
        found = []
        if min(means) < self.min_mean:
            found.append(f"s-etc assumes that no mean is below min_mean = {self.min_mean:g}.")
        best, second = sorted(means, reverse=True)[:2]
        block = self.constants(len(means), horizon)["block"]
        # A mean of B rewards in [0, 1] has a standard deviation of at most 1 / (2√B).
        if best - second + self.slack < math.sqrt(2 / block):
            found.append(
                f"The two best means are too close for blocks of {block:,} pulls, so noise may "
                "drop an honest winner. A longer horizon or some slack makes that rarer."
            )
        return found
