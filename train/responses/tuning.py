"""The numbers in a scripted strategy: moving them, finding their best values, and rounding them."""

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
"""A report that is as good as nothing to the arm, and still more than nothing to a mechanism."""
_MOST_ENDS = 4
"""The limits of a condition are tuned only if it has no more than so many."""
_SPAN = 0.2
"""How far to look on either side of a fraction at first."""
_GRID = np.array([0, -1, 1, -2, 2, -3, 3, -4, 4]) / 4
"""The offsets that are tried, in spans. The nearest come first, so that they win a tie."""

Sample = Callable[[Quantity], Floats]
"""A function that gives a sample of the values that a quantity takes in play."""


class Parameter(NamedTuple):
    """One number of a strategy, with the means to change it."""

    value: float
    """The number's present value."""
    span: float
    """How far to look on either side at first."""
    whole: bool
    """Whether the number must be an integer."""
    set_to: Callable[[Any], Agent]
    """A function that returns the strategy with another value in this number's place."""


def parameters(agent: Agent) -> Iterator[Parameter]:
    """Yield the tunable numbers of the scripted `agent`, and those of any agent that it wraps.

    Honest and silent play count as the constant fractions 1 and 0.
    """

    def share(value: float, set_to: Callable[[float], Agent]) -> Parameter:
        """Return a parameter for a fraction or a level, whose new values are clipped to [0, 1]."""
        return Parameter(value, _SPAN, False, lambda new: set_to(min(max(new, 0.0), 1.0)))

    def count(value: int, set_to: Callable[[int], Agent]) -> Parameter:
        """Return a parameter for a pull or round number, whose new values are at least 0."""
        return Parameter(value, 4 * _SPAN * value, True, lambda new: set_to(max(0, int(new))))

    def setting(name: str, made: Callable[[Any], Any] = lambda new: new) -> Callable[[Any], Agent]:
        """Return a function of `new` that copies `agent` with `made(new)` in its field `name`."""
        return lambda new: replace(agent, **{name: made(new)})  # type: ignore[type-var]

    if isinstance(agent, WhenAlone | WithinHonest | Playbook):
        yield from (k._replace(set_to=setting("agent", k.set_to)) for k in parameters(agent.agent))
    match agent:
        case Honest() | Silent():
            yield share(isinstance(agent, Honest), ConstantFraction)
        case ConstantFraction(fraction):
            yield share(fraction, ConstantFraction)
        case Schedule(steps):

            def with_step(place: int, sets_pull: bool, new: Any) -> Agent:
                """Return the schedule with a `new` pull or fraction in its step at `place`."""
                pull, fraction = steps[place]
                step = (new, fraction) if sets_pull else (pull, new)
                return Schedule([*steps[:place], step, *steps[place + 1 :]])

            for place, (pull, fraction) in enumerate(steps):
                yield share(fraction, functools.partial(with_step, place, False))
                yield count(pull, functools.partial(with_step, place, True))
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
    """Yield the tunable numbers of one rule: first those of its amount, then of its conditions.

    Args:
        playbook: The strategy that has the rule. Each parameter's `set_to` returns a changed copy.
        position: The rule's place in the playbook.
        sample: Gives the values that quantities take in play. With it, changing a slope also moves
            the intercept, so that the line turns about the quantity's mean and not about 0.
    """
    rule = playbook.rules[position]
    amount = rule.amount

    def usual(quantity: Quantity) -> tuple[float, float]:
        """Return the value about which a slope on `quantity` turns, and the span for that slope.

        They are the quantity's mean, and the change of slope that moves the result by about 0.1 for
        one standard deviation. For the reward, or without a sample, they are 0 and 0.25.
        """
        if sample is None or quantity == REWARD:
            return 0.0, 0.25
        values = sample(replace(quantity, excess=0))
        return float(values.mean()), 0.1 / max(float(values.std()), 0.2)

    def with_amount(**changes: Any) -> Playbook:
        """Return the playbook with these `changes` to the fields of the rule's amount."""
        return playbook.with_rule(position, Rule(replace(amount, **changes), rule.conditions))

    def with_condition(which: int, **changes: Any) -> Playbook:
        """Return the playbook with these `changes` to the rule's condition number `which`."""
        conditions = list(rule.conditions)
        conditions[which] = replace(conditions[which], **changes)
        return playbook.with_rule(position, Rule(amount, tuple(conditions)))

    def in_condition(which: int) -> Iterator[Parameter]:
        """Yield the limits of the rule's condition number `which`, and its slope if it has one."""
        quantity, ends = rule.conditions[which].quantity, rule.conditions[which].ends

        def tilted(value: float) -> Playbook:
            """Return the playbook with the slope `value` in this condition.

            The condition tests the reward less a slope times a quantity. Its limits are moved so
            that it is unchanged at the quantity's usual value. A slope of exactly 0 would make it
            test the quantity itself, so a tiny one stands in.
            """
            mean, _ = usual(quantity)
            moved = tuple(end - (value - quantity.excess) * mean for end in ends)
            return with_condition(
                which, quantity=replace(quantity, excess=value or 1e-12), ends=moved
            )

        def moved(place: int, value: float) -> Playbook:
            """Return the playbook with `value` as the limit at `place` in this condition."""
            return with_condition(which, ends=(*ends[:place], value, *ends[place + 1 :]))

        for place, end in enumerate(ends if len(ends) <= _MOST_ENDS else ()):
            span = max(4 if quantity.whole else 0.2, abs(end) / 2)
            yield Parameter(end, span, quantity.whole, functools.partial(moved, place))
        if quantity.excess:
            _, span = usual(quantity)
            yield Parameter(quantity.excess, span, False, tilted)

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
    """Yield copies of `agent`, each with one of its numbers moved.

    A fraction moves by `step`, and any other number in proportion to its span. A move that makes
    the script invalid is skipped.
    """
    for value, span, whole, set_to in parameters(agent):
        new = value + step * span / _SPAN
        with contextlib.suppress(ValueError):  # A move may put a script's pulls out of order.
            # The 0.6 makes a whole number move by at least 1.
            yield set_to(round(new + math.copysign(0.6, step)) if whole else round(new, 6))


def zoomed(parameter: Parameter, trials: Trials, first: int, count: int, zooms: int = 5) -> Agent:
    """Find the best value of one parameter, by ever finer grids on the same episodes.

    Args:
        parameter: The number to tune.
        trials: Gives the matchup in which the values are tried.
        first: The number of the first episode.
        count: The number of episodes.
        zooms: The number of grids. Each is centred on the best value so far, and is a quarter as
            wide as the one before.

    Returns:
        The strategy with the best value.
    """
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
    """Tune the numbers of some rules of a playbook, one number after another.

    Args:
        playbook: The strategy to tune.
        positions: The places of the rules to tune.
        trials: The source of the episodes. All numbers are tuned on the same ones.
        sample: Gives the values that quantities take in play, about whose means slopes turn.
        count: The number of episodes.

    Returns:
        The playbook with the best value that was found for each number.
    """
    first = trials.take(count)
    for position in positions:
        number = 0
        while number < len(present := list(_in_rule(playbook, position, sample))):
            playbook = cast(Playbook, zoomed(present[number], trials, first, count))
            number += 1
    return playbook


def plainer(agent: Agent) -> Iterator[Agent]:
    """Yield the strategies that are one step plainer than `agent`.

    Each has one clause fewer or, for a playbook, one number of a rule rounded to fewer digits.
    """
    yield from agent._simpler()
    for position in range(len(agent.rules)) if isinstance(agent, Playbook) else ():
        assert isinstance(agent, Playbook)
        for parameter in _in_rule(agent, position):
            yield from map(
                parameter.set_to, _rounder(parameter.value) if not parameter.whole else ()
            )


def _rounder(value: float) -> Iterator[float]:
    """Yield values near `value` that have fewer digits, the roundest first.

    Each round number is followed by the values a `TOKEN` above and below it, since a lie may have
    to stay strictly on one side of a limit. The sequence ends when it reaches `value` itself.
    """
    for digits in range(10):
        unit = 10.0**-digits
        ends = (round(f(value / unit) * unit, digits) for f in (round, math.ceil, math.floor))
        for end in dict.fromkeys(ends):
            for each in (end, end + TOKEN, end - TOKEN):
                if abs(each - value) < 1e-12:
                    return
                if abs(end - value) <= max(0.03, 0.01 * abs(value)):
                    yield each
