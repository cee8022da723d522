"""Trying out strategies in one seat, on episodes that are never used again."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.game import Agent, Game
from strategic_bandit_env.game.episodes import SEARCH
from strategic_bandit_env.support import Floats, checks

from ..judging.matchup import Matchup, ranking

_BASE_EPISODES = 16
"""Episodes for each candidate in the first stage of a race, at a horizon of 10,000."""
_PRECISION = 0.1
_STREAM = 1 << 48


def search_size(game: Game, effort: float) -> float:
    """What multiplies a search's games. Short games are cheap, so they get more."""
    return effort * min(math.sqrt(10_000 / game.horizon), 4.0)


def base_episodes(game: Game, effort: float) -> int:
    return max(1, round(_BASE_EPISODES * search_size(game, effort)))


class Difference(NamedTuple):
    """What one strategy earns more than another, on the same episodes."""

    mean: float
    spread: float
    """The standard deviation over episodes."""
    error: float
    """The standard error of the mean."""

    @property
    def is_clear(self) -> bool:
        return self.mean > 3 * self.error + 1e-6

    @property
    def hope(self) -> float:
        """The most that the mean may well be."""
        return self.mean + 2 * self.error


def difference(gains: Floats) -> Difference:
    spread = float(gains.std(ddof=1)) if len(gains) > 1 else 0.0
    return Difference(float(gains.mean()), spread, spread / math.sqrt(len(gains)))


def _is_telling(table: Floats) -> bool:
    """Whether even the noisiest row's mean is precise, beside the differences between the rows."""
    paired = table - table.mean(axis=0)
    error = paired.std(axis=1, ddof=1).max() / math.sqrt(table.shape[1])
    return bool(error < _PRECISION * paired.mean(axis=1).std())


class Trials:
    """Strategies that are compared share their episodes. Each `stream` has episodes of its own."""

    def __init__(self, matchup: Matchup, effort: float, stream: int = 0) -> None:
        self.matchup, self.game, self.effort = matchup, matchup.game, effort
        self.next_episode = SEARCH + stream * _STREAM
        self.rng = np.random.default_rng([matchup.seed, matchup.index, stream][: 2 + bool(stream)])
        self.size = max(search_size(self.game, effort), effort / 2)
        """What multiplies the games that tune a family of scripts. It has a floor, because the
        lies of those families are as hard to see in a long game as in a short one."""
        self.base_episodes = base_episodes(self.game, effort)

    def take(self, count: int) -> int:
        """The first of `count` new episodes."""
        self.next_episode += count
        return self.next_episode - count

    def affordable(self, count: int) -> int:
        return min(count, checks.MAX_ARM_EPISODES // len(self.game.arms))

    def table(self, agents: Sequence[Agent], count: int) -> Floats:
        """Each agent's utility in each of the same `count` new episodes."""
        return self.matchup.table(agents, self.take(count), self.affordable(count))

    def utilities(self, agents: Sequence[Agent], count: int) -> Floats:
        """Each agent's mean over the same new episodes: `count`, unless a few already tell."""
        first, count, few = self.take(count), self.affordable(count), max(4, count // 8)
        table = self.matchup.table(agents, first, min(few, count))
        if count > few and not _is_telling(table):
            table = np.hstack([table, self.matchup.table(agents, first + few, count - few)])
        means: Floats = table.mean(axis=1)
        return means

    def compare(self, agent: Agent, baseline: Agent, count: int) -> Difference:
        return difference(np.subtract(*self.table([agent, baseline], max(count, 8))))

    def rank(self, agents: Sequence[Agent], count: int) -> list[int]:
        return ranking(self.utilities(agents, count))

    def race(self, agents: Sequence[Agent], count: int, places: int = 1) -> list[int]:
        """Successive halving: the positions of the best `places`.

        The first stage has `count` new episodes. A quarter go on, to a stage twice as long.
        """
        left = list(range(len(agents)))
        while len(left) > places:
            order = self.rank([agents[each] for each in left], count)
            kept = order[: max(places, math.ceil(len(order) / 4))]
            left = [left[each] for each in (sorted(kept) if len(kept) > places else kept)]
            count *= 2
        return left
