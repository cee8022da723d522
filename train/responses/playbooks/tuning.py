"""The numbers in a playbook: finding their best values, and then the roundest that do as well."""

import dataclasses
import math
from collections.abc import Callable, Iterator
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.playbook import Playbook, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.storage import Json

from ...judging.matchup import ranking
from ..trials import Trials
from .probes import TOKEN

_MOST_ENDS = 4
_ZOOMS = 5
_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4


class Knob(NamedTuple):
    value: float
    span: float
    """How far to look on either side at first."""
    whole: bool
    turned: Callable[[float], Playbook]


def knobs(playbook: Playbook, position: int) -> Iterator[Knob]:
    rule = playbook.rules[position]
    amount = rule.amount

    def in_amount(name: str, span: float) -> Knob:
        def turned(value: float) -> Playbook:
            change: Json = {name: abs(value) if name == "step" else value}
            changed = dataclasses.replace(amount, **change)
            return playbook.with_rule(position, Rule(changed, rule.conditions))

        return Knob(getattr(amount, name), span, False, turned)

    def in_condition(which: int, place: int) -> Knob:
        condition = rule.conditions[which]
        end, quantity = condition.ends[place], condition.quantity

        def turned(value: float) -> Playbook:
            ends = (*condition.ends[:place], value, *condition.ends[place + 1 :])
            conditions = list(rule.conditions)
            conditions[which] = dataclasses.replace(condition, ends=ends)
            return playbook.with_rule(position, Rule(amount, tuple(conditions)))

        span = max(4, abs(end) / 2) if quantity.whole else max(0.2, abs(end) / 2)
        return Knob(end, span, quantity.whole, turned)

    if amount.step:
        yield in_amount("step", amount.step / 8)
    elif amount.quantity.sense != Sense.ZERO and amount.scale != -1:
        yield in_amount("scale", 0.25)
    yield in_amount("shift", amount.step / 2 or max(0.2, abs(amount.shift) / 2))
    for which, condition in enumerate(rule.conditions):
        if len(condition.ends) <= _MOST_ENDS:
            yield from (in_condition(which, place) for place in range(len(condition.ends)))


def tuned(playbook: Playbook, positions: range, trials: Trials, count: int) -> Playbook:
    """One number after another of the rules at `positions`, by zooming in on the same episodes."""
    first = trials.take(count)
    for position in positions:
        for number in range(len(list(knobs(playbook, position)))):
            best, span, whole, turned = list(knobs(playbook, position))[number]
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
    for digits in range(5):
        unit = 10.0**-digits
        ends = (round(f(value / unit) * unit, digits) for f in (round, math.ceil, math.floor))
        for end in dict.fromkeys(ends):
            for each in (end, end + TOKEN, end - TOKEN):
                if abs(each - value) < 1e-12:
                    return
                if abs(end - value) <= max(0.03, 0.01 * abs(value)):
                    yield each
