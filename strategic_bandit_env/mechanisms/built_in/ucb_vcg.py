"""UCB with VCG payments: each arm pays what its pulls cost the others. See docs/mechanisms.md.

An arm with n pulls has the *index* mean + w/√n, where the *width* w is √(c ln T). Always pulling
the highest index shares out the pulls so as to maximise Σ (mᵢnᵢ + 2w√nᵢ), which is called the
*welfare* here. That makes the rule an affine maximiser, for which auction theory gives payments.
"""

import math

from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.rules import Rules
from ...support import checks
from ..base import CompiledMechanism

_NEWTON_STEPS = 50
"""The most steps that `_rivals_best` takes. It needs about five."""


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Take the `report` of `desk.arm`, and choose the arm with the highest index next.

    Each arm is pulled once first. After that only the pulled arm's index changes, so the arms are
    ranked again only when it has fallen to the second highest.
    """
    entry = book[at(desk.arm)]
    entry.pulls += 1
    entry.total += report
    entry.index = entry.total / entry.pulls + desk.width / math.sqrt(entry.pulls)
    desk.rounds += 1
    if desk.rounds < len(book):
        desk.arm = desk.rounds
    elif desk.rounds == len(book) or entry.index <= desk.second:
        best, second, choice = -1.0, -1.0, 0
        for arm in range(len(book)):
            second = max(second, min(best, book[arm].index))
            if book[arm].index > best:
                best, choice = book[arm].index, arm
        desk.arm, desk.second = choice, second


@rare_kernel
def _rivals_best(book: Array, arm: int, width: float, pulls: float) -> tuple[float, float]:
    """Return V(`pulls`), the most welfare that the rivals of `arm` can make of so many pulls.

    The second result is the slope V′(`pulls`). At the best sharing, every rival's index equals that
    slope, so rival i has (w / (slope − mᵢ))² pulls. Newton's method finds the slope at which these
    add up to `pulls`. It works on 1 / √(their sum), which is concave and nearly linear in the
    slope, so its steps rise to the answer from below.
    """
    top = 0.0
    for rival in range(len(book)):
        if rival != arm:
            top = max(top, book[rival].mean)
    above = width / math.sqrt(pulls)  # The slope less `top`, if the best rival had every pull.
    surplus = 0.0
    for _ in range(_NEWTON_STEPS):
        surplus = shared = steepness = 0.0
        for rival in range(len(book)):
            if rival != arm:
                root = width / (above + (top - book[rival].mean))  # The square root of its pulls.
                surplus += width * root
                shared += root**2
                steepness += root**3 / width
        if shared <= pulls * (1 + 1e-12):
            break
        above += (math.sqrt(shared / pulls) - 1) * shared / steepness
    return (top + above) * pulls + surplus, top + above


@rare_kernel
def settle(desk: Record, book: Array) -> None:
    """Pay each arm its reports less the cost of its pulls, or nothing if that is negative.

    Its j-th pull costs V′(T − j) − w/√j. That is negative at first, so the first pulls are free.
    """
    for arm in range(len(book)):
        book[arm].mean = book[arm].total / book[arm].pulls
    width, horizon = desk.width, float(desk.horizon)
    for arm in range(len(book)):
        pulls = float(book[arm].pulls)
        free = min(pulls, (width / _rivals_best(book, arm, width, horizon)[1]) ** 2)
        before = _rivals_best(book, arm, width, horizon - free)[0]
        after = _rivals_best(book, arm, width, horizon - pulls)[0]
        cost = before - after - 2 * width * (math.sqrt(pulls) - math.sqrt(free))
        book[arm].bonus = max(0.0, book[arm].total - cost)


class UCBVCG(CompiledMechanism):
    """Pulls the arm with the highest mean + √(c ln T / n), and charges it as a VCG auction would.

    Here n is the number of the arm's pulls, and the mean is the average of its reports. A tie goes
    to the first of the tied arms. An arm's bonus is its reports less what its pulls cost.

    Args:
        c: How much to explore. A smaller value earns more from honest arms, but lets the best arm
            gain more by timing its reports. The default comes from examples/choose_c.toml.

    Raises:
        ValueError: `c` is not a number from 10⁻⁶ to 10⁶.
    """

    rules = Rules(record, settle=settle)
    desk_fields = (
        ("rounds", "i8"),  # The number of rounds so far.
        ("width", "f8"),  # w.
        ("second", "f8"),  # The second highest index when the arms were last ranked.
    )
    book_fields = (("pulls", "i8"), ("total", "f8"), ("index", "f8"), ("mean", "f8"))
    c = 8.5

    def __init__(self, c: float = c) -> None:
        self.c = checks.real("c", c, 1e-6, 1e6)

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Return w as the starting value of the desk field `width`."""
        return {"width": math.sqrt(self.c * math.log(horizon))}
