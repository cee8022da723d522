"""Where a change pays: a small regression tree over what the arm knew, read as conditions."""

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
_BINS = 128
_LEAST_ROWS = 8
_LONGEST_PERIOD, _LEAST_CYCLES = 256, 4
_COMPARED = (
    Sense.PRICE,
    Sense.MEAN_REPORT,
    Sense.BEST_REPORT,
    Sense.EARLIER_REPORT,
    Sense.BLOCK_BEST,
)
_EXACT = 1e-6
"""The share of the variance left below which one fit is as good as another."""


class Column(NamedTuple):
    """A quantity in bins. Bin n begins at `starts[n]`."""

    quantity: Quantity
    bins: Rows
    starts: Floats
    ordered: bool
    """If not, any set of bins may go together."""


def columns(probes: Probes, longest_period: int = _LONGEST_PERIOD) -> Iterator[Column]:
    """The plainest first, since they win a tie."""
    known = dict(probes.known)
    for quantity, values in probes.known.items():
        if quantity.sense in _COMPARED and values.any() and np.ptp(probes.known[REWARD]):
            excess = Quantity(quantity.sense, quantity.size, excess=1)
            known[excess] = probes.values(excess)
    for quantity, values in known.items():
        levels = np.unique(values)
        if len(levels) > _BINS and not quantity.whole:
            levels = np.unique(np.quantile(values, np.arange(_BINS) / _BINS, method="lower"))
        elif not quantity.whole:  # Between the values, so that rounding cannot move one across.
            levels = np.concatenate([levels[:1], (levels[1:] + levels[:-1]) / 2])
        if len(levels) > 1:
            yield Column(quantity, np.searchsorted(levels, values, "right") - 1, levels, True)
    periods = {Sense.PULL: longest_period, Sense.ROUND: longest_period, Sense.DELIVERIES: 12}
    for sense, longest in periods.items():
        counts = known.get(Quantity(sense), np.zeros(1)).astype(np.intp)
        for period in range(2, min(longest, counts.max() // _LEAST_CYCLES) + 1):
            yield Column(Quantity(sense, period), counts % period, np.arange(float(period)), False)


def _any_pulls(probes: Probes) -> Column:
    """For a pattern of pulls that has no period."""
    pulls, bins = np.unique(probes.known[Quantity(Sense.PULL)], return_inverse=True)
    return Column(Quantity(Sense.PULL), bins, pulls, False)


def best_split(
    candidates: list[Column], rows: Rows, values: Floats, weights: Floats
) -> tuple[Column, NDArray[np.bool_]] | None:
    """The column and the set of its bins that explain most of `values`, for their complexity."""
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
    """A split as a condition, with those of `rows` where it holds and those where it does not."""
    inside = chosen[column.bins[rows]]
    return _condition(column, chosen), rows[inside], rows[~inside]


def _condition(column: Column, chosen: NDArray[np.bool_]) -> Condition:
    starts = column.starts
    if not column.ordered and not column.quantity.period:  # A list of pulls, which has gaps.
        pulls = np.arange(starts[-1] + 2)
        after, before = np.searchsorted(starts, pulls), np.searchsorted(starts, pulls, "right") - 1
        left, right = (chosen.take(each, mode="clip") for each in (before, after))
        agreed = (left == right) & (after < len(starts))
        starts, chosen = pulls, np.where(agreed, left, 2 * chosen.sum() > len(chosen))
    ends = starts[1:][chosen[1:] != chosen[:-1]]
    return Condition(column.quantity, tuple(ends.tolist()), inverse=bool(chosen[0]))


def _per_unit(probes: Probes) -> tuple[Floats, Floats]:
    """The gain for each unit, and its weight. A few windfalls must not hide a plain pattern."""
    sizes = np.abs(probes.withheld)
    per_unit = probes.gains / sizes
    return per_unit.clip(*np.quantile(per_unit, [0.002, 0.998])), sizes


def most_telling(probes: Probes) -> Quantity | None:
    """The quantity that best parts the changes that pay from the others, if there are both."""
    found = paying_conditions(probes, depth=1)
    return next((conditions[0].quantity for conditions in found if conditions), None)


def paying_conditions(probes: Probes, depth: int = _DEPTH) -> list[tuple[Condition, ...]]:
    """The sets of conditions under which these changes pay, as far as the probes can tell."""
    if len(probes.gains) < 2 * _LEAST_ROWS:
        return []
    candidates = [  # There are hundreds, and most of their bins fit in a byte.
        each._replace(bins=each.bins.astype(np.min_scalar_type(len(each.starts))))
        for each in (*columns(probes), _any_pulls(probes))
    ]
    per_unit, sizes = _per_unit(probes)
    found: list[tuple[Condition, ...]] = []

    def grow(rows: Rows, conditions: tuple[Condition, ...]) -> None:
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
