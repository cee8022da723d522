"""ε-greedy on reports. It is a plain `Mechanism`, written as a user would write one."""

import math

import numpy as np

from ...support import checks
from ..plain import Mechanism


class EpsilonGreedy(Mechanism):
    """Pulls a random arm with probability `epsilon`, and else the highest mean. No bonus."""

    def __init__(self, epsilon: float = 0.1) -> None:
        self.epsilon = checks.real("epsilon", epsilon, 0, 1)

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self.rng, self.pulls, self.totals = rng, [0] * arms, [0.0] * arms
        self.means = [math.inf] * arms  # So that each arm is tried once.

    def choose(self) -> int:
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(len(self.means)))
        return self.means.index(max(self.means))

    def record(self, arm: int, report: float) -> None:
        self.pulls[arm] += 1
        self.totals[arm] += report
        self.means[arm] = self.totals[arm] / self.pulls[arm]
