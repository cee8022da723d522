"""Going through all of a log's rows once, keeping 8 bytes for each outcome or count."""

import abc
import contextlib
import csv
import itertools
from array import array
from collections import Counter, defaultdict
from collections.abc import Iterator

from .. import checks
from ..rewards import Empirical
from .columns import Column, listed
from .layout import Layout
from .options import Options
from .outcomes import RewardReader
from .roles import Roles
from .values import MAX_COUNT, decimal_mark, is_missing, quoted, readings, tidy

LONGEST_CELL = 20_000_000

_REMEMBERED_CELLS = 100_000
_EXAMINED_CELLS = 20_000
_GAPS = "Missing cells within a column were skipped."
_SUMMARY_LABELS = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}


def is_summary(label: str) -> bool:
    return label.casefold().partition(":")[0] in _SUMMARY_LABELS


@contextlib.contextmanager
def long_cells() -> Iterator[None]:
    """The csv module has one limit for the whole process."""
    before = csv.field_size_limit(LONGEST_CELL)
    try:
        yield
    finally:
        csv.field_size_limit(before)


def tally_for(layout: Layout, roles: Roles, options: Options) -> "Tally":
    kind = _Wide if roles.arm is None else _Counted if roles.trials or roles.count else _Single
    return kind(layout, roles, options)


class Tally(abc.ABC):
    """Each arm's rewards, and an account of every row that was skipped or looks doubtful."""

    def __init__(self, layout: Layout, roles: Roles, options: Options) -> None:
        self.rows, self.skipped, self.warnings = 0, Counter[str](), list(roles.warnings)
        self._layout, self._roles, self._skip_missing = layout, roles, options.skip_missing
        numbers = [*roles.rewards, *filter(None, (roles.trials, roles.count))]
        cells = (cell for each in numbers for cell in each.counts)
        mark = decimal_mark(itertools.islice(cells, _EXAMINED_CELLS)) or layout.decimal_mark
        self._reader = RewardReader(options, mark, roles.hint)
        self._header = [each.name.casefold() for each in layout.columns]
        self._rewards: dict[str, array[float]] = {}
        # Cells as they stand in the file, so that familiar ones need no second look.
        self._known_rewards: dict[str, float] = {}
        self._summary_rows: dict[str, int] = {}
        self._header_may_recur = layout.header_line > 0 and not self._header_could_be_data(options)
        self._prepare()

    def _header_could_be_data(self, options: Options) -> bool:
        """As in `treatment,converted`, if one arm is called so and the outcomes are words."""
        arm, reward = self._roles.arm, self._roles.rewards[0]
        if arm is None or arm.name.casefold() not in map(str.casefold, arm.counts):
            return False
        return bool(options.success_value or readings(reward.name).by_mark)

    @abc.abstractmethod
    def _prepare(self) -> None: ...

    @abc.abstractmethod
    def _take(self, cells: list[str], row: int) -> bool:
        """Enter a row of data. Returns False for one that is missing a value."""

    def _unfamiliar(self, rows: Iterator[list[str]]) -> Iterator[list[str]]:
        """A chance to enter the usual rows quickly."""
        return rows

    def read(self, lines: Iterator[str]) -> None:
        above, width = self._layout.header_line, len(self._header)
        if titles := sum(1 for _ in itertools.islice(lines, above)) - bool(above):
            self.skipped["above the header"] = titles
        # Strict, so that a quote which is never closed cannot swallow the rest of the file.
        rows = csv.reader(
            lines, delimiter=self._layout.delimiter, skipinitialspace=True, strict=True
        )
        try:
            for cells in self._unfamiliar(rows):
                if not any(map(tidy, cells)):
                    self.skipped["blank"] += 1
                elif self._is_header(cells):
                    self.skipped["repeated header"] += 1
                elif any(map(tidy, cells[width:])):
                    raise self._misfit(cells)
                elif self._take(cells, above + rows.line_num):
                    self.rows += 1
                else:
                    self.skipped["missing a value"] += 1
        except UnicodeError:
            raise
        except csv.Error as error:
            cause = f"a quotation mark is out of place ({error})"
            if "field limit" in str(error):
                cause = f"a cell has over {LONGEST_CELL:,} characters, or a quote is never closed"
            raise ValueError(f"row {above + rows.line_num}: {cause}") from None
        except ValueError as error:
            if above + rows.line_num not in self._summary_rows.values():
                raise ValueError(f"row {above + rows.line_num}: {error}") from None
        for label, row in self._summary_rows.items():
            if len(self._rewards.get(label, ())) <= 1:
                raise ValueError(f"row {row}: {label!r} looks like a summary: remove it")
        if extra := rows.line_num + titles - self.skipped.total() - self.rows:
            self.warnings.append(
                f"{extra:,} lines lie inside quoted cells, and were not read as rows. "
                "If that is unexpected, look for stray quotation marks."
            )
        self.warnings += self._reader.review()

    def arms(self) -> list[Empirical]:
        """In the order of their labels. It lets go of the rows."""
        labels = sorted(self._rewards)
        arms = {label: self._arm(label) for label in labels}
        if empty := [quoted(label) for label in labels if arms[label] is None]:
            self.warnings.append(f"Left out, with no outcome: {listed(empty, ', ')}.")
        return [each for each in arms.values() if each]

    def _arm(self, label: str) -> Empirical | None:
        rewards = self._rewards.pop(label)
        return Empirical(rewards, label=label) if rewards else None

    def _is_header(self, cells: list[str]) -> bool:
        same = (
            tidy(cell).casefold() == name for cell, name in zip(cells, self._header, strict=False)
        )
        return self._header_may_recur and len(cells) == len(self._header) and all(same)

    def _misfit(self, cells: list[str]) -> ValueError:
        shown = ", ".join(map(quoted, cells[:8]))
        return ValueError(
            f"it has {len(cells)} cells where {len(self._header)} are expected: {shown}"
        )

    def _lacks(self, what: str) -> None:
        if not self._skip_missing:
            raise ValueError(f"it has no {what}: pass --skip-missing to skip what is missing")

    def _reward(self, cell: str) -> float:
        if (reward := self._known_rewards.get(cell)) is None:
            reward = self._reader(cell)
            if len(self._known_rewards) < _REMEMBERED_CELLS:
                self._known_rewards[cell] = reward
        return reward


class _Single(Tally):
    """An outcome in each row."""

    def _prepare(self) -> None:
        roles, self._known_arms, self._warned = self._roles, dict[str, "array[float]"](), False
        assert roles.arm
        self._arm_at, self._reward_at = roles.arm.position, roles.rewards[0].position
        self._count = roles.trials or roles.count
        self._needed = max(self._arm_at, self._reward_at, (self._count or roles.arm).position) + 1
        self._named = max(k for k, name in enumerate(self._header) if name) + 1

    def _unfamiliar(self, rows: Iterator[list[str]]) -> Iterator[list[str]]:
        known_arms, known_rewards, width = self._known_arms, self._known_rewards, len(self._header)
        arm_at, reward_at, entered = self._arm_at, self._reward_at, 0
        for cells in rows:
            if len(cells) == width and (rewards := known_arms.get(cells[arm_at])) is not None:
                reward = known_rewards.get(cells[reward_at])
                if reward is None and len(known_rewards) == _REMEMBERED_CELLS:
                    reward = self._reader.plain(cells[reward_at])
                if reward is not None:
                    rewards.append(reward)
                    entered += 1
                    continue
            yield cells
        self.rows += entered

    def _take(self, cells: list[str], row: int) -> bool:
        if len(cells) < self._needed:
            if self._skip_missing:
                return False
            raise ValueError(f"{self._misfit(cells)}. Pass --skip-missing to skip such rows")
        if len(cells) < self._named and not self._warned:
            self._warned = True
            self.warnings.append(
                f"Row {row} is the first with fewer cells than the header. "
                "The missing cells were taken to be the last ones."
            )
        label, cell = tidy(cells[self._arm_at]), cells[self._reward_at]
        if not label or self._reader.is_missing(cell):
            self._lacks(f"outcome ({quoted(cell)})" if label else "arm")
            return False
        if self._count and is_missing(cells[self._count.position]):
            self._lacks(f"count in {self._count}")
            return False
        if label not in self._rewards:
            if len(self._rewards) == checks.MAX_ARMS:
                raise ValueError(f"there are over {checks.MAX_ARMS:,} arms: check --arm-column")
            if is_summary(label):
                self._summary_rows[label] = row
            self._rewards[label] = array("d")
        self._enter(label, cells)
        return True

    def _enter(self, label: str, cells: list[str]) -> None:
        self._rewards[label].append(self._reward(cells[self._reward_at]))
        self._known_arms[cells[self._arm_at]] = self._rewards[label]


class _Counted(_Single):
    """Each row has an outcome and how often it came, or trials and the successes among them."""

    def _prepare(self) -> None:
        super()._prepare()
        self._counts: dict[str, Counter[float]] = defaultdict(Counter)

    def _enter(self, label: str, cells: list[str]) -> None:
        assert self._count
        count = self._reader.count(cells[self._count.position], f"the count in {self._count}")
        cell, seen = cells[self._reward_at], self._counts[label]
        if self._roles.count:
            seen[self._reward(cell)] += count
            return
        try:
            successes = self._reader.count(cell, "the number of successes")
        except ValueError as error:
            raise ValueError(f"{error}. For a rate, pass --count-column instead") from None
        if successes > count:
            raise ValueError(f"it has {successes:,} successes in only {count:,} trials")
        seen[1.0] += successes
        seen[0.0] += count - successes

    def _arm(self, label: str) -> Empirical | None:
        seen = +self._counts[label]
        if seen.total() > MAX_COUNT:
            raise ValueError(f"{quoted(label)} has over {MAX_COUNT:,} outcomes")
        return Empirical(list(seen), list(seen.values()), label) if seen else None


class _Wide(Tally):
    """A column for each arm. They may begin and end anywhere, but a gap may hide an outcome."""

    def _prepare(self) -> None:
        self._rewards = {each.name: array("d") for each in self._roles.rewards}
        self._others = [c.position for c in self._layout.columns if c not in self._roles.rewards]
        self._gaps: dict[Column, tuple[int, int]] = {}
        self._incomplete = bytearray()
        """For each row of data, whether a column's outcome is missing there."""

    def read(self, lines: Iterator[str]) -> None:
        super().read(lines)
        if count := self._incomplete.count(1):
            self.skipped["in part, for a missing value"] = count

    def _take(self, cells: list[str], row: int) -> bool:
        cells = cells + [""] * (len(self._header) - len(cells))
        for label in (tidy(cells[each]) for each in (0, *self._others)):
            if is_summary(label):
                raise ValueError(f"{label!r} looks like a summary: remove it")
        known, plain = self._known_rewards, self._reader.plain
        self._incomplete.append(0)
        for column, rewards in zip(self._roles.rewards, self._rewards.values(), strict=True):
            cell = cells[column.position]
            reward = known.get(cell)
            if reward is None and len(known) >= _EXAMINED_CELLS:
                reward = plain(cell)
            if reward is None and self._reader.is_missing(cell):
                self._incomplete[-1] |= bool(tidy(cell))
                if rewards:
                    self._gaps.setdefault(column, (row, self.rows))
                continue
            if self._gaps and column in self._gaps:
                line, first = self._gaps.pop(column)
                self._lacks(f"outcome for {column} in row {line}, above this one")
                self._incomplete[first:-1] = [1] * (self.rows - first)
                self.warnings += [_GAPS] * (_GAPS not in self.warnings)
            try:
                rewards.append(self._reward(cell) if reward is None else reward)
            except ValueError as error:
                raise ValueError(f"in the column {column}, {error}") from None
        return True
