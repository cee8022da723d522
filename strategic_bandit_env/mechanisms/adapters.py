"""Adapters that run the bandit policies of River and MABWiser as mechanisms.

Neither library is imported until it is used.
"""

import abc
import copy
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..support.fingerprints import Fingerprint
from .plain import Mechanism

BonusRule = Callable[[NDArray[np.int64], NDArray[np.float64]], Any]
"""A function that takes each arm's pulls and the sum of its reports, and returns the bonuses."""


class _Adapter(Mechanism):
    """A mechanism that lets another library's policy choose the arms, with reports as its rewards.

    Each game gets a new, seeded policy with the settings of `policy`. A subclass keeps that policy
    in `_live`.
    """

    _library: str

    def __init__(
        self, policy: Any, bonus: BonusRule | None = None, *, binary: bool | None = None
    ) -> None:
        """Wrap a policy as a mechanism.

        Args:
            policy: The policy, as you would run it.
            bonus: A function of two arrays, each arm's pulls and the sum of its reports, that
                returns each arm's bonus. By default no bonus is paid.
            binary: Whether to show the policy a 1 with the report as its probability, and otherwise
                a 0. By default this is done only if the policy takes no other rewards.

        Raises:
            ValueError: The policy is contextual or is not from this library, or `bonus` is not a
                function.
        """
        if bonus is not None and not callable(bonus):
            raise ValueError(f"bonus must be a function of (pulls, totals), got {bonus!r}")
        self._check(policy)
        self.policy, self.bonus = policy, bonus
        self.binary = self._takes_only_binary() if binary is None else bool(binary)

    @abc.abstractmethod
    def _check(self, policy: Any) -> None:
        """Raise ValueError unless `policy` is from this library and needs no contexts."""

    @abc.abstractmethod
    def _takes_only_binary(self) -> bool:
        """Return whether the policy would refuse or misread a reward between 0 and 1."""

    @abc.abstractmethod
    def _begin(self, seed: int) -> None:
        """Make the untrained policy that plays one game, and seed it with `seed`."""

    @abc.abstractmethod
    def _update(self, arm: int, reward: float) -> None:
        """Tell this game's policy that pulling `arm` gave `reward`."""

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        """Reset the arms' pulls and totals, and make a new policy with a seed drawn from `rng`."""
        self._rng, self._pulls, self._totals = rng, np.zeros(arms, np.int64), np.zeros(arms)
        self._begin(int(rng.integers(2**31)))

    def record(self, arm: int, report: float) -> None:
        """Count `arm`'s `report` and show it to the policy, as a random 0 or 1 if `binary`."""
        self._pulls[arm] += 1
        self._totals[arm] += report
        self._update(arm, int(self._rng.random() < report) if self.binary else report)

    def bonuses(self) -> Any:
        """Return what the bonus rule pays each arm, or None if there is no such rule."""
        return self.bonus and self.bonus(self._pulls, self._totals)

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        """Return a warning if the policy is shown random 0s and 1s in place of the reports."""
        shown = "The policy is shown each report as a 1 with that probability, and else as a 0."
        return [shown] if self.binary else []


def _comes_from(policy: object, module: str, name: str) -> bool:
    """Return whether `policy` is an instance of the class `module.name`, without importing it."""
    return any((base.__module__, base.__name__) == (module, name) for base in type(policy).__mro__)


class River(_Adapter):
    """A mechanism that runs a policy from `river.bandit`.

    Each game starts from an untrained copy, so what the policy has learned so far is not used.
    """

    _library, _slowness = "River", 5

    def _check(self, policy: Any) -> None:
        if _comes_from(policy, "river.bandit.base", "ContextualPolicy"):
            raise ValueError("this game has no contexts, so a contextual policy cannot play it")
        if not _comes_from(policy, "river.bandit.base", "Policy"):
            raise ValueError(f"expected a policy from river.bandit, got {type(policy).__name__}")

    def _takes_only_binary(self) -> bool:
        """Return whether the policy would refuse or misread a reward between 0 and 1.

        That is so if the policy holds River's Beta distribution, which counts any reward but 0 as a
        win. It is also so if a fraction makes the policy raise an error, or if some attribute
        stores 0.01 as it would a win, or 0.99 as it would a loss.

        The test goes by what the policy stores and not by its pulls, since a strong prior can keep
        the difference out of the pulls for a long time.
        """

        def after(report: float) -> Any:
            """Return a new policy that has seen the rewards `report`, 0, `report`, 1 for arm 0."""
            trial = copy.copy(self)
            trial.start(2, 4, np.random.default_rng(0))
            for each in (report, 0, report, 1):
                trial._update(0, each)
            return trial._live

        def stored(report: float) -> list[str]:
            """Return a checksum of each attribute of the policy that `after(report)` gives."""
            parts = (dict(e) if isinstance(e, dict) else e for e in vars(after(report)).values())
            return [Fingerprint(each).digest for each in parts]

        objects: dict[int, object] = {}
        try:
            copy.deepcopy(after(1), objects)  # This lists every object that the policy holds.
            lost, won = stored(0), stored(1)
        except Exception:  # Whatever the fault is, a real game will report it.
            return False
        try:
            parts = zip(lost, won, stored(0.01), stored(0.99), strict=False)
        except Exception:  # The policy refuses fractions.
            return True
        return any(
            _comes_from(each, "river.proba.beta", "Beta") for each in objects.values()
        ) or any(loss != win and (low == win or high == loss) for loss, win, low, high in parts)

    def _begin(self, seed: int) -> None:
        seeded = {"seed": seed} if "seed" in self.policy._get_params() else {}
        self._live, self._arms = self.policy.clone(seeded), list(range(len(self._pulls)))

    def choose(self) -> int:
        """Ask the policy which arm to pull.

        Returns:
            The index of the arm.
        """
        arm: int = self._live.pull(self._arms)
        return arm

    def _update(self, arm: int, reward: float) -> None:
        self._live.update(arm, reward)


class MABWiser(_Adapter):
    """A mechanism that runs a `mabwiser.mab.MAB`, whose arms stand for the game's arms in order.

    Each game starts from an untrained copy, so what the MAB has learned so far is not used. Each
    arm is pulled once first, because a MAB must be fitted before it predicts, and its UCB1 never
    tries an arm that it has not seen.
    """

    _library, _slowness = "MABWiser", 50

    def _check(self, policy: Any) -> None:
        if not _comes_from(policy, "mabwiser.mab", "MAB"):
            raise ValueError(f"expected a mabwiser.mab.MAB, got {type(policy).__name__}")
        if policy.is_contextual:
            raise ValueError("this game has no contexts, so a contextual policy cannot play it")

    def _takes_only_binary(self) -> bool:
        """Return whether the learning policy could have a `binarizer` for rewards, but has none.

        Such a policy, MABWiser's Thompson sampling, accepts only rewards of 0 and 1.
        """
        return getattr(self.policy.learning_policy, "binarizer", True) is None

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Check that the MAB has as many arms as the game.

        Args:
            arms: The number of arms in the game.
            horizon: The number of rounds, which is not used.

        Returns:
            An empty dict, since no desk field needs a starting value.

        Raises:
            ValueError: The MAB has another number of arms.
        """
        if len(self.policy.arms) != arms:
            raise ValueError(f"the MAB has {len(self.policy.arms)} arms, and the game has {arms}")
        return {}

    def _begin(self, seed: int) -> None:
        from mabwiser.mab import MAB

        self._live = MAB(self.policy.arms, self.policy.learning_policy, seed=seed)
        self._opening: list[float] = []  # The reward of each arm's first pull.

    def choose(self) -> int:
        """Choose each arm once in order, and from then on the arm that the MAB predicts.

        Returns:
            The index of the arm.
        """
        if len(self._opening) < len(self._pulls):
            return len(self._opening)
        return int(self._live.arms.index(self._live.predict()))

    def _update(self, arm: int, reward: float) -> None:
        """Fit the MAB once every arm has given one reward, and update it with each later one."""
        arms = self._live.arms
        if len(self._opening) == len(arms):
            self._live.partial_fit([arms[arm]], [reward])
            return
        self._opening.append(reward)
        if len(self._opening) == len(arms):
            self._live.fit(arms, self._opening)
