"""What PPO is paid: the arm's gain over honest play. Importing this loads torch."""

import numpy as np
from numpy.typing import NDArray

from strategic_bandit_env.agents import ConstantFraction, Honest
from strategic_bandit_env.batch import Rows
from strategic_bandit_env.ledger import Floats

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from .vec_env import ArmVecEnv

_PILOT_EPISODES = 16
_EPISODES = 4_096
"""Training goes round these, so that each one's honest game is played only once."""


class GainVecEnv(ArmVecEnv):
    """Pays, when a game ends, the arm's gain over honest play, divided by a constant.

    The honest utility on the same rewards does not depend on the learner's actions, so taking it
    off leaves the best policy as it is, and removes most of the luck from the returns.

    Savings are paid only then too. Where a rollout ends mid-game, the critic stands in for the
    rest, and it is slow to learn what a withheld unit costs later. A learner that was paid its
    savings at once would see the profit of every lie and not its price.
    """

    _whole_games = False

    def __init__(self, matchup: Matchup, settings: PPOSettings) -> None:
        super().__init__(
            matchup.game, matchup.arm, matchup.rivals, hold=settings.hold, games=settings.games
        )
        self._matchup = matchup
        self._honest, self._baselines = np.zeros(self.num_envs), np.zeros(0)
        self._episodes.take(matchup.seed, 0)
        honest, *shading = (
            matchup.utilities(agent, 0, _PILOT_EPISODES)
            for agent in (Honest(), *map(ConstantFraction, (0, 0.5, 0.9)))
        )
        self._scale = max(1.0, float(np.abs(shading - honest).mean()))

    def _play(self, rows: Rows, episodes: Rows) -> None:
        episodes, known = episodes % _EPISODES, len(self._baselines)
        if (missing := int(episodes.max()) + 1 - known) > 0:
            further = self._matchup.utilities(Honest(), known, max(missing, self.num_envs))
            self._baselines = np.concatenate([self._baselines, further])
        super()._play(rows, episodes)
        self._honest[rows] = self._baselines[episodes]

    def _rewards(self, earned: Floats, over: NDArray[np.bool_]) -> Floats:
        return over * (self._games.utilities - self._honest) / self._scale


class StepwiseGainVecEnv(GainVecEnv):
    """The same gain, paid out decision by decision.

    A decision earns what it changes in the utility that the arm would end with if it were honest
    from then on. These changes add up to the gain, so the best policy is still the same. But each
    is free of the luck of the thousands of other decisions in its game.
    """

    def _rewards(self, earned: Floats, over: NDArray[np.bool_]) -> Floats:
        before, self._honest = self._honest, self._games.honest_outlook()
        return (self._honest - before) / self.hold
