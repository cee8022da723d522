"""The interface between a mechanism and the rest of the package, and errors in a user's mechanism.

A mechanism keeps its state in NumPy records. The *desk* is its record for one game, and the *book*
has an entry for each arm of that game. A *kernel* is a function that numba compiles into the game
loop. A *hook* does whatever part of a mechanism's work has to be done in Python.
"""

import contextlib
import math
import numbers
import traceback
from collections.abc import Callable, Iterator, Sequence
from pathlib import Path
from typing import Any, ClassVar

import numpy as np
from numpy.typing import NDArray

from ..engine.rules import Rules
from ..support import provenance

Fields = tuple[tuple[Any, ...], ...]
"""The fields of a NumPy record, each given as (name, type) or (name, type, shape)."""
Hook = Callable[[NDArray[np.int64], NDArray[np.void], NDArray[np.void]], bool]
"""A function that does a mechanism's work in Python whenever the compiled loop has stopped.

It takes the turns, the desks and the books of a batch, each with a row for each game. It returns
True if it has let some game go on, in which case the loop runs again.
"""


class CompiledMechanism:
    """A mechanism whose rules are numba kernels over a desk and a book (see `Rules`).

    The desk is the mechanism's record for one game. It has the fields `horizon`, `arm` (the arm to
    pull next, or `OVER` to halt the game), `stage`, and `key`, from which `uniform(key, i)` gives
    the game's i-th random number. The book has an entry for each arm, with the fields `bonus`,
    `announced` and `price`. See examples/kernels.py for an example.
    """

    rules: ClassVar[Rules]
    """The kernels that take reports, choose arms and pay bonuses."""
    desk_fields: ClassVar[Fields] = ()
    """The (name, type) fields that the mechanism adds to the desk.

    Each field starts at 0, unless `constants` gives it another value.
    """
    book_fields: ClassVar[Fields] = ()
    """The (name, type) fields that the mechanism adds to each arm's entry. They start at 0."""
    details: ClassVar[tuple[str, ...]] = ()
    """The desk fields that are copied to `Ledger.details`."""
    stages: ClassVar[tuple[str, ...]] = ("play",)
    """The names of the stages of a game, of which there may be four at most."""
    indifferent_stages: ClassVar[tuple[str, ...]] = ()
    """The stages that `report_fraction` leaves out, because they do not ask for full reports."""
    honest_play: ClassVar[str] = "report every reward in full"
    """A description in words of the strategy against which gains are measured."""

    _sufficient_fields: ClassVar[tuple[str, ...] | None] = None
    """The book fields that an exact best response has to keep track of, or None if unknown.

    Together with an arm's pulls and its reports in each stage, these fields decide the rest of a
    game against one constant rival.
    """

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Return the starting values of the desk fields that do not start at 0.

        Args:
            arms: The number of arms in the game.
            horizon: The number of rounds in the game.

        Returns:
            The starting values, by the name of the field.

        Raises:
            ValueError: An override raises this to refuse a game of this size.
        """
        return {}

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        """Return what a user should know before reading the results for this instance.

        Args:
            means: The mean reward of each arm.
            horizon: The number of rounds in the game.

        Returns:
            The text of each warning. By default there are none.
        """
        return []

    def _is_unfinished(self, means: Sequence[float], horizon: int) -> bool:
        """Return whether truthful arms with these `means` would still compete at the horizon."""
        return False

    def _ending_with(self, arm: int) -> dict[str, float]:
        """Return further desk values, with which a game ends as soon as `arm`'s utility is fixed.

        This saves rounds when the caller needs only that arm's utility. The default is an empty
        dict, with which games are played to their end.
        """
        return {}

    def _engine_hook(self, arms: int, horizon: int) -> Hook | None:
        """Return the `Hook` for a new batch of games, or None if the kernels do all the work."""
        return None


class MechanismError(ValueError):
    """A user's mechanism broke a rule of the game, or raised an exception."""


@contextlib.contextmanager
def user_code(mechanism: object, *, refusals: bool = False) -> Iterator[None]:
    """Turn an error in the user's code into a MechanismError that names the mechanism and line.

    A MemoryError or a MechanismError passes through unchanged.

    Args:
        mechanism: The mechanism whose code runs within the context, or its name.
        refusals: Let every ValueError pass through too, because the code raises one on purpose to
            refuse a game.

    Raises:
        MechanismError: The code raised any other exception, or called `exit`.
    """
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, (MemoryError, ValueError if refusals else MechanismError)):
            raise
        raise blame(mechanism, error) from error


def blame(mechanism: object, error: BaseException) -> MechanismError:
    """Return a MechanismError that says that `mechanism` raised `error`, and on which line.

    `mechanism` is an instance or a name. The line is the innermost one of the traceback that lies
    in the user's own code, or the innermost of all if none does.
    """
    name = mechanism if isinstance(mechanism, str) else type(mechanism).__name__
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if _is_users(each.filename)]
    frame = (theirs or frames)[-1]
    place = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
    if isinstance(error, SystemExit):
        return MechanismError(f"{name} called exit(){place}")
    return MechanismError(f"{name} raised {type(error).__name__}: {error}{place}")


def _is_users(file: str) -> bool:
    """Return whether `file` is the user's own, and not part of Python, a library or this package.

    In an error message, the user's own line says more than the place in NumPy where a call failed.
    """
    inside = file.startswith(("<frozen", str(Path(__file__).parents[1]))) or file.endswith(".pyx")
    return not inside and not provenance.is_installed(file)


def checked_bonus(mechanism: object, arm: int, bonus: Any) -> float:
    """Return the `bonus` that `mechanism` gave `arm` as a float.

    Raises:
        MechanismError: The bonus is not a finite number.
    """
    if not isinstance(bonus, float | numbers.Real) or not math.isfinite(bonus):
        raise MechanismError(
            f"{type(mechanism).__name__} gave arm {arm} the bonus {bonus!r}, "
            "but a bonus must be a finite number"
        )
    return float(bonus)
