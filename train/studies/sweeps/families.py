"""The mechanisms of a sweep's file. A *family* is one mechanism, with its choice of options."""

import copy
import dataclasses
import itertools
import json
import math
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from strategic_bandit_env.display.words import with_options
from strategic_bandit_env.mechanisms import CompiledMechanism
from strategic_bandit_env.mechanisms.registry import find, resolve
from strategic_bandit_env.support import Json, checks

from .syntax import MAX_CELLS, OPTIONS_EXAMPLE, axis, checked_table

_FIRST_VALUES = {1: 7, 2: 5}
"""How many values of each range are tried at first, by the number of ranges. Otherwise it is 3."""
_CLOSE = 0.04
"""Two values of a range need none between them if they differ by at most this share.

It is a share of the values themselves, or of the range's width if that is less.
"""
_FINEST = 0.002
"""The share of a range's width below which it is never divided. This matters near a value of 0."""


@dataclasses.dataclass(frozen=True)
class Range:
    """The values that an option may take: all numbers from `low` to `high`, or all `whole` ones."""

    low: float
    high: float
    whole: bool

    @property
    def _is_geometric(self) -> bool:
        """Whether it spans a factor of 10 or more, and so is divided by ratio."""
        return 0 < 10 * self.low <= self.high

    def spread(self, count: int) -> list[float]:
        """Return up to `count` values that are spread over the range, both ends among them."""
        spaced = (np.geomspace if self._is_geometric else np.linspace)(self.low, self.high, count)
        inner = (self._rounded(*each) for each in zip(spaced[1:-1], np.diff(spaced), strict=False))
        return list(dict.fromkeys([self.low, *inner, self.high]))

    def around(self, value: float, tried: Iterable[float]) -> list[float]:
        """Return `value`, and the values halfway to the nearest `tried` ones that are not close."""
        below, above = ([e for e in tried if side * (e - value) > 0] for side in (-1, 1))
        width = self.high - self.low
        finest = 0 if self._is_geometric else _FINEST * width
        halfway = [
            self._rounded((value + other) / 2, abs(other - value))
            for other in (max(below, default=value), min(above, default=value))
            if abs(other - value) > max(_CLOSE * min(abs(value), abs(other), width), finest)
        ]
        return [value, *halfway]

    def _rounded(self, value: float, step: float) -> float:
        """Round `value` to about a tenth of the `step` to its neighbour, so that it reads well."""
        digits = 1 - math.floor(math.log10(step))
        return round(value) if self.whole else round(float(value), digits)


@dataclasses.dataclass(frozen=True)
class Family:
    """One entry of the file's `mechanisms`."""

    name: str
    """The mechanism's name, as the file gives it."""
    source: object
    """What that name stands for, which is usually a class."""
    variants: list[Json]
    """Each combination of the options' values. A range contributes a few values, spread over it."""
    ranges: dict[str, Range]
    """The options that are given as a range."""

    def build(self, options: Json) -> CompiledMechanism:
        """Return the mechanism with these `options`, or raise ValueError if it refuses them.

        It gets a copy of the options, so it cannot change them.
        """
        try:
            return resolve(self.source, copy.deepcopy(options))
        except ValueError as error:
            raise ValueError(f"{with_options(self.name, options)}: {error}") from error

    def around(self, options: Json, tried: Iterable[Json]) -> list[Json]:
        """Return new options near `options`: halfway to the `tried` ones, in one or more ranges.

        With one range, repeating this is bisection. The result is empty once it has closed in.
        """
        listed = [name for name in options if name not in self.ranges]
        alike = [each for each in tried if all(each[name] == options[name] for name in listed)]
        axes = [e.around(options[k], [other[k] for other in alike]) for k, e in self.ranges.items()]
        near = (options | dict(zip(self.ranges, e, strict=True)) for e in itertools.product(*axes))
        return [each for each in near if each not in alike]


def read_family(entry: Any, folder: Path) -> Family:
    """Read one `entry` of the file's `mechanisms`: a name, or a table with a name and options.

    A name like "rule.py:Rule" is relative to `folder`. Raises ValueError for a malformed entry.
    """
    keys = "name", "options"
    table = (
        checked_table("a mechanism", entry, keys) if isinstance(entry, dict) else {"name": entry}
    )
    name, options = table.get("name"), table.get("options", {})
    if name is None or not isinstance(options, dict):
        raise ValueError(
            f"a mechanism's table needs a name, and options as a table: {OPTIONS_EXAMPLE}"
        )
    ranges = {key: _range(key, each) for key, each in options.items() if isinstance(each, dict)}
    for key, value in options.items():
        try:
            json.dumps(value, allow_nan=False)
        except (TypeError, ValueError):
            kinds = "a finite number, text, true, false or a list"
            raise ValueError(f"the option {key} must be {kinds}") from None
    count = _FIRST_VALUES.get(len(ranges), 3)
    axes = [ranges[k].spread(count) if k in ranges else axis(options, k, []) for k in options]
    checks.whole("the number of cells", math.prod(map(len, axes)), 1, MAX_CELLS)
    variants = [dict(zip(options, each, strict=True)) for each in itertools.product(*axes)]
    if isinstance(name, str):
        return Family(name, find(str(folder / name) if ".py:" in name else name), variants, ranges)
    raise ValueError(f"{name!r} is not a mechanism's name")


def _range(option: str, table: Json) -> Range:
    """Read the `table` that gives a range for `option`. Raises ValueError if it is not valid."""
    checked_table(f"the range of {option}", table, ("min", "max", "whole"))
    if not {"min", "max"} <= table.keys():
        raise ValueError(f"the range of {option} needs both ends, as in {{ min = 1, max = 9 }}")
    if not isinstance(whole := table.get("whole", False), bool):
        raise ValueError(f"whole must be true or false, got {whole!r}")
    low, high = (checks.real(f"the {end} of {option}", table[end]) for end in ("min", "max"))
    if low >= high:
        fault = "is reversed" if low > high else "is empty"
        raise ValueError(f"the range of {option} {fault}: its min must be below its max")
    if whole and not (low.is_integer() and high.is_integer()):
        raise ValueError(f"the range of {option} is of whole numbers, so its ends must be too")
    return Range(int(low), int(high), whole) if whole else Range(low, high, whole)
