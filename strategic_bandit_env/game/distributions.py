"""The distributions from which arms draw their rewards. All of them lie within [0, 1]."""

import abc
import dataclasses
import hashlib
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..engine import sources
from ..engine.sources import Source
from ..support import checks

_MAX_STORED_VALUES = 1_000
"""A file holds only the checksum of an `Empirical` that has more distinct values than this."""


class Distribution(abc.ABC):
    """The base class of the distributions from which an arm draws its rewards."""

    mean: float
    """The expected reward."""

    @abc.abstractmethod
    def _source(self) -> Source:
        """Return the distribution in the form from which the engine draws."""

    def _describe(self) -> dict[str, Any]:
        """Return the distribution as JSON, in the form that `restore_distribution` reads."""
        return {"kind": type(self).__name__, **vars(self)}

    def _set(self, **checked: float) -> None:
        """Store the `checked` values as attributes, which a frozen dataclass would not allow."""
        vars(self).update(checked)


@dataclasses.dataclass(frozen=True)
class Bernoulli(Distribution):
    """A reward that is 1 with probability `mean`, and otherwise 0.

    Raises:
        ValueError: `mean` is not a number in [0, 1].
    """

    mean: float
    """The probability of a reward of 1."""

    def __post_init__(self) -> None:
        self._set(mean=checks.real("a mean", self.mean, 0, 1))

    def _source(self) -> Source:
        return Source(sources.BERNOULLI, self.mean, self.mean)


@dataclasses.dataclass(frozen=True)
class Constant(Distribution):
    """A reward that is always `value`.

    Raises:
        ValueError: `value` is not a number in [0, 1].
    """

    value: float
    """The reward of every pull."""

    def __post_init__(self) -> None:
        value = checks.real("a constant reward", self.value, 0, 1)
        self._set(value=value, mean=value)

    def _source(self) -> Source:
        return Source(sources.UNIFORM, self.value, self.value)


@dataclasses.dataclass(frozen=True)
class _Interval(Distribution):
    """The base of the distributions that are given by two ends, and whose mean lies halfway."""

    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        low = checks.real("the low end", self.low, 0, 1)
        high = checks.real("the high end", self.high, low, 1)
        self._set(low=low, high=high, mean=(low + high) / 2)


class Uniform(_Interval):
    """A reward that is drawn uniformly between `low` and `high`.

    Args:
        low: The lowest reward, in [0, 1].
        high: The highest reward, from `low` to 1.

    Raises:
        ValueError: An end is out of its range.
    """

    def _source(self) -> Source:
        return Source(sources.UNIFORM, self.low, self.high)


class RandomMean(_Interval):
    """A Bernoulli reward whose mean is drawn anew each episode, uniformly from `low` to `high`.

    Args:
        low: The lowest mean, in [0, 1].
        high: The highest mean, from `low` to 1.

    Raises:
        ValueError: An end is out of its range.
    """

    def _source(self) -> Source:
        return Source(sources.BERNOULLI, self.low, self.high)


@dataclasses.dataclass(frozen=True)
class Beta(Distribution):
    """A reward from the distribution Beta(a, b), whose mean is a / (a + b).

    Raises:
        ValueError: `a` or `b` is not a number from 10⁻⁶ to 10⁹.
    """

    a: float
    """The first shape parameter. A higher value moves the rewards towards 1."""
    b: float
    """The second shape parameter. A higher value moves the rewards towards 0."""

    def __post_init__(self) -> None:
        a = checks.real("Beta's a", self.a, 1e-6, 1e9)
        b = checks.real("Beta's b", self.b, 1e-6, 1e9)
        self._set(a=a, b=b, mean=a / (a + b))

    def _source(self) -> Source:
        return Source(sources.BETA, self.a, self.b)


class Empirical(Distribution):
    """A reward that is drawn at random, with replacement, from observed `values`.

    The order of the values does not matter.

    Args:
        values: The observed rewards, each in [0, 1].
        counts: How many times each of `values` was seen. The default is once each.
        label: The arm's name in your data, which results show.

    Raises:
        ValueError: `values` is not a flat, non-empty list of numbers in [0, 1], or `counts` does
            not hold one positive whole number for each value.
    """

    def __init__(
        self, values: ArrayLike, counts: ArrayLike | None = None, label: str | None = None
    ) -> None:
        observed = checks.unit_values("observed rewards", values)
        seen = np.ones(len(observed), np.int64) if counts is None else np.asarray(counts)
        if seen.shape != observed.shape or seen.dtype.kind not in "iu" or (seen < 1).any():
            raise ValueError("counts must hold one positive whole number for each value")
        self.values, positions = np.unique(observed, return_inverse=True)
        self.counts = np.bincount(positions, weights=seen).astype(np.int64)
        self.mean = float(np.average(self.values, weights=self.counts))
        self.label = None if label is None else str(label)

    def __repr__(self) -> str:
        return f"Empirical({self.counts.sum():,} values, mean={self.mean:g}, label={self.label!r})"

    def _source(self) -> Source:
        """Return the values and their cumulative chances, or a Bernoulli source for 0s and 1s."""
        if self.values[:3].tolist() == [0.0, 1.0]:
            return Bernoulli(self.mean)._source()
        levels = np.cumsum(self.counts) / self.counts.sum()
        return Source(sources.WEIGHTED, numbers=np.concatenate([self.values, levels]))

    def _describe(self) -> dict[str, Any]:
        """Return the distribution as JSON, with a checksum in place of the values if too many."""
        summary = {"kind": "Empirical", "mean": self.mean, "label": self.label}
        if len(self.values) <= _MAX_STORED_VALUES:
            return {**summary, "values": self.values.tolist(), "counts": self.counts.tolist()}
        digest = hashlib.sha256(self.values.tobytes() + self.counts.tobytes()).hexdigest()
        return {**summary, "sha256": digest}


class Replay(Distribution):
    """Fixed rewards that are played in their given order, and repeated for as long as needed.

    Args:
        name: What an error message calls the rewards.
        values: The rewards, each in [0, 1]. Their average counts as the true mean.

    Raises:
        ValueError: `values` is not a flat, non-empty list of numbers in [0, 1].
    """

    def __init__(self, name: str, values: ArrayLike) -> None:
        self.values = checks.unit_values(name, values)
        self.mean = float(self.values.mean())

    def _source(self) -> Source:
        return Source(sources.REPLAY, numbers=self.values)


def as_distribution(arm: Any) -> Distribution:
    """Return the distribution that `arm`, an entry of a user's `means`, stands for.

    A number becomes a `Bernoulli`, a list of observed rewards becomes an `Empirical`, and a
    distribution is returned as it is. Raises ValueError for anything else.
    """
    if isinstance(arm, Distribution):
        return arm
    return Empirical(arm) if isinstance(arm, list | tuple) or np.ndim(arm) else Bernoulli(arm)


def restore_distribution(description: dict[str, Any]) -> Distribution:
    """Rebuild a distribution from the `description` that its `_describe` gave.

    Raises ValueError if the description has only a checksum of the values.
    """
    fields = dict(description)
    kinds = (Bernoulli, Beta, Constant, Empirical, RandomMean, Uniform)
    kind = {each.__name__: each for each in kinds}[fields.pop("kind")]
    if "sha256" in fields:
        raise ValueError("the arms had too many distinct values to store; give the data again")
    if kind is not Bernoulli:
        del fields["mean"]
    restored: Distribution = kind(**fields)
    return restored
