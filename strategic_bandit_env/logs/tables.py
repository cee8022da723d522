"""Opening a file or a DataFrame as a table, which yields its rows in blocks.

A *block* is a DataFrame of consecutive rows. A cell that the format stores as a number stays a
number, and is never turned into text.
"""

import contextlib
import dataclasses
import io
import itertools
import json
import re
import warnings
import zipfile
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

import clevercsv
import pandas as pd
from pandas.io.common import get_handle

from ..support import checks, storage
from .cells import Percentage, text
from .options import Options, flag

MAX_BYTES = 2_000_000_000
"""The largest size that a log may have once it is unpacked."""
_BLOCK_CELLS = 1_000_000
"""The rough number of cells in a block of a text file."""
_BLOCK_ROWS = 100_000
"""The number of rows in a block of a Parquet or JSON file."""
_WORKBOOK = "workbook (.xlsx)"
_FORMATS = {b"PK\x03\x04": _WORKBOOK, b"PAR1": "Parquet file"}
"""The formats that can be recognised by a file's first four bytes."""
_APPLIES_TO = {"sheet": _WORKBOOK, "delimiter": "text file", "encoding": "text file, JSON file"}
"""The options that apply only to some formats, each with the names of those formats."""


@dataclasses.dataclass
class Table:
    """The cells of a log, and what is known of the file that they came from."""

    blocks: Iterator[pd.DataFrame]
    """The rows, in blocks. A block's index numbers the rows from 1, and its columns go from 0."""
    names: list[str] | None = None
    """The columns' names, if the format keeps them apart from the rows."""
    encoding: str = ""
    """The encoding of a text or JSON file."""
    delimiter: str = ""
    """The character between the cells of a text file."""
    widths: list[int] = dataclasses.field(default_factory=list)
    """The number of cells in each of the first rows of a text file, empty ones included."""
    lines: int = 0
    """The number of lines of a text file."""


def open_table(source: Path | pd.DataFrame, options: Options) -> Table:
    """Return the table in `source`, which is a DataFrame or the path of a file.

    A file's suffix names its compression, and its content decides its format.

    Raises:
        ValueError: The file is empty, damaged or too large, or one of the `options` does not apply
            to its format. Some damage shows only later, when the blocks are read.
    """
    if not isinstance(source, Path):
        _check_options("DataFrame", options)
        return _typed([source], options)
    with _failures_named("unpacked"):
        data = _unpacked(source)
    kind = _FORMATS.get(data[:4], "text file")
    with _failures_named(f"read as a {kind}"):
        if kind != "text file":
            _check_options(kind, options)
            return (
                _sheet(data, options.sheet)
                if kind == _WORKBOOK
                else _typed(_parquet(data), options)
            )
        encoding = options.encoding or storage.encoding_of(data)
        lines = io.TextIOWrapper(io.BytesIO(data), encoding)
        is_json, _ = re.match(r'[\s[]*{\s*"', lines.read(1_000)), lines.seek(0)
        _check_options("JSON file" if is_json else kind, options)
        table = _typed(_json(lines), options) if is_json else _text(lines, options)
        return dataclasses.replace(table, encoding=encoding)


def _check_options(kind: str, options: Options) -> None:
    """Raise ValueError if the user gave an option that does not apply to the format `kind`."""
    for option, kinds in _APPLIES_TO.items():
        if getattr(options, option) is not None and kind not in kinds:
            raise ValueError(f"{flag(option)} does not apply to a {kind}")


@contextlib.contextmanager
def _failures_named(how: str) -> Iterator[None]:
    """Turn whatever a library raises for a damaged file into a ValueError that says so.

    `how` completes the message "it could not be …". Our own errors, a MemoryError and the errors of
    the operating system pass through unchanged.
    """
    try:
        yield
    except UnicodeError as error:
        raise ValueError(f"its encoding is not as expected ({error}): pass --encoding") from None
    except Exception as error:
        ours = type(error) in (ValueError, checks.MissingExtraError)
        if ours or isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise ValueError(f"it could not be {how}: {str(error).strip()}") from None


def _check_size(size: int) -> None:
    if size > MAX_BYTES:
        raise ValueError(f"it is too large: unpacked, the limit is {MAX_BYTES:,} bytes")


def _unpacked(file: Path) -> bytes:
    """Return the bytes of `file`, decompressed if its suffix names a compression or an archive.

    Reading stops with a ValueError as soon as the content passes `MAX_BYTES`.
    """
    _check_size(file.stat().st_size)
    if not file.is_file():
        raise ValueError("it is not a regular file")
    with contextlib.ExitStack() as stack:
        if file.suffix.lower() == ".zip":  # pandas would count the hidden files that macOS adds.
            archive = stack.enter_context(zipfile.ZipFile(file))
            names = [each for each in archive.namelist() if not re.search(r"(^|/)\.|/$", each)]
            if len(names) != 1:
                raise ValueError(
                    f"an archive must hold just one file, not {checks.first_few(names)}"
                )
            opened = stack.enter_context(archive.open(names[0]))
        else:
            opened = stack.enter_context(get_handle(file, "rb", compression="infer", is_text=False))
            opened = opened.handle
        data = io.BytesIO()
        while data.write(opened.read(1 << 20)):
            _check_size(data.tell())
    return data.getvalue()


def _text(lines: io.TextIOWrapper, options: Options) -> Table:
    """Return the table in the `lines` of a delimited text file, such as CSV.

    The delimiter is detected from the first rows, unless `options` gives it. Every cell is kept as
    text, and the header is left among the rows.
    """
    count, _ = sum(1 for _ in lines), lines.seek(0)
    start = "".join(itertools.islice(lines, 10_000)).removeprefix("\ufeff")
    if not start.strip():
        raise ValueError("it is empty")
    rows = re.sub(r'"[^"]*"', "x", start).split("\n")  # Quoted cells hide their delimiters.
    sample = "\n".join(row[:5_000] for row in rows[:200])
    dialect = clevercsv.Detector().detect(sample, delimiters=list(",;\t|"))
    if not (delimiter := options.delimiter or (dialect and dialect.delimiter)):
        raise ValueError("it has only one column, or an unusual delimiter: pass --delimiter")
    widths = [row.count(delimiter) + 1 for row in rows]
    names = range(max(widths) + 1)  # The spare column shows a later row that has too many cells.
    lines.seek(0)

    def blocks() -> Iterator[pd.DataFrame]:
        how = {"dtype": object, "na_filter": False, "skip_blank_lines": False}
        how |= {"skipinitialspace": delimiter != " ", "chunksize": _BLOCK_CELLS // len(names) + 100}
        with _failures_named("split into cells, perhaps for a stray quotation mark"):
            for block in pd.read_csv(lines, sep=delimiter, names=names, low_memory=False, **how):
                yield block.set_axis(block.index + 1)

    return Table(blocks(), delimiter=delimiter, widths=widths, lines=count)


def _sheet(data: bytes, name: str | None) -> Table:
    """Return the table on the sheet `name` of the workbook whose bytes are `data`.

    If `name` is None, the workbook must have just one filled sheet. The workbook is read directly
    with openpyxl, because pandas would hide merged cells and percentages.
    """
    _check_size(sum(each.file_size for each in zipfile.ZipFile(io.BytesIO(data)).infolist()))
    # openpyxl warns about styles and other parts that are not read here.
    with warnings.catch_warnings(action="ignore"):
        book = checks.from_pandas_extra("openpyxl").load_workbook(io.BytesIO(data), data_only=True)
    # openpyxl's public iterators would make every cell up to the last one that has a style.
    sheets = {each.title: each._cells for each in book.worksheets}
    filled = [
        title for title, cells in sheets.items() if any(text(c.value) for c in cells.values())
    ]
    if name is not None and name not in sheets:
        raise checks.unknown("sheet", name, sheets)
    if name is None and len(filled) > 1:
        raise ValueError(f"it has the sheets {checks.first_few(filled)}: pass --sheet")
    if (name := name or next(iter(filled), None)) not in filled:
        raise ValueError("it is empty")
    values = {at: _value(cell) for at, cell in sheets[name].items() if cell.value is not None}
    for area in book[name].merged_cells.ranges:  # A cell that spans several rows is in each.
        values |= dict.fromkeys(area.left, values.get((area.min_row, area.min_col)))
    columns = range(1, max(column for _, column in values) + 1)
    _check_size(8 * len({row for row, _ in values}) * len(columns))
    rows = pd.Series(values, dtype=object).unstack().reindex(columns=columns)
    return Table(iter([rows.set_axis(range(len(columns)), axis=1)]))


def _value(cell: Any) -> Any:
    """Return the value of an openpyxl `cell`, as a `Percentage` if the sheet shows it with a %.

    A % in a number format normally multiplies the number by 100 for display, so the stored number
    is already a fraction. A % that is in quotes or escaped does not, so the stored number is then
    divided by 100.
    """
    if cell.data_type != "n" or "%" not in cell.number_format:
        return cell.value
    scaled = "%" in re.sub(r'"[^"]*"|\\.', "", cell.number_format)
    return Percentage(cell.value if scaled else cell.value / 100)


def _parquet(data: bytes) -> Iterator[pd.DataFrame]:
    """Yield the rows of the Parquet file whose bytes are `data`, in blocks."""
    parquet = checks.from_pandas_extra("pyarrow.parquet")
    about = parquet.read_metadata(io.BytesIO(data))
    _check_size(sum(about.row_group(n).total_byte_size for n in range(about.num_row_groups)))
    _check_size(about.num_rows * about.num_columns)
    paths = [about.schema.column(n).path for n in range(about.num_columns)]
    # With `read_dictionary`, a text that recurs in a column is held in memory only once.
    file = parquet.ParquetFile(io.BytesIO(data), read_dictionary=paths)
    with _failures_named("read as a Parquet file"):
        yield from (e.to_pandas(integer_object_nulls=True) for e in file.iter_batches(_BLOCK_ROWS))


def _json(lines: Iterable[str]) -> Iterator[pd.DataFrame]:
    """Yield the rows of a file of JSON `lines` in blocks. Each filled line is one object."""

    def record(number: int, line: str) -> dict[str, Any]:
        with contextlib.suppress(json.JSONDecodeError):
            if isinstance(found := json.loads(line.strip() or "{}"), dict):
                return found
        raise ValueError(f"line {number} is no JSON object: each line must hold a whole one")

    records = itertools.starmap(record, enumerate(lines, start=1))
    with _failures_named("read as JSON lines"):
        while block := list(itertools.islice(records, _BLOCK_ROWS)):
            yield pd.DataFrame(block, dtype=object)


def _typed(frames: Iterable[pd.DataFrame], options: Options) -> Table:
    """Return a table made of `frames`, which are consecutive blocks whose columns have names.

    The first frame decides which columns the table has. A column that first appears in a later
    frame is dropped, or is refused if every column is to be read as an arm.
    """
    flat = (_flat(each, options) for each in frames)
    if (first := next(flat, None)) is None:
        raise ValueError("it is empty")

    def blocks() -> Iterator[pd.DataFrame]:
        rows = 0
        for block in itertools.chain([first], flat):
            late = block.columns.difference(first.columns)
            if len(late) and options.wide and not options.columns:
                raise ValueError(f"the column {late[0]!r} first appears after row {rows:,}")
            if not block.columns.equals(first.columns):
                block = block.reindex(columns=first.columns)
            block = block.set_axis(range(rows + 1, (rows := rows + len(block)) + 1))
            yield block.set_axis(range(block.shape[1]), axis=1)

    return Table(blocks(), list(first.columns))


def _flat(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Return `frame` with plain columns only, each of which has one text as its name.

    The index becomes columns too, if it has a name or holds labels. A nested column, whose cells
    are lists or dicts, is dropped. Only those of its fields that `options` names with dots, as in
    "result.score", become columns of their own.
    """
    index, asked = frame.index, [name.casefold() for name in options.named_columns]
    names = [" ".join(map(text, e if isinstance(e, tuple) else [e])).strip() for e in frame.columns]
    frame, parts = frame.set_axis(names, axis=1).reset_index(drop=True), []
    if any(index.names) or index.dtype.kind not in "iuf":
        # In a wide table the index loses its name, since a column with no name cannot be an arm.
        called = ["" if options.wide else text(each) for each in index.names]
        parts.append(index.to_frame(index=False).set_axis(called, axis=1))
    for name, cells in frame.items():
        if cells.dtype != object or not cells.dropna()[:100].map(pd.api.types.is_list_like).any():
            parts.append(cells)
        elif any(each.startswith(f"{name.casefold()}.") for each in asked):
            fields = pd.json_normalize([each if isinstance(each, dict) else {} for each in cells])
            parts += [e for n, e in fields.add_prefix(f"{name}.").items() if n.casefold() in asked]
    return pd.concat([frame[[]], *parts], axis=1)
