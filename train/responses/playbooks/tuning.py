"""The numbers in a playbook: finding their best values, and then the roundest that do as well."""

import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.playbook import REWARD, Playbook, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense

from ...judging.matchup import ranking
from ..trials import Trials
from .probes import TOKEN, Probes

_MOST_ENDS = 4
_ZOOMS = 5
_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4


class Knob(NamedTuple):
    value: float
    span: float
    """How far to look on either side at first."""
    whole: bool
    turned: Callable[[float], Playbook]


def knobs(playbook: Playbook, position: int, probes: Probes | None = None) -> Iterator[Knob]:
    """With `probes`, a slope turns about the usual value of its quantity, and not about 0."""
    rule = playbook.rules[position]
    amount = rule.amount

    def usual(quantity: Quantity) -> tuple[float, float]:
        """Its mean, and the change of slope that moves a number by a fair step."""
        if probes is None or quantity == REWARD:
            return 0.0, 0.25
        values = probes.values(replace(quantity, excess=0))
        return float(values.mean()), 0.1 / max(float(values.std()), 0.2)

    def with_amount(**changes: Any) -> Playbook:
        return playbook.with_rule(position, Rule(replace(amount, **changes), rule.conditions))

    def with_condition(which: int, **changes: Any) -> Playbook:
        conditions = list(rule.conditions)
        conditions[which] = replace(conditions[which], **changes)
        return playbook.with_rule(position, Rule(amount, tuple(conditions)))

    def in_condition(which: int) -> Iterator[Knob]:
        quantity, ends = rule.conditions[which].quantity, rule.conditions[which].ends

        def tilted(value: float) -> Playbook:
            moved = tuple(end - (value - quantity.excess) * usual(quantity)[0] for end in ends)
            return with_condition(
                which, quantity=replace(quantity, excess=value or 1e-12), ends=moved
            )

        def moved(place: int, value: float) -> Playbook:
            return with_condition(which, ends=(*ends[:place], value, *ends[place + 1 :]))

        for place, end in enumerate(ends if len(ends) <= _MOST_ENDS else ()):
            span = max(4 if quantity.whole else 0.2, abs(end) / 2)
            yield Knob(end, span, quantity.whole, functools.partial(moved, place))
        if quantity.excess:
            yield Knob(quantity.excess, usual(quantity)[1], False, tilted)

    span = amount.step / 2 or max(0.2, abs(amount.shift) / 2)
    yield Knob(amount.shift, span, False, lambda value: with_amount(shift=value))
    if amount.step:
        yield Knob(amount.step, amount.step / 8, False, lambda value: with_amount(step=abs(value)))
    elif amount.quantity.sense != Sense.ZERO and not amount.tops_up:
        middle, span = usual(amount.quantity)
        yield Knob(
            amount.scale,
            span,
            False,
            lambda value: with_amount(
                scale=value, shift=amount.shift - (value - amount.scale) * middle
            ),
        )
    for which in range(len(rule.conditions)):
        yield from in_condition(which)


def tuned(
    playbook: Playbook, positions: range, trials: Trials, probes: Probes, count: int
) -> Playbook:
    """One number after another of the rules at `positions`, by zooming in on the same episodes."""
    first = trials.take(count)
    for position in positions:
        number = 0
        while number < len(present := list(knobs(playbook, position, probes))):
            (best, span, whole, turned), number = present[number], number + 1
            for _ in range(_ZOOMS):
                values = best + span * _GRID
                tried = list(dict.fromkeys((values.round() if whole else values).tolist()))
                if len(tried) > 1:
                    table = trials.matchup.table(list(map(turned, tried)), first, count)
                    best = tried[ranking(table.mean(axis=1))[0]]
                span /= 4
            playbook = turned(best)
    return playbook


def plainer(agent: Agent) -> Iterator[Agent]:
    """With a clause fewer, or with one number rounder."""
    yield from agent._simpler()
    for position in range(len(agent.rules)) if isinstance(agent, Playbook) else ():
        assert isinstance(agent, Playbook)
        for knob in knobs(agent, position):
            yield from map(knob.turned, _rounder(knob.value) if not knob.whole else ())


def _rounder(value: float) -> Iterator[float]:
    """Values with fewer digits. Just past a round number counts as round, for a strict limit."""
    for digits in range(10):
        unit = 10.0**-digits
        ends = (round(f(value / unit) * unit, digits) for f in (round, math.ceil, math.floor))
        for end in dict.fromkeys(ends):
            for each in (end, end + TOKEN, end - TOKEN):
                if abs(each - value) < 1e-12:
                    return
                if abs(end - value) <= max(0.03, 0.01 * abs(value)):
                    yield each
