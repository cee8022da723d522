"""S-SE with a cap on the bonus of a loser that lasts to the horizon."""

from ...engine.jit import Array, Record, rare_kernel
from ...engine.scripts import confidence_radius
from . import s_se


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    """Write S-SE's bonuses, but count the gap of a loser that is still active as 2α(n − 1) or more.

    Here n is the number of the loser's pulls, and α is the confidence radius.
    """
    s_se.settle(desk, book)
    for arm in range(len(book)):
        entry = book[arm]
        if arm != desk.winner and not entry.eliminated:
            floor = 2.0 * confidence_radius(desk.log_horizon, entry.pulls - 1)
            entry.bonus = s_se.loser_bonus(desk, entry, floor)


class SSECapped(s_se.SSE):
    """S-SE with a cap on the bonus of a loser that is still active at the horizon.

    Such a loser gets about what elimination at that moment would have paid. All other rules are the
    same as in S-SE.
    """

    rules = s_se.SSE.rules._replace(settle=settle)
