"""Other libraries' bandit policies as mechanisms. Neither library is imported until it is used."""

import abc
import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.fingerprints import Fingerprint
from .plain import Mechanism

BonusRule = Callable[[NDArray[np.int64], NDArray[np.float64]], Any]
"""From each arm's pulls and the sum of its reports to each arm's bonus."""


class _Adapter(Mechanism):
    """Each game gets a new, seeded policy with the settings of `policy`."""

    _library: str

    def __init__(
        self, policy: Any, bonus: BonusRule | None = None, *, binary: bool | None = None
    ) -> None:
        """
        Args:
            policy: The policy, as you would run it.
            bonus: A function of two arrays, each arm's pulls and the sum of its reports, that
                returns each arm's bonus. Default: none is paid.
            binary: Show the policy a 1 with the report as its probability, and else a 0. Default:
                only if it takes nothing else.
        """
        if bonus is not None and not callable(bonus):
            raise ValueError(f"bonus must be a function of (pulls, totals), got {bonus!r}")
        self._check(policy)
        self.policy, self.bonus = policy, bonus
        self.binary = self._takes_only_binary() if binary is None else bool(binary)

    @abc.abstractmethod
    def _check(self, policy: Any) -> None: ...

    @abc.abstractmethod
    def _takes_only_binary(self) -> bool: ...

    @abc.abstractmethod
    def _begin(self, seed: int) -> None: ...

    @abc.abstractmethod
    def _update(self, arm: int, reward: float) -> None: ...

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self._rng, self._pulls, self._totals = rng, np.zeros(arms, np.int64), np.zeros(arms)
        self._begin(int(rng.integers(2**31)))

    def record(self, arm: int, report: float) -> None:
        self._pulls[arm] += 1
        self._totals[arm] += report
        self._update(arm, int(self._rng.random() < report) if self.binary else report)

    def bonuses(self) -> Any:
        return self.bonus and self.bonus(self._pulls, self._totals)

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        shown = "The policy is shown each report as a 1 with that probability, and else as a 0."
        return [shown] * self.binary


def _comes_from(policy: object, module: str, name: str) -> bool:
    return any((base.__module__, base.__name__) == (module, name) for base in type(policy).__mro__)


class River(_Adapter):
    """A policy from `river.bandit`. What it has learned so far is not used."""

    _library, _slowness = "River", 5

    def _check(self, policy: Any) -> None:
        if _comes_from(policy, "river.bandit.base", "ContextualPolicy"):
            raise ValueError("this game has no contexts, so a contextual policy cannot play it")
        if not _comes_from(policy, "river.bandit.base", "Policy"):
            raise ValueError(f"expected a policy from river.bandit, got {type(policy).__name__}")

    def _takes_only_binary(self) -> bool:
        """Whether it has a Beta anywhere, or else stores a fraction as it would a win or a loss.

        River's Beta counts any reward but 0 as a win. This goes by what the policy stores, since a
        strong prior can keep the difference out of its pulls for a long time.
        """

        def after(report: float) -> Any:
            trial = copy.copy(self)
            trial.start(2, 4, np.random.default_rng(0))
            for each in (report, 0, report, 1):
                trial._update(0, each)
            return trial._live

        def stored(report: float) -> list[str]:
            parts = (dict(e) if isinstance(e, dict) else e for e in vars(after(report)).values())
            return [Fingerprint(each).digest for each in parts]

        objects: dict[int, object] = {}
        try:
            copy.deepcopy(after(1), objects)  # This lists every object that the policy holds.
            lost, won = stored(0), stored(1)
        except Exception:  # Whatever it is, a real game will say so.
            return False
        try:
            parts = zip(lost, won, stored(0.01), stored(0.99), strict=False)
        except Exception:  # It refuses fractions.
            return True
        return any(
            _comes_from(each, "river.proba.beta", "Beta") for each in objects.values()
        ) or any(loss != win and (low == win or high == loss) for loss, win, low, high in parts)

    def _begin(self, seed: int) -> None:
        seeded = {"seed": seed} if "seed" in self.policy._get_params() else {}
        self._live, self._arms = self.policy.clone(seeded), list(range(len(self._pulls)))

    def choose(self) -> int:
        arm: int = self._live.pull(self._arms)
        return arm

    def _update(self, arm: int, reward: float) -> None:
        self._live.update(arm, reward)


class MABWiser(_Adapter):
    """A `mabwiser.mab.MAB`, whose arms are the game's in order. What it has learned is not used.

    Each arm is pulled once first: a MAB must be fitted, and its UCB1 never tries an unseen arm.
    """

    _library, _slowness = "MABWiser", 50

    def _check(self, policy: Any) -> None:
        if not _comes_from(policy, "mabwiser.mab", "MAB"):
            raise ValueError(f"expected a mabwiser.mab.MAB, got {type(policy).__name__}")
        if policy.is_contextual:
            raise ValueError("this game has no contexts, so a contextual policy cannot play it")

    def _takes_only_binary(self) -> bool:
        return getattr(self.policy.learning_policy, "binarizer", True) is None

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        if len(self.policy.arms) != arms:
            raise ValueError(f"the MAB has {len(self.policy.arms)} arms, and the game has {arms}")
        return {}

    def _begin(self, seed: int) -> None:
        from mabwiser.mab import MAB

        self._live = MAB(self.policy.arms, self.policy.learning_policy, seed=seed)
        self._opening: list[float] = []

    def choose(self) -> int:
        if len(self._opening) < len(self._pulls):
            return len(self._opening)
        return int(self._live.arms.index(self._live.predict()))

    def _update(self, arm: int, reward: float) -> None:
        arms = self._live.arms
        if len(self._opening) == len(arms):
            self._live.partial_fit([arms[arm]], [reward])
            return
        self._opening.append(reward)
        if len(self._opening) == len(arms):
            self._live.fit(arms, self._opening)
