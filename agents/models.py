"""A user's stable-baselines3 model as an agent. Importing this loads torch."""

import contextlib
import copy
import functools
import re
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from strategic_bandit_env import checks, wrappers
from strategic_bandit_env.aec import Observation, observation_box
from strategic_bandit_env.batch import Rows
from strategic_bandit_env.engine.observation import OBSERVATION
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import ExternalAgent
from strategic_bandit_env.single_arm import SingleArmEnv, action_box, to_fractions


class ModelAgent(ExternalAgent):
    """The deterministic action of an SB3 model that was trained on a single-arm view.

    A recurrent model has a memory for each game, which is empty at the game's first decision.
    """

    def __init__(self, model: BaseAlgorithm, hold: int | None) -> None:
        if (model.observation_space, model.action_space) != (observation_box(), action_box()):
            raise ValueError("the model's spaces are not those of SingleArmEnv")
        _check_normaliser(model)
        hold = _trained_hold(model) if hold is None else hold
        self.model, self.hold = model, checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        # The pipes of a SubprocVecEnv that has been closed raise these.
        with contextlib.suppress(OSError, EOFError):
            if change := next(filter(None, _changes_by_wrappers(model.get_env())), None):
                raise ValueError(
                    f"the model was trained where {change}, and would be played without it. "
                    "Pass agents.Function(f, hold) instead, with an f that does the wrapper's work."
                )
        self._memories: dict[int, list[Any]] = {}

    def _for_new_games(self) -> "ModelAgent":
        fresh = copy.copy(self)
        fresh._memories = {}
        return fresh

    def act(self, observations: Observation) -> Floats:
        rows = np.arange(len(observations))
        return self._for_new_games()._answers(rows, np.zeros_like(rows), observations)

    def _answers(self, rows: Rows, pulls: Rows, observations: Observation) -> Floats:
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observations) if normaliser else observations
        state = None
        if self._memories:  # SB3 empties the memory of a game that starts, whatever it is given.
            any_memory = next(iter(self._memories.values()))
            memories = (self._memories.get(row, any_memory) for row in rows.tolist())
            state = tuple(np.stack(each, axis=1) for each in zip(*memories, strict=True))
        actions, state = self.model.predict(seen, state, pulls == 0, deterministic=True)
        for place, row in enumerate(rows.tolist()) if state else ():
            self._memories[row] = [each[:, place] for each in state or ()]
        return to_fractions(actions[:, 0])

    def __str__(self) -> str:
        name = type(self.model).__name__
        return f"follows a {name} model that picks a fraction every {self.hold:,} pulls"


def _trained_hold(model: BaseAlgorithm) -> int:
    env = model.get_env()
    # The pipes of a SubprocVecEnv that has been closed raise these.
    with contextlib.suppress(OSError, EOFError):
        if env and env.has_attr("hold"):
            return int(env.get_attr("hold")[0])
    raise ValueError(
        "the model has no open single-arm environment attached, so its hold is unknown: "
        "pass hold= with the value that it was trained with"
    )


def _changes_by_wrappers(vector: Any) -> Iterator[str | None]:
    """What each wrapper does to observations or actions. Rewards matter only in training."""
    if vector is None or not vector.has_attr("arm"):
        return
    core = vector.unwrapped

    def views(_: object) -> Any:
        if not isinstance(core, DummyVecEnv | SubprocVecEnv):
            return wrappers.bare_view(core, games=core.num_envs)
        game, arm, hold = (core.get_attr(name, 0)[0] for name in ("game", "arm", "hold"))
        view = functools.partial(SingleArmEnv, wrappers.shortened(game), arm, hold=hold)
        return DummyVecEnv([view] * core.num_envs)

    for wrapper, inner in wrappers.layers(vector):
        if type(wrapper) is not VecNormalize:
            yield wrappers.change_by(wrapper, inner, views, _play_many)
    if isinstance(core, DummyVecEnv):
        yield wrappers.change_to_a_view(core.envs[0])
    if isinstance(core, SubprocVecEnv):  # From another process, only their names can be had.
        names = re.findall(r"<(\w+)(?=<\w+[< ])", core.env_method("__str__", indices=0)[0])
        paying = {each.__name__ for each in gymnasium.RewardWrapper.__subclasses__()}
        for name in (each for each in names if each not in wrappers.HARMLESS | paying):
            yield f"the wrapper {name}, in another process, may change its observations or actions"


def _play_many(vector: Any, seed: int, fraction: Callable[[], Any]) -> wrappers.Steps:
    vector.seed(seed)
    seen, over = vector.reset(), [False]
    while not over[0]:
        yield {"its observations or actions": seen}
        seen, _, over, _ = vector.step(np.tile(2 * fraction() - 1, (vector.num_envs, 1)))


def _check_normaliser(model: BaseAlgorithm) -> None:
    """Refuse a model that learned from normalised observations and has lost the statistics.

    SB3 saves no VecNormalize with a model, but it does save the last observation in both forms.
    """
    raw: Any = model._last_original_obs
    seen: Any = model._last_obs
    normaliser: Any = model.get_vec_normalize_env()
    # A new normaliser has seen a few observations at most.
    enough = min(model.num_timesteps, 1_000)
    if raw is None or (normaliser and normaliser.norm_obs and normaliser.obs_rms.count >= enough):
        return
    if normaliser and not normaliser.norm_obs and seen is None:
        return
    constant = OBSERVATION.index("one_over_arms")  # Normalising turns it into nearly 0.
    if seen is not None and np.array_equal(seen[:, constant], raw[:, constant]):
        return
    advice = (
        "Load both, as in PPO.load(model_file, env=VecNormalize.load(statistics_file, vec_env)), "
        "where statistics_file was written by VecNormalize.save. If it normalised only rewards, "
        "loading the model without an env will do too"
    )
    if seen is None and not normaliser and isinstance(model, OffPolicyAlgorithm):
        # These keep a raw observation in any case, and loading with an env drops the other one.
        warnings.warn(
            f"If the model was trained under VecNormalize, its score is wrong. {advice}.",
            stacklevel=5,
        )
        return
    raise ValueError(
        f"the model was trained under VecNormalize, and the statistics are not attached. {advice}"
    )
