"""S-SE with a cap on the bonus of a loser that lasts to the horizon."""

from ...engine.jit import Array, Record, rare_kernel
from ...engine.scripts import confidence_radius
from . import s_se


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    s_se.settle(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        if arm != desk.winner and not entry.eliminated:
            floor = 2.0 * confidence_radius(desk.log_horizon, entry.pulls - 1)
            entry.bonus = s_se.loser_bonus(desk, entry, floor)


class SSECapped(s_se.SSE):
    """As S-SE, but outlasting the horizon pays a loser about what elimination then would."""

    rules = s_se.SSE.rules._replace(settle=settle)
