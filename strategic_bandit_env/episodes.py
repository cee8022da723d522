"""Which game comes next, and which episode numbers are set aside for what."""

import secrets
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import checks
from .game import Game

# Environments, `simulate` and training count episodes from 0. These blocks lie far beyond what
# they can reach, so a strategy is never chosen or scored on a game that it learned from.
SEARCH = 1 << 56
"""For trying candidates."""
SELECTION = 2 << 56
"""For learning curves, and for choosing among finalists."""
EVALUATION = 3 << 56
"""For the figures that are reported."""

_UNSEEDED = -1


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
