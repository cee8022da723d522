"""Whether a user's plain mechanism runs compiled or in Python. Only this file calls the compiler.

A mechanism that compiles is still not trusted blindly. `replays.spot_check` plays some of its games
again in Python, and *withdraws* the compiled code if one of them differs. Whatever was computed
with that code is then computed again, by the nearest function that is `restartable`.
"""

import contextvars
import dataclasses
import functools
import os
import weakref
from collections.abc import Callable, Iterable
from typing import TYPE_CHECKING, NamedTuple, ParamSpec, TypeVar

from ..engine.scripts import BY_CHANCE
from ..game import Constant, Game, as_agent
from ..mechanisms import Mechanism
from ..mechanisms.global_generators import LOCK, GlobalGenerators
from ..support.fingerprints import Fingerprint
from ..support.notices import say_once

if TYPE_CHECKING:
    from ..compiler import Compiled

SWITCH = "STRATEGIC_BANDIT_PYTHON"
"""If this environment variable is set to 1, no plain mechanism is compiled."""
WITHDRAWN: dict[str, str] = {}
"""Why each mechanism's compiled code was withdrawn, by the mechanism's fingerprint."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Execution:
    """How a mechanism's rounds are run. All fields are empty for one written as kernels."""

    compiled: "Compiled | None" = None
    """The compiled form of a plain mechanism, if it has one."""
    obstacle: str | None = None
    """Why every round has to pass through Python, if it does."""
    fingerprint: str = ""
    """The checksum of the code that was compiled."""


_MOST_REMEMBERED = 64
_BY_CODE: dict[tuple[object, ...], Execution] = {}
"""The latest `_MOST_REMEMBERED` results of compiling, by code, class, means and horizon."""
_BY_GAME = weakref.WeakKeyDictionary[Game, Execution]()
"""The decision for each game that is still alive, which saves a fingerprint for every batch."""
_WITHIN_RESTARTABLE = contextvars.ContextVar("within_restartable", default=False)


def execution_of(game: Game) -> Execution:
    """Return how the mechanism of `game` runs. The first call tries it out, and may compile it."""
    if (found := _BY_GAME.get(game)) is None:
        found = _BY_GAME[game] = _decide(game)
    if found.fingerprint in WITHDRAWN:
        return Execution(None, WITHDRAWN[found.fingerprint], found.fingerprint)
    return found


def _decide(game: Game) -> Execution:
    """Compile the mechanism if that is possible, unless the same code has been tried before."""
    mechanism, means = game.mechanism, tuple(arm.mean for arm in game.arms)
    if not isinstance(mechanism, Mechanism):
        return Execution()
    if mechanism._library:
        return Execution(obstacle=f"{mechanism._library} plays each round")
    if os.environ.get(SWITCH, "0") not in ("", "0"):
        return Execution(obstacle=f"{SWITCH} is set")
    from ..compiler import Obstacle, compile_mechanism

    fingerprint = Fingerprint(mechanism).digest
    key = fingerprint, type(mechanism), means, game.horizon
    with LOCK:
        if key not in _BY_CODE:
            try:
                own_copy = GlobalGenerators(mechanism).copied(mechanism)
                found = Execution(
                    compile_mechanism(own_copy, means, game.horizon), None, fingerprint
                )
            except Obstacle as obstacle:
                found = Execution(obstacle=str(obstacle))
                say_once(f"{type(mechanism).__name__} runs in Python, which is slow: {obstacle}.")
            if len(_BY_CODE) == _MOST_REMEMBERED:
                del _BY_CODE[next(iter(_BY_CODE))]
            _BY_CODE[key] = found
        return _BY_CODE[key]


def is_slow(game: Game, agents: Iterable[object] = ()) -> bool:
    """Return whether the mechanism, or one of the `agents`, needs Python during a game."""
    in_python = any(as_agent(each)._in_python for each in agents)
    return in_python or bool(execution_of(game).obstacle)


def is_deterministic(game: Game, agents: Iterable[object]) -> bool:
    """Return whether it is known that every episode is the same game when these `agents` play."""
    if not all(isinstance(arm, Constant) for arm in game.arms):
        return False
    compiled = execution_of(game).compiled
    kinds = (as_agent(each)._pack(game).kind for each in agents)
    return bool(compiled and compiled.is_deterministic) and not set(kinds) & set(BY_CHANCE)


class GamesWithdrawn(Exception):
    """Games that have been played cannot be relied on, and have to be played again.

    Its arguments are the mechanism's name, its fingerprint, and the cause.
    """


def restartable(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """Decorate a function so that it starts again if its games are withdrawn.

    Where one such function calls another, the outer one starts again. It may have chosen its
    settings for a speed that the mechanism no longer has.
    """

    @functools.wraps(work)
    def attempt(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        outermost, before = not _WITHIN_RESTARTABLE.get(), _WITHIN_RESTARTABLE.set(True)
        try:
            return work(*args, **kwargs)
        except GamesWithdrawn as withdrawal:
            if not outermost:
                raise
            name, fingerprint, cause = withdrawal.args
            WITHDRAWN[fingerprint] = cause
            say_once(f"{name} starts again in Python, which is slow: {cause}.")
        finally:
            _WITHIN_RESTARTABLE.reset(before)
        return attempt(*args, **kwargs)

    return attempt


class Mode(NamedTuple):
    """What another process has to know, so as to play games just as this one does."""

    switch: str
    withdrawn: dict[str, str]

    @classmethod
    def current(cls) -> "Mode":
        """Return the mode of this process."""
        return cls(os.environ.get(SWITCH, ""), WITHDRAWN)

    def adopt(self) -> None:
        """Make this the mode of this process."""
        os.environ[SWITCH] = self.switch
        WITHDRAWN.update(self.withdrawn)
