"""One arm's place in many games, as a native VecEnv of stable-baselines3."""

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
    """`games` copies of `SingleArmEnv`, stepped together in the batch engine.

    After `seed(s)` the copies play episodes 0, 1, 2, … of seed s, and a copy whose game ends takes
    the next unplayed number. `render` shows the first copy.
    """

    render_mode: str | None = None
    _whole_games, _scale = True, 1.0
    _menu: Floats | None = None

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
        return self.game.shape.observation_space(), learner_action_space()

    def _observe(self) -> Observation:
        return self._games.observe()

    def reset(self) -> Observation:
        if any(self._options):
            raise ValueError("ArmVecEnv takes no reset options; replay rewards in SingleArmEnv")
        views.note_wrappers(self.action_space)
        self._restart(np.arange(self.num_envs), self._seeds[0])
        self._reset_seeds()
        self._answers = np.ones(self.num_envs)
        return self._observe()

    def _restart(self, rows: Rows, seed: int | None = None) -> None:
        numbers = self._episodes.take(seed, len(rows))
        self._play(rows, np.arange(numbers.start, numbers.stop))

    def _play(self, rows: Rows, episodes: Rows) -> None:
        self._games.restart(rows, self._episodes.seed, episodes)

    def step_async(self, actions: NDArray[Any]) -> None:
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
        return self._games.render(view_mode(self, mode))

    def get_images(self) -> list[NDArray[Any] | None]:
        return [self._games.render("rgb_array", row) for row in range(self.num_envs)]

    def close(self) -> None:
        """Nothing is held open."""

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return [getattr(self, attr_name) for _ in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        raise NotImplementedError("the games of an ArmVecEnv have no attributes of their own")

    def env_method(
        self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any
    ) -> list[Any]:
        raise NotImplementedError("the games of an ArmVecEnv have no methods of their own")

    def env_is_wrapped(
        self,
        wrapper_class: type[gymnasium.Wrapper[Any, Any, Any, Any]],
        indices: VecEnvIndices = None,
    ) -> list[bool]:
        return [False for _ in self._get_indices(indices)]
