"""Random streams that are read by position, so that draw j of a stream needs no earlier draw.

A stream is a 64-bit key, and its j-th draw is the j-th output of SplitMix64 started at that key.
Keys come from the seed, the episode and the stream's owner, so no draw depends on what anyone
did, on the batch size, or on the thread that plays the game.
"""

import math

import numpy as np

from .jit import kernel, rare_kernel

Key = np.uint64

# The owners of streams within one episode. Each is a position in the episode's stream.
REWARDS, MEANS, STRATEGIES, MECHANISM = range(4)

# The increment and the two multipliers of SplitMix64.
_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_FIRST = np.uint64(0xBF58476D1CE4E5B9)
_SECOND = np.uint64(0x94D049BB133111EB)


@kernel
def branch(key: Key, position: int) -> Key:
    """Return the 64 bits at `position` of the stream `key`. They can be a new stream's key."""
    bits = key + np.uint64(position + 1) * _GOLDEN
    bits = (bits ^ (bits >> np.uint64(30))) * _FIRST
    bits = (bits ^ (bits >> np.uint64(27))) * _SECOND
    return bits ^ (bits >> np.uint64(31))


@kernel
def episode_key(seed: int, episode: int) -> Key:
    """Return the stream from which all streams of the game with this seed and episode branch."""
    return branch(branch(np.uint64(0), seed), episode)


@kernel
def _bits(key: Key, position: int) -> np.int64:
    """Return the top 53 bits at `position` of the stream `key`: as many as a float can hold."""
    return np.int64(branch(key, position) >> np.uint64(11))


@kernel
def uniform(key: Key, position: int) -> float:
    """Return a random number from a stream. The same key and position always give the same number.

    Args:
        key: The stream. A mechanism's own stream is `desk.key`.
        position: Which draw of the stream to read. Use a new position for each new draw.

    Returns:
        A number that is uniform on [0, 1).
    """
    return float(_bits(key, position)) * 2.0**-53


@kernel
def cutoff(chance: float) -> int:
    """Return `chance` as the whole number that `bernoulli` compares with 53 random bits."""
    return math.ceil(chance * 2.0**53)


@kernel
def bernoulli(key: Key, cutoff: int, position: int) -> float:
    """Return 1.0 if `uniform(key, position)` is below the chance that `cutoff` encodes, else 0.0.

    The comparison is made in integer arithmetic.
    """
    return np.float64(_bits(key, position) < cutoff)


@rare_kernel
def beta(key: Key, a: float, b: float) -> float:
    """Return one draw from Beta(`a`, `b`), which uses up the whole stream `key`."""
    # This is X / (X + Y), for independent draws X from Gamma(a) and Y from Gamma(b).
    return 1.0 / (1.0 + math.exp(_log_gamma(branch(key, 1), b) - _log_gamma(branch(key, 0), a)))


@rare_kernel
def _log_gamma(key: Key, shape: float) -> float:
    """Return the logarithm of a draw from Gamma(`shape`), which uses up the whole stream `key`.

    This is Marsaglia and Tsang's rejection method. The logarithm is returned because the draw
    itself would underflow for a tiny shape.
    """
    boost = 0.0
    if shape < 1.0:  # Draw from Gamma(shape + 1), and multiply by a uniform to the power 1 / shape.
        boost = math.log(1.0 - uniform(key, 0)) / shape
        shape += 1.0
    scale = shape - 1.0 / 3.0
    position = 1
    while True:  # Each try takes two draws for a normal (Box–Muller), and one to accept or reject.
        radius = math.sqrt(-2.0 * math.log(1.0 - uniform(key, position)))
        normal = radius * math.cos(2.0 * math.pi * uniform(key, position + 1))
        cube = (1.0 + normal / math.sqrt(9.0 * scale)) ** 3
        if cube > 0.0:
            bound = 0.5 * normal * normal + scale * (1.0 - cube + math.log(cube))
            if math.log(1.0 - uniform(key, position + 2)) < bound:
                return math.log(scale * cube) + boost
        position += 3
