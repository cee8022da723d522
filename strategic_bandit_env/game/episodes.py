"""Which game comes next, and which episode numbers are set aside for what."""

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
"""For trying candidates."""
SELECTION = 2 << 56
"""For learning curves, and for choosing among finalists."""
EVALUATION = 3 << 56
"""For the figures that are reported."""
STEERING = 5 << 55
"""For looks that decide what a study tries next. It lies between the last two."""

_UNSEEDED = -1
_SCORED_ON = contextvars.ContextVar("scored_on", default=EVALUATION)


def first_scored() -> int:
    """The episode at which `evaluate` begins."""
    return _SCORED_ON.get()


@contextlib.contextmanager
def without_evaluation() -> Iterator[None]:
    """For a responder: whatever seed it gives `evaluate`, no verdict rests on those games."""
    before = _SCORED_ON.set(SELECTION)
    try:
        yield
    finally:
        _SCORED_ON.reset(before)


def derived_seed(seed: int, *places: int) -> int:
    """A seed for one step of a run, whose games no other step shares."""
    return int(np.random.default_rng([seed, *places]).integers(2**62))


class Episodes:
    """Numbers an environment's games: a seed starts at episode 0, and each reset moves on one."""

    def __init__(self) -> None:
        # No seed is drawn before the first game, so that copies taken until then differ.
        self.seed, self._next = _UNSEEDED, 0

    def take(self, seed: int | None = None, count: int = 1) -> range:
        """The numbers of the next `count` games, under `seed` if one is given."""
        if seed is not None:
            self.seed, self._next = checks.whole("seed", seed, 0), 0
        elif self.seed == _UNSEEDED:
            self.seed = secrets.randbits(63)
        self._next += count
        return range(self._next - count, self._next)


def game_for_reset(game: Game, options: Mapping[str, Any] | None) -> Game:
    """The game that `reset(options=…)` asks for. Unknown options are ignored, as is the custom."""
    if not isinstance(options, Mapping | None):
        raise ValueError(f"options must be a dict, got {options!r}")
    table = (options or {}).get("rewards")
    return game if table is None else game.replaying(table)
