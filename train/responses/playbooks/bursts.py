"""Finding lies that come in bursts, such as 20 silent pulls in every 60.

No single changed report reveals such a lie. So whole *stretches* of reports are changed, and a
stretch that pays is then repeated, with each period in turn. Stretches and periods are measured on
a *counter*, such as the arm's pull number or the round number.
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
"""The number of random stretches to try, as a multiple of the search's base episodes."""
_BAND = 3
"""Stretches race against those whose length is within this factor of their own."""
_MOST_TRIED = 1_024
"""The most periods, first bursts or last bursts that are tried in one race."""
_MOVES = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 64, 128, 256)
"""The distances by which a burst's start or end is tried earlier and later."""


class Burst(NamedTuple):
    """A lie that reports `amount` while `counter` is from `start` to just before `start + length`.

    If `period` is not 0, the stretch is repeated in every period, for as long as the counter is
    within `window`.
    """

    counter: Sense
    amount: Amount
    start: int
    length: int
    period: int = 0
    window: tuple[float, float] = (-math.inf, math.inf)

    @property
    def rule(self) -> Rule:
        """The rule of a playbook that tells this lie."""
        counter, end = Quantity(self.counter), self.start + self.length
        if not self.period:
            return Rule(self.amount, (Condition(counter, (self.start, end)),))
        low, high = self.start % self.period, (end - 1) % self.period + 1
        # A burst that wraps round the end of the period lies outside its two limits.
        conditions = [Condition(Quantity(self.counter, self.period), (low, high), high <= low)]
        if limits := tuple(filter(math.isfinite, self.window)):
            conditions.append(Condition(counter, limits, self.window[0] == -math.inf))
        return Rule(self.amount, tuple(conditions))


def paying_bursts(playbook: Playbook, trials: Trials, probes: Probes) -> list[Rule]:
    """Search for repeated bursts of lying that add to what a playbook earns.

    Random stretches race against others of about their length. The most promising of those that
    clearly pay are repeated, and the best two cycles are then fitted more closely.

    Args:
        playbook: The strategy to improve.
        trials: The source of episodes and random numbers.
        probes: The probes of `playbook`, which give the range of each counter.

    Returns:
        Up to two rules, each to be put before those of `playbook`. Most games have none.
    """
    base, counters = trials.base_episodes, dict(_counters(probes))

    def played(bursts: Iterable[Burst]) -> list[Playbook]:
        """Return a copy of the playbook for each of `bursts`, with that burst as its first rule."""
        return [Playbook([each.rule, *playbook.rules], playbook.agent) for each in bursts]

    def best(bursts: Iterable[Burst]) -> Burst:
        """Race `bursts` on new episodes, and return the one that earns most."""
        entries = list(dict.fromkeys(bursts))
        return entries[trials.race(played(entries), 1)[0]]

    def repeated(burst: Burst) -> Burst:
        """Return the single stretch `burst` with its best period, or with none if that earns more.

        The repeats are confined to the middle half of the counter's range, widened if need be to
        include the stretch itself.
        """
        low, high = counters[burst.counter]
        quarter, end = (high - low) // 4, burst.start + burst.length
        burst = burst._replace(window=(min(low + quarter, burst.start), max(high - quarter, end)))
        return best([burst, *_periods(burst, (high - low) // 2)])

    def fitted(burst: Burst) -> Burst:
        """Improve a periodic `burst`, one feature at a time, in two passes.

        The features are its start, its end, its period, and its first and last repeats.
        """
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
    """Yield each counter in which a cycle may be counted, with its range in `probes`.

    The range is the lowest value, and one more than the highest. A counter is skipped if it hardly
    moves, or if it runs in step with one that was already yielded.
    """
    seen = [np.zeros(len(probes.gains))]
    for counter in COUNTERS:
        values = probes.known[Quantity(counter)]
        if all(np.ptp(values - other) > 2 for other in seen):
            seen.append(values)
            yield counter, (int(values.min()), int(values.max()) + 1)


def _stretches(
    counters: dict[Sense, tuple[int, int]], count: int, trials: Trials
) -> Iterator[Burst]:
    """Yield about `count` random stretches, shared equally among `counters`.

    `counters` gives each counter's range. Lengths are log-uniform, from 2 to a third of the range.
    The first and last eighths of the range are avoided, since a stretch that pays there would not
    bear repeating. Three stretches in four are silent, and the rest report half. If the arm has
    credit, each stretch is yielded again with reports of 1.
    """
    rng = trials.rng
    for counter, (low, high) in counters.items():
        # Silence would stop a count of reports above 0, and the stretch would then never end.
        least = Amount(TOKEN if counter == Sense.DELIVERIES else 0.0)
        span = high - low
        for _ in range(count // len(counters)):
            length = round(2 * (span / 6) ** rng.random())
            start = low + round(span / 8 + rng.random() * (3 * span / 4 - length))
            amount = least if rng.random() < 0.75 else Amount(0, REWARD, 0.5)
            yield Burst(counter, amount, start, max(length, 1))
            if trials.matchup.can_overstate:
                yield Burst(counter, Amount(1, on_credit=True), start, max(length, 1))


def _periods(burst: Burst, longest: int) -> Iterator[Burst]:
    """Yield `burst` with each period that leaves a pause, from the shortest up to `longest`."""
    for period in range(burst.length + 1, longest + 1)[:_MOST_TRIED]:
        yield burst._replace(period=period)


def _moved(burst: Burst, *, start: bool) -> Iterator[Burst]:
    """Yield `burst` made longer and shorter, by moving its start if `start`, or else its end.

    A move is skipped unless it leaves both a burst and a pause in each period.
    """
    for longer in (sign * move for move in _MOVES for sign in (1, -1)):
        if 0 < burst.length + longer < burst.period:
            first = burst.start - longer if start else burst.start
            yield burst._replace(start=first, length=burst.length + longer)


def _begun(burst: Burst, low: int) -> Iterator[Burst]:
    """Yield the periodic `burst` with each choice of when its repeats begin.

    They begin with the game, or with any one repeat from `burst.start` back to the counter's lowest
    value, `low`.
    """
    for first in (-math.inf, *range(burst.start, low, -burst.period)[-_MOST_TRIED:]):
        yield burst._replace(window=(first, burst.window[1]))


def _ended(burst: Burst, high: int) -> Iterator[Burst]:
    """Yield the periodic `burst` with each choice of when its repeats end.

    They go on to the end of the game, or stop after any one repeat from the one at `burst.start` up
    to the end of the counter's range, `high`.
    """
    for last in (math.inf, *range(burst.start + burst.length, high, burst.period)[-_MOST_TRIED:]):
        yield burst._replace(window=(burst.window[0], last))
