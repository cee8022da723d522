"""Plain successive elimination, the paper's Algorithm 2."""

from ...engine.jit import Array, Record, rare_kernel
from ...engine.rules import Rules
from . import elimination


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    elimination.end_phase_1(desk, book)


class SE(elimination.Elimination):
    """S-SE's phase 1, then the survivor to the end, with no defection test and no bonus."""

    rules = Rules(elimination.record, elimination.start, settle)
