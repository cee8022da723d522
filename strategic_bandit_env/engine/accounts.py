"""Entering pulls on an arm's account, one at a time or many at once, to the same bits."""

from . import streams
from .actions import overstatement, report_for
from .jit import Array, Record, at, kernel, rare_kernel
from .observation import Told
from .playbooks import remember
from .scripts import MENU, decide, held_total, is_alone


@kernel
def must_decide(account: Record, now: int) -> bool:
    return bool(account.pulls >= account.due or is_alone(account, account.alone_from, now))


@kernel
def follow_script(
    strategy: Record,
    pool: Array,
    game: Record,
    accounts: Array,
    told: Told,
    honest: tuple[float, int],
) -> int:
    """Set the fraction of the arm whose turn it is. Returns the pulls for which that stands."""
    account = accounts[at(game.turn)]
    account.fraction, held = decide(strategy, pool, game, accounts, told, honest)
    account.due = account.pulls + held
    if strategy.rules or strategy.notes or (strategy.kind >= MENU and strategy.hold == 1):
        remember(account, game.reward, told[1])
    return held


@rare_kernel
def _spend(account: Record, stage: int, reward: float) -> None:
    spent = overstatement(account.fraction, reward, account.credit)
    account.overstated[at(stage)] += spent
    account.credit -= spent


@kernel
def enter(account: Record, stage: int, reward: float, now: int) -> float:
    """Put the pull of round `now` on an arm's account, and return its report."""
    report = report_for(account.fraction, reward, account.credit)
    if account.fraction > 1.0:
        _spend(account, stage, reward)
    account.rewards[at(stage)] += reward
    account.reports[at(stage)] += report
    account.pulls, account.last_round = account.pulls + 1, now + 1
    return report


@kernel
def enter_run(account: Record, stage: int, count: int, last: int) -> None:
    """Put `count` pulls, the last of them in round `last`, on a Bernoulli arm's account."""
    key, cutoff = account.key, account.cutoff
    while account.fraction > 1.0 and account.credit > 0.0 and count:
        enter(account, stage, streams.bernoulli(key, cutoff, account.pulls), last)
        count -= 1
    fraction, first = min(account.fraction, 1.0), account.pulls
    ones, reports = 0, account.reports[at(stage)]
    for pull in range(first, first + count):  # This loop uses SIMD.
        ones += int(streams.bernoulli(key, cutoff, pull))
    if fraction == 0.0 or (fraction == 1.0 and reports == int(reports)):
        reports += fraction * ones
    else:
        for _ in range(ones):  # A product would round differently.
            reports += fraction
    account.rewards[at(stage)] += ones
    account.reports[at(stage)], account.pulls, account.last_round = reports, first + count, last + 1


@kernel
def enter_held_mean(account: Record, numbers: Array, log_horizon: float, count: int) -> None:
    """`count` pulls of a Bernoulli arm that holds its mean without credit, all in stage 0.

    It must not watch its rivals, and its reports must add up to at least 1. Adding what is missing
    then gives the aim to the bit.
    """
    key, cutoff, first = account.key, account.cutoff, account.pulls
    ones, reports = 0.0, account.reports[0]
    for pull in range(first, first + count):
        reward = streams.bernoulli(key, cutoff, pull)
        aim = held_total(numbers, log_horizon, pull + 1, 0)
        reports = min(max(aim, reports), reports + reward)
        ones += reward
    account.rewards[0] += ones
    account.reports[0], account.pulls = reports, first + count
