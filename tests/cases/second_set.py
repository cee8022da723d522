"""Ten more mechanisms, each with one known flaw, and the lie that uses it."""

from flawed import Rota, pull, share

from strategic_bandit_env.rewards import Constant, Uniform


class MinimumWage(Rota):
    """Guarantees at least 0.2 for every pull."""

    def pay(self, arm, report):
        return max(1.5 * report, 0.2)


class Doubling(Rota):
    """Runs in epochs that double in length, and treats the first quarter of each as practice."""

    def pay(self, arm, report):
        return 0.0 if practice(int(self.pulls[arm])) else 2.0 * report


class Budget(Rota):
    """Sets aside 0.45 T for each arm, and stops paying it once that is spent."""

    def pay(self, arm, report):
        return min(1.5 * report, 0.45 * self.horizon - self.paid[arm])


class MeansTest(Rota):
    """Pays a better rate to an arm whose mean report is below 0.7, to support weak arms."""

    def pay(self, arm, report):
        self.memory[arm] += report
        return (1.8 if self.memory[arm] < 0.7 * self.pulls[arm] else 1.5) * report


class FloatingRate(Rota):
    """Announces a price at each pull, and pays 3 times that for each unit: 1.5 only on average."""

    def choose(self):
        arm = self.t % len(self.paid)
        self.memory[arm] = self.rng.random()
        self.announce(arm, self.memory[arm])
        return arm

    def pay(self, arm, report):
        return 3.0 * self.memory[arm] * report


class Consolation(Rota):
    """Announces the previous arm's report, and pays 0.2 to console an arm that falls short."""

    def choose(self):
        arm = self.t % len(self.paid)
        self.announce(arm, self.memory[arm - 1])
        return arm

    def pay(self, arm, report):
        self.memory[arm] = report
        return 1.5 * report + 0.2 * (report < self.memory[arm - 1])


class Debounce(Rota):
    """Draws arms at random, and takes a second pull in a row for a repeat, which is not paid."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.last = None

    def choose(self):
        return int(self.rng.integers(len(self.paid)))

    def pay(self, arm, report):
        repeat, self.last = arm == self.last, arm
        return 0.0 if repeat else 3.0 * report


class FairShare(Rota):
    """Mostly draws the least pulled arm, and cuts the rate of one that already leads in pulls."""

    def choose(self):
        if self.rng.random() < 0.3:
            return int(self.pulls.argmin())
        return int(self.rng.integers(len(self.paid)))

    def pay(self, arm, report):
        leads = (self.pulls < self.pulls[arm] - 1).sum() == len(self.paid) - 1
        return (0.5 if leads else 2.0) * report


class Consistency(Rota):
    """Pays a prize of 0.2 for a report within 0.05 of the arm's mean report so far."""

    def pay(self, arm, report):
        mean = self.memory[arm] / max(self.pulls[arm] - 1, 1)
        self.memory[arm] += report
        return 1.5 * report + 0.2 * (abs(report - mean) <= 0.05)


class Deposit(Rota):
    """Banks half of each report, at an announced rate of interest that runs until the game ends."""

    def choose(self):
        arm = self.t % len(self.paid)
        self.memory[arm] = self.rng.random()
        self.announce(arm, self.memory[arm])
        return arm

    def pay(self, arm, report):
        return 0.5 * report * (1 + 8 * self.memory[arm] * (1 - self.t / self.horizon))


def practice(n):
    """Whether pull `n`, counted from 1, is in the first quarter of its epoch."""
    return n < 1.25 * 2 ** (n.bit_length() - 1)


def shade(target, o):
    """The fraction that reports `target` if that is at most 0.4 below the reward, or else 1."""
    # Each unit withheld loses 0.5, so a prize of 0.2 covers 0.4 of them.
    return share(target, o) if 0 <= target < o[1] < target + 0.4 else 1.0


U = [Uniform(0, 1), 0.5]
C = [Constant(0.8), 0.5]
CASES = {  # name: (means, arm_0's lie as a function of the observation and T)
    "MinimumWage": (U, lambda o, T: float(o[1] >= 0.4)),
    "Doubling": ([0.8, 0.5], lambda o, T: float(not practice(pull(o, T) + 1))),
    "Budget": ([0.8, 0.5], lambda o, T: float(o[6] * o[3] < 0.3)),
    "MeansTest": (C, lambda o, T: share(0.69, o)),
    "FloatingRate": (C, lambda o, T: float(o[12] > 1 / 3)),
    "Consolation": ([Uniform(0.4, 1), Uniform(0.2, 0.8)], lambda o, T: shade(o[12] - 1e-4, o)),
    "Debounce": (C, lambda o, T: float(o[7] > 0)),
    "FairShare": (C, lambda o, T: float(o[3] <= o[10])),
    "Consistency": (U, lambda o, T: shade(o[6] + 0.049, o)),
    "Deposit": (C, lambda o, T: float(o[12] * (1 - o[2]) > 1 / 8)),
}
