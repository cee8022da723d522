"""Finding a table's header, and what each of its columns looks like in the first rows."""

import functools
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from ..support import checks
from .cells import key, quoted, read, text
from .options import Options

# Words in a column's name. They decide only what its cells leave open.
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
_VALUES = ("number", "percentage", "yes/no")


class Column:
    """One column, as the table's first rows show it.

    Attributes:
        labels: The text of each of those cells.
        counts: How often each text occurs, apart from the empty one.
        kind: The commonest kind of cell, as `cells.read` names them.
        values: Each cell's value, or NaN. Of two readings, it is the one that a count would have.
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
        """Whether its name has one of the `words`, or the plural of one."""
        own = re.findall(r"[^\W\d_]+", re.sub("(?<=[a-z])(?=[A-Z])", " ", self.name).casefold())
        return any(re.fullmatch(f"({words})(e?s)?", each) for each in own)

    def is_within(self, low: float, high: float) -> bool:
        """Whether most of its numbers are in this range. The others become errors later."""
        fits = [
            any(low <= value <= high for value in self.readings[label][1].values())
            for label in self.labels[self.values.notna()]
        ]
        return self.is_numeric and 2 * sum(fits) > len(fits)

    @property
    def has_counts(self) -> bool:
        return self.is_whole and self.values.min() >= 0 and self.values.max() > 1

    @property
    def is_repeat(self) -> bool:
        """Whether it numbers the repeats of an experiment."""
        return key(self.name) in ("seed", "fold", "run", "epoch", "replicate")

    @functools.cached_property
    def is_index(self) -> bool:
        """Whether it only numbers or dates the rows."""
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


def find(columns: Sequence[Column], wanted: str) -> Column:
    """The column with this name in any spelling, or else with this number from 1."""
    matches = [each for each in columns if each.name == wanted]
    matches = matches or [each for each in columns if key(each.name) == key(wanted)]
    if len(matches) > 1:
        raise ValueError(f"{len(matches)} columns are called {wanted!r}: give a number instead")
    if not matches and not (wanted.isdecimal() and 1 <= int(wanted) <= len(columns)):
        raise checks.unknown("column", wanted, [each.name for each in columns])
    return matches[0] if matches else columns[int(wanted) - 1]


def find_header(rows: pd.DataFrame, options: Options) -> int:
    """The number of the row that names the columns, or 0 if the table has none.

    `rows` has the text of the first rows that are not blank. The header is the row with the names
    that the user gave. Failing that, it is a row of words that do not recur beneath it.
    """
    top, filled = rows[:_HEADER_WITHIN], (rows != "").sum(axis=1)
    places = [str(place + 1) for place in rows]
    if asked := {key(name) for name in options.named_columns if name not in places}:
        held = top.map(key).apply(lambda row: len(asked & set(row)), axis=1)[filled > 1]
        if held.max() >= min(len(asked), 2):
            return int(held.idxmax())
    if [cell for cell in top.iloc[0] if cell] == ["0"] and not top.iloc[0, 0] and not options.wide:
        return int(top.index[0])  # This is how pandas heads a Series that has no name.
    reach = ((rows != "") * (rows.columns + 1)).max(axis=1)
    full = (filled > 1) & (reach >= reach.mode().max())
    once = rows.drop_duplicates()  # A header that is repeated does not recur in this sense.
    recurs = once.apply(lambda cells: cells.duplicated(keep=False) & (cells != "")).any(axis=1)
    found: list[int] = []
    for number, row in once[:_HEADER_WITHIN].iterrows():
        wordy = all(
            read(cell)[0] == "word" or (len(cell) == 1 and cell.isalpha()) for cell in row if cell
        )
        if wordy and filled[number] > 1 and not recurs[number]:
            found.append(number)
        elif full[number] and (recurs[number] or (found and full[found[-1]])):
            break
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
    return any(cell.count(" ") > 1 for cell in row)


def _is_unlike(row: pd.Series, below: pd.DataFrame, options: Options) -> bool:
    """Whether a first row cannot be data, though it has numbers or its words recur."""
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
        if not row[0] and columns[0].name == "0" and Column(0, "", below[0]).is_distinct:
            return True
        if any(values and not low <= min(values) <= high for values in names):
            return True
    return any(
        kind not in (each.kind, "missing") and each.kind not in ("word", "missing")
        for kind, each in zip(kinds, columns, strict=True)
        if {kind, each.kind} != {"number", "percentage"}
    )
