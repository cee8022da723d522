"""The definition of a game: its arms, horizon and mechanism, and how a file describes them.

An arm's *credit* is the most that it may overstate in a game. A game's *stake* is its horizon times
the best mean.
"""

import dataclasses
import functools
import itertools
import math
from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine import state
from ..mechanisms import CompiledMechanism
from ..mechanisms.base import user_code
from ..mechanisms.registry import describe_mechanism, resolve, same_mechanism
from ..support import Json, checks, defaults
from .distributions import (
    Distribution,
    Empirical,
    RandomMean,
    Replay,
    as_distribution,
    restore_distribution,
)
from .shape import DEBT_FREE, ON_CREDIT, Shape


@dataclasses.dataclass(frozen=True, eq=False)
class Game:
    """Everything that decides how a game goes, apart from the seed and the agents."""

    arms: tuple[Distribution, ...]
    """The distribution of each arm's rewards."""
    horizon: int
    """The number of rounds, T."""
    mechanism: CompiledMechanism
    """The rule by which the player pulls arms and pays bonuses."""
    pull_value: float
    """What each pull adds to the pulled arm's utility, at no cost to the player."""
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
        """Check a user's settings, and return the game that they define.

        The arguments are those of `strategic_bandit_v0.env`, which documents them. Raises
        ValueError if one is not valid, or if the mechanism refuses a game of this size.
        """
        _refuse_table("means", means)
        if isinstance(means, str | Mapping) or not isinstance(means, Iterable):
            raise ValueError(f"means must be a list with one entry for each arm, got {means!r}")
        entries = list(itertools.islice(means, checks.MAX_ARMS + 1))  # `means` may be endless.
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
            rules.constants(count, horizon)  # The mechanism may refuse a game of this size.
        pull_value = checks.real("pull_value", pull_value, -1e6, 1e6)
        return cls(arms, horizon, rules, pull_value, checks.credit(credit, count))

    def arguments(self) -> Json:
        """Return the arguments with which `create` would build this game again."""
        return {
            "means": self.arms,
            "horizon": self.horizon,
            "mechanism": self.mechanism,
            "pull_value": self.pull_value,
            "credit": self.credit,
        }

    def replace(self, **changes: Any) -> "Game":
        """Return this game with some arguments of `create` changed, and checked again."""
        return Game.create(**self.arguments() | changes)

    @functools.cached_property
    def shape(self) -> Shape:
        """What the arms observe and may do. If one arm has credit, all get the wider spaces."""
        return ON_CREDIT if any(self.credit) else DEBT_FREE

    def can_overstate(self, arm: str) -> bool:
        """Return whether the arm of this name has any credit."""
        return self.credit[self.index(arm)] > 0

    @functools.cached_property
    def names(self) -> tuple[str, ...]:
        """The arms' names as agents of an environment: arm_0, arm_1, and so on."""
        return tuple(f"arm_{arm}" for arm in range(len(self.arms)))

    @property
    def labels(self) -> tuple[str | None, ...]:
        """Each arm's name in the user's data, or None for an arm that has no such name."""
        return tuple(arm.label if isinstance(arm, Empirical) else None for arm in self.arms)

    @functools.cached_property
    def _indices(self) -> dict[str, int]:
        return {name: arm for arm, name in enumerate(self.names)}

    @functools.cached_property
    def sources(self) -> tuple[NDArray[np.void], NDArray[np.float64]]:
        """The arms as the engine takes them: a record for each, and the pool of their numbers.

        Every batch shares these arrays, since the rewards from a log can take much memory.
        """
        arms = zip(self.arms, self.credit, strict=True)
        sources = [arm._source()._replace(mean=arm.mean, credit=credit) for arm, credit in arms]
        return state.pack(sources, state.SOURCE)

    def __getstate__(self) -> dict[str, Any]:
        """Leave out the cached properties, which can be as large as a log."""
        return {field.name: getattr(self, field.name) for field in dataclasses.fields(self)}

    def index(self, name: str) -> int:
        """Return the position of the arm called `name`. Raises ValueError if there is none."""
        if not isinstance(name, str) or name not in self._indices:
            if isinstance(name, str) and name in self.labels:
                own = self.names[self.labels.index(name)]
                raise ValueError(f"{name!r} is the label of {own}: give the arm as {own!r}")
            raise checks.unknown("arm", name, self.names)
        return self._indices[name]

    def replaying(self, table: Any) -> "Game":
        """Return a copy of this game in which `table[k][j]` is arm k's j-th reward.

        A row that is too short repeats. Raises ValueError unless `table` has one row of numbers in
        [0, 1] for each arm.
        """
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
        """The arms' means, or None if an arm's mean is drawn anew for each episode."""
        random = any(isinstance(arm, RandomMean) for arm in self.arms)
        return None if random else [arm.mean for arm in self.arms]

    @property
    def stake(self) -> float:
        """What the best arm would draw on average if pulled in every round: the game's scale."""
        return self.horizon * max(arm.mean for arm in self.arms)

    @property
    def is_unfinished(self) -> bool:
        """Whether the horizon would end before the mechanism's contest among truthful arms."""
        return self._means is not None and self.mechanism._is_unfinished(self._means, self.horizon)

    def warnings(self) -> list[str]:
        """Return the mechanism's warnings about these means and this horizon.

        A game whose means are random gets no warnings, as it is not a single instance.
        """
        if self._means is None:
            return []
        with user_code(self.mechanism):
            found = self.mechanism.warnings(self._means, self.horizon)
            return [found] if isinstance(found, str) else [str(each) for each in found or ()]

    def describe(self) -> dict[str, Any]:
        """Return the description of the game, as JSON, that is written into stored files."""
        return {
            "arms": [arm._describe() for arm in self.arms],
            "horizon": self.horizon,
            "mechanism": describe_mechanism(self.mechanism),
            "pull_value": self.pull_value,
            **({"credit": describe_credit(self.credit)} if any(self.credit) else {}),
        }

    def matches(self, stored: Mapping[str, Any]) -> bool:
        """Return whether a `stored` result of `describe` is of this game, as far as it can tell."""
        described, theirs = self.describe(), stored.get("mechanism") or {}
        same = same_mechanism(described["mechanism"], theirs)
        return same and described | {"mechanism": theirs} == stored


def describe_credit(credit: Iterable[float]) -> Any:
    """Return the arms' `credit` as JSON: one entry if all have the same, and otherwise a list.

    JSON has no infinity, so unlimited credit is written as the text "inf".
    """
    entries = ["inf" if each == math.inf else each for each in credit]
    return entries if len(set(entries)) > 1 else entries[0]


def stored_arguments(stored: Json, given: Json) -> Json:
    """Return the arguments of `Game.create` for a `stored` description, apart from the mechanism.

    The `given` arguments take the place of the stored ones. Raises ValueError if the arms came
    from a log that was too large to store, and are not given.
    """
    kept = {name: stored[name] for name in ("horizon", "pull_value")}
    kept["credit"] = np.array(stored.get("credit", 0.0), float).tolist()
    if "means" not in given:
        kept["means"] = list(map(restore_distribution, stored["arms"]))
    return kept | given


def _refuse_table(name: str, value: object) -> None:
    """Raise ValueError if `value`, which the message calls `name`, is a table such as a DataFrame.

    Iterating over a DataFrame gives the names of its columns. Those may well be numbers, and would
    then be taken for the data without any error.
    """
    if hasattr(value, "columns"):
        raise ValueError(
            f"{name} must be a list with one entry for each arm, not a {type(value).__name__}. "
            "If each column holds an arm's rewards, pass [table[c] for c in table.columns]."
        )
