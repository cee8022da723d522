"""Strategic explore-then-commit: Mechanism 2 of Braverman, Mao, Schneider and Weinberg (2019).

This is its debt-free form, in which bonuses are paid as extra pulls. A game is a sequence of
*blocks*, each some pulls in a row of one arm. docs/mechanisms.md states the four steps.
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

EXPLORE, COMMIT, EXTRA = range(3)

_ROUNDING = 1e-9
"""The intended play ends exactly on the price, so the test must forgive rounding."""


@kernel
def start(desk: Record, book: Array) -> None:
    desk.left = desk.block


@kernel
def record(desk: Record, book: Array, report: float) -> None:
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
    arms = len(book)
    desk.blocks += 1
    desk.left = desk.block
    if desk.blocks < arms:  # Step 1.
        desk.arm = desk.blocks
    elif desk.blocks == arms:  # Step 2.
        _announce(desk, book)
        desk.arm, desk.stage, desk.left = desk.winner, COMMIT, desk.commitment
    elif desk.blocks == arms + 1:  # The winner's reward for lasting.
        desk.stage, desk.left = EXTRA, 0 if desk.dropped else desk.block
    elif desk.blocks < 2 * arms + 2:  # Step 3.
        desk.arm = desk.blocks - arms - 2
        desk.left = 0 if desk.arm == desk.winner else desk.block
    elif desk.blocks < 3 * arms + 2:  # Step 4.
        desk.arm = desk.blocks - 2 * arms - 2
        mean = book[desk.arm].total / desk.block
        score = max(0.0, desk.top_score + math.log(mean)) if mean > 0.0 else 0.0
        desk.left = desk.block * (int(score) + (uniform(desk.key, desk.arm) < score - int(score)))
    else:
        desk.arm = OVER


@kernel
def _announce(desk: Record, book: Array) -> None:
    for arm in range(len(book)):
        if book[arm].total > book[desk.winner].total:
            desk.winner = arm
    for arm in range(len(book)):
        if arm != desk.winner:
            desk.price = max(desk.price, book[arm].total / desk.block)
    book[desk.winner].announced, book[desk.winner].price = True, desk.price


@kernel
def honest(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    """The intended play. The pull order and the announced price tell an arm all that this uses."""
    owed = desk.commitment * desk.price - desk.paid
    if desk.stage == EXPLORE:
        return 1.0, desk.left
    if desk.stage == EXTRA or owed <= 0.0:
        return 0.0, FOREVER
    # It reports in full for as long as it is sure to owe a whole reward, and not to be dropped.
    paid_ahead = desk.paid / desk.price - (desk.commitment - desk.left)
    return fraction_for(owed, reward), max(1, int(min(owed, paid_ahead, desk.left)) - 1)


@dataclasses.dataclass(frozen=True)
class SETC(CompiledMechanism):
    """Explores in blocks, commits to the best arm at the second price, and pays in extra pulls."""

    block: int | None = None
    """B, the pulls of each arm in step 1. Default: ⌈½(T/K)^⅔⌉."""
    min_mean: float = 0.1
    """A lower bound on the means, which sets u = 2 − ln(min_mean)."""
    slack: float = 0.0
    """How far below the price the winner's average may fall."""

    rules = Rules(record, start, honest=honest)
    desk_fields = (
        ("block", "i8"),
        ("commitment", "i8"),  # R.
        ("top_score", "f8"),  # u.
        ("slack", "f8"),
        ("blocks", "i8"),  # Blocks finished.
        ("left", "i8"),  # Pulls left in this block.
        ("winner", "i8"),
        ("price", "f8"),
        ("paid", "f8"),  # The winner's reports in step 2.
        ("dropped", "?"),
    )
    book_fields = (("total", "f8"),)  # Its reports in step 1.
    details = ("winner", "price", "dropped")
    stages = ("step 1", "step 2", "extra pulls")
    indifferent_stages = stages[COMMIT:]
    honest_play = "report in full in step 1, then just enough to pay the price, and nothing else"

    def __post_init__(self) -> None:
        checked = vars(self)
        if self.block is not None:
            checked["block"] = checks.whole("block", self.block, 1, checks.MAX_HORIZON)
        checked["min_mean"] = checks.positive("min_mean", self.min_mean, 1)
        checked["slack"] = checks.real("slack", self.slack, 0, 1)

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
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
