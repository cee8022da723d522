"""Play many sweeps at once, for mechanisms that pull the same arms in turn, over and over.

In a *sweep*, each active arm is pulled once. While no report can change that order, each arm can
make its pulls of many sweeps in one go, and the mechanism is told only the arm's total. To *skip*
sweeps is to play them in this way. The result has the same bits as playing round by round.
"""

import math
from collections.abc import Callable
from typing import NamedTuple

from .accounts import enter, enter_held_mean, enter_run, follow_script
from .jit import Array, Record, at, kernel, part, rare_kernel
from .observation import Told, told_to
from .rules import Rules, report_in_full
from .scripts import HOLD_AFTER, HOLD_MEAN, ignores_rivals_until
from .sources import draw
from .state import FIRST_STAGE, FOREVER, PAUSED

END = -1
"""The value of the book field `next` for the last arm of a sweep."""
WORTHWHILE = 8
"""The fewest sweeps that are worth skipping. Fewer are quicker to play round by round."""


class Sweeps(NamedTuple):
    """The two further kernels that a mechanism provides so that its sweeps can be skipped.

    The mechanism must link the arms of a sweep by the book field `next`. Between two sweeps, it
    sets the desk field `may_skip` if `skippable` is worth asking.
    """

    skippable: Callable[[Record], int]
    """`skippable(desk)` returns the number of coming sweeps for which the mechanism needs only each
    arm's total, and not its single reports."""
    record: Callable[[Record, Array, int, float], None]
    """`record(desk, book, sweeps, total)` takes the sum of all reports of `desk.arm` in this stage,
    after so many more sweeps. Like `Rules.record`, it then sets `desk.arm` to the next arm."""


SWEEPS: dict[object, Sweeps] = {}
"""The kernels for skipping, by the `Rules.record` that they may stand in for. A mechanism whose
`record` merely wraps a listed one gets no shortcut."""

Skip = Callable[[Record, Array, Record, Array, Array, Array, Array, Array, int], None]
"""The type of the kernel `skip` that `shortcut` makes."""


def shortcut(rules: Rules) -> tuple[Callable[[Record], bool], Skip]:
    """Return the kernels `may_skip` and `skip`, with which the loop skips a mechanism's sweeps.

    They do nothing unless `rules.record` is listed in `SWEEPS` and honest play reports in full.
    """
    sweeps = SWEEPS.get(rules.record) if rules.honest is report_in_full else None
    skippable, record = sweeps or (None, None)

    @kernel
    def may_skip(desk: Record) -> bool:
        """Return whether the mechanism has signalled on its desk that a skip is worth trying."""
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
        """Play as many whole sweeps at once as is safe, if any, and update `game.round`.

        The arguments are one game's records, followed by the sources, strategies and last round
        that the loop's `advance` takes. At least one sweep before round `until` is left unplayed.
        """
        if skippable is None or record is None:
            return
        while desk.may_skip:
            desk.may_skip, first = False, game.round
            if first < game.next_skip:
                return
            count, arm, length = float(skippable(desk)), desk.arm, 0
            # Count the arms of a sweep. The rivals' pull counts are wrong during a skip, so the
            # skip has to end before any arm looks at them.
            while arm != END:
                account = accounts[at(arm)]
                limit = ignores_rivals_until(strategies[at(arm + account.variant)], pool, account)
                count = min(count, limit - account.pulls)
                arm, length = book[at(arm)].next, length + 1
            # Leave one sweep over, so that the mechanism sees each report of a game's last sweep.
            taken = math.floor(min(count, (until - first) // length - 1))
            if taken < WORTHWHILE:  # If not even one sweep was safe, stop trying for a while.
                game.next_skip = first + 4 * WORTHWHILE * length if count < 1 else 0
                return
            for place in range(length):
                game.turn, game.round = desk.arm, first + place
                told, source = told_to(book[at(desk.arm)]), sources[at(desk.arm)]
                strategy = strategies[at(desk.arm + accounts[at(desk.arm)].variant)]
                _pull_over_sweeps(
                    game, accounts, told, source, values, strategy, pool, taken, length, desk.stage
                )
                record(desk, book, taken, accounts[at(desk.arm)].reports[at(desk.stage)])
            game.turn, game.round = PAUSED, first + taken * length

    return may_skip, skip


@rare_kernel
def _pull_over_sweeps(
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
    """Make one arm's pulls of several sweeps, without the rivals' pulls that lie between them.

    `game.round` follows the arm from pull to pull, so its strategy sees the right rounds.

    Args:
        game: The game's record. Its `turn` is the arm, and its `round` is that of the first pull.
        accounts: The accounts of all arms in the game.
        told: What the mechanism has announced to the arm.
        source: The arm's reward distribution.
        values: The numbers of all reward distributions.
        strategy: The arm's packed strategy.
        pool: The numbers of all packed strategies.
        count: The number of pulls, one for each sweep.
        stride: The number of rounds in a sweep.
        stage: The stage to which the pulls belong.
    """
    account = accounts[at(game.turn)]
    end = account.pulls + count
    # A Bernoulli arm that only holds its mean, in the first stage, has a faster loop of its own.
    plain = account.cutoff >= 0 and not (
        strategy.rules or strategy.notes or strategy.overstates or stage
    )
    holds_mean = strategy.kind == HOLD_MEAN and plain and not strategy.watchful
    while account.pulls < end:
        steering = holds_mean and account.pulls >= pool[strategy.start + HOLD_AFTER]
        if steering and account.reports[FIRST_STAGE] >= 1.0:
            # The last pull goes the usual way below, which brings the whole account up to date.
            run = end - account.pulls - 1
            enter_held_mean(
                account, part(pool, strategy.start, strategy.size), game.log_horizon, run
            )
            game.round += run * stride
        game.reward = draw(source, values, account)
        if account.pulls >= account.due:  # Wherever sweeps are skipped, honest play is truthful.
            follow_script(strategy, pool, game, accounts, told, (1.0, FOREVER))
        run = min(end, account.due) - account.pulls
        if run > 1 and account.cutoff >= 0:
            enter_run(account, stage, run, game.round + (run - 1) * stride)
            game.round += run * stride
        else:
            enter(account, stage, game.reward, game.round)
            game.round += stride
