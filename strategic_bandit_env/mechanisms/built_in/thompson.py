"""Thompson sampling on reports. It is a plain `Mechanism`, written as a user would write one."""

import numpy as np

from ..plain import Mechanism


class Thompson(Mechanism):
    """Draws a number from each arm's Beta posterior, and pulls the arm with the highest draw.

    A report of 0.7 counts as 0.7 of a win and 0.3 of a loss. No coin is tossed to round it. No
    bonus is paid.
    """

    def start(self, arms: int, horizon: int, rng: np.random.Generator) -> None:
        """Set up a new game, in which every arm has the uniform prior Beta(1, 1).

        Args:
            arms: The number of arms.
            horizon: The number of rounds, which is not used.
            rng: The game's random generator.
        """
        self.rng, self.wins, self.losses = rng, np.ones(arms), np.ones(arms)

    def choose(self) -> int:
        """Draw a number from each arm's posterior.

        Returns:
            The index of the arm with the highest draw.
        """
        return int(np.argmax(self.rng.beta(self.wins, self.losses)))

    def record(self, arm: int, report: float) -> None:
        """Update the posterior of the arm that was just pulled.

        Args:
            arm: The index of that arm.
            report: The amount that the arm reported. It is added to the arm's wins, and 1 −
                `report` is added to its losses.
        """
        self.wins[arm] += report  # A report between 0 and 1 is part win and part loss.
        self.losses[arm] += 1 - report
