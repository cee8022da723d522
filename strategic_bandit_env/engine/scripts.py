"""Decide an arm's action from its packed strategy. A strategy reads only what its arm may know.

A *packed strategy* is an agent as a record plus a list of numbers, for the compiled loop. Its kind
names a *script*. A script answers with an action and the number of pulls for which that action is
sure to stand, so that the loop need not ask again. An arm is pulled *alone* when it was also pulled
in the round before. In this module, `own` is the account of the arm that decides.

The numbers are the script's parameters, then those of a playbook that overrules the script, and
then a probe's notes. The last two are optional, and `playbooks` describes them. The parameters of
each kind are these, and the agents named in brackets say what they mean:

    EXTERNAL       none, as Python gives the action
    HONEST         none, as the mechanism gives the action
    SCHEDULE       a pull and a fraction for each step (`Schedule`)
    RANDOM         the fractions to draw from (`RandomFractions`)
    HOLD_MEAN      target, radii, after, budget, rival radii, drift per pull (`HoldMean`)
    BOUNDED        limit, fraction (`BoundedSavings`)
    MARKET         token, threshold (`MarketSharing`)
    NETWORK        a network, packed as in `network` (`Policy`)
    MIXTURE        position of the first member, the members' cumulative chances (`Mixture`)
    CORRELATED     position of the first member, a member's number for each episode (`Correlated`)
    TOP_UP         level, after, until (`TopUp`)
    MENU           a menu and a policy, packed as in `menus` (`MenuPolicy`)
    EXTERNAL_MENU  a menu, from which Python picks the rule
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
from .observation import DEBT_FREE_SIZE, MOST, Told, observe, rival_pulls, total
from .playbooks import PROBE_FROM, consult, probe
from .state import FOREVER, STRATEGY, pack
from .streams import uniform

# The kinds of packed strategy. The two with a menu come last, so `kind >= MENU` tests for either.
EXTERNAL, HONEST, SCHEDULE, RANDOM, HOLD_MEAN, BOUNDED, MARKET, NETWORK, MIXTURE = range(9)
CORRELATED, TOP_UP = 9, 10
MENU, EXTERNAL_MENU = 11, 12
BY_CHANCE = (EXTERNAL, RANDOM, MIXTURE, CORRELATED, EXTERNAL_MENU)
"""The kinds of packed strategy that may answer the same history in two ways."""

WHILE_ALONE = -1
"""In place of a number of pulls, this means that the action stands until a rival is pulled."""

# The offsets within each script's parameters.
_STEP_PULL, _STEP_FRACTION = range(2)  # Within one step of a SCHEDULE.
_HOLD_TARGET, _HOLD_RADII, HOLD_AFTER, _HOLD_BUDGET, _HOLD_RIVAL_RADII, _HOLD_DRIFT = range(6)
_BOUNDED_LIMIT, _BOUNDED_FRACTION = range(2)
_MARKET_TOKEN, _MARKET_THRESHOLD = range(2)
_TOP_UP_LEVEL, _TOP_UP_AFTER, _TOP_UP_UNTIL = range(3)
_FIRST_MEMBER, _MEMBER_LIST = range(2)  # For MIXTURE and CORRELATED.

_MIXTURE_DRAW = -1
"""Where a mixture reads the strategy's random stream. RANDOM reads the positions from 0 on."""


class PackedStrategy(NamedTuple):
    """An agent in the form that the engine takes."""

    kind: int
    """Which script the arm follows."""
    numbers: Sequence[float] | NDArray[np.float64] = ()
    """The script's parameters, a playbook and a probe's notes, as the module's docstring says."""
    hold: int = 1
    """The number of pulls for which an answer from Python or from a network stands."""
    alone_from: int = FOREVER
    """From this round on, the arm reports `alone_fraction` whenever it is pulled alone."""
    alone_fraction: float = 1.0
    within_honest: bool = False
    """Whether the arm holds back at least as much as the mechanism's honest play would."""
    overstates: bool = False
    """Whether the script or the network may overstate."""
    watchful: bool = False
    """Whether the HOLD_MEAN script or the playbook looks at the rivals' pulls."""
    rules: int = 0
    """How many of `numbers`, after the script's own, are a playbook that overrules the script."""
    notes: int = 0
    """How many of `numbers`, at the very end, are a probe's notes."""
    members: Sequence["PackedStrategy"] = ()
    """The strategies among which a MIXTURE or a CORRELATED strategy picks one for each game.
    Leave the position of the first member out of `numbers`, as `pack_strategies` adds it."""


def pack_strategies(
    strategies: Sequence[PackedStrategy], after: int = 0
) -> tuple[NDArray[np.void], NDArray[np.float64]]:
    """Turn packed strategies into the arrays that the compiled loop reads.

    The members of any mixtures get records too, after those of `strategies`. The position of a
    mixture's first member is put in front of that mixture's numbers.

    Args:
        strategies: The strategies, which keep their order.
        after: The number of records that the caller will put before these. Positions count them.

    Returns:
        The STRATEGY records, and the pool of their numbers.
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
    """Find the pure strategy that an arm follows in one game.

    Args:
        strategies: The records of all packed strategies.
        pool: The numbers of all packed strategies.
        position: The position of the arm's strategy in `strategies`.
        own: The arm's account, from whose random stream a MIXTURE draws its member.
        episode: The game's number, by which a CORRELATED strategy goes round its list of members.

    Returns:
        The position of the member that plays, or `position` itself if the strategy has no members.
    """
    strategy = strategies[position]
    list_start, length = strategy.start + _MEMBER_LIST, strategy.size - _MEMBER_LIST
    if strategy.kind == CORRELATED:
        return int(pool[strategy.start + _FIRST_MEMBER] + pool[list_start + episode % length])
    if strategy.kind != MIXTURE:
        return position
    level, member = uniform(own.strategy_key, _MIXTURE_DRAW), 0
    while member < length - 1 and pool[list_start + member] <= level:
        member += 1
    return int(pool[strategy.start + _FIRST_MEMBER]) + member


@kernel
def confidence_radius(log_horizon: float, pulls: int) -> float:
    """Return Hoeffding's radius α(n) = √(2 ln T / n) for a mean of n = `pulls` reports."""
    return math.sqrt(2.0 * log_horizon / pulls)


@kernel
def is_alone(own: Record, from_round: int, now: int) -> bool:
    """Return whether the arm's pull in round `now` directly follows another pull of its own.

    `own` is the arm's account. Before the round `from_round`, the answer is always False.
    """
    return bool(now >= from_round and own.last_round == now and own.pulls > 0)


@kernel
def asks_python(strategy: Record, own: Record) -> bool:
    """Return whether an arm that has to decide needs Python, given its strategy and account."""
    picks = strategy.kind == EXTERNAL_MENU and own.pulls >= own.choice_until
    return bool(strategy.kind == EXTERNAL or picks)


@kernel
def ignores_rivals_until(strategy: Record, pool: Array, own: Record) -> float:
    """Return the count of its own pulls at which an arm may next look at its rivals' pulls.

    The count is infinite if the arm never will. `strategy` is the arm's packed strategy, whose
    numbers are in `pool`, and `own` is its account.
    """
    if strategy.kind >= MENU:
        return float(own.choice_until)
    if (
        strategy.watchful
        or strategy.kind == EXTERNAL
        or strategy.kind == NETWORK
        or strategy.kind == MARKET
    ):
        return float(own.due)
    notes_start = strategy.start + strategy.size - strategy.notes
    return float(pool[notes_start + PROBE_FROM]) if strategy.notes else math.inf


@kernel
def decide(
    strategy: Record,
    pool: Array,
    game: Record,
    accounts: Array,
    told: Told,
    honest: tuple[float, int],
) -> tuple[float, int]:
    """Decide the action of the arm whose turn it is.

    The rule for being pulled alone, or else the script, proposes an action. `within_honest` may
    then lower the action, a playbook may overrule it, and last of all a probe may change it.

    Args:
        strategy: The arm's packed strategy, which must not be a mixture or EXTERNAL.
        pool: The numbers of all packed strategies.
        game: The game's record, whose `turn` and `reward` describe the pull.
        accounts: The accounts of all arms in the game.
        told: What the mechanism has announced to the arm.
        honest: The action of honest play, and the number of pulls for which that action stands.

    Returns:
        The action, and the number of pulls for which it stands or else WHILE_ALONE.
    """
    own = accounts[at(game.turn)]
    (_, price), (honest_fraction, honest_held) = told, honest
    if is_alone(own, strategy.alone_from, game.round):
        fraction, held = strategy.alone_fraction, WHILE_ALONE
    elif strategy.kind == HONEST:
        fraction, held = honest
    elif strategy.kind >= MENU:
        numbers = part(pool, strategy.start, strategy.size)
        fraction, held = follow(numbers, strategy.hold, game, accounts, told, honest)
    else:
        fraction, held = _run_script(strategy, pool, game, accounts, told)
    if strategy.within_honest:  # Where honest play reports in full, the arm may still overstate.
        fraction = min(fraction, honest_fraction if honest_fraction < 1.0 else HIGHEST)
        if honest_held < FOREVER:
            held = min(max(held, 1), honest_held)
    if strategy.rules or strategy.notes:
        notes_start = strategy.start + strategy.size - strategy.notes
        probe_pending = strategy.notes > 0 and pool[at(notes_start + PROBE_FROM)] < math.inf
        probe_due = probe_pending and own.pulls >= pool[at(notes_start + PROBE_FROM)]
        if strategy.watchful or probe_due:
            game.lead = own.pulls - rival_pulls(accounts, game.turn)[MOST]
        ruled = consult(part(pool, notes_start - strategy.rules, strategy.rules), game, own, price)
        if ruled >= 0.0:
            fraction = ruled
        if probe_due:
            fraction = probe(part(pool, notes_start, strategy.notes), game, own, price, fraction)
        if probe_pending or strategy.rules:
            held = 1
    return fraction, held


@kernel
def _run_script(
    strategy: Record, pool: Array, game: Record, accounts: Array, told: Told
) -> tuple[float, int]:
    """Return the action that the strategy's script proposes, and for how many pulls it stands.

    The action is for the arm whose turn it is in `game`. The script's parameters are in `pool`, and
    `told` is what the mechanism has announced to the arm. Honest play, menus and playbooks are
    left to `decide`.
    """
    arm, reward = game.turn, game.reward
    own = accounts[at(arm)]
    numbers = part(pool, strategy.start, strategy.size - strategy.rules - strategy.notes)
    if strategy.kind == SCHEDULE:  # Report the fraction of the last step reached, or else in full.
        fraction = 1.0
        for step in range(0, len(numbers), 2):
            if own.pulls < numbers[at(step + _STEP_PULL)]:
                return fraction, int(numbers[at(step + _STEP_PULL)]) - own.pulls
            fraction = numbers[at(step + _STEP_FRACTION)]
        return fraction, FOREVER
    if strategy.kind == RANDOM:
        return numbers[at(int(uniform(own.strategy_key, own.pulls) * len(numbers)))], 1
    if strategy.kind == HOLD_MEAN:  # Report in full at first, and then steer the reported mean.
        if own.pulls < numbers[HOLD_AFTER]:
            return 1.0, int(numbers[HOLD_AFTER]) - own.pulls
        leading_rival = rival_pulls(accounts, arm)[MOST] if strategy.watchful else 0
        aim = held_total(numbers, game.log_horizon, own.pulls + 1, leading_rival)
        credit = own.credit if strategy.overstates else 0.0
        return action_for(aim - total(own.reports), reward, credit), 1
    if strategy.kind == BOUNDED:  # Shade until the savings reach the limit, and then be truthful.
        limit, fraction = numbers[_BOUNDED_LIMIT], numbers[_BOUNDED_FRACTION]
        room = limit - (total(own.rewards) - total(own.reports))
        # An arm that has turned truthful must not mistake a rounding error for new room to save.
        if room <= (1e-9 * limit if own.fraction == 1.0 else 0.0):
            return 1.0, FOREVER
        return max(fraction, fraction_for(reward - room, reward)), 1
    if strategy.kind == NETWORK:  # Ask the network at every `hold`-th pull only.
        if own.pulls % strategy.hold:
            return own.fraction, 1
        observe(game, accounts, arm, told, game.observation)
        # A network that may overstate sees one more entry, which is the credit left.
        output = forward(numbers, game.observation[: DEBT_FREE_SIZE + strategy.overstates])
        return from_learner(output, HIGHEST if strategy.overstates else 1.0), strategy.hold
    if strategy.kind == TOP_UP:
        return _top_up(numbers, own, reward)
    # The kind is MARKET. Report a token when behind in pulls, and otherwise nothing. Once a rival
    # has got too far ahead, report in full for good.
    token, threshold = numbers[_MARKET_TOKEN], numbers[_MARKET_THRESHOLD]
    behind = rival_pulls(accounts, arm)[MOST] - own.pulls
    if own.provoked or behind > threshold:
        own.provoked = True
        return 1.0, FOREVER
    return fraction_for(token if behind > 0 else 0.0, reward), 1


@rare_kernel
def _top_up(numbers: Array, own: Record, reward: float) -> tuple[float, int]:
    """Return the action of the TOP_UP script, and the number of pulls for which it stands.

    From its pull `after` to just before its pull `until`, and while its credit lasts, the arm
    overstates each reward below `level` to that level. It reports everything else in full.
    `numbers` holds those three parameters, and `own` is the arm's account.
    """
    level = numbers[_TOP_UP_LEVEL]
    after, until = int(numbers[_TOP_UP_AFTER]), int(numbers[_TOP_UP_UNTIL])
    if not after <= own.pulls < until or own.credit == 0.0:
        return 1.0, after - own.pulls if own.pulls < after else FOREVER
    # A Bernoulli arm needs only one action, as what tops up a reward of 0 leaves a 1 as it is.
    if own.cutoff >= 0:
        return max(action_for(level, 0.0, own.credit), 1.0), until - own.pulls
    return max(action_for(level, reward, own.credit), 1.0), 1


@kernel
def held_total(numbers: Array, log_horizon: float, pulls: int, leading_rival: int) -> float:
    """Return the sum at which the HOLD_MEAN script aims for the arm's first `pulls` reports.

    The script aims at a mean of target + radii·α(n) + rival_radii·α(m) + drift_per_pull·n, where α
    is the confidence radius. The sum is n times that mean, but at most the budget.

    Args:
        numbers: The script's parameters.
        log_horizon: The natural logarithm of the horizon.
        pulls: The number of reports, n.
        leading_rival: The most pulls that any rival has had, m. Only a watchful strategy needs it.
    """
    target, radii, budget = numbers[_HOLD_TARGET], numbers[_HOLD_RADII], numbers[_HOLD_BUDGET]
    rival_radii, drift_per_pull = numbers[_HOLD_RIVAL_RADII], numbers[_HOLD_DRIFT]
    if radii != 0.0:
        target += radii * confidence_radius(log_horizon, pulls)
    if rival_radii != 0.0:
        target += rival_radii * confidence_radius(log_horizon, max(leading_rival, 1))
    return float(min((target + drift_per_pull * pulls) * pulls, budget))
