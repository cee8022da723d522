"""Plain successive elimination, the paper's Algorithm 2."""

from ...engine.jit import Array, Record, rare_kernel
from ...engine.rules import Rules
from . import elimination


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    """Name the winner if the horizon cut phase 1 short. No bonus is paid."""
    elimination.end_phase_1(desk, book)


class SE(elimination.Elimination):
    """Runs phase 1 of S-SE, and then pulls the surviving arm to the end.

    There is no test for defection, and no bonus is paid.
    """

    rules = Rules(elimination.record, elimination.start, settle)
