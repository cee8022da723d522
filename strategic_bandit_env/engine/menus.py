"""Policies that pick a rule from a menu, and follow it for some pulls.

As numbers, a menu is its count of rules, where each begins and the last ends, and the rules, as in
a playbook. An empty rule is honest play. A policy goes on with its count of variants of each rule,
the length of its list of inputs, that list, room for the inputs' values, and its network.
"""

from .jit import Array, EntryPoint, Record, at, kernel, part, rare_kernel
from .network import outputs
from .observation import ALL_ENTRIES, Told, observe
from .playbooks import consult, needs_only_reward
from .state import RECALL

LAGS = 3
KNOWN = (
    *ALL_ENTRIES,
    *(f"report_{lag}_ago" for lag in range(1, LAGS + 1)),
    "reward_over_last_report",
)
"""What a policy may look at, each from 0 to 1. The last is 0.5 where both sides are equal."""
_SEEN = len(ALL_ENTRIES)
_REWARD, _PRICE = ALL_ENTRIES.index("reward"), ALL_ENTRIES.index("price")

PLAIN, STEPS, PHASE = range(3)
"""The forms of an input: one of `KNOWN` stretched to [−2, 2]; whether it has reached each of
`NOTCHES` even steps; or which remainder the arm's count of pulls leaves."""
NOTCHES = 19


@kernel
def _known(which: int, observation: Array, own: Record) -> float:
    if which < _SEEN:
        return float(observation[at(which)])
    if which < _SEEN + LAGS:
        return float(own.recent[at((own.pulls + _SEEN - 1 - which) % RECALL)])
    return float(0.5 + (observation[_REWARD] - own.recent[at((own.pulls - 1) % RECALL)]) / 2)


@rare_kernel
def encode(inputs: Array, observation: Array, own: Record, out: Array) -> None:
    """Write the values of `inputs`, which are pairs of a form and a number."""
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
def _largest(scores: Array) -> int:
    best = 0
    for each in range(1, len(scores)):
        if scores[at(each)] > scores[at(best)]:
            best = each
    return best


@rare_kernel
def choose(numbers: Array, observation: Array, own: Record) -> int:
    """The place in its menu of the rule that a policy picks."""
    policy = numbers[int(numbers[1 + int(numbers[0])]) :]
    variants, count, room = int(policy[0]), int(policy[1]), int(policy[2])
    values = policy[3 + count : 3 + count + room]
    encode(policy[3 : 3 + count], observation, own, values)
    scores, _ = outputs(policy[3 + count + room :], values)
    return _largest(scores[:-variants]) * variants + _largest(scores[-variants:])


@kernel
def _rule(numbers: Array, choice: int) -> tuple[int, int]:
    """Where it begins, and its length."""
    start = int(numbers[at(1 + choice)])
    return start, int(numbers[at(2 + choice)]) - start


@kernel
def follow(
    numbers: Array, hold: int, game: Record, accounts: Array, told: Told, honest: tuple[float, int]
) -> tuple[float, int]:
    """As `scripts.decide`. If Python picks the rules, it has done so by now."""
    own = accounts[at(game.turn)]
    if own.pulls >= own.choice_until:
        observe(game, accounts, game.turn, told, game.observation)
        own.choice, own.choice_until = choose(numbers, game.observation, own), own.pulls + hold
    (start, size), left = _rule(numbers, own.choice), own.choice_until - own.pulls
    if not size:
        return honest[0], min(honest[1], left)
    ruled = consult(part(numbers, start, size), game, own, told[1])
    if ruled < 0.0:
        return honest[0], 1
    # Where rewards are 0 or 1, a rule that looks at nothing else comes down to one fraction.
    steady = own.cutoff >= 0 and game.reward == 1.0 and needs_only_reward(numbers, start)
    return ruled, left if steady else 1


def _encode_rows(inputs: Array, observations: Array, accounts: Array, out: Array) -> None:
    for row in range(len(out)):
        encode(inputs, observations[row], accounts[row], out[row])


def _act_rows(numbers: Array, games: Array, accounts: Array, out: Array) -> None:
    for row in range(len(out)):
        game, own = games[row], accounts[row]
        start, size = _rule(numbers, choose(numbers, game.observation, own))
        rule = part(numbers, start, size)
        out[row] = abs(consult(rule, game, own, float(game.observation[_PRICE])))


encode_rows = EntryPoint(_encode_rows, "inputs")
act_rows = EntryPoint(_act_rows, "menu_policies")
