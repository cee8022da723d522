"""Going through all of a log's rows once, keeping 8 bytes for each."""

import csv
import itertools
from array import array
from collections import Counter
from collections.abc import Iterator

from .. import checks
from .layout import Layout
from .values import RewardReader, is_missing, tidy

_REMEMBERED_CELLS = 100_000
_SUMMARY_LABELS = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}


def is_summary(label: str) -> bool:
    return label.casefold().rstrip(":") in _SUMMARY_LABELS


class Tally:
    """Each arm's rewards, and an account of every row that was skipped or looks doubtful."""

    def __init__(self, layout: Layout, read_reward: RewardReader, skip_missing: bool) -> None:
        self.rewards: dict[str, array[float]] = {}
        self.skipped: Counter[str] = Counter()
        self.warnings: list[str] = []
        self._layout, self._read_reward, self._skip_missing = layout, read_reward, skip_missing
        self._header = [name.casefold() for name in layout.names]
        self._named_width = max(k for k, name in enumerate(layout.names) if name) + 1
        # Cells as they stand in the file, so that familiar ones need no second look.
        self._known_arms: dict[str, array[float]] = {}
        self._known_rewards: dict[str, float] = {}
        self._summary_rows: dict[str, int] = {}
        self._first_short_row = 0

    def read(self, lines: Iterator[str]) -> None:
        layout, known_arms, known_rewards = self._layout, self._known_arms, self._known_rewards
        above, width = layout.header_line, len(layout.names)
        arm_at, reward_at = layout.arm, layout.reward
        if titles := sum(1 for _ in itertools.islice(lines, above)) - bool(above):
            self.skipped["above the header"] = titles
        # Strict, so that a quote which is never closed cannot swallow the rest of the file.
        rows = csv.reader(lines, delimiter=layout.delimiter, skipinitialspace=True, strict=True)
        try:
            for cells in rows:
                if len(cells) == width and (rewards := known_arms.get(cells[arm_at])) is not None:
                    reward = known_rewards.get(cells[reward_at])
                    if reward is None and len(known_rewards) == _REMEMBERED_CELLS:
                        reward = self._read_reward.plain(cells[reward_at])
                    if reward is not None:
                        rewards.append(reward)
                        continue
                self._examine(cells, above + rows.line_num)
        except UnicodeError:
            raise
        except csv.Error as error:
            row = above + rows.line_num
            raise ValueError(f"row {row}: a quotation mark is out of place ({error})") from None
        except ValueError as error:
            if above + rows.line_num not in self._summary_rows.values():
                raise ValueError(f"row {above + rows.line_num}: {error}") from None
        self._review(rows.line_num + titles)

    def _examine(self, cells: list[str], row: int) -> None:
        layout, tidied = self._layout, [tidy(cell) for cell in cells]
        if not any(tidied):
            self.skipped["blank"] += 1
            return
        if [cell.casefold() for cell in tidied] == self._header:
            self.skipped["repeated header"] += 1
            return
        width = len(layout.names)
        if any(tidied[width:]) or len(cells) <= max(layout.arm, layout.reward):
            raise ValueError(f"it has {len(cells)} cells where {width} are expected: {cells[:8]}")
        if len(cells) < self._named_width:
            self._first_short_row = self._first_short_row or row
        label, cell = tidied[layout.arm], cells[layout.reward]
        if not label or is_missing(cell):
            if not self._skip_missing:
                what = f"outcome ({tidy(cell)!r})" if label else "arm"
                raise ValueError(f"it has no {what}: pass --skip-missing to skip such rows")
            self.skipped["missing a value"] += 1
            return
        if label not in self.rewards:
            if len(self.rewards) == checks.MAX_ARMS:
                raise ValueError(f"there are over {checks.MAX_ARMS:,} arms: check --arm-column")
            if is_summary(label):
                self._summary_rows[label] = row
            self.rewards[label] = array("d")
        self.rewards[label].append(reward := self._read_reward(cell))
        if len(self._known_rewards) < _REMEMBERED_CELLS:
            self._known_rewards[cell] = reward
        self._known_arms[cells[layout.arm]] = self.rewards[label]

    def _review(self, lines: int) -> None:
        for label, row in self._summary_rows.items():
            if len(self.rewards[label]) <= 1:
                raise ValueError(f"row {row}: {label!r} looks like a summary: remove it")
        if self._first_short_row:
            self.warnings.append(
                f"Row {self._first_short_row} is the first with fewer cells than the header. "
                "The missing cells were taken to be the last ones."
            )
        if extra := lines - self.skipped.total() - sum(map(len, self.rewards.values())):
            self.warnings.append(
                f"{extra:,} lines lie inside quoted cells, and were not read as rows. "
                "If that is unexpected, look for stray quotation marks."
            )
