"""Playbooks: strategies that are a short list of rules, each "when this is so, report that".

A `Rule` has some `Condition`s and an `Amount` to report. Both refer to a `Quantity`, which is
something that the arm knows, such as its reward or its pull number. The kinds of quantity are
called *senses*. This file builds the rules and puts them into words, and `engine.playbooks` carries
them out.
"""

import dataclasses
import itertools
import math
from collections.abc import Iterator, Sequence
from typing import Any

from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.engine.scripts import PackedStrategy
from strategic_bandit_env.engine.state import RECALL
from strategic_bandit_env.game import Agent, Game, Honest
from strategic_bandit_env.support import Json, checks

from .files import storable
from .scripted import OVERSTATING, check_scripted, percent

_WORDS = {
    Sense.ZERO: "0",
    Sense.REWARD: "the reward",
    Sense.PRICE: "the announced price",
    Sense.PULL: "its pull number",
    Sense.ROUND: "the round number",
    Sense.DELIVERIES: "its count of reports above 0",
    Sense.STREAK: "its run of reports above 0",
    Sense.DROUGHT: "its run of reports of 0",
    Sense.PRICE_AGE: "its count of pulls since the price changed",
    Sense.WAITED: "the number of rounds that it has waited",
    Sense.LEAD: "its lead in pulls",
    Sense.LAST_REWARD: "its last reward",
    Sense.MEAN_REWARD: "its mean reward",
    Sense.MEAN_REPORT: "its mean report",
    Sense.BEST_REPORT: "its highest report so far",
    Sense.REPORTS: "the sum of its reports",
    Sense.SAVINGS: "the sum that it has kept",
    Sense.EARLIER_REPORT: "its report {size} pulls ago",
    Sense.WINDOW: "the sum of its last {fewer} reports",
    Sense.BLOCK: "the sum of its reports in this block of {size} pulls",
    Sense.BLOCK_BEST: "its highest report in this block of {size} pulls",
}
"""Each sense in words. `size` is the quantity's size, and `fewer` is one less than that."""
COUNTERS = (Sense.PULL, Sense.ROUND, Sense.DELIVERIES, Sense.PRICE_AGE, Sense.LEAD)
"""The senses that count something. If their size is not 0, they are taken modulo that size."""
_SUMS = (Sense.MEAN_REPORT, Sense.REPORTS, Sense.WINDOW, Sense.BLOCK)
"""The senses that are a sum or a mean of reports, which a report can bring up to a goal."""
_LISTED_RANGES = 6
"""The number of ranges that a condition's description lists, if it has too many to list all."""


def _number(value: float) -> str:
    """Write `value` with up to seven significant digits. A tiny one gets no exponent."""
    return f"{value:,.7g}" if abs(value) >= 1e-4 or not value else f"{value:.9f}".rstrip("0")


def _times(factor: float, text: object) -> str:
    """Write "factor × text", or just `text` if the factor is 1."""
    return str(text) if factor == 1 else f"{_number(factor)} × {text}"


@dataclasses.dataclass(frozen=True)
class Quantity:
    """A number that the arm knows when it is pulled, and to which a rule can refer.

    Raises ValueError if `size` is out of range for the sense, or if `excess` is not finite.
    """

    sense: Sense
    """What is measured. The name of a `Sense` is accepted too, as files store that."""
    size: int = 0
    """The period of a counter (0 for none), or the lag or the length for a sense of past reports.
    """
    excess: float = 0.0
    """If this is not 0, the quantity is the reward less this multiple of what `sense` measures."""

    def __post_init__(self) -> None:
        sense = Sense[self.sense] if isinstance(self.sense, str) else Sense(self.sense)
        sizes = (1, RECALL) if sense >= Sense.EARLIER_REPORT else (0, checks.MAX_HORIZON)
        vars(self).update(sense=sense, size=checks.whole("a rule's size", self.size, *sizes))
        vars(self)["excess"] = checks.real("a rule's excess", self.excess)

    @property
    def whole(self) -> bool:
        """Whether the quantity takes only whole numbers as values."""
        return Sense.PULL <= self.sense <= Sense.LEAD and not self.excess

    @property
    def period(self) -> int:
        """The number modulo which a counter is taken, or 0 if the quantity has no period."""
        return self.size if self.sense in COUNTERS else 0

    def __str__(self) -> str:
        text = _WORDS[self.sense].format(size=self.size, fewer=self.size - 1)
        if (self.sense, self.size) in ((Sense.EARLIER_REPORT, 1), (Sense.WINDOW, 2)):
            text = "its last report"
        if self.period:
            text += f" modulo {self.period:,}"
        if not self.excess:
            return text
        return (
            f"the reward {'less' if self.excess > 0 else 'plus'} {_times(abs(self.excess), text)}"
        )


REWARD = Quantity(Sense.REWARD)


@dataclasses.dataclass(frozen=True)
class Condition:
    """A test of whether a quantity lies in certain ranges.

    The condition holds where an odd number of the sorted `ends` are at or below the quantity. So it
    holds from the first end to the second, from the third to the fourth, and so on. With `inverse`,
    it holds everywhere else.
    """

    quantity: Quantity
    ends: tuple[float, ...]
    inverse: bool = False

    def __post_init__(self) -> None:
        vars(self)["ends"] = tuple(sorted(checks.real("a rule's limit", end) for end in self.ends))

    def negated(self) -> "Condition":
        """Return the condition that holds exactly where this one does not."""
        return dataclasses.replace(self, inverse=not self.inverse)

    def and_also(self, other: "Condition") -> "Condition":
        """Return the condition that holds where both this and `other`, on the same quantity, do."""

        def holds(value: float) -> bool:
            return all(any(a <= value < b for a, b in each.ranges) for each in (self, other))

        ends = [-math.inf, *sorted({*self.ends, *other.ends})]
        turns = (end for before, end in itertools.pairwise(ends) if holds(before) != holds(end))
        return Condition(self.quantity, tuple(turns), holds(-math.inf))

    @property
    def ranges(self) -> list[tuple[float, float]]:
        """The (low, high) ranges in which the condition holds. Each includes only its low end."""
        ends = [-math.inf, *self.ends] if self.inverse else list(self.ends)
        ends += [math.inf] * (len(ends) % 2)
        return list(zip(ends[::2], ends[1::2], strict=True))

    def _spans(self) -> list[tuple[float, float]]:
        """Return the first and the last value of each range, for a quantity of whole numbers.

        The ranges are cut to the values that the quantity can take, and empty ones are dropped. For
        example, pull numbers begin at 1, and a counter with a period stays below that period.
        """
        least = -math.inf if self.quantity == Quantity(Sense.LEAD) else 0
        least = 1 if self.quantity in (Quantity(Sense.PULL), Quantity(Sense.ROUND)) else least
        most = self.quantity.period or math.inf
        spans = ((max(low, least), min(high, most) - 1) for low, high in self.ranges)
        return [(first, last) for first, last in spans if first <= last]

    def __str__(self) -> str:
        if not self.quantity.whole:
            ranges = " or ".join(itertools.starmap(_range, self.ranges))
            return f"{self.quantity} is {ranges or 'none'}"
        inside, outside = self._spans(), self.negated()._spans()
        # Name the values at which the condition fails, if that is the shorter way to say it.
        negative = bool(outside) and (len(outside), _length(outside)) < (
            len(inside),
            _length(inside),
        )
        negative &= bool(self.quantity.period) or len(inside) > 2
        spans, period = outside if negative else inside, self.quantity.period
        if period and spans == [(0, 0)]:
            counter = Quantity(self.quantity.sense)
            return f"{counter} is {'no' if negative else 'a'} multiple of {period:,}"
        shown = spans if len(spans) <= _LISTED_RANGES + 1 else spans[:_LISTED_RANGES]
        listed = ", ".join(itertools.starmap(_span, shown))
        if len(shown) < len(spans):
            listed += f" or in {len(spans) - len(shown):,} further ranges"
        negation = ("outside " if " to " in listed else "not ") if negative else ""
        return f"{self.quantity} is {negation}{listed or 'none'}"


def _length(spans: list[tuple[float, float]]) -> float:
    """Return how many whole numbers the (first, last) `spans` cover together."""
    return sum(last - first + 1 for first, last in spans)


def _span(first: float, last: float) -> str:
    """Write the whole numbers from `first` to `last`, as in "3", "3 to 7" or "3 or more"."""
    if last == math.inf or first == -math.inf:
        return f"{first:,.0f} or more" if last == math.inf else f"{last:,.0f} or less"
    return f"{first:,.0f}" if first == last else f"{first:,.0f} to {last:,.0f}"


def _range(low: float, high: float) -> str:
    """Write a range, as in "at least 0.2 and below 0.5". An infinite end is left out."""
    lower = [f"at least {_number(low)}"] if low > -math.inf else []
    upper = [f"below {_number(high)}"] if high < math.inf else []
    return " and ".join(lower + upper)


@dataclasses.dataclass(frozen=True)
class Amount:
    """What a rule reports: `scale` times the quantity plus `shift`, as far as the reward reaches.

    There are two special forms. With a `step`, the amount is the quantity rounded down to `shift`
    plus a multiple of the step. For a sum or a mean of reports, a `scale` of −1 asks for the report
    that would bring it to `shift`, or with a `step` to the next such multiple.
    """

    shift: float = 0.0
    quantity: Quantity = Quantity(Sense.ZERO)
    scale: float = 1.0
    step: float = 0.0
    or_nothing: bool = False
    """Whether the arm reports nothing, instead of all that it can, if the amount is out of reach.
    """
    on_credit: bool = False
    """Whether the arm may overstate, so that it reaches as far as reward and credit do together."""

    def __post_init__(self) -> None:
        for name, least in (("shift", -math.inf), ("scale", -math.inf), ("step", 0)):
            vars(self)[name] = checks.real(f"a rule's {name}", vars(self)[name], least)

    @property
    def tops_up(self) -> bool:
        """Whether the amount is whatever would bring a sum or a mean of reports up to a goal."""
        return self.scale == -1 and self.quantity.sense in _SUMS

    @property
    def may_exceed_reward(self) -> bool:
        """Whether the amount can be more than the reward, so that credit would matter."""
        if self.quantity == REWARD:
            return not self.step and max(self.shift, self.shift + self.scale - 1) > 0
        return self.quantity.sense != Sense.ZERO or self.shift > 0

    def __str__(self) -> str:
        sign = "plus" if self.shift > 0 else "minus"
        shift = f" {sign} {_number(abs(self.shift))}" if self.shift else ""
        multiple = f"multiple of {_number(self.step)}{shift}"
        if self.tops_up:
            goal = f"the next {multiple}" if self.step else _number(self.shift)
            text = f"what brings {self.quantity} to {goal}"
        elif self.step:
            return f"{self.quantity} rounded down to a {multiple}"
        elif self.quantity == REWARD:
            share = "" if self.scale == 1 else f"{percent(self.scale)} of "
            text = f"{share}the reward{shift}" if share or shift else "everything"
            return f"{text} {OVERSTATING}" if self.on_credit else text
        elif self.quantity.sense == Sense.ZERO or not self.scale:
            if self.shift <= 0:
                return "nothing"
            text = _number(self.shift)
        elif self.scale < 0:
            text = f"{_number(self.shift)} less {_times(-self.scale, self.quantity)}"
        else:
            text = _times(self.scale, self.quantity) + shift
        if self.on_credit:
            otherwise = ", or nothing if that is out of reach" if self.or_nothing else ""
            return f"{text} {OVERSTATING}{otherwise}"
        return (
            f"just {text} (or nothing, if the reward is less)"
            if self.or_nothing
            else f"at most {text}"
        )


@dataclasses.dataclass(frozen=True)
class Rule:
    """One rule of a playbook: report `amount` when all of the `conditions` hold.

    A rule without conditions always applies.
    """

    amount: Amount
    conditions: tuple[Condition, ...] = ()

    @classmethod
    def top_up(cls, level: float) -> "Rule":
        """Return the rule that overstates each reward below `level` to that level."""
        return cls(Amount(level, on_credit=True), (Condition(REWARD, (level,), inverse=True),))

    def _numbers(self) -> list[float]:
        """Return the rule as the list of numbers that `engine.playbooks` reads.

        The list's own length comes first, then the amount, and then each condition with its ranges.
        """
        amount = self.amount
        numbers = [amount.quantity.sense, amount.quantity.size, amount.scale, amount.shift]
        numbers += [amount.step, amount.or_nothing, amount.on_credit]
        for each in self.conditions:
            ranges, quantity = each.ranges, each.quantity
            numbers += [quantity.sense, quantity.size, quantity.excess, len(ranges)]
            numbers += itertools.chain(*ranges)
        return [len(numbers) + 1, *numbers]

    def __str__(self) -> str:
        joined: dict[Quantity, Condition] = {}
        for each in self.conditions:
            joined[each.quantity] = each.and_also(joined.get(each.quantity, each))
        when = " and ".join(map(str, joined.values()))
        return f"reports {self.amount} when {when}" if when else f"reports {self.amount}"


def _restore(rule: Json) -> Rule:
    """Rebuild a rule from the JSON in which `Playbook._fields` stored it."""

    def with_quantity(kind: Any, fields: Json) -> Any:
        return kind(**{**fields, "quantity": Quantity(**fields["quantity"])})

    conditions = tuple(with_quantity(Condition, each) for each in rule["conditions"])
    return Rule(with_quantity(Amount, rule["amount"]), conditions)


@storable
@dataclasses.dataclass(frozen=True)
class Playbook(Agent):
    """An agent that follows the first of `rules` that applies, or plays as `agent` if none does.

    A rule may also be given in its stored JSON form. Raises ValueError if `agent` is not scripted.
    """

    rules: Sequence[Rule]
    agent: Agent = dataclasses.field(default_factory=Honest)

    def __post_init__(self) -> None:
        check_scripted(self.agent)
        rules = (each if isinstance(each, Rule) else _restore(each) for each in self.rules)
        vars(self)["rules"] = tuple(rules)

    def _pack(self, game: Game) -> PackedStrategy:
        """Return the packed strategy of `agent`, with the rules' numbers appended to its own."""
        strategy, numbers = (
            self.agent._pack(game),
            [n for rule in self.rules for n in rule._numbers()],
        )
        senses = {rule.amount.quantity.sense for rule in self.rules}
        senses |= {each.quantity.sense for rule in self.rules for each in rule.conditions}
        return strategy._replace(
            numbers=[*strategy.numbers, *numbers],
            watchful=strategy.watchful or Sense.LEAD in senses,
            rules=len(numbers),
        )

    @property
    def _overstates(self) -> bool:
        return self.agent._overstates or any(rule.amount.on_credit for rule in self.rules)

    def _fields(self) -> Json:
        """Return the constructor's arguments, with the rules as JSON and each sense by its name."""

        def named(pairs: list[tuple[str, Any]]) -> Json:
            return {key: each.name if isinstance(each, Sense) else each for key, each in pairs}

        rules = [dataclasses.asdict(rule, dict_factory=named) for rule in self.rules]
        return {"rules": rules, "agent": self.agent}

    def with_rule(self, position: int, *rules: Rule) -> "Playbook":
        """Return a copy in which any number of `rules` replace the rule at `position`."""
        return Playbook([*self.rules[:position], *rules, *self.rules[position + 1 :]], self.agent)

    def _simpler(self) -> Iterator[Agent]:
        """Yield the agents that are simpler than this playbook in one respect.

        The fallback agent may be simplified, or a rule dropped. A rule may also lose one condition,
        report nothing, or lose its `or_nothing` or its `on_credit`.
        """
        if not self.rules:
            yield self.agent
        if self.agent != Honest():
            yield from (Playbook(self.rules, each) for each in (Honest(), *self.agent._simpler()))
        for position, rule in enumerate(self.rules):
            yield self.with_rule(position)
            for conditions in itertools.combinations(
                rule.conditions, max(len(rule.conditions) - 1, 0)
            ):
                if rule.conditions:
                    yield self.with_rule(position, Rule(rule.amount, conditions))
            if rule.amount != Amount(0):
                yield self.with_rule(position, Rule(Amount(0), rule.conditions))
            for amount in (
                dataclasses.replace(rule.amount, or_nothing=False),
                dataclasses.replace(rule.amount, on_credit=False),
            ):
                if amount != rule.amount:
                    yield self.with_rule(position, Rule(amount, rule.conditions))

    def __str__(self) -> str:
        complete = self.rules and not self.rules[-1].conditions
        return "; otherwise ".join(map(str, self.rules if complete else [*self.rules, self.agent]))
