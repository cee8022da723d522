"""The usual functions of `np.random` and `random`, rewritten to draw from one game's own generator.

Python runs these functions as they are, and the compiler compiles them, so a mechanism makes the
same draws either way. Each takes the generator first. Its other arguments have the same names as in
the original function, so that a call with keywords works too.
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
    """Return `shape` as the `size` of a draw, which is None for a single number.

    The compiler replaces this function by a version of its own.
    """
    return shape or None


def indexable(items: Any) -> Any:
    """Return `items` unchanged.

    The compiler replaces this function by one that makes a list of whatever compiled code cannot
    index, such as a range.
    """
    return items


def _rand(rng: Generator, *shape: int) -> Any:
    """Draw uniform numbers in [0, 1), in place of `np.random.rand`."""
    return rng.random(size_of(shape))


def _randn(rng: Generator, *shape: int) -> Any:
    """Draw standard normal numbers, in place of `np.random.randn`."""
    return rng.standard_normal(size_of(shape))


def _random_sample(rng: Generator, size: Any = None) -> Any:
    """Draw uniform numbers in [0, 1), in place of `np.random.random_sample` and its aliases."""
    return rng.random(size)


def _integers(
    rng: Generator, low: Any, high: Any = None, size: Any = None, dtype: Any = None
) -> Any:
    """Draw integers from [low, high), or else from [0, low), in place of `np.random.randint`."""
    if dtype is None:
        return rng.integers(low, high, size)
    return rng.integers(low, high, size).astype(dtype)


def _randrange(rng: Generator, start: int, stop: int | None = None, step: int = 1) -> int:
    """Draw a member of a range, in place of `random.randrange`."""
    if stop is None:
        return int(rng.integers(start))
    return start + step * int(rng.integers(len(range(start, stop, step))))


def _choice(rng: Generator, seq: Any) -> Any:
    """Draw one item of `seq`, in place of `random.choice`."""
    if not len(seq):
        raise IndexError("Cannot choose from an empty sequence")
    return indexable(seq)[int(rng.integers(len(seq)))]


def _levels(count: int, weights: Any, cum_weights: Any) -> Any:
    """Return the cumulative weights of `count` items, from the arguments of `random.choices`.

    If neither `weights` nor `cum_weights` is given, every item has a weight of 1.
    """
    if cum_weights is not None:
        return np.array([float(each) for each in cum_weights])
    if weights is not None:
        return np.cumsum(np.array([float(each) for each in weights]))
    return np.arange(1.0, count + 1)


def _choices(
    rng: Generator, population: Any, weights: Any = None, cum_weights: Any = None, k: int = 1
) -> Any:
    """Draw `k` items by weight and with replacement, in place of `random.choices`."""
    items, levels = indexable(population), _levels(len(population), weights, cum_weights)
    if len(levels) != len(items) or not 0 < levels[-1] < math.inf:
        raise ValueError("there must be one weight for each item, and a finite total above 0")
    places = np.searchsorted(levels[:-1], rng.random(k) * levels[-1], side="right")
    return [items[int(place)] for place in places]


def _sample(rng: Generator, population: Any, k: int) -> Any:
    """Draw `k` items without replacement, in place of `random.sample`."""
    items = indexable(population)
    return [items[int(place)] for place in rng.choice(len(items), k, False)]


def _gauss(rng: Generator, mu: float = 0.0, sigma: float = 1.0) -> float:
    """Draw a normal number, in place of `random.gauss` and `random.normalvariate`."""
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
"""The replacement for each usual function, by the module and the name of the original.

Each replacement takes the generator as its first argument.
"""
