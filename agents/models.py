"""Turn a user's stable-baselines3 (SB3) model into an agent. Importing this file loads torch.

A model plays the strategy that it learned only if it sees the game as it did in training: with the
same hold (action repeat), the same wrappers and the same normalisation. That setting is called its
*view*, and `envs.views` leaves a note of it on the model. Most of this file checks the view.
"""

import contextlib
import copy
import functools
import math
import re
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np
from numpy.typing import NDArray
from stable_baselines3.common.base_class import BaseAlgorithm
from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecNormalize

from strategic_bandit_env.engine import scripts
from strategic_bandit_env.engine.observation import OBSERVATION
from strategic_bandit_env.envs import wrappers
from strategic_bandit_env.envs.single_arm import SingleArmEnv
from strategic_bandit_env.envs.views import VIEW
from strategic_bandit_env.game import ExternalAgent, Game
from strategic_bandit_env.game.shape import DEBT_FREE, ON_CREDIT, learner_action_space, shape_with
from strategic_bandit_env.support import Floats, Json, Observation, PathLike, Rows, checks

from .menu import Inputs, Menu
from .policy import Learned

_UNKNOWN_VIEW = (
    "The model does not say in full what view it learned in. Its score is right only if it "
    "learned with this hold, and through no wrapper that changed observations or actions."
)
"""The warning for a model whose view can be neither read in full nor checked."""


def model_agent(model: BaseAlgorithm, hold: int | None) -> "ModelAgent":
    """Return `model` as an agent that plays as it did in training.

    The note on the model's action space says what view it learned in. `train_arm` also gives its
    models an attribute of the same name, with any menu and inputs.

    Args:
        model: An SB3 model that was trained on a single-arm environment.
        hold: The number of pulls for which each action is kept, or None for the hold of training.

    Returns:
        The agent. It carries a warning for anything about its view that is in doubt.

    Raises:
        ValueError: The model would not play as it did in training. Its spaces are not those of a
            single-arm environment, its hold is unknown, or it depends on a wrapper or on statistics
            of normalisation that the agent would not have.
    """
    view = getattr(model, VIEW, {}) | getattr(model.action_space, VIEW, {})
    agent: ModelAgent
    if "menu" in view:
        menu, inputs = Menu(**view["menu"]), Inputs(**view["inputs"])
        agent, doubts = MenuModelAgent(model, hold or view["hold"], menu, inputs), []
    else:
        boxes = DEBT_FREE.observation_space(), ON_CREDIT.observation_space()
        if model.observation_space not in boxes or model.action_space != learner_action_space():
            raise ValueError("the model's spaces are not those of SingleArmEnv")
        doubts = _check_normaliser(model, view) + _check_wrappers(model, view)
        agent = ModelAgent(model, _trained_hold(model, view) if hold is None else hold)
    if agent.hold != view.get("hold", agent.hold):
        doubts.append(
            f"The model learned with a hold of {view['hold']:,}, and plays with {hold:,}."
        )
    agent._doubts, agent._made_for = doubts, view.get("game")
    return agent


class ModelAgent(ExternalAgent, Learned):
    """An agent that takes the deterministic action of an SB3 model every `hold` pulls.

    The `model` must have been trained on a single-arm environment. A recurrent model has a memory
    for each game, which is empty at the game's first decision.
    """

    _noun = "model"

    def __init__(self, model: BaseAlgorithm, hold: object) -> None:
        self.model, self.hold = model, checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        self.settings, self.curve = {"algorithm": type(model).__name__}, []
        self._memories: dict[int, list[Any]] = {}
        self._shape = shape_with(math.prod(model.observation_space.shape or ()))

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        game.shape.check_learner("the model", self._shape)
        return super()._pack(game)

    def _for_new_games(self) -> "ModelAgent":
        """Return a copy of this agent that shares the model, but has no recurrent memories."""
        fresh = copy.copy(self)
        fresh._memories = {}
        return fresh

    def act(self, observations: Observation) -> Floats:
        """Return the game's action for each row of `observations`, as a new game's first decision.

        Raises ValueError if the rows do not have the length of an observation.
        """
        self._shape.check_observations(np.asarray(observations))
        return self._first_answers(observations)

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        """Return the game's action in each of `rows`, normalising observations as in training."""
        normaliser = self.model.get_vec_normalize_env()
        seen = normaliser.normalize_obs(observations) if normaliser else observations
        return self._shape.from_learner(self._actions(rows, accounts, seen)[:, 0])

    def _actions(self, rows: Rows, accounts: NDArray[np.void], seen: Any) -> NDArray[Any]:
        """Return the model's own action for the input `seen` of each of the games in `rows`.

        A recurrent model's state is kept for each row of the batch, and is updated here. `accounts`
        has the arm's record in every game, which tells whether a game has only just begun.
        """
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
        """Raise ValueError, since a model has no JSON form. Save `.model` with SB3 instead."""
        raise ValueError(f"an agent that {self} has no JSON form: save its .model, as SB3 does")


class MenuModelAgent(ModelAgent):
    """An agent whose SB3 model picks a rule from `menu`, which the engine then follows.

    The model is shown `inputs` in place of the observation, and picks again every `hold` pulls.
    """

    _picks = "rule"

    def __init__(self, model: BaseAlgorithm, hold: object, menu: Menu, inputs: Inputs) -> None:
        super().__init__(model, hold)
        self.menu, self.inputs, self._shape = menu, inputs, inputs.shape

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        game.shape.check_learner("the model", self._shape)
        return scripts.PackedStrategy(scripts.EXTERNAL_MENU, self.menu.numbers, self.hold)

    def act(self, observations: Observation) -> Floats:
        """Raise ValueError, since only the engine can turn the model's rule into a fraction."""
        raise ValueError("this model picks rules, so ask env.action_of(agent) for its fraction")

    def _answers(self, rows: Rows, accounts: NDArray[np.void], observations: Observation) -> Floats:
        """Return the place in the menu of the rule that the model picks in each of `rows`."""
        seen = self.inputs.values(rows, accounts, observations)
        return self.menu.choices(self._actions(rows, accounts, seen))


def _open_env(model: BaseAlgorithm) -> Any:
    """Return the model's single-arm environment, or None if it has none that is still open."""
    # The pipes of a SubprocVecEnv that has been closed raise these errors.
    with contextlib.suppress(OSError, EOFError):
        if (env := model.get_env()) and env.has_attr("hold"):
            return env
    return None


def _trained_hold(model: BaseAlgorithm, view: Json) -> int:
    """Return the hold with which `model` learned, from its note `view` or else its environment.

    Raises ValueError if neither tells, or if the note may be out of date because it disagrees with
    an environment that runs in other processes.
    """
    env = _open_env(model)
    attached: int | None = env and env.get_attr("hold")[0]
    # A model that goes on learning takes over the note of its new view, but not across processes.
    if env and isinstance(env.unwrapped, SubprocVecEnv) and attached != view.get("hold", attached):
        raise ValueError(
            f"the model first learned with a hold of {view['hold']:,}, and its environment has "
            f"{attached:,}: pass hold= to evaluate, with the one that it learned with last"
        )
    if (hold := view.get("hold", attached)) is None:
        raise ValueError(
            "the model does not say what view it learned in. Load it with an env= that is built "
            "exactly as it was for training, with the same hold and the same wrappers"
        )
    return int(hold)


def _check_wrappers(model: BaseAlgorithm, view: Json) -> list[str]:
    """Check that `model` does not depend on a wrapper, since it will be played without any.

    `view` is the note of what the model learned in. Raises ValueError if a wrapper of the model's
    environment changes observations or actions, or if the note names a wrapper that is no longer
    there to be tried out. Returns a warning if the note may be incomplete and the original
    environment is gone, and otherwise an empty list.
    """
    env, advice = (
        _open_env(model),
        "agents.Function(f, hold), with an f that does the wrapper's work",
    )
    if change := next(filter(None, _changes_by_wrappers(env)), None):
        raise ValueError(
            f"the model was trained where {change}, and would be played without it. "
            f"Pass {advice}, instead."
        )
    if lost := set(view.get("wrappers", ())) - _wrapper_names(env) - {"VecNormalize"}:
        raise ValueError(
            f"the model learned through the wrapper {min(lost)}, which was not saved with it. If "
            f"that changes observations or actions, pass {advice}. If not, load the model with an "
            "env= that has the wrapper"
        )
    reloaded = env is None or model._last_obs is None
    return [_UNKNOWN_VIEW] if reloaded and not view.get("complete") else []


def _wrapper_names(vector: Any) -> set[str]:
    """Return the class names of the wrappers around and inside a `vector` environment, if any.

    The names inside are read from the text of its first environment, such as "<Monitor<SingleArmEnv
    instance>>", since that works across processes too.
    """
    if vector is None:
        return set()
    names = {type(wrapper).__name__ for wrapper, _ in wrappers.layers(vector)}
    if isinstance(core := vector.unwrapped, DummyVecEnv | SubprocVecEnv):
        names |= set(re.findall(r"<(\w+)", core.env_method("__str__", indices=0)[0]))
    return names


def _changes_by_wrappers(vector: Any) -> Iterator[str | None]:
    """Yield, for each wrapper of a `vector` environment, what it does to observations or actions.

    Each change is given in words, and None means that there is none. Wrappers are tried out on new
    environments. One in another process cannot be tried, so it counts as a change unless it is
    known to be harmless. Changes to rewards are ignored, as they matter only in training.
    """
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
    if isinstance(core, SubprocVecEnv):  # Only the wrappers' names cross between processes.
        names = re.findall(r"<(\w+)(?=<\w+[< ])", core.env_method("__str__", indices=0)[0])
        paying = {each.__name__ for each in gymnasium.RewardWrapper.__subclasses__()}
        for name in (each for each in names if each not in wrappers.HARMLESS | paying):
            yield f"the wrapper {name}, in another process, may change its observations or actions"


def _play_many(vector: Any, seed: int, fraction: Callable[[], Any]) -> wrappers.Steps:
    """Play a `vector` environment until its first game ends, and yield each step's observations.

    Every game takes the same action: `fraction()`, scaled from [0, 1] to the learner's [−1, 1].
    """
    vector.seed(seed)
    seen, over = vector.reset(), [False]
    while not over[0]:
        yield {"its observations or actions": seen}
        seen, _, over, _ = vector.step(np.tile(2 * fraction() - 1, (vector.num_envs, 1)))


def _check_normaliser(model: BaseAlgorithm, view: Json) -> list[str]:
    """Check that `model` still has the statistics of any VecNormalize that it learned under.

    SB3 saves no VecNormalize with a model. But it does save the last observation, both raw and as
    the model saw it, and comparing the two shows whether observations were normalised.

    Raises ValueError if they were, and the statistics are not attached. Returns a warning if
    neither the saved observations nor the model's note `view` can tell, and otherwise an empty
    list.
    """
    raw: Any = model._last_original_obs
    seen: Any = model._last_obs
    normaliser: Any = model.get_vec_normalize_env()
    # A new normaliser has seen a few observations at most.
    enough = min(model.num_timesteps, 1_000)
    if raw is None or (normaliser and normaliser.norm_obs and normaliser.obs_rms.count >= enough):
        return []
    if normaliser and not normaliser.norm_obs and seen is None:
        return []
    # This entry never changes, so normalising would have turned it into nearly 0.
    constant = OBSERVATION.index("one_over_arms")
    if seen is not None and np.array_equal(seen[:, constant], raw[:, constant]):
        return []
    advice = (
        "Load both, as in PPO.load(model_file, env=VecNormalize.load(statistics_file, vec_env)), "
        "where statistics_file was written by VecNormalize.save. If it normalised only rewards, "
        "loading the model without an env will do too"
    )
    # An off-policy algorithm keeps a raw observation even without VecNormalize, and loading a model
    # with an env drops the observation that it could be compared with.
    unclear = seen is None and not normaliser and isinstance(model, OffPolicyAlgorithm)
    if unclear and "VecNormalize" not in view.get("wrappers", ()):
        doubt = f"If the model was trained under VecNormalize, its score is wrong. {advice}."
        return [] if view.get("complete") else [doubt]
    raise ValueError(
        f"the model was trained under VecNormalize, and the statistics are not attached. {advice}"
    )
