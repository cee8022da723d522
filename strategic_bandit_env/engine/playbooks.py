"""Follow playbooks, which are lists of rules of the form "when this is so, report that".

A rule may draw on anything that the arm knows. Each such quantity is named by a *sense* and a
*size*, which is a period, a lag or a length, as `Sense` explains. In this module, `own` is the
account of the arm whose turn it is, and `price` is the price that has been announced to that arm.

A packed playbook is its rules, one after another. A rule is a head, which gives the amount to
report, followed by any number of conditions, all of which must hold:

    head       length of the whole rule, sense, size, scale, shift, step, or_nothing, on_credit
    condition  sense, size, excess, number of ranges, then the low and high end of each range

The fields mean what they do in `Amount`, `Quantity` and `Condition` of `agents.playbook`.

A *probe* changes a single report in a game, so that the search can measure what the change earns.
Its numbers, the *notes*, begin as a request, and `probe` overwrites them with the result:

    request    first pull to try, change, extra amount, then a sense and a size for each quantity
    result     infinity, amount withheld, extra amount, then a value and a size for each quantity

A change up to 1 is the share of the usual report that is still made, and the extra amount is
added to that share. A change above 1 is an action that overstates.
"""

import enum
import math

from .actions import action_for, overstatement, report_for
from .jit import Array, Record, at, kernel, part, rare_kernel
from .observation import total
from .state import RECALL


class Sense(enum.IntEnum):
    """The kinds of quantity that a rule can look at. Code compares them, so their order matters.

    PULL, ROUND, DELIVERIES, PRICE_AGE and LEAD are taken modulo the size, unless the size is 0.
    """

    ZERO = 0  # The constant 0.
    REWARD = 1  # The reward of this pull.
    PRICE = 2  # The announced price.
    PULL = 3  # The number of this pull of the arm, counted from 1.
    ROUND = 4  # The number of this round, counted from 1.
    DELIVERIES = 5  # The arm's count of reports above 0.
    STREAK = 6  # Its present run of reports above 0.
    DROUGHT = 7  # Its present run of reports of 0.
    PRICE_AGE = 8  # Its count of pulls since the price changed.
    WAITED = 9  # The number of rounds between its last pull and this one.
    LEAD = 10  # Its pulls minus the most pulls of any rival.
    LAST_REWARD = 11  # The reward of its last pull.
    MEAN_REWARD = 12  # The mean of its earlier rewards.
    MEAN_REPORT = 13  # The mean of its reports.
    BEST_REPORT = 14  # The highest of its reports.
    REPORTS = 15  # The sum of its reports.
    SAVINGS = 16  # The sum of its earlier rewards minus the sum of its reports.
    EARLIER_REPORT = 17  # Its report `size` pulls ago.
    WINDOW = 18  # The sum of its last `size` − 1 reports.
    BLOCK = 19  # The sum of its reports so far in the present block of `size` pulls.
    BLOCK_BEST = 20  # The highest of its reports so far in that block.


# The offsets within a rule. Its first condition begins at _CONDITIONS.
_LENGTH, _SENSE, _SIZE, _SCALE, _SHIFT, _STEP, _OR_NOTHING, _ON_CREDIT, _CONDITIONS = range(9)
# The offsets within a condition. The ends of its ranges begin at _ENDS.
_TESTED_SENSE, _TESTED_SIZE, _EXCESS, _RANGE_COUNT, _ENDS = range(5)
# The offsets within a probe's notes. The pairs of a sense and a size begin at _QUANTITIES.
PROBE_FROM, _CHANGE, _EXTRA, _QUANTITIES = range(4)
_WITHHELD = _CHANGE  # The result overwrites the request.

_HAIR = 1e-9
"""A margin for multiples of a step, which rounding could otherwise leave just short."""


@kernel
def remember(own: Record, reward: float, price: float) -> None:
    """Add the coming pull, with its `reward` and `price`, to the memory on the account `own`.

    Call this after the arm's action has been set, and before the pull is entered on the account.
    """
    report = report_for(own.fraction, reward, own.credit)
    own.recent[at(own.pulls % RECALL)], own.last_reward = report, reward
    own.best_report = max(own.best_report, report)
    own.deliveries += report > 0.0
    own.streak = max(own.streak, 0) + 1 if report > 0.0 else min(own.streak, 0) - 1
    own.price_age, own.last_price = _price_age(own, price) + 1, price


@kernel
def _price_age(own: Record, price: float) -> int:
    """Return how many pulls in a row the arm has already had at `price`: 0 if the price is new."""
    return own.price_age if price == own.last_price else 0


@kernel
def sense(what: int, size: int, game: Record, own: Record, price: float) -> float:
    """Return the value of one quantity, as the arm whose turn it is knows it before reporting.

    Args:
        what: The kind of quantity, as a value of `Sense`.
        size: The quantity's period, lag or length.
        game: The game's record.
        own: The arm's account.
        price: The price that has been announced to the arm.
    """
    if what <= Sense.PRICE:
        return 0.0 if what == Sense.ZERO else game.reward if what == Sense.REWARD else price
    if what <= Sense.DELIVERIES:
        count = own.pulls if what == Sense.PULL else game.round
        count = own.deliveries if what == Sense.DELIVERIES else count + 1
        return float(at(count) % at(size) if size else at(count))
    if what == Sense.MEAN_REPORT:
        return float(total(own.reports) / max(own.pulls, 1))
    return _recall(what, size, game, own, price)


@rare_kernel
def _recall(what: int, size: int, game: Record, own: Record, price: float) -> float:
    """Return the value of a quantity that looks back at the history on the arm's account, `own`.

    `what` is a `Sense` from STREAK on, other than MEAN_REPORT, and `size` is its period, lag or
    length. These rarer cases are kept apart from `sense` so that they are not inlined.
    """
    if what >= Sense.WINDOW:  # WINDOW, BLOCK and BLOCK_BEST each go over the latest few reports.
        result = 0.0
        for back in range(1, (size - 1 if what == Sense.WINDOW else own.pulls % size) + 1):
            report = own.recent[at((own.pulls - back) % RECALL)]
            result = max(result, report) if what == Sense.BLOCK_BEST else result + report
        return result
    if what == Sense.EARLIER_REPORT:
        return float(own.recent[at((own.pulls - size) % RECALL)])
    if what <= Sense.LEAD:  # `counts` holds STREAK, DROUGHT, PRICE_AGE, WAITED and LEAD, in order.
        runs, waited = (max(own.streak, 0), max(-own.streak, 0)), game.round - own.last_round
        counts = (*runs, _price_age(own, price), waited, game.lead)
        count = counts[at(what - Sense.STREAK)]
        return float(count % size if size and what in (Sense.PRICE_AGE, Sense.LEAD) else count)
    if what == Sense.LAST_REWARD or what == Sense.BEST_REPORT:
        return float(own.last_reward if what == Sense.LAST_REWARD else own.best_report)
    if what == Sense.MEAN_REWARD:
        return float(total(own.rewards) / max(own.pulls, 1))
    return total(own.reports) if what == Sense.REPORTS else total(own.rewards) - total(own.reports)


@kernel
def _applies(rule: Array, game: Record, own: Record, price: float) -> bool:
    """Return whether all conditions of a packed `rule` hold for the arm whose account is `own`.

    A condition holds if its quantity lies in one of its ranges, each of which includes its low end
    only. If the condition's excess is not 0, the reward minus that multiple of the quantity is
    tested instead.
    """
    start = _CONDITIONS
    while start < len(rule):
        what, size = int(rule[start + _TESTED_SENSE]), int(rule[start + _TESTED_SIZE])
        value = sense(what, size, game, own, price)
        if rule[start + _EXCESS]:
            value = game.reward - rule[start + _EXCESS] * value
        first = low = start + _ENDS
        start = high = first + 2 * int(rule[start + _RANGE_COUNT])
        # Bisect to count the ends at or below the value. An odd count puts the value in a range.
        while low < high:
            middle = (low + high) >> 1
            low, high = (middle + 1, high) if rule[middle] <= value else (low, middle)
        if (low - first) % 2 == 0:
            return False
    return True


@kernel
def _amount(rule: Array, game: Record, own: Record, price: float) -> float:
    """Return the amount that a packed `rule` asks the arm to report, even if that is out of reach.

    The amount is usually the scale times the rule's quantity, plus the shift. There are two
    exceptions. With a step, the amount is the quantity rounded down to the shift plus a multiple
    of the step, or, if the scale is negative, the distance up to the next such level. And a scale
    of −1 on the mean report asks for the report that would bring that mean to the shift.
    """
    what, scale, shift, step = int(rule[_SENSE]), rule[_SCALE], rule[_SHIFT], rule[_STEP]
    value = sense(what, int(rule[_SIZE]), game, own, price)
    if step:
        below = math.floor((value - shift) / step + _HAIR) * step + shift
        return float(below + step - value if scale < 0.0 else below + _HAIR * (below > 0.0))
    if scale == -1.0 and what == Sense.MEAN_REPORT:
        return float(shift + (shift - value) * own.pulls)
    return float(scale * value + shift)


@kernel
def needs_only_reward(rules: Array, start: int) -> bool:
    """Return whether the rule at `rules[start]` takes its amount from the reward alone.

    A constant amount counts too, but a rule that may overstate does not. The rule's conditions are
    not examined.
    """
    return bool(int(rules[start + _SENSE]) <= Sense.REWARD and not rules[start + _ON_CREDIT])


@kernel
def consult(rules: Array, game: Record, own: Record, price: float) -> float:
    """Find the first rule that applies to the present pull, and turn its amount into an action.

    If the amount is out of reach, the arm reports as much as it can, or else nothing if the rule
    has `or_nothing` set.

    Args:
        rules: A packed playbook.
        game: The game's record, which holds the reward.
        own: The account of the arm whose turn it is.
        price: The price that has been announced to the arm.

    Returns:
        The action, or −1 if no rule applies.
    """
    start, reward = 0, game.reward
    while start < len(rules):
        rule = part(rules, start, int(rules[start + _LENGTH]))
        start += len(rule)
        if _applies(rule, game, own, price):
            amount, or_nothing = _amount(rule, game, own, price), rule[_OR_NOTHING]
            if rule[_ON_CREDIT] and amount > reward:
                short = or_nothing and amount > min(reward + own.credit, 1.0)
                return 0.0 if short else action_for(amount, reward, own.credit)
            if amount <= 0.0 or (or_nothing and amount > reward):
                return 0.0
            if amount >= reward:
                return 1.0
            fraction = amount / reward  # The amount may be a threshold, so never round it down.
            return float(fraction if fraction * reward >= amount else fraction * (1.0 + 2.0**-52))
    return -1.0


@rare_kernel
def probe(notes: Array, game: Record, own: Record, price: float, fraction: float) -> float:
    """Change the present report as `notes` requests, and write down what the arm knew at the time.

    If this pull offers nothing to change, the request is left standing for the next pull.

    Args:
        notes: The probe's request, which is overwritten with the result. The module's docstring
            gives both layouts. The amount withheld is negative if the change reports more.
        game: The game's record, which holds the reward.
        own: The account of the arm whose turn it is.
        price: The price that has been announced to the arm.
        fraction: The action that the arm would take without the probe.

    Returns:
        The action to take.
    """
    reward, changed, debt_free = game.reward, notes[_CHANGE], min(fraction, 1.0)
    # A reward of 1 cannot be overstated, and every fraction of a reward of 0 is the same report.
    if (reward == 1.0) if changed > 1.0 else (reward == 0.0 and fraction <= 1.0):
        return fraction
    if changed <= 1.0:
        changed = min(changed * debt_free + notes[_EXTRA] / max(reward, 1e-300), 1.0)
    more = overstatement(changed, reward, own.credit) - overstatement(fraction, reward, own.credit)
    notes[PROBE_FROM], notes[_WITHHELD] = math.inf, (debt_free - min(changed, 1.0)) * reward - more
    for place in range(_QUANTITIES, len(notes), 2):
        what, size = int(notes[place]), int(notes[place + 1])
        notes[place] = sense(what, size, game, own, price)
    return float(changed)
