"""The door to the log reader. pandas is slow to import, so that waits until a log is read."""

import os
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from ..support.storage import encodable
from .log import Log
from .options import LOG_OPTIONS, Options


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

    A table is read without further arguments only if one reading fits it. Titles above the header,
    blank rows and repeated headers are skipped. A number may be 0.75, 0,75 or 75 %.

    Args:
        path: A pandas DataFrame, or a file: .xlsx, .parquet, .jsonl, or else text such as CSV. A
            further suffix names its compression. It may have 2 GB once it is unpacked.
        arm_column: The name of the column that says whose outcome a row is, or its number from 1.
            A field within a nested column is named with dots, as in "user.group".
        reward_column: Likewise for the outcome: a number, a percentage, or yes/no.
        reward_range: The outcomes that count as 0 and as 1. Needed for values outside [0, 1].
            (1, 0) turns round a log of bad outcomes.
        encoding: A Python codec name.
        delimiter: One character, or "tab".
        decimal: "." or ",". It applies to text, since a typed number has no decimal mark.
        skip_missing: Skip and count rows with no arm or no outcome, instead of refusing them.
        wide: Each arm has a column of outcomes. An index or a date is no arm.
        trials_column: Each row has so many trials, and its reward is the successes among them.
        count_column: Each row stands for so many equal outcomes. "none" says that each is one.
        success_value: The outcome that counts as 1, such as "Click". Any other counts as 0.
        best_arms: Keep only so many arms, those with the highest means.
        columns: The columns that are arms, by name or number. This implies `wide`.
        sheet: The name of a workbook's sheet, if several are filled.

    Raises:
        ValueError: If the table has two readings, or a cell has none. It names the row and cause.
    """
    given = locals()
    options = Options(**{name: given[name] for name in LOG_OPTIONS})
    import pandas as pd

    from .parsing import parse
    from .tables import open_table

    if isinstance(path, str | os.PathLike):
        source, where, name = Path(path), str(path), encodable(Path(path).name)
    elif isinstance(source := getattr(path, "to_pandas", lambda: path)(), pd.DataFrame | pd.Series):
        source, where, name = pd.DataFrame(source), "the DataFrame", "the DataFrame"
    else:
        raise ValueError(f"a log must be a file's name or a DataFrame, got a {type(path).__name__}")
    try:
        return parse(open_table(source, options), name, options)
    except ValueError as error:
        kind = type(error) if isinstance(error, ImportError) else ValueError
        raise kind(f"{where}: {error}") from None
