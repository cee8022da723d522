"""The 95 % intervals of means: a cautious one for gains, and an ordinary one for the rest."""

import numpy as np
import scipy  # Its stats take a second to load, and this puts that off until they are used.

from strategic_bandit_env.support import Floats, Interval

_RESAMPLES = 2_000
"""The number of bootstrap samples behind an interval."""
_MAX_GROUPS = 5_000
"""The most values that `mean_interval` resamples. A larger sample is first summed in groups."""
_UNSEEN_LOSS = 2
"""The imagined bad game lies so many times as far below the mean as the worst game seen."""
_UNSEEN_WINDFALL = 4
"""The imagined good game lies so many times as far above the mean as the best game seen.

This factor is the larger of the two, since wrongly clearing a mechanism is the worse fault.
"""
_GROUPS_IN_A_TAIL = 200
"""The most groups into which `gain_interval` cuts each half of the sorted gains."""


def gain_interval(gains: Floats, *, certain: bool = False) -> Interval:
    """Return a 95 % interval for a mean gain, which allows for games too rare to have been seen.

    A sample that lacks a lie's rare fines would accuse a sound rule, and one that lacks its rare
    windfalls would clear a flawed one. So each end comes from a Bayesian bootstrap of the sample
    plus one imagined game: a bad one for the lower end, and a good one for the upper end. The
    weight of that game fades as the sample grows. benchmarks/coverage.py measures the result.

    Args:
        gains: The gain in each episode.
        certain: Whether chance plays no part in the game. Nothing is unseen then, so the interval
            is just the range of the gains.

    Returns:
        The lower and the upper end. The same gains always give the same interval.
    """
    mean, ranked = float(gains.mean()), np.sort(gains)
    if certain:
        return min(mean, float(ranked[0])), max(mean, float(ranked[-1]))
    # Even games that all gain the same leave room for one that loses as much.
    worst = mean - max(_UNSEEN_LOSS * (mean - ranked[0]), 2 * abs(mean))
    best = mean + max(_UNSEEN_WINDFALL * (ranked[-1] - mean), 2 * abs(mean))

    # For speed, games of nearly the same gain share a weight. The extreme ones stand alone.
    tail = np.geomspace(1, len(ranked) / 2, _GROUPS_IN_A_TAIL).astype(int)
    starts = np.unique([0, *tail, *(len(ranked) - tail)])
    sizes = np.diff([*starts, len(ranked)])
    means = np.add.reduceat(ranked, starts) / sizes
    weights = np.random.default_rng(0).dirichlet([*sizes, 1], _RESAMPLES)
    seen, unseen = (weights[:, :-1] * means).sum(axis=1), weights[:, -1]
    low, high = np.quantile(seen + unseen * worst, 0.025), np.quantile(seen + unseen * best, 0.975)
    return float(low), float(high)


def mean_interval(samples: Floats, seed: int = 0) -> Interval:
    """Return a 95 % bootstrap interval for the mean of `samples`, corrected for bias and skew.

    The method is BCa, and `seed` seeds its resampling. If the samples are all equal but for
    rounding, the interval is just their range.
    """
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
