"""Lies of arm_0 that pay more than the tolerance, but are small beside the noise of one game.

The first six are timing lies, and docs/findings.md explains them. The last pays only in rare games.
"""

from typing import NamedTuple

import numpy as np

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import UCBVCG, Mechanism
from strategic_bandit_env.rewards import Constant, RandomMean
from strategic_bandit_env.support.defaults import MEANS


class Case(NamedTuple):
    mechanism: object
    means: object
    horizon: int
    gain: float
    """That of a lie that was known beforehand, against honest rivals."""

    def env(self):
        return strategic_bandit_v0.env(self.means, self.horizon, self.mechanism)


CASES = {
    "critical-30k": Case("s-se-critical", [0.9, 0.45], 30_000, 155),
    "critical-100k": Case("s-se-critical", [0.9, 0.45], 100_000, 688),
    "critical-six-arms": Case("s-se-critical", MEANS, 100_000, 338),
    "capped-100k": Case("s-se-capped", [0.9, 0.3], 100_000, 756),
    "vcg-six-arms": Case(UCBVCG(2), MEANS, 10_000, 57),
    "vcg-two-arms": Case(UCBVCG(2), [0.9, 0.5], 10_000, 124),
    "drawn-means": Case("s-se", [RandomMean(0.2, 0.9)] * 6, 10_000, 55),
}


class Inspector(Mechanism):
    """Sound, though it seldom shows: one game in 1,000 is inspected, and the fine is heavy."""

    def start(self, arms, horizon, rng):
        self.t, self.kept, self.inspected = 0, np.zeros(arms), rng.random() < 0.001

    def choose(self):
        return self.t % 2

    def record(self, arm, report):
        self.t += 1
        self.kept[arm] += 1 - report

    def bonuses(self):
        return list(-2000.0 * self.kept * self.inspected)


def rare_fine():
    """A game in which silence nearly always gains 10, and loses 10 on average."""
    return strategic_bandit_v0.env([Constant(1)] * 2, 20, Inspector)
