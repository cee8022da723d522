"""A trained policy that picks among simple rules, and the menu that it picks from.

A *menu* is a list of playbook rules, such as "report at most 0.6". The policy picks a rule, and a
small *shift* that fine-tunes the rule's level. It then follows that rule for `hold` pulls. A
*choice* is one number that stands for both the rule and the shift.
"""

import dataclasses
import functools
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strategic_bandit_env.engine import menus, network, scripts, state
from strategic_bandit_env.engine.menus import KNOWN
from strategic_bandit_env.engine.observation import ALL_ENTRIES
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import Game, Shape
from strategic_bandit_env.game.shape import DEBT_FREE, ON_CREDIT
from strategic_bandit_env.support import Floats, Json, Observation, Rows, checks

from .files import storable
from .playbook import REWARD, Amount, Condition, Quantity, Rule
from .policy import Policy

_RULES: dict[str, Callable[[float], Rule]] = {
    "cap": lambda level: Rule(Amount(level)),
    "share": lambda level: Rule(Amount(0, REWARD, level)),
    "threshold": lambda level: Rule(Amount(0), (Condition(REWARD, (level,), inverse=True),)),
    "mean": lambda level: Rule(Amount(level, Quantity(Sense.MEAN_REPORT), -1)),
    "price": lambda level: Rule(Amount(level, Quantity(Sense.PRICE))),
    "under-price": lambda level: Rule(Amount(-level, Quantity(Sense.PRICE))),
    "times-price": lambda level: Rule(Amount(0, Quantity(Sense.PRICE), 2 * level)),
    "rounding": lambda level: Rule(Amount(0, REWARD, step=max(level, 0.0))),
    "top-up": Rule.top_up,
    "steady": lambda level: Rule(Amount(level, on_credit=True)),
    "mean-on-credit": lambda level: Rule(
        Amount(level, Quantity(Sense.MEAN_REPORT), -1, on_credit=True)
    ),
}
"""For each kind of rule, the function that builds it from a level.

Stored policies name these kinds, so none may change its meaning.
"""


@dataclasses.dataclass(frozen=True)
class Menu:
    """The rules that a policy can pick from. Honest play comes first, and `rules` follow it.

    Raises ValueError if a kind of rule is unknown, a level is not in [0, 1], a shift is not in
    [−1, 1], or there is no shift.
    """

    rules: tuple[tuple[str, float], ...]
    """Each rule as its kind, which is a key of `_RULES`, and its level."""
    shifts: tuple[float, ...]
    """The amounts that can be added to a rule's level. Each choice adds one of them."""

    def __post_init__(self) -> None:
        rules = tuple((kind, checks.real("a level", level, 0, 1)) for kind, level in self.rules)
        if unknown := {kind for kind, _ in rules} - _RULES.keys():
            raise ValueError(f"a menu has rules of an unknown kind: {sorted(unknown)}")
        shifts = tuple(checks.real("a shift", each, -1, 1) for each in self.shifts)
        if not shifts:
            raise ValueError("a menu needs at least one shift")
        vars(self).update(rules=rules, shifts=shifts)

    @property
    def shape(self) -> tuple[int, int]:
        """The number of rules, counting honest play, and the number of shifts."""
        return 1 + len(self.rules), len(self.shifts)

    def choices(self, actions: NDArray[Any]) -> Floats:
        """Return the choice, as `rule` takes it, that each of a learner's `actions` stands for.

        An action is a pair of a rule's index and a shift's index, or a rule's index alone. Honest
        play is choice 0, whatever the shift.
        """
        rules, shifts = actions.T if actions.ndim == 2 else (actions, 0)
        return np.asarray((rules > 0) * (rules * len(self.shifts) + shifts), np.float64)

    def rule(self, choice: int) -> Rule | None:
        """Return the rule that `choice` stands for, with its shift, or None for honest play."""
        number, shift = divmod(choice, len(self.shifts))
        kind, level = self.rules[number - 1]
        return _RULES[kind](round(level + self.shifts[shift], 9)) if number else None

    @property
    def numbers(self) -> Floats:
        """The menu as the array of numbers that `engine.menus` reads."""
        return _packed(self)


@functools.cache
def _packed(menu: Menu) -> Floats:
    """Return `menu` as numbers for the engine. Equal menus share one cached array.

    The array has the number of choices, then the position at which each choice's rule begins and at
    which the last ends, and then the rules themselves. Honest play is an empty rule.
    """
    count = menu.shape[0] * menu.shape[1]
    rules = [each._numbers() if each else [] for each in map(menu.rule, range(count))]
    starts = count + 2 + np.cumsum([0, *map(len, rules)])
    return np.concatenate([[count], starts, *rules], dtype=np.float64)


@dataclasses.dataclass(frozen=True)
class Inputs:
    """The inputs of a menu policy's network, by their names in `engine.menus.KNOWN`.

    Raises ValueError if a name is unknown, or if a period is not a whole number from 2 to 1,000.
    """

    plain: tuple[str, ...]
    """The quantities that are shown as one number each."""
    stepped: tuple[str, ...] = ()
    """The quantities that are shown as flags, one for each twentieth that they may have reached. A
    rule with a sharp threshold is soon learned from these."""
    periods: tuple[int, ...] = ()
    """For each of these periods, the network is shown the arm's pulls modulo it, one-hot."""

    def __post_init__(self) -> None:
        if unknown := {*self.plain, *self.stepped} - set(KNOWN):
            raise ValueError(f"a policy has unknown inputs: {sorted(unknown)}")
        periods = tuple(checks.whole("a period", each, 2, 1_000) for each in self.periods)
        vars(self).update(plain=tuple(self.plain), stepped=tuple(self.stepped), periods=periods)

    @property
    def size(self) -> int:
        """The number of values that the network is given."""
        return len(self.plain) + menus.NOTCHES * len(self.stepped) + sum(self.periods)

    @functools.cached_property
    def numbers(self) -> Floats:
        """The inputs as the engine takes them: for each, its form and its quantity or period."""
        pairs = [(menus.PLAIN, KNOWN.index(name)) for name in self.plain]
        pairs += [(menus.STEPS, KNOWN.index(name)) for name in self.stepped]
        return np.ravel([*pairs, *((menus.PHASE, each) for each in self.periods)]).astype(float)

    def values(self, rows: Rows, accounts: NDArray[np.void], seen: Observation) -> Observation:
        """Return the network's input for each of the games in `rows`.

        `accounts` has the arm's record in every game of the batch, and `seen` has its observation
        in each of the games in `rows`.
        """
        out = np.empty((len(rows), self.size), np.float32)
        menus.encode_rows.call(self.numbers, seen, accounts.take(rows), out)
        return out

    @property
    def shape(self) -> Shape:
        """The shape of the games that these inputs are meant for."""
        return ON_CREDIT if set(ON_CREDIT.extra_entries) <= set(self.plain) else DEBT_FREE

    @property
    def recalls(self) -> bool:
        """Whether an input depends on one of the arm's last reports, which no observation holds."""
        return any("report_" in name or "last_" in name for name in self.plain + self.stepped)


@storable
class MenuPolicy(Policy):
    """A policy that, every `hold` pulls, picks the rule that its network scores highest.

    The network's last layer has a score for each rule of the menu, and then one for each shift.

    Args:
        layers: A pair of weights and biases for each layer. There is a tanh after every layer but
            the last.
        hold: The number of pulls for which the arm follows each rule that it picks.
        menu: The rules to pick from, or their stored JSON form.
        inputs: What the network is shown, or the stored JSON form of that.
        settings: What the policy was trained with.
        curve: The policy's learning curve.

    Raises:
        ValueError: An argument is not valid, or the layers do not fit the inputs and the menu.
    """

    _picks = "rule"

    def __init__(
        self,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        hold: int,
        menu: Menu | Json,
        inputs: Inputs | Json,
        settings: Json | None = None,
        curve: Sequence[Json] = (),
    ) -> None:
        self.menu = menu if isinstance(menu, Menu) else Menu(**menu)
        self.inputs = inputs if isinstance(inputs, Inputs) else Inputs(**inputs)
        super().__init__(layers, hold, settings, curve)

    @property
    def _shape(self) -> Shape:
        return self.inputs.shape

    def _widths(self) -> tuple[int, int]:
        return self.inputs.size, sum(self.menu.shape)

    def _numbers(self) -> Floats:
        """Return the policy as the array of numbers that `engine.menus` reads.

        The menu comes first, then three lengths, the list of inputs, room for the inputs' values,
        and last the network.
        """
        inputs, room = self.inputs.numbers, np.zeros(self.inputs.size)
        head = [len(self.menu.shifts), len(inputs), len(room)]
        return np.concatenate([self.menu.numbers, head, inputs, room, network.pack(self.layers)])

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        game.shape.check_learner("the policy", self._shape)
        return scripts.PackedStrategy(scripts.MENU, self._numbers(), self.hold)

    def _act(self, observations: NDArray[np.float32]) -> Floats:
        """Return, for each observation, the action of the rule that the policy would pick now.

        The engine needs the arm's account for this, so one is rebuilt from the observation. An
        observation does not have the arm's last reports, so its mean report stands in for them,
        with a warning if the network looks at them.
        """
        if self.inputs.recalls:
            warnings.warn(
                "This policy looks at its last reports, which no observation holds, so its mean "
                "report stands in for them. env.action_of(policy) gives its exact action.",
                stacklevel=4,
            )
        seen = dict(zip(ALL_ENTRIES, observations.T, strict=False))
        games, own = (np.zeros(len(observations), each) for each in (state.GAME, state.ACCOUNT))
        games["observation"][:, : len(seen)], games["reward"] = observations, seen["reward"]
        own["credit"] = seen.get("credit_left", 0.0)  # A rule asks only whether any is left.
        own["pulls"] = np.rint(seen["pulls"] * self.settings["game"]["horizon"])
        own["reports"][:, 0] = seen["mean_report"] * own["pulls"]
        own["recent"] = seen["mean_report"][:, None]
        fractions = np.empty(len(observations))
        menus.act_rows.call(self._numbers(), games, own, fractions)
        return fractions

    def _fields(self) -> dict[str, Any]:
        described = {name: dataclasses.asdict(vars(self)[name]) for name in ("menu", "inputs")}
        return described | super()._fields()
