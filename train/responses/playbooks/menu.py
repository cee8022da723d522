"""The amounts that a rule may report, and the rules that are tried even if no probe suggests them.

An *amount* says what a rule reports, and its conditions say when. A *yardstick* is a quantity with
which a mechanism may compare a report, such as its price. The probes serve here to tell which
quantities occur in the game, what values they take, and whether the arm has credit.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from strategic_bandit_env.agents.playbook import REWARD, Amount, Condition, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.support import Floats

from ..tuning import TOKEN
from .probes import LENGTHS, Probes

CAPS = np.arange(101) / 100
"""The levels at which capping every report is tried."""

_LAST_REPORT = Quantity(Sense.EARLIER_REPORT, 1)
_YARDSTICKS = (
    Quantity(Sense.PRICE),
    _LAST_REPORT,
    Quantity(Sense.MEAN_REPORT),
    Quantity(Sense.BEST_REPORT),
)
_STEPS = sorted(
    {*(1 / parts for parts in (*range(2, 13), 16, 20)), 0.15, 0.3, 0.35, 0.4}, reverse=True
)
"""The spacings of the grids to which a rule may round rewards down, the coarsest first."""
_SLOPES = (-0.3, -0.15, -0.05, 0.05, 0.15, 0.3)
"""How far a rule's number moves for one standard deviation of the quantity that it follows."""
_BOTH = (False, True)


def amounts(probes: Probes) -> list[Amount]:
    """Return the amounts to try in a rule whose conditions are known, the plainest first.

    The `probes` tell which amounts make sense in this game.
    """
    return [each.amount for each in widened(map(Rule, _amounts(probes)), probes)]


def rules(probes: Probes) -> list[Rule]:
    """Return the whole rules to try in the game that `probes` were taken in.

    Some lies pay only when they are told throughout, so no single changed report points to them.
    """
    return widened(_rules(probes), probes)


def widened(rules: Iterable[Rule], probes: Probes) -> list[Rule]:
    """Return `rules`, followed by versions that overstate if `probes` say that the arm has credit.

    Only a rule whose amount can exceed the reward gets such a version.
    """
    listed = list(rules)
    return listed + [
        Rule(replace(each.amount, on_credit=True), each.conditions)
        for each in listed
        if probes.can_overstate and each.amount.may_exceed_reward
    ]


def _amounts(probes: Probes) -> Iterator[Amount]:
    """Yield the standard amounts, none of them yet on credit.

    They are fixed levels, shares of the reward, the reward less or plus a constant, and amounts at
    or near each yardstick that is not always 0 in `probes`. Levels and yardsticks come in two
    forms: a reward that falls short is either reported in full, or kept whole.
    """
    yield from (Amount(0), Amount(0, REWARD), Amount(TOKEN))
    yield from (Amount(tenths / 10, or_nothing=o) for o in _BOTH for tenths in range(1, 10))
    yield from (Amount(0, REWARD, share) for share in (0.25, 0.5, 0.75, 0.9))
    yield from (Amount(-kept, REWARD) for kept in (0.05, 0.2))
    if probes.can_overstate:
        yield from (Amount(1), Amount(0.05, REWARD), Amount(0.2, REWARD))
    for yardstick, or_nothing in itertools.product(_YARDSTICKS, _BOTH):
        if probes.known[yardstick].any():
            for shift in (0, TOKEN, 0.1, -0.1):
                yield Amount(shift, yardstick, or_nothing=or_nothing)


def _rules(probes: Probes) -> Iterator[Rule]:
    """Yield the standard rules, none of them yet on credit.

    First comes each standard amount without conditions. The later groups each aim at a common kind
    of flaw, and some take their numbers from the values seen in `probes`.
    """
    yield from map(Rule, _amounts(probes))
    # Round each reward down to a grid.
    for step in _STEPS:
        yield from (Rule(Amount(shift, REWARD, step=step)) for shift in (0, step / 2))
    # Report a multiple of the announced price, or 1 less the price.
    if probes.known[Quantity(Sense.PRICE)].any():
        for scale, or_nothing in itertools.product((0.25, 0.5, 0.75, 1.5, 2), _BOTH):
            yield Rule(Amount(0, Quantity(Sense.PRICE), scale, or_nothing=or_nothing))
        yield from (Rule(Amount(1, Quantity(Sense.PRICE), -1, or_nothing=o)) for o in _BOTH)
    if not len(probes.gains):
        return
    # Come down to a yardstick, but only from a reward that is not far above it.
    for yardstick, shift, reach in itertools.product(_YARDSTICKS, (-TOKEN, 0, 0.04), (0.2, 0.4)):
        if probes.known[yardstick].any():
            near = Condition(replace(yardstick, excess=1), (reach,), inverse=True)
            yield Rule(Amount(shift, yardstick), (near,))
    typical = float(probes.known[REWARD].mean())
    # In each block or window of pulls: report only up to a quota, report only what just beats the
    # block's best, or be silent for a part of the block.
    for size in LENGTHS:
        for sense, share in itertools.product((Sense.BLOCK, Sense.WINDOW), (0.3, 0.6)):
            yield Rule(Amount(share * typical * size, Quantity(sense, size), -1))
        yield Rule(Amount(TOKEN, Quantity(Sense.BLOCK_BEST, size), or_nothing=True))
        for count in {1, size // 2, size - 1} if size <= 12 else ():
            yield Rule(Amount(0), (Condition(Quantity(Sense.PULL, size), (size - count,)),))
    # Report no more than brings the sum of all reports just past its next milestone.
    for size in (1, 2, 3, 4, 5, 10, 20, 25, 50):
        yield Rule(Amount(0, Quantity(Sense.REPORTS), -1, step=size + TOKEN))
    # Report less and less through each short cycle of pulls.
    for size, drop in itertools.product((2, 3, 4, 6), (0.003, 0.02, 0.1)):
        yield Rule(Amount(float(probes.known[REWARD].max()), Quantity(Sense.PULL, size), -drop))
    # Let the reported mean dip just below a level, in case coming back above it is paid for.
    for level in np.arange(1, 20) / 20:
        mean = Quantity(Sense.MEAN_REPORT)
        yield Rule(Amount(level - TOKEN, mean, -1), (Condition(mean, (level,)),))
    # Stop reporting once the sum of all reports has reached a limit.
    most = float(probes.known[Quantity(Sense.REPORTS)].max())
    for share in (0.01, 0.03, 0.1, 0.25, 0.5, 0.75, 0.9):
        yield Rule(Amount(share * most, Quantity(Sense.REPORTS), -1))
    # Be silent while a quantity is above or below a level, perhaps only when pulled twice in a row.
    alone = Condition(Quantity(Sense.WAITED), (1,), inverse=True)
    for quantity in (REWARD, *_YARDSTICKS):
        levels = (0.1, 0.3, 0.5, 0.7, 0.9) if probes.known[quantity].any() else ()
        for level, inverse, also in itertools.product(levels, _BOTH, ((), (alone,))):
            yield Rule(Amount(0), (Condition(quantity, (level,), inverse), *also))


def sloped(rule: Rule, probes: Probes) -> Iterator[Rule]:
    """Yield versions of `rule` in which one constant varies with the round or with a yardstick.

    The constant is the rule's fixed amount, or the limits of one of its conditions on the reward.
    It keeps its old value where the quantity that it follows is at its mean in `probes`.
    """
    for quantity, slope in itertools.product((Quantity(Sense.ROUND), *_YARDSTICKS), _SLOPES):
        values = probes.known[quantity]
        if values.std() < 1e-3:
            continue
        scale = slope / float(values.std())
        offset = scale * float(values.mean())
        if rule.amount.quantity.sense == Sense.ZERO and rule.amount.shift > TOKEN:
            shift = rule.amount.shift - offset
            yield Rule(
                replace(rule.amount, quantity=quantity, scale=scale, shift=shift), rule.conditions
            )
        for place, condition in enumerate(rule.conditions):
            if condition.quantity == REWARD:
                ends = tuple(end - offset for end in condition.ends)
                moving = Condition(replace(quantity, excess=scale), ends, condition.inverse)
                yield Rule(
                    rule.amount, (*rule.conditions[:place], moving, *rule.conditions[place + 1 :])
                )


def tiers(capped: Floats, rewards: Floats) -> Sequence[Rule]:
    """Derive rules that turn each reward into the most profitable report at or below it.

    This suits a mechanism that pays by tiers. The slope of the utility in the cap, divided by the
    share of rewards that the cap touches, is what one more unit reported is worth at that level.
    Summing the slopes gives the worth of each report. Wherever that worth dips, rewards are
    reported as the level before the dip.

    Args:
        capped: The arm's mean utility when all of its reports are capped at each of `CAPS`.
        rewards: A sample of the arm's rewards.

    Returns:
        One rule for each dip, the lowest first, or no rules if there would be more than 8.
    """
    touched = np.array([np.mean(rewards > cap) for cap in (CAPS[1:] + CAPS[:-1]) / 2])
    slopes = np.diff(capped) / np.maximum(touched, 0.02)
    worth = np.concatenate([[0.0], np.cumsum(slopes)])
    noise = 0.02 * np.abs(slopes).mean()
    found, level = [], 0
    for position in range(1, len(CAPS) + 1):
        if position == len(CAPS) or worth[position] > worth[level] - noise:
            if position > level + 2:  # The rewards in between are best reported as `level`.
                is_top = position == len(CAPS)
                below = () if is_top else (Condition(REWARD, (CAPS[position],), inverse=True),)
                found.append(Rule(Amount(CAPS[level]), below))
            level = position
    return found if len(found) <= 8 else ()
