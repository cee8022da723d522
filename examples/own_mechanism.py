"""Mechanisms of your own. Copy this file anywhere, and audit them from there:

strategic-bandit audit --mechanism own_mechanism:AboveAverage --no-ppo
strategic-bandit audit --mechanism own_mechanism:FlatPrize --no-ppo
"""

import numpy as np

from strategic_bandit_env import mechanisms
from strategic_bandit_env.mechanisms import SSE, Mechanism, Standing


class AboveAverage(Mechanism):
    """Takes turns, and pays a prize for each report that beats the running mean of all reports."""

    def __init__(self, prize: float = 1.0) -> None:
        self.prize = prize

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self.rounds, self.total, self.owed = 0, 0.0, [0.0] * arms

    def choose(self) -> int:
        return self.rounds % len(self.owed)

    def record(self, arm: int, report: float) -> None:
        if report * self.rounds > self.total:
            self.owed[arm] += self.prize
        self.rounds += 1
        self.total += report

    def bonuses(self) -> list[float]:
        return self.owed


class Raffle(Mechanism):
    """Takes turns, and shares one prize in proportion to all that each arm has reported."""

    def __init__(self, prize: float = 100.0) -> None:
        self.prize = prize

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self.rounds, self.totals = 0, [0.0] * arms

    def choose(self) -> int:
        return self.rounds % len(self.totals)

    def record(self, arm: int, report: float) -> None:
        self.rounds += 1
        self.totals[arm] += report

    def bonuses(self) -> list[float]:
        return [self.prize * total / (sum(self.totals) or 1) for total in self.totals]


class FlatPrize(SSE):
    """S-SE, except that every loser is paid the same prize."""

    def __init__(self, prize: float = 100.0) -> None:
        self.prize = prize

    def bonus(self, arm: Standing) -> float:
        return arm.default_bonus if arm.won else self.prize


class EpsilonGreedy(mechanisms.EpsilonGreedy):
    """The built-in ε-greedy, which here gives back a share of all reports."""

    def __init__(self, epsilon: float = 0.1, rebate: float = 0.2) -> None:
        super().__init__(epsilon)
        self.rebate = rebate

    def bonuses(self) -> list[float]:
        return [self.rebate * total for total in self.totals]
