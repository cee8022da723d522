"""The numbers in a strategy: moving them, finding their best values, and rounding them."""

import contextlib
import functools
import math
from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np

from strategic_bandit_env.agents import (
    ConstantFraction,
    HoldMean,
    Schedule,
    Silent,
    TopUp,
    WhenAlone,
    WithinHonest,
)
from strategic_bandit_env.agents.playbook import REWARD, Playbook, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import Agent, Honest
from strategic_bandit_env.support import Floats

from ..judging.matchup import ranking
from .trials import Trials

TOKEN = 1e-6
"""As good as nothing to the arm, and still more than nothing to a mechanism."""
_MOST_ENDS = 4
_SPAN = 0.2
"""That of a fraction."""
_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4

Sample = Callable[[Quantity], Floats]
"""Gives the values that a quantity takes in play."""


class Parameter(NamedTuple):
    """One number of a strategy."""

    value: float
    span: float
    """How far to look on either side at first."""
    whole: bool
    set_to: Callable[[Any], Agent]
    """The strategy, with another value in its place."""


def parameters(agent: Agent) -> Iterator[Parameter]:
    """Honest and silent play count as constant fractions."""

    def share(value: float, set_to: Callable[[float], Agent]) -> Parameter:
        return Parameter(value, _SPAN, False, lambda new: set_to(min(max(new, 0.0), 1.0)))

    def count(value: int, set_to: Callable[[int], Agent]) -> Parameter:
        return Parameter(value, 4 * _SPAN * value, True, lambda new: set_to(max(0, int(new))))

    def setting(name: str, made: Callable[[Any], Any] = lambda new: new) -> Callable[[Any], Agent]:
        return lambda new: replace(agent, **{name: made(new)})  # type: ignore[type-var]

    if isinstance(agent, WhenAlone | WithinHonest | Playbook):
        yield from (k._replace(set_to=setting("agent", k.set_to)) for k in parameters(agent.agent))
    match agent:
        case Honest() | Silent():
            yield share(isinstance(agent, Honest), ConstantFraction)
        case ConstantFraction(fraction):
            yield share(fraction, ConstantFraction)
        case Schedule(steps):

            def with_step(place: int, part: int, new: Any) -> Agent:
                step = (new, steps[place][1]) if part == 0 else (steps[place][0], new)
                return Schedule([*steps[:place], step, *steps[place + 1 :]])

            for place, (pull, fraction) in enumerate(steps):
                yield share(fraction, functools.partial(with_step, place, 1))
                yield count(pull, functools.partial(with_step, place, 0))
        case HoldMean(target, radii, after, budget):
            yield share(target, setting("target"))
            yield Parameter(radii, 4 * _SPAN, False, setting("radii"))
            for name in ("rival_radii", "drift"):
                if factor := getattr(agent, name):
                    yield Parameter(factor, _SPAN, False, setting(name))
            yield from [count(after, setting("after"))] if after else []
            yield from (
                [Parameter(budget, _SPAN * budget, False, setting("budget"))] if budget else []
            )
        case TopUp(level, after, until):
            yield share(level, setting("level"))
            yield from [count(after, setting("after"))] if after else []
            yield from [count(until, setting("until"))] if until else []
        case WhenAlone(_, fraction, from_round):
            yield share(fraction, setting("fraction"))
            yield from [count(from_round, setting("from_round"))] if from_round else []
        case Playbook(rules):
            yield from (each for place in range(len(rules)) for each in _in_rule(agent, place))


def _in_rule(
    playbook: Playbook, position: int, sample: Sample | None = None
) -> Iterator[Parameter]:
    """With a `sample`, a slope turns about the usual value of its quantity, and not about 0."""
    rule = playbook.rules[position]
    amount = rule.amount

    def usual(quantity: Quantity) -> tuple[float, float]:
        """Its mean, and the change of slope that moves a number by a fair step."""
        if sample is None or quantity == REWARD:
            return 0.0, 0.25
        values = sample(replace(quantity, excess=0))
        return float(values.mean()), 0.1 / max(float(values.std()), 0.2)

    def with_amount(**changes: Any) -> Playbook:
        return playbook.with_rule(position, Rule(replace(amount, **changes), rule.conditions))

    def with_condition(which: int, **changes: Any) -> Playbook:
        conditions = list(rule.conditions)
        conditions[which] = replace(conditions[which], **changes)
        return playbook.with_rule(position, Rule(amount, tuple(conditions)))

    def in_condition(which: int) -> Iterator[Parameter]:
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
            yield Parameter(end, span, quantity.whole, functools.partial(moved, place))
        if quantity.excess:
            yield Parameter(quantity.excess, usual(quantity)[1], False, tilted)

    span = amount.step / 2 or max(0.2, abs(amount.shift) / 2)
    yield Parameter(amount.shift, span, False, lambda value: with_amount(shift=value))
    if amount.step:
        yield Parameter(
            amount.step, amount.step / 8, False, lambda value: with_amount(step=abs(value))
        )
    elif amount.quantity.sense != Sense.ZERO and not amount.tops_up:
        middle, span = usual(amount.quantity)
        yield Parameter(
            amount.scale,
            span,
            False,
            lambda value: with_amount(
                scale=value, shift=amount.shift - (value - amount.scale) * middle
            ),
        )
    for which in range(len(rule.conditions)):
        yield from in_condition(which)


def perturbed(agent: Agent, step: float) -> Iterator[Agent]:
    """`agent` with each of its numbers in turn moved, by as much as `step` is for a fraction."""
    for value, span, whole, set_to in parameters(agent):
        new = value + step * span / _SPAN
        with contextlib.suppress(ValueError):  # Its pulls are out of order.
            yield set_to(round(new + math.copysign(0.6, step)) if whole else round(new, 6))


def zoomed(parameter: Parameter, trials: Trials, first: int, count: int, zooms: int = 5) -> Agent:
    """The strategy with the best value of `parameter`, by ever finer grids on the same episodes."""
    best, span, whole, set_to = parameter
    for _ in range(zooms):
        values, span = best + span * _GRID, span / 4
        tried = list(dict.fromkeys((values.round() if whole else values).tolist()))
        if len(tried) > 1:
            table = trials.matchup.table(list(map(set_to, tried)), first, count)
            best = tried[ranking(table.mean(axis=1))[0]]
    return set_to(best)


def tuned(
    playbook: Playbook, positions: range, trials: Trials, sample: Sample, count: int
) -> Playbook:
    """One number after another of the rules at `positions`."""
    first = trials.take(count)
    for position in positions:
        number = 0
        while number < len(present := list(_in_rule(playbook, position, sample))):
            playbook = cast(Playbook, zoomed(present[number], trials, first, count))
            number += 1
    return playbook


def plainer(agent: Agent) -> Iterator[Agent]:
    """With a clause fewer, or with one number rounder."""
    yield from agent._simpler()
    for position in range(len(agent.rules)) if isinstance(agent, Playbook) else ():
        assert isinstance(agent, Playbook)
        for parameter in _in_rule(agent, position):
            yield from map(
                parameter.set_to, _rounder(parameter.value) if not parameter.whole else ()
            )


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
