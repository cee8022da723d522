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
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from strategic_bandit_env import checks, wrappers
from strategic_bandit_env.aec import Observation, observation_box
from strategic_bandit_env.batch import Rows
from strategic_bandit_env.engine import scripts
from strategic_bandit_env.engine.observation import OBSERVATION, ON_CREDIT
from strategic_bandit_env.game import Game
from strategic_bandit_env.ledger import Floats
from strategic_bandit_env.seats import ExternalAgent
from strategic_bandit_env.single_arm import SingleArmEnv, action_box, to_fractions
from strategic_bandit_env.storage import PathLike

from .menu import Inputs, Menu
from .policy import Learned, check_observations

VIEW = "strategic_bandit_view"
"""An attribute of the models that `train_arm` makes, which SB3 saves with them: their hold, and
any menu and inputs."""


def model_agent(model: BaseAlgorithm, hold: int | None) -> "ModelAgent":
    view = getattr(model, VIEW, {})
    if "menu" in view:
        return MenuModelAgent(
            model, hold or view["hold"], Menu(**view["menu"]), Inputs(**view["inputs"])
        )
    boxes = observation_box(len(OBSERVATION)), observation_box(len(ON_CREDIT))
    if model.observation_space not in boxes or model.action_space != action_box():
        raise ValueError("the model's spaces are not those of SingleArmEnv")
    _check_normaliser(model)
    hold = _trained_hold(model) if hold is None else hold
    # The pipes of a SubprocVecEnv that has been closed raise these.
    with contextlib.suppress(OSError, EOFError):
        if change := next(filter(None, _changes_by_wrappers(model.get_env())), None):
            raise ValueError(
                f"the model was trained where {change}, and would be played without it. "
                "Pass agents.Function(f, hold) instead, with an f that does the wrapper's work."
            )
    return ModelAgent(model, hold)


class ModelAgent(ExternalAgent, Learned):
    """The deterministic action of an SB3 model that was trained on a single-arm view.

    A recurrent model has a memory for each game, which is empty at the game's first decision.
    """

    _noun = "model"

    def __init__(self, model: BaseAlgorithm, hold: object) -> None:
        self.model, self.hold = model, checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        self.settings, self.curve = {"algorithm": type(model).__name__}, []
        self._memories: dict[int, list[Any]] = {}
        self._on_credit = model.observation_space.shape == (len(ON_CREDIT),)

    def _seat(self, game: Game) -> scripts.Seat:
        game.check_shape("the model", self._on_credit)
        return super()._seat(game)

    def _for_new_games(self) -> "ModelAgent":
        fresh = copy.copy(self)
        fresh._memories = {}
        return fresh

    def act(self, observations: Observation) -> Floats:
        check_observations(np.asarray(observations), self._on_credit)
        return self._first_answers(observations)

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observations) if normaliser else observations
        return to_fractions(self._actions(rows, accounts, seen)[:, 0], self._on_credit)

    def _actions(self, rows: Rows, accounts: NDArray[np.void], seen: Any) -> NDArray[Any]:
        state, starts = None, accounts["pulls"][rows] == 0
        if self._memories:  # SB3 empties the memory of a game that starts, whatever it is given.
            any_memory = next(iter(self._memories.values()))
            memories = (self._memories.get(row, any_memory) for row in rows.tolist())
            state = tuple(np.stack(each, axis=1) for each in zip(*memories, strict=True))
        actions, state = self.model.predict(seen, state, starts, deterministic=True)
        for place, row in enumerate(rows.tolist()) if state else ():
            self._memories[row] = [each[:, place] for each in state or ()]
        return actions

    def save(self, path: PathLike) -> None:
        raise ValueError(f"an agent that {self} has no JSON form: save its .model, as SB3 does")


class MenuModelAgent(ModelAgent):
    """A model whose action is a rule of `menu`. The engine follows the rule."""

    _picks = "rule"

    def __init__(self, model: BaseAlgorithm, hold: object, menu: Menu, inputs: Inputs) -> None:
        super().__init__(model, hold)
        self.menu, self.inputs, self._on_credit = menu, inputs, inputs.on_credit

    def _seat(self, game: Game) -> scripts.Seat:
        game.check_shape("the model", self._on_credit)
        return scripts.Seat(scripts.EXTERNAL_MENU, self.menu.numbers, self.hold)

    def act(self, observations: Observation) -> Floats:
        raise ValueError("this model picks rules, so ask env.action_of(agent) for its fraction")

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        seen = self.inputs.values(rows, accounts, observations)
        return self.menu.choices(self._actions(rows, accounts, seen))


def _trained_hold(model: BaseAlgorithm) -> int:
    env = model.get_env()
    # The pipes of a SubprocVecEnv that has been closed raise these.
    with contextlib.suppress(OSError, EOFError):
        if env and env.has_attr("hold"):
            return int(env.get_attr("hold")[0])
    if hasattr(model, VIEW):
        return int(getattr(model, VIEW)["hold"])
    raise ValueError(
        "the model has no open single-arm environment attached, so its hold is unknown: "
        "pass hold= to evaluate, or load it with env=SingleArmEnv(…, hold=…), as it was trained"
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
