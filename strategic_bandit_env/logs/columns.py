"""Finding a table's header, and describing each of its columns from the first rows."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from ..support import checks
from .cells import key, quoted, read, text
from .options import Options

# Words in a column's name that hint at what it holds, in the form that `Column.is_called` takes.
# A name decides only what the column's cells leave open.
ARM = "arm|variant|version|group|treatment|action|ad|page"
OUTCOME = "outcome|result|response|reward"
SUCCESS = "success|click|conversion|converted|purchase|order|win|hit|signup|sale|open"
FAILURE = "failure|fail|failed|miss|loss|lost|not|non"
TRIALS = "trial|impression|attempt|visitor|visit|view|session|user|sent|shown|n|total|size"
COUNT = "n|count|freq|frequency|tally|number|num|total|weight|cases"
NOTE = "note|comment|remark"
_IDENTIFIER = "id|index|respondent|participant"
_INDEX = f"{_IDENTIFIER}|row|round|step|t|no|nr|unnamed|day|date|week|month|year|time|timestamp"

_HEADER_WITHIN = 50
"""The number of filled rows at the top of a table that are searched for its header."""
_VALUES = ("number", "percentage", "yes/no")
"""The kinds of cell that have a numeric value."""


class Column:
    """One column, as the table's first rows show it.

    Attributes:
        position: The column's place in the table, counted from 0.
        name: The column's name, which may be empty.
        labels: The text of each cell in those rows.
        counts: How often each text occurs, apart from the empty one.
        readings: For each text, the kind and the possible values that `cells.read` gives it.
        kind: The commonest kind of cell. It is "missing" only if every cell is missing.
        values: Each cell's value, or NaN. A cell with two readings, such as 1,234, gets the larger
            one, which is the reading that a count would have.
        is_numeric: Whether the commonest kind is a number, a percentage or yes/no.
        is_whole: Whether the column is numeric, and all its values are whole numbers.
        is_distinct: Whether no text occurs twice.
    """

    def __init__(self, position: int, name: str, cells: pd.Series) -> None:
        self.position, self.name = position, name
        self.labels = pd.Series([text(each) for each in cells], dtype=object)
        self.counts = Counter(filter(None, self.labels))
        self.readings = dict(zip(self.labels, map(_remembered, cells), strict=True))
        kinds = Counter(self.readings[each][0] for each in self.labels)
        self.kind = max(kinds, key=lambda kind: (kind != "missing", kinds[kind], kind == "word"))
        largest = {label: max(e.values()) for label, (_, e) in self.readings.items() if e}
        self.values = self.labels.map(largest).astype(float)
        self.is_numeric = self.kind in _VALUES
        self.is_whole = self.is_numeric and bool((self.values.dropna() % 1 == 0).all())
        self.is_distinct = len(self.counts) == self.counts.total()

    def __str__(self) -> str:
        return quoted(self.name) if self.name else str(self.position + 1)

    def is_called(self, words: str) -> bool:
        """Return whether the column's name has one of the `words`, or the plural of one.

        The `words` are separated by "|". The name is split into words at anything but a letter, and
        within camelCase.
        """
        own = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", self.name).casefold())
        return any(re.fullmatch(f"({words})(e?s)?", each) for each in own)

    def is_within(self, low: float, high: float) -> bool:
        """Return whether the column is numeric, and most of its numbers lie in [low, high].

        If the column is then read as rewards, the other numbers become errors that name their row.
        """
        fits = [
            any(low <= value <= high for value in self.readings[label][1].values())
            for label in self.labels[self.values.notna()]
        ]
        return self.is_numeric and 2 * sum(fits) > len(fits)

    @property
    def has_counts(self) -> bool:
        """Whether the values could be counts: whole numbers from 0 up, some of them above 1."""
        return self.is_whole and self.values.min() >= 0 and self.values.max() > 1

    @property
    def is_repeat(self) -> bool:
        """Whether the column's name says that it numbers the repeats of an experiment."""
        return key(self.name) in ("seed", "fold", "run", "epoch", "replicate")

    @functools.cached_property
    def is_index(self) -> bool:
        """Whether the column only numbers or dates the rows, and so holds no outcomes.

        That is true of dates, of numbers with no name, and of seeds and the like. It is also true
        of a column with a name such as "id" or "round" whose values rise or seldom repeat, and of
        a column that counts up in steps of 1, either from 0 or 1 or for more than five rows.
        """
        if not self.is_numeric or not self.name:
            return self.kind == "date" or self.is_numeric
        values = self.values.dropna()
        rising = values.is_monotonic_increasing
        if self.is_repeat:
            return True
        if self.is_called(_IDENTIFIER) and self.has_counts:
            return rising or 2 * len(self.counts) > len(values)
        if key(self.name) in _INDEX.split("|"):
            return rising or (self.is_distinct and self.is_whole)
        if self.is_called(_INDEX) and self.has_counts and rising:
            return True
        in_steps = self.is_whole and len(values) > 2 and (values.diff()[1:] == 1).all()
        return bool(in_steps and (values.iloc[0] <= 1 or len(values) > 5))


_remembered = functools.lru_cache(4_096, typed=True)(read)
"""`cells.read` with a cache, since a column repeats the same few cells many times."""


def find(columns: Sequence[Column], wanted: str) -> Column:
    """Return the column whose name is `wanted` in any spelling, or else whose number from 1 it is.

    Raises:
        ValueError: No column matches, or several do.
    """
    matches = [each for each in columns if each.name == wanted]
    matches = matches or [each for each in columns if key(each.name) == key(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {wanted!r}: give a number instead")
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= len(columns)):
        raise checks.unknown("column", wanted, [each.name for each in columns])
    return matches[0] if matches else columns[int(wanted) - 1]


def find_header(rows: pd.DataFrame, options: Options) -> int:
    """Return the number of the row that names the columns, or 0 if the table has no such row.

    The header is the row with the names that the user gave. Failing that, it is a row of words that
    do not recur beneath it. Failing that too, it is the first full row, if that row cannot be data.

    Args:
        rows: The text of the first rows that are not blank, indexed by their numbers from 1.
        options: What the user has said about the log.

    Raises:
        ValueError: It is not clear which row is the header, or whether there is one.
    """
    top, filled = rows[:_HEADER_WITHIN], (rows != "").sum(axis=1)
    places = [str(place + 1) for place in rows]
    if asked := {key(name) for name in options.named_columns if name not in places}:
        held = top.map(key).apply(lambda row: len(asked & set(row)), axis=1)[filled > 1]
        if held.max() >= min(len(asked), 2):
            return int(held.idxmax())
    if [cell for cell in top.iloc[0] if cell] == ["0"] and not top.iloc[0, 0] and not options.wide:
        return int(top.index[0])  # This is how pandas heads a Series that has no name.
    # A row is full if it has several cells, and they reach as far right as is usual in this table.
    reach = ((rows != "") * (rows.columns + 1)).max(axis=1)
    full = (filled > 1) & (reach >= reach.mode().max())
    # A row recurs if one of its cells is also in another row of the same column. Copies of a whole
    # row are dropped first, so that a header which is repeated further down does not count.
    once = rows.drop_duplicates()
    recurs = once.apply(lambda cells: cells.duplicated(keep=False) & (cells != "")).any(axis=1)
    found: list[int] = []
    for number, row in once[:_HEADER_WITHIN].iterrows():
        wordy = all(
            read(cell)[0] == "word" or (len(cell) == 1 and cell.isalpha()) for cell in row if cell
        )
        if wordy and filled[number] > 1 and not recurs[number]:
            found.append(number)
        elif full[number] and (recurs[number] or (found and full[found[-1]])):
            break  # The data has begun.
    found = [each for each in found if filled[each] == filled[found].max()]
    if len(found) > 1:  # A title with a comma splits into cells too, but has spaces in them.
        found = [e for e in found if e + 1 in rows.index and not _is_title(rows.loc[e])] or found
    if len(found) > 1:
        advice = "--columns" if options.wide else "--arm-column and --reward-column"
        raise ValueError(
            f"row {found[0]} and row {found[1]} could each be the header: pass {advice}"
        )
    if found:
        return found[0]
    first = int(full.idxmax())
    if _is_unlike(rows.loc[first], rows.loc[first + 1 :][:1_000], options):
        return first
    if first != rows.index[0]:
        raise ValueError(f"no row above row {first} names all of its columns: add a header")
    return 0


def _is_title(row: pd.Series) -> bool:
    """Return whether `row` looks like a title, because one of its cells has three or more words."""
    return any(cell.count(" ") > 1 for cell in row)


def _is_unlike(row: pd.Series, below: pd.DataFrame, options: Options) -> bool:
    """Return whether a first `row` must be the header, though it has numbers or its words recur.

    `below` has the rows beneath it. The row cannot be data if it is all words and one of them is a
    name such as "arm", or if one of its cells is of another kind than the numbers, dates or yes/no
    beneath it. In a wide table, a number outside the reward range or a header as pandas writes it
    counts too.

    Raises:
        ValueError: The first row of a wide table is 0, 1, 2 and so on, which could be either names
            or outcomes.
    """
    if below.empty:
        return False
    columns = [Column(place, cell, below[place]) for place, cell in row.items() if cell]
    kinds = [read(each.name)[0] for each in columns]
    if set(kinds) == {"word"} and any(key(each.name) in ARM.split("|") for each in columns):
        return True
    if options.wide:  # Arms may have numbers for names. pandas writes 0, 1, 2 and so on.
        names = [read(each.name)[1].values() for each in columns[1:]]
        low, high = sorted(options.ends)
        if [each.name for each in columns] == [str(n) for n in range(len(columns))] and row[0]:
            raise ValueError("its first row could be names or outcomes: add a header of words")
        # pandas leaves the cell above its index empty, and the index has no value twice.
        if not row[0] and columns[0].name == "0" and Column(0, "", below[0]).is_distinct:
            return True
        if any(values and not low <= min(values) <= high for values in names):
            return True
    return any(
        kind not in (each.kind, "missing") and each.kind not in ("word", "missing")
        for kind, each in zip(kinds, columns, strict=True)
        if {kind, each.kind} != {"number", "percentage"}
    )
