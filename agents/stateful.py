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
    """The number of pulls that the arm had had when the function was last called."""
    fraction: float = 1.0
    """The action that the function returned then."""


class Stateful(ExternalAgent):
    """An agent that plays each game with a new function, which may remember what it has seen.

    The function is called once for each decision of its game, in order. Many games are played side
    by side, so keep the memory in what `make` builds, and not in anything that games share.

    Args:
        make: A function or a class that is called without arguments at the start of each game. It
            returns a function that takes an observation, and returns the fraction to report.
        hold: The number of pulls for which the arm keeps each fraction.

    Raises:
        ValueError: `make` cannot be called, or `hold` is not a whole number from 1 to 10⁸.
    """

    def __init__(self, make: Callable[[], Callable[[Observation], Any]], hold: int = 1) -> None:
        if not callable(make):
            raise ValueError(f"make must be a function or class with no arguments, got {make!r}")
        self.make, self.hold = make, checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        self._games: dict[int, _Memory] = {}

    def __getstate__(self) -> dict[str, Any]:
        """Leave the memories out of a copy or a pickle, since a closure cannot be copied."""
        return vars(self) | {"_games": {}}

    def _for_new_games(self) -> "Stateful":
        """Return a copy of this agent, which `__getstate__` leaves without any memories."""
        return copy.copy(self)

    def act(self, observations: Observation) -> Floats:
        """Return the agent's first decision in a new game, for each observation.

        Args:
            observations: An array with one observation in each row. Each row gets a new function
                from `make`, so nothing is remembered from one row or call to the next.

        Returns:
            The fraction to report for each row.

        Raises:
            ValueError: `make` did not return a function, or that function did not return a number.
        """
        return self._first_answers(observations)

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        pulls = accounts["pulls"][rows].tolist()
        return np.array(list(map(self._answer, rows.tolist(), pulls, observations)))

    def _answer(self, row: int, pulls: int, observation: Observation) -> float:
        """Return the fraction for the game in `row` of the batch, whose arm has had `pulls` pulls.

        A game's first decision makes its function. If the same decision is asked for twice, the
        function is not called again. Raises ValueError if a decision was skipped, as the function
        would then have missed a part of its game.
        """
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
        """Call `make` for a new game's function. Raises ValueError if it returns anything else."""
        function = self.make()
        if not callable(function):
            raise ValueError(f"make() must return a function of the observation, got {function!r}")
        return function

    def __str__(self) -> str:
        return f"follows {getattr(self.make, '__name__', self.make)}, with a memory for each game"
