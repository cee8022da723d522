"""Better replies that lie near an arm's present strategy: the same, with one number changed."""

import contextlib
import dataclasses
import math
from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import numpy as np

from strategic_bandit_env.agents import (
    Agent,
    ConstantFraction,
    HoldMean,
    Honest,
    Schedule,
    Silent,
    WhenAlone,
    WithinHonest,
)
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.agents.playbook import Playbook
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import as_agent

from ..judging.matchup import ranking
from .family_search import within_honest
from .playbooks.tuning import knobs
from .trials import Trials

STEPS = (0.2, 0.05, 0.015, 0.004, 0.001)
"""The sizes of a nudge, as a change of a report fraction."""
_MOST_NUDGED = 32
_BOLDNESS = 3
"""A larger nudge is preferred to a smaller one, unless that gains this many times as much."""


def nudged(agent: Agent, step: float) -> Iterator[Agent]:
    """`agent` with each of its numbers in turn moved by `step`, in the number's own scale."""

    def share(value: float) -> float:
        return round(min(max(value + step, 0.0), 1.0), 6)

    def count(value: float) -> int:
        return max(0, round(value * math.exp(4 * step) + math.copysign(0.6, step)))

    def but(**changes: Any) -> Agent:
        return dataclasses.replace(agent, **changes)  # type: ignore[type-var]

    if isinstance(agent, WhenAlone | WithinHonest | Playbook):
        yield from (but(agent=each) for each in nudged(agent.agent, step))
    match agent:
        case Honest() | Silent():
            yield ConstantFraction(share(isinstance(agent, Honest)))
        case ConstantFraction(fraction):
            yield ConstantFraction(share(fraction))
        case Schedule(steps):
            for place, (pull, fraction) in enumerate(steps):
                for moved in ((pull, share(fraction)), (count(pull), fraction)):
                    with contextlib.suppress(ValueError):  # The steps are out of order.
                        yield Schedule([*steps[:place], moved, *steps[place + 1 :]])
        case HoldMean(target, radii, after, budget):
            yield from (but(target=share(target)), but(radii=round(radii + 4 * step, 6)))
            yield from [but(after=count(after))] if after else []
            yield from [but(budget=round(budget * math.exp(step), 4))] if budget else []
        case WhenAlone(_, fraction, from_round):
            yield but(fraction=share(fraction))
            yield from [but(from_round=count(from_round))] if from_round else []
        case Playbook(rules):
            for knob in (each for place in range(len(rules)) for each in knobs(agent, place)):
                value = knob.value + 5 * step * knob.span
                yield knob.turned(round(value) if knob.whole else round(value, 6))


class Gains(NamedTuple):
    means: Floats
    errors: Floats


def gains_over(trials: Trials, incumbent: Agent, agents: Sequence[Agent], count: int) -> Gains:
    """What each of `agents` gains, over about `count` new episodes.

    Drawing from mixtures would add noise. So every member of the arm's own plays every episode,
    and the members of the rival that has most get their exact shares.
    """
    own, matchup = members(incumbent), trials.matchup
    rivals = {name: members(as_agent(each)) for name, each in matchup.rivals.items()}
    rival = max(rivals, key=lambda name: len(rivals[name]))
    means, variances = np.zeros(len(agents)), np.zeros(len(agents))
    for member, chance in rivals[rival].items():
        stratum = dataclasses.replace(matchup, rivals={**matchup.rivals, rival: member})
        exact = stratum.is_certain
        episodes = 1 if exact else max(2, round(chance * count))
        table = stratum.table([*agents, *own], trials.take(episodes), episodes)
        trials.games += table.size
        gains = table[: len(agents)] - np.array([*own.values()]) @ table[len(agents) :]
        means += chance * gains.mean(axis=1)
        variances += 0 if exact else chance**2 * gains.var(axis=1, ddof=1) / episodes
    return Gains(means, np.sqrt(variances))


def better_replies(
    trials: Trials,
    incumbent: Agent,
    others: Sequence[Agent],
    places: int,
    least: float,
    *,
    bold: bool = True,
) -> dict[Agent, float]:
    """Up to `places` strategies that clearly gain over `least`, each with its gain.

    They are nudges of the incumbent's members, constant fractions, or among `others`. With `bold`,
    large nudges come first: in a race to outbid a rival the smallest gains most, and gets nowhere.
    """
    left, (means, errors) = _race(trials, incumbent, others, places)
    clear = {a: float(m) for a, m, e in zip(left, means, errors, strict=True) if m > least + 2 * e}
    chosen = [each for each in clear if _BOLDNESS * clear[each] >= max(clear.values())]
    chosen = chosen if bold else sorted(chosen, key=lambda each: -clear[each])
    return {each: clear[each] for each in chosen[:places]}


def possible_replies(
    trials: Trials, incumbent: Agent, others: Sequence[Agent], places: int
) -> list[Agent]:
    """As `better_replies`, but those that may gain the most, whether or not that is clear."""
    left, (means, errors) = _race(trials, incumbent, others, places)
    hopes = means + 2 * errors
    return [left[each] for each in ranking(hopes)[:places] if hopes[each] > 0]


def _race(
    trials: Trials, incumbent: Agent, others: Sequence[Agent], places: int
) -> tuple[list[Agent], Gains]:
    """The leaders for each size of nudge, the largest size first."""
    own, heat = members(incumbent), trials.first_heat
    leading = sorted(own, key=lambda each: -own[each])
    constants = (ConstantFraction(tenths / 10) for tenths in range(11))
    groups = [[*others, *(within_honest(trials.game, each) for each in constants)]]
    for step in STEPS:
        moved = (each for a in leading for sign in (1, -1) for each in nudged(a, sign * step))
        groups.append(list(moved)[:_MOST_NUDGED])
    group_of: dict[Agent, int] = {}
    for number, group in enumerate(groups):
        new = (each for each in group if each not in group_of)
        group_of |= {each: number for each in new if each in others or each not in own}

    def leaders(agents: Sequence[Agent], means: Floats, most: int) -> list[Agent]:
        ranked = [agents[each] for each in ranking(means)]
        by_group = ([a for a in ranked if group_of[a] == n] for n in range(len(groups)))
        return [each for group in by_group for each in group[:most]]

    left = list(group_of)
    means, errors = gains_over(trials, incumbent, left, heat)
    for most, count in ((2 * places, 2 * heat), (places, 8 * heat)):
        if errors.any() or not trials.game.is_certain:
            left = leaders(left, means, most)
            means, errors = gains_over(trials, incumbent, left, count)
    order = ranking(means)
    order.sort(key=lambda each: group_of[left[each]])
    return [left[each] for each in order], Gains(means[order], errors[order])
