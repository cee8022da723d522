"""What a column looks like, going by the first rows of a log."""

import functools
import itertools
from collections import Counter
from collections.abc import Callable, Sequence

from .. import checks
from . import words
from .options import Options
from .values import count_in, is_date, is_missing, key, quoted, readings

_MOST = 0.6
"""The share of a column's cells that decides its type. The others become errors, with their row."""
_EXAMINED = 200
_LISTED = 5


class Column:
    def __init__(self, position: int, name: str, cells: Sequence[str]) -> None:
        self.position, self.name, self.cells = position, name, cells
        self.filled = [cell for cell in cells if cell]
        self.counts = Counter(self.filled)
        commonest = self.counts.most_common(_EXAMINED)
        self._known = {cell: count for cell, count in commonest if not is_missing(cell)}

    def __str__(self) -> str:
        return quoted(self.name) if self.name else str(self.position + 1)

    def mostly(self, test: Callable[[str], object]) -> bool:
        passing = sum(count for cell, count in self._known.items() if test(cell))
        return passing > 0 and passing >= _MOST * sum(self._known.values())

    def is_called(self, names: str) -> bool:
        return words.has_word(self.name, names)

    @functools.cached_property
    def has_dates(self) -> bool:
        return self.mostly(is_date)

    @functools.cached_property
    def is_numeric(self) -> bool:
        return not self.has_dates and self.mostly(lambda cell: readings(cell).by_mark)

    @property
    def has_a_number(self) -> bool:
        return not self.has_dates and any(readings(cell).by_mark for cell in self._known)

    @property
    def has_few_words(self) -> bool:
        return 2 <= len(self._known) <= 3 and not (self.has_a_number or self.has_dates)

    @property
    def is_distinct(self) -> bool:
        return len(self.counts) == len(self.filled)

    def is_in_range(self, options: Options) -> bool:
        low, high = sorted(options.ends)
        return self.is_numeric and self.mostly(
            lambda cell: any(low <= value <= high for value in readings(cell).by_mark.values())
        )

    @functools.cached_property
    def wholes(self) -> list[int | None]:
        """Each row's cell as a count. Empty, unless all that are numbers could be counts."""
        numbers = (cell for cell in self._known if readings(cell).by_mark)
        if not self.is_numeric or any(count_in(cell, None) is None for cell in numbers):
            return []
        values = {cell: count_in(cell, None) for cell in self.counts}
        return [values.get(cell) for cell in self.cells]

    @property
    def largest(self) -> int:
        return max(filter(None, self.wholes), default=0)

    @functools.cached_property
    def is_index(self) -> bool:
        """Whether it only numbers the rows."""
        values = [each for each in self.wholes if each is not None]
        steps = {after - before for before, after in itertools.pairwise(values)}
        if self.name and not self.is_called(words.INDEX):
            return len(values) > 2 and steps == {1} and (values[0] <= 1 or len(values) > 5)
        return bool(values) and (self.is_distinct or (self.is_in_order and self.largest > 1))

    @property
    def is_in_order(self) -> bool:
        values = [each for each in self.wholes if each is not None]
        return len(values) > 1 and values == sorted(values)

    def bounds(self, other: "Column") -> bool:
        """Whether these could be the trials of which `other` counts the successes."""
        pairs = zip(self.wholes, other.wholes, strict=False)
        steps = [ours - theirs for ours, theirs in pairs if ours is not None and theirs is not None]
        return not self.is_index and self.largest > 1 and min(steps, default=-1) >= 0 and any(steps)


def find(columns: Sequence[Column], wanted: str) -> Column:
    """A column by its name in any letter case, or else by its number from 1."""
    matches = [each for each in columns if each.name == wanted] or [
        each for each in columns if key(each.name) == key(wanted)
    ]
    if len(matches) > 1:
        raise ValueError(
            f"{len(matches)} columns are called {wanted!r}: give a number from 1 instead"
        )
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(columns):
        return columns[int(wanted) - 1]
    raise checks.unknown("column", wanted, [each.name for each in columns])


def listed(columns: Sequence[object], joint: str = " or ") -> str:
    more = len(columns) - _LISTED
    return joint.join(map(str, columns[:_LISTED])) + f"{joint}{more:,} more" * (more > 0)
