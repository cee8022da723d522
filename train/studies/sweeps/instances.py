"""The instances of a sweep's file. An *instance* is one set of arms."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from strategic_bandit_env.game import Bernoulli, Distribution, Game, RandomMean, derived_seed
from strategic_bandit_env.game.distributions import as_distribution
from strategic_bandit_env.logs import Log, read_log
from strategic_bandit_env.logs.options import LOG_OPTIONS
from strategic_bandit_env.support import Json, checks, defaults

from ..notation import parse_arm
from .syntax import MAX_CELLS, axis, check_distinct, checked_table

_INSTANCE_KEYS = ("name", "means", "draws", "data", "pull_value", *LOG_OPTIONS)
_BEST_MEAN = 0.9
"""The default mean of the better arm, in the instances that are made from `gaps`."""


@dataclasses.dataclass(frozen=True)
class Instance:
    """One set of arms in a sweep, with its name in the table and the value of a pull."""

    name: str
    arms: tuple[Distribution, ...]
    pull_value: float
    log: Log | None
    """The log that the arms were read from, or None if the file gave their means."""
    draws: int | None = None
    """How many instances to draw from this one, if it is a pattern for them and not played."""

    def drawn(self, seed: int) -> list["Instance"]:
        """Return the instances that this one stands for: itself, or else its `draws` for `seed`.

        Each draw fixes every range of means at one value, with three decimals.
        """
        if self.draws is None:
            return [self]
        rng, found = np.random.default_rng(derived_seed(seed, *self.name.encode())), []
        for number in range(1, self.draws + 1):
            arms = tuple(
                Bernoulli(round(rng.uniform(e.low, e.high), 3)) if isinstance(e, RandomMean) else e
                for e in self.arms
            )
            name = f"draw {number}: " + " ".join(f"{arm.mean:.3g}" for arm in arms)
            found.append(Instance(name, arms, self.pull_value, None))
        return found

    @property
    def gap(self) -> float:
        """The difference between the two highest means."""
        second, best = sorted(arm.mean for arm in self.arms)[-2:]
        return round(best - second, 12)


def read_instances(document: Json, folder: Path) -> list[Instance]:
    """Return the instances of the sweep file `document`, whose paths are relative to `folder`.

    Each of its `gaps` gives an instance of two arms, and each of its `instances` gives one more. A
    file with neither gets the default instance.
    """
    best = checks.real("best_mean", document.get("best_mean", _BEST_MEAN), 0, 1)
    gaps = [checks.real("a gap", gap, 0, best) for gap in axis(document, "gaps", [])]
    instances = [_instance({"means": [best, round(best - gap, 12)]}, folder) for gap in gaps]
    for entry in axis(document, "instances", []):
        table = {"means": entry} if isinstance(entry, list) else entry
        instances.append(_instance(checked_table("an instance", table, _INSTANCE_KEYS), folder))
    check_distinct("the list of instances", [each.name for each in instances])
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
    draws = checks.whole("draws", table["draws"], 1, MAX_CELLS) if "draws" in table else None
    if draws and not any(isinstance(arm, RandomMean) for arm in game.arms):
        raise ValueError('draws needs a range among the means, as in ["range:0.6,0.9", 0.5]')
    return Instance(str(table.get("name", name)), game.arms, game.pull_value, log, draws)
