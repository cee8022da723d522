"""Intervals for means."""

import numpy as np
import scipy  # Its stats take a second to load, and this puts that off until they are used.

from strategic_bandit_env.support import Floats, Interval

_RESAMPLES = 2_000
_MAX_GROUPS = 5_000
_UNSEEN_LOSS, _UNSEEN_WINDFALL = 2, 4
"""How many times as far from the mean an unseen game is taken to lie as the farthest one seen. The
second is the larger, since a wrong all-clear is the worse fault."""
_GROUPS_IN_A_TAIL = 200


def gain_interval(gains: Floats, *, certain: bool = False) -> Interval:
    """A 95 % interval for the mean of `gains`, which allows for games too rare to have been seen.

    A sample that lacks a lie's rare fines would accuse a sound rule, and one that lacks its rare
    windfalls would clear a flawed one. So each end comes from a Bayesian bootstrap of the sample
    plus one imagined game: a bad one for the lower end, and a good one for the upper end. Its
    weight fades as the sample grows. benchmarks/coverage.py measures the result.

    If the game is `certain`, chance plays no part in it, and so nothing is unseen.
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
