"""The amounts that a rule may report, and the rules that are worth trying without any lead."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from strategic_bandit_env.agents.playbook import REWARD, Amount, Condition, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.support import Floats

from ..tuning import TOKEN
from .probes import LENGTHS, Probes

CAPS = np.arange(101) / 100

_LAST_REPORT = Quantity(Sense.EARLIER_REPORT, 1)
_YARDSTICKS = (
    Quantity(Sense.PRICE),
    _LAST_REPORT,
    Quantity(Sense.MEAN_REPORT),
    Quantity(Sense.BEST_REPORT),
)
_STEPS = sorted(
    {*(1 / parts for parts in (*range(2, 13), 16, 20)), 0.15, 0.3, 0.35, 0.4}, reverse=True
)
_SLOPES = (-0.3, -0.15, -0.05, 0.05, 0.15, 0.3)
"""How far a number moves for one standard deviation of what it follows."""
_BOTH = (False, True)


def amounts(probes: Probes) -> list[Amount]:
    """What to report once it is known when to, the plainest first."""
    return [each.amount for each in widened(map(Rule, _amounts(probes)), probes)]


def rules(probes: Probes) -> list[Rule]:
    """Some lies pay only when told throughout, so no single change points to them."""
    return widened(_rules(probes), probes)


def widened(rules: Iterable[Rule], probes: Probes) -> list[Rule]:
    """These, and for an arm that has credit, each again on credit where that can matter."""
    listed = list(rules)
    return listed + [
        Rule(replace(each.amount, on_credit=True), each.conditions)
        for each in listed
        if probes.can_overstate and each.amount.may_exceed_reward
    ]


def _amounts(probes: Probes) -> Iterator[Amount]:
    yield from (Amount(0), Amount(0, REWARD), Amount(TOKEN))
    yield from (Amount(tenths / 10, or_nothing=o) for o in _BOTH for tenths in range(1, 10))
    yield from (Amount(0, REWARD, share) for share in (0.25, 0.5, 0.75, 0.9))
    yield from (Amount(-kept, REWARD) for kept in (0.05, 0.2))
    if probes.can_overstate:
        yield from (Amount(1), Amount(0.05, REWARD), Amount(0.2, REWARD))
    for yardstick, or_nothing in itertools.product(_YARDSTICKS, _BOTH):
        if probes.known[yardstick].any():
            for shift in (0, TOKEN, 0.1, -0.1):
                yield Amount(shift, yardstick, or_nothing=or_nothing)


def _rules(probes: Probes) -> Iterator[Rule]:
    yield from map(Rule, _amounts(probes))
    for step in _STEPS:
        yield from (Rule(Amount(shift, REWARD, step=step)) for shift in (0, step / 2))
    if probes.known[Quantity(Sense.PRICE)].any():
        for scale, or_nothing in itertools.product((0.25, 0.5, 0.75, 1.5, 2), _BOTH):
            yield Rule(Amount(0, Quantity(Sense.PRICE), scale, or_nothing=or_nothing))
        yield from (Rule(Amount(1, Quantity(Sense.PRICE), -1, or_nothing=o)) for o in _BOTH)
    if not len(probes.gains):
        return
    for yardstick, shift, reach in itertools.product(_YARDSTICKS, (-TOKEN, 0, 0.04), (0.2, 0.4)):
        if probes.known[yardstick].any():  # Coming down to a mark, where that costs little.
            near = Condition(replace(yardstick, excess=1), (reach,), inverse=True)
            yield Rule(Amount(shift, yardstick), (near,))
    typical = float(probes.known[REWARD].mean())
    for size in LENGTHS:
        for sense, share in itertools.product((Sense.BLOCK, Sense.WINDOW), (0.3, 0.6)):
            yield Rule(Amount(share * typical * size, Quantity(sense, size), -1))
        yield Rule(Amount(TOKEN, Quantity(Sense.BLOCK_BEST, size), or_nothing=True))
        for count in {1, size // 2, size - 1} if size <= 12 else ():
            yield Rule(Amount(0), (Condition(Quantity(Sense.PULL, size), (size - count,)),))
    for size in (1, 2, 3, 4, 5, 10, 20, 25, 50):
        yield Rule(Amount(0, Quantity(Sense.REPORTS), -1, step=size + TOKEN))
    for size, drop in itertools.product((2, 3, 4, 6), (0.003, 0.02, 0.1)):
        yield Rule(Amount(float(probes.known[REWARD].max()), Quantity(Sense.PULL, size), -drop))
    for level in np.arange(1, 20) / 20:  # Dipping below a line, to be paid for coming back.
        mean = Quantity(Sense.MEAN_REPORT)
        yield Rule(Amount(level - TOKEN, mean, -1), (Condition(mean, (level,)),))
    most = float(probes.known[Quantity(Sense.REPORTS)].max())
    for share in (0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9):
        yield Rule(Amount(share * most, Quantity(Sense.REPORTS), -1))
    alone = Condition(Quantity(Sense.WAITED), (1,), inverse=True)
    for quantity in (REWARD, *_YARDSTICKS):
        levels = (0.1, 0.3, 0.5, 0.7, 0.9) if probes.known[quantity].any() else ()
        for level, inverse, also in itertools.product(levels, _BOTH, ((), (alone,))):
            yield Rule(Amount(0), (Condition(quantity, (level,), inverse), *also))


def sloped(rule: Rule, probes: Probes) -> Iterator[Rule]:
    """`rule`, with its fixed amount or one of its limits on the reward made to follow something."""
    for quantity, slope in itertools.product((Quantity(Sense.ROUND), *_YARDSTICKS), _SLOPES):
        values = probes.known[quantity]
        if values.std() < 1e-3:
            continue
        scale = slope / float(values.std())
        offset = scale * float(values.mean())
        if rule.amount.quantity.sense == Sense.ZERO and rule.amount.shift > TOKEN:
            shift = rule.amount.shift - offset
            yield Rule(
                replace(rule.amount, quantity=quantity, scale=scale, shift=shift), rule.conditions
            )
        for place, condition in enumerate(rule.conditions):
            if condition.quantity == REWARD:
                ends = tuple(end - offset for end in condition.ends)
                moving = Condition(replace(quantity, excess=scale), ends, condition.inverse)
                yield Rule(
                    rule.amount, (*rule.conditions[:place], moving, *rule.conditions[place + 1 :])
                )


def tiers(capped: Floats, rewards: Floats) -> Sequence[Rule]:
    """Rules that turn each reward into the best amount at or below it.

    `capped` is the utility with all reports capped at each of `CAPS`. Its slope, over the share of
    rewards that the cap touches, is what one more unit reported is worth at that amount.
    """
    touched = np.array([np.mean(rewards > cap) for cap in (CAPS[1:] + CAPS[:-1]) / 2])
    slopes = np.diff(capped) / np.maximum(touched, 0.02)
    worth = np.concatenate([[0.0], np.cumsum(slopes)])
    noise = 0.02 * np.abs(slopes).mean()
    found, level = [], 0
    for position in range(1, len(CAPS) + 1):
        if position == len(CAPS) or worth[position] > worth[level] - noise:
            if position > level + 2:  # The rewards in between are best reported as `level`.
                below = Condition(REWARD, (CAPS[position] if position < len(CAPS) else 2.0,), True)
                found.append(Rule(Amount(CAPS[level]), (below,) * (position < len(CAPS))))
            level = position
    return found if len(found) <= 8 else ()
