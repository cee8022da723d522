"""The records that hold a game's state. Nothing in them grows with the horizon."""

import functools
import operator
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .observation import ALL_ENTRIES

MAX_STAGES = 4
FOREVER = 2**62
RECALL = 32
"""The latest reports that an arm keeps in mind."""

# What `GAME.turn` holds when no arm has to decide. A mechanism puts the first two in `desk.arm`.
OVER, ASK_MECHANISM, PAUSED, NEW = -1, -2, -3, -4


@functools.cache
def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """A record type from (name, type) or (name, type, shape) fields."""
    return np.dtype(list(fields), align=True)


GAME = record(
    ("seed", "i8"),
    ("episode", "i8"),
    ("horizon", "i8"),
    ("log_horizon", "f8"),
    ("round", "i8"),  # Rounds played so far.
    ("next_skip", "i8"),  # The round before which skipping sweeps is not worth another try.
    ("turn", "i8"),  # The arm that has to decide, or one of the codes above.
    ("reward", "f8"),  # What that arm drew.
    ("lead", "i8"),  # Its pulls less the most of any rival, if its playbook or probe asks.
    ("answer", "f8"),  # The action that it chose.
    ("observation", "f4", (len(ALL_ENTRIES),)),
)

ACCOUNT = record(  # One arm in one game.
    ("key", "u8"),
    ("cutoff", "i8"),  # A Bernoulli mean, for comparing with random bits. Otherwise −1.
    ("pulls", "i8"),
    ("last_round", "i8"),  # Rounds played when its latest pull ended.
    ("fraction", "f8"),  # Its action, which is above 1 while it overstates.
    ("due", "i8"),  # The number of pulls at which it decides again.
    ("alone_from", "i8"),  # From this round on, it also decides on a pull that follows its own.
    ("rewards", "f8", (MAX_STAGES,)),
    ("reports", "f8", (MAX_STAGES,)),
    ("mean", "f8"),
    ("strategy_key", "u8"),
    ("provoked", "i8"),  # A trigger strategy's memory.
    ("choice", "i8"),  # The rule that it picked from a menu,
    ("choice_until", "i8"),  # and the number of pulls at which it picks again.
    ("variant", "i8"),  # Its seat in this game, counted from its usual one.
    # What a playbook remembers. It is kept up only where the arm decides at every pull.
    ("deliveries", "i8"),  # Reports above 0.
    ("streak", "i8"),  # Such reports in a row, or minus the others in a row.
    ("last_reward", "f8"),
    ("best_report", "f8"),
    ("last_price", "f8"),
    ("price_age", "i8"),
    ("recent", "f8", (RECALL,)),
    # For a game on credit.
    ("credit", "f8"),  # What it may still overstate.
    ("overstated", "f8", (MAX_STAGES,)),
    ("credit_limit", "f8"),
)

# Sources and seats are the same in every game of a batch. Each has a list of numbers, which lies
# in a *pool* of such lists from `start` on.
SOURCE = record(
    ("kind", "i8"),
    ("mean", "f8"),
    ("credit", "f8"),
    ("a", "f8"),
    ("b", "f8"),
    ("start", "i8"),
    ("size", "i8"),
)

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

# A mechanism keeps one *desk* for the game and a *book* with an entry for each arm. These fields
# come first in them, and the mechanism adds its own.
DESK_FIELDS = (
    ("horizon", "i8"),
    ("key", "u8"),  # The mechanism's own random stream.
    ("arm", "i8"),  # The arm to pull next, or OVER.
    ("stage", "i8"),  # The stage of that pull.
    ("committed", "i8"),  # Set once `arm` is pulled to the end, with reports going to `watch`.
)
BOOK_FIELDS = (("bonus", "f8"), ("announced", "i8"), ("price", "f8"))


def pack(
    items: Sequence[Any], dtype: np.dtype[np.void]
) -> tuple[NDArray[np.void], NDArray[np.float64]]:
    """Sources or seats as records, and the pool of their `numbers`."""
    fields = operator.attrgetter(*(dtype.names or ())[:-2])
    rows, start = [], 0
    for item in items:
        rows.append((*fields(item), start, len(item.numbers)))
        start += len(item.numbers)
    lists = [item.numbers for item in items if len(item.numbers)]
    return np.array(rows, dtype), np.concatenate([(), *lists], dtype=np.float64)
