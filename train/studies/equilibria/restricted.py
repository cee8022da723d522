"""An equilibrium of the game in which each arm has only a few strategies to choose from."""

import itertools
from collections.abc import Mapping, Sequence

import numpy as np

from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.mixture import members, mixed
from strategic_bandit_env.episodes import SEARCH
from strategic_bandit_env.game import Game
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import others

from ...judging.matchup import Matchup
from .tracing import trace

Play = dict[str, Agent]

_LEAST_CHANCE = 0.002


class RestrictedGames:
    """Solves one such game after another, on the same episodes, and plays nothing twice."""

    def __init__(self, game: Game, seed: int, episodes: int, threads: int) -> None:
        self._game, self._seed, self._episodes, self._threads = game, seed, episodes, threads
        self._cells: dict[tuple[object, ...], dict[tuple[Agent, Agent], Floats]] = {}
        self.games = 0
        """Played so far."""

    def solve(
        self, play: Play, choices: Mapping[str, Sequence[Agent]], inertia: Mapping[str, float]
    ) -> Play:
        """An equilibrium near `play`, whose members must be among `choices`.

        An arm with a pure strategy counts it as worth its `inertia` more than it is.

        A table of every combination would be too large. So each pair of arms goes through its
        choices while the others keep to `play`, and the effects of different rivals are added up.
        That is exact if only two arms have a choice, and otherwise only near `play`, as in
        Govindan and Wilson's method.
        """
        arms = sorted(play, key=lambda arm: len(choices[arm]) == 1)
        arms = arms[: max(2, sum(len(each) > 1 for each in choices.values()))]
        sizes = [len(choices[arm]) for arm in arms]
        places = dict(
            zip(arms, np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1]), strict=True)
        )
        prior = np.array([members(play[arm]).get(a, 0.0) for arm in arms for a in choices[arm]])
        payoffs, episodes = (
            np.zeros((len(prior), len(prior))),
            -(-self._episodes // (len(arms) - 1)),
        )
        for number, (first, second) in enumerate(itertools.combinations(arms, 2)):
            block = range(SEARCH + number * episodes, SEARCH + (number + 1) * episodes)
            table = self._table(play, choices, first, second, block)
            for own, rival, earned in ((first, second, table[0]), (second, first, table[1].T)):
                usual = (earned @ prior[places[rival]])[:, None]
                payoffs[np.ix_(places[own], places[rival])] = earned - usual
                payoffs[np.ix_(places[own], places[own])] += usual / (len(arms) - 1)
        for arm in (each for each in arms if len(members(play[each])) == 1):
            payoffs[np.ix_(places[arm], places[arm])] += inertia[arm] * prior[places[arm], None]
        chances = trace(payoffs, sizes, prior, np.random.default_rng(self._seed))
        return play | {arm: _rounded(choices[arm], chances[places[arm]]) for arm in arms}

    def _table(
        self,
        play: Play,
        choices: Mapping[str, Sequence[Agent]],
        first: str,
        second: str,
        block: range,
    ) -> Floats:
        """The two arms' utilities, each with a row for each choice of the first."""
        bystanders = others(others(play, first), second)
        cells = self._cells.setdefault((first, second, block, *bystanders.values()), {})
        for column in choices[second]:
            rivals = {**bystanders, second: column}
            matchup = Matchup(self._game, first, rivals, self._seed, self._threads)
            if rows := [each for each in choices[first] if (each, column) not in cells]:
                earned = matchup.tables(rows, block.start, len(block), [self._game.index(second)])
                cells.update(
                    zip(((row, column) for row in rows), earned.mean(axis=2).T, strict=True)
                )
                self.games += len(rows) * (1 if matchup.is_certain else len(block))
        return np.array([[cells[a, b] for a in choices[first]] for b in choices[second]]).T


def is_certain(game: Game, play: Play, first: str, second: str) -> bool:
    """Whether one game tells all, once these two arms play pure strategies."""
    return Matchup.within(game, others(play, second), 0, first).is_certain


def _rounded(agents: Sequence[Agent], chances: Floats) -> Agent:
    kept = chances * (chances >= min(_LEAST_CHANCE, chances.max()))
    return mixed({a: float(w) for a, w in zip(agents, kept / kept.sum(), strict=True) if w})
