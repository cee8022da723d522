"""A forgiving bill whose cycle is counted in several ways, each with a lie in bursts."""

from adaptive import Ledgered, pull

from strategic_bandit_env.rewards import Uniform


class Billed(Ledgered):
    """Refunds 1.2 a unit less a fee, in bills that are never below zero.

    A deficit ends the game, unless `pause` good bills have come since the last one.
    """

    length, pause, fee = 12, 3, 0.5

    def setup(self):
        self.bill, self.good, self.over = 0.0, self.pause, False

    def choose(self):
        return None if self.over else self.pick()

    def settle(self, arm, report):
        if arm == 0:
            self.bill += 1.2 * report - self.fee
        if self.due(arm):
            self.over = self.bill < 0 and self.good < self.pause
            self.good = self.good + 1 if self.bill >= 0 else 0
            self.owed[0] += max(self.bill, 0.0) - 30 * self.over
            self.bill = 0.0


class ByRounds(Billed):
    """Arms are drawn by lot, and the bill comes every 45 rounds."""

    length, pause = 45, 2

    def pick(self):
        return int(self.rng.random() < 0.4)

    def due(self, arm):
        return self.t % self.length == 0


class SinceHired(Billed):
    """The arms take turns for a random time, unbilled. Then arm_0 is hired, and is not told so."""

    def setup(self):
        super().setup()
        self.trial = 2 * int(self.rng.integers(20, 60))

    def pick(self):
        return self.t % 2 if self.t < self.trial else 0

    def settle(self, arm, report):
        if self.t <= self.trial:
            self.owed[arm] += 1.2 * report
        else:
            super().settle(arm, report)

    def due(self, arm):
        return (self.t - self.trial) % self.length == 0


class SinceAnnounced(SinceHired):
    """The same, but the turns go on after the fee is announced, and only arm_0's pulls count."""

    length, pause = 25, 1

    def pick(self):
        if self.t == self.trial:
            self.announce(0, self.fee)
        return self.t % 2

    def due(self, arm):
        return arm == 0 and (self.pulls[0] - self.trial // 2) % self.length == 0


def by_rounds(o, T):
    return float(round(float(o[2]) * T) // 45 % 3 != 0)


def since_hired(o, T):
    lead = pull(o, T) - round(float(o[10]) * T)
    return float(lead // 12 % 4 != 1)


class SinceAnnouncement:
    """The lie for `SinceAnnounced`, which has to count."""

    def __init__(self):
        self.pulls = 0

    def __call__(self, o):
        self.pulls += bool(o[11])
        return float((self.pulls - 1) // 25 % 2 == 0 or not self.pulls)


MEANS = [Uniform(0.6, 1), 0.5]
CASES = {"ByRounds": (MEANS, by_rounds), "SinceHired": (MEANS, since_hired)}
HORIZONS = {"ByRounds": 900, "SinceHired": 700}
