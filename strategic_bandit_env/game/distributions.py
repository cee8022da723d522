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


class Distribution(abc.ABC):
    """The rewards of one arm."""

    mean: float

    @abc.abstractmethod
    def _source(self) -> Source: ...

    def _describe(self) -> dict[str, Any]:
        """The JSON form that `restore_distribution` reads."""
        return {"kind": type(self).__name__, **vars(self)}

    def _set(self, **checked: float) -> None:
        vars(self).update(checked)


@dataclasses.dataclass(frozen=True)
class Bernoulli(Distribution):
    """1 with probability `mean`, and otherwise 0."""

    mean: float

    def __post_init__(self) -> None:
        self._set(mean=checks.real("a mean", self.mean, 0, 1))

    def _source(self) -> Source:
        return Source(sources.BERNOULLI, self.mean, self.mean)


@dataclasses.dataclass(frozen=True)
class Constant(Distribution):
    """Always `value`."""

    value: float

    def __post_init__(self) -> None:
        value = checks.real("a constant reward", self.value, 0, 1)
        self._set(value=value, mean=value)

    def _source(self) -> Source:
        return Source(sources.UNIFORM, self.value, self.value)


@dataclasses.dataclass(frozen=True)
class _Interval(Distribution):
    low: float = 0.0
    high: float = 1.0

    def __post_init__(self) -> None:
        low = checks.real("the low end", self.low, 0, 1)
        high = checks.real("the high end", self.high, low, 1)
        self._set(low=low, high=high, mean=(low + high) / 2)


class Uniform(_Interval):
    """Uniform between `low` and `high`."""

    def _source(self) -> Source:
        return Source(sources.UNIFORM, self.low, self.high)


class RandomMean(_Interval):
    """Bernoulli, with a mean drawn anew each episode, uniformly between `low` and `high`."""

    def _source(self) -> Source:
        return Source(sources.BERNOULLI, self.low, self.high)


@dataclasses.dataclass(frozen=True)
class Beta(Distribution):
    """Beta(a, b), whose mean is a / (a + b)."""

    a: float
    b: float

    def __post_init__(self) -> None:
        a = checks.real("Beta's a", self.a, 1e-6, 1e9)
        b = checks.real("Beta's b", self.b, 1e-6, 1e9)
        self._set(a=a, b=b, mean=a / (a + b))

    def _source(self) -> Source:
        return Source(sources.BETA, self.a, self.b)


class Empirical(Distribution):
    """Resamples observed `values`, each seen `counts` times (default once), in any order."""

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
        if self.values[:3].tolist() == [0.0, 1.0]:
            return Bernoulli(self.mean)._source()
        levels = np.cumsum(self.counts) / self.counts.sum()
        return Source(sources.WEIGHTED, numbers=np.concatenate([self.values, levels]))

    def _describe(self) -> dict[str, Any]:
        summary = {"kind": "Empirical", "mean": self.mean, "label": self.label}
        if len(self.values) <= _MAX_STORED_VALUES:
            return {**summary, "values": self.values.tolist(), "counts": self.counts.tolist()}
        digest = hashlib.sha256(self.values.tobytes() + self.counts.tobytes()).hexdigest()
        return {**summary, "sha256": digest}


class Replay(Distribution):
    """Given rewards in the given order, repeated for as long as needed."""

    def __init__(self, name: str, values: ArrayLike) -> None:
        self.values = checks.unit_values(name, values)
        self.mean = float(self.values.mean())

    def _source(self) -> Source:
        return Source(sources.REPLAY, numbers=self.values)


def as_distribution(arm: Any) -> Distribution:
    """A number as Bernoulli, a list of observed values as Empirical."""
    if isinstance(arm, Distribution):
        return arm
    return Empirical(arm) if isinstance(arm, list | tuple) or np.ndim(arm) else Bernoulli(arm)


def restore_distribution(description: dict[str, Any]) -> Distribution:
    """Rebuild a distribution from its stored form."""
    fields = dict(description)
    kinds = (Bernoulli, Beta, Constant, Empirical, RandomMean, Uniform)
    kind = {each.__name__: each for each in kinds}[fields.pop("kind")]
    if "sha256" in fields:
        raise ValueError("the arms had too many distinct values to store; give the data again")
    if kind is not Bernoulli:
        del fields["mean"]
    restored: Distribution = kind(**fields)
    return restored
