"""Compute what an arm sees. Only its own account, pull counts and announcements may enter.

An observation is an array whose entries are named, in order, by `OBSERVATION`. A game on credit
adds one entry at the end. docs/environment.md defines each entry.
"""

import math

from .actions import share_of_credit_left
from .jit import Array, Record, kernel, rare_kernel

OBSERVATION = (
    "turn",
    "reward",
    "time",
    "pulls",
    "log_pulls",
    "mean_reward",
    "mean_report",
    "waited",
    "rival_pulls_min",
    "rival_pulls_mean",
    "rival_pulls_max",
    "announced",
    "price",
    "one_over_arms",
)
"""The name of each entry of an observation, in order."""
ALL_ENTRIES = (*OBSERVATION, "credit_left")
"""The name of each entry of an observation in a game in which some arm has credit."""
DEBT_FREE_SIZE = len(OBSERVATION)
"""The length of an observation in a game in which no arm has credit."""

# The index of each entry, as a constant that compiled code can use.
_TURN = ALL_ENTRIES.index("turn")
_REWARD = ALL_ENTRIES.index("reward")
_TIME = ALL_ENTRIES.index("time")
_PULLS = ALL_ENTRIES.index("pulls")
_LOG_PULLS = ALL_ENTRIES.index("log_pulls")
_MEAN_REWARD = ALL_ENTRIES.index("mean_reward")
_MEAN_REPORT = ALL_ENTRIES.index("mean_report")
_WAITED = ALL_ENTRIES.index("waited")
_RIVAL_PULLS_MIN = ALL_ENTRIES.index("rival_pulls_min")
_RIVAL_PULLS_MEAN = ALL_ENTRIES.index("rival_pulls_mean")
_RIVAL_PULLS_MAX = ALL_ENTRIES.index("rival_pulls_max")
_ANNOUNCED = ALL_ENTRIES.index("announced")
_PRICE = ALL_ENTRIES.index("price")
_ONE_OVER_ARMS = ALL_ENTRIES.index("one_over_arms")
_CREDIT_LEFT = ALL_ENTRIES.index("credit_left")

MOST = 1
"""The index of the most pulls in the pair that `rival_pulls` returns."""

Told = tuple[int, float]
"""Whether the mechanism has announced a price to an arm, and that price."""


@kernel
def told_to(entry: Record) -> Told:
    """Return what the mechanism has announced to an arm, from that arm's `entry` in the book.

    Each mechanism's book has its own record type. A kernel that takes this pair in place of the
    entry is therefore compiled once for all mechanisms.
    """
    return entry.announced, entry.price


@kernel
def total(by_stage: Array) -> float:
    """Return the sum over all stages of an account's rewards or reports, given `by_stage`."""
    result: float = by_stage[0]
    for stage in range(1, len(by_stage)):
        result += by_stage[stage]
    return result


@kernel
def rival_pulls(accounts: Array, arm: int) -> tuple[int, int]:
    """Return the fewest and the most pulls on the `accounts` of the arms other than `arm`."""
    fewest = most = accounts[1 if arm == 0 else 0].pulls
    for other in range(len(accounts)):
        if other != arm:
            fewest = min(fewest, accounts[other].pulls)
            most = max(most, accounts[other].pulls)
    return fewest, most


@rare_kernel
def observe(game: Record, accounts: Array, arm: int, told: Told, out: Array) -> None:
    """Compute an arm's observation, whether or not it is that arm's turn.

    Args:
        game: The game's record.
        accounts: The accounts of all arms in the game.
        arm: The arm that observes.
        told: What the mechanism has announced to that arm.
        out: Where the observation is written. The credit left is included only if it fits.
    """
    own, rivals = accounts[arm], len(accounts) - 1
    fewest, most = rival_pulls(accounts, arm)
    out[_TURN] = game.turn == arm
    out[_REWARD] = game.reward if game.turn == arm else 0.0
    out[_TIME] = game.round / game.horizon
    out[_PULLS] = own.pulls / game.horizon
    out[_LOG_PULLS] = math.log1p(own.pulls) / math.log1p(game.horizon)
    out[_MEAN_REWARD] = total(own.rewards) / max(own.pulls, 1)
    out[_MEAN_REPORT] = total(own.reports) / max(own.pulls, 1)
    out[_WAITED] = min((game.round - own.last_round) / rivals, 1.0)
    out[_RIVAL_PULLS_MIN] = fewest / game.horizon
    out[_RIVAL_PULLS_MEAN] = (game.round - own.pulls) / rivals / game.horizon
    out[_RIVAL_PULLS_MAX] = most / game.horizon
    out[_ANNOUNCED], out[_PRICE] = told
    out[_ONE_OVER_ARMS] = 1.0 / len(accounts)
    if len(out) > DEBT_FREE_SIZE:
        out[_CREDIT_LEFT] = share_of_credit_left(own)
