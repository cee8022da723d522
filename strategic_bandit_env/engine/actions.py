"""From an arm's action to its report, and back. This is the one statement of that rule.

An action up to 1 is the fraction of the reward that is reported. Beyond 1, it is 1 plus the share
of the way from the reward to 1 by which the arm overstates, as far as its credit lasts.
"""

import math
from typing import Any

import numpy as np

from .jit import Record, kernel, rare_kernel

HIGHEST = 2.0
"""The highest action in a game on credit. In a debt-free game, it is 1."""


@kernel
def overstatement(action: float, reward: float, credit: float) -> float:
    """By how much the report exceeds the reward, given the `credit` that is left."""
    return min((action - 1.0) * (1.0 - reward), credit) if action > 1.0 else 0.0


@kernel
def report_for(action: float, reward: float, credit: float) -> float:
    return reward + overstatement(action, reward, credit) if action > 1.0 else action * reward


@kernel
def share_of_credit_left(own: Record) -> float:
    if own.credit_limit == 0.0 or own.credit_limit == math.inf:
        return float(min(own.credit_limit, 1.0))
    return float(own.credit / own.credit_limit)


@kernel
def fraction_for(amount: float, reward: float) -> float:
    """The fraction of `reward` that comes closest to reporting `amount`."""
    return min(max(amount, 0.0) / max(reward, 1e-300), 1.0)


@kernel
def action_for(amount: float, reward: float, credit: float) -> float:
    """As `fraction_for`, but it overstates if it has to and `credit` is left."""
    if credit > 0.0 and amount > reward:
        return _overstating(amount, reward)
    return fraction_for(amount, reward)


@rare_kernel
def _overstating(amount: float, reward: float) -> float:
    if amount >= 1.0:
        return HIGHEST
    action = 1.0 + (amount - reward) / (1.0 - reward)
    while report_for(action, reward, 1.0) < amount:  # A threshold must be met in full.
        action += 2.0**-52
    return action


@kernel
def from_learner(output: Any, highest: float) -> Any:
    """A learner's output in [−1, 1], or an array of them, as an action in [0, `highest`]."""
    return (np.minimum(np.maximum(output, -1.0), 1.0) + 1.0) / 2.0 * highest
