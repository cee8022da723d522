"""The shape of a game: its spaces, and how an action becomes a report and a utility.

There are two shapes. In a debt-free game, an arm cannot report more than it drew. In a game on
credit it can, so its actions go further and its observation has one more entry. Environments,
policies and learners ask the game's `Shape` for these facts, and do not work them out again. The
compiled loop takes them from `engine.actions` and `engine.observation`, as this module does.
"""

import dataclasses
from typing import Any, cast

import numpy as np
from gymnasium.spaces import Box, Space
from numpy.typing import NDArray

from ..engine import actions, observation
from ..support import Floats, Observation


@dataclasses.dataclass(frozen=True)
class Shape:
    """What all arms of a game observe, and what they may do."""

    name: str
    """The kind of game, in words, for messages."""
    observation: tuple[str, ...]
    """The name of each entry of an observation, in order."""
    highest_action: float
    """Actions run from 0 to this. An action of 1 reports the reward in full."""

    @property
    def may_overstate(self) -> bool:
        """Whether an action can ask for a report that is higher than the reward."""
        return self.highest_action > 1

    def observation_space(self) -> Space[Observation]:
        """Return a new space of observations, all of whose entries lie in [0, 1]."""
        return cast(Space[Observation], Box(0.0, 1.0, (len(self.observation),), np.float32))

    def action_space(self) -> Box:
        """Return a new space of the game's own actions."""
        return Box(0.0, self.highest_action, (1,))

    def from_learner(self, outputs: Any) -> Floats:
        """Rescale a learner's `outputs` from [−1, 1] to the game's actions, clipping any others."""
        values = np.asarray(outputs, np.float64)
        return np.asarray(actions.from_learner(values, self.highest_action))

    def report(self, action: float, reward: float, account: np.void) -> float:
        """Return what an arm with this `account` reports of `reward` when it takes `action`."""
        return actions.report_for(action, reward, float(account["credit"]))

    @property
    def extra_entries(self) -> tuple[str, ...]:
        """The names of the entries that an observation has beyond those of a debt-free game."""
        return self.observation[len(DEBT_FREE.observation) :]

    def extra_values(self, accounts: NDArray[np.void]) -> list[list[float]]:
        """Return a list for each of `extra_entries`, with its value for each of the `accounts`."""
        if not self.extra_entries:
            return []
        return [list(map(actions.share_of_credit_left, accounts.view(np.recarray)))]

    def check_observations(self, rows: Observation) -> None:
        """Raise ValueError unless `rows` is a table with one observation of this shape in a row."""
        size = len(self.observation)
        if rows.ndim != 2 or rows.shape[1] != size:
            raise ValueError(
                f"expected rows of {size} numbers, as in {self.name}, got {rows.shape}"
            )

    def check_learner(self, learner: str, made_for: "Shape") -> None:
        """Raise ValueError if the `learner`, such as "the policy", was `made_for` another shape."""
        if made_for != self:
            raise ValueError(
                f"{learner} was made for {made_for.name}, and this is {self.name}. On credit, an "
                f"observation has {len(ON_CREDIT.observation)} entries, not "
                f"{len(DEBT_FREE.observation)}, and an action goes up to 2. Change the credit, or "
                "train it on this game."
            )


DEBT_FREE = Shape("a debt-free game (credit 0)", observation.OBSERVATION, 1.0)
ON_CREDIT = Shape("a game on credit", observation.ALL_ENTRIES, actions.HIGHEST)


def shape_with(entries: int) -> Shape:
    """Return the shape whose observations have so many `entries`, or else the debt-free one."""
    return ON_CREDIT if entries == len(ON_CREDIT.observation) else DEBT_FREE


def learner_action_space() -> Box:
    """Return the space of a learner's outputs, which is [−1, 1] in every game.

    An untrained Gaussian policy gives outputs near 0. In the game's own space, it would begin by
    reporting nothing.
    """
    return Box(-1.0, 1.0, (1,), np.float32)


def utility(savings: Any, bonus: Any, pulls: Any, pull_value: float) -> Any:
    """Return what an arm earns: the rewards that it kept, its bonus, and the value of its pulls.

    The arguments may be numbers or arrays, for a whole game or for a part of one.
    """
    return savings + bonus + pull_value * pulls
