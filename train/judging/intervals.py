"""Intervals for means."""

import numpy as np
import scipy  # Its stats take a second to load, and this puts that off until they are used.

from strategic_bandit_env.ledger import Floats

Interval = tuple[float, float]

_RESAMPLES = 2_000
_MAX_GROUPS = 5_000
_ORDINARY_DEVIATIONS, _MISSED_WINDFALLS = 4, 10


def gain_interval(gains: Floats) -> Interval:
    """`mean_interval`, with its upper end raised if some games were windfalls.

    A sample that holds too few of a lie's rare large gains looks both poorer and steadier than the
    lie is, which would clear it. So this leaves room for several more games like the best, as far
    as that lies beyond what a light tail would give. benchmarks/coverage.py measures the result.
    """
    low, high = mean_interval(gains)
    windfall = float(gains.max() - gains.mean() - _ORDINARY_DEVIATIONS * gains.std())
    return low, high + _MISSED_WINDFALLS * max(windfall, 0.0) / len(gains)


def mean_interval(samples: Floats, seed: int = 0) -> Interval:
    """A 95 % bootstrap interval for the mean, corrected for bias and skew (BCa)."""
    mean = float(samples.mean())
    if np.ptp(samples) <= 1e-9 * max(1.0, abs(mean)):
        return min(mean, float(samples.min())), max(mean, float(samples.max()))
    if len(samples) > _MAX_GROUPS:
        # BCa takes quadratic time. Sums of groups are independent too, and have the same total.
        groups = np.arange(len(samples)) % _MAX_GROUPS
        samples = mean + np.bincount(groups, samples - mean) * (_MAX_GROUPS / len(samples))
    result = scipy.stats.bootstrap(
        (samples,), np.mean, n_resamples=_RESAMPLES, batch=100, rng=np.random.default_rng(seed)
    )
    return float(result.confidence_interval.low), float(result.confidence_interval.high)
