"""What the game needs to know of whoever plays an arm. The agents themselves are in `agents`."""

import abc
import dataclasses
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
    """Plays one arm. `str(agent)` says how, as the end of the sentence "The arm …"."""

    _scripted: ClassVar[bool] = True
    """Whether further rules can be laid over it."""
    _doubts: Sequence[str] = ()
    """Warnings that belong with any result in which it plays."""
    _made_for: Any = None
    """The description of the game that it was trained in or saved for, if that is known."""

    @abc.abstractmethod
    def _pack(self, game: Game) -> PackedStrategy: ...

    @property
    def _overstates(self) -> bool:
        """Whether it is a script with a rule that needs credit."""
        return False

    def _fields(self) -> dict[str, Any]:
        """The arguments that would build it again."""
        return {name: value for name, value in vars(self).items() if name != "_made_for"}

    @property
    def _members(self) -> Sequence["Agent"]:
        """The agents among which it draws."""
        return ()

    def _simpler(self) -> Iterable["Agent"]:
        """The agents that this one would be with one clause fewer."""
        return ()


class ExternalAgent(Agent):
    """An agent that decides in Python, for many games at once, every `hold` of its pulls."""

    hold: int
    _scripted, _picks = False, "fraction"
    """It picks a "fraction", or a "rule" by its place in a menu."""

    @abc.abstractmethod
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """The fraction to report for each row of `observations`."""

    def _for_new_games(self) -> "ExternalAgent":
        """Who answers for one batch: this agent, or a copy with an empty memory if it has one."""
        return self

    def _answers(
        self, rows: NDArray[np.int64], accounts: NDArray[np.void], observations: NDArray[np.float32]
    ) -> NDArray[np.float64]:
        """`act`, for these `rows` of its batch. `accounts` has its own, for the whole batch."""
        return self.act(observations)

    def _first_answers(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Its first decision, in a new game for each row."""
        rows, blank = np.arange(len(observations)), np.zeros(len(observations), ACCOUNT)
        return self._for_new_games()._answers(rows, blank, observations)

    def _checked_answers(
        self,
        game: Game,
        rows: NDArray[np.int64],
        accounts: NDArray[np.void],
        observations: NDArray[np.float32],
    ) -> NDArray[np.float64]:
        try:
            answers = np.asarray(self._answers(rows, accounts, observations), np.float64)
        except SystemExit as error:  # It would end the program as if all had gone well.
            raise ValueError(f"an agent that {self} called exit()") from error
        if answers.shape != (len(observations),) or np.isnan(answers).any():
            raise ValueError(f"{type(self).__name__}.act must return one number a row, never NaN")
        return (
            answers if self._picks == "rule" else np.clip(answers, 0.0, game.shape.highest_action)
        )

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.EXTERNAL, hold=self.hold)


@dataclasses.dataclass(frozen=True)
class Honest(Agent):
    """Plays as the mechanism intends, which for most mechanisms is to report in full."""

    def _pack(self, game: Game) -> PackedStrategy:
        return PackedStrategy(scripts.HONEST)

    def __str__(self) -> str:
        return "plays honestly"


@dataclasses.dataclass(frozen=True)
class Function(ExternalAgent):
    """Reports the fraction that `function` returns for one observation.

    It plays one game after another, as in a PettingZoo loop, so the function may remember what it
    has seen. Its draws from `np.random`, `random` and torch are fixed by the game's seed.
    """

    function: Callable[[NDArray[np.float32]], Any]
    hold: int = 1

    def __post_init__(self) -> None:
        object.__setattr__(self, "hold", checks.whole("hold", self.hold, 1, checks.MAX_HORIZON))

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        return np.array([checks.action_value(self.function(row)) for row in observations])

    def _answer(self, observation: NDArray[np.float32], highest: float) -> float:
        """`_checked_answers` for a single game, at a tenth of the cost."""
        try:
            return min(max(checks.action_value(self.function(observation)), 0.0), highest)
        except SystemExit as error:
            raise ValueError(f"an agent that {self} called exit()") from error

    def __str__(self) -> str:
        return f"follows the function {getattr(self.function, '__name__', self.function)}"


AgentLike: TypeAlias = Agent | Callable[[NDArray[np.float32]], Any]
Profile: TypeAlias = Mapping[str, AgentLike]
"""Agents by arm name. An arm that is left out plays honestly."""


def as_agent(agent: object) -> Agent:
    """An agent as it is, and a function of the observation as a `Function`."""
    if isinstance(agent, Agent):
        return agent
    if isinstance(agent, type):
        raise ValueError(f"{agent.__name__} is a class; pass an instance, {agent.__name__}(…)")
    if callable(agent):
        return Function(agent)
    raise ValueError(f"expected an agent or a function of the observation, got {agent!r}")


def lineup(game: Game, profile: Profile | None) -> list[Agent]:
    """The agent of each arm, in order."""
    if not isinstance(profile, Mapping | None):
        raise ValueError(f"agents must be given by arm, as {{'arm_0': agent}}, got {profile!r}")
    agents: list[Agent] = [Honest()] * len(game.arms)
    for name, agent in (profile or {}).items():
        agents[game.index(name)] = as_agent(agent)
    return agents


def misfits(game: Game, profile: Profile | None) -> list[str]:
    """Warnings about agents that can play in this game, but were not meant for it."""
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
    """Whether it keeps something for each game, outside the engine. No fork can copy that."""
    return isinstance(agent, ExternalAgent) and agent._for_new_games() is not agent


def others(profile: Profile, arm: str) -> Profile:
    """`profile` without `arm`."""
    return {name: agent for name, agent in profile.items() if name != arm}


def warn_of_misfits(game: Game, profile: Profile | None) -> None:
    """Print the `misfits` on standard error, for a call whose result has no place for warnings."""
    for warning in misfits(game, profile):
        say_once(f"Warning: {warning}")
