"""The NumPy records that hold a game's state. Nothing in them grows with the horizon.

The engine keeps one GAME record for each game, and one *account* for each arm in it. The mechanism
keeps one *desk* for the game, and a *book* with an entry for each arm.

Reward distributions (SOURCE) and packed strategies (STRATEGY) are the same in every game of a
batch. Each has a list of numbers of any length, which a record cannot hold. Those lists lie end to
end in an array called a *pool*, and a record's own list is `pool[start : start + size]`.
"""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .observation import ALL_ENTRIES

MAX_STAGES = 4
"""The most stages that a mechanism may have. An account keeps separate sums for each stage."""
FIRST_STAGE = 0
FOREVER = 2**62
"""A number of pulls or rounds that no game reaches."""
RECALL = 32
"""How many of its latest reports an arm remembers."""

# When no arm has to decide, a game's `turn` holds one of these codes. A mechanism may also put
# OVER or ASK_MECHANISM in `desk.arm`.
OVER = -1  # The game has ended.
ASK_MECHANISM = -2  # The game waits for the mechanism's Python code to choose an arm.
PAUSED = -3  # The game waits for nobody, and can go on.
NEW = -4  # The game has not been set up yet.


@functools.cache
def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """Return the record type with these `fields`, each a (name, type) or a (name, type, shape)."""
    return np.dtype(list(fields), align=True)


GAME = record(
    ("seed", "i8"),
    ("episode", "i8"),
    ("horizon", "i8"),
    ("log_horizon", "f8"),
    ("round", "i8"),  # The number of rounds played so far.
    ("next_skip", "i8"),  # The round before which skipping sweeps is not worth another try.
    ("turn", "i8"),  # The arm that has to decide, or one of the codes above.
    ("reward", "f8"),  # The reward which that arm drew.
    # That arm's pulls minus the most pulls of any rival. Set only if its strategy may need this.
    ("lead", "i8"),
    ("answer", "f8"),  # Python's answer for that arm, or a negative number while there is none.
    ("observation", "f4", (len(ALL_ENTRIES),)),
)

ACCOUNT = record(
    ("key", "u8"),  # The random stream of the arm's rewards.
    ("cutoff", "i8"),  # A Bernoulli arm's mean, as from `streams.cutoff`. For other arms, −1.
    ("pulls", "i8"),
    ("last_round", "i8"),  # The number of rounds that had been played after the arm's latest pull.
    ("fraction", "f8"),  # The arm's present action, which is above 1 while it overstates.
    ("due", "i8"),  # The count of its pulls at which the arm decides again.
    ("alone_from", "i8"),  # From this round on, the arm also decides whenever it is pulled alone.
    ("rewards", "f8", (MAX_STAGES,)),  # The sum of its rewards in each stage.
    ("reports", "f8", (MAX_STAGES,)),  # The sum of its reports in each stage.
    ("mean", "f8"),  # Its true mean reward in this game.
    ("strategy_key", "u8"),  # The random stream of its strategy.
    ("provoked", "i8"),  # Whether the MARKET script has stopped colluding for good.
    ("choice", "i8"),  # The rule that the arm has picked from a menu.
    ("choice_until", "i8"),  # The count of its pulls at which it picks again.
    ("variant", "i8"),  # In this game, the arm follows `strategies[arm + variant]`.
    # The memory that playbooks draw on. It is complete only if the arm decides at every pull.
    ("deliveries", "i8"),  # The number of its reports above 0.
    ("streak", "i8"),  # Its run of reports above 0, or minus its run of reports of 0.
    ("last_reward", "f8"),
    ("best_report", "f8"),
    ("last_price", "f8"),  # The announced price at its latest pull.
    ("price_age", "i8"),  # The number of its pulls in a row at that price.
    ("recent", "f8", (RECALL,)),  # The report of its pull n, counted from 0, is at n % RECALL.
    # These fields matter only in a game on credit.
    ("credit", "f8"),  # What the arm may still overstate.
    ("overstated", "f8", (MAX_STAGES,)),  # What it has overstated in each stage.
    ("credit_limit", "f8"),  # The credit with which it began.
)

# `sources.Source` explains these fields.
SOURCE = record(
    ("kind", "i8"),
    ("mean", "f8"),
    ("credit", "f8"),
    ("a", "f8"),
    ("b", "f8"),
    ("start", "i8"),
    ("size", "i8"),
)

# `scripts.PackedStrategy` explains these fields.
STRATEGY = record(
    ("kind", "i8"),
    ("hold", "i8"),
    ("alone_from", "i8"),
    ("alone_fraction", "f8"),
    ("within_honest", "i8"),
    ("overstates", "i8"),
    ("watchful", "i8"),
    ("rules", "i8"),
    ("notes", "i8"),
    ("start", "i8"),
    ("size", "i8"),
)

# Every desk and every entry of a book begins with these fields, and the mechanism adds its own.
DESK_FIELDS = (
    ("horizon", "i8"),
    ("key", "u8"),  # The mechanism's own random stream.
    ("arm", "i8"),  # The arm to pull next, or OVER, or ASK_MECHANISM.
    ("stage", "i8"),  # The stage of that pull.
    ("committed", "i8"),  # Set once `arm` is pulled to the end, with reports going to `watch`.
)
BOOK_FIELDS = (("bonus", "f8"), ("announced", "i8"), ("price", "f8"))


def pack(
    items: Sequence[Any], dtype: np.dtype[np.void]
) -> tuple[NDArray[np.void], NDArray[np.float64]]:
    """Turn sources or packed strategies into the arrays that compiled code reads.

    Args:
        items: Objects that have `numbers`, and an attribute for each field of `dtype` other than
            the last two, which are `start` and `size`.
        dtype: SOURCE or STRATEGY.

    Returns:
        A record for each item, and the pool of their numbers.
    """
    fields = operator.attrgetter(*(dtype.names or ())[:-2])
    rows, start = [], 0
    for item in items:
        rows.append((*fields(item), start, len(item.numbers)))
        start += len(item.numbers)
    lists = [item.numbers for item in items if len(item.numbers)]
    return np.array(rows, dtype), np.concatenate([(), *lists], dtype=np.float64)
