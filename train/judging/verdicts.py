"""From a measured gain to a verdict."""

from collections.abc import Iterable
from typing import Literal, get_args

from strategic_bandit_env.support import Interval

Verdict = Literal["none-found", "inconclusive", "profitable-deviation"]
"""From the mildest to the gravest."""


def default_tolerance(utility: float, stake: float) -> float:
    """1 % of the `utility` that an arm has in the play that is judged, within two limits.

    It is at most 1 % of the game's `stake`, or a flat gift to the arms would clear any rule. It is
    at least 1, or 0.1 % of the stake if that is less, as it is where rewards are small.
    """
    return min(max(0.01 * utility, min(1.0, 0.001 * stake)), 0.01 * stake)


def verdict(gain_ci: Interval, tolerance: float) -> Verdict:
    """Whether the interval lies above the tolerance, below it, or across it."""
    low, high = gain_ci
    if low > tolerance:
        return "profitable-deviation"
    return "none-found" if high <= tolerance else "inconclusive"


def gravest(verdicts: Iterable[Verdict]) -> Verdict:
    return max(verdicts, key=get_args(Verdict).index)
