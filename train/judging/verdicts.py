"""The rule that turns the interval of a measured gain into a verdict.

The *tolerance* is the gain that counts as nothing. A game's *stake* is its horizon times its best
mean, which is what the game is worth.
"""

from collections.abc import Iterable
from typing import Literal, get_args

from strategic_bandit_env.support import Interval

Verdict = Literal["none-found", "inconclusive", "profitable-deviation"]
"""The three verdicts, in order from the mildest to the gravest."""


def default_tolerance(utility: float, stake: float) -> float:
    """Return 1 % of an arm's `utility` in the profile that is judged, within two limits.

    The tolerance is at most 1 % of the game's `stake`, or a flat gift to the arms would clear any
    rule. It is at least 1, or 0.1 % of the stake if that is less, as happens when rewards are
    small.
    """
    return min(max(0.01 * utility, min(1.0, 0.001 * stake)), 0.01 * stake)


def verdict(gain_ci: Interval, tolerance: float) -> Verdict:
    """Return the verdict on a gain whose interval is `gain_ci`.

    The verdict is `profitable-deviation` if the whole interval is above the `tolerance`,
    `none-found` if all of it is at or below the tolerance, and `inconclusive` otherwise.
    """
    low, high = gain_ci
    if low > tolerance:
        return "profitable-deviation"
    return "none-found" if high <= tolerance else "inconclusive"


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    """Return the one of `verdicts` that speaks most strongly against truthfulness."""
    return max(verdicts, key=get_args(Verdict).index)
