"""Where rewards come from: an arm's j-th reward as a function of its stream and j."""

from typing import NamedTuple

from numpy.typing import ArrayLike

from .jit import Array, Record, kernel, rare_kernel
from .streams import Key, bernoulli, beta, branch, uniform

BERNOULLI, UNIFORM, BETA, WEIGHTED, REPLAY = range(5)


class Source(NamedTuple):
    """A reward distribution as the engine takes it."""

    kind: int
    a: float = 0.0
    b: float = 0.0
    numbers: ArrayLike = ()
    """WEIGHTED: values, then their cumulative probabilities. REPLAY: the rewards in order."""
    mean: float = 0.0
    credit: float = 0.0
    """The most that its arm may overstate in a game."""


@kernel
def draw(source: Record, pool: Array, account: Record) -> float:
    """The reward of an arm's next pull."""
    if source.kind == BERNOULLI:
        return bernoulli(account.key, account.cutoff, account.pulls)
    return _draw_other(source, pool, account.key, account.pulls)


@rare_kernel
def _draw_other(source: Record, pool: Array, key: Key, pull: int) -> float:
    if source.kind == UNIFORM:
        return float(source.a + (source.b - source.a) * uniform(key, pull))
    if source.kind == BETA:
        return beta(branch(key, pull), source.a, source.b)
    if source.kind == REPLAY:
        return float(pool[source.start + pull % source.size])
    count, level = source.size // 2, uniform(key, pull)
    low, high = 0, count - 1
    while low < high:
        middle = (low + high) // 2
        if level < pool[source.start + count + middle]:
            high = middle
        else:
            low = middle + 1
    return float(pool[source.start + low])
