"""The usual functions of `np.random` and `random`, as draws from one game's own generator.

Python runs these as they are, and the compiler compiles them, so both make the same draws. Their
arguments have the names of the originals'.
"""

import math
import random
from collections.abc import Callable
from typing import Any

import numpy as np

Generator = np.random.Generator

AS_IN_A_GENERATOR = (
    *("random", "uniform", "choice", "shuffle", "permutation", "binomial", "poisson", "geometric"),
    *("normal", "standard_normal", "lognormal", "laplace", "logistic", "gumbel"),
    *("beta", "gamma", "standard_gamma", "exponential", "dirichlet", "multinomial"),
)
"""The functions of `np.random` that a Generator has as methods, with the same arguments."""


def size_of(shape: tuple[int, ...]) -> Any:
    return shape or None


def indexable(items: Any) -> Any:
    """The compiler has its own version of this, as of `size_of`."""
    return items


def _rand(rng: Generator, *shape: int) -> Any:
    return rng.random(size_of(shape))


def _randn(rng: Generator, *shape: int) -> Any:
    return rng.standard_normal(size_of(shape))


def _random_sample(rng: Generator, size: Any = None) -> Any:
    return rng.random(size)


def _integers(
    rng: Generator, low: Any, high: Any = None, size: Any = None, dtype: Any = None
) -> Any:
    if dtype is None:
        return rng.integers(low, high, size)
    return rng.integers(low, high, size).astype(dtype)


def _randrange(rng: Generator, start: int, stop: int | None = None, step: int = 1) -> int:
    if stop is None:
        return int(rng.integers(start))
    return start + step * int(rng.integers(len(range(start, stop, step))))


def _choice(rng: Generator, seq: Any) -> Any:
    if not len(seq):
        raise IndexError("Cannot choose from an empty sequence")
    return indexable(seq)[int(rng.integers(len(seq)))]


def _levels(count: int, weights: Any, cum_weights: Any) -> Any:
    if cum_weights is not None:
        return np.array([float(each) for each in cum_weights])
    if weights is not None:
        return np.cumsum(np.array([float(each) for each in weights]))
    return np.arange(1.0, count + 1)


def _choices(
    rng: Generator, population: Any, weights: Any = None, cum_weights: Any = None, k: int = 1
) -> Any:
    items, levels = indexable(population), _levels(len(population), weights, cum_weights)
    if len(levels) != len(items) or not 0 < levels[-1] < math.inf:
        raise ValueError("there must be one weight for each item, and a finite total above 0")
    places = np.searchsorted(levels[:-1], rng.random(k) * levels[-1], side="right")
    return [items[int(place)] for place in places]


def _sample(rng: Generator, population: Any, k: int) -> Any:
    items = indexable(population)
    return [items[int(place)] for place in rng.choice(len(items), k, False)]


def _gauss(rng: Generator, mu: float = 0.0, sigma: float = 1.0) -> float:
    return mu + sigma * rng.standard_normal()


DRAWS: dict[object, dict[str, Callable[..., Any]]] = {
    np.random: {
        **{name: getattr(Generator, name) for name in AS_IN_A_GENERATOR},
        **dict.fromkeys(("random_sample", "sample", "ranf"), _random_sample),
        **{"rand": _rand, "randn": _randn, "randint": _integers},
    },
    random: {
        **{"random": Generator.random, "shuffle": Generator.shuffle},
        **{"randrange": _randrange, "choice": _choice, "choices": _choices, "sample": _sample},
        **{"gauss": _gauss, "normalvariate": _gauss},
        "uniform": lambda rng, a, b: a + (b - a) * rng.random(),
        "randint": lambda rng, a, b: _randrange(rng, a, b + 1),
        "betavariate": lambda rng, alpha, beta: rng.beta(alpha, beta),
        "gammavariate": lambda rng, alpha, beta: rng.gamma(alpha, beta),
        "expovariate": lambda rng, lambd=1.0: rng.exponential() / lambd,
    },
}
"""By module and name. Each takes the generator as its first argument."""
