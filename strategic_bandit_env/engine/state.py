"""The records that hold a game's state. Nothing in them grows with the horizon."""

from typing import Any

import numpy as np

from .observation import OBSERVATION

MAX_STAGES = 4
FOREVER = 2**62

# What `GAME.turn` holds when no arm has to decide. A mechanism puts the first two in `desk.arm`.
OVER, ASK_MECHANISM, PAUSED, NEW = -1, -2, -3, -4


def record(*fields: tuple[Any, ...]) -> np.dtype[np.void]:
    """A record type from (name, type) or (name, type, shape) fields."""
    return np.dtype(list(fields), align=True)


GAME = record(
    ("seed", "i8"),
    ("episode", "i8"),
    ("horizon", "i8"),
    ("round", "i8"),  # Rounds played so far.
    ("turn", "i8"),  # The arm that has to decide, or one of the codes above.
    ("reward", "f8"),  # What that arm drew.
    ("answer", "f8"),  # The fraction that it chose.
    ("observation", "f4", (len(OBSERVATION),)),
)

ACCOUNT = record(  # One arm in one game.
    ("key", "u8"),
    ("mean", "f8"),
    ("cutoff", "i8"),  # A Bernoulli mean, for comparing with random bits. Otherwise −1.
    ("pulls", "i8"),
    ("last_round", "i8"),  # Rounds played when its latest pull ended.
    ("fraction", "f8"),
    ("due", "i8"),  # The number of pulls at which it decides again.
    ("rewards", "f8", (MAX_STAGES,)),
    ("reports", "f8", (MAX_STAGES,)),
    ("strategy_key", "u8"),
    ("provoked", "i8"),  # A trigger strategy's memory.
)

# Sources and seats are the same in every game of a batch. Their lists of numbers lie end to end
# in one array, the *pool*, from `start` on.
SOURCE = record(("kind", "i8"), ("a", "f8"), ("b", "f8"), ("start", "i8"), ("size", "i8"))

SEAT = record(
    ("kind", "i8"),
    ("hold", "i8"),
    ("start", "i8"),
    ("size", "i8"),
    ("alone_from", "i8"),
    ("alone_fraction", "f8"),
    ("within_honest", "i8"),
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
