"""From a file to arms, with an account of how it was read."""

import dataclasses
import itertools
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from unicodedata import normalize

from .. import checks
from ..rewards import Empirical
from ..storage import PathLike, encodable
from .decoding import detect_encoding
from .layout import detect_layout
from .rows import Tally, is_summary
from .values import RewardReader, is_missing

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

    def __str__(self) -> str:
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        return (
            f"Read {self.rows:,} rows for {len(self.arms):,} arms from {self.name}, "
            f"with the arm in {self.arm_column!r} and the reward in {self.reward_column!r}. "
            f"Rows skipped: {skipped or 'none'}."
        )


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
    if not isinstance(skip_missing, bool):
        raise ValueError(f"skip_missing must be true or false, got {skip_missing!r}")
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
            reader = RewardReader(decimal or layout.decimal, ends, insist=decimal is not None)
            tally = Tally(layout, reader, skip_missing)
            tally.read(itertools.chain(sample, text))
        outcomes = tally.rewards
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
        name=encodable(file.name),
        arms=arms,
        rows=sum(int(arm.counts.sum()) for arm in arms),
        skipped=dict(tally.skipped),
        arm_column=layout.names[layout.arm],
        reward_column=layout.names[layout.reward],
        encoding=encoding,
        delimiter=layout.delimiter,
        warnings=tally.warnings + _warnings(arms, encoding if guessed else None, ends),
    )


def _range(ends: Sequence[float] | None) -> tuple[float, float] | None:
    if ends is None:
        return None
    if not isinstance(ends, Sequence) or len(ends) != 2 or ends[0] == ends[1]:
        raise ValueError(f"the reward range must be two different numbers, got {ends!r}")
    return checks.real("the range's LOW", ends[0]), checks.real("the range's HIGH", ends[1])


def _warnings(
    arms: list[Empirical], guess: str | None, ends: tuple[float, float] | None
) -> list[str]:
    found = []
    if guess:
        found.append(f"The encoding {guess} is a guess. If labels look wrong, pass --encoding.")
    if ends:
        found.append(f"Rewards were rescaled: {ends[0]:g} counts as 0, and {ends[1]:g} as 1.")
    for label in (str(arm.label) for arm in arms):
        if is_missing(label) or is_summary(label):
            found.append(
                f"{label!r} counts as an arm, though it does not look like the name of one."
            )
    gists = [re.sub(r"\W", "", normalize("NFKC", str(arm.label)).casefold()) for arm in arms]
    counts = Counter(filter(None, gists))
    if twins := [
        repr(arm.label) for arm, gist in zip(arms, gists, strict=True) if counts[gist] > 1
    ]:
        found.append(f"The labels {', '.join(twins[:6])} look alike, but count as separate arms.")
    return found
