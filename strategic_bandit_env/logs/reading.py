"""From a file to arms, with an account of how it was read."""

import dataclasses
import itertools
import os
import re
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unicodedata import normalize

from ..rewards import Empirical
from ..storage import encodable
from .columns import listed
from .decoding import detect_encoding
from .formats import Text, as_text
from .layout import detect_layout
from .options import Options
from .roles import assign_roles
from .rows import is_summary, long_cells, tally_for
from .values import is_missing, quoted

MAX_BYTES = 2_000_000_000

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
    """This and `arm_column` are empty where each arm has its own column."""
    encoding: str
    delimiter: str
    """This and `encoding` are empty for a table that was not text."""
    warnings: list[str]
    shape: str = ""
    """Which column held what, in words."""

    def __str__(self) -> str:
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        return (
            f"Read {self.rows:,} rows for {len(self.arms):,} arms from {self.name}, "
            f"with {self.shape}. Rows skipped: {skipped or 'none'}."
        )


def read_log(
    path: Any,
    arm_column: str | None = None,
    reward_column: str | None = None,
    *,
    reward_range: Sequence[float] | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    skip_missing: bool = False,
    wide: bool = False,
    trials_column: str | None = None,
    count_column: str | None = None,
    success_value: str | None = None,
    best_arms: int | None = None,
    columns: Sequence[str] | None = None,
    sheet: str | None = None,
) -> Log:
    """Build arms from a table of outcomes.

    What is not given is detected. A file with two readings, or a value with none, raises a
    ValueError that names the row and the cause. Titles above the header, blank rows and repeated
    headers are skipped, and a "Total" row is refused. A number may be 0.75, 0,75 or 75 %. A guessed
    code page is shown, and can affect only the spelling of labels.

    Args:
        path: A pandas DataFrame, or a file: CSV, TSV, .xlsx, .parquet or .jsonl, which may be
            compressed. It may have 2 GB once it is unpacked.
        arm_column: The name of the column that says whose outcome a row is, or its number from 1.
        reward_column: Likewise for the outcome: a number, a percentage, or yes/no.
        reward_range: The outcomes that count as 0 and as 1. Needed for values outside [0, 1].
        encoding: A Python codec name.
        delimiter: One character, or "tab".
        decimal: "." or ",".
        skip_missing: Skip and count rows with no arm or no outcome, instead of refusing them.
        wide: Each arm has a column of outcomes. An index or a date is no arm.
        trials_column: Each row has so many trials, and its reward is the successes among them.
        count_column: Each row stands for so many equal outcomes. "none" says that each is one.
        success_value: The outcome that counts as 1, such as "Click". Any other counts as 0.
        best_arms: Keep only so many arms, those with the highest means.
        columns: The columns that are arms, by name or number. This implies `wide`.
        sheet: The name of a workbook's sheet, if several are filled.
    """
    options = Options(
        arm_column,
        reward_column,
        reward_range,
        encoding,
        delimiter,
        decimal,
        skip_missing,
        wide,
        trials_column,
        count_column,
        success_value,
        best_arms,
        columns,
        sheet,
    )
    if type(path).__name__ in ("DataFrame", "Series") or hasattr(path, "iloc"):
        source = path if hasattr(path, "iloc") else path.to_pandas()
        where = name = "the DataFrame"
    elif isinstance(path, str | os.PathLike):
        source, where, name = Path(path), str(path), encodable(Path(path).name)
    else:
        raise ValueError(f"a log must be a file's name or a DataFrame, got a {type(path).__name__}")
    text = None
    try:
        if isinstance(source, Path):
            _check_file(source)
        with long_cells(), as_text(source, options, MAX_BYTES) as text:
            return _read(text, name, options)
    except (ValueError, LookupError) as error:
        counted = text and text.has_header and str(error).startswith("row ")
        kind = type(error) if isinstance(error, ImportError) else ValueError
        raise kind(f"{where}{', with its names as row 1' * bool(counted)}: {error}") from None


def _check_file(file: Path) -> None:
    if (size := file.stat().st_size) > MAX_BYTES:
        raise ValueError(f"it has {size:,} bytes, and the limit is {MAX_BYTES:,}")
    if not file.is_file():
        raise ValueError("it is not a regular file")


def _read(text: Text, name: str, options: Options) -> Log:
    given = "utf-8" if text.converted else options.encoding
    encoding, guessed = (str(given), False) if given else detect_encoding(text.file)
    try:
        with text.file.open(encoding=encoding, newline="") as lines:
            sample = list(itertools.islice(lines, _SAMPLE_LINES))
            if not any(line.strip() for line in sample):
                raise ValueError("it is empty")
            layout = detect_layout(sample, len(sample) < _SAMPLE_LINES, options, text)
            roles = assign_roles(layout, options)
            tally = tally_for(layout, roles, options)
            tally.read(itertools.chain(sample, lines))
    except UnicodeError as error:
        raise ValueError(f"it is not valid {encoding} ({error}): pass --encoding") from None

    every = sorted(tally.arms(), key=lambda arm: -arm.mean)
    if len(every) < 2:
        where = f"column {roles.arm}" if roles.arm else "it"
        raise ValueError(f"a game needs at least 2 arms, and {where} has {len(every)}")
    arms, warnings = every[: options.best_arms], tally.warnings
    if guessed:
        warnings.append(
            f"The encoding {encoding} is a guess. If labels look wrong, pass --encoding."
        )
    if not layout.header_line and roles.arm and not options.arm_column:
        first = roles.arm.cells[0]
        if [arm.label for arm in every if arm.counts.sum() == 1] == [first]:
            raise ValueError(
                f"its first row could be the header, or the only outcome of {quoted(first)}: "
                f"pass --arm-column {quoted(first)} if it is the header, "
                f"and else --arm-column {roles.arm.name}"
            )
    single = tally.rows == len(every) and roles.arm is not None and not roles.trials
    lone = [arm for arm in arms if single or arm.counts.sum() == 1]
    scored = options.reward_range or any(0 < arm.mean < 1 for arm in lone)
    if scored and 2 * len(lone) > len(arms):
        names = listed([quoted(str(arm.label)) for arm in lone], ", ")
        warnings.append(f"One row makes an arm's reward constant, with no noise: {names}.")
    if len(arms) < len(every):
        warnings.append(f"Only the best {len(arms):,} of {len(every):,} arms are kept.")
    return Log(
        name=name,
        arms=arms,
        rows=tally.rows,
        skipped=dict(tally.skipped),
        arm_column=roles.arm.name if roles.arm else "",
        reward_column=roles.rewards[0].name if roles.arm else "",
        encoding="" if text.converted else encoding,
        delimiter="" if text.converted else layout.delimiter,
        warnings=warnings + _odd_labels(every),
        shape=str(roles),
    )


def _odd_labels(arms: list[Empirical]) -> list[str]:
    found = []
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
