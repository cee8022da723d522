"""A shortcut for mechanisms that pull some arms in turn, over and over.

While no report can change that order, each arm makes its pulls of many sweeps in one go.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .accounts import enter, enter_held_mean, enter_run, follow_script
from .jit import Array, Record, at, kernel, part, rare_kernel
from .observation import Told, told_to
from .rules import Rules, report_in_full
from .scripts import HOLD_MEAN, next_look
from .sources import draw
from .state import FOREVER, PAUSED

END = -1
"""In an arm's `next`, this ends a sweep."""
WORTHWHILE = 8
"""Fewer sweeps than this are quicker played round by round."""


class Sweeps(NamedTuple):
    """Its mechanism links the arms of a sweep by a book field `next`.

    It sets the desk field `may_skip` between two sweeps, if `skippable` is worth asking.
    """

    skippable: Callable[[Record], int]
    """For how many sweeps from now it can do with each arm's total."""
    record: Callable[[Record, Array, int, float], None]
    """Like `Rules.record`, given a number of sweeps and the sum of all the arm's reports."""


SWEEPS: dict[object, Sweeps] = {}
"""By the `Rules.record` that each may stand in for. A kernel that wraps that one gets none."""

Skip = Callable[[Record, Array, Record, Array, Array, Array, Array, Array, int], None]


def shortcut(rules: Rules) -> tuple[Callable[[Record], bool], Skip]:
    """Kernels that say when to try skipping, and that move `game.round` on as far as they can."""
    sweeps = SWEEPS.get(rules.record) if rules.honest is report_in_full else None
    skippable, record = sweeps or (None, None)

    @kernel
    def may_skip(desk: Record) -> bool:
        return False if skippable is None else bool(desk.may_skip)

    @rare_kernel
    def skip(
        game: Record,
        accounts: Array,
        desk: Record,
        book: Array,
        sources: Array,
        values: Array,
        strategies: Array,
        pool: Array,
        until: int,
    ) -> None:
        if skippable is None or record is None:
            return
        while desk.may_skip:
            desk.may_skip, first = False, game.round
            if first < game.next_skip:
                return
            count, arm, length = float(skippable(desk)), desk.arm, 0
            while arm != END:  # Within the skip, an arm would see its rivals' pulls all wrong.
                account = accounts[at(arm)]
                look = next_look(strategies[at(arm + account.variant)], pool, account)
                count, arm, length = (
                    min(count, look - account.pulls),
                    book[at(arm)].next,
                    length + 1,
                )
            # The mechanism gets to see the last sweep of a game in full.
            taken = math.floor(min(count, (until - first) // length - 1))
            if taken < WORTHWHILE:
                game.next_skip = first + 4 * WORTHWHILE * length if count < 1 else 0
                return
            for place in range(length):
                game.turn, game.round = desk.arm, first + place
                told, source = told_to(book[at(desk.arm)]), sources[at(desk.arm)]
                strategy = strategies[at(desk.arm + accounts[at(desk.arm)].variant)]
                _pull_apart(
                    game, accounts, told, source, values, strategy, pool, taken, length, desk.stage
                )
                record(desk, book, taken, accounts[at(desk.arm)].reports[at(desk.stage)])
            game.turn, game.round = PAUSED, first + taken * length

    return may_skip, skip


@rare_kernel
def _pull_apart(
    game: Record,
    accounts: Array,
    told: Told,
    source: Record,
    values: Array,
    strategy: Record,
    pool: Array,
    count: int,
    stride: int,
    stage: int,
) -> None:
    """Pull the arm whose turn it is `count` times, once in every `stride` rounds."""
    account = accounts[at(game.turn)]
    end = account.pulls + count
    plain = account.cutoff >= 0 and not (
        strategy.rules or strategy.notes or strategy.overstates or stage
    )
    holds_mean = strategy.kind == HOLD_MEAN and plain and not strategy.watchful
    while account.pulls < end:
        if holds_mean and account.pulls >= pool[strategy.start + 2] and account.reports[0] >= 1.0:
            run = end - account.pulls - 1  # The last pull goes the usual way, and keeps the books.
            enter_held_mean(
                account, part(pool, strategy.start, strategy.size), game.log_horizon, run
            )
            game.round += run * stride
        game.reward = draw(source, values, account)
        if account.pulls >= account.due:
            follow_script(strategy, pool, game, accounts, told, (1.0, FOREVER))
        run = min(end, account.due) - account.pulls
        if run > 1 and account.cutoff >= 0:
            enter_run(account, stage, run, game.round + (run - 1) * stride)
            game.round += run * stride
        else:
            enter(account, stage, game.reward, game.round)
            game.round += stride
