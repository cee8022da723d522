"""EXP3 on reports (Auer, Cesa-Bianchi, Freund and Schapire, 2002)."""

import math

from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.rules import Rules
from ...engine.streams import uniform
from ..base import CompiledMechanism

_RESCALE_ABOVE = 1e30
"""When a weight passes this, all weights are divided by that weight so that none overflows."""


@rare_kernel
def start(desk: Record, book: Array) -> None:
    """Give every arm a weight of 1, and draw the first arm."""
    for arm in range(len(book)):
        book[arm].weight = 1.0
    _choose(desk, book)


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Raise the weight of `desk.arm` by its importance-weighted `report`, and draw the next arm."""
    entry = book[at(desk.arm)]
    step = desk.gamma * report / (desk.chance * len(book))
    entry.log_weight += step
    entry.weight = math.exp(entry.log_weight)
    if entry.weight > _RESCALE_ABOVE:
        # The logs are kept so that a weight which underflows can still come back.
        shift = entry.log_weight
        for arm in range(len(book)):
            book[arm].log_weight -= shift
            book[arm].weight = math.exp(book[arm].log_weight)
    desk.rounds += 1
    _choose(desk, book)


@kernel
def _choose(desk: Record, book: Array) -> None:
    """Draw the next arm into `desk.arm`, and store the probability that it had in `desk.chance`.

    Each of the K arms has the probability (1 − γ) · its share of the total weight + γ / K.
    """
    total = 0.0
    for arm in range(len(book)):
        total += book[arm].weight
    scale, floor = (1.0 - desk.gamma) / total, desk.gamma / len(book)
    level, below, choice = uniform(desk.key, desk.rounds), 0.0, 0
    for arm in range(len(book) - 1):
        below += scale * book[arm].weight + floor
        choice += below <= level
    desk.arm, desk.chance = choice, scale * book[choice].weight + floor


class EXP3(CompiledMechanism):
    """Pulls arms at random by exponential weights on their reports, and pays no bonus.

    With K arms and T rounds, the exploration rate is γ = min(1, √(K ln K / ((e − 1)T))).
    """

    rules = Rules(record, start)
    desk_fields = (("gamma", "f8"), ("rounds", "i8"), ("chance", "f8"))
    book_fields = (("log_weight", "f8"), ("weight", "f8"))

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Compute the exploration rate γ for a game of this size.

        Args:
            arms: The number of arms, K.
            horizon: The number of rounds, T.

        Returns:
            The starting value of the desk field `gamma`.
        """
        return {"gamma": min(1.0, math.sqrt(arms * math.log(arms) / ((math.e - 1) * horizon)))}
