"""The vectorised environments in which PPO trains. Importing this loads torch.

They pay the learner its gain over honest play. The gain is paid either at the end of a game or
*stepwise*: each decision earns what it changes in the utility that the arm would end with if it
were honest from then on.
"""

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
"""The number of games behind a rough measurement that is made before training."""
_EPISODES = 4_096
"""Training cycles through so many episodes, so that each one's honest game is played only once."""


def can_fork(matchup: Matchup) -> bool:
    """Return whether the games of `matchup` can be copied midway, as stepwise rewards require.

    They cannot if a rival keeps a memory outside the engine.
    """
    return not any(map(has_memory, matchup.rivals.values()))


class GainVecEnv(ArmVecEnv):
    """An `ArmVecEnv` that pays the gain over honest play, scaled to a size of about 1.

    A game may end as soon as the arm's utility is fixed.

    Args:
        matchup: The arm that learns, its rivals, the game and the seed.
        settings: Gives the hold, and the number of games to play side by side.
        stepwise: Whether each decision is paid its part of the gain at once.
    """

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
        """Estimate the typical size of a gain or loss, by which rewards are then divided.

        It is the mean absolute gain of a few simple lies over some pilot games, but at least 1.
        """
        lies: list[Agent] = [*map(ConstantFraction, (0, 0.5, 0.9))]
        lies += map(TopUp, (0.5, 1) if self.matchup.can_overstate else ())
        honest, *lying = (self.matchup.utilities(e, 0, PILOT_EPISODES) for e in (Honest(), *lies))
        return max(1.0, float(np.abs(lying - honest).mean()))

    def _play(self, rows: Rows, episodes: Rows) -> None:
        """Start new games in `rows`, on these `episodes` modulo `_EPISODES`.

        The utility of honest play in each episode is computed when first needed, and is kept.
        """
        episodes, known = episodes % _EPISODES, len(self._baselines)
        if (missing := int(episodes.max()) + 1 - known) > 0:
            further = self.matchup.utilities(Honest(), known, max(missing, self.num_envs))
            self._baselines = np.concatenate([self._baselines, further])
        self._games.restart(rows, self._episodes.seed, episodes, self._baselines[episodes])


class MenuVecEnv(GainVecEnv):
    """A `GainVecEnv` in which an action picks a rule from a menu, and a shift of the rule's level.

    Rewards are stepwise if a game has more than one decision and can be copied.

    Args:
        matchup: The arm that learns, its rivals, the game and the seed.
        settings: Gives the hold, and the number of games to play side by side.
        menu: The rules and the shifts. With only one shift, an action is just a rule.
        inputs: What the learner is shown in place of the game's own observation.
        decisions: The number of decisions that the arm makes in a game of honest play.
    """

    def __init__(
        self, matchup: Matchup, settings: PPOSettings, menu: Menu, inputs: Inputs, decisions: float
    ) -> None:
        self.menu, self.inputs, self._menu = menu, inputs, menu.numbers
        self._decisions, self.stepwise = decisions, decisions > 1 and can_fork(matchup)
        super().__init__(matchup, settings, stepwise=self.stepwise)
        if self.stepwise and self.hold > 1:  # One decision may then carry the whole gain.
            self._scale = self._usual_gain()

    def _spaces(self) -> tuple[spaces.Space[Any], spaces.Space[Any]]:
        """Return the space of the learner's inputs, and that of its choices from the menu."""
        rules, shifts = self.menu.shape
        actions = spaces.MultiDiscrete([rules, shifts]) if shifts > 1 else spaces.Discrete(rules)
        return spaces.Box(-2, 2, (self.inputs.size,)), actions

    def _observe(self) -> Observation:
        """Return the learner's inputs, with a row for each game."""
        games, rows = self._games, np.arange(self.num_envs)
        return self.inputs.values(rows, games.batch.accounts[:, games.arm], games.observe())

    def reset(self) -> Observation:
        """Start new games at staggered times, and return the learner's inputs.

        All games are played honestly for one game's length, and each is restarted at a different
        decision on the way. So every rollout sees all phases of the game.
        """
        super().reset()
        batch, rows = self._games.batch, np.arange(self.num_envs)
        decisions = int(self._decisions)
        for decision in range(decisions):
            batch.answers[:] = 0  # A menu's first choice is honest play.
            batch.advance()
            due = (rows * decisions // len(rows) == decision) | (batch.turns == OVER)
            if due.any():
                self._restart(np.flatnonzero(due))
        return self._observe()

    def step_async(self, actions: NDArray[Any]) -> None:
        """Store each game's choice from the menu, given as `actions`, for `step_wait` to play."""
        self._answers = self.menu.choices(actions)
