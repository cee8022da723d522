"""Searching scripted strategies for a profitable deviation: a grid, then CMA-ES, in each family."""

import dataclasses
import math
from collections.abc import Sequence

import cma
import numpy as np

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, HoldMean, Honest, WithinHonest
from strategic_bandit_env.episodes import SEARCH
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.hosting.base import CompiledMechanism
from strategic_bandit_env.ledger import Floats, Ledger
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import Progress

from ..judging.matchup import Matchup, ranking
from ..judging.settings import MAX_EFFORT
from .families import Family, Landmarks, families

_FIRST_HEAT = 16
"""Episodes for each candidate in the first heat of a race, at a horizon of 10,000."""
_LEADING_RIVALS = 3
_GENERATIONS = 12
_POPULATION = 10


@dataclasses.dataclass(frozen=True)
class Candidate:
    """The best of one family. Score it with `evaluate`: its gain in the search is biased upward."""

    family: str
    agent: Agent


def search(
    env: object,
    arm: str,
    rivals: Profile | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Candidate]:
    """The best deviation of each scripted family for `arm`, the most profitable first.

    `effort` multiplies the episodes that each candidate gets. None is an evaluation episode.
    """
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort, MAX_EFFORT)
    return search_families(
        Matchup(game_of(env), arm, rivals or {}, seed, threads), effort, progress
    )


def search_families(
    matchup: Matchup, effort: float, progress: Progress | None = None
) -> list[Candidate]:
    trials = Trials(matchup, effort)
    found, all_families = [], families(trials.landmarks())
    for done, family in enumerate(all_families, start=1):
        found.append(Candidate(family.name, trials.build(family, _optimise(family, trials))))
        if progress:
            progress(done / len(all_families))
    order = trials.rank([candidate.agent for candidate in found], 32 * trials.first_heat)
    return [found[position] for position in order]


def episodes_per_heat(game: Game, effort: float) -> int:
    """Short games are cheap, and long ones less noisy, so the number falls with the horizon."""
    return max(1, round(_FIRST_HEAT * effort * min(math.sqrt(10_000 / game.horizon), 4.0)))


def within_honest(game: Game, agent: Agent) -> Agent:
    """Where honest play holds rewards back, a deviation should not give them away."""
    truthful = game.mechanism.honest_play == CompiledMechanism.honest_play
    return agent if truthful else WithinHonest(agent)


class Trials:
    """Tries agents in one seat. Those compared share their episodes, and no episode is reused."""

    def __init__(self, matchup: Matchup, effort: float) -> None:
        self._matchup, self._game, self._index = matchup, matchup.game, matchup.index
        self._next = SEARCH
        self.rng = np.random.default_rng([matchup.seed, self._index])
        self.effort, self.first_heat = effort, episodes_per_heat(self._game, effort)

    def _play(self, agent: Agent, count: int) -> Ledger:
        most = checks.MAX_ARM_EPISODES // len(self._game.arms)
        return self._matchup.play(agent, self._next, min(count, most))

    def landmarks(self) -> Landmarks:
        honest = self._play(Honest(), 8 * self.first_heat)
        pulls = np.maximum(honest.pulls.sum(axis=0), 1)
        reported = (honest.reports.sum(axis=(0, 2)) / pulls).clip(0, 1)
        means = np.array([arm.mean for arm in self._game.arms])
        lying = [self._game.index(name) for name in self._matchup.rivals]
        means[lying] = reported[lying]
        own_mean = float(means[self._index])
        first_stage = float(honest.rewards[:, self._index, 0].mean()) / max(own_mean, 1e-9)
        leaders = sorted(set(np.delete(means, self._index).tolist()))[::-1][:_LEADING_RIVALS]
        matching = [self._play(HoldMean(level), self.first_heat) for level in leaders]
        counts = [float(np.median(ledger.pulls[:, self._index])) for ledger in matching]
        rivals = list(zip(leaders, counts, strict=True))
        return Landmarks(self._game.horizon, own_mean, first_stage, rivals)

    def build(self, family: Family, point: Floats) -> Agent:
        return within_honest(self._game, family.build(point))

    def utilities(self, agents: Sequence[Agent], count: int) -> Floats:
        """Each agent's mean utility over the same `count` new episodes."""
        ledgers = (self._play(agent, count) for agent in agents)
        means = np.array([ledger.utilities[:, self._index].mean() for ledger in ledgers])
        self._next += count
        return means

    def rank(self, agents: Sequence[Agent], count: int) -> list[int]:
        return ranking(self.utilities(agents, count))


def _optimise(family: Family, trials: Trials) -> Floats:
    start = _race(family, family.grid, trials, trials.first_heat)
    if len(start) == 1:  # CMA-ES needs two dimensions, and a line is better covered by zooming.
        steps = np.linspace(-1, 1, 11)
        zoom = np.concatenate([0.01 * steps, 0.002 * steps])
        finalists = list(np.clip(start + zoom[:, None], 0, 1))
    else:
        finalists = [p for step in (0.1, 0.005) for p in _evolve(family, start, step, trials)]
    return _race(family, np.array([start, *finalists]), trials, 8 * trials.first_heat)


def _race(family: Family, points: Floats, trials: Trials, count: int) -> Floats:
    """Successive halving: the best quarter goes on to a heat twice as long."""
    while len(points) > 1:
        order = trials.rank([trials.build(family, point) for point in points], count)
        points, count = points[sorted(order[: math.ceil(len(points) / 4)])], 2 * count
    return np.asarray(points[0])


def _evolve(family: Family, start: Floats, step: float, trials: Trials) -> list[Floats]:
    """Run CMA-ES from `start`. Returns its last mean and the best point of its last generation."""
    options = {
        "popsize": _POPULATION,
        "seed": np.nan,  # Leaves NumPy's global generator alone.
        "randn": lambda *shape: trials.rng.standard_normal(shape),
        "verbose": -9,
    }
    strategy = cma.CMAEvolutionStrategy(start, step, options)
    for _ in range(max(2, round(_GENERATIONS * min(1.0, math.sqrt(trials.effort))))):
        asked = strategy.ask()
        points = np.clip(asked, 0.0, 1.0)
        agents = [trials.build(family, point) for point in points]
        utilities = trials.utilities(agents, 2 * trials.first_heat)
        # Points outside the cube play as their nearest point in it, and lose ties to it.
        strategy.tell(asked, (np.abs(asked - points).sum(axis=1) * 1e-3 - utilities).tolist())
    return [np.clip(strategy.mean, 0.0, 1.0), points[utilities.argmax()]]
