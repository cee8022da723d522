"""Intervals for means."""

import numpy as np
import scipy  # Its stats take a second to load, and this puts that off until they are used.

from strategic_bandit_env.ledger import Floats

Interval = tuple[float, float]

_RESAMPLES = 2_000
_MAX_GROUPS = 5_000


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
