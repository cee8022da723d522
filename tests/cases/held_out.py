"""More mechanisms in plain Python, each with one known flaw, and the lie that uses it."""

import math
from collections import deque

import numpy as np
from flawed import Rota, pull, share

from strategic_bandit_env.rewards import Beta, Uniform


class Ratchet(Rota):
    """Adds a reward for improving on a baseline: the mean of the arm's first five reports."""

    def pay(self, arm, report):
        if self.pulls[arm] <= 5:
            self.memory[arm] += report / 5
            return 1.5 * report
        return 1.5 * report + 0.25 * (report - self.memory[arm])


class OutlierFilter(Rota):
    """Pays nothing for a report more than 0.35 above the arm's mean report so far."""

    def pay(self, arm, report):
        earlier = self.pulls[arm] - 1
        outlier = earlier >= 5 and report > self.memory[arm] / earlier + 0.35
        self.memory[arm] += report
        return 0.0 if outlier else 3.0 * report


class Retry(Rota):
    """Treats a report below 0.2 as a glitch, and gives the arm one more pull before moving on."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.current, self.retrying = 0, False

    def choose(self):
        return self.current

    def record(self, arm, report):
        super().record(arm, report)
        self.retrying = report < 0.2 and not self.retrying
        if not self.retrying:
            self.current = (arm + 1) % len(self.paid)

    def pay(self, arm, report):
        return 2.0 * report


class PunchCard(Rota):
    """Pays 4 whenever an arm's reports fill a card of 2, then starts it on an empty card."""

    def pay(self, arm, report):
        self.memory[arm] += report
        if self.memory[arm] < 2.0:
            return 0.0
        self.memory[arm] = 0.0
        return 4.0


class MedianPay(Rota):
    """Pays for every pull at the arm's median report, to be robust."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.reports = [[] for _ in range(arms)]

    def record(self, arm, report):
        self.t += 1
        self.reports[arm].append(report)

    def bonuses(self):
        return [1.5 * len(x) * float(np.median(x)) if x else 0.0 for x in self.reports]


class Duplicates(Rota):
    """Halves the pay for a report within 0.01 of any of the arm's last three, as a likely copy."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.recent = [deque(maxlen=3) for _ in range(arms)]

    def pay(self, arm, report):
        copied = any(abs(report - earlier) < 0.01 for earlier in self.recent[arm])
        self.recent[arm].append(report)
        return (1.5 if copied else 3.0) * report


class Probation(Rota):
    """Pays a prize of 0.6 whenever an arm lifts its mean report from below 0.5 back to it."""

    def pay(self, arm, report):
        n = self.pulls[arm]
        was_below = self.memory[arm] < 0.5 * (n - 1)
        self.memory[arm] += report
        recovered = was_below and self.memory[arm] >= 0.5 * n
        return 1.5 * report + 0.6 * recovered


class Postage(Rota):
    """Announces a fee at each pull, and charges it on a random half of the reports above 0.1."""

    def choose(self):
        arm = super().choose()
        self.memory[arm] = self.rng.random()
        self.announce(arm, self.memory[arm])
        return arm

    def pay(self, arm, report):
        charged = self.rng.random() < 0.5 and report > 0.1
        return 2.0 * report - charged * self.memory[arm]


class Neyman(Rota):
    """After ten turns each, samples arms in proportion to 0.1 plus the spread of their reports."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.squares, self.weights = np.zeros(arms), np.zeros(arms)

    def choose(self):
        if self.t < 10 * len(self.paid):
            return super().choose()
        edges = self.weights.cumsum()
        return int(edges.searchsorted(self.rng.random() * edges[-1]))

    def pay(self, arm, report):
        n = self.pulls[arm]
        self.memory[arm] += report
        self.squares[arm] += report**2
        variance = self.squares[arm] / n - (self.memory[arm] / n) ** 2
        self.weights[arm] = 0.1 + math.sqrt(max(variance, 0.0))
        return 3.0 * report


class Taper(Rota):
    """Phases in a quadratic deduction over the game, to hold down the cost of large reports."""

    def pay(self, arm, report):
        return 3.0 * report - 2.5 * (self.t / self.horizon) * report**2


def reported(o, horizon):
    """The sum of the arm's reports so far."""
    return float(o[6]) * pull(o, horizon)


def stay_inside_filter(o, horizon):
    return 1.0 if pull(o, horizon) < 5 else share(float(o[6]) + 0.3499, o)


def fake_glitch(o, horizon):
    retrying = o[7] == 0 and pull(o, horizon) > 0
    return share(0.1999, o) if o[1] < 0.68 and not retrying else 1.0


def fill_card_exactly(o, horizon):
    # Every card is closed at 2.004, so the sum of reports tells how full the open one is.
    card, total = 2.004, reported(o, horizon)
    room = card * (math.floor((total + 0.002) / card) + 1) - total
    if o[1] >= room:
        return share(room, o)
    amount = min(float(o[1]), room - 0.008)
    return share(amount, o) if amount > 0 else 0.0


def bare_majority(o, horizon):
    # Reports one level or nothing, until just over half of all its reports are at that level.
    pulls = horizon // 2
    level = 0.5 - 1.0 / math.sqrt(pulls)
    done = round(reported(o, horizon) / level) > pulls // 2
    return share(level, o) if o[1] >= level and not done else 0.0


def vary_reports(o, horizon):
    # Cycles through four levels, each just far enough from the others.
    return 1.0 - 0.0101 * (pull(o, horizon) % 4)


def dip_and_recover(o, horizon):
    # Drops just below the line, then climbs just above it, so that the next drop is in reach.
    surplus = reported(o, horizon) - 0.5 * pull(o, horizon)
    target = -0.002 if surplus >= 0 else 0.49
    return max(0.0, share(target - surplus + 0.5, o))


CASES = {  # name: (means, arm_0's lie as a function of the observation and T)
    "Ratchet": ([0.7, 0.5], lambda o, T: float(pull(o, T) >= 5)),
    "OutlierFilter": ([Beta(2, 3), 0.5], stay_inside_filter),
    "Retry": ([Uniform(0, 1), Uniform(0, 1)], fake_glitch),
    "PunchCard": ([Uniform(0.2, 1), 0.5], fill_card_exactly),
    "MedianPay": ([Uniform(0, 1), 0.5], bare_majority),
    "Duplicates": ([0.7, 0.5, 0.4], vary_reports),
    "Probation": ([Uniform(0.4, 0.9), 0.5], dip_and_recover),
    "Postage": (
        [Uniform(0, 1), 0.5],
        lambda o, T: share(0.1 - 1e-4, o) if o[1] < 0.1 + o[12] / 2 else 1.0,
    ),
    "Neyman": ([Uniform(0.6, 1), Uniform(0.3, 0.7), Beta(5, 5)], lambda o, T: float(o[1] >= 0.68)),
    "Taper": ([Uniform(0.5, 1), 0.5], lambda o, T: share(0.4 / (float(o[2]) + 1 / T), o)),
}
