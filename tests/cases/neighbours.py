"""Mechanisms in the styles that people write. Each must compile, and play as it does in Python."""

import abc
import collections
import dataclasses
import enum
import heapq
import math
from math import log, sqrt
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.mechanisms import Mechanism

TIERS = [0, 0.25, 0.5, 0.75]
RATES = np.array([0.1, 0.5, 1.0, 1.5])
SETTINGS = {"window": 5, "floor": 0.05}


class Prices(NamedTuple):
    low: float
    high: float


PRICES = Prices(0.1, 0.9)


def width(pulls, rounds, scale=2):
    return sqrt(scale * log(rounds) / pulls)


class Counting(Mechanism):
    rounds = 0

    def start(self, arms, horizon, rng):
        self.arms, self.horizon, self._rng = arms, horizon, rng
        self.pulls, self.totals, self.owed = [0] * arms, [0] * arms, [0] * arms

    def mean(self, arm):
        return self.totals[arm] / self.pulls[arm] if self.pulls[arm] else math.inf

    def choose(self):
        return self.rounds % self.arms

    def record(self, arm, report):
        self.rounds += 1
        self.pulls[arm] += 1
        self.totals[arm] += report

    def bonuses(self):
        return self.owed


class Lists(Counting):
    """Comprehensions, generators, keys, sorting, and lists that grow and shrink."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.active, self.history, self.recent = list(range(arms)), [[] for _ in range(arms)], []

    def choose(self):
        untried = next((arm for arm in self.active if not self.pulls[arm]), None)
        if untried is not None:
            return untried
        if self.rounds % 3:
            rounds = self.rounds
            return max(self.active, key=lambda a: self.mean(a) + width(self.pulls[a], rounds))
        return sorted(self.active, key=lambda arm: (self.pulls[arm], -arm))[0]

    def record(self, arm, report):
        super().record(arm, report)
        self.history[arm].append(report)
        self.recent = [*self.recent[-4:], (arm, report)]
        last = self.history[arm][-SETTINGS["window"] :]
        shares = [0] * self.arms
        for who, said in reversed(self.recent):
            shares[who] += said / len(last)
        self.owed[arm] += sum(last) * shares[arm] + min(x * x for x in last)
        if all(n > 20 for n in self.pulls) and len(self.active) > 2 and not any(last):
            self.active.remove(arm)
        best = max(range(self.arms), key=self.mean)
        self.owed[best] += sum(1 for _, n in enumerate(self.pulls, start=1) if n > 9) / 100


class Arrays(Mechanism):
    """Masks, reductions, slices, a table, and NumPy's division by zero."""

    def start(self, arms, horizon, rng):
        self.pulls, self.totals = np.zeros(arms, dtype=int), np.zeros(arms)
        self.window, self.active = np.zeros((arms, 10)), np.ones(arms, dtype=bool)
        self.owed, self.before = np.zeros(arms), None

    def choose(self):
        with np.errstate(divide="ignore", invalid="ignore"):
            index = self.totals / self.pulls + np.sqrt(2 / self.pulls)
        index[self.pulls == 0] = np.inf
        return np.where(self.active, index, -np.inf).argmax()

    def record(self, arm, report):
        self.pulls[arm] += 1
        self.totals[arm] += report
        row = self.window[arm]
        row[1:] = row[:-1]
        row[0] = report
        old, self.before = self.before, self.totals / np.maximum(self.pulls, 1)
        if old is not None:
            self.owed += np.abs(self.before - old)
        tier = np.searchsorted(TIERS, report, side="right") - 1
        self.owed[arm] += RATES[tier] * row.mean() + row.std() + np.clip(report, 0.2, 0.7)
        self.owed[np.argsort(-self.before, kind="stable")[:2]] += 0.01
        if self.pulls.min() > 15 and self.active.sum() > 2:
            alive = np.flatnonzero(self.active)
            self.active[alive[np.argmin(self.before[alive])]] = False

    def bonuses(self):
        return self.owed


class Mood(enum.Enum):
    CALM = "calm"
    CROSS = "cross"


class Stages(Counting):
    """Strings, enums, None, properties, announcements, and attributes that appear late."""

    stages = ("explore", "commit", "farewell")
    honest_play = "report half while committed"
    BLOCK = 7

    def start(self, arms, horizon, rng):
        Counting.start(self, arms, horizon, rng)
        self.winner, self.mood = None, Mood.CALM
        self.announce(0, PRICES.low)

    @property
    def exploring(self):
        return self.rounds < self.BLOCK * self.arms

    @staticmethod
    def tier(report):
        for position, level in enumerate(TIERS):
            if report <= level:
                return position
        return len(TIERS)

    def choose(self):
        if self.exploring:
            self.stage = "explore"
            return self.rounds // Stages.BLOCK
        if self.winner is None:
            means = [total / n for total, n in zip(self.totals, self.pulls, strict=True)]
            self.winner, self.price = means.index(max(means)), sorted(means, reverse=True)[1]
            self.announce(self.winner, min(self.price, PRICES.high))
        self.stage = self.stages[1] if self.mood is Mood.CALM else "farewell"
        return None if self.stage == "farewell" and self.rounds % 50 == 0 else self.winner

    def honest_fraction(self, arm):
        return 0.5 if self.stage in ("commit", "farewell") else 1

    def record(self, arm, report):
        assert 0 <= report <= 1, f"a report of {report}"
        super().record(arm, report)
        if arm == self.winner and self.mean(arm) < self.price / 4:
            self.mood = Mood.CROSS
        self.owed[arm] += self.tier(report) * 2 ** -(self.rounds % 4) + round(report, 1)
        self.owed[arm] += math.log(self.rounds + 1, 2) + (self.rounds**2 % 3)


@dataclasses.dataclass
class Account:
    pulls: int = 0
    total: float = 0

    def add(self, report):
        self.pulls += 1
        self.total += report


class Records(Mechanism):
    """Helper objects, dicts, a set, a deque, a function as an option, and one for Python alone."""

    def __init__(self, pay=lambda report: report**1.5):
        self.pay, self.rounding = pay, np.round

    def start(self, arms, horizon, rng):
        self.accounts = [Account() for _ in range(arms)]
        self.owed = dict.fromkeys(range(arms), 0)
        self.window = collections.deque(maxlen=4)
        self.waiting, self.first = set(), int(rng.integers(arms))

    def choose(self):
        def lag(arm):
            return self.accounts[arm].pulls - self.owed[arm] - (arm == self.first)

        if not self.waiting:
            self.waiting = set(self.owed)
        return min(sorted(self.waiting), key=lag)

    def record(self, arm, report):
        self.accounts[arm].add(report)
        self.waiting.discard(arm)
        self.window.append(report)
        self.owed[arm] += self.window.popleft() if report == 1 else sum(self.window)
        self.owed[arm] += self.pay(report)
        self.owed[max(self.owed, key=self.owed.get)] -= 0.1

    def bonuses(self):
        return self.rounding([self.owed[k] + a.total for k, a in enumerate(self.accounts)], 6)


class Tables(Counting):
    """Dicts with defaults, a heap, a table with a row for each arm, and lists beside arrays."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.history, self.grades = collections.defaultdict(list), collections.Counter()
        self.heap = [(0, arm) for arm in range(arms)]
        self.table = np.ones((arms, 2))

    def choose(self):
        return heapq.heappop(self.heap)[1]

    def record(self, arm, report):
        super().record(arm, report)
        self.history[arm].append(report)
        self.grades[(report > 0.3) + (report > 0.6)] += 1
        self.table[arm] += [1, report]
        self.table[:, 1] -= 0.01 * self.table[::-1, 1]
        self.table[1:] += self.table[:-1] / 64
        self.table /= self.table.max(axis=0)
        means = self.table.mean(axis=1) / [1 + each for each in self.totals]
        best = {k for k, reports in self.history.items() if reports[-1] == 1}
        self.owed[arm] += means[arm] + self.grades[5] + len(self.grades) * 2 ** -len(best)
        heapq.heappush(self.heap, (self.rounds.bit_length() + self.rounds - 3 * report, arm))

    def bonuses(self):
        return np.add(self.owed, self.grades.most_common(1)[0][1] + len(self.history["nobody"]))


class Draws(Counting):
    """The usual ways of drawing."""

    def choose(self):
        rng, weights = self._rng, np.array(self.totals) + 1
        order = list(range(self.arms))
        rng.shuffle(order)
        picks = [
            rng.integers(self.arms),
            rng.integers(0, self.arms - 1, endpoint=True),
            rng.integers(self.arms, size=3)[2],
            rng.choice(self.arms),
            rng.choice(order),
            rng.choice(self.arms, p=weights / weights.sum()),
            rng.choice(self.arms, size=2, replace=False)[1],
            rng.permutation(self.arms)[0],
            np.argmax(rng.beta(weights, 2)),
            np.argmax(rng.normal(self.totals, 1 / weights)),
            np.argmax(rng.random(self.arms) + rng.dirichlet(weights)),
            rng.multinomial(3, weights / weights.sum()).argmax(),
            rng.beta(weights, 1, size=(2, self.arms))[1].argmax(),
            order[0],
        ]
        return picks[self.rounds % len(picks)]

    def record(self, arm, report):
        super().record(arm, report)
        rng = self._rng
        self.owed[arm] += rng.uniform(0, 1 + report) + rng.binomial(3, report) + rng.gumbel()
        self.owed[arm] += rng.exponential() + rng.poisson(2) + rng.gamma(2, 0.5) + rng.laplace()

    def bonuses(self):
        return self.owed + self._rng.random(self.arms)


class RareBranches(Counting):
    """Floats reach these whole numbers only where no trial game goes: at a report of just 1/8."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.fine, self.suspect, self.marks = 0, None, []

    def record(self, arm, report):
        super().record(arm, report)
        if report == 0.125:
            self.fine += report
            self.owed[arm] += self.fine
            self.marks.append(report)
            self.suspect = arm
        if self.suspect is not None and self.marks:
            self.owed[self.suspect] -= self.marks[-1]


class Comprehensions(Counting):
    """From Python 3.12 on, these share their function's variables, and restore them afterwards."""

    def choose(self):
        i, best = self.rounds, max(self.totals)
        means = [self.totals[i] / (1 + self.pulls[i]) for i in range(self.arms)]
        leaders = [i for i in range(self.arms) if self.totals[i] == best]
        if i % 3 == 0:
            for k in range(i % 2):
                means[k] += 1
        table = [[k * m if k else m for k in leaders] for m in means if m >= 0]
        with np.errstate(divide="ignore"):
            sizes = {k: len(table[k]) for k in range(self.arms)}
        i = [i for i in range(i % self.arms + 1)][-1]  # noqa: C416
        return leaders[0] if i == sizes[0] or any(m > 1.5 for m in means) else i


class Rounding(Counting):
    """NumPy's floats and Python's round 0.85 apart, and from 3.12 on they add up apart too."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.twentieths, self.tenths = np.zeros(arms), [0.1] * 10

    def record(self, arm, report):
        super().record(arm, report)
        self.twentieths[arm] = self.rounds % 20
        self.owed[arm] += round(self.twentieths[arm] / 20, 1)
        self.owed[arm] += 10 * round(self.rounds % 20 / 20, 1)
        self.owed[arm] += 100 * (sum(self.tenths) == 1)
        self.owed[arm] += 1000 * (sum([self.twentieths[0] * 0 + t for t in self.tenths]) == 1)


class Policy(abc.ABC):
    @abc.abstractmethod
    def select(self, **context): ...


class Greedy(Policy):
    def __init__(self, arms):
        self.pulls, self.totals = np.ones(arms), np.ones(arms)

    def select(self, rounds=0, **context):
        if rounds % 10 == 0:
            top = np.min(self.pulls)
            return np.argmax(self.pulls == top)
        top = min(np.max(self.totals), float("+Infinity"))
        return np.argmax(self.totals == top)


class Delegating(Counting):
    """A helper with an abstract base, options that go unread, and a name that is used twice."""

    def start(self, arms, horizon, rng):
        super().start(arms, horizon, rng)
        self.policy = Greedy(arms)

    def choose(self):
        if self.rounds % 7 == 0:
            return self.policy.select()
        return self.policy.select(weather=0.5, rounds=self.rounds)

    def record(self, arm, report):
        super().record(arm, report)
        self.policy.pulls[arm] += 1
        self.policy.totals[arm] += report


COMPILING = [
    Comprehensions,
    Rounding,
    Delegating,
    Lists,
    Arrays,
    Stages,
    Records,
    Tables,
    Draws,
    RareBranches,
]
