"""Enter pulls on an arm's account, which is the engine's record for one arm in one game.

Pulls can be entered one at a time or many at once, and both ways give the same bits. Rounds are
counted from 0, and an account keeps its sums separately for each stage of the mechanism.
"""

from . import streams
from .actions import overstatement, report_for
from .jit import Array, Record, at, kernel, rare_kernel
from .observation import Told
from .playbooks import remember
from .scripts import MENU, decide, held_total, is_alone
from .state import FIRST_STAGE


@kernel
def must_decide(account: Record, now: int) -> bool:
    """Return whether the arm with this account needs a new action for its pull in round `now`.

    The arm does if its last action has run out, or if its rule for being pulled alone applies.
    """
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
    """Decide the action of the arm whose turn it is, and write the action on its account.

    If the strategy may look back at its earlier reports, the coming report is remembered too.

    Args:
        strategy: The arm's packed strategy.
        pool: The numbers of all packed strategies.
        game: The game's record, whose `turn` and `reward` describe the pull.
        accounts: The accounts of all arms in the game.
        told: What the mechanism has announced to the arm.
        honest: The action of honest play, and the number of pulls for which that action stands.

    Returns:
        The number of pulls for which the arm's action stands, or `scripts.WHILE_ALONE`.
    """
    account, (_, price) = accounts[at(game.turn)], told
    account.fraction, held = decide(strategy, pool, game, accounts, told, honest)
    account.due = account.pulls + held
    if strategy.rules or strategy.notes or (strategy.kind >= MENU and strategy.hold == 1):
        remember(account, game.reward, price)
    return held


@rare_kernel
def _spend_credit(account: Record, stage: int, reward: float) -> None:
    """Take what the arm adds to this reward out of its credit, and count it as overstated."""
    spent = overstatement(account.fraction, reward, account.credit)
    account.overstated[at(stage)] += spent
    account.credit -= spent


@kernel
def enter(account: Record, stage: int, reward: float, now: int) -> float:
    """Enter one pull, which drew `reward` in round `now`, under `stage` on an arm's account.

    Return the arm's report, which follows from the action that is already on the account.
    """
    report = report_for(account.fraction, reward, account.credit)
    if account.fraction > 1.0:
        _spend_credit(account, stage, reward)
    account.rewards[at(stage)] += reward
    account.reports[at(stage)] += report
    account.pulls, account.last_round = account.pulls + 1, now + 1
    return report


@kernel
def enter_run(account: Record, stage: int, count: int, last: int) -> None:
    """Draw and enter the next pulls of a Bernoulli arm that keeps the same action for all of them.

    Args:
        account: The arm's account, which holds its action.
        stage: The stage to which the pulls belong.
        count: The number of pulls.
        last: The round of the last of these pulls.
    """
    key, cutoff = account.key, account.cutoff
    # While the arm overstates, each report depends on the credit that the one before has left.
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
        for _ in range(ones):  # A product would round differently from adding pull by pull.
            reports += fraction
    account.rewards[at(stage)] += ones
    account.reports[at(stage)], account.pulls, account.last_round = reports, first + count, last + 1


@kernel
def enter_held_mean(account: Record, numbers: Array, log_horizon: float, count: int) -> None:
    """Draw and enter the next pulls of a Bernoulli arm that follows the HOLD_MEAN script.

    The arm must neither overstate nor watch its rivals, and all its pulls must be in the first
    stage. Its reports must already add up to at least 1. Adding the shortfall to that sum then
    gives the script's aim without rounding, so the aim itself can be taken as the new sum.

    The account's action and `last_round` are not updated, so an ordinary pull has to follow.

    Args:
        account: The arm's account.
        numbers: The script's parameters.
        log_horizon: The natural logarithm of the horizon.
        count: The number of pulls.
    """
    key, cutoff, first = account.key, account.cutoff, account.pulls
    ones, reports = 0.0, account.reports[FIRST_STAGE]
    for pull in range(first, first + count):
        reward = streams.bernoulli(key, cutoff, pull)
        aim = held_total(numbers, log_horizon, pull + 1, 0)
        reports = min(max(aim, reports), reports + reward)
        ones += reward
    account.rewards[FIRST_STAGE] += ones
    account.reports[FIRST_STAGE], account.pulls = reports, first + count
