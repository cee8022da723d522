"""How games are numbered, and which episode numbers are set aside for which purpose.

An *episode* is one game. Its seed and its number fix all of its random draws.
"""

import contextlib
import contextvars
import secrets
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from ..support import checks
from .definition import Game

# Environments, `simulate` and training count episodes from 0. These blocks lie far beyond what
# they can reach, so a strategy is never chosen or scored on a game that it learned from.
SEARCH = 1 << 56
"""The first of the episodes on which the search tries out its candidates."""
SELECTION = 2 << 56
"""The first of the episodes for learning curves, and for choosing among finalists."""
EVALUATION = 3 << 56
"""The first of the episodes from which the reported figures come."""
STEERING = 5 << 55
"""The first of the episodes for scorings that only decide what a study tries next.

This block lies halfway between `SELECTION` and `EVALUATION`.
"""

_UNSEEDED = -1
"""The seed of an `Episodes` that has neither been given a seed nor drawn one yet."""
_SCORED_ON = contextvars.ContextVar("scored_on", default=EVALUATION)


def first_scored() -> int:
    """Return the episode at which `evaluate` begins. `without_evaluation` changes it."""
    return _SCORED_ON.get()


@contextlib.contextmanager
def without_evaluation() -> Iterator[None]:
    """Make `evaluate` play the `SELECTION` episodes within this context, not those of `EVALUATION`.

    A user's responder (a best-response oracle) runs in this context. Whatever seed it gives to
    `evaluate`, it then cannot tune its proposal on the games on which a verdict will rest.
    """
    before = _SCORED_ON.set(SELECTION)
    try:
        yield
    finally:
        _SCORED_ON.reset(before)


def derived_seed(seed: int, *places: int) -> int:
    """Return a seed for one step of a run, so that no other step shares its games.

    `seed` is the seed of the run, and `places` are any whole numbers that identify the step.
    """
    return int(np.random.default_rng([seed, *places]).integers(2**62))


class Episodes:
    """The counter of an environment's games. A seed starts at episode 0, and a reset adds one."""

    def __init__(self) -> None:
        # No seed is drawn before the first game, so that copies taken until then differ.
        self.seed, self._next = _UNSEEDED, 0

    def take(self, seed: int | None = None, count: int = 1) -> range:
        """Return the episode numbers of the next `count` games, and move past them.

        A `seed` starts the count again from 0. If no seed has ever been given, one is drawn at
        random. Either way, the attribute `seed` then holds the seed of these games.
        """
        if seed is not None:
            self.seed, self._next = checks.whole("seed", seed, 0), 0
        elif self.seed == _UNSEEDED:
            self.seed = secrets.randbits(63)
        self._next += count
        return range(self._next - count, self._next)


def game_for_reset(game: Game, options: Mapping[str, Any] | None) -> Game:
    """Return the game that `reset(options=…)` asks for, which is usually `game` itself.

    The option "rewards" gives a table of rewards to replay. Unknown options are ignored, as is the
    custom. Raises ValueError if `options` is not a dict, or if the table is not valid.
    """
    if not isinstance(options, Mapping | None):
        raise ValueError(f"options must be a dict, got {options!r}")
    table = (options or {}).get("rewards")
    return game if table is None else game.replaying(table)
