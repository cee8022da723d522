"""Successive elimination: the two phases that S-SE and its relatives share.

Phase 1 consists of *sweeps*, each of which pulls every active arm once. After sweep n, an arm is
eliminated if its mean trails the best active mean by 2α(n) or more, where α(n) = √(2 ln T / n).
Phase 2 pulls only the winner. An arm's *total* is the sum of its reports, and its *mean* is their
average. The *desk* is the mechanism's record for a game, and the *book* has an entry for each arm.

A round takes constant time. Active arms form a linked list, and a sweep looks for arms to eliminate
only when its lowest total is far enough behind the highest.
"""

import math
from collections.abc import Sequence
from typing import ClassVar

from ...engine.jit import Array, Record, at, kernel, rare_kernel
from ...engine.scripts import confidence_radius
from ...engine.state import OVER
from ...engine.sweeps import END, SWEEPS, WORTHWHILE, Sweeps
from ...support import checks
from ...support.checks import MAX_HORIZON
from ..base import CompiledMechanism, Fields
from ..registry import is_built_in


@kernel
def mean_after(entry: Record, sweep: int) -> float:
    """Return the mean after `sweep` of the arm whose book `entry` this is.

    An arm with fewer pulls gets its latest mean. An entry keeps only its last few totals, so
    `sweep` must not be earlier than the sweep before the last complete one.
    """
    pulls = min(sweep, entry.pulls)
    return float(entry.totals[pulls & 3] / pulls)


@rare_kernel
def best_other_mean(book: Array, arm: int, sweep: int) -> float:
    """Return the highest mean after `sweep` among all arms but `arm`, eliminated ones included."""
    best = 0.0
    for other in range(len(book)):
        if other != arm:
            best = max(best, mean_after(book[other], sweep))
    return best


@rare_kernel
def start(desk: Record, book: Array) -> None:
    """Link all arms into the list of active arms, and begin the first sweep."""
    for arm in range(len(book)):
        book[arm].next = arm + 1 if arm + 1 < len(book) else END
    desk.sweep, desk.low, desk.winner, desk.may_skip = 1, math.inf, -1, True


@kernel
def record(desk: Record, book: Array, report: float) -> None:
    """Take the `report` of `desk.arm` in phase 1, and choose the next arm."""
    entry = book[at(desk.arm)]
    entry.last = report
    _record_total(desk, book, 1, entry.totals[(desk.sweep - 1) & 3] + report)


@kernel
def _record_total(desk: Record, book: Array, sweeps: int, total: float) -> None:
    """Store the `total` of `desk.arm` after `sweeps` more sweeps, and move on to the next arm.

    `sweeps` is 1, unless the engine has played several sweeps in one go. If the arm is the last of
    its sweep, the sweep is closed: the lead and the best mean are updated, and any beaten arms are
    eliminated.
    """
    entry, sweep = book[at(desk.arm)], desk.sweep + sweeps - 1
    entry.totals[sweep & 3], entry.pulls = total, sweep
    high, low = max(desk.high, total), min(desk.low, total)
    if entry.next != END:
        desk.arm, desk.high, desk.low = entry.next, high, low
        return
    desk.arm, desk.sweep, desk.lead = desk.first, sweep, high - low
    desk.previous_top, desk.top = desk.top, high / sweep
    desk.may_skip = desk.lead + WORTHWHILE < desk.harmless_lead
    if not desk.may_skip:
        _test(desk, book, low / sweep)
    desk.sweep, desk.high, desk.low = sweep + 1, 0.0, math.inf


@kernel
def _skippable(desk: Record) -> int:
    """Return how many sweeps the engine may play in one go, as they cannot eliminate any arm.

    An elimination after sweep n needs a lead of 2n·α(n) between two totals. The formula solves for
    the first n at which the lead could be that large if it grew by 1 in each sweep. The result
    stops two sweeps short of that n.
    """
    done, twice_log = desk.sweep - 1, 2.0 * desk.log_horizon
    return int((math.sqrt(twice_log) + math.sqrt(twice_log + done - desk.lead)) ** 2 - done) - 2


# This lets the engine play many sweeps at once under any mechanism whose rules use `record`.
SWEEPS[record] = Sweeps(_skippable, _record_total)


@kernel
def _beaten(desk: Record, mean: float) -> bool:
    """Return whether `mean` trails the best active mean by 2α(n) or more, after sweep n."""
    radius = confidence_radius(desk.log_horizon, desk.sweep)
    return bool(desk.top - radius >= mean + radius)


@rare_kernel
def _test(desk: Record, book: Array, lowest: float) -> None:
    """Eliminate the beaten arms after a sweep, if the `lowest` active mean shows that any exist.

    This also updates `desk.harmless_lead`, with which later sweeps can do without the test.
    """
    width = 2.0 * confidence_radius(desk.log_horizon, desk.sweep)
    # The lead that an elimination needs only grows, so this bound holds for later sweeps too.
    desk.harmless_lead = 0.999 * width * desk.sweep
    if _beaten(desk, lowest):
        _eliminate(desk, book)


@rare_kernel
def _eliminate(desk: Record, book: Array) -> None:
    """Unlink every beaten arm from the list of active arms, and begin phase 2 if one arm is left.

    The next pull goes to the first active arm. The game halts instead if the arm that
    `desk.ends_with` names has been eliminated.
    """
    arm, before = desk.first, END
    while arm != END:
        entry = book[arm]
        mean = mean_after(entry, desk.sweep)
        if _beaten(desk, mean):
            entry.eliminated, entry.snapshot_top = True, desk.previous_top
            desk.best_frozen = max(desk.best_frozen, mean)
            if before == END:
                desk.first = entry.next
            else:
                book[before].next = entry.next
        else:
            before = arm
        arm = entry.next
    if book[desk.first].next == END:
        end_phase_1(desk, book)
        desk.stage, desk.committed = 1, True
    desk.arm = OVER if desk.ends_with and book[desk.ends_with - 1].eliminated else desk.first


@rare_kernel
def end_phase_1(desk: Record, book: Array) -> None:
    """Name the winner, and store τ, the winner's mean m₁ and the best other mean m₂.

    Phase 1 ends at the last elimination, or else at the horizon. A second call does nothing.
    """
    if desk.winner >= 0:
        return
    desk.winner_mean = -1.0
    for arm in range(len(book)):
        entry = book[arm]
        desk.tau += entry.pulls
        if not entry.eliminated:
            # Where the horizon cuts a sweep, the arms that it reached are one pull ahead.
            entry.snapshot_top = desk.top if entry.pulls == desk.sweep else desk.previous_top
            if mean_after(entry, desk.sweep) > desk.winner_mean:
                desk.winner, desk.winner_mean = arm, mean_after(entry, desk.sweep)
    desk.second_mean = best_other_mean(book, desk.winner, desk.sweep)


class Elimination(CompiledMechanism):
    """The state and the warnings of every mechanism that begins with successive elimination."""

    desk_fields: ClassVar[Fields] = (
        ("log_horizon", "f8"),  # ln T, times the square of `radius_scale`.
        ("sweep", "i8"),  # The number of the sweep under way, counted from 1.
        ("first", "i8"),  # The active arm with the lowest index.
        ("high", "f8"),  # The highest total so far in this sweep.
        ("low", "f8"),  # The lowest total so far in this sweep.
        ("lead", "f8"),  # The highest total less the lowest, after the last complete sweep.
        ("harmless_lead", "f8"),  # A lead that is smaller than this eliminates nobody.
        ("may_skip", "?"),  # Whether the engine should try to play several sweeps in one go.
        ("top", "f8"),  # The highest active mean after the last complete sweep.
        ("previous_top", "f8"),  # The value that `top` had one sweep earlier.
        ("best_frozen", "f8"),  # The highest mean of an eliminated arm.
        ("ends_with", "i8"),  # 1 + the index of an arm whose elimination ends the game, or 0.
        ("tau", "i8"),  # τ, the number of rounds that phase 1 took.
        ("winner", "i8"),  # The index of the winner, or −1 until phase 1 has ended.
        ("winner_mean", "f8"),  # m₁, the winner's mean at the end of phase 1.
        ("second_mean", "f8"),  # m₂, the best mean of any other arm at that time.
    )
    book_fields: ClassVar[Fields] = (
        ("next", "i8"),  # The next active arm, or END if this arm is the last of a sweep.
        ("pulls", "i8"),  # The arm's pulls in phase 1.
        ("totals", "f8", (4,)),  # Its latest totals in phase 1. That of n reports is at `n & 3`.
        ("last", "f8"),  # Its latest report in phase 1.
        ("eliminated", "?"),
        ("snapshot_top", "f8"),  # The value of `desk.top` one sweep before the arm's last sweep.
    )
    details: ClassVar[tuple[str, ...]] = ("tau", "winner")
    stages = ("phase 1", "phase 2")
    _sufficient_fields = ("pulls", "last")
    radius_scale = 1.0
    """The factor on the confidence radius. A smaller one eliminates sooner, and errs more often."""

    def __init__(self, radius_scale: float = radius_scale) -> None:
        # The default is not set on the instance, so that it stays out of the game's description.
        if checks.real("radius_scale", radius_scale, 0.01, 100) != type(self).radius_scale:
            self.radius_scale = float(radius_scale)

    def constants(self, arms: int, horizon: int) -> dict[str, float]:
        """Return the starting value of the desk field `log_horizon`.

        Raises:
            ValueError: The radius is so small that one sweep could eliminate an arm. The bonuses
                need the means of the sweep before.
        """
        if (widest := 2 * confidence_radius(self._scaled_log(horizon), 1)) <= 1:
            raise ValueError(
                f"at a horizon of {horizon:,}, radius_scale must be above "
                f"{self.radius_scale / widest:.3g}, or a single pull could eliminate an arm"
            )
        return {"log_horizon": self._scaled_log(horizon)}

    def _scaled_log(self, horizon: float) -> float:
        """Return the number that takes the place of ln T in the radius, and in the bonuses."""
        return self.radius_scale**2 * math.log(horizon)

    def _ending_with(self, arm: int) -> dict[str, float]:
        """Return the desk value that halts a game when `arm` is eliminated, which fixes its bonus.

        A user's subclass gets none, as its bonus may depend on what happens after the arm has left.
        """
        return {"ends_with": arm + 1} if is_built_in(self) else {}

    def _is_unfinished(self, means: Sequence[float], horizon: int) -> bool:
        """Return whether phase 1, without noise, would take truthful arms the whole horizon."""
        best, *others = sorted(means, reverse=True)
        return _phase_1_length(best, others, self._scaled_log(horizon)) >= horizon

    def warnings(self, means: Sequence[float], horizon: int) -> list[str]:
        """Return a warning if truthful arms with these `means` would not end phase 1 in time.

        Unless the two best means are equal, the warning names a horizon that would be long enough.
        """
        best, *others = sorted(means, reverse=True)
        if best == others[0]:
            return ["The two best arms have the same mean, so no horizon lets phase 1 end."]
        if not self._is_unfinished(means, horizon):
            return []
        enough = float(horizon)
        # This converges to a fixed point, since the length grows only with the log of the horizon.
        for _ in range(20):
            enough = 1.5 * _phase_1_length(best, others, self._scaled_log(enough))
        advice = f"About {float(f'{enough:.2g}'):,.0f} rounds would do"
        if enough > MAX_HORIZON:
            advice += f", which is past the limit of {MAX_HORIZON:,}"
        return [
            f"A horizon of {horizon:,} is too short for phase 1 to end under truthful play, "
            f"so the results describe an unfinished contest. {advice}."
        ]


def _phase_1_length(best: float, others: Sequence[float], log_horizon: float) -> float:
    """Return the number of rounds that phase 1 would take if every report equalled its arm's mean.

    `best` is the highest mean, and `others` has the rest. Each of the other arms leaves after the n
    pulls at which 2α(n) is down to its gap from `best`. The best arm is pulled for as long as the
    last of them.
    """
    widest = 2 * confidence_radius(log_horizon, 1)
    pulls = [(widest / max(best - mean, 1e-100)) ** 2 for mean in others]
    return sum(pulls) + max(pulls)
