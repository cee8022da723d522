"""Random streams that are read by position: draw j of a stream needs no earlier draw.

A stream is a 64-bit key, and its j-th draw is the j-th output of SplitMix64 started at that key.
Keys come from the seed, the episode and the stream's owner, so no draw depends on what anyone
did, on the batch size, or on the thread that plays the game.
"""

import math

import numpy as np

from .jit import kernel, rare_kernel

Key = np.uint64

# The owners of streams within one episode.
REWARDS, MEANS, STRATEGIES, MECHANISM = range(4)

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@kernel
def branch(key: Key, position: int) -> Key:
    """The 64 bits at `position` of a stream. They also serve as the key of a new stream."""
    bits = key + np.uint64(position + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel
def episode_key(seed: int, episode: int) -> Key:
    """The stream from which all the streams of one game branch."""
    return branch(branch(np.uint64(0), seed), episode)


@kernel
def _bits(key: Key, position: int) -> np.int64:
    return np.int64(branch(key, position) >> np.uint64(11))


@kernel
def uniform(key: Key, position: int) -> float:
    """The draw at `position` of a stream, uniform on [0, 1)."""
    return float(_bits(key, position)) * 2.0**-53


@kernel
def cutoff(chance: float) -> int:
    """`chance` in the form that `bernoulli` takes."""
    return math.ceil(chance * 2.0**53)


@kernel
def bernoulli(key: Key, cutoff: int, position: int) -> float:
    """1.0 if `uniform` would be below the chance, and else 0.0, in integer arithmetic."""
    return np.float64(_bits(key, position) < cutoff)


@rare_kernel
def beta(key: Key, a: float, b: float) -> float:
    """One Beta(a, b) draw, which uses up a whole stream."""
    return 1.0 / (1.0 + math.exp(_log_gamma(branch(key, 1), b) - _log_gamma(branch(key, 0), a)))


@rare_kernel
def _log_gamma(key: Key, shape: float) -> float:
    """The log of a Gamma draw, by Marsaglia and Tsang's method. Tiny shapes would underflow."""
    boost = 0.0
    if shape < 1.0:
        boost = math.log(1.0 - uniform(key, 0)) / shape
        shape += 1.0
    scale = shape - 1.0 / 3.0
    position = 1
    while True:
        radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key, position)))
        normal = radius * math.cos(2.0 * math.pi * uniform(key, position + 1))
        cube = (1.0 + normal / math.sqrt(9.0 * scale)) ** 3
        if cube > 0.0:
            bound = 0.5 * normal * normal + scale * (1.0 - cube + math.log(cube))
            if math.log(1.0 - uniform(key, position + 2)) < bound:
                return math.log(scale * cube) + boost
        position += 3
