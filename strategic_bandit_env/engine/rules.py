"""The kernels that a mechanism gives the engine, and defaults for the optional ones.

A *kernel* is a function that compiled code may call. A mechanism's kernels keep their state in the
*desk*, its record for one game, and in the *book*, which has a record for each arm.
"""

from collections.abc import Callable
from typing import NamedTuple

from .jit import Array, Record, kernel
from .state import FOREVER


@kernel
def nothing(desk: Record, book: Array) -> None:
    """Leave the desk and the book as they are. This is the default `start` and `settle`."""


@kernel
def _never_halt(desk: Record, pulls: int, total: float) -> int:
    """Let the committed arm play on whatever it reports. This is the default `watch`."""
    return FOREVER


@kernel
def report_in_full(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    """Return the fraction 1, to stand for the whole game. This is the default `honest`."""
    return 1.0, FOREVER


class Rules(NamedTuple):
    """The kernels that make up a compiled mechanism.

    They share the `desk`, which is the mechanism's record for one game, and the `book`, which has
    a record for each arm. Only `honest` sees a reward, because it speaks for an arm.
    """

    record: Callable[[Record, Array, float], None]
    """`record(desk, book, report)` takes the report of `desk.arm`, and then chooses the next arm
    by setting `desk.arm`."""
    start: Callable[[Record, Array], None] = nothing
    """`start(desk, book)` prepares a new game. Arm 0 is pulled first, unless it sets `desk.arm`."""
    settle: Callable[[Record, Array], None] = nothing
    """`settle(desk, book)` writes each arm's `bonus` into the book when the game is over."""
    watch: Callable[[Record, int, float], int] = _never_halt
    """`watch(desk, pulls, total)` is called in place of `record` once `desk.committed` is set,
    which means that one arm is pulled to the end. `pulls` counts the pulls since the last call,
    and `total` is the sum of the arm's reports in this stage. The kernel returns 0 to halt the
    game. Otherwise it returns a number n, and so promises that it would not halt after any of the
    next n − 1 pulls. The engine may then make up to n pulls before the next call."""
    honest: Callable[[Record, Array, float], tuple[float, int]] = report_in_full
    """`honest(desk, book, reward)` returns the fraction of its reward that `desk.arm` is meant to
    report, and the number of the arm's pulls for which that fraction stands."""
