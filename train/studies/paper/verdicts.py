"""Judging a claim of the paper: against a bound, or by a fitted exponent of growth."""

from collections.abc import Iterable, Sequence

import numpy as np

from strategic_bandit_env.game import Ledger
from strategic_bandit_env.support import Floats, Interval

from ...judging.intervals import mean_interval
from ...records.paper import Bound, Claim

EXPONENT_MARGIN = 0.05
"""How far a fitted exponent may pass the claimed one, for lower-order terms."""

_RESAMPLES = 1_000
"""The number of bootstrap samples behind the interval of an exponent."""


def claim(name: str, statement: str, checks: Sequence[Bound]) -> Claim:
    """Record the claim with this `name` and `statement`, and its verdict from the `checks`.

    A claim fails if one of its checks does, and holds if they all do. Otherwise it is undecided.
    """
    verdicts = {each.verdict for each in checks}
    verdict = "fails" if "fails" in verdicts else "holds" if verdicts == {"holds"} else "undecided"
    return Claim(name=name, claim=statement, verdict=verdict, checks=list(checks))


def check(what: str, value: float | None, ends: Interval | None, limit: float) -> Bound:
    """Judge whether a measured quantity is at most `limit`.

    Args:
        what: The quantity in words.
        value: Its estimate, or None if it could not be measured.
        ends: The interval in which it is known to lie, or None if there is none.
        limit: The most that the paper allows.

    Returns:
        A bound that holds if the whole interval is at or below the limit, and fails if all of it is
        above. It is undecided otherwise, and also if there is no interval or no finite limit.
    """
    verdict = "undecided"
    if ends is not None and np.isfinite(limit):
        verdict = "holds" if ends[1] <= limit else "fails" if ends[0] > limit else verdict
    shown = limit if np.isfinite(limit) else None
    return Bound(what=what, value=value, ci=ends, limit=shown, verdict=verdict)


def mean_at_most(what: str, samples: Floats, limit: float) -> Bound:
    """Judge by its 95 % interval whether `what`, the mean of `samples`, is at most `limit`."""
    return check(what, float(samples.mean()), mean_interval(samples), float(limit))


def exponent_at_most(
    what: str, sizes: Iterable[float], samples: Sequence[Floats], claimed: float
) -> Bound:
    """Judge whether a mean grows with at most the `claimed` power of some size.

    This fits mean = c·size^exponent by least squares on logs, with a bootstrap interval. The
    interval covers sampling noise. It does not cover the misfit of a power law.

    Args:
        what: The exponent in words.
        sizes: The sizes at which the mean was measured, such as horizons.
        samples: For each size, the value in each episode.
        claimed: The paper's exponent. The fitted one may pass it by `EXPONENT_MARGIN`.

    Returns:
        The bound on the exponent. It is undecided if there are fewer than two sizes, or if a mean
        or a resampled mean is not positive.
    """
    logs, rng = np.log(list(sizes)), np.random.default_rng(0)
    means = np.array([each.mean() for each in samples])
    drawn = np.array(
        [[rng.choice(each, len(each)).mean() for _ in range(_RESAMPLES)] for each in samples]
    )
    limit = claimed + EXPONENT_MARGIN
    if len(logs) < 2 or (means <= 0).any() or (drawn <= 0).any():
        return check(what, None, None, limit)
    ends = np.quantile(np.polyfit(logs, np.log(drawn), 1)[0], [0.025, 0.975]).tolist()
    return check(what, float(np.polyfit(logs, np.log(means), 1)[0]), ends, limit)


def without_luck(values: Floats, ledger: Ledger) -> Floats:
    """Return samples with the same expected value as `values`, but with less noise.

    `values` has a number for each episode of `ledger`. The part of it that the arms' luck explains
    is taken out, as a control variate. An arm's luck, its rewards minus pulls × mean, averages 0
    whenever the game stops pulling it (Wald's identity). Each half of the episodes is corrected
    with weights fitted on the other, which keeps the mean unbiased. With fewer than ten episodes
    for each arm, nothing is corrected.
    """
    luck = ledger.rewards.sum(axis=-1) - ledger.pulls * ledger.means
    corrected = values.copy()
    even, odd = slice(0, None, 2), slice(1, None, 2)
    if len(values) >= 10 * luck.shape[1]:
        for fit, use in ((even, odd), (odd, even)):
            centred = luck[fit] - luck[fit].mean(axis=0)
            corrected[use] -= luck[use] @ np.linalg.lstsq(centred, values[fit])[0]
    return corrected
