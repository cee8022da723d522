"""What an arm sees. Only its own account, pull counts and announcements may enter."""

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
"""The same, in a game in which some arm has credit."""
DEBT_FREE_SIZE = len(OBSERVATION)

Told = tuple[int, float]
"""Whether an arm has been told a price, and which."""


@kernel
def told_to(entry: Record) -> Told:
    """Kernels that take this, and not the book's entry, are compiled once for all mechanisms."""
    return entry.announced, entry.price


@kernel
def total(by_stage: Array) -> float:
    """An account's rewards or reports over all stages."""
    result: float = by_stage[0]
    for stage in range(1, len(by_stage)):
        result += by_stage[stage]
    return result


@kernel
def rival_pulls(accounts: Array, arm: int) -> tuple[int, int]:
    """The fewest and the most pulls that any other arm has had."""
    fewest = most = accounts[1 if arm == 0 else 0].pulls
    for other in range(len(accounts)):
        if other != arm:
            fewest = min(fewest, accounts[other].pulls)
            most = max(most, accounts[other].pulls)
    return fewest, most


@rare_kernel
def observe(game: Record, accounts: Array, arm: int, told: Told, out: Array) -> None:
    """Write `arm`'s observation to `out`, as far as that reaches."""
    own, rivals = accounts[arm], len(accounts) - 1
    fewest, most = rival_pulls(accounts, arm)
    out[0] = game.turn == arm
    out[1] = game.reward if game.turn == arm else 0.0
    out[2] = game.round / game.horizon
    out[3] = own.pulls / game.horizon
    out[4] = math.log1p(own.pulls) / math.log1p(game.horizon)
    out[5] = total(own.rewards) / max(own.pulls, 1)
    out[6] = total(own.reports) / max(own.pulls, 1)
    out[7] = min((game.round - own.last_round) / rivals, 1.0)
    out[8] = fewest / game.horizon
    out[9] = (game.round - own.pulls) / rivals / game.horizon
    out[10] = most / game.horizon
    out[11], out[12] = told
    out[13] = 1.0 / len(accounts)
    if len(out) > DEBT_FREE_SIZE:
        out[DEBT_FREE_SIZE] = share_of_credit_left(own)
