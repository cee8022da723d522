"""From the cells of a log to rewards and counts."""

import re

from .columns import listed
from .options import Options
from .values import MAX_COUNT, count_in, is_missing, key, quoted, readings, tidy

WORDS_HINT = "If the outcomes are words, pass --success-value with the one that counts as 1"

_PLAIN = re.compile(r"0[.,]\d+|-?\d+[.,](?:\d\d?|\d{4,})|-?\d+", re.ASCII)
_WIDEST_RANGE = {"yes/no": 1, "percentage": 2}
"""A wider reward range suggests that its author expects other units than these are read in."""


class RewardReader:
    """Turns the cells of the reward column into rewards in [0, 1], or says why it cannot."""

    def __init__(self, options: Options, mark: str | None, hint: str) -> None:
        """`mark` settles what is ambiguous. `hint` has other readings of a value out of range."""
        self._options, self._range, self._hint = options, options.reward_range, hint
        self._mark, self._insist = options.decimal or mark, options.decimal is not None
        self._forms: set[str] = set()
        self._words: dict[str, str] = {}

    def is_missing(self, cell: str) -> bool:
        """Among outcomes in words, "none" is one like any other."""
        if self._options.success_value and (key(cell) == "none" or self._options.is_success(cell)):
            return False
        return is_missing(cell)

    def __call__(self, cell: str) -> float:
        if self._options.success_value:
            self._words.setdefault(tidy(cell).casefold(), cell)
            return float(self._options.is_success(cell))
        by_mark, form = readings(cell)
        if not by_mark:
            raise ValueError(
                f"cannot read {quoted(cell)} as a number, a percentage or yes/no. {WORDS_HINT}"
            )
        if self._insist and self._mark not in by_mark:
            raise ValueError(f"{quoted(cell)} is no number with the decimal mark {self._mark!r}")
        low, high = self._options.ends
        values = {by_mark[self._mark]} if self._mark in by_mark else set(by_mark.values())
        inside = [value for value in values if min(low, high) <= value <= max(low, high)]
        if len(inside) > 1:
            raise ValueError(
                f"{quoted(cell)} could be {min(inside):g} or {max(inside):g}: pass --decimal"
            )
        if not inside:
            outside = f"{quoted(cell)} is outside the range {low:g} to {high:g}"
            rescale = "If it is one outcome, pass --reward-range LOW HIGH to rescale the rewards"
            raise ValueError(outside if self._range else f"{outside}. {self._hint}{rescale}")
        self._check_form(form, inside[0], cell.strip())
        return (inside[0] - low) / (high - low) + 0.0

    def plain(self, cell: str) -> float | None:
        """The same reward, quickly, for a number that has only one reading. Otherwise None."""
        if "percentage" in self._forms or self._words or not _PLAIN.fullmatch(cell):
            return None
        if self._insist and ("," if self._mark == "." else ".") in cell:
            return None
        low, high = self._options.ends
        reward = (float(cell.replace(",", ".")) - low) / (high - low) + 0.0
        return reward if 0.0 <= reward <= 1.0 else None

    def count(self, cell: str, what: str) -> int:
        count = count_in(cell, self._mark)
        if count is None or count > MAX_COUNT:
            raise ValueError(
                f"{what} must be a whole number from 0 to {MAX_COUNT:,}, got {quoted(cell)}"
            )
        return count

    def review(self) -> list[str]:
        """What to say of how the outcomes were read, once all of them have been."""
        if self._range:
            low, high = self._range
            return [f"Rewards were rescaled: {low:g} counts as 0, and {high:g} as 1."]
        if not (success := self._options.success_value):
            return []
        others = [quoted(w) for w in self._words.values() if not self._options.is_success(w)]
        if len(others) == len(self._words):
            raise ValueError(f"no outcome is {quoted(success)}: they are {listed(others, ', ')}")
        zero = listed(others, ", ") or "nothing"
        return [f"{quoted(success)} counts as 1, and {zero} as 0."]

    def _check_form(self, form: str, value: float, cell: str) -> None:
        if form != "number" and self._range and max(map(abs, self._range)) > _WIDEST_RANGE[form]:
            raise ValueError(
                f"{quoted(cell)} is read as {value:g} already, so leave out --reward-range"
            )
        if value:
            self._forms.add(form)
        if {"number", "percentage"} <= self._forms:
            raise ValueError(
                f"{quoted(cell)} mixes percentages with plain numbers: use one or the other"
            )
