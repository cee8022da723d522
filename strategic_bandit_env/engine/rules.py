"""The kernels that a mechanism gives the engine."""

from collections.abc import Callable
from typing import NamedTuple

from .jit import Array, Record, kernel
from .state import FOREVER


@kernel
def nothing(desk: Record, book: Array) -> None:
    pass


@kernel
def _never_halt(desk: Record, pulls: int, total: float) -> int:
    return FOREVER


@kernel
def report_in_full(desk: Record, book: Array, reward: float) -> tuple[float, int]:
    return 1.0, FOREVER


class Rules(NamedTuple):
    """A mechanism's kernels. Apart from `honest`, which speaks for an arm, none sees a reward."""

    record: Callable[[Record, Array, float], None]
    """Take the report of `desk.arm`, then choose the next arm by setting `desk.arm`."""
    start: Callable[[Record, Array], None] = nothing
    """Prepare a new game. `desk.arm` is 0 unless this changes it."""
    settle: Callable[[Record, Array], None] = nothing
    """Write each arm's bonus when the game is over."""
    watch: Callable[[Record, int, float], int] = _never_halt
    """Stands in for `record` once `desk.committed` is set. It takes the pulls since the last call
    and the sum of the arm's reports in this stage. It returns 0 to halt the game, and otherwise
    a number of pulls before the last of which it cannot want to halt."""
    honest: Callable[[Record, Array, float], tuple[float, int]] = report_in_full
    """The intended fraction for `desk.arm`, and the number of its pulls for which that stands."""
