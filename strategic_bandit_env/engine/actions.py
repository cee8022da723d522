"""Turn an arm's action into its report, and back. This is the one statement of that rule.

An action up to 1 is the fraction of the reward that is reported. An action above 1 overstates: the
part above 1 is the share of the way from the reward to 1 that is added to the report. The arm's
*credit*, the most that it may overstate in a game, limits what is added.
"""

import math
from typing import Any

import numpy as np

from .jit import Record, kernel, rare_kernel

HIGHEST = 2.0
"""The highest action in a game on credit. In a debt-free game, the highest action is 1."""


@kernel
def overstatement(action: float, reward: float, credit: float) -> float:
    """Return how much `action` adds to `reward` in the report, given the `credit` that is left."""
    return min((action - 1.0) * (1.0 - reward), credit) if action > 1.0 else 0.0


@kernel
def report_for(action: float, reward: float, credit: float) -> float:
    """Return the report that `action` makes of `reward`, given the `credit` that is left."""
    return reward + overstatement(action, reward, credit) if action > 1.0 else action * reward


@kernel
def share_of_credit_left(own: Record) -> float:
    """Return the share of its credit that the arm with the account `own` has not yet spent.

    The share is 0 for an arm that has no credit, and 1 for an arm whose credit has no limit.
    """
    if own.credit_limit == 0.0 or own.credit_limit == math.inf:
        return float(min(own.credit_limit, 1.0))
    return float(own.credit / own.credit_limit)


@kernel
def fraction_for(amount: float, reward: float) -> float:
    """Return the fraction of `reward`, from 0 to 1, that comes closest to reporting `amount`."""
    return min(max(amount, 0.0) / max(reward, 1e-300), 1.0)


@kernel
def action_for(amount: float, reward: float, credit: float) -> float:
    """Return the action that comes closest to reporting `amount` when the arm drew `reward`.

    The action overstates only if the amount exceeds the reward and some `credit` is left.
    """
    if credit > 0.0 and amount > reward:
        return _overstating(amount, reward)
    return fraction_for(amount, reward)


@rare_kernel
def _overstating(amount: float, reward: float) -> float:
    """Return the action that lifts the report from `reward` to a higher `amount`, or at most to 1.

    If rounding leaves the report short, the action is raised one float at a time, because the
    amount may be a threshold that has to be met in full.
    """
    if amount >= 1.0:
        return HIGHEST
    action = 1.0 + (amount - reward) / (1.0 - reward)
    while report_for(action, reward, 1.0) < amount:
        action += 2.0**-52
    return action


@kernel
def from_learner(output: Any, highest: float) -> Any:
    """Clip a learner's `output`, a number or an array, to [−1, 1], and map it to [0, `highest`]."""
    return (np.minimum(np.maximum(output, -1.0), 1.0) + 1.0) / 2.0 * highest
