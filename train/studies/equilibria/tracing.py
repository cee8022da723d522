"""An equilibrium of a polymatrix game: one whose payoffs are sums over pairs of players."""

from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.ledger import Floats

_JITTER = 1e-7
_ATTEMPTS = 8


def trace(payoffs: Floats, sizes: Sequence[int], prior: Floats, rng: np.random.Generator) -> Floats:
    """The equilibrium that play comes to as belief in `prior` fades, by Lemke's algorithm.

    All players' strategies are numbered in one sequence, `sizes[k]` of them for player k. Against
    the chances `x`, they earn `payoffs @ x`. Lemke's path, with this covering vector, is the linear
    tracing procedure of Harsanyi and Selten. Should rounding derail it, the answer is `prior`.
    """
    count, owners = len(prior), np.repeat(np.eye(len(sizes)), sizes, axis=1)
    costs = np.vstack(
        [
            1 + (rows.max() - rows) / (np.ptp(rows) or 1)
            for rows in np.split(payoffs, np.cumsum(sizes)[:-1])
        ]
    )
    matrix = np.block([[costs, -owners.T], [owners, np.zeros((len(sizes), len(sizes)))]])
    cover = np.concatenate([costs @ prior, np.ones(len(sizes))])
    offsets = np.concatenate([np.zeros(count), -np.ones(len(sizes))])
    for _ in range(_ATTEMPTS):  # Ties would let the path run in circles, so they are broken.
        found = _lemke(matrix, offsets + _JITTER * rng.random(len(offsets)), cover)
        if found is not None and np.allclose(owners @ found[:count], 1, atol=1e-4):
            chances = found[:count].clip(0)
            return np.asarray(chances / (owners.T @ owners @ chances))
    return prior


def _lemke(matrix: Floats, offsets: Floats, cover: Floats) -> Floats | None:
    """A z ≥ 0 for which w = offsets + matrix @ z ≥ 0 and w · z = 0."""
    size = len(offsets)
    table = np.column_stack([np.eye(size), -matrix, -cover, offsets])
    basis, artificial = np.arange(size), 2 * size
    entering, row = artificial, int(np.argmin(offsets / cover))
    for _ in range(100 * size):
        pivot = table[row] / table[row, entering]
        table -= np.outer(table[:, entering], pivot)
        table[row] = pivot
        leaving, basis[row] = basis[row], entering
        if leaving == artificial:
            values = np.zeros(2 * size + 1)
            values[basis] = table[:, -1]
            return values[size:-1]
        entering = (leaving + size) % (2 * size)
        rows = np.flatnonzero(table[:, entering] > 1e-11)
        if not rows.size:
            break
        row = int(rows[np.argmin(table[rows, -1] / table[rows, entering])])
    return None
