"""Turning the cells of the chosen columns into each arm's rewards, or naming the row at fault.

In a *wide* table, each arm has its own column of outcomes. In a *long* table, one column names the
arm of each row.
"""

import re
from collections import Counter
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..game import Empirical
from ..support import checks
from .cells import BLANK, key, quoted, read, text
from .options import Options
from .roles import Roles

_MAX_COUNT = 10**15
"""The largest count that is accepted. Floats hold every whole number up to it exactly."""
# A negative number stands for a missing one, since no reward or count is negative.
_BLANK = -1.0  # The cell is empty or a dash, which may have been meant as 0.
_UNKNOWN = -2.0  # The cell says that its value is unknown, as NA does.
_PLAIN = re.compile(r"0[.,]\d+|\d+[.,](?:\d\d?|\d{4,})", re.ASCII)
"""A decimal number with only one reading. Most cells of a large log have this form."""
_WIDEST_RANGE = {"yes/no": 1, "percentage": 2}
"""How far from 0 the reward range may reach if the log has cells of these kinds.

Such cells are read as fractions. A wider range, such as 0 to 100, shows that the user expects them
to be read in other units.
"""
_SKIP = "If the value is unknown, or the row is only a remark, pass --skip-missing"
_IF_COUNTS = "If it counts successes, pass --trials-column with a column of all trials"
_IF_RESCALED = "If it is a single outcome on another scale, pass --reward-range LOW HIGH"


def convert(cells: pd.Series, function: Callable[[Any], Any], column: object = "") -> pd.Series:
    """Return `function`'s result for each of `cells`, calling it only once for each distinct cell.

    Raises:
        ValueError: `function` refused a cell. The message names the first row with that cell, and
            the `column`.
    """
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    values: list[Any] = []
    try:
        values.extend(map(function, np.asarray(distinct)))
    except ValueError as error:
        row = cells.index[np.argmax(codes == len(values))]
        raise ValueError(f"row {row}: in the column {column}, {error}") from None
    return pd.Series(np.array(values)[codes], cells.index)


class Outcomes:
    """A reader that turns the rows of one table into arms, and keeps count of those rows.

    Attributes:
        rows: The number of rows that were used.
        skipped: The number of rows that were passed over, by reason.
        warnings: What the user should know about how the rows were read.
    """

    def __init__(self, roles: Roles, options: Options) -> None:
        self.rows, self.skipped, self.warnings = 0, Counter[str](), list[str]()
        self._roles, self._options, self._labels = roles, options, {"": -1}
        self._kinds: set[str] = set()  # The kinds of reward cell seen so far, or "success".
        self._other_words: dict[str, None] = {}  # The outcomes that counted as failures, in order.
        # Unless the user gave the decimal mark, it is taken from the cells of the first rows that
        # are numbers under only one mark. It stays empty if there are none, or if they disagree.
        readings = (e for c in roles.used if c is not roles.arm for _, e in c.readings.values())
        marks = {mark for each in readings if len(each) == 1 for mark in each}
        self._mark = options.decimal or (marks.pop() if len(marks) == 1 else "")

    def read(self, blocks: Iterable[pd.DataFrame]) -> list[Empirical]:
        """Read all `blocks` of rows, and return the arms in the order of their labels.

        An arm with no outcome is left out, with a warning.

        Raises:
            ValueError: A row cannot be read, or no outcome is the success value that the user gave.
        """
        numbers = pd.concat(map(self._numbers, blocks))
        arms = dict(self._long(numbers) if self._roles.arm else self._wide(numbers))
        if empty := sorted(label for label, arm in arms.items() if arm is None):
            self.warnings.append(f"Left out, with no outcome: {checks.first_few(empty)}.")
        found = [arm for _, arm in sorted(arms.items()) if arm]
        if success := self._options.success_value:
            others = checks.first_few(list(self._other_words))
            if "success" not in self._kinds:
                raise ValueError(f"no outcome is {quoted(success)}: they are {others}")
            self.warnings.append(
                f"{quoted(success)} counts as a success, and {others} as a failure."
            )
        if self._options.reward_range:
            low, high = self._options.ends
            self.warnings.append(f"Rewards were rescaled: {low:g} counts as 0, and {high:g} as 1.")
        return found

    def _numbers(self, block: pd.DataFrame) -> pd.DataFrame:
        """Return the used columns of `block` as numbers, with a negative one for a missing cell.

        An arm's label becomes its code. Trials, successes and counts become whole numbers, and any
        other outcome becomes a reward in [0, 1].
        """
        roles, numbers = self._roles, {}
        for column in roles.used:
            counts = column in (roles.trials, roles.count) or roles.trials
            function = (
                self._label if column is roles.arm else self._count if counts else self._reward
            )
            numbers[column.position] = convert(block[column.position], function, column)
        return pd.DataFrame(numbers)

    def _label(self, cell: Any) -> int:
        """Return the code of the arm that `cell` names, or −1 if it names none.

        Arms are numbered from 0 in the order in which they first appear. A label such as "null"
        counts as missing only if the user has asked to skip missing values.
        """
        if self._options.skip_missing and key(cell) in ("null", "nan", "n/a", "#n/a"):
            return -1
        if (code := self._labels.setdefault(text(cell), len(self._labels) - 1)) == checks.MAX_ARMS:
            raise ValueError(f"there are over {checks.MAX_ARMS:,} arms: check --arm-column")
        return code

    def _count(self, cell: Any) -> float:
        """Return the whole number in `cell`, or `_BLANK` or `_UNKNOWN` if the cell is missing.

        If the decimal mark is not known, a cell such as 1,000 gets the larger of its whole
        readings. A cell that is no count raises ValueError.
        """
        kind, values = read(cell)
        if kind == "missing":
            return _BLANK if text(cell) in BLANK else _UNKNOWN
        possible = [values[self._mark]] if self._mark in values else values.values()
        wholes = [each for each in possible if 0 <= each <= _MAX_COUNT and each.is_integer()]
        if not wholes or kind == "percentage":
            if_rate = ". If it is a rate, give the trials as --count-column"
            hint = if_rate if self._roles.trials else ""
            raise ValueError(f"{quoted(cell)} is no whole number from 0 to {_MAX_COUNT:,}{hint}")
        return max(wholes)

    def _reward(self, cell: Any) -> float:
        """Return the reward in [0, 1] that `cell` stands for, or else `_BLANK` or `_UNKNOWN`.

        If the user gave a success value, that outcome counts as 1 and any other as 0, including the
        word "none". The outcome is then rescaled from the reward range to [0, 1]. Adding 0.0 turns
        the −0.0 that a reversed range can give into 0.0.
        """
        (low, high), success = self._options.ends, self._options.success_value
        if type(cell) is str and not (success or self._options.decimal) and _PLAIN.fullmatch(cell):
            kind, values = "number", {"": float(cell.replace(",", "."))}
        else:
            kind, values = read(cell)
        if success and key(cell) == key(success):
            self._kinds.add("success")
            return (1 - low) / (high - low) + 0.0
        if kind == "missing" and not (success and key(cell) == "none"):
            return _BLANK if text(cell) in BLANK else _UNKNOWN
        if success:
            self._other_words[text(cell)] = None
            return (0 - low) / (high - low) + 0.0
        return (self._value(cell, kind, values) - low) / (high - low) + 0.0

    def _value(self, cell: Any, kind: str, values: dict[str, float]) -> float:
        """Return the one value of `cell` that lies in the reward range, before any rescaling.

        `kind` and `values` are what `cells.read` gives for the cell.

        Raises:
            ValueError: The cell has no value in the range, or has two. Or it is a percentage or a
                yes/no that does not suit the range, or the log mixes percentages with plain
                numbers.
        """
        (low, high), rescaled = sorted(self._options.ends), self._options.reward_range
        if not values:
            raise ValueError(
                f"cannot read {quoted(cell)} as a number, a percentage or yes/no. "
                "If all outcomes are words, pass --success-value with the one that counts as 1"
            )
        if self._options.decimal and self._mark not in values:
            raise ValueError(f"{quoted(cell)} is no number with the decimal mark {self._mark!r}")
        possible = [values[self._mark]] if self._mark in values else values.values()
        if not (inside := {value for value in possible if low <= value <= high}):
            other = _IF_COUNTS if self._roles.arm else "If that column is no arm, pass --columns"
            advice = "" if rescaled else f". {other}. {_IF_RESCALED}"
            raise ValueError(f"{quoted(cell)} is outside the range {low:g} to {high:g}{advice}")
        if len(inside) > 1:
            raise ValueError(
                f"{quoted(cell)} could be {min(inside):g} or {max(inside):g}: pass --decimal"
            )
        value = inside.pop()
        if kind != "number" and max(-low, high) > _WIDEST_RANGE[kind]:
            raise ValueError(
                f"{quoted(cell)} is read as {value:g} already, so leave out --reward-range"
            )
        if value and kind not in self._kinds and isinstance(cell, str):
            self._kinds.add(kind)
            if {"number", "percentage"} <= self._kinds:
                raise ValueError(f"{quoted(cell)} mixes percentages with plain numbers")
        return value

    def _refuse_blank_zeros(self, rewards: pd.Series) -> None:
        """Raise ValueError if the empty cells among `rewards` seem to stand for outcomes of 0.

        They seem to if all written outcomes are the same or, in a log with trials, if no row has 0
        successes. Skipping a cell that was left empty for a failure would raise the arm's mean.
        """
        written, blank = rewards[rewards >= 0], rewards.index[rewards == _BLANK]
        no_zeros = written.min() > 0 if self._roles.trials else written.min() == written.max()
        if len(blank) and no_zeros:
            raise ValueError(
                f"row {blank.min()}: an outcome is empty, and the log seems to leave out its "
                "zeros. Write 0 where there was no success, and remove what is unknown"
            )

    def _complete(self, rows: pd.DataFrame) -> pd.DataFrame:
        """Return those `rows` of a long table that have all their values, and count the others.

        `rows` has the columns `arm`, `reward` and perhaps `n`, in which a negative number stands
        for a missing cell.

        Raises:
            ValueError: A value is missing, and the user has not asked to skip such rows. Empty
                cells that seem to stand for 0, or for the arm's name above them, are refused in any
                case.
        """
        if not (missing := (rows < 0).any(axis=1)).any():
            return rows
        named, first = rows.arm >= 0, missing.idxmax()
        self._refuse_blank_zeros(rows.reward[named & (rows.get("n", 1) > 0)])
        # A pivot table names each arm once, and leaves the cells beneath the name empty.
        if rows.arm[named].is_unique and (named & ~named.shift(-1, fill_value=True)).sum() > 1:
            raise ValueError(f"row {named.idxmin()}: it has no arm. Repeat the arm's name in each")
        if not self._options.skip_missing:
            lack = "outcome or count. If that means 0" if named[first] else "arm. If it has one"
            raise ValueError(f"row {first}: it has no {lack}, write it in. {_SKIP}")
        self.skipped["missing a value"] = int(missing.sum())
        return rows[~missing]

    def _long(self, numbers: pd.DataFrame) -> Iterator[tuple[str, Empirical | None]]:
        """Yield the label and the arm for each arm of a table in which each row names its arm.

        `numbers` is the whole table as `_numbers` converts it. A row is one outcome, or `n` equal
        outcomes, or `n` trials and the successes among them. An arm with no outcome is None.
        """
        labels, trials = list(self._labels)[1:], self._roles.trials
        rows = self._complete(numbers.set_axis(["arm", "reward", "n"][: numbers.shape[1]], axis=1))
        self.rows = len(rows)
        if trials and (over := rows.reward > rows.n).any():
            row = rows.loc[over.idxmax()]
            cause = f"it has {row.reward:,.0f} successes in only {row.n:,.0f} trials"
            raise ValueError(f"row {row.name}: {cause}")
        for code, own in rows.groupby("arm"):
            rewards, counts = own.reward.to_numpy(), own.n.to_numpy() if "n" in own else None
            if trials:
                counts = np.array([own.n.sum() - rewards.sum(), rewards.sum()])
                rewards = np.array(self._options.ends)  # A failure's reward, then a success's.
            yield labels[code], _arm(labels[code], rewards, counts)

    def _wide(self, numbers: pd.DataFrame) -> Iterator[tuple[str, Empirical | None]]:
        """Yield the label and the arm for each column of a table with a column for each arm.

        `numbers` is the whole table as `_numbers` converts it. A column may begin and end at any
        row. A gap within it may hide an outcome, so that is refused unless the user has asked to
        skip missing values. An arm with no outcome is None.
        """
        self._refuse_blank_zeros(numbers.stack().droplevel(1))
        self.rows, incomplete = len(numbers), (numbers == _UNKNOWN).any(axis=1)
        for column in self._roles.rewards:
            rewards = numbers[column.position]
            known = rewards >= 0  # This is false both for a blank and for a word such as "n/a".
            begun, not_ended = known.cummax(), known[::-1].cummax()[::-1]
            if (gaps := ~known & begun & not_ended).any():
                if not self._options.skip_missing:
                    where = f"row {gaps.idxmax()}: it has no outcome for {column}"
                    raise ValueError(f"{where}. If that means 0, write it in. {_SKIP}")
                incomplete |= gaps
            yield column.name, _arm(column.name, rewards[known].to_numpy(), None)
        self.skipped["in part, for a missing value"] = int(incomplete.sum())


def _arm(label: str, rewards: Any, counts: Any) -> Empirical | None:
    """Return an arm called `label` that resamples `rewards`, or None if there is no outcome.

    `counts` says how often each reward came, and is None if each came once.
    """
    if counts is not None:
        if counts.sum() > _MAX_COUNT:
            raise ValueError(f"{quoted(label)} has over {_MAX_COUNT:,} outcomes")
        rewards, counts = rewards[counts > 0], counts[counts > 0].astype(np.int64)
    return Empirical(rewards, counts, label) if len(rewards) else None
