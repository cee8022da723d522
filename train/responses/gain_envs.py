"""What PPO is paid: the arm's gain over honest play. Importing this loads torch."""

from typing import Any

import numpy as np
from gymnasium import spaces
from numpy.typing import NDArray

from strategic_bandit_env.agents import ConstantFraction, TopUp
from strategic_bandit_env.agents.menu import Inputs, Menu
from strategic_bandit_env.engine.state import OVER
from strategic_bandit_env.game import Agent, Honest
from strategic_bandit_env.game.agent import has_memory
from strategic_bandit_env.support import Observation, Rows

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from .vec_env import ArmVecEnv

PILOT_EPISODES = 16
_EPISODES = 4_096
"""Training goes round these, so that each one's honest game is played only once."""


def can_fork(matchup: Matchup) -> bool:
    return not any(map(has_memory, matchup.rivals.values()))


class GainVecEnv(ArmVecEnv):
    """Pays the gain, at the end or `stepwise`, divided by a constant that brings it near 1."""

    _whole_games = False

    def __init__(self, matchup: Matchup, settings: PPOSettings, *, stepwise: bool = False) -> None:
        super().__init__(
            matchup.game,
            matchup.arm,
            matchup.rivals,
            hold=settings.hold,
            games=settings.games,
            reward="stepwise-gain" if stepwise else "gain",
        )
        self.matchup, self._baselines = matchup, np.zeros(0)
        self._episodes.take(matchup.seed, 0)
        self._scale = self.hold if stepwise else self._usual_gain()

    def _usual_gain(self) -> float:
        lies: list[Agent] = [*map(ConstantFraction, (0, 0.5, 0.9))]
        lies += map(TopUp, (0.5, 1) if self.matchup.can_overstate else ())
        honest, *lying = (self.matchup.utilities(e, 0, PILOT_EPISODES) for e in (Honest(), *lies))
        return max(1.0, float(np.abs(lying - honest).mean()))

    def _play(self, rows: Rows, episodes: Rows) -> None:
        episodes, known = episodes % _EPISODES, len(self._baselines)
        if (missing := int(episodes.max()) + 1 - known) > 0:
            further = self.matchup.utilities(Honest(), known, max(missing, self.num_envs))
            self._baselines = np.concatenate([self._baselines, further])
        self._games.restart(rows, self._episodes.seed, episodes, self._baselines[episodes])


class MenuVecEnv(GainVecEnv):
    """An action is a rule of `menu`, and any shift of its level. The learner sees `inputs`."""

    def __init__(
        self, matchup: Matchup, settings: PPOSettings, menu: Menu, inputs: Inputs, decisions: float
    ) -> None:
        """`decisions` is the number that the arm makes in a game of honest play."""
        self.menu, self.inputs, self._menu = menu, inputs, menu.numbers
        self._decisions, self.stepwise = decisions, decisions > 1 and can_fork(matchup)
        super().__init__(matchup, settings, stepwise=self.stepwise)
        if self.stepwise and self.hold > 1:  # One decision may then carry the whole gain.
            self._scale = self._usual_gain()

    def _spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        rules, shifts = self.menu.shape
        actions = spaces.MultiDiscrete([rules, shifts]) if shifts > 1 else spaces.Discrete(rules)
        return spaces.Box(-2, 2, (self.inputs.size,)), actions

    def _observe(self) -> Observation:
        games, rows = self._games, np.arange(self.num_envs)
        return self.inputs.values(rows, games.batch.accounts[:, games.arm], games.observe())

    def reset(self) -> Observation:
        """The games are spread over their whole length, so that each rollout sees all of it."""
        super().reset()
        batch, rows = self._games.batch, np.arange(self.num_envs)
        decisions = int(self._decisions)
        for decision in range(decisions):
            batch.answers[:] = 0
            batch.advance()
            due = (rows * decisions // len(rows) == decision) | (batch.turns == OVER)
            if due.any():
                self._restart(np.flatnonzero(due))
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        self._answers = self.menu.choices(actions)
