"""The entry point of the log reader.

pandas is slow to import, so the modules that need it are imported only when a log is read.
"""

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

    A table is read without further arguments only if just one reading fits it. Titles above the
    header, blank rows and repeated headers are skipped. A number may be written as 0.75, 0,75 or
    75 %. A column is given by its name, or by its number counted from 1.

    Args:
        path: A pandas DataFrame, or a file: .xlsx, .parquet, .jsonl, or else text such as CSV. A
            further suffix names the file's compression. The file may have 2 GB once it is unpacked.
        arm_column: The column that says which arm a row belongs to. A field within a nested column
            is named with dots, as in "user.group".
        reward_column: The column of outcomes, given in the same way. An outcome is a number, a
            percentage, or yes/no.
        reward_range: The outcomes that count as 0 and as 1. This is needed for values outside [0,
            1]. The range (1, 0) turns round a log of bad outcomes.
        encoding: The name of a Python codec. By default it is detected.
        delimiter: The character between the cells, or "tab". By default it is detected.
        decimal: The decimal mark, "." or ",". It applies only to text, since a cell that is stored
            as a number has no decimal mark.
        skip_missing: Whether to skip and count rows with no arm or no outcome, instead of refusing
            them.
        wide: Whether each arm has its own column of outcomes. An index or a date is no arm.
        trials_column: The column with each row's number of trials. The reward column then has the
            number of successes among those trials.
        count_column: The column that says how many equal outcomes each row stands for. Pass "none"
            to say that each row is one outcome.
        success_value: The outcome that counts as 1, such as "Click". Any other outcome counts as 0.
        best_arms: The number of arms to keep. Those with the highest means are kept.
        columns: The columns that are arms. This implies `wide`.
        sheet: The name of a workbook's sheet, which is needed if several are filled.

    Returns:
        The arms, with a summary of how the log was read.

    Raises:
        ValueError: An argument is invalid, the table has two readings, or a cell has none. The
            message names the cause, and the row if one is at fault.
        OSError: The file cannot be opened.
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
