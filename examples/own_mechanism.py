"""Two mechanisms of your own. Copy this file anywhere, and audit them from there:

strategic-bandit audit --mechanism own_mechanism:FlatPrize --no-ppo
strategic-bandit audit --mechanism own_mechanism:EpsilonGreedy --horizon 300 --no-ppo
"""

import numpy as np

from strategic_bandit_env.mechanisms import SSE, Mechanism, Standing


class FlatPrize(SSE):
    """S-SE, except that every loser is paid the same prize."""

    def __init__(self, prize: float = 100.0) -> None:
        self.prize = prize

    def bonus(self, arm: Standing) -> float:
        return arm.default_bonus if arm.won else self.prize


class EpsilonGreedy(Mechanism):
    """Mostly pulls the best reported mean, and gives back a share of all reports."""

    def __init__(self, epsilon: float = 0.1, rebate: float = 0.2) -> None:
        self.epsilon, self.rebate = epsilon, rebate

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self.rng = rng
        self.pulls, self.totals = [0] * arms, [0.0] * arms
        self.means = [np.inf] * arms  # So that each arm is tried once.

    def choose(self) -> int:
        if self.rng.random() < self.epsilon:
            return int(self.rng.integers(len(self.means)))
        return self.means.index(max(self.means))

    def record(self, arm: int, report: float) -> None:
        self.pulls[arm] += 1
        self.totals[arm] += report
        self.means[arm] = self.totals[arm] / self.pulls[arm]

    def bonuses(self) -> list[float]:
        return [self.rebate * total for total in self.totals]
