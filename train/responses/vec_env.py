"""One arm's view of many games at once, as a native `VecEnv` of stable-baselines3."""

from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from strategic_bandit_env.envs import views
from strategic_bandit_env.envs.arm_games import ArmGames, resolve_hold, view_mode
from strategic_bandit_env.envs.single_arm import SingleArmEnv
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Profile
from strategic_bandit_env.game.episodes import Episodes
from strategic_bandit_env.game.shape import learner_action_space
from strategic_bandit_env.support import Floats, Observation, Rows, checks


class ArmVecEnv(VecEnv):
    """Many copies of `SingleArmEnv`, stepped together in the batch engine.

    After `seed(s)` the copies play episodes 0, 1, 2, … of seed s, and a copy whose game ends takes
    the next unplayed number. `render` shows the first copy.

    Args:
        env: An environment from `strategic_bandit_v0`.
        arm: The name of the arm that learns.
        rivals: The other arms' strategies, by name. An arm that is left out plays honestly.
        hold: The pulls for which each action is kept. The default is a fiftieth of the horizon.
        games: The number of copies.
        render_mode: How to render. The default is the render mode of `env`.
        reward: What the learner is paid: "utility", "gain" or "stepwise-gain". `SingleArmEnv`
            explains each.

    Raises:
        ValueError: If an argument is invalid, `arm` is among the rivals, or a rival has a memory
            that cannot be kept apart for each copy of the game.
    """

    render_mode: str | None = None
    _whole_games = True
    """Whether games are played to their last round. If not, a game may end as soon as the arm's
    utility is fixed, and its info has no terminal observation."""
    _scale = 1.0
    """The number by which every reward is divided."""
    _menu: Floats | None = None
    """The packed menu of rules, in a subclass whose actions pick rules and not fractions."""

    def __init__(
        self,
        env: object,
        arm: str,
        rivals: Profile | None = None,
        *,
        hold: int | None = None,
        games: int = 128,
        render_mode: str | None = None,
        reward: str = "utility",
    ) -> None:
        self.game, self.render_mode = game_of(env), view_mode(env, render_mode)
        self.arm, self.hold = arm, resolve_hold(self.game, hold)
        size = checks.whole("games", games, 1, checks.MAX_ARM_EPISODES // len(self.game.arms))
        place, self.reward = (self.game, self.game.index(arm), rivals, self.hold), reward
        self._games = ArmGames(
            *place, size, whole=self._whole_games, reward=reward, menu=self._menu
        )
        self._episodes = Episodes()
        self._answers: Floats | None = None
        super().__init__(size, *self._spaces())
        views.mark(self.action_space, self.game, self.hold)
        self.metadata = dict(SingleArmEnv.metadata)

    def _spaces(self) -> tuple[gymnasium.Space[Any], gymnasium.Space[Any]]:
        """Return the observation space and the action space of one copy."""
        return self.game.shape.observation_space(), learner_action_space()

    def _observe(self) -> Observation:
        return self._games.observe()

    def reset(self) -> Observation:
        """Start a new game in every copy, and play each up to the arm's first decision.

        Returns:
            The arm's observations, with a row for each copy.

        Raises:
            ValueError: If reset options have been set. Only `SingleArmEnv` takes those.
        """
        if any(self._options):
            raise ValueError("ArmVecEnv takes no reset options; replay rewards in SingleArmEnv")
        views.note_wrappers(self.action_space)
        self._restart(np.arange(self.num_envs), self._seeds[0])
        self._reset_seeds()
        self._answers = np.ones(self.num_envs)
        return self._observe()

    def _restart(self, rows: Rows, seed: int | None = None) -> None:
        """Give the copies in `rows` the next unplayed episodes, or the first of a given `seed`."""
        numbers = self._episodes.take(seed, len(rows))
        self._play(rows, np.arange(numbers.start, numbers.stop))

    def _play(self, rows: Rows, episodes: Rows) -> None:
        """Start these `episodes` in the copies `rows`, and play up to the arm's first decision."""
        self._games.restart(rows, self._episodes.seed, episodes)

    def step_async(self, actions: NDArray[Any]) -> None:
        """Store the actions that `step_wait` will play.

        Args:
            actions: One number in [−1, 1] for each copy, with the same meaning as in
                `SingleArmEnv`.

        Raises:
            RuntimeError: If `reset` has not been called.
            ValueError: If `actions` has the wrong shape, or holds a NaN.
        """
        if self._answers is None:
            raise RuntimeError("call reset() before step()")
        if np.shape(actions) not in ((self.num_envs,), (self.num_envs, 1)):
            raise ValueError(
                f"actions must have shape ({self.num_envs}, 1), got {np.shape(actions)}"
            )
        if np.isnan(actions).any():
            raise ValueError("an action must be a number, got NaN")
        self._answers = self.game.shape.from_learner(actions).reshape(self.num_envs)

    def step_wait(self) -> VecEnvStepReturn:
        """Play the stored actions, up to the arm's next decision in every copy.

        Returns:
            The observations, rewards, done flags and infos of all copies. A copy whose game has
            ended starts a new one at once, and its info has the "terminal_observation".

        Raises:
            RuntimeError: If `reset` has not been called.
        """
        if self._answers is None:
            raise RuntimeError("call reset() before step()")
        rewards, over = self._games.step(self._answers)
        observations = self._observe()
        infos: list[dict[str, Any]] = [{} for _ in range(self.num_envs)]
        if over.any():
            rows = np.flatnonzero(over)
            for row in rows.tolist() if self._whole_games else ():
                infos[row] = {
                    "terminal_observation": observations[row],
                    "TimeLimit.truncated": False,
                }
            self._restart(rows)
            observations = self._observe()
        return observations, rewards / self._scale, over, infos

    def render(self, mode: str | None = None) -> Any:
        """Render the game of the first copy.

        Args:
            mode: The render mode. The default is this environment's `render_mode`.

        Returns:
            The game's ledger as a table or a picture. In "human" mode, the table is printed.
        """
        return self._games.render(view_mode(self, mode))

    def get_images(self) -> list[NDArray[Any] | None]:
        """Draw the game of every copy.

        Returns:
            One RGB array for each copy.
        """
        return [self._games.render("rgb_array", row) for row in range(self.num_envs)]

    def close(self) -> None:
        """Do nothing, since the environment holds nothing open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        """Read an attribute of this environment, which all copies share.

        Args:
            attr_name: The name of the attribute.
            indices: The copies to read it for. The default is all of them.

        Returns:
            The same value, once for each of those copies.
        """
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        """Refuse to set an attribute, since the copies have none of their own.

        Raises:
            NotImplementedError: Always.
        """
        raise NotImplementedError("the games of an ArmVecEnv have no attributes of their own")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        """Refuse to call a method of the copies, since they have none of their own.

        Raises:
            NotImplementedError: Always.
        """
        raise NotImplementedError("the games of an ArmVecEnv have no methods of their own")

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        """Report that no copy has a Gymnasium wrapper.

        Args:
            wrapper_class: The kind of wrapper to look for.
            indices: The copies to answer for. The default is all of them.

        Returns:
            False for each of those copies.
        """
        return [False for _ in self._get_indices(indices)]
