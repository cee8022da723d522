"""A trained policy's forward pass, inside the engine.

Each row is computed alone, in one order of operations. BLAS would round differently for
different numbers of rows, and a game would then depend on the batch that it was played in.
"""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import Array, EntryPoint, kernel, rare_kernel


def pack(layers: Sequence[tuple[NDArray[Any], NDArray[Any]]]) -> NDArray[np.float64]:
    """The number of layers, then each layer's width, biases, weights and room for its output."""
    parts: list[Any] = [[len(layers)]]
    for weights, biases in layers:
        parts += [[len(biases)], biases, weights.ravel(), np.zeros(len(biases))]
    return np.concatenate(parts, dtype=np.float64)


@kernel
def forward(network: Array, observation: Array) -> float:
    """The action of a network that has one output, before clipping."""
    return float(outputs(network, observation)[0][0])


@rare_kernel
def outputs(network: Array, inputs: Array) -> tuple[Array, int]:
    """As `_layer`, for the last one of a packed tanh network."""
    values, at = _layer(network, 1, inputs)
    for _ in range(1, int(network[0])):
        for unit in range(len(values)):
            values[unit] = 1.0 - 2.0 / (math.exp(2.0 * values[unit]) + 1.0)  # tanh, but faster
        values, at = _layer(network, at, values)
    return values, at


@rare_kernel
def _layer(network: Array, at: int, inputs: Array) -> tuple[Array, int]:
    """The output of the layer packed at `at`, and where the next layer begins."""
    width = int(network[at])
    biases = network[at + 1 : at + 1 + width]
    end = at + 1 + width * (len(inputs) + 2)
    out = network[end - width : end]
    for unit in range(width):
        out[unit] = biases[unit]
    for source in range(len(inputs)):
        value, first = inputs[source], at + 1 + width * (source + 1)
        weights = network[first : first + width]
        for unit in range(width if value else 0):
            out[unit] += value * weights[unit]
    return out, end


def _forward_rows(network: Array, observations: Array, out: Array) -> None:
    for row in range(len(out)):
        out[row] = forward(network, observations[row])


forward_rows = EntryPoint(_forward_rows, "policies")
