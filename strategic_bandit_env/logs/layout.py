"""Finding a log's delimiter and header from its first rows."""

import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence

from . import words
from .columns import Column
from .formats import Text
from .options import Options
from .values import is_date, is_missing, key, readings, tidy

_DELIMITERS = (",", ";", "\t", "|")
_HEADER_WITHIN = 50
_FIRST_LINES = 300
_SAMPLE_CELLS = 150_000
_LONG_LINE = 5_000
_CELL_START = 1_000
"""So much of a cell shows what it holds."""

Row = tuple[int, list[str]]
"""The number of a row's line in the file, and its cells."""


@dataclasses.dataclass(frozen=True)
class Layout:
    delimiter: str
    header_line: int
    """0 if there is no header, and the columns are then named 1, 2, …"""
    columns: list[Column]
    whole_file: bool
    """Whether the columns hold all of the file's rows."""
    decimal_mark: str | None = None
    """For where no cell tells."""


def detect_layout(lines: Sequence[str], whole_file: bool, options: Options, text: Text) -> Layout:
    """The one layout that fits `lines`, the beginning of a file."""
    delimiter = "," if text.converted else options.delimiter or _delimiter(lines)
    width = _usual_width(list(_rows(lines[:_FIRST_LINES], delimiter)))
    sample = lines[: max(_FIRST_LINES, _SAMPLE_CELLS // max(width, 1))]
    rows = list(_rows(sample, delimiter))
    position = 0 if text.has_header and rows else _header(rows, lines, options)
    line, names = rows[position] if position is not None else (0, [])
    header = [name.casefold() for name in names]
    body = [
        cells for number, cells in rows if number > line and [c.casefold() for c in cells] != header
    ]
    if not body:
        raise ValueError("it has no rows of data")
    width = max(map(_width, body)) if options.wide else _usual_width(rows)
    columns = [
        Column(k, name, [cells[k] if k < len(cells) else "" for cells in body])
        for k, name in enumerate(names or [str(k + 1) for k in range(width)])
    ]
    mark = "." if text.converted else None
    return Layout(delimiter, line, columns, whole_file and len(sample) == len(lines), mark)


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank. Faults are left to the full reading, which names the row."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(tidied := [tidy(cell[:_CELL_START]) for cell in cells]):
                yield reader.line_num, tidied
    except csv.Error:
        return


def _keys(cells: Iterable[str]) -> set[str]:
    return set(map(key, cells))


def _width(cells: Sequence[str]) -> int:
    return next(k + 1 for k in reversed(range(len(cells))) if cells[k])


def _usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells that a row fills. The widest wins a tie."""
    widths = Counter(_width(cells) for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\r\n"), re.IGNORECASE):  # Excel's
        return declared[1]
    sample = lines[:_FIRST_LINES]
    tables = {each: list(_rows(sample, each)) for each in _DELIMITERS}
    widths = {each: _usual_width(rows) for each, rows in tables.items()}
    # Decimal commas split the rows too, but not the header above them.
    fitting = [each for each in _DELIMITERS if widths[each] > 1]
    if not fitting:  # The first column may go on long after the others.
        widths = {each: _usual_width(rows[:3]) for each, rows in tables.items()}
        fitting = [each for each in _DELIMITERS if widths[each] > 1]
    fitting = [each for each in fitting if _wordy_rows(tables[each], widths[each])] or fitting
    if len(fitting) > 1:
        import clevercsv

        text = "".join([line for line in sample if len(line) < _LONG_LINE] or sample[:3])
        dialect = clevercsv.Detector().detect(text, delimiters=fitting)
        if dialect is None or dialect.delimiter not in fitting:
            raise ValueError(f"its columns could be split at any of {fitting}: pass --delimiter")
        return str(dialect.delimiter)
    if not fitting:
        raise ValueError("it has only one column, or an unusual delimiter: pass --delimiter")
    return fitting[0]


def _wordy_rows(rows: Sequence[Row], width: int) -> list[int]:
    """The positions of rows that could be the header: full, with no value, above the data."""
    seen = Counter((k, cell) for _, cells in rows for k, cell in enumerate(cells))
    copies = Counter(tuple(cells) for _, cells in rows)
    found: list[int] = []
    for position, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
        filled = [(k, cell) for k, cell in enumerate(cells) if cell]
        if len(filled) < 2 or filled[-1][0] + 1 < width:
            continue
        valued = any(_is_value(cell) or is_missing(cell) or is_date(cell) for _, cell in filled)
        repeats = copies[tuple(cells)]
        recurring = sum(seen[place] > repeats for place in filled)
        if not found and bool(recurring) != valued and _names_roles(cells):
            return [position]
        if recurring and not valued:  # A column's name may also be one of its values.
            telling = _keys(cells) & {"arm", "reward"} or (
                not found and 2 * recurring < len(filled)
            )
            below = [other for _, other in rows[position + 1 :][:_HEADER_WITHIN] if other != cells]
            if telling and any(_heads_values(k, below) for k, _ in filled):
                return [*found, position]
        if recurring or (valued and (found or repeats > 1)):
            break
        if not valued and all(cells != rows[earlier][1] for earlier in found):
            found.append(position)
    return found


def _names_roles(cells: Sequence[str]) -> bool:
    """Whether one cell is just a word for an arm, and another just one for an outcome."""
    roles = words.ARM, f"{words.OUTCOME} {words.SUCCESS}"
    return all(_keys(cells) & set(each.split()) for each in roles)


def _heads_values(column: int, rows: Sequence[list[str]]) -> bool:
    cells = [each[column] for each in rows if column < len(each) and not is_missing(each[column])]
    return bool(cells) and all(_is_value(cell) or is_date(cell) for cell in cells)


def _is_value(cell: str) -> bool:
    """One letter could be a yes or no, but "t" and "y" are also common names of columns."""
    return bool(readings(cell).by_mark) and not (len(cell) == 1 and cell.isalpha())


def _header(rows: Sequence[Row], lines: Sequence[str], options: Options) -> int | None:
    found = _wordy_rows(rows, _usual_width(rows))
    # A title with a comma splits into cells too, but prose has a space after its commas.
    found = [each for each in found if not re.search("[,;] ", lines[rows[each][0] - 1])] or found
    found = found[:1] + [e for e in found[1:] if not any(map(options.is_success, rows[e][1]))]
    wanted: Sequence[str | None] = options.arm_column, options.reward_column, options.trials_column
    wanted = options.columns or wanted
    if named := {each for each in _keys(filter(None, wanted)) if not each.isdigit()}:
        for position, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            held = named & _keys(cells)  # Among many names, one that is misspelled is told later.
            if len(cells) > 1 and (held == named or (options.columns and len(held) > 1)):
                return position
    elif len(found) > 1:
        first, second = (rows[position][0] for position in found[:2])
        advice = "remove what is above the header" if options.wide else "pass --arm-column"
        raise ValueError(f"row {first} and row {second} could each be the header: {advice}")
    if options.wide and not found and rows and _names_arms(rows[0][1], options):
        return 0
    return found[0] if found else _header_with_a_value(rows)


def _header_with_a_value(rows: Sequence[Row]) -> int | None:
    """A column may be called "yes". Above numbers, and beside names that never recur, it is."""
    width = _usual_width(rows)
    position = next((k for k, (_, cells) in enumerate(rows) if _width(cells) == width), 0)
    first, *others = (cells[:width] for _, cells in rows[position:]) if rows else [[]]
    columns = zip(
        first, *(each for each in others if each != first and len(each) == width), strict=False
    )
    labels, wordy = [], False
    for name, *below in columns:
        if not readings(name).by_mark:
            labels.append((name, below))
        elif below and readings(name).form == "yes/no":
            wordy |= all(readings(cell).form != "yes/no" for cell in below)
    if not labels or any(name in below or is_date(name) for name, below in labels):
        return None
    return position if wordy else None


def _names_arms(cells: Sequence[str], options: Options) -> bool:
    """Whether a first row with numbers in it is a header, as it could be no row of outcomes."""
    low, high = sorted(options.ends)
    names = cells[1:]  # The first column may be an index.
    values = [readings(cell).by_mark.values() for cell in names if not is_missing(cell)]
    strange = any(not any(low <= value <= high for value in each) for each in values)
    counted = not cells[0] and list(names) == [str(k) for k in range(len(names))]
    return len(set(cells)) == len(cells) and (strange or counted)
