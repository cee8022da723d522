"""Play policies that pick a rule from a menu, and then follow that rule for some pulls.

A menu offers several basic rules, each in the same number of *variants*. A *choice* is the number
of a basic rule times the number of variants, plus the number of a variant. The policy's network
has a score for each basic rule, followed by a score for each variant.

The packed numbers are a menu and then, unless Python does the picking, a policy:

    menu    number of choices n, n + 1 bounds, the n rules
    policy  number of variants, length of the inputs, length of the room, inputs, room, network

The rule of choice i lies between the bounds i and i + 1, so the policy begins at the last bound.
A rule is packed as in `playbooks`, and an empty rule stands for honest play. The inputs are pairs
of a form (PLAIN, STEPS or PHASE) and a number. The room is scratch space for their values, as a
kernel cannot allocate. The network is packed as in `network`.
"""

from .jit import Array, EntryPoint, Record, at, kernel, part, rare_kernel
from .network import outputs
from .observation import ALL_ENTRIES, Told, observe
from .playbooks import consult, needs_only_reward
from .state import RECALL

LAGS = 3
"""How many of the arm's latest reports a policy may look at."""
KNOWN = (
    *ALL_ENTRIES,
    *(f"report_{lag}_ago" for lag in range(1, LAGS + 1)),
    "reward_over_last_report",
)
"""The quantities that a policy may look at, each from 0 to 1. The last is 0.5 plus half of the
amount by which the reward exceeds the arm's last report."""
_OBSERVED = len(ALL_ENTRIES)
"""How many of `KNOWN`, from the first on, are entries of the observation."""
_REWARD, _PRICE = ALL_ENTRIES.index("reward"), ALL_ENTRIES.index("price")

# The forms of an input. With PLAIN and STEPS, the input's number is an index into `KNOWN`.
PLAIN = 0  # One value: the quantity, stretched to [−2, 2].
STEPS = 1  # NOTCHES values: whether the quantity has reached each of so many evenly spaced levels.
PHASE = 2  # A one-hot code of the arm's count of pulls, modulo the input's number.
NOTCHES = 19

# The offsets within a menu. Its bounds begin at _BOUNDS.
_CHOICE_COUNT, _BOUNDS = range(2)
# The offsets within a policy. Its inputs begin at _INPUTS.
_VARIANT_COUNT, _INPUTS_LENGTH, _ROOM_LENGTH, _INPUTS = range(4)


@kernel
def _known(which: int, observation: Array, own: Record) -> float:
    """Return the quantity named `KNOWN[which]`, from an arm's observation and its account, `own`.

    The quantity is an entry of the observation, one of the arm's latest reports, or the difference
    between the reward and the last report, mapped to [0, 1].
    """
    if which < _OBSERVED:
        return float(observation[at(which)])
    if which < _OBSERVED + LAGS:
        lag = which - _OBSERVED + 1
        return float(own.recent[at((own.pulls - lag) % RECALL)])
    return float(0.5 + (observation[_REWARD] - own.recent[at((own.pulls - 1) % RECALL)]) / 2)


@rare_kernel
def encode(inputs: Array, observation: Array, own: Record, out: Array) -> None:
    """Compute the values that a policy's network is shown.

    Args:
        inputs: The policy's inputs, as pairs of a form and a number.
        observation: The arm's observation.
        own: The arm's account.
        out: Where the values are written, input after input.
    """
    size = 0
    for place in range(0, len(inputs), 2):
        form, number = int(inputs[place]), int(inputs[place + 1])
        if form == PHASE:
            out[size : size + number] = 0.0
            out[at(size + own.pulls % number)] = 1.0
            size += number
        elif form == STEPS:
            value = _known(number, observation, own)
            for notch in range(NOTCHES):
                out[at(size + notch)] = value >= (notch + 1) / (NOTCHES + 1)
            size += NOTCHES
        else:
            out[at(size)] = 4.0 * (_known(number, observation, own) - 0.5)
            size += 1


@kernel
def _argmax(scores: Array) -> int:
    """Return the index of the highest score, or of the first one if several tie."""
    best = 0
    for each in range(1, len(scores)):
        if scores[at(each)] > scores[at(best)]:
            best = each
    return best


@rare_kernel
def choose(numbers: Array, observation: Array, own: Record) -> int:
    """Return the choice that a policy makes: its best-scored rule, in its best-scored variant.

    `numbers` are the packed menu and policy. `observation` and the account `own` are the arm's.
    """
    last_bound = _BOUNDS + int(numbers[_CHOICE_COUNT])
    policy = numbers[int(numbers[last_bound]) :]
    variants, room_start = int(policy[_VARIANT_COUNT]), _INPUTS + int(policy[_INPUTS_LENGTH])
    network_start = room_start + int(policy[_ROOM_LENGTH])
    values = policy[room_start:network_start]
    encode(policy[_INPUTS:room_start], observation, own, values)
    scores, _ = outputs(policy[network_start:], values)
    return _argmax(scores[:-variants]) * variants + _argmax(scores[-variants:])


@kernel
def _locate_rule(numbers: Array, choice: int) -> tuple[int, int]:
    """Return where the rule of `choice` begins in the packed menu `numbers`, and its length."""
    start = int(numbers[at(_BOUNDS + choice)])
    return start, int(numbers[at(_BOUNDS + choice + 1)]) - start


@kernel
def follow(
    numbers: Array, hold: int, game: Record, accounts: Array, told: Told, honest: tuple[float, int]
) -> tuple[float, int]:
    """Apply the rule that the arm has picked from its menu, after picking anew if that is due.

    If Python does the picking, its choice must already be on the arm's account. The arm plays
    honestly where the rule is empty or does not apply.

    Args:
        numbers: The packed menu and policy.
        hold: The number of pulls for which a choice stands.
        game: The game's record, whose `turn` and `reward` describe the pull.
        accounts: The accounts of all arms in the game.
        told: What the mechanism has announced to the arm.
        honest: The action of honest play, and the number of pulls for which that action stands.

    Returns:
        The arm's action, and the number of pulls for which that action stands.
    """
    own = accounts[at(game.turn)]
    (_, price), (honest_fraction, honest_held) = told, honest
    if own.pulls >= own.choice_until:
        observe(game, accounts, game.turn, told, game.observation)
        own.choice, own.choice_until = choose(numbers, game.observation, own), own.pulls + hold
    (start, size), left = _locate_rule(numbers, own.choice), own.choice_until - own.pulls
    if not size:
        return honest_fraction, min(honest_held, left)
    ruled = consult(part(numbers, start, size), game, own, price)
    if ruled < 0.0:
        return honest_fraction, 1
    # A Bernoulli arm's reward is 0 or 1. If the rule looks only at the reward, the fraction for a
    # reward of 1 serves for a reward of 0 too, so that fraction stands until the next choice.
    steady = own.cutoff >= 0 and game.reward == 1.0 and needs_only_reward(numbers, start)
    return ruled, left if steady else 1


def _encode_rows(inputs: Array, observations: Array, accounts: Array, out: Array) -> None:
    """Write to each row of `out` the network's inputs for that row's observation and account."""
    for row in range(len(out)):
        encode(inputs, observations[row], accounts[row], out[row])


def _act_rows(numbers: Array, games: Array, accounts: Array, out: Array) -> None:
    """Write to `out` the action that the menu policy `numbers` takes for each game and account.

    This serves Python code that asks for actions outside the loop. No mechanism is at hand to say
    what honest play is, so where no rule applies, `abs` turns the −1 of `consult` into the action
    1, which reports in full.
    """
    for row in range(len(out)):
        game, own = games[row], accounts[row]
        start, size = _locate_rule(numbers, choose(numbers, game.observation, own))
        rule = part(numbers, start, size)
        out[row] = abs(consult(rule, game, own, float(game.observation[_PRICE])))


encode_rows = EntryPoint(_encode_rows, "inputs")
act_rows = EntryPoint(_act_rows, "menu_policies")
