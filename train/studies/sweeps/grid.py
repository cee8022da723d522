"""Reading a sweep's TOML file into the cells of its grid. docs/sweeps.md describes the file.

A *cell* is one audit. The grid has a cell for each combination of a mechanism with its options, an
instance (a set of arms), a credit, a horizon and a seed.
"""

import copy
import dataclasses
import functools
import itertools
import json
import math
import tomllib
from collections import Counter
from collections.abc import Collection, Sequence
from pathlib import Path
from typing import Any

from strategic_bandit_env.game import Distribution, Game
from strategic_bandit_env.game.definition import describe_credit
from strategic_bandit_env.game.distributions import as_distribution
from strategic_bandit_env.logs import Log, read_log
from strategic_bandit_env.logs.options import LOG_OPTIONS
from strategic_bandit_env.mechanisms import CompiledMechanism
from strategic_bandit_env.mechanisms.registry import mechanism_name, resolve
from strategic_bandit_env.play import Mode
from strategic_bandit_env.support import Json, PathLike, checks, defaults, storage
from strategic_bandit_env.support.storage import read_text

from ...jobs.pickling import own_code
from ...judging.budgets import with_requests, within_budget
from ...judging.settings import RIVALS, AuditSettings
from ...records.sweeps import Place
from ..notation import parse_arm

MAX_CELLS = 100_000

_KEYS = (
    "format_version",
    "mechanisms",
    "horizons",
    "seeds",
    "credits",
    "gaps",
    "best_mean",
    "instances",
    "audit",
)
"""The keys that may stand at the top of the file."""
_INSTANCE_KEYS = ("name", "means", "data", "pull_value", *LOG_OPTIONS)
_AUDIT_KEYS = (
    "arms",
    "rivals",
    "ppo",
    "ppo_seeds",
    "steps",
    "hold",
    "episodes",
    "tolerance",
    "effort",
)
_BEST_MEAN = 0.9
"""The default mean of the better arm, in the instances that are made from `gaps`."""
_EXAMPLE = 'mechanisms = [{ name = "s-etc", options = { slack = [0, 0.05] } }]'
"""The line with which error messages show how to give a mechanism options."""


@dataclasses.dataclass(frozen=True)
class Instance:
    """One set of arms in a sweep, with its name in the table and the value of a pull."""

    name: str
    arms: tuple[Distribution, ...]
    pull_value: float
    log: Log | None
    """The log that the arms were read from, or None if the file gave their means."""

    @property
    def gap(self) -> float:
        """The difference between the two highest means."""
        second, best = sorted(arm.mean for arm in self.arms)[-2:]
        return round(best - second, 12)


@dataclasses.dataclass(frozen=True)
class Cell:
    """One audit of the grid. It carries all that it needs, so a worker reads no file."""

    mechanism: CompiledMechanism
    options: Json
    """The options that the file gave the mechanism."""
    instance: Instance
    horizon: int
    seed: int
    audit: Json
    """The file's [audit] table."""
    credit: tuple[float, ...] | None = None
    """Each arm's credit, or None if the file has no `credits`."""

    @property
    def place(self) -> Place:
        """The cell's coordinates in the grid, as its rows of the table show them."""
        return Place(
            mechanism=mechanism_name(self.mechanism),
            options=self.options,
            instance=self.instance.name,
            gap=self.instance.gap,
            horizon=self.horizon,
            seed=self.seed,
            credit=describe_credit(self.credit) if self.credit else None,
        )

    def game(self) -> Game:
        """Build the cell's game.

        Raises ValueError if the mechanism refuses a game of this size, which fails this cell alone.
        """
        further = self.instance.pull_value, self.credit or 0.0
        return Game.create(self.instance.arms, self.horizon, self.mechanism, *further)

    def settings(self) -> AuditSettings:
        """Return the audit's default settings within the game's budget, changed by the file."""
        return _settings(self.audit, within_budget(AuditSettings(), self.game()))

    @functools.cached_property
    def identity(self) -> Json:
        """Everything that decides the result. Its digest names the cell's file."""
        # These are the settings as asked for, before any budget. The budget follows from the
        # mechanism, but finding it means playing games, which is left to a worker in case the
        # mechanism crashes. "given" lists the keys by which the file overrides that budget.
        settings = dataclasses.asdict(_settings(self.audit, AuditSettings()))
        settings["given"] = sorted(self.audit.keys() & {"effort", "episodes", "steps"})
        settings["python"] = Mode.current().switch
        if not settings["ppo_seeds"] and self.audit.get("rivals") != "learned":
            del settings["training"]
        return {
            "game": self.game().describe(),
            "seed": self.seed,
            "arms": self.audit.get("arms"),
            "rivals": self.audit.get("rivals", "honest"),
            **settings,
            **own_code(),
        }


def read_grid(path: PathLike) -> list[Cell]:
    """Read the sweep file at `path`, and return its cells.

    The whole file is checked before any cell runs. A mistake raises ValueError, with the file's
    name in the message.
    """
    try:
        return _cells(tomllib.loads(read_text(path)), Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def _cells(document: Json, folder: Path) -> list[Cell]:
    """Check the parsed sweep file `document`, and return a cell for each point of its grid.

    Paths in the file are relative to `folder`. Raises ValueError for any mistake in the file.
    """
    _table("the file", document, _KEYS)
    if document.get("format_version", 1) != storage.FORMAT_VERSION:
        raise ValueError(
            f"format version {document['format_version']!r} is not one that this release reads"
        )
    audit = _table("[audit]", document.get("audit", {}), _AUDIT_KEYS)
    _settings(audit, AuditSettings())  # This is called only to check the values.
    if audit.get("rivals", "honest") not in RIVALS:
        raise checks.unknown("kind of rivals", audit["rivals"], RIVALS)

    instances = _instances(document, folder)
    # Every arm that is to be audited must exist in every instance.
    for instance, arm in itertools.product(instances, _axis(audit, "arms", [])):
        Game.create(instance.arms, 2 * len(instance.arms)).index(arm)
    entries = _axis(document, "mechanisms", [defaults.MECHANISM])
    variants = [each for entry in entries for each in _variants(entry)]
    _distinct("mechanisms", variants)
    horizons = [
        checks.whole("a horizon", horizon, 4, checks.MAX_HORIZON)
        for horizon in _axis(document, "horizons", [defaults.HORIZON])
    ]
    seeds = [checks.whole("a seed", seed, 0) for seed in _axis(document, "seeds", [0])]
    games = [(each, credit) for each in instances for credit in _credits(document, each)]
    size = len(variants) * len(games) * len(horizons) * len(seeds)
    checks.whole("the number of cells", size, 1, MAX_CELLS)
    mechanisms = [(_mechanism(name, options, folder), options) for name, options in variants]
    places = itertools.product(mechanisms, games, horizons, seeds)
    return [
        Cell(*rule, arms, horizon, seed, audit, credit)
        for rule, (arms, credit), horizon, seed in places
    ]


def _credits(document: Json, instance: Instance) -> Sequence[tuple[float, ...] | None]:
    """Return each of the file's `credits` as a tuple with a number for each arm of `instance`.

    A file with no credits gives [None], so that the grid still has one point on this axis.
    """
    found = [checks.credit(each, len(instance.arms)) for each in _axis(document, "credits", [])]
    _distinct("credits", list(map(describe_credit, found)))
    return found or [None]


def _table(name: str, table: Any, keys: Collection[str]) -> Json:
    """Return `table`, after checking that it is a TOML table with no other keys than `keys`.

    Otherwise raise ValueError, with a message that calls the table `name`. If a key belongs
    elsewhere in the file, the message says where.
    """
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table, got {table!r}")
    for key in table:
        if key == "credit":
            raise ValueError("write credits = [0, 10, inf] at the top of the file, not 'credit'")
        if key not in keys and key in _KEYS:
            raise ValueError(f"{key!r} belongs at the top of the file, above every [table]")
        if key not in keys and key in _AUDIT_KEYS:
            raise ValueError(f"{key!r} belongs under [audit]")
        if key not in keys and (key == "options" or name == "a mechanism"):
            raise ValueError(f"{key!r} is out of place. A mechanism takes options so: {_EXAMPLE}")
        if key not in keys:
            raise checks.unknown(f"key in {name}:", key, keys)
    return table


def _axis(table: Json, key: str, default: list[Any]) -> list[Any]:
    """Return the values of `key` in `table` as a list, or `default` if the key is missing.

    A single value counts as a list of one. Raises ValueError if the list is empty or has a repeat.
    """
    if key not in table:
        return default
    values = table[key] if isinstance(table[key], list) else [table[key]]
    if not values:
        raise ValueError(f"{key} is empty")
    _distinct(key, values)
    return values


def _distinct(name: str, values: list[Any]) -> None:
    """Raise ValueError if a value occurs twice in `values`, which the message calls `name`."""
    for value, count in Counter(map(repr, values)).items():
        if count > 1:
            raise ValueError(f"{name} has {value} twice")


def _settings(audit: Json, base: AuditSettings) -> AuditSettings:
    """Return the settings `base`, changed as the file's [audit] table `audit` asks.

    Raises ValueError if a value in the table is not valid.
    """
    if not isinstance(audit.get("ppo", True), bool):
        raise ValueError(f"ppo must be true or false, got {audit['ppo']!r}")
    seeds = audit.get("ppo_seeds") if audit.get("ppo", True) else 0
    return with_requests(base, audit).replace(ppo_seeds=seeds)


def _variants(entry: Any) -> list[tuple[Any, Json]]:
    """Expand one `entry` of the file's `mechanisms` into pairs of a name and a dict of options.

    The entry is a name, or a table with a name and options. There is a pair for each combination of
    the options' values. Raises ValueError if the entry is malformed.
    """
    table = (
        _table("a mechanism", entry, ("name", "options"))
        if isinstance(entry, dict)
        else {"name": entry}
    )
    options = table.get("options", {})
    if "name" not in table or not isinstance(options, dict):
        raise ValueError(f"a mechanism's table needs a name, and options as a table: {_EXAMPLE}")
    axes = [_axis(options, name, []) for name in options]
    checks.whole("the number of cells", math.prod(map(len, axes)), 1, MAX_CELLS)
    try:
        json.dumps(options, allow_nan=False)
    except (TypeError, ValueError):
        raise ValueError("an option must be a finite number, text, true, false or a list") from None
    return [
        (table["name"], dict(zip(options, each, strict=True))) for each in itertools.product(*axes)
    ]


def _mechanism(name: Any, options: Json, folder: Path) -> CompiledMechanism:
    """Build the mechanism called `name`. A name like "rule.py:Rule" is relative to `folder`.

    The mechanism gets a copy of the `options`, so that it cannot change those that the cell
    records.
    """
    found = str(folder / name) if isinstance(name, str) and ".py:" in name else name
    return resolve(found, copy.deepcopy(options))


def _instances(document: Json, folder: Path) -> list[Instance]:
    """Return the instances of the sweep file `document`, whose paths are relative to `folder`.

    Each of its `gaps` gives an instance of two arms, and each of its `instances` gives one more. A
    file with neither gets the default instance.
    """
    best = checks.real("best_mean", document.get("best_mean", _BEST_MEAN), 0, 1)
    gaps = [checks.real("a gap", gap, 0, best) for gap in _axis(document, "gaps", [])]
    instances = [_instance({"means": [best, round(best - gap, 12)]}, folder) for gap in gaps]
    for entry in _axis(document, "instances", []):
        table = {"means": entry} if isinstance(entry, list) else entry
        instances.append(_instance(_table("an instance", table, _INSTANCE_KEYS), folder))
    _distinct("the list of instances", [each.name for each in instances])
    return instances or [_instance({"means": list(defaults.MEANS)}, folder)]


def _instance(table: Json, folder: Path) -> Instance:
    """Build the instance that one `table` of the file describes, by its means or by a log of data.

    A log's path is relative to `folder`. Unless the table gives a name, the instance is named after
    its means or its log. Raises ValueError if the table is not valid.
    """
    options = {key: table[key] for key in LOG_OPTIONS if key in table}
    if ("means" in table) == ("data" in table):
        raise ValueError("an instance needs either means or data")
    log = None
    if "data" in table:
        log = read_log(folder / str(table["data"]), **options)
        arms: Any = log.arms
        name = Path(str(table["data"])).stem
    elif options:
        raise ValueError(f"{next(iter(options))} goes with data, not with means")
    elif not isinstance(table["means"], list):
        raise ValueError(f"means must be a list, got {table['means']!r}")
    else:
        arms = [as_distribution(parse_arm(m) if isinstance(m, str) else m) for m in table["means"]]
        name = " ".join(map(str, table["means"]))
    game = Game.create(arms, checks.MAX_HORIZON, pull_value=table.get("pull_value", 0.0))
    return Instance(str(table.get("name", name)), game.arms, game.pull_value, log)
