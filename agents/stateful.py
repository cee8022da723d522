"""An agent with a memory, written as a Python function."""

import copy
import dataclasses
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from strategic_bandit_env.game import ExternalAgent
from strategic_bandit_env.support import Floats, Observation, Rows, checks


@dataclasses.dataclass
class _Memory:
    """The function that plays one game, and its latest decision."""

    function: Callable[[Observation], Any]
    pulls: int
    fraction: float = 1.0


class Stateful(ExternalAgent):
    """Calls `make()` for each game. That returns a function of the observation, which may remember.

    The function is called once for each decision, in order, and its fraction is kept for `hold`
    pulls. Many games are played side by side, so keep the memory in what `make` builds.
    """

    def __init__(self, make: Callable[[], Callable[[Observation], Any]], hold: int = 1) -> None:
        if not callable(make):
            raise ValueError(f"make must be a function or class with no arguments, got {make!r}")
        self.make, self.hold = make, checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        self._games: dict[int, _Memory] = {}

    def __getstate__(self) -> dict[str, Any]:
        """A copy has no memories, since a closure cannot be copied."""
        return vars(self) | {"_games": {}}

    def _for_new_games(self) -> "Stateful":
        return copy.copy(self)

    def act(self, observations: Observation) -> Floats:
        """Its first decision, in a new game for each row."""
        return self._first_answers(observations)

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        pulls = accounts["pulls"][rows].tolist()
        return np.array(list(map(self._answer, rows.tolist(), pulls, observations)))

    def _answer(self, row: int, pulls: int, observation: Observation) -> float:
        if not pulls:
            self._games[row] = _Memory(self._made(), -self.hold)
        memory = self._games.get(row)
        if memory is None or pulls - memory.pulls not in (0, self.hold):
            raise ValueError(
                "a Stateful agent has to make every decision of a game from the first, "
                "and cannot go on in a copy of the game"
            )
        if pulls > memory.pulls:
            memory.fraction, memory.pulls = checks.action_value(memory.function(observation)), pulls
        return memory.fraction

    def _made(self) -> Callable[[Observation], Any]:
        function = self.make()
        if not callable(function):
            raise ValueError(f"make() must return a function of the observation, got {function!r}")
        return function

    def __str__(self) -> str:
        return f"follows {getattr(self.make, '__name__', self.make)}, with a memory for each game"
