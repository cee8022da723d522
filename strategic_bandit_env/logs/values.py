"""Reading one cell: a number as people write it, a yes or no, a date, or a label."""

import math
import re
import unicodedata
from collections.abc import Iterable
from typing import NamedTuple

_TRUE = ("true", "yes", "y", "t", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero")
_FALSE = ("false", "no", "n", "f", "falsch", "nein", "faux", "non", "falso", "nee")
_WORDS = dict.fromkeys(_TRUE, 1.0) | dict.fromkeys(_FALSE, 0.0)
_MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "-", "–", "—", "?"}

_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_MONTH += r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.]{_DAY}[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](?:\d\d|\d{{4}})|(?:19|20)\d\d-\d\d"
    rf"|(?:{_DAY}[- ])?{_MONTH}[- ](?:{_DAY},? )?(?:\d\d|\d{{4}})|\d\d?:\d\d)(?:[ T:,].*)?",
    re.IGNORECASE,
)
_QUOTED = 40
MAX_COUNT = 10**15
"""Floats hold whole numbers exactly to beyond this."""
_GROUPING = " '’_"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUPING}]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}


class Readings(NamedTuple):
    """What a cell can mean under each decimal mark: 1,234 is either 1234 or 1.234."""

    by_mark: dict[str, float]
    form: str
    """One of number, percentage and yes/no."""


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents in one form."""
    if text.isascii():
        return " ".join(text.split())
    return unicodedata.normalize("NFC", " ".join(re.sub("[\u200b\ufeff]", "", text).split()))


def key(name: str) -> str:
    """The same for all spellings of a column's name."""
    return re.sub(r"[\s_-]+", " ", tidy(name).casefold())


def quoted(cell: str) -> str:
    """For a message."""
    text = cell.strip()
    return repr(text if len(text) <= _QUOTED else f"{text[: _QUOTED - 1]}…")


def is_missing(text: str) -> bool:
    return tidy(text).casefold() in _MISSING


def is_date(text: str) -> bool:
    return _DATE.fullmatch(text) is not None


def readings(cell: str) -> Readings:
    """Every reading of a cell. `by_mark` is empty if it has none."""
    text = (cell.strip() if cell.isascii() else tidy(cell).replace("−", "-")).casefold()
    if text in _WORDS:
        return Readings(dict.fromkeys(_NUMBERS, _WORDS[text]), "yes/no")
    percentage = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    by_mark = {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(text):
            digits = re.sub(rf"[^\de+\-{mark}]", "", text).replace(",", ".")
            # Moving the point in the text makes 57 % exactly 0.57, which dividing would not.
            value = float(f"{digits}e-2" if percentage and "e" not in digits else digits)
            if math.isfinite(value):
                by_mark[mark] = value / 100 if percentage and "e" in digits else value
    return Readings(by_mark, "percentage" if percentage else "number")


def count_in(cell: str, mark: str | None) -> int | None:
    """The cell as a count, if it could be one. With no `mark`, 1,000 is a thousand."""
    if cell.isascii() and cell.isdigit() and len(cell) < 20:
        return int(cell)
    by_mark, form = readings(cell)
    values = [by_mark[mark]] if mark in by_mark else by_mark.values()
    wholes = [int(value) for value in values if value >= 0 and value.is_integer()]
    return max(wholes) if wholes and form == "number" else None


def decimal_mark(cells: Iterable[str]) -> str | None:
    """The one that these cells use, if they show just one."""
    by_mark = (readings(cell).by_mark for cell in cells)
    marks = {mark for each in by_mark if len(each) == 1 for mark in each}
    return marks.pop() if len(marks) == 1 else None
