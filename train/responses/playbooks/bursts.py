"""Lies that come in bursts, such as 20 silent pulls in every 60. One changed report shows none.

So whole stretches of reports are changed, and a stretch that pays is repeated at every period.
"""

import math
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.agents.playbook import (
    COUNTERS,
    REWARD,
    Amount,
    Condition,
    Playbook,
    Quantity,
    Rule,
)
from strategic_bandit_env.engine.playbooks import Sense

from ..trials import Trials, difference
from ..tuning import TOKEN
from .probes import Probes

_STRETCHES = 64
_BAND = 3
"""Stretches race against those whose length is within this factor of their own."""
_MOST_TRIED = 1_024
"""Of periods, and of first and last bursts."""
_MOVES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
"""By which a burst's start or end is tried earlier and later."""


class Burst(NamedTuple):
    """Reports `amount` while `counter` is from `start` to just before `start + length`.

    With a `period`, it does so in every period, while the counter is within `window`.
    """

    counter: Sense
    amount: Amount
    start: int
    length: int
    period: int = 0
    window: tuple[float, float] = (-math.inf, math.inf)

    @property
    def rule(self) -> Rule:
        counter, end = Quantity(self.counter), self.start + self.length
        if not self.period:
            return Rule(self.amount, (Condition(counter, (self.start, end)),))
        low, high = self.start % self.period, (end - 1) % self.period + 1
        conditions = [Condition(Quantity(self.counter, self.period), (low, high), high <= low)]
        if limits := tuple(filter(math.isfinite, self.window)):
            conditions.append(Condition(counter, limits, self.window[0] == -math.inf))
        return Rule(self.amount, tuple(conditions))


def paying_bursts(playbook: Playbook, trials: Trials, probes: Probes) -> list[Rule]:
    """Rules to put before those of `playbook`, whose probes are given. Most games have none."""
    base, counters = trials.base_episodes, dict(_counters(probes))

    def played(bursts: Iterable[Burst]) -> list[Playbook]:
        return [Playbook([each.rule, *playbook.rules], playbook.agent) for each in bursts]

    def best(bursts: Iterable[Burst]) -> Burst:
        entries = list(dict.fromkeys(bursts))
        return entries[trials.race(played(entries), 1)[0]]

    def repeated(burst: Burst) -> Burst:
        low, high = counters[burst.counter]
        quarter, end = (high - low) // 4, burst.start + burst.length
        burst = burst._replace(window=(min(low + quarter, burst.start), max(high - quarter, end)))
        return best([burst, *_periods(burst, (high - low) // 2)])

    def fitted(burst: Burst) -> Burst:
        low, high = counters[burst.counter]
        for _ in range(2):
            burst = best([burst, *_moved(burst, start=True)])
            burst = best([burst, *_moved(burst, start=False)])
            burst = best([burst, *_periods(burst, burst.period)])
            burst = best([burst, *_begun(burst, low)])
            burst = best([burst, *_ended(burst, high)])
        return burst

    bands: dict[tuple[Sense, int], list[Burst]] = {}
    for each in _stretches(counters, _STRETCHES * base, trials):
        bands.setdefault((each.counter, int(math.log(each.length, _BAND))), []).append(each)
    leaders = list(map(best, bands.values()))
    usual, *changed = trials.table([playbook, *played(leaders)], max(8, 2 * base))
    gains = {each: difference(row - usual) for each, row in zip(leaders, changed, strict=True)}
    paying = [each for each in leaders if gains[each].is_clear]
    # The stretch that gains most may use up a mechanism's patience, where a shorter one would not.
    seeds = sorted(paying, key=lambda each: -gains[each].mean)[:2]
    seeds += sorted(paying, key=lambda each: -gains[each].mean / each.length)[:2]
    cycles = [each for each in map(repeated, dict.fromkeys(seeds)) if each.period]
    return [fitted(cycles[each]).rule for each in trials.race(played(cycles), base, 2)]


def _counters(probes: Probes) -> Iterator[tuple[Sense, tuple[int, int]]]:
    """What a cycle may be counted in, with its range. Of those that run in step, the first."""
    seen = [np.zeros(len(probes.gains))]
    for counter in COUNTERS:
        values = probes.known[Quantity(counter)]
        if all(np.ptp(values - other) > 2 for other in seen):
            seen.append(values)
            yield counter, (int(values.min()), int(values.max()) + 1)


def _stretches(
    counters: dict[Sense, tuple[int, int]], count: int, trials: Trials
) -> Iterator[Burst]:
    """At random, clear of the game's start and end, where a stretch would not bear repeating."""
    rng = trials.rng
    for counter, (low, high) in counters.items():
        # Silence would stop a count of reports above 0.
        least = Amount(TOKEN * (counter == Sense.DELIVERIES))
        span = high - low
        for _ in range(count // len(counters)):
            length = round(2 * (span / 6) ** rng.random())
            start = low + round(span / 8 + rng.random() * (3 * span / 4 - length))
            amount = least if rng.random() < 0.75 else Amount(0, REWARD, 0.5)
            yield Burst(counter, amount, start, max(length, 1))
            if trials.matchup.can_overstate:
                yield Burst(counter, Amount(1, on_credit=True), start, max(length, 1))


def _periods(burst: Burst, longest: int) -> Iterator[Burst]:
    for period in range(burst.length + 1, longest + 1)[:_MOST_TRIED]:
        yield burst._replace(period=period)


def _moved(burst: Burst, *, start: bool) -> Iterator[Burst]:
    """With its start or else its end moved, as long as that leaves a burst and a pause."""
    for longer in (sign * move for move in _MOVES for sign in (1, -1)):
        if 0 < burst.length + longer < burst.period:
            yield burst._replace(start=burst.start - start * longer, length=burst.length + longer)


def _begun(burst: Burst, low: int) -> Iterator[Burst]:
    """From the beginning of the game, or from any one burst on."""
    for first in (-math.inf, *range(burst.start, low, -burst.period)[-_MOST_TRIED:]):
        yield burst._replace(window=(first, burst.window[1]))


def _ended(burst: Burst, high: int) -> Iterator[Burst]:
    for last in (math.inf, *range(burst.start + burst.length, high, burst.period)[-_MOST_TRIED:]):
        yield burst._replace(window=(burst.window[0], last))
