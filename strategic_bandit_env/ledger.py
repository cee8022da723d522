"""The ground truth of games: who was pulled, what was reported, and what everyone earned."""

import dataclasses
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]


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

    @property
    def savings(self) -> Floats:
        """(K,) rewards kept."""
        return np.asarray((self.rewards - self.reports).sum(axis=-1))

    @property
    def utilities(self) -> Floats:
        """(K,) savings plus bonus, plus the value of being pulled where the game has one."""
        return self.savings + self.bonuses + self.pull_value * self.pulls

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

    def __getitem__(self, games: int | slice) -> "Ledger":
        return _combine([self], lambda arrays: arrays[0][games])


def concatenate(ledgers: Sequence[Ledger]) -> Ledger:
    """One ledger of all the games in `ledgers`."""
    return ledgers[0] if len(ledgers) == 1 else _combine(ledgers, np.concatenate)


def _combine(ledgers: Sequence[Ledger], join: Callable[[list[Any]], Any]) -> Ledger:
    names = ("rounds", "means", "pulls", "rewards", "reports", "bonuses")
    arrays = {name: join([getattr(each, name) for each in ledgers]) for name in names}
    details = {name: join([each.details[name] for each in ledgers]) for name in ledgers[0].details}
    return dataclasses.replace(ledgers[0], details=details, **arrays)
