"""What the game needs to know of whoever plays an arm. Most agents themselves are in `agents`.

Every agent can turn itself into a *packed strategy*: a record plus some numbers, which the compiled
loop reads. For an *external* agent, that record only tells the loop to stop and ask Python. A
*profile* gives an agent to each arm. An agent's *hold* is the number of pulls for which it keeps
one decision.
"""

import abc
import dataclasses
import sys
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, ClassVar, TypeAlias

import numpy as np
from numpy.typing import NDArray

from ..display.words import listed
from ..engine import scripts
from ..engine.scripts import PackedStrategy
from ..engine.state import ACCOUNT
from ..support import checks
from ..support.notices import say_once
from .definition import Game


class Agent(abc.ABC):
    """The base class of everything that can play an arm.

    `str(agent)` describes the strategy, as the end of the sentence "The arm …".
    """

    _scripted: ClassVar[bool] = True
    """Whether the agent is a script, over which further rules such as `WhenAlone` can be laid."""
    _doubts: Sequence[str] = ()
    """Warnings that belong with any result in which this agent plays."""
    _made_for: Any = None
    """The description of the game that the agent was trained in or saved for, if that is known."""

    @abc.abstractmethod
    def _pack(self, game: Game) -> PackedStrategy:
        """Return the agent in the form in which the compiled loop plays it in `game`."""

    @property
    def _overstates(self) -> bool:
        """Whether the agent is a script with a rule that needs credit."""
        return False

    def _fields(self) -> dict[str, Any]:
        """Return the arguments of the constructor that would build this agent again."""
        return {name: value for name, value in vars(self).items() if name != "_made_for"}

    @property
    def _members(self) -> Sequence["Agent"]:
        """The agents among which a mixture draws. Any other agent has none."""
        return ()

    @property
    def _in_python(self) -> "ExternalAgent | None":
        """The agent that decides for this one in Python, if any: itself, or one of its members."""
        return next(
            (each for each in (self, *self._members) if isinstance(each, ExternalAgent)), None
        )

    def _simpler(self) -> Iterable["Agent"]:
        """Return simpler versions of this agent, each of which lacks one of its clauses."""
        return ()


class ExternalAgent(Agent):
    """An agent that decides in Python, for many games at once, outside the compiled loop."""

    hold: int
    """The number of pulls for which the agent keeps each decision."""
    _scripted = False
    _picks = "fraction"
    """What a decision is: a "fraction" to report, or a "rule", given by its place in a menu."""

    @abc.abstractmethod
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return the fraction to report for each row of `observations`."""

    def _for_new_games(self) -> "ExternalAgent":
        """Return the agent that is to play one new batch of games.

        An agent without a memory returns itself. An agent with a memory returns a copy whose memory
        is empty, so that batches do not disturb each other.
        """
        return self

    def _answers(
        self, rows: NDArray[np.int64], accounts: NDArray[np.void], observations: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        """Return the agent's decision in each of the games of its batch that wait on it.

        By default this is `act`. An agent that needs more than the observations overrides it.

        Args:
            rows: The positions of the waiting games in the batch.
            accounts: The engine's record of this agent's arm in every game of the batch.
            observations: The arm's observation in each waiting game, in the order of `rows`.
        """
        return self.act(observations)

    def _first_answers(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return a decision for each row of `observations`, as if it were the first of a game."""
        rows, blank = np.arange(len(observations)), np.zeros(len(observations), ACCOUNT)
        return self._for_new_games()._answers(rows, blank, observations)

    def _checked_answers(
        self,
        game: Game,
        rows: NDArray[np.int64],
        accounts: NDArray[np.void],
        observations: NDArray[np.float32],
    ) -> NDArray[np.float64]:
        """Call `_answers`, check its result, and clip fractions to the range that `game` allows.

        Raises:
            ValueError: The agent called `exit()`, or did not give one number for each observation,
                or gave NaN.
        """
        try:
            answers = np.asarray(self._answers(rows, accounts, observations), np.float64)
        except SystemExit as error:  # exit() would end the program as if all had gone well.
            raise ValueError(f"an agent that {self} called exit()") from error
        except (TypeError, AttributeError) as error:
            error.add_note(
                f"An agent that {self} raised this. A function is given NumPy arrays, and only a "
                "torch module that is passed as the agent itself is given tensors."
            )
            raise
        if answers.shape != (len(observations),) or np.isnan(answers).any():
            raise ValueError(f"an agent that {self} must return one number a row, never NaN")
        return (
            answers if self._picks == "rule" else np.clip(answers, 0.0, game.shape.highest_action)
        )

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.EXTERNAL, hold=self.hold)


@dataclasses.dataclass(frozen=True)
class Honest(Agent):
    """An agent that plays as the mechanism intends. For most mechanisms, it reports in full."""

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.HONEST)

    def __str__(self) -> str:
        return "plays honestly"


@dataclasses.dataclass(frozen=True)
class Function(ExternalAgent):
    """An agent that reports the fraction which `function` returns for an observation.

    It plays one game after another, as in a PettingZoo loop, so the function may remember what it
    has seen. The function's draws from `np.random`, `random` and torch are fixed by the game's
    seed.

    Raises:
        ValueError: `hold` is not a whole number from 1 to 10⁸.
    """

    function: Callable[[NDArray[np.float32]], Any]
    """A function that takes one observation and returns the action, which is the fraction of the
    reward to report. An action outside the game's range is clipped."""
    hold: int = 1
    """The number of pulls for which the arm keeps each action before it calls `function` again."""

    def __post_init__(self) -> None:
        object.__setattr__(self, "hold", checks.whole("hold", self.hold, 1, checks.MAX_HORIZON))

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Call the function on each observation in turn.

        Args:
            observations: An array with one observation in each row.

        Returns:
            The function's action for each row, not yet clipped.

        Raises:
            ValueError: The function returned NaN, or something other than one number.
        """
        return np.array([checks.action_value(self.function(row)) for row in observations])

    def _answer(self, observation: NDArray[np.float32], highest: float) -> float:
        """Return the function's action for one observation, clipped to [0, `highest`].

        This does the work of `_checked_answers` for a single game, at a tenth of the cost.
        """
        try:
            return min(max(checks.action_value(self.function(observation)), 0.0), highest)
        except SystemExit as error:
            raise ValueError(f"an agent that {self} called exit()") from error

    def __str__(self) -> str:
        return f"follows the function {getattr(self.function, '__name__', self.function)}"


@dataclasses.dataclass(frozen=True)
class Batched(ExternalAgent):
    """An agent that asks `function` for the actions of many games at once, which suits a network.

    The function is called once for all games that wait on the arm, so it must not remember
    anything from one call to the next. Its draws from `np.random`, `random` and torch are fixed by
    the games' seed. A `torch.nn.Module` that is given as an agent is wrapped in this class.

    Raises:
        ValueError: `function` cannot be called, or is a recurrent module or an SB3 policy. Or
            `hold` is not a whole number from 1 to 10⁸.
    """

    function: Callable[[Any], Any]
    """A function that takes a float32 array with one observation in each row, and returns an
    action for each row, in an array or tensor of shape (n,) or (n, 1). These are the game's own
    actions, which are the fractions to report, and any outside its range are clipped. A torch
    module is given a tensor instead of the array, and runs in evaluation mode, without gradients.
    """
    hold: int = 1
    """The number of pulls for which the arm keeps each action before it asks `function` again."""

    def __post_init__(self) -> None:
        if not callable(self.function) or isinstance(self.function, type):
            raise ValueError(
                f"Batched needs a function of many observations, got {self.function!r}"
            )
        if _is_module(self.function):
            _check_module(self.function)
        object.__setattr__(self, "hold", checks.whole("hold", self.hold, 1, checks.MAX_HORIZON))

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Call the function once, on all `observations`.

        Args:
            observations: An array with one observation in each row.

        Returns:
            The function's action for each row, not yet clipped.

        Raises:
            ValueError: The function did not return one number for each row.
        """
        function: Any = self.function
        out = (
            _run_module(function, observations) if _is_module(function) else function(observations)
        )
        if hasattr(out, "detach"):  # It is a tensor, which may have gradients or be on a GPU.
            out = out.detach().cpu().double()
        rows = len(observations)
        try:
            actions = np.asarray(out, np.float64)
            got = f"the shape {actions.shape}"
        except (TypeError, ValueError, RuntimeError):
            actions, got = np.zeros(()), f"a {type(out).__name__}"
        if actions.shape not in ((rows,), (rows, 1)):
            raise ValueError(
                f"an agent that {self} must return one action for each of its {rows:,} "
                f"observations, in the shape ({rows},) or ({rows}, 1), but returned {got}"
            )
        return actions.reshape(rows)

    def __str__(self) -> str:
        kind = "network" if _is_module(self.function) else "function"
        return (
            f"follows the {kind} {getattr(self.function, '__name__', type(self.function).__name__)}"
        )


def _is_module(value: object) -> bool:
    """Return whether `value` is a torch module. Whoever has one has loaded torch, which is slow."""
    return isinstance(value, getattr(sys.modules.get("torch.nn"), "Module", ()))


def _check_module(module: Any) -> None:
    """Raise ValueError for a torch `module` that would run in a batch, but play wrongly."""
    nn, sb3 = sys.modules["torch.nn"], sys.modules.get("stable_baselines3.common.policies")
    if sb3 and isinstance(module, sb3.BaseModel):
        raise ValueError("an SB3 policy's outputs are not fractions: pass its whole model instead")
    if any(isinstance(each, nn.RNNBase | nn.RNNCellBase) for each in module.modules()):
        raise ValueError(
            "a recurrent network would mix up the games that are played side by side: give "
            "agents.Stateful a function that builds a player with its own memory for each game"
        )


def _run_module(module: Any, observations: NDArray[np.float32]) -> Any:
    """Return a torch module's output for `observations`, and leave the module as it was.

    In training mode, dropout would add noise, and batch normalisation would let games that are
    played side by side affect each other. So the module is put into evaluation mode for the call.
    """
    torch = sys.modules["torch"]
    training = [each for each in module.modules() if getattr(each, "training", False)]
    inputs, weights = torch.from_numpy(observations), next(module.parameters(), None)
    try:
        for each in training:
            each.training = False
        with torch.no_grad():
            return module(inputs if weights is None else inputs.to(weights))
    except RuntimeError as error:
        given = f"{observations.shape[1]} numbers in each observation"
        raise ValueError(f"the network failed on a game with {given}: {error}") from error
    finally:
        for each in training:
            each.training = True


AgentLike: TypeAlias = Agent | Callable[[NDArray[np.float32]], Any]
"""An agent, or a plain function from an observation to an action."""
Profile: TypeAlias = Mapping[str, AgentLike]
"""Agents by arm name. An arm that is left out plays honestly."""


def as_agent(agent: object) -> Agent:
    """Return `agent` as an `Agent`.

    A torch module is wrapped in `Batched`, and any other function of the observation in `Function`.
    Raises ValueError for anything else, including an agent's class in place of an instance.
    """
    if isinstance(agent, Agent):
        return agent
    if isinstance(agent, type):
        raise ValueError(f"{agent.__name__} is a class; pass an instance, {agent.__name__}(…)")
    if callable(agent):
        return Batched(agent) if _is_module(agent) else Function(agent)
    raise ValueError(f"expected an agent or a function of the observation, got {agent!r}")


def lineup(game: Game, profile: Profile | None) -> list[Agent]:
    """Return the agent of each arm of `game` in order, with `Honest` for any that `profile` omits.

    Raises ValueError if `profile` is not a mapping, names an unknown arm, or holds something that
    is not an agent.
    """
    if not isinstance(profile, Mapping | None):
        raise ValueError(f"agents must be given by arm, as {{'arm_0': agent}}, got {profile!r}")
    agents: list[Agent] = [Honest()] * len(game.arms)
    for name, agent in (profile or {}).items():
        agents[game.index(name)] = as_agent(agent)
    return agents


def misfits(game: Game, profile: Profile | None) -> list[str]:
    """Return warnings about agents in `profile` that can play in `game`, but were not meant to.

    An agent gets a warning if it comes with doubts of its own, if it would overstate and its arm
    has no credit, or if it was trained in or saved for another game.
    """
    warnings, foreign = list[str](), list[str]()
    for name, agent in zip(game.names, lineup(game, profile), strict=True):
        warnings += agent._doubts
        if agent._overstates and not game.can_overstate(name):
            warnings.append(f"{name} has no credit, so its agent cannot overstate.")
        made_for = (each._made_for for each in (agent, *agent._members))
        if any(each and not game.matches(each) for each in made_for):
            foreign.append(name)
    if foreign:
        agents = (
            f"agent of {foreign[0]} was"
            if len(foreign) == 1
            else f"agents of {listed(foreign)} were"
        )
        warnings.append(f"The {agents} made for another game than this one.")
    return warnings


def has_memory(agent: object) -> bool:
    """Return whether `agent` keeps a memory of each game in Python, outside the engine.

    Such a memory is not copied when a game is, so the agent cannot play on in the copy.
    """
    external = agent._in_python if isinstance(agent, Agent) else None
    return external is not None and external._for_new_games() is not external


def others(profile: Profile, arm: str) -> Profile:
    """Return the agents of the rivals of `arm`: a copy of `profile` that leaves `arm` out."""
    return {name: agent for name, agent in profile.items() if name != arm}


def warn_of_misfits(game: Game, profile: Profile | None) -> None:
    """Print the `misfits` on standard error, for a call whose result has no place for warnings."""
    for warning in misfits(game, profile):
        say_once(f"Warning: {warning}")
