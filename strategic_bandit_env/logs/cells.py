"""What one cell holds: a number as people write it, a yes or no, a date, or a word."""

import math
import numbers
import re
import unicodedata
from typing import Any

import numpy as np
import pandas as pd

_YES = ("true", "yes", "y", "t", "wahr", "ja", "vrai", "oui", "verdadero", "sí", "si", "vero")
_NO = ("false", "no", "n", "f", "falsch", "nein", "faux", "non", "falso", "nee")
_YES_OR_NO = dict.fromkeys(_YES, 1.0) | dict.fromkeys(_NO, 0.0)
BLANK = ("", "-", "–", "—")
"""Cells that may mean either "unknown" or "none"."""
UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "none", "?", ".", "\\n", "#div/0!")

_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_MONTH += r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.]{_DAY}[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](?:\d\d|\d{{4}})|(?:19|20)\d\d-\d\d"
    rf"|(?:{_DAY}[- ])?{_MONTH}[- ](?:{_DAY},? )?(?:\d\d|\d{{4}})|\d\d?:\d\d)(?:[ t:,].*)?"
)
_NUMBER = (
    r"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{1} '’_]\d{{3}})+)(?:[{0}]\d*)?|[{0}]\d+)(?:e[+-]?\d+)?"
)
_NUMBERS = {mark: re.compile(_NUMBER.format(mark, other), re.ASCII) for mark, other in (".,", ",.")}
"""The form of a number under each decimal mark. The other mark then groups thousands."""


class Percentage(float):
    """A workbook's number that is shown as a percentage: it is 0.9 where the sheet says 90 %."""

    def __str__(self) -> str:
        return f"{100 * self:g}%"


def text(cell: Any) -> str:
    """The cell as a label, without stray or invisible spaces, and with accents in one form."""
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())


def key(cell: Any) -> str:
    """A text that is the same for all spellings of a name."""
    folded = unicodedata.normalize("NFKC", text(cell)).casefold()
    return re.sub(r"[\s_-]+", " ", folded.rstrip(".!") or folded)


def quoted(cell: Any) -> str:
    """The cell for a message, shortened if it is long."""
    return repr(shown if len(shown := text(cell)) <= 40 else f"{shown[:39]}…")


def read(cell: Any) -> tuple[str, dict[str, float]]:
    """The kind of a cell, and its value under each decimal mark with which it has one.

    The kind is "number", "percentage", "yes/no", "date", "missing" or "word". The text 1,234 is
    1234 under the mark "." and 1.234 under ",". A typed number is the same under both.
    """
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
        value = float(str(cell) if isinstance(cell, np.float32) else cell)  # So 0.1 stays 0.1.
        return "percentage" if isinstance(cell, Percentage) else "number", {".": value, ",": value}
    written = text(cell).casefold().replace("−", "-")
    if written in _YES_OR_NO:
        return "yes/no", dict.fromkeys(_NUMBERS, _YES_OR_NO[written])
    digits, values = written.removesuffix("%").rstrip(), {}
    for mark, pattern in _NUMBERS.items():
        if pattern.fullmatch(digits):
            plain, _, power = re.sub(rf"[^\de+\-{mark}]", "", digits).partition("e")
            # Moving the point makes 57 % exactly 0.57, which dividing by 100 would not.
            shift = int(power or 0) - 2 * (digits != written)
            values[mark] = float(f"{plain.replace(',', '.')}e{shift}")
    if values:
        return "number" if digits == written else "percentage", values
    if written in BLANK + UNKNOWN:
        return "missing", {}
    return "date" if _DATE.fullmatch(written) else "word", {}
