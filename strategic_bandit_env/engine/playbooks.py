"""Playbooks: rules of the form "when this is so, report that", over all that an arm may know.

As numbers, a playbook is its rules one after another. A rule is its length, its amount (quantity,
size, scale, shift, step, or nothing, on credit), and its conditions. A condition is a quantity, its
size, the multiple of it to take from the reward if any, a number of ranges, and their ends.
"""

import enum
import math

from .actions import action_for, overstatement, report_for
from .jit import Array, Record, at, kernel, part, rare_kernel
from .observation import total
from .state import RECALL


class Sense(enum.IntEnum):
    """What a rule can look at. `agents.playbook` has each in words."""

    ZERO = 0
    REWARD = 1
    PRICE = 2
    PULL = 3
    ROUND = 4
    DELIVERIES = 5
    STREAK = 6
    DROUGHT = 7
    PRICE_AGE = 8
    WAITED = 9
    LEAD = 10
    LAST_REWARD = 11
    MEAN_REWARD = 12
    MEAN_REPORT = 13
    BEST_REPORT = 14
    REPORTS = 15
    SAVINGS = 16
    EARLIER_REPORT = 17
    WINDOW = 18
    BLOCK = 19
    BLOCK_BEST = 20


_HEAD = 8
_HAIR = 1e-9
"""Added to a multiple of a step, which rounding could otherwise leave just short of it."""


@kernel
def remember(own: Record, reward: float, price: float) -> None:
    """Note the pull that is about to be entered."""
    report = report_for(own.fraction, reward, own.credit)
    own.recent[at(own.pulls % RECALL)], own.last_reward = report, reward
    own.best_report = max(own.best_report, report)
    own.deliveries += report > 0.0
    own.streak = max(own.streak, 0) + 1 if report > 0.0 else min(own.streak, 0) - 1
    own.price_age, own.last_price = _price_age(own, price) + 1, price


@kernel
def _price_age(own: Record, price: float) -> int:
    return own.price_age if price == own.last_price else 0


@kernel
def sense(what: int, size: int, game: Record, own: Record, price: float) -> float:
    """A quantity as the arm whose turn it is knows it. `size` is a period, a lag or a length."""
    if what <= Sense.PRICE:
        return 0.0 if what == Sense.ZERO else game.reward if what == Sense.REWARD else price
    if what <= Sense.DELIVERIES:
        count = own.pulls if what == Sense.PULL else game.round
        count = own.deliveries if what == Sense.DELIVERIES else count + 1
        return float(at(count) % at(size) if size else at(count))
    if what == Sense.MEAN_REPORT:
        return float(total(own.reports) / max(own.pulls, 1))
    return _recall(what, size, game, own, price)


@rare_kernel
def _recall(what: int, size: int, game: Record, own: Record, price: float) -> float:
    if what >= Sense.WINDOW:
        result = 0.0
        for back in range(1, (size - 1 if what == Sense.WINDOW else own.pulls % size) + 1):
            report = own.recent[at((own.pulls - back) % RECALL)]
            result = max(result, report) if what == Sense.BLOCK_BEST else result + report
        return result
    if what == Sense.EARLIER_REPORT:
        return float(own.recent[at((own.pulls - size) % RECALL)])
    if what <= Sense.LEAD:
        runs, waited = (max(own.streak, 0), max(-own.streak, 0)), game.round - own.last_round
        counts = (*runs, _price_age(own, price), waited, game.lead)
        count = counts[at(what - Sense.STREAK)]
        return float(count % size if size and what in (Sense.PRICE_AGE, Sense.LEAD) else count)
    if what == Sense.LAST_REWARD or what == Sense.BEST_REPORT:
        return float(own.last_reward if what == Sense.LAST_REWARD else own.best_report)
    if what == Sense.MEAN_REWARD:
        return float(total(own.rewards) / max(own.pulls, 1))
    return total(own.reports) if what == Sense.REPORTS else total(own.rewards) - total(own.reports)


@kernel
def _holds(rule: Array, game: Record, own: Record, price: float) -> bool:
    start = _HEAD
    while start < len(rule):
        value = sense(int(rule[start]), int(rule[start + 1]), game, own, price)
        if rule[start + 2]:
            value = game.reward - rule[start + 2] * value
        first = low = start + 4
        start = high = first + 2 * int(rule[start + 3])
        while low < high:  # The value is in a range if an odd number of ends are at or below it.
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if rule[middle] <= value else (low, middle)
        if (low - first) % 2 == 0:
            return False
    return True


@kernel
def _amount(rule: Array, game: Record, own: Record, price: float) -> float:
    what, scale, shift, step = int(rule[1]), rule[3], rule[4], rule[5]
    value = sense(what, int(rule[2]), game, own, price)
    if step:
        below = math.floor((value - shift) / step + _HAIR) * step + shift
        return float(below + step - value if scale < 0.0 else below + _HAIR * (below > 0.0))
    if scale == -1.0 and what == Sense.MEAN_REPORT:
        return float(shift + (shift - value) * own.pulls)
    return float(scale * value + shift)


@kernel
def needs_only_reward(rules: Array, start: int) -> bool:
    """Whether the amount of the rule at `start` follows from the reward, and never exceeds it."""
    return bool(int(rules[start + 1]) <= Sense.REWARD and not rules[start + 7])


@kernel
def consult(rules: Array, game: Record, own: Record, price: float) -> float:
    """The action that the first rule to apply asks for, or −1 if none does."""
    start, reward = 0, game.reward
    while start < len(rules):
        rule = part(rules, start, int(rules[start]))
        start += len(rule)
        if _holds(rule, game, own, price):
            amount, or_nothing = _amount(rule, game, own, price), rule[6]
            if rule[7] and amount > reward:
                short = or_nothing and amount > min(reward + own.credit, 1.0)
                return 0.0 if short else action_for(amount, reward, own.credit)
            if amount <= 0.0 or (or_nothing and amount > reward):
                return 0.0
            if amount >= reward:
                return 1.0
            fraction = amount / reward  # A threshold must be met, so never round down.
            return float(fraction if fraction * reward >= amount else fraction * (1.0 + 2.0**-52))
    return -1.0


@rare_kernel
def probe(notes: Array, game: Record, own: Record, price: float, fraction: float) -> float:
    """Change one report of this game, and write what the arm knew then over its request.

    `notes` has the pull from which to look for a chance; a share of `fraction` and an amount to
    report then, or else an action above 1; and pairs of a sense and its size. What is withheld by
    the change takes the share's place.
    """
    reward, changed, debt_free = game.reward, notes[1], min(fraction, 1.0)
    if reward == 1.0 if changed > 1.0 else reward == 0.0 and fraction <= 1.0:
        return fraction
    if changed <= 1.0:
        changed = min(changed * debt_free + notes[2] / max(reward, 1e-300), 1.0)
    more = overstatement(changed, reward, own.credit) - overstatement(fraction, reward, own.credit)
    notes[0], notes[1] = math.inf, (debt_free - min(changed, 1.0)) * reward - more
    for place in range(3, len(notes), 2):
        notes[place] = sense(int(notes[place]), int(notes[place + 1]), game, own, price)
    return float(changed)
