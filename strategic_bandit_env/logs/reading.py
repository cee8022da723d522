"""Reading a whole log in one pass, with 8 bytes of memory for each row."""

import csv
import dataclasses
import itertools
import re
from array import array
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path
from unicodedata import normalize

from .. import checks
from ..rewards import Empirical
from ..storage import PathLike
from .decoding import detect_encoding
from .layout import Layout, detect_layout, split
from .values import RewardReader, is_missing, tidy

MAX_BYTES = 2_000_000_000

LOG_OPTIONS = (
    "arm_column",
    "reward_column",
    "reward_range",
    "encoding",
    "delimiter",
    "decimal",
    "skip_missing",
)
"""The keyword arguments of `read_log`, which the command line and sweep files pass on."""

_SAMPLE_LINES = 10_000
_REMEMBERED_CELLS = 100_000
_SUMMARY_LABELS = {"total", "totals", "grand total", "subtotal", "sum", "average", "mean"}


@dataclasses.dataclass(frozen=True)
class Log:
    """What was read. Pass `arms` as `means=`."""

    name: str
    arms: list[Empirical]
    """From the highest mean to the lowest, each with the log's name for it as its `label`."""
    rows: int
    skipped: dict[str, int]
    """The rows that were passed over, by reason."""
    arm_column: str
    reward_column: str
    encoding: str
    delimiter: str
    warnings: list[str]


def read_log(
    path: PathLike,
    arm_column: str | None = None,
    reward_column: str | None = None,
    *,
    reward_range: Sequence[float] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_missing: bool = False,
) -> Log:
    """Build arms from a CSV or TSV file with one row for each outcome.

    What is not given is detected. A file with two readings, or a value with none, raises a
    ValueError that names the row and the cause.

    Args:
        path: The file, of at most 2 GB.
        arm_column: The name of the column that says whose outcome a row is, or its number from 1.
        reward_column: Likewise for the outcome: a number, a percentage, or yes/no.
        reward_range: The outcomes that count as 0 and as 1. Needed for values outside [0, 1].
        encoding: A Python codec name.
        delimiter: One character, or "tab".
        decimal: "." or ",".
        skip_missing: Skip and count rows with no arm or no outcome, instead of refusing them.
    """
    file, ends = Path(path), _range(reward_range)
    delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
    if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
        raise ValueError(f"the delimiter must be one character or 'tab', got {delimiter!r}")
    if decimal not in (None, ".", ","):
        raise ValueError(f"the decimal mark must be '.' or ',', got {decimal!r}")
    columns = [None if name is None else str(name) for name in (arm_column, reward_column)]
    try:
        if (size := file.stat().st_size) > MAX_BYTES:
            raise ValueError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}")
        if not file.is_file():
            raise ValueError("it is not a regular file")
        encoding, guessed = (str(encoding), False) if encoding else detect_encoding(file)
        with file.open(encoding=encoding, newline="") as text:
            sample = list(itertools.islice(text, _SAMPLE_LINES))
            if not "".join(sample).strip():
                raise ValueError("it is empty")
            whole = len(sample) < _SAMPLE_LINES
            layout = detect_layout(sample, whole, delimiter, columns[0], columns[1], ends)
            reader = RewardReader(decimal or layout.decimal, ends)
            outcomes, skipped = _collect(
                itertools.chain(sample, text), layout, reader, skip_missing
            )
        if len(outcomes) < 2:
            raise ValueError(
                f"a game needs at least 2 arms, and column {layout.names[layout.arm]!r} "
                f"names {len(outcomes)}"
            )
    except UnicodeError as error:
        raise ValueError(f"{file}: it is not valid {encoding} ({error}): pass --encoding") from None
    except (ValueError, LookupError) as error:
        raise ValueError(f"{file}: {error}") from None

    arms = [Empirical(outcomes.pop(label), label=label) for label in sorted(outcomes)]
    arms.sort(key=lambda arm: -arm.mean)
    return Log(
        name=file.name,
        arms=arms,
        rows=sum(int(arm.counts.sum()) for arm in arms),
        skipped=dict(skipped),
        arm_column=layout.names[layout.arm],
        reward_column=layout.names[layout.reward],
        encoding=encoding,
        delimiter=layout.delimiter,
        warnings=_warnings(arms, encoding if guessed else None, ends),
    )


def _range(ends: Sequence[float] | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    if not isinstance(ends, Sequence) or len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"the reward range must be two different numbers, got {ends!r}")
    return checks.real("the range's LOW", ends[0]), checks.real("the range's HIGH", ends[1])


def _collect(
    lines: Iterable[str], layout: Layout, read_reward: RewardReader, skip_missing: bool
) -> tuple[dict[str, "array[float]"], Counter[str]]:
    """Each arm's rewards, and the count of skipped rows. Familiar cells take a short cut."""
    outcomes: dict[str, array[float]] = {}
    skipped: Counter[str] = Counter()
    known_arms: dict[str, array[float]] = {}
    known_rewards: dict[str, float] = {}
    summaries: dict[str, int] = {}
    arm_at, reward_at, width = layout.arm, layout.reward, len(layout.names)
    header = [name.casefold() for name in layout.names]
    lines, above = iter(lines), layout.header_line
    if titles := sum(1 for _ in itertools.islice(lines, above)) - bool(above):
        skipped["above the header"] = titles
    rows = split(lines, layout.delimiter)

    def take_slowly(cells: list[str]) -> None:
        tidied = [tidy(cell) for cell in cells]
        if not any(tidied):
            skipped["blank"] += 1
            return
        if [cell.casefold() for cell in tidied] == header:
            skipped["repeated header"] += 1
            return
        if any(tidied[width:]) or len(cells) <= max(arm_at, reward_at):
            raise ValueError(f"it has {len(cells)} cells where {width} are expected: {cells[:8]}")
        label, cell = tidied[arm_at], cells[reward_at]
        if not label or is_missing(cell):
            if not skip_missing:
                what = f"outcome ({tidy(cell)!r})" if label else "arm"
                raise ValueError(f"it has no {what}: pass --skip-missing to skip such rows")
            skipped["missing a value"] += 1
            return
        if label not in outcomes:
            if len(outcomes) == checks.MAX_ARMS:
                raise ValueError(
                    f"there are more than {checks.MAX_ARMS:,} arms: check --arm-column"
                )
            if label.casefold().rstrip(":") in _SUMMARY_LABELS:
                summaries[label] = above + rows.line_num
            outcomes[label] = array("d")
        outcomes[label].append(reward := read_reward(cell))
        if len(known_rewards) < _REMEMBERED_CELLS:
            known_rewards[cell] = reward
        known_arms[cells[arm_at]] = outcomes[label]

    try:
        for cells in rows:
            if len(cells) == width and (rewards := known_arms.get(cells[arm_at])) is not None:
                reward = known_rewards.get(cells[reward_at])
                if reward is None and len(known_rewards) == _REMEMBERED_CELLS:
                    reward = read_reward.plain(cells[reward_at])
                if reward is not None:
                    rewards.append(reward)
                    continue
            take_slowly(cells)
    except UnicodeError:
        raise
    except (ValueError, csv.Error) as error:
        cause = (
            f"a quotation mark is out of place ({error})" if isinstance(error, csv.Error) else error
        )
        if above + rows.line_num not in summaries.values():
            raise ValueError(f"row {above + rows.line_num}: {cause}") from None
    for label, row in summaries.items():
        if len(outcomes[label]) <= 1:
            raise ValueError(f"row {row}: {label!r} looks like a summary, not an arm: remove it")
    return outcomes, skipped


def _warnings(
    arms: list[Empirical], guess: str | None, ends: tuple[float, float] | None
) -> list[str]:
    found = []
    if guess:
        found.append(f"The encoding {guess} is a guess. If labels look wrong, pass --encoding.")
    if ends:
        found.append(f"Rewards were rescaled: {ends[0]:g} counts as 0, and {ends[1]:g} as 1.")
    gists = [re.sub(r"\W", "", normalize("NFKC", str(arm.label)).casefold()) for arm in arms]
    counts = Counter(filter(None, gists))
    if twins := [
        repr(arm.label) for arm, gist in zip(arms, gists, strict=True) if counts[gist] > 1
    ]:
        found.append(f"The labels {', '.join(twins[:6])} look alike, but count as separate arms.")
    return found
