"""Draw an arm's rewards. The j-th reward depends only on the arm's random stream and on j.

A *source* is a reward distribution in the form that the engine takes. Its kind is one of these:

    BERNOULLI  1 or 0, with a mean that is drawn for each game, uniformly between `a` and `b`.
    UNIFORM    Uniform between `a` and `b`.
    BETA       Beta(`a`, `b`).
    WEIGHTED   One of n values. Its `numbers` are the n values, then their n cumulative chances.
    REPLAY     Its `numbers` in order, starting again when they run out.
"""

from typing import NamedTuple

from numpy.typing import ArrayLike

from .jit import Array, Record, kernel, rare_kernel
from .streams import Key, bernoulli, beta, branch, uniform

BERNOULLI, UNIFORM, BETA, WEIGHTED, REPLAY = range(5)


class Source(NamedTuple):
    """An arm's reward distribution. The module's docstring explains each kind's parameters."""

    kind: int
    a: float = 0.0
    b: float = 0.0
    numbers: ArrayLike = ()
    mean: float = 0.0
    """The mean reward. For a BERNOULLI source, each game draws its own mean instead."""
    credit: float = 0.0
    """The most that the arm may overstate in a game."""


@kernel
def draw(source: Record, pool: Array, account: Record) -> float:
    """Return the reward of the next pull of the arm that has this `source` and this `account`.

    `pool` holds the numbers of all sources. Drawing again before the pull is entered on the
    account gives the same reward.
    """
    if source.kind == BERNOULLI:
        return bernoulli(account.key, account.cutoff, account.pulls)
    return _draw_other(source, pool, account.key, account.pulls)


@rare_kernel
def _draw_other(source: Record, pool: Array, key: Key, pull: int) -> float:
    """Return reward number `pull` of a source that is not Bernoulli, from the random stream `key`.

    This is kept apart from `draw` so that only the Bernoulli case is inlined into the loop.
    """
    if source.kind == UNIFORM:
        return float(source.a + (source.b - source.a) * uniform(key, pull))
    if source.kind == BETA:
        return beta(branch(key, pull), source.a, source.b)
    if source.kind == REPLAY:
        return float(pool[source.start + pull % source.size])
    # The source is WEIGHTED. Bisect for the first value whose cumulative chance exceeds `level`.
    count, level = source.size // 2, uniform(key, pull)
    values_start, chances_start = source.start, source.start + count
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        if level < pool[chances_start + middle]:
            high = middle
        else:
            low = middle + 1
    return float(pool[values_start + low])
