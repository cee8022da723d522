"""Finding the conditions under which a changed report pays, with a small regression tree.

The tree predicts a probe's gain from what the arm knew at the changed pull. Each feature is a
*column*: one quantity, sorted into bins. The path to a node reads as the conditions of a rule.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from strategic_bandit_env.agents.playbook import REWARD, Condition, Quantity
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.support import Floats, Rows

from .probes import Probes

_DEPTH = 3
"""The depth of the tree, which is the most conditions that it gives a rule."""
_BINS = 128
"""The most bins for a quantity whose values are not whole numbers."""
_LEAST_ROWS = 8
"""A node is split only if it has at least twice this number of probes."""
_LONGEST_PERIOD = 256
"""The longest cycle of pulls or rounds that is looked for."""
_LEAST_CYCLES = 4
"""A period is tried only if it fits into the game so many times."""
_COMPARED = (
    Sense.PRICE,
    Sense.MEAN_REPORT,
    Sense.BEST_REPORT,
    Sense.EARLIER_REPORT,
    Sense.BLOCK_BEST,
)
"""The quantities whose difference from the reward is a feature too."""
_EXACT = 1e-6
"""All splits that leave less than this share of the variance unexplained count as equally good."""


class Column(NamedTuple):
    """One feature of the tree: the values of a quantity, sorted into bins."""

    quantity: Quantity
    bins: Rows
    """The number of the bin that each probe falls in."""
    starts: Floats
    """The value at which each bin begins."""
    ordered: bool
    """Whether a split must be a threshold. If not, any set of bins may go together."""


def columns(probes: Probes, longest_period: int = _LONGEST_PERIOD) -> Iterator[Column]:
    """Yield the features on which `probes` can be split, the plainest first, as those win a tie.

    They are the quantities that the arm knew, the reward's excess over some of those, and the
    remainders of its counters for each period. Pulls and rounds get periods of up to
    `longest_period`, and the count of reports above 0 gets periods of up to 12.
    """
    known = dict(probes.known)
    for quantity, values in probes.known.items():
        if quantity.sense in _COMPARED and values.any() and np.ptp(probes.known[REWARD]):
            excess = Quantity(quantity.sense, quantity.size, excess=1)
            known[excess] = probes.values(excess)
    for quantity, values in known.items():
        levels = np.unique(values)
        if len(levels) > _BINS and not quantity.whole:
            levels = np.unique(np.quantile(values, np.arange(_BINS) / _BINS, method="lower"))
        elif not quantity.whole:  # Cut between the values, so that rounding moves none across.
            levels = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2])
        if len(levels) > 1:
            yield Column(quantity, np.searchsorted(levels, values, "right") - 1, levels, True)
    periods = {Sense.PULL: longest_period, Sense.ROUND: longest_period, Sense.DELIVERIES: 12}
    for sense, longest in periods.items():
        counts = known.get(Quantity(sense), np.zeros(1)).astype(np.intp)
        for period in range(2, min(longest, counts.max() // _LEAST_CYCLES) + 1):
            yield Column(Quantity(sense, period), counts % period, np.arange(float(period)), False)


def _any_pulls(probes: Probes) -> Column:
    """Return a column with an unordered bin for each pull number in `probes`.

    A split on it can pick out any set of pulls, and so finds a pattern that has no period.
    """
    pulls, bins = np.unique(probes.known[Quantity(Sense.PULL)], return_inverse=True)
    return Column(Quantity(Sense.PULL), bins, pulls, False)


def best_split(
    candidates: list[Column], rows: Rows, values: Floats, weights: Floats
) -> tuple[Column, NDArray[np.bool_]] | None:
    """Find the split of one node that explains most variance, less a penalty for its complexity.

    The penalty is like that of the Bayesian information criterion. An unordered column pays more
    for each of its bins, since it has far more splits to choose from.

    Args:
        candidates: The columns to try. The earlier one wins a tie.
        rows: The positions of the probes that are in the node.
        values: The number to predict, for every probe.
        weights: The weight of every probe.

    Returns:
        The best column, and a mask of the bins on one side of the split. The result is None if the
        node is too small, or no split is worth its penalty.
    """
    weights = weights[rows]
    centred = values[rows] - np.average(values[rows], weights=weights)
    weighted, variance = weights * centred, weights @ centred**2
    if len(rows) < 2 * _LEAST_ROWS or variance < 1e-12 * weights.sum():
        return None
    best, found = 0.0, None
    for column in candidates:
        bins = column.bins[rows]
        mass, sums = (np.bincount(bins, each, len(column.starts)) for each in (weights, weighted))
        order = np.flatnonzero(mass)
        if len(order) < 2:
            continue
        if not column.ordered:
            order = order[np.argsort(sums[order] / mass[order], kind="stable")]
        # For each cut along `order`, find the sum of squares between its two sides.
        left, total = np.cumsum(mass[order]), np.cumsum(sums[order])[:-1]
        explained = total**2 * left[-1] / np.maximum(left[:-1] * (left[-1] - left[:-1]), 1e-300)
        cut = int(explained.argmax())
        fit = -len(rows) * math.log(max(1 - explained[cut] / variance, _EXACT))
        score = fit - 2 * math.log(len(rows)) - (0 if column.ordered else 2 * len(order))
        if score > best * (1 + 1e-9):
            chosen = np.zeros(len(mass), bool)
            chosen[order[cut + 1 :]] = True
            if column.ordered:
                chosen[order[cut + 1] :] = True
            else:  # Bins that were not seen here go with the larger side.
                chosen[mass == 0] = 2 * chosen.sum() > len(order)
            best, found = score, (column, chosen)
    return found


def parted(column: Column, chosen: NDArray[np.bool_], rows: Rows) -> tuple[Condition, Rows, Rows]:
    """Apply the split into the `chosen` bins of `column` and the rest, to the probes `rows`.

    Returns:
        The split as a condition, the rows where it holds, and the rows where it does not.
    """
    inside = chosen[column.bins[rows]]
    return _condition(column, chosen), rows[inside], rows[~inside]


def _condition(column: Column, chosen: NDArray[np.bool_]) -> Condition:
    """Return the condition that holds where the quantity of `column` is in a `chosen` bin.

    If the bins are single pull numbers, some pulls were never probed. Such a pull goes with its two
    probed neighbours if they agree, and otherwise with the majority of the bins.
    """
    starts = column.starts
    if not column.ordered and not column.quantity.period:  # The bins are single pulls, with gaps.
        pulls = np.arange(starts[-1] + 2)
        after, before = np.searchsorted(starts, pulls), np.searchsorted(starts, pulls, "right") - 1
        left, right = (chosen.take(each, mode="clip") for each in (before, after))
        agreed = (left == right) & (after < len(starts))
        starts, chosen = pulls, np.where(agreed, left, 2 * chosen.sum() > len(chosen))
    ends = starts[1:][chosen[1:] != chosen[:-1]]
    return Condition(column.quantity, tuple(ends.tolist()), inverse=bool(chosen[0]))


def _per_unit(probes: Probes) -> tuple[Floats, Floats]:
    """Return each probe's gain per unit of changed report, and the change's size as its weight.

    The most extreme gains are clipped, so that a few windfalls cannot hide a plain pattern.
    """
    sizes = np.abs(probes.withheld)
    per_unit = probes.gains / sizes
    return per_unit.clip(*np.quantile(per_unit, [0.002, 0.998])), sizes


def most_telling(probes: Probes) -> Quantity | None:
    """Return the quantity that best parts the `probes` that pay from those that do not.

    The result is None unless there are both kinds, and one side of the best split clearly pays.
    """
    found = paying_conditions(probes, depth=1)
    return next((conditions[0].quantity for conditions in found if conditions), None)


def paying_conditions(probes: Probes, depth: int = _DEPTH) -> list[tuple[Condition, ...]]:
    """Find the conditions under which the changes in `probes` pay, with a tree of this `depth`.

    Returns:
        For each node whose total gain is clearly above 0, the conditions that lead to it. The root
        has no conditions, so an empty tuple means that the changes pay on the whole.
    """
    if len(probes.gains) < 2 * _LEAST_ROWS:
        return []
    candidates = [  # There are hundreds of columns, so store their bins in the smallest type.
        each._replace(bins=each.bins.astype(np.min_scalar_type(len(each.starts))))
        for each in (*columns(probes), _any_pulls(probes))
    ]
    per_unit, sizes = _per_unit(probes)
    found: list[tuple[Condition, ...]] = []

    def grow(rows: Rows, conditions: tuple[Condition, ...]) -> None:
        """Record the node that `conditions` lead to if its probes `rows` pay, and then split it.

        A node is split only if some of its probes gain and some do not.
        """
        gains = probes.gains[rows]
        if gains.sum() > 2 * math.sqrt(gains @ gains):
            found.append(conditions)
        split = best_split(candidates, rows, per_unit, sizes) if len(conditions) < depth else None
        if split and (gains > 0).any() and (gains <= 0).any():
            condition, inside, outside = parted(*split, rows)
            grow(inside, (*conditions, condition))
            grow(outside, (*conditions, condition.negated()))

    grow(np.arange(len(sizes)), ())
    return found
