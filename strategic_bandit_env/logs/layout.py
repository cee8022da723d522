"""Finding a log's delimiter, header and columns from its first rows."""

import csv
import dataclasses
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

from .. import checks
from .values import is_date, is_missing, readings, tidy

_DELIMITERS = (",", ";", "\t", "|")
_HEADER_WITHIN = 50
_MOST = 0.6
"""The share of a column's cells that decides its type. The others become errors, with their row."""

Row = tuple[int, list[str]]
"""The number of a row's line in the file, and its cells."""


@dataclasses.dataclass(frozen=True)
class Layout:
    delimiter: str
    header_line: int
    """0 if there is no header, and the columns are then named 1, 2, …"""
    names: list[str]
    arm: int
    reward: int
    decimal: str | None
    """The decimal mark, if the sample shows just one."""


def detect_layout(
    lines: Sequence[str],
    whole_file: bool,
    delimiter: str | None,
    arm_column: str | None,
    reward_column: str | None,
    reward_range: tuple[float, float] | None,
) -> Layout:
    """The one layout that fits `lines`, the beginning of a file."""
    delimiter = delimiter or _delimiter(lines)
    rows = list(_rows(lines, delimiter))
    position = _header(rows, lines, [name for name in (arm_column, reward_column) if name])
    line, names = rows[position] if position is not None else (0, [])
    body = [cells for number, cells in rows if number > line and _keys(cells) != _keys(names)]
    if not body:
        raise ValueError("it has no rows of data")
    names = names or [str(column + 1) for column in range(_usual_width(rows))]
    columns = [
        [cells[k] for cells in body if k < len(cells) and cells[k]] for k in range(len(names))
    ]
    arm, reward = _pick(names, columns, whole_file, arm_column, reward_column, reward_range)
    marks = {
        mark
        for cell in set(columns[reward])
        if len(found := readings(cell).by_mark) == 1
        for mark in found
    }
    return Layout(delimiter, line, names, arm, reward, marks.pop() if len(marks) == 1 else None)


def _rows(lines: Sequence[str], delimiter: str) -> Iterator[Row]:
    """The rows that are not blank. Faults are left to the full reading, which names the row."""
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True)
    try:
        for cells in reader:
            if any(tidied := [tidy(cell) for cell in cells]):
                yield reader.line_num, tidied
    except csv.Error:
        return


def _keys(cells: Iterable[str]) -> list[str]:
    return [re.sub(r"[\s_-]+", " ", tidy(cell).casefold()) for cell in cells]


def _usual_width(rows: Sequence[Row]) -> int:
    """The commonest number of cells that a row fills. The widest wins a tie."""
    widths = Counter(max(k for k, cell in enumerate(cells) if cell) + 1 for _, cells in rows)
    return max(widths, key=lambda width: (widths[width], width), default=0)


def _delimiter(lines: Sequence[str]) -> str:
    if declared := re.fullmatch(r'"?sep=(.)"?', lines[0].rstrip("\r\n"), re.IGNORECASE):  # Excel's
        return declared[1]
    sample = lines[:300]
    tables = {each: list(_rows(sample, each)) for each in _DELIMITERS}
    widths = {each: _usual_width(rows) for each, rows in tables.items()}
    # Decimal commas split the rows too, but not the header above them.
    fitting = [each for each in _DELIMITERS if widths[each] > 1]
    fitting = [each for each in fitting if _wordy_rows(tables[each], widths[each])] or fitting
    if len(fitting) > 1:
        import clevercsv

        dialect = clevercsv.Detector().detect("".join(sample), delimiters=fitting)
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
        recurs = any(seen[place] > copies[tuple(cells)] for place in filled)
        if recurs or (valued and (found or copies[tuple(cells)] > 1)):
            break
        if not valued and all(cells != rows[earlier][1] for earlier in found):
            found.append(position)
    return found


def _is_value(cell: str) -> bool:
    """One letter could be a yes or no, but "t" and "y" are also common names of columns."""
    return bool(readings(cell).by_mark) and not (len(cell) == 1 and cell.isalpha())


def _header(rows: Sequence[Row], lines: Sequence[str], wanted: Sequence[str]) -> int | None:
    found = _wordy_rows(rows, _usual_width(rows))
    # A title with a comma splits into cells too, but prose has a space after its commas.
    found = [each for each in found if not re.search("[,;] ", lines[rows[each][0] - 1])] or found
    if named := [key for key in _keys(wanted) if not key.isdigit()]:
        for position, (_, cells) in enumerate(rows[:_HEADER_WITHIN]):
            if len(cells) > 1 and set(named) <= set(_keys(cells)):
                return position
    elif len(found) > 1:
        first, second = (rows[position][0] for position in found[:2])
        raise ValueError(
            f"row {first} and row {second} could each be the header: pass --arm-column"
        )
    return found[0] if found else None


def _pick(
    names: list[str],
    columns: list[list[str]],
    whole_file: bool,
    arm_column: str | None,
    reward_column: str | None,
    reward_range: tuple[float, float] | None,
) -> tuple[int, int]:
    """The arm column and the reward column."""
    low, high = sorted(reward_range or (0, 1))
    filled = [k for k, cells in enumerate(columns) if cells]
    counts = [Counter(cells) for cells in columns]

    def mostly(column: int, test: Any) -> bool:
        known = {cell: count for cell, count in counts[column].items() if not is_missing(cell)}
        return bool(known) and sum(known[cell] for cell in known if test(cell)) >= _MOST * sum(
            known.values()
        )

    def in_range(cell: str) -> bool:
        return any(low <= value <= high for value in readings(cell).by_mark.values())

    def groups_rows(column: int) -> bool:
        # The beginning of a sorted file may show only one arm.
        distinct = len(counts[column])
        return (distinct > 1 or not whole_file) and distinct < len(columns[column])

    def given(option: str | None, plain_name: str) -> list[int]:
        return (
            [_column(names, option)]
            if option
            else [k for k in filled if _keys(names)[k] == plain_name]
        )

    undated = [k for k in filled if not mostly(k, is_date)]
    numeric = [k for k in undated if mostly(k, lambda cell: readings(cell).by_mark)]
    some_value = [k for k in undated if any(readings(cell).by_mark for cell in counts[k])]

    def measures(column: int) -> bool:
        """Numbers that seldom repeat are more likely to be outcomes than the names of arms."""
        return column in numeric and len(counts[column]) > min(20, max(3, len(columns[column]) / 3))

    named_arms, named_rewards = given(arm_column, "arm"), given(reward_column, "reward")
    # Each list of candidates is tried only if the stricter ones before it leave no reading.
    for rewards in (
        [named_rewards]
        if named_rewards
        else ([k for k in numeric if mostly(k, in_range)], numeric, some_value)
    ):
        for arms in (
            [named_arms] if named_arms else ([k for k in undated if groups_rows(k)], undated)
        ):
            pairs = [(arm, reward) for arm in arms for reward in rewards if arm != reward]
            if len(pairs) == 1 and not named_arms and measures(pairs[0][0]):
                raise ValueError(
                    f"the column {names[pairs[0][0]]!r} could hold arms or outcomes: "
                    "pass --arm-column and --reward-column"
                )
            if len(pairs) == 1:
                return pairs[0]
            if pairs:
                raise ValueError(_ambiguity(names, pairs))
    raise ValueError(
        f"cannot tell the arms and the rewards among the columns {', '.join(map(repr, names))}: "
        "pass --arm-column and --reward-column, and write rewards as numbers or yes/no"
    )


def _ambiguity(names: list[str], pairs: list[tuple[int, int]]) -> str:
    doubts = []
    for role, options in zip(("arm", "reward"), zip(*pairs, strict=True), strict=True):
        if len(set(options)) > 1:
            listed = " or ".join(repr(names[k]) for k in sorted(set(options)))
            doubts.append(f"the {role} could be the column {listed}: pass --{role}-column")
    return "; ".join(doubts)


def _column(names: list[str], wanted: str) -> int:
    """A column by its name in any letter case, or else by its number from 1."""
    matches = [k for k, name in enumerate(names) if name == wanted] or [
        k for k, key in enumerate(_keys(names)) if [key] == _keys([wanted])
    ]
    if len(matches) > 1:
        raise ValueError(
            f"{len(matches)} columns are called {wanted!r}: give a number from 1 instead"
        )
    if matches:
        return matches[0]
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise checks.unknown("column", wanted, names)
