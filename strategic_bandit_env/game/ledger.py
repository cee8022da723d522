"""The ground truth of games: who was pulled, what was reported, and what everyone earned."""

import dataclasses
from collections.abc import Callable, Iterable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support import Floats
from .shape import utility

_ARRAYS = ("rounds", "means", "pulls", "rewards", "reports", "bonuses", "overstated_by_stage")


@dataclasses.dataclass(frozen=True, eq=False)
class Ledger:
    """The accounts of one game, or of many along a leading axis. `ledger[i]` is game i's.

    The shapes below are for one game with K arms and S stages.
    """

    horizon: int
    pull_value: float
    stages: tuple[str, ...]
    rounds: NDArray[np.int64]
    """Rounds played, fewer than the horizon if the mechanism halted."""
    means: Floats
    """(K,) true means."""
    pulls: NDArray[np.int64]
    """(K,) pulls."""
    rewards: Floats
    """(K, S) rewards drawn, summed within each stage."""
    reports: Floats
    """(K, S) rewards reported, summed within each stage."""
    bonuses: Floats
    """(K,) bonuses, 0 until the game is over."""
    details: dict[str, NDArray[Any]]
    """Facts that only this mechanism has, such as S-SE's `tau`, `winner` and `defected`."""
    overstated_by_stage: Floats = None  # type: ignore[assignment]
    """(K, S) by how much reports exceeded their rewards, summed within each stage."""

    def __post_init__(self) -> None:
        if self.overstated_by_stage is None:
            vars(self)["overstated_by_stage"] = np.zeros_like(self.reports)

    @property
    def overstated(self) -> Floats:
        """(K,) credit used: by how much reports exceeded their rewards."""
        return np.asarray(self.overstated_by_stage.sum(axis=-1))

    @property
    def savings(self) -> Floats:
        """(K,) rewards kept, less what was overstated."""
        return np.asarray((self.rewards - self.reports).sum(axis=-1))

    @property
    def utilities(self) -> Floats:
        """(K,) savings plus bonus, plus the value of being pulled where the game has one."""
        return np.asarray(utility(self.savings, self.bonuses, self.pulls, self.pull_value))

    @property
    def revenue(self) -> Floats:
        """All reports minus all bonuses."""
        revenue: Floats = self.reports.sum(axis=(-2, -1)) - self.bonuses.sum(axis=-1)
        return revenue

    @property
    def second_mean(self) -> Floats:
        """μ₂, the second-highest true mean."""
        return np.sort(self.means, axis=-1)[..., -2]

    @property
    def regret(self) -> Floats:
        """T·μ₂ minus revenue. Rounds that were not played earn nothing."""
        return self.horizon * self.second_mean - self.revenue

    def __getitem__(self, games: int | slice | NDArray[np.int64]) -> "Ledger":
        return self._with(lambda array: array[games])

    def _arrays(self) -> list[NDArray[Any]]:
        return [*(getattr(self, name) for name in _ARRAYS), *self.details.values()]

    def _with(self, change: Callable[[NDArray[Any]], Any]) -> "Ledger":
        arrays = {name: change(getattr(self, name)) for name in _ARRAYS}
        details = {name: change(each) for name, each in self.details.items()}
        return dataclasses.replace(self, details=details, **arrays)


def concatenate(ledgers: Iterable[Ledger], games: int) -> Ledger:
    """One ledger of all the `games` in `ledgers`, which are let go as they are copied."""
    whole, done = None, 0
    for part in ledgers:
        if whole is None:
            whole = part._with(lambda array: np.empty((games, *array.shape[1:]), array.dtype))
        for target, source in zip(whole._arrays(), part._arrays(), strict=True):
            target[done : done + len(source)] = source
        done += len(part.rounds)
    assert whole is not None
    return whole
