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
    """One arm of a game as a Gymnasium environment, against fixed rivals.

    An action in [−1, 1] sets the fraction (action + 1) / 2 for the arm's next `hold` pulls. In a
    game on credit, the game's action is action + 1, so that 0 is the truth. A step runs to the
    arm's next decision.

    `reward` says what the learner is paid, unscaled. The best policy is the same for all three.

    - "utility": what the arm earns, when it earns it.
    - "gain": the arm's utility less that of honest play on the same rewards, paid when the game
      ends. This takes out most of the luck, and never shows the profit of a lie without its price.
    - "stepwise-gain": what the decision changes in the utility that the arm would end with if it
      were honest from then on. These rewards add up to the gain, and each is free of the others'
      luck. Each step plays a copy of the game to its end, so rivals with a memory are refused.

    Args:
        env: The game, as an environment from `strategic_bandit_v0`. It is not stepped itself.
        arm: The name of the arm that the learner plays, such as "arm_0".
        rivals: The agents of the other arms, by name. An arm that is left out plays honestly.
        hold: The number of pulls for which each action is kept (action repeat). The default is a
            fiftieth of the horizon.
        render_mode: "human", "ansi" or "rgb_array". The default is the mode of `env`.
        reward: "utility", "gain" or "stepwise-gain", as described above.

    Raises:
        ValueError: An argument is not valid, `arm` is among the `rivals`, a rival has a memory
            under "stepwise-gain", or a wrapper of `env` changes the game.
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
        """The space of the learner's actions, which is `Box(-1, 1, (1,))` in every game."""
        # In a SubprocVecEnv, this is the last moment before the space is sent to the model.
        views.note_wrappers(self._action_space)
        return self._action_space

    @action_space.setter
    def action_space(self, space: gymnasium.Space[Any]) -> None:
        self._action_space = space

    def _games_for(self, game: Game) -> ArmGames:
        """Return a batch that holds one episode of `game`, and stops at the learner's decisions."""
        return ArmGames(game, game.index(self.arm), self.rivals, self.hold, 1, reward=self.reward)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        """Start the next game, and play up to the arm's first decision.

        Args:
            seed: If given, the game is episode 0 of this seed. Otherwise it is the next episode of
                the last seed, or of a random seed if none has been given yet.
            options: With `{"rewards": table}`, this game replays `table[k][j]` as arm k's j-th
                reward. Other keys are ignored.

        Returns:
            The arm's observation, and an empty info dict.

        Raises:
            ValueError: The seed or the table of rewards is not valid.
            MechanismError: Your mechanism raised an exception, or broke a rule of the game.
        """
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
        """Keep `action` for the arm's next `hold` pulls, and play on to its next decision.

        A game in which the arm is never pulled still takes one step, whose action has no effect.

        Args:
            action: A number or an array of shape (1,), which is clipped to [−1, 1]. −1 reports
                nothing, and 1 reports in full. In a game on credit, 0 reports in full, and 1
                overstates as far as possible.

        Returns:
            The arm's observation, the learner's reward, whether the game is over, whether it was
            truncated (which it never is), and an empty info dict.

        Raises:
            ValueError: The action is NaN, or is not one number.
            RuntimeError: No game is in progress.
            MechanismError: Your mechanism raised an exception, or broke a rule of the game.
        """
        if not self._playing:
            raise RuntimeError("no game is in progress: call reset() before step()")
        answers = self.game.shape.from_learner([checks.action_value(action)])
        earned, over = self._games.step(answers)
        self._playing = not over[0]
        if self.render_mode == "human":
            self.render()
        return self._games.observe()[0], float(earned[0]), bool(over[0]), False, {}

    def render(self) -> Any:
        """Show the ledger of this game so far, in the form that `render_mode` selects.

        In "human" mode, every step calls this.

        Returns:
            A table as text in "ansi" mode, or an RGB picture in "rgb_array" mode. In "human" mode
            the table is printed, and the result is None, as it is without a mode.
        """
        return self._games.render(self.render_mode)

    def ledger(self) -> Ledger:
        """Return the ground truth of this game so far, which the arm cannot see.

        Returns:
            A ledger of this one game, with the accounts of all arms.
        """
        return self._games.batch.ledger()[0]
