"""The definition of a game: its arms, horizon and mechanism."""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import checks, defaults
from .engine import actions, state
from .engine.observation import OBSERVATION, ON_CREDIT
from .hosting.base import CompiledMechanism, user_code
from .hosting.forms import Form, form_of
from .hosting.registry import describe_mechanism, resolve
from .rewards import Constant, Distribution, Empirical, RandomMean, Replay, as_distribution


@dataclasses.dataclass(frozen=True)
class Game:
    """Everything that decides how a game goes, apart from the seed and the agents."""

    arms: tuple[Distribution, ...]
    horizon: int
    mechanism: CompiledMechanism
    pull_value: float
    credit: tuple[float, ...]
    """The most that each arm may overstate in a game."""

    @classmethod
    def create(
        cls,
        means: Iterable[Any] = defaults.MEANS,
        horizon: int = defaults.HORIZON,
        mechanism: object = defaults.MECHANISM,
        pull_value: float = 0.0,
        credit: float | Iterable[float] = 0.0,
    ) -> "Game":
        """Check a user's settings and build the game."""
        _refuse_table("means", means)
        if isinstance(means, str | Mapping) or not isinstance(means, Iterable):
            raise ValueError(f"means must be a list with one entry for each arm, got {means!r}")
        entries = list(itertools.islice(means, checks.MAX_ARMS + 1))  # There may be no end to them.
        if len(entries) > checks.MAX_ARMS:
            raise ValueError(f"the number of arms must be at most {checks.MAX_ARMS:,}")
        count = checks.whole("the number of arms", len(entries), 2)
        horizon = checks.whole("the horizon", horizon, 1, checks.MAX_HORIZON)
        if horizon < 2 * count:
            raise ValueError(
                f"the horizon must be at least twice the number of arms ({2 * count}), "
                f"got {horizon}"
            )
        arms = tuple(as_distribution(entry) for entry in entries)
        rules = resolve(mechanism)
        with user_code(rules, refusals=True):
            rules.constants(count, horizon)  # Lets the mechanism refuse the size.
        pull_value = checks.real("pull_value", pull_value, -1e6, 1e6)
        return cls(arms, horizon, rules, pull_value, checks.credit(credit, count))

    @functools.cached_property
    def on_credit(self) -> bool:
        """Whether any arm may overstate. All arms then have the wider spaces."""
        return any(self.credit)

    @property
    def highest_action(self) -> float:
        return actions.HIGHEST if self.on_credit else 1.0

    @property
    def observation(self) -> tuple[str, ...]:
        """The name of each entry."""
        return ON_CREDIT if self.on_credit else OBSERVATION

    def check_shape(self, player: str, on_credit: bool) -> None:
        """Refuse a `player` that was made for the other kind of game."""
        if on_credit != self.on_credit:
            kinds = "a debt-free game (credit 0)", "a game on credit"
            raise ValueError(
                f"{player} was made for {kinds[on_credit]}, and this is {kinds[self.on_credit]}. "
                f"On credit, an observation has {len(ON_CREDIT)} entries, not {len(OBSERVATION)}, "
                "and an action goes up to 2. Change the credit, or train it on this game."
            )

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The agents' names: arm_0, arm_1, …"""
        return tuple(f"arm_{arm}" for arm in range(len(self.arms)))

    @property
    def labels(self) -> tuple[str | None, ...]:
        """The arms' names in the user's data, where they have one."""
        return tuple(arm.label if isinstance(arm, Empirical) else None for arm in self.arms)

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {name: arm for arm, name in enumerate(self.names)}

    @functools.cached_property
    def _sources(self) -> tuple[NDArray[np.void], NDArray[np.float64]]:
        """The arms as the engine takes them. Every batch shares this, as a log can be large."""
        arms = zip(self.arms, self.credit, strict=True)
        sources = [arm._source()._replace(mean=arm.mean, credit=credit) for arm, credit in arms]
        return state.pack(sources, state.SOURCE)

    @functools.cached_property
    def _form(self) -> Form:
        return form_of(self.mechanism, [arm.mean for arm in self.arms], self.horizon)

    @property
    def form(self) -> Form:
        """How a plain mechanism runs in this game. Asking may compile it."""
        return self._form.if_trusted()

    @property
    def is_certain(self) -> bool:
        """Whether it is known that chance plays no part, other than in the arms' strategies."""
        if not all(isinstance(arm, Constant) for arm in self.arms):
            return False
        compiled = self.form.compiled
        return bool(compiled and compiled.opening and not compiled.draws)

    def __getstate__(self) -> dict[str, Any]:
        """Without what is cached. A form belongs to one process, and to the code as it was."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def index(self, name: str) -> int:
        """The position of the arm called `name`."""
        if not isinstance(name, str) or name not in self._indices:
            if isinstance(name, str) and name in self.labels:
                own = self.names[self.labels.index(name)]
                raise ValueError(f"{name!r} is the label of {own}: give the arm as {own!r}")
            raise checks.unknown("arm", name, self.names)
        return self._indices[name]

    def replaying(self, table: Any) -> "Game":
        """The same game with `table[k][j]` as arm k's j-th reward."""
        _refuse_table("the rewards", table)
        if isinstance(table, str | Mapping) or not isinstance(table, Iterable):
            raise ValueError("the rewards table must be a list with one row for each arm")
        numbered = enumerate(itertools.islice(table, checks.MAX_ARMS + 1))
        rows = tuple(Replay(f"row {k} of the rewards table", row) for k, row in numbered)
        if len(rows) != len(self.arms):
            raise ValueError(f"the rewards table has {len(rows)} rows for {len(self.arms)} arms")
        return dataclasses.replace(self, arms=rows)

    @property
    def _means(self) -> list[float] | None:
        """None if they are random, as that is no one instance."""
        random = any(isinstance(arm, RandomMean) for arm in self.arms)
        return None if random else [arm.mean for arm in self.arms]

    @property
    def stake(self) -> float:
        """What the best arm would draw if it were pulled in every round. It sets a game's scale."""
        return self.horizon * max(arm.mean for arm in self.arms)

    @property
    def is_unfinished(self) -> bool:
        """Whether the horizon is too short for the mechanism to part truthful arms."""
        return self._means is not None and self.mechanism._is_unfinished(self._means, self.horizon)

    def warnings(self) -> list[str]:
        """What the mechanism has to say about this instance."""
        if self._means is None:
            return []
        with user_code(self.mechanism):
            found = self.mechanism.warnings(self._means, self.horizon)
            return [found] if isinstance(found, str) else [str(each) for each in found or ()]

    def describe(self) -> dict[str, Any]:
        """The game as JSON, for stored files."""
        return {
            "arms": [arm._describe() for arm in self.arms],
            "horizon": self.horizon,
            "mechanism": describe_mechanism(self.mechanism),
            "pull_value": self.pull_value,
            **({"credit": describe_credit(self.credit)} if self.on_credit else {}),
        }

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Whether a stored description is of this game, as far as it can tell."""
        described, theirs = self.describe(), stored.get("mechanism") or {}
        if "source" in theirs and theirs["name"] == described["mechanism"]["name"]:
            # Release 0.1.0 took its checksums of a user's files, which cannot be compared.
            plain = {k: v for k, v in theirs["options"].items() if not isinstance(v, str)}
            if plain.items() <= described["mechanism"]["options"].items():
                described["mechanism"] = theirs
        return described == stored


def describe_credit(credit: Iterable[float]) -> Any:
    """One entry if all arms have the same. JSON has no infinity, so that is the text "inf"."""
    entries = ["inf" if each == math.inf else each for each in credit]
    return entries if len(set(entries)) > 1 else entries[0]


def restore_credit(game: Mapping[str, Any]) -> Any:
    """The credit of a stored description, as `Game.create` takes it."""
    return np.array(game.get("credit", 0.0), float).tolist()


def _refuse_table(name: str, value: object) -> None:
    """Going through a DataFrame gives the names of its columns, which may well be numbers."""
    if hasattr(value, "columns"):
        raise ValueError(
            f"{name} must be a list with one entry for each arm, not a {type(value).__name__}. "
            "If each column holds an arm's rewards, pass [table[c] for c in table.columns]."
        )
