"""Reading a sweep's TOML file into the cells of its grid. docs/sweeps.md describes the file.

A *cell* is one audit. The grid has a cell for each combination of a mechanism with its options, an
instance (a set of arms), a credit, a horizon and a seed.
"""

import dataclasses
import functools
import itertools
import tomllib
from collections.abc import Sequence
from pathlib import Path

from strategic_bandit_env.game import Game
from strategic_bandit_env.game.definition import describe_credit
from strategic_bandit_env.mechanisms import CompiledMechanism
from strategic_bandit_env.mechanisms.registry import mechanism_name
from strategic_bandit_env.play import Mode
from strategic_bandit_env.support import Json, PathLike, checks, defaults, storage
from strategic_bandit_env.support.storage import read_text

from ...jobs.pickling import own_code
from ...judging.budgets import with_requests, within_budget
from ...judging.settings import RIVALS, AuditSettings
from ...records.sweeps import Place
from .families import Family, read_family
from .instances import Instance, read_instances
from .syntax import AUDIT_KEYS, MAX_CELLS, TOP_KEYS, axis, check_distinct, checked_table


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
    budgeted: bool = True
    """Whether a slow mechanism's audit is cut down, where the file does not ask otherwise."""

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
        usual = AuditSettings()
        return _settings(self.audit, within_budget(usual, self.game()) if self.budgeted else usual)

    @functools.cached_property
    def identity(self) -> Json:
        """Everything that decides the result. Its digest names the cell's file."""
        # These are the settings as asked for, before any budget. The budget follows from the
        # mechanism, but finding it means playing games, which is left to a worker in case the
        # mechanism crashes. "given" lists the keys by which the file overrides that budget.
        settings = dataclasses.asdict(_settings(self.audit, AuditSettings()))
        settings["given"] = sorted(self.audit.keys() & {"effort", "episodes", "steps"})
        settings["budgeted"] = self.budgeted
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


@dataclasses.dataclass(frozen=True)
class Grid:
    """The checked contents of a sweep's file."""

    families: list[Family]
    """The entries of `mechanisms`."""
    instances: list[tuple[Instance, tuple[float, ...] | None]]
    """Each instance, once with each credit. Those that are to be drawn have not been yet."""
    horizons: list[int]
    seeds: list[int]
    audit: Json
    """The file's [audit] table."""

    def cells(self, family: Family, options: Json, seeds: Sequence[int] = ()) -> list[Cell]:
        """Return the cells of one mechanism of `family`, for the file's seeds or else for `seeds`.

        The first seed also decides which instances are drawn.
        """
        mechanism, seeds = family.build(options), seeds or self.seeds
        return [
            Cell(mechanism, options, instance, horizon, seed, self.audit, credit)
            for pattern, credit in self.instances
            for instance in pattern.drawn(seeds[0])
            for horizon, seed in itertools.product(self.horizons, seeds)
        ]


def read_file(path: PathLike) -> Grid:
    """Read and check the sweep file at `path`. A mistake raises a ValueError that names it."""
    try:
        return _grid(tomllib.loads(read_text(path)), Path(path).parent)
    except ValueError as error:
        raise ValueError(f"{path}: {error}") from None


def read_grid(path: PathLike) -> list[Cell]:
    """Return all cells of the sweep file at `path`. Raises ValueError for a mistake, or a range."""
    grid = read_file(path)
    if ranged := [name for family in grid.families for name in family.ranges]:
        raise ValueError(
            f"{path}: {ranged[0]} is a range, which needs design: a sweep takes a list"
        )
    return [
        cell
        for family in grid.families
        for options in family.variants
        for cell in grid.cells(family, options)
    ]


def _grid(document: Json, folder: Path) -> Grid:
    """Check the parsed sweep file `document`, whose paths are relative to `folder`.

    Raises ValueError for any mistake in the file, so that none shows only after hours of work.
    """
    checked_table("the file", document, TOP_KEYS)
    if document.get("format_version", 1) != storage.FORMAT_VERSION:
        raise ValueError(
            f"format version {document['format_version']!r} is not one that this release reads"
        )
    audit = checked_table("[audit]", document.get("audit", {}), AUDIT_KEYS)
    _settings(audit, AuditSettings())  # This is called only to check the values.
    if audit.get("rivals", "honest") not in RIVALS:
        raise checks.unknown("kind of rivals", audit["rivals"], RIVALS)

    instances = read_instances(document, folder)
    # Every arm that is to be audited must exist in every instance. Any horizon will do to ask that.
    for instance, arm in itertools.product(instances, axis(audit, "arms", [])):
        Game.create(instance.arms, checks.MAX_HORIZON).index(arm)
    entries = axis(document, "mechanisms", [defaults.MECHANISM])
    families = [read_family(entry, folder) for entry in entries]
    variants = [(family.name, options) for family in families for options in family.variants]
    check_distinct("mechanisms", variants)
    horizons = [
        checks.whole("a horizon", horizon, 4, checks.MAX_HORIZON)
        for horizon in axis(document, "horizons", [defaults.HORIZON])
    ]
    seeds = [checks.whole("a seed", seed, 0) for seed in axis(document, "seeds", [0])]
    games = [(each, credit) for each in instances for credit in _credits(document, each)]
    size = len(variants) * sum(each.draws or 1 for each, _ in games) * len(horizons) * len(seeds)
    checks.whole("the number of cells", size, 1, MAX_CELLS)
    for family in families:
        for options in family.variants:
            family.build(options)  # The mechanism may refuse its options.
    return Grid(families, games, horizons, seeds, audit)


def _credits(document: Json, instance: Instance) -> Sequence[tuple[float, ...] | None]:
    """Return each of the file's `credits` as a tuple with a number for each arm of `instance`.

    A file with no credits gives [None], so that the grid still has one point on this axis.
    """
    found = [checks.credit(each, len(instance.arms)) for each in axis(document, "credits", [])]
    check_distinct("credits", list(map(describe_credit, found)))
    return found or [None]


def _settings(audit: Json, base: AuditSettings) -> AuditSettings:
    """Return the settings `base`, changed as the file's [audit] table `audit` asks.

    Raises ValueError if a value in the table is not valid.
    """
    if not isinstance(audit.get("ppo", True), bool):
        raise ValueError(f"ppo must be true or false, got {audit['ppo']!r}")
    seeds = audit.get("ppo_seeds") if audit.get("ppo", True) else 0
    return with_requests(base, audit).replace(ppo_seeds=seeds)
