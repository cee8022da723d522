"""The ground truth of games: who was pulled, what was reported, and what everyone earned."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support import Floats
from .shape import utility

_ARRAYS = ("rounds", "means", "pulls", "rewards", "reports", "bonuses", "overstated_by_stage")
"""The fields of a `Ledger`, apart from `details`, that have a row for each game."""


@dataclasses.dataclass(frozen=True, eq=False)
class Ledger:
    """The accounts of one game or of many: pulls, rewards, reports, bonuses and utilities.

    The shapes below are for one game with K arms and S stages. In a ledger of many games, every
    array has a further leading axis with a row for each game. `ledger[i]` is then the ledger of
    game i, and a slice or an array of indices selects several games.
    """

    horizon: int
    """The number of rounds in a full game, T."""
    pull_value: float
    """What each pull adds to the pulled arm's utility."""
    stages: tuple[str, ...]
    """The names of the mechanism's S stages, in order."""
    rounds: NDArray[np.int64]
    """The number of rounds played so far. It stays below the horizon if the mechanism halts."""
    means: Floats
    """Each arm's true mean reward, with shape (K,)."""
    pulls: NDArray[np.int64]
    """The number of times that each arm was pulled, with shape (K,)."""
    rewards: Floats
    """The sum of the rewards that each arm drew in each stage, with shape (K, S)."""
    reports: Floats
    """The sum of what each arm reported in each stage, with shape (K, S)."""
    bonuses: Floats
    """The bonus that each arm was paid, with shape (K,). It is 0 until the game is over."""
    details: dict[str, NDArray[Any]]
    """Facts that only this mechanism has, such as S-SE's `tau`, `winner` and `defected`."""
    overstated_by_stage: Floats = None  # type: ignore[assignment]
    """The sum by which each arm's reports exceeded its rewards in each stage, with shape (K, S)."""

    def __post_init__(self) -> None:
        if self.overstated_by_stage is None:
            vars(self)["overstated_by_stage"] = np.zeros_like(self.reports)

    @property
    def overstated(self) -> Floats:
        """The credit that each arm used, with shape (K,): the sum of all that it overstated."""
        return np.asarray(self.overstated_by_stage.sum(axis=-1))

    @property
    def savings(self) -> Floats:
        """The rewards that each arm kept, less what it overstated, with shape (K,)."""
        return np.asarray((self.rewards - self.reports).sum(axis=-1))

    @property
    def utilities(self) -> Floats:
        """Each arm's savings plus its bonus, plus `pull_value` for each pull, with shape (K,)."""
        return np.asarray(utility(self.savings, self.bonuses, self.pulls, self.pull_value))

    @property
    def revenue(self) -> Floats:
        """The player's revenue: all reports minus all bonuses."""
        revenue: Floats = self.reports.sum(axis=(-2, -1)) - self.bonuses.sum(axis=-1)
        return revenue

    @property
    def second_mean(self) -> Floats:
        """The second-highest true mean, μ₂, against which regret is measured."""
        return np.sort(self.means, axis=-1)[..., -2]

    @property
    def regret(self) -> Floats:
        """The player's regret: T·μ₂ minus the revenue. Rounds that were not played earn nothing."""
        return self.horizon * self.second_mean - self.revenue

    def __getitem__(self, games: int | slice | NDArray[np.int64]) -> "Ledger":
        return self._with(lambda array: array[games])

    def _arrays(self) -> list[NDArray[Any]]:
        """Return every array that has a row for each game, always in the same order."""
        return [*(getattr(self, name) for name in _ARRAYS), *self.details.values()]

    def _with(self, change: Callable[[NDArray[Any]], Any]) -> "Ledger":
        """Return a ledger in which `change` has been applied to each array, `details` included."""
        arrays = {name: change(getattr(self, name)) for name in _ARRAYS}
        details = {name: change(each) for name, each in self.details.items()}
        return dataclasses.replace(self, details=details, **arrays)


def concatenate(ledgers: Iterable[Ledger], games: int) -> Ledger:
    """Join several `ledgers` into one. `games` is the number of games that they have in all.

    Each ledger is copied as it arrives, so a generator's ledgers need not all be in memory at once.
    """
    whole, done = None, 0
    for part in ledgers:
        if whole is None:
            whole = part._with(lambda array: np.empty((games, *array.shape[1:]), array.dtype))
        for target, source in zip(whole._arrays(), part._arrays(), strict=True):
            target[done : done + len(source)] = source
        done += len(part.rounds)
    assert whole is not None
    return whole
