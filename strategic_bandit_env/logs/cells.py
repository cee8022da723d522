"""Reading one cell of a log, which may hold a number, a yes or no, a date, or a word.

A *typed* cell is one that the file stores as a number and not as text. A *decimal mark* is the "."
or "," before the decimals of a number that is written as text.
"""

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
"""The texts of missing cells that may mean either that a value is unknown or that it is 0."""
UNKNOWN = ("na", "n/a", "#n/a", "nan", "null", "none", "?", ".", "\\n", "#div/0!")
"""The texts, in lower case, of missing cells that say that a value is unknown."""

_DAY = r"(?:0?[1-9]|[12]\d|3[01])"
_MONTH = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)"
_MONTH += r"(?:uary|ruary|ch|il|e|y|ust|t|tember|ober|ember)?\.?"
# This matches lower-case dates and times such as 2024-03-01, 1.3.24, 2024-03, 1 mar 2024 or 9:30.
_DATE = re.compile(
    rf"(?:\d{{4}}[-/.]{_DAY}[-/.]{_DAY}|{_DAY}[-/.]{_DAY}[-/.](?:\d\d|\d{{4}})|(?:19|20)\d\d-\d\d"
    rf"|(?:{_DAY}[- ])?{_MONTH}[- ](?:{_DAY},? )?(?:\d\d|\d{{4}})|\d\d?:\d\d)(?:[ t:,].*)?"
)
# In this template, {0} is the decimal mark and {1} is the other mark.
_NUMBER = (
    r"[+-]?(?:(?:\d+|[1-9]\d{{0,2}}(?:[{1} '’_]\d{{3}})+)(?:[{0}]\d*)?|[{0}]\d+)(?:e[+-]?\d+)?"
)
_NUMBERS = {mark: re.compile(_NUMBER.format(mark, other), re.ASCII) for mark, other in (".,", ",.")}
"""The pattern of a number under each decimal mark. The other mark may then group thousands."""


class Percentage(float):
    """A workbook's number that is shown as a percentage: it is 0.9 where the sheet says 90 %."""

    def __str__(self) -> str:
        return f"{100 * self:g}%"


def text(cell: Any) -> str:
    """Return `cell` as a label, without stray or invisible spaces, and with accents in one form.

    A missing value becomes the empty string, and a typed 3.0 becomes "3".
    """
    if not isinstance(cell, str):
        return "" if pd.isna(cell) is True else str(cell).removesuffix(".0")
    if not cell.isascii():
        cell = unicodedata.normalize("NFC", re.sub("[\u200b\ufeff]", "", cell))
    return " ".join(cell.split())


def key(cell: Any) -> str:
    """Return a form of `cell`'s text that is the same for all spellings of a name.

    It ignores case, a final "." or "!", and the difference between spaces, hyphens and underscores.
    """
    folded = unicodedata.normalize("NFKC", text(cell)).casefold()
    return re.sub(r"[\s_-]+", " ", folded.rstrip(".!") or folded)


def quoted(cell: Any) -> str:
    """Return `cell`'s text in quotes for a message, shortened to 40 characters if it is longer."""
    return repr(shown if len(shown := text(cell)) <= 40 else f"{shown[:39]}…")


def read(cell: Any) -> tuple[str, dict[str, float]]:
    """Work out what kind of thing `cell` holds, and which values it may have.

    Returns:
        The kind, which is "number", "percentage", "yes/no", "date", "missing" or "word", and a dict
        of the cell's value under each decimal mark with which it has one. The text 1,234 is 1234
        under the mark "." and 1.234 under ",". A typed number is the same under both marks. A date,
        a word or a missing cell has no values.
    """
    if isinstance(cell, numbers.Real) and not isinstance(cell, bool) and math.isfinite(cell):
        # A float32 goes through its text, so that 0.1 does not become 0.10000000149.
        value = float(str(cell) if isinstance(cell, np.float32) else cell)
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
