"""The best script of each family: a grid, narrowed by races and refined by CMA-ES."""

import math

import numpy as np

from strategic_bandit_env.agents import (
    Agent,
    ConstantFraction,
    HoldMean,
    Honest,
    TopUp,
    WithinHonest,
)
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.base import CompiledMechanism
from strategic_bandit_env.ledger import Floats, Ledger

from .families import Family, Targets
from .trials import Trials
from .tuning import Parameter, zoomed

_LEADING_RIVALS = 3
_GENERATIONS = 12
_POPULATION = 10


def within_honest(game: Game, agent: Agent) -> Agent:
    """Where honest play holds rewards back, a deviation should not give them away."""
    truthful = game.mechanism.honest_play == CompiledMechanism.honest_play
    return agent if truthful else WithinHonest(agent)


def constant_play(game: Game, action: float) -> Agent:
    """A fraction throughout. Beyond 1, a top-up, which takes that action for a reward of 0."""
    agent = ConstantFraction(action) if action <= 1 else TopUp(round(action - 1, 9))
    return within_honest(game, agent)


def targets_for(trials: Trials) -> Targets:
    matchup, game, index = trials.matchup, trials.game, trials.matchup.index

    def play(agent: Agent, count: int) -> Ledger:
        return matchup.play(agent, trials.next_episode, trials.affordable(count))

    honest = play(Honest(), 8 * trials.base_episodes)
    pulls = np.maximum(honest.pulls.sum(axis=0), 1)
    reported = (honest.reports.sum(axis=(0, 2)) / pulls).clip(0, 1)
    means = np.array([arm.mean for arm in game.arms])
    lying = [game.index(name) for name in matchup.rivals]
    means[lying] = reported[lying]
    own_mean = float(means[index])
    first_stage = float(honest.rewards[:, index, 0].mean()) / max(own_mean, 1e-9)
    leaders = sorted(set(np.delete(means, index).tolist()))[::-1][:_LEADING_RIVALS]
    holding = (HoldMean(level, on_credit=matchup.has_credit) for level in leaders)
    matching = [play(agent, trials.base_episodes) for agent in holding]
    counts = [float(np.median(ledger.pulls[:, index])) for ledger in matching]
    rivals = list(zip(leaders, counts, strict=True))
    return Targets(game.horizon, own_mean, first_stage, rivals, matchup.has_credit)


def best_of_family(family: Family, trials: Trials) -> Agent:
    start, count = (
        _race(family, family.grid, trials, trials.base_episodes),
        8 * trials.base_episodes,
    )
    if len(start) == 1:  # CMA-ES needs two dimensions.
        parameter = Parameter(
            start[0], 0.01, False, lambda new: _build(family, np.clip([[new]], 0, 1), trials)[0]
        )
        return zoomed(parameter, trials, trials.take(count), trials.affordable(count), zooms=3)
    # The best values lie along ridges, on which tuning one number at a time gets stuck.
    finalists = [p for step in (0.1, 0.005) for p in _evolve(family, start, step, trials)]
    best = _race(family, np.array([start, *finalists]), trials, count)
    return _build(family, best[None], trials)[0]


def _build(family: Family, points: Floats, trials: Trials) -> list[Agent]:
    return [within_honest(trials.game, family.build(point)) for point in points]


def _race(family: Family, points: Floats, trials: Trials, count: int) -> Floats:
    return np.asarray(points[trials.race(_build(family, points, trials), count)[0]])


def _evolve(family: Family, start: Floats, step: float, trials: Trials) -> list[Floats]:
    """Run CMA-ES from `start`. Returns its last mean and the best point of its last generation."""
    import cma  # Slow to load, and only the process that searches needs it.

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
        agents = _build(family, points, trials)
        utilities = trials.utilities(agents, 2 * trials.base_episodes)
        # Points outside the cube play as their nearest point in it, and lose ties to it.
        strategy.tell(asked, (np.abs(asked - points).sum(axis=1) * 1e-3 - utilities).tolist())
    return [np.clip(strategy.mean, 0.0, 1.0), points[utilities.argmax()]]
