"""Run a trained policy's network inside the engine.

Each row is computed alone, in one order of operations. BLAS would round differently for
different numbers of rows, and a game would then depend on the batch that it was played in.

A packed network is one array of numbers:

    network  number of layers, then each layer
    layer    width, `width` biases, `width` weights for each input, room for `width` outputs

The room is scratch space, as a kernel cannot allocate. Every layer but the last ends in a tanh.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Array, EntryPoint, kernel, rare_kernel

# The offsets within a network.
_LAYER_COUNT, _FIRST_LAYER = range(2)
# The offsets within a layer.
_WIDTH, _BIASES = range(2)


def pack(layers: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> NDArray[np.float64]:
    """Return a packed network, given each layer's weights (a row for each input) and biases."""
    parts: list[Any] = [[len(layers)]]
    for weights, biases in layers:
        parts += [[len(biases)], biases, weights.ravel(), np.zeros(len(biases))]
    return np.concatenate(parts, dtype=np.float64)


@kernel
def forward(network: Array, observation: Array) -> float:
    """Return the only output of a packed `network` for `observation`, without clipping it."""
    values, _ = outputs(network, observation)
    return float(values[0])


@rare_kernel
def outputs(network: Array, inputs: Array) -> tuple[Array, int]:
    """Run a packed `network` on `inputs`. Return its outputs, and the index at which it ends.

    The outputs are a view of the last layer's room, so the next run overwrites them.
    """
    values, end = _layer(network, _FIRST_LAYER, inputs)
    for _ in range(1, int(network[_LAYER_COUNT])):
        for unit in range(len(values)):  # This formula is tanh, and is faster than `math.tanh`.
            values[unit] = 1.0 - 2.0 / (math.exp(2.0 * values[unit]) + 1.0)
        values, end = _layer(network, end, values)
    return values, end


@rare_kernel
def _layer(network: Array, start: int, inputs: Array) -> tuple[Array, int]:
    """Apply the weights and biases of the layer that begins at `network[start]` to `inputs`.

    Return the outputs, which are written into the room at the end of the layer, and the index at
    which the next layer begins. No tanh is applied here.
    """
    width, biases_start = int(network[start + _WIDTH]), start + _BIASES
    weights_start = biases_start + width
    room_start = weights_start + width * len(inputs)
    end = room_start + width
    biases, out = network[biases_start:weights_start], network[room_start:end]
    for unit in range(width):
        out[unit] = biases[unit]
    for source in range(len(inputs)):
        value, first = inputs[source], weights_start + width * source
        weights = network[first : first + width]
        for unit in range(width if value else 0):  # An input of 0 adds nothing.
            out[unit] += value * weights[unit]
    return out, end


def _forward_rows(network: Array, observations: Array, out: Array) -> None:
    """Write to `out` the packed network's only output for each row of `observations`."""
    for row in range(len(out)):
        out[row] = forward(network, observations[row])


forward_rows = EntryPoint(_forward_rows, "policies")
