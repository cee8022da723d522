"""What the rest of the package may know about a mechanism."""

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
Hook = Callable[[NDArray[np.int64], NDArray[np.void], NDArray[np.void]], bool]
"""Does a mechanism's Python work on (turns, desks, books). True means that a game can go on."""


class CompiledMechanism:
    """A mechanism whose rules are numba kernels over a desk and a book (see `Rules`).

    The desk is the game's record. It has `horizon`, `arm` (set it to `OVER` to halt), `stage`, and
    `key`, from which `uniform(key, i)` gives the game's i-th random number. The book has an entry
    for each arm, with `bonus`, `announced` and `price`. examples/kernels.py is an example.
    """

    rules: ClassVar[Rules]
    desk_fields: ClassVar[Fields] = ()
    """Its own (name, type) fields for the game. They start at 0, or at their `constants`."""
    book_fields: ClassVar[Fields] = ()
    """Its own (name, type) fields for each arm. They start at 0."""
    details: ClassVar[tuple[str, ...]] = ()
    """The desk fields that are copied to `Ledger.details`."""
    stages: ClassVar[tuple[str, ...]] = ("play",)
    """The names of its stages, four at most."""
    indifferent_stages: ClassVar[tuple[str, ...]] = ()
    """The stages left out of `report_fraction`, because reporting in full is not asked there."""
    honest_play: ClassVar[str] = "report every reward in full"
    """The baseline against which gains are measured, in words."""

    _sufficient_fields: ClassVar[tuple[str, ...] | None] = None
    """The book fields that, with an arm's pulls and its reports by stage, decide its future
    against one constant rival. Exact best responses need them."""

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Starting values of desk fields. Raise ValueError to refuse a game of this size."""
        return {}

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        """What a user should know before reading results for this instance."""
        return []

    def _is_unfinished(self, means: Sequence[float], horizon: int) -> bool:
        """Whether its contest among truthful arms would outlast the horizon."""
        return False

    def _ending_with(self, arm: int) -> dict[str, float]:
        """Further `constants`, with which a game ends as soon as `arm`'s utility is fixed."""
        return {}

    def _engine_hook(self, arms: int, horizon: int) -> Hook | None:
        return None


class MechanismError(ValueError):
    """A user's mechanism broke a rule of the game, or raised an exception."""


@contextlib.contextmanager
def user_code(mechanism: object, *, refusals: bool = False) -> Iterator[None]:
    """Name the mechanism and the line in any error. With `refusals`, a ValueError is deliberate."""
    try:
        yield
    except (Exception, SystemExit) as error:
        if isinstance(error, (MemoryError, ValueError if refusals else MechanismError)):
            raise
        raise blame(mechanism, error) from error


def blame(mechanism: object, error: BaseException) -> MechanismError:
    name = mechanism if isinstance(mechanism, str) else type(mechanism).__name__
    frames = traceback.extract_tb(error.__traceback__)
    theirs = [each for each in frames if _is_users(each.filename)]
    frame = (theirs or frames)[-1]
    place = "" if isinstance(error, SyntaxError) else f" ({frame.filename}, line {frame.lineno})"
    if isinstance(error, SystemExit):
        return MechanismError(f"{name} called exit(){place}")
    return MechanismError(f"{name} raised {type(error).__name__}: {error}{place}")


def _is_users(file: str) -> bool:
    """The user's own line says more than the place in NumPy where it failed."""
    inside = file.startswith(("<frozen", str(Path(__file__).parents[1]))) or file.endswith(".pyx")
    return not inside and not provenance.is_installed(file)


def checked_bonus(mechanism: object, arm: int, bonus: Any) -> float:
    if not isinstance(bonus, float | numbers.Real) or not math.isfinite(bonus):
        raise MechanismError(
            f"{type(mechanism).__name__} gave arm {arm} the bonus {bonus!r}, "
            "but a bonus must be a finite number"
        )
    return float(bonus)
