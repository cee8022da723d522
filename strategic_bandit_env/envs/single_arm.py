"""The game as one arm sees it, as a Gymnasium environment."""

from typing import Any

import gymnasium
import numpy as np

from ..game import Game, Ledger, Profile
from ..game.episodes import Episodes, game_for_reset
from ..game.shape import learner_action_space
from ..support import Observation, checks
from . import rendering, views
from .arm_games import ArmGames, resolve_hold, view_mode
from .wrappers import game_of


class SingleArmEnv(gymnasium.Env[Observation, Any]):
    """One arm of `env` as a Gymnasium environment, against fixed `rivals` (default: honest).

    An action in [−1, 1] sets the fraction (action + 1) / 2 for the arm's next `hold` pulls. In a
    game on credit it stands for the game's action + 1, so that 0 is the truth. A step runs to the
    arm's next decision. It renders as `env` does, unless `render_mode` says otherwise.

    `reward` says what the learner is paid, unscaled. The best policy is the same for all three.

    - "utility": what the arm earns, when it earns it.
    - "gain": its utility less that of honest play on the same rewards, when the game ends. This
      takes out most of the luck, and never shows the profit of a lie without its price.
    - "stepwise-gain": what the decision changes in the utility that the arm would end with if it
      were honest from then on. These add up to the gain, and each is free of the others' luck.
      It plays a copy of the game to its end at each step, so it refuses rivals with a memory.
    """

    metadata = {"render_modes": rendering.MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        env: object,
        arm: str,
        rivals: Profile | None = None,
        *,
        hold: int | None = None,
        render_mode: str | None = None,
        reward: str = "utility",
    ) -> None:
        self.game, self.render_mode = game_of(env), view_mode(env, render_mode)
        self.reward = reward
        self.arm, self.rivals, self.hold = arm, rivals, resolve_hold(self.game, hold)
        self.observation_space = self.game.shape.observation_space()
        self.action_space = views.mark(learner_action_space(), self.game, self.hold)
        self._games = self._games_for(self.game)
        self._episodes = Episodes()
        self._playing = False

    @property
    def action_space(self) -> gymnasium.Space[Any]:
        # In a SubprocVecEnv, this is the last moment before the space is sent to the model.
        views.note_wrappers(self._action_space)
        return self._action_space

    @action_space.setter
    def action_space(self, space: gymnasium.Space[Any]) -> None:
        self._action_space = space

    def _games_for(self, game: Game) -> ArmGames:
        return ArmGames(game, game.index(self.arm), self.rivals, self.hold, 1, reward=self.reward)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        views.note_wrappers(self._action_space)
        game = game_for_reset(self.game, options)
        episode = self._episodes.take(seed)
        super().reset(seed=None if seed is None else self._episodes.seed)
        if self._games.batch.game is not game:
            self._games = self._games_for(game)
        self._games.restart(np.arange(1), self._episodes.seed, np.array(episode))
        self._playing = True
        return self._games.observe()[0], {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise RuntimeError("no game is in progress: call reset() before step()")
        answers = self.game.shape.from_learner([checks.action_value(action)])
        earned, over = self._games.step(answers)
        self._playing = not over[0]
        if self.render_mode == "human":
            self.render()
        return self._games.observe()[0], float(earned[0]), bool(over[0]), False, {}

    def render(self) -> Any:
        """The ledger as a table or a picture. In "human" mode, every step prints the table."""
        return self._games.render(self.render_mode)

    def ledger(self) -> Ledger:
        """The ground truth of this game so far."""
        return self._games.batch.ledger()[0]
