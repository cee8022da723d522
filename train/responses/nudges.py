"""Better replies that lie near an arm's present strategy: the same, with one number changed."""

import dataclasses
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.agents import Agent, ConstantFraction
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import as_agent

from ..judging.matchup import ranking
from .family_search import within_honest
from .trials import Trials, halving
from .tuning import nudged

STEPS = (0.2, 0.05, 0.015, 0.004, 0.001)
"""The sizes of a nudge, as a change of a report fraction."""
_MOST_NUDGED = 32
_BOLDNESS = 3
"""A larger nudge is preferred to a smaller one, unless that gains this many times as much."""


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
    seen = set(own) - set(others)
    for number, group in enumerate(groups):
        groups[number] = [each for each in dict.fromkeys(group) if each not in seen]
        seen.update(group)

    def scores(agents: list[Agent], count: int) -> Floats:
        return gains_over(trials, incumbent, agents, count).means

    best = zip(groups, halving(groups, scores, heat, places), strict=True)
    left = [(number, group[each]) for number, (group, kept) in enumerate(best) for each in kept]
    means, errors = gains_over(trials, incumbent, [agent for _, agent in left], 8 * heat)
    order = sorted(ranking(means), key=lambda each: left[each][0])
    return [left[each][1] for each in order], Gains(means[order], errors[order])
