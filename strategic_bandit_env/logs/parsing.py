"""The steps from a table to arms: finding the header and the columns' roles, then reading each row.

The *sample* is the table's first rows, from which the header and the roles are decided.
"""

import itertools
from collections.abc import Iterator

import pandas as pd

from ..support.checks import first_few
from . import pitfalls
from .cells import text
from .columns import Column, find_header
from .log import Log
from .options import Options
from .outcomes import Outcomes, convert
from .roles import Roles, assign_roles
from .tables import Table

_SAMPLE_ROWS = 10_000
"""The most rows that the sample may have."""
_SAMPLE_CELLS = 150_000
"""The number of cells to which a wide table's sample is cut, though it keeps at least 300 rows."""


def parse(table: Table, name: str, options: Options) -> Log:
    """Build the arms of a log from its table.

    The first rows decide how the table is read, and all rows are then checked.

    Args:
        table: The cells of the log.
        name: The name by which the result refers to the log.
        options: What the user has said about the log.

    Returns:
        The arms, with a summary of how the log was read.

    Raises:
        ValueError: The table has no single clear reading, has a faulty row, or has too few arms.
    """
    first = next(table.blocks)
    top = first[: max(300, min(_SAMPLE_ROWS, _SAMPLE_CELLS // max(first.shape[1], 1)))]
    labels = top.astype(object).map(text)
    if (labels := labels[(labels != "").any(axis=1)]).empty:
        raise ValueError("it has no rows of data")
    # Rows are numbered from 1, so a `header` of 0 means that no row holds the columns' names.
    header = 0 if table.names else find_header(labels, options)
    names = table.names or (list(labels.loc[header]) if header else [str(k + 1) for k in top])
    if table.widths:
        names = names[: table.widths[(header or labels.index[0]) - 1]]
    body = labels[(labels.index > header) & (labels.iloc[:, : len(names)] != names).any(axis=1)]
    if body.empty:
        raise ValueError("it has no rows of data")
    _check_width(top.loc[body.index], len(names))
    columns = [Column(k, each, top.loc[body.index, k]) for k, each in enumerate(names)]
    roles = assign_roles(columns, len(top) == len(first), options)
    pitfalls.check_columns(columns, roles, table.delimiter == ",", options)
    outcomes, last_row = Outcomes(roles, options), 0
    outcomes.skipped["above the header"] = max(header - 1, 0)

    def data_rows() -> Iterator[pd.DataFrame]:
        """Yield the checked rows beneath the header in blocks, and keep `last_row` current."""
        nonlocal last_row
        for block in itertools.chain([first.loc[header + 1 :]], table.blocks):
            last_row = block.index[-1]
            _check_width(block, len(names))
            block = _without_blanks_and_headers(block, names, roles, outcomes)
            pitfalls.check_summary_rows(block, roles)
            yield block

    arms = sorted(outcomes.read(data_rows()), key=lambda arm: -arm.mean)
    if len(arms) < 2:
        raise ValueError(f"a game needs at least 2 arms, and with {roles} it has {len(arms)}")
    # If no header was found, an arm whose only outcome is in the first row may really be a header.
    lone = [str(arm.label) for arm in arms if arm.counts.sum() == 1]
    unsure = not (header or table.names or options.arm_column)
    if unsure and roles.arm and lone == [roles.arm.labels[0]]:
        raise ValueError(
            f"its first row could be the header, or the only outcome of {lone[0]!r}: pass "
            f"--arm-column {lone[0]!r} if it is the header, or else --arm-column {roles.arm.name}"
        )
    warnings = outcomes.warnings + pitfalls.check_arms(arms, roles, table.encoding)
    if table.encoding and not options.encoding and not table.encoding.startswith(("utf", "ascii")):
        warnings.append(
            f"The encoding {table.encoding} is a guess. If labels look wrong, pass --encoding."
        )
    if table.lines > last_row:
        warnings.append(
            f"{table.lines - last_row:,} lines lie inside quoted cells, and were not read as rows. "
            "If that is unexpected, look for stray quotation marks."
        )
    unused = [each for each in columns if each.counts and each not in roles.used]
    if unused and not (roles.arm or options.columns):
        warnings.append(f"Columns not taken for an arm: {first_few(unused)}.")
    if outcomes.rows == len(arms) and not roles.trials and any(0 < arm.mean < 1 for arm in arms):
        warnings.append("One row makes an arm's reward constant, with no noise.")
    if len(kept := arms[: options.best_arms]) < len(arms):
        warnings.append(f"Only the best {len(kept):,} of {len(arms):,} arms are kept.")
    return Log(
        name=name,
        arms=kept,
        rows=outcomes.rows,
        skipped=dict(+outcomes.skipped),  # The plus drops the reasons whose count is 0.
        arm_column=roles.arm.name if roles.arm else "",
        reward_column=roles.rewards[0].name if roles.arm else "",
        encoding=table.encoding,
        delimiter=table.delimiter,
        warnings=warnings,
        shape=str(roles),
    )


def _check_width(block: pd.DataFrame, width: int) -> None:
    """Raise ValueError if a row of `block` has a filled cell beyond its first `width` columns."""
    for _, cells in block.iloc[:, width:].items():
        if (filled := convert(cells, lambda cell: text(cell) != "")).any():
            shown = first_few([each for each in map(text, block.loc[filled.idxmax()]) if each])
            raise ValueError(
                f"row {filled.idxmax()}: it has more than the {width} cells that are expected: "
                f"{shown}. A cell with the delimiter in it, such as a decimal comma, needs quotes"
            )


def _without_blanks_and_headers(
    block: pd.DataFrame, names: list[str], roles: Roles, outcomes: Outcomes
) -> pd.DataFrame:
    """Return `block` without its blank rows, and without rows that repeat the header `names`.

    The dropped rows are counted in `outcomes.skipped`. For speed, a row is compared in full only if
    its cell in the first column of `roles.used` is empty or holds that column's name.
    """
    telling = roles.used[0]
    suspects = convert(block[telling.position], lambda cell: text(cell) in ("", telling.name))
    labels = block.loc[suspects, : len(names) - 1].astype(object).map(text)
    blank, repeated = (labels == "").all(axis=1), (labels == names).all(axis=1)
    outcomes.skipped.update({"blank": int(blank.sum()), "repeated header": int(repeated.sum())})
    return block.drop(labels.index[blank | repeated])
