"""Reading one cell: a number as people write it, a yes or no, a date, or a label."""

import math
import re
import unicodedata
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
_GROUPING = " '’_"


def _number_pattern(decimal: str, group: str) -> re.Pattern[str]:
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:[{group}{_GROUPING}]\d{{3}})+)"
    return re.compile(
        rf"[+-]?(?:{whole}(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:e[+-]?\d+)?", re.ASCII
    )


_NUMBERS = {".": _number_pattern(".", ","), ",": _number_pattern(",", ".")}
_PLAIN = re.compile(r"0[.,]\d+|-?\d+[.,](?:\d\d?|\d{4,})|-?\d+", re.ASCII)
_WIDEST_RANGE = {"yes/no": 1, "percentage": 2}
"""A wider reward range suggests that its author expects other units than these are read in."""


class Readings(NamedTuple):
    """What a cell can mean under each decimal mark: 1,234 is either 1234 or 1.234."""

    by_mark: dict[str, float]
    form: str
    """One of number, percentage and yes/no."""


def tidy(text: str) -> str:
    """Without stray or invisible spaces, and with accents in one form."""
    return unicodedata.normalize("NFC", " ".join(re.sub("[\u200b\ufeff]", "", text).split()))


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


class RewardReader:
    """Turns the cells of the reward column into rewards in [0, 1], or says why it cannot."""

    def __init__(
        self, mark: str | None, reward_range: tuple[float, float] | None, *, insist: bool
    ) -> None:
        """`mark` settles what is ambiguous. With `insist`, the other decimal mark is an error."""
        self._mark, self._range, self._insist = mark, reward_range, insist
        self._forms: set[str] = set()

    def __call__(self, cell: str) -> float:
        by_mark, form = readings(cell)
        if not by_mark:
            raise ValueError(f"cannot read {cell.strip()!r} as a number, a percentage or yes/no")
        if self._insist and self._mark not in by_mark:
            raise ValueError(f"{cell.strip()!r} is no number with the decimal mark {self._mark!r}")
        low, high = self._range or (0.0, 1.0)
        values = {by_mark[self._mark]} if self._mark in by_mark else set(by_mark.values())
        inside = [value for value in values if min(low, high) <= value <= max(low, high)]
        if len(inside) > 1:
            raise ValueError(
                f"{cell.strip()!r} could be {min(inside):g} or {max(inside):g}: pass --decimal"
            )
        if not inside:
            raise ValueError(
                f"{cell.strip()!r} is outside the range {low:g} to {high:g}"
                + ("" if self._range else ": pass --reward-range LOW HIGH to rescale the rewards")
            )
        self._check_form(form, inside[0], cell.strip())
        return (inside[0] - low) / (high - low) + 0.0

    def plain(self, cell: str) -> float | None:
        """The same reward, quickly, for a number that has only one reading. Otherwise None."""
        if "percentage" in self._forms or not _PLAIN.fullmatch(cell):
            return None
        if self._insist and ("," if self._mark == "." else ".") in cell:
            return None
        low, high = self._range or (0.0, 1.0)
        reward = (float(cell.replace(",", ".")) - low) / (high - low) + 0.0
        return reward if 0.0 <= reward <= 1.0 else None

    def _check_form(self, form: str, value: float, cell: str) -> None:
        if form != "number" and self._range and max(map(abs, self._range)) > _WIDEST_RANGE[form]:
            raise ValueError(f"{cell!r} is read as {value:g} already, so leave out --reward-range")
        if value:
            self._forms.add(form)
        if {"number", "percentage"} <= self._forms:
            raise ValueError(f"{cell!r} mixes percentages with plain numbers: use one or the other")
