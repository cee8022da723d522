"""Trying out strategies for one arm, on episodes that are set aside for the search.

Strategies that are compared play the same episodes, which cancels most of the luck. Each comparison
takes new episodes, so that a strategy that was lucky once does not stay lucky.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.game import Agent, Game
from strategic_bandit_env.game.episodes import SEARCH
from strategic_bandit_env.support import Floats, checks

from ..judging.matchup import Matchup, ranking

_BASE_EPISODES = 16
"""The search's unit of episodes, at an effort of 1 and a horizon of 10,000."""
_PRECISION = 0.1
"""A ranking needs no more episodes once its errors are below this share of the means' spread."""
_STREAM = 1 << 48
"""The distance between the first episodes of two streams, which is more than any search plays."""


def search_size(game: Game, effort: float) -> float:
    """Return the multiplier on the games of a search with this `effort` in `game`.

    It equals the effort at a horizon of 10,000. Short games are cheap, so they get up to four times
    as many, and long games get fewer.
    """
    return effort * min(math.sqrt(10_000 / game.horizon), 4.0)


def base_episodes(game: Game, effort: float) -> int:
    """Return the unit in which a search with this `effort` in `game` counts its episodes."""
    return max(1, round(_BASE_EPISODES * search_size(game, effort)))


class Difference(NamedTuple):
    """How much more one strategy earns than another, on the same episodes."""

    mean: float
    """The mean difference over episodes."""
    spread: float
    """The standard deviation over episodes."""
    error: float
    """The standard error of the mean."""

    @property
    def is_clear(self) -> bool:
        """Whether the mean is above 0 by over three standard errors, and by more than rounding."""
        return self.mean > 3 * self.error + 1e-6

    @property
    def hope(self) -> float:
        """An optimistic estimate of the true difference: the mean plus two standard errors."""
        return self.mean + 2 * self.error


def difference(gains: Floats) -> Difference:
    """Return the mean, spread and standard error of `gains`, which has one gain per episode."""
    spread = float(gains.std(ddof=1)) if len(gains) > 1 else 0.0
    return Difference(float(gains.mean()), spread, spread / math.sqrt(len(gains)))


def _is_telling(table: Floats) -> bool:
    """Return whether a table of utilities has enough episodes to tell its strategies apart.

    `table` has a row for each strategy and a column for each episode. The luck that all rows share
    is taken out first. Then even the noisiest row's standard error must be small beside the spread
    of the rows' means.
    """
    paired = table - table.mean(axis=0)
    error = paired.std(axis=1, ddof=1).max() / math.sqrt(table.shape[1])
    return bool(error < _PRECISION * paired.mean(axis=1).std())


class Trials:
    """A supply of new episodes and random numbers, with which to compare strategies for one arm.

    Args:
        matchup: The arm, its rivals, the game and the seed.
        effort: A multiplier on the games to play.
        stream: The number of the block of episodes to use. Trials with different streams share no
            episodes and no random numbers.

    Attributes:
        next_episode: The number of the first episode that has not been taken.
        rng: The generator for the search's own random choices.
        size: The multiplier on the games that tune a family of scripts. It has a floor, because the
            lies of those families are as hard to see in a long game as in a short one.
        base_episodes: The unit in which callers count the episodes that they ask for.
    """

    def __init__(self, matchup: Matchup, effort: float, stream: int = 0) -> None:
        self.matchup, self.game, self.effort = matchup, matchup.game, effort
        self.next_episode = SEARCH + stream * _STREAM
        key = [matchup.seed, matchup.index]
        self.rng = np.random.default_rng([*key, stream] if stream else key)
        self.size = max(search_size(self.game, effort), effort / 2)
        self.base_episodes = base_episodes(self.game, effort)

    def take(self, count: int) -> int:
        """Reserve `count` new episodes, and return the number of the first."""
        self.next_episode += count
        return self.next_episode - count

    def affordable(self, count: int) -> int:
        """Return `count`, or the most episodes that one simulation can hold if that is fewer."""
        return min(count, checks.MAX_ARM_EPISODES // len(self.game.arms))

    def table(self, agents: Sequence[Agent], count: int) -> Floats:
        """Play all `agents` on the same `count` new episodes, and return the arm's utilities.

        The result has a row for each agent and a column for each episode.
        """
        return self.matchup.table(agents, self.take(count), self.affordable(count))

    def utilities(self, agents: Sequence[Agent], count: int) -> Floats:
        """Return the mean utility of each of `agents`, on up to `count` new episodes for all.

        About an eighth of the episodes are played first. The rest are skipped if those already tell
        the agents apart.
        """
        first, count, few = self.take(count), self.affordable(count), max(4, count // 8)
        table = self.matchup.table(agents, first, min(few, count))
        if count > few and not _is_telling(table):
            table = np.hstack([table, self.matchup.table(agents, first + few, count - few)])
        means: Floats = table.mean(axis=1)
        return means

    def compare(self, agent: Agent, baseline: Agent, count: int) -> Difference:
        """Measure how much more `agent` earns than `baseline`, on `count` new episodes.

        At least 8 episodes are played.
        """
        return difference(np.subtract(*self.table([agent, baseline], max(count, 8))))

    def rank(self, agents: Sequence[Agent], count: int) -> list[int]:
        """Return the positions of `agents` from best to worst, on up to `count` new episodes."""
        return ranking(self.utilities(agents, count))

    def race(self, agents: Sequence[Agent], count: int, places: int = 1) -> list[int]:
        """Find the best few agents by successive halving, with a quarter surviving each stage.

        Args:
            agents: The strategies to compare.
            count: The new episodes of the first stage. Each later stage has twice as many.
            places: The number of winners.

        Returns:
            The winners' positions in `agents`, the best first. If there are no more agents than
            places, nothing is played, and all positions are returned in order.
        """
        left = list(range(len(agents)))
        while len(left) > places:
            order = self.rank([agents[each] for each in left], count)
            kept = order[: max(places, math.ceil(len(order) / 4))]
            left = [left[each] for each in (sorted(kept) if len(kept) > places else kept)]
            count *= 2
        return left
