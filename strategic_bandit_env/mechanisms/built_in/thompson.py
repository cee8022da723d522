"""Thompson sampling on reports. It is a plain `Mechanism`, written as a user would write one."""

import numpy as np

from ..plain import Mechanism


class Thompson(Mechanism):
    """Pulls the highest draw from each arm's Beta posterior. No bonus.

    A report of 0.7 counts as 0.7 of a win and 0.3 of a loss. No coin is tossed to round it.
    """

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        self.rng, self.wins, self.losses = rng, np.ones(arms), np.ones(arms)

    def choose(self) -> int:
        return int(np.argmax(self.rng.beta(self.wins, self.losses)))

    def record(self, arm: int, report: float) -> None:
        self.wins[arm] += report  # A report between 0 and 1 is part win and part loss.
        self.losses[arm] += 1 - report
