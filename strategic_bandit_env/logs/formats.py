"""Tables that are not plain text. Each is written out as CSV, so that one reader serves all."""

import contextlib
import csv
import itertools
import json
import tempfile
import warnings
import zipfile
from collections.abc import Callable, Generator, Iterable, Iterator
from pathlib import Path
from typing import Any, NamedTuple

from .. import checks
from .columns import listed
from .decoding import detect_encoding
from .options import Options, flag
from .unpacking import first_bytes, too_large, unpacked

_ROWS = 1_000
_JSON_LINES = "JSON Lines file"

Rows = Generator[Iterable[Any], None, None]


class Text(NamedTuple):
    """A log as a file of delimited text."""

    file: Path
    converted: bool = False
    """If so, it is UTF-8 with commas, and its decimal mark is a point."""
    has_header: bool = False
    """Whether its first row is known to be the header."""


@contextlib.contextmanager
def as_text(source: Any, options: Options, limit: int) -> Iterator[Text]:
    """`source` is a `Path` or a DataFrame. No stage of it may have more than `limit` bytes."""
    with contextlib.ExitStack() as stack:

        def scratch() -> Path:
            return Path(stack.enter_context(tempfile.TemporaryDirectory()), "log")

        if isinstance(source, Path):
            name = source.name.lower()
            with _unreadable("unpacked"):
                source = unpacked(source, scratch, limit)
            kind = _kind(source, name)
        else:
            kind = "DataFrame"
        _check_options(kind, options)
        if kind == "text":
            yield Text(source)
            return
        rows = _READERS[kind](source, options, limit)
        with _unreadable(f"read as a {kind}"), contextlib.closing(rows):
            _write(rows, file := scratch(), limit)
        yield Text(file, converted=True, has_header=kind != "workbook")


@contextlib.contextmanager
def _unreadable(how: str) -> Iterator[None]:
    """Each library has errors of its own for a damaged file."""
    try:
        yield
    except Exception as error:
        ours = type(error) in (ValueError, checks.MissingExtraError)
        if ours or isinstance(error, MemoryError) or getattr(error, "errno", None):
            raise
        raise ValueError(f"it could not be {how}: {type(error).__name__}: {error}") from None


def _kind(file: Path, name: str) -> str:
    head = first_bytes(file)
    if head.startswith((b"PK\x03\x04", b"PAR1\x15")):
        return "workbook" if head.startswith(b"PK") else "Parquet file"
    start = head.translate(None, b"\x00\xef\xbb\xbf\xff\xfe \t\r\n")
    named = any(suffix in name for suffix in (".jsonl", ".ndjson"))
    if start.startswith(b"[{") or (start.startswith(b"[") and name.endswith(".json")):
        raise ValueError("it is one JSON array: save it as JSON Lines, with an object on each line")
    return _JSON_LINES if named or start.startswith(b'{"') else "text"


def _check_options(kind: str, options: Options) -> None:
    meant_for = {"sheet": ["workbook"], "delimiter": ["text"], "encoding": ["text", _JSON_LINES]}
    for name, kinds in meant_for.items():
        if getattr(options, name) is not None and kind not in kinds:
            raise ValueError(f"{flag(name)} does not apply to {'a ' * (kind != 'text')}{kind}")


def _write(rows: Iterable[Iterable[Any]], file: Path, limit: int) -> None:
    with file.open("w", encoding="utf-8", errors="backslashreplace", newline="") as text:
        write, size = csv.writer(text).writerow, 0
        for row in rows:
            if (size := size + write(row)) > limit:
                raise too_large(limit)


def _frame_rows(frame: Any, options: Options, limit: int) -> Rows:
    """An index counts as a column, unless it only numbers the rows."""
    frame = frame.to_frame() if frame.ndim == 1 else frame
    index = frame.index
    if any(index.names) or index.dtype.kind not in "iu":
        frame = frame.reset_index(allow_duplicates=True)
    names = (each if isinstance(each, tuple) else (each,) for each in frame.columns)
    yield [" ".join(map(str, each)).strip() for each in names]
    for start in range(0, len(frame), _ROWS):
        yield from _cells(frame.iloc[start : start + _ROWS])


def _cells(frame: Any) -> Iterator[tuple[Any, ...]]:
    """Not yet as text, of which there may be too much. NumPy prints a float32 as it was given."""
    columns = []
    for _, column in frame.items():
        values = column.to_numpy() if column.dtype == "float32" else column.array
        columns.append([None if gap else v for v, gap in zip(values, column.isna(), strict=True)])
    return zip(*columns, strict=True)


def _parquet_rows(file: Path, options: Options, limit: int) -> Rows:
    parquet, _ = checks.from_pandas_extra("pyarrow.parquet"), checks.from_pandas_extra("pandas")
    metadata = parquet.read_metadata(file)
    groups = map(metadata.row_group, range(metadata.num_row_groups))
    if (
        max(sum(e.total_byte_size for e in groups), metadata.num_rows * metadata.num_columns)
        > limit
    ):
        raise too_large(limit)
    with parquet.ParquetFile(file, read_dictionary=metadata.schema.names) as table:
        for number, batch in enumerate(table.iter_batches(10 * _ROWS)):
            rows = _frame_rows(batch.to_pandas(integer_object_nulls=True), options, limit)
            yield from itertools.islice(rows, bool(number), None)


def _workbook_rows(file: Path, options: Options, limit: int) -> Rows:
    """Row by row: pandas would fill in every cell up to the last one, whatever the limit."""
    openpyxl = checks.from_pandas_extra("openpyxl")
    with zipfile.ZipFile(file) as archive:
        if sum(each.file_size for each in archive.infolist()) > limit:
            raise too_large(limit)
    with file.open("rb") as opened, warnings.catch_warnings():
        warnings.simplefilter("ignore")  # Of styles and other parts that are not read.
        book = openpyxl.load_workbook(opened, read_only=True, data_only=True)
        sheets = {each.title: each for each in book.worksheets}
        for each in sheets.values():
            each.reset_dimensions()  # Some programs write wrong ones.
        if options.sheet is not None and options.sheet not in sheets:
            raise checks.unknown("sheet", options.sheet, sheets)
        filled = [name for name, each in sheets.items() if any(map(any, each.values))]
        if options.sheet is None and len(filled) > 1:
            raise ValueError(
                f"it has the sheets {listed(list(map(repr, filled)), ', ')}: pass --sheet"
            )
        for name in filled if options.sheet is None else [options.sheet]:
            yield from sheets[name].values


def _json_rows(file: Path, options: Options, limit: int) -> Rows:
    encoding = options.encoding or detect_encoding(file)[0]

    def records() -> Iterator[dict[str, Any]]:
        with file.open(encoding=encoding) as lines:
            for number, line in enumerate(lines, start=1):
                try:  # Numbers stay as they were written.
                    record = json.loads(line.strip() or "{}", parse_int=str, parse_float=str)
                except json.JSONDecodeError as error:
                    raise ValueError(f"line {number} is not valid JSON: {error.msg}") from None
                if not isinstance(record, dict):
                    raise ValueError(f"line {number} is no JSON object")
                yield record

    names = list(dict.fromkeys(name for each in records() for name in each))
    yield names
    yield from (map(each.get, names) for each in records())


_READERS: dict[str, Callable[[Any, Options, int], Rows]] = {
    "DataFrame": _frame_rows,
    "Parquet file": _parquet_rows,
    "workbook": _workbook_rows,
    _JSON_LINES: _json_rows,
}
