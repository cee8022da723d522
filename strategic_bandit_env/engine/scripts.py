"""The scripted strategies. Like an observation, each reads only what its arm may know.

A script answers with an action and the number of pulls for which that answer is sure to stand,
so that the loop need not ask again.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .actions import HIGHEST, action_for, fraction_for, from_learner
from .jit import Array, Record, at, kernel, part, rare_kernel
from .menus import follow
from .network import forward
from .observation import DEBT_FREE_SIZE, Told, observe, rival_pulls, total
from .playbooks import consult, probe
from .state import FOREVER, STRATEGY, pack
from .streams import uniform

EXTERNAL, HONEST, SCHEDULE, RANDOM, HOLD_MEAN, BOUNDED, MARKET, NETWORK, MIXTURE = range(9)
CORRELATED, TOP_UP = 9, 10
MENU, EXTERNAL_MENU = 11, 12
"""The rule to follow is picked from a menu: by a network, or by Python."""
BY_CHANCE = (EXTERNAL, RANDOM, MIXTURE, CORRELATED, EXTERNAL_MENU)
"""The kinds of seat that may answer the same history in two ways."""

WHILE_ALONE = -1
"""In place of a number of pulls: the answer stands until a rival is pulled."""


class PackedStrategy(NamedTuple):
    """An agent as the engine takes it."""

    kind: int
    numbers: Sequence[float] | NDArray[np.float64] = ()
    """The script's parameters, in the order in which `_run` unpacks them."""
    hold: int = 1
    """The pulls for which an answer from Python or a network stands."""
    alone_from: int = FOREVER
    alone_fraction: float = 1.0
    """From round `alone_from` on, a pull that follows the arm's own reports this fraction."""
    within_honest: bool = False
    """Hold back at least what the mechanism's honest play would."""
    overstates: bool = False
    """Whether its script or its network may overstate."""
    watchful: bool = False
    """Whether its script or its playbook looks at the rivals' pulls."""
    rules: int = 0
    """How many of `numbers`, after the script's own, are a playbook that overrules it."""
    notes: int = 0
    """How many of them, at the very end, are a probe's."""
    members: Sequence["PackedStrategy"] = ()
    """The seats of a MIXTURE, whose `numbers` are their cumulative chances. A CORRELATED one has
    their places there, and goes round these from episode to episode."""


def pack_strategies(
    strategies: Sequence[PackedStrategy], after: int = 0
) -> tuple[NDArray[np.void], NDArray[np.float64]]:
    """Mixtures' members go at the end, and each one's numbers begin with the place of its first.

    That place counts the `after` seats which will come before these.
    """
    packed, members = list(strategies), list[PackedStrategy]()
    for position, strategy in enumerate(strategies):
        if strategy.members:
            first = after + len(strategies) + len(members)
            packed[position] = strategy._replace(numbers=[first, *strategy.numbers])
            members += strategy.members
    return pack([*packed, *members], STRATEGY)


@kernel
def strategy_in_play(
    strategies: Array, pool: Array, position: int, own: Record, episode: int
) -> int:
    """`position`, or for a mixture there, that of the member which plays this game."""
    strategy = strategies[position]
    if strategy.kind == CORRELATED:
        return int(pool[strategy.start] + pool[strategy.start + 1 + episode % (strategy.size - 1)])
    if strategy.kind != MIXTURE:
        return position
    level, member = uniform(own.strategy_key, -1), 0
    while member < strategy.size - 2 and pool[strategy.start + 1 + member] <= level:
        member += 1
    return int(pool[strategy.start]) + member


@kernel
def confidence_radius(log_horizon: float, pulls: int) -> float:
    """α(n) = √(2 ln T / n), Hoeffding's radius for a mean of n reports."""
    return math.sqrt(2.0 * log_horizon / pulls)


@kernel
def is_alone(own: Record, from_round: int, now: int) -> bool:
    """Whether the pull of round `now` follows the arm's own, at or after `from_round`."""
    return bool(now >= from_round and own.last_round == now and own.pulls > 0)


@kernel
def asks_python(strategy: Record, own: Record) -> bool:
    """Whether the answer of an arm that has to decide now must come from outside the engine."""
    picks = strategy.kind == EXTERNAL_MENU and own.pulls >= own.choice_until
    return bool(strategy.kind == EXTERNAL or picks)


@kernel
def next_look(strategy: Record, pool: Array, own: Record) -> float:
    """The number of its pulls before which the arm is sure not to look at its rivals."""
    if strategy.kind >= MENU:
        return float(own.choice_until)
    if (
        strategy.watchful
        or strategy.kind == EXTERNAL
        or strategy.kind == NETWORK
        or strategy.kind == MARKET
    ):
        return float(own.due)
    return (
        float(pool[strategy.start + strategy.size - strategy.notes]) if strategy.notes else math.inf
    )


@kernel
def decide(
    strategy: Record,
    pool: Array,
    game: Record,
    accounts: Array,
    told: Told,
    honest: tuple[float, int],
) -> tuple[float, int]:
    """The (fraction, pulls held) of the arm whose turn it is, given honest play's answer."""
    own = accounts[at(game.turn)]
    if is_alone(own, strategy.alone_from, game.round):
        fraction, held = strategy.alone_fraction, WHILE_ALONE
    elif strategy.kind == HONEST:
        fraction, held = honest
    elif strategy.kind >= MENU:
        numbers = part(pool, strategy.start, strategy.size)
        fraction, held = follow(numbers, strategy.hold, game, accounts, told, honest)
    else:
        fraction, held = _run(strategy, pool, game, accounts, told)
    if strategy.within_honest:
        fraction = min(fraction, honest[0] if honest[0] < 1.0 else HIGHEST)
        if honest[1] < FOREVER:
            held = min(max(held, 1), honest[1])
    if strategy.rules or strategy.notes:
        end = strategy.start + strategy.size - strategy.notes
        probing = strategy.notes > 0 and pool[at(end)] < math.inf
        changing = probing and own.pulls >= pool[at(end)]
        if strategy.watchful or changing:
            game.lead = own.pulls - rival_pulls(accounts, game.turn)[1]
        ruled = consult(part(pool, end - strategy.rules, strategy.rules), game, own, told[1])
        if ruled >= 0.0:
            fraction = ruled
        if changing:
            fraction = probe(part(pool, end, strategy.notes), game, own, told[1], fraction)
        if probing or strategy.rules:
            held = 1
    return fraction, held


@kernel
def _run(
    strategy: Record, pool: Array, game: Record, accounts: Array, told: Told
) -> tuple[float, int]:
    arm, reward = game.turn, game.reward
    own, numbers = (
        accounts[at(arm)],
        part(pool, strategy.start, strategy.size - strategy.rules - strategy.notes),
    )
    if strategy.kind == SCHEDULE:
        fraction = 1.0
        for step in range(0, len(numbers), 2):
            if own.pulls < numbers[at(step)]:
                return fraction, int(numbers[at(step)]) - own.pulls
            fraction = numbers[at(step + 1)]
        return fraction, FOREVER
    if strategy.kind == RANDOM:
        return numbers[at(int(uniform(own.strategy_key, own.pulls) * len(numbers)))], 1
    if strategy.kind == HOLD_MEAN:
        if own.pulls < numbers[2]:
            return 1.0, int(numbers[2]) - own.pulls
        leading_rival = rival_pulls(accounts, arm)[1] if strategy.watchful else 0
        aim = held_total(numbers, game.log_horizon, own.pulls + 1, leading_rival)
        return action_for(
            aim - total(own.reports), reward, own.credit if strategy.overstates else 0.0
        ), 1
    if strategy.kind == BOUNDED:
        limit, fraction = numbers[0], numbers[1]
        room = limit - (total(own.rewards) - total(own.reports))
        # Asked again after it has turned truthful, it must not take rounding for new room.
        if room <= (1e-9 * limit if own.fraction == 1.0 else 0.0):
            return 1.0, FOREVER
        return max(fraction, fraction_for(reward - room, reward)), 1
    if strategy.kind == NETWORK:
        if own.pulls % strategy.hold:
            return own.fraction, 1
        observe(game, accounts, arm, told, game.observation)
        output = forward(numbers, game.observation[: DEBT_FREE_SIZE + strategy.overstates])
        return from_learner(output, HIGHEST if strategy.overstates else 1.0), strategy.hold
    if strategy.kind == TOP_UP:
        return _top_up(numbers, own, reward)
    token, threshold = numbers[0], numbers[1]
    lead = rival_pulls(accounts, arm)[1] - own.pulls
    if own.provoked or lead > threshold:
        own.provoked = True
        return 1.0, FOREVER
    return fraction_for(token if lead > 0 else 0.0, reward), 1


@rare_kernel
def _top_up(numbers: Array, own: Record, reward: float) -> tuple[float, int]:
    level, after, until = numbers[0], int(numbers[1]), int(numbers[2])
    if not after <= own.pulls < until or own.credit == 0.0:
        return 1.0, after - own.pulls if own.pulls < after else FOREVER
    if own.cutoff >= 0:  # What tops up a reward of 0 leaves a reward of 1 as it is.
        return max(action_for(level, 0.0, own.credit), 1.0), until - own.pulls
    return max(action_for(level, reward, own.credit), 1.0), 1


@kernel
def held_total(numbers: Array, log_horizon: float, pulls: int, leading_rival: int) -> float:
    """What the first `pulls` reports of a HOLD_MEAN seat should add up to.

    `leading_rival` is the most pulls that a rival has had. Only a watchful seat needs it.
    """
    target, radii, budget = numbers[0], numbers[1], numbers[3]
    rival_radii, drift_per_pull = numbers[4], numbers[5]
    if radii != 0.0:
        target += radii * confidence_radius(log_horizon, pulls)
    if rival_radii != 0.0:
        target += rival_radii * confidence_radius(log_horizon, max(leading_rival, 1))
    return float(min((target + drift_per_pull * pulls) * pulls, budget))
