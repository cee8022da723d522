"""ε-greedy on reports. It is a plain `Mechanism`, written as a user would write one."""

import math

import numpy as np

from ...support import checks
from ..plain import Mechanism


class EpsilonGreedy(Mechanism):
    """Pulls a random arm with probability `epsilon`, and otherwise the arm with the highest mean.

    An arm's mean is the average of its reports. No bonus is paid.

    Args:
        epsilon: The probability of pulling a random arm in a round.

    Raises:
        ValueError: `epsilon` is not a number in [0, 1].
    """

    def __init__(self, epsilon: float = 0.1) -> None:
        self.epsilon = checks.real("epsilon", epsilon, 0, 1)

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        """Set up a new game, in which an arm's mean counts as infinite until it has been tried.

        Args:
            arms: The number of arms.
            horizon: The number of rounds, which is not used.
            rng: The game's random generator.
        """
        self.rng, self.pulls, self.totals = rng, [0] * arms, [0.0] * arms
        self.means = [math.inf] * arms  # So that each arm is tried once.

    def choose(self) -> int:
        """Choose a random arm with probability `epsilon`, and otherwise the best arm so far.

        Returns:
            The index of the arm. Of arms with equal means, the lowest index counts as the best.
        """
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(len(self.means)))
        return self.means.index(max(self.means))

    def record(self, arm: int, report: float) -> None:
        """Update the mean of the arm that was just pulled.

        Args:
            arm: The index of that arm.
            report: The amount that the arm reported.
        """
        self.pulls[arm] += 1
        self.totals[arm] += report
        self.means[arm] = self.totals[arm] / self.pulls[arm]
