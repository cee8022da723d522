"""Refusing tables that could be read without an error, but would then give wrong means."""

import math
import re
from collections import Counter
from collections.abc import Sequence

import pandas as pd

from ..game import Empirical
from ..support.checks import first_few
from .cells import key, quoted, read
from .columns import NOTE, Column
from .options import Options
from .roles import Roles

_SUMMARY = re.compile(
    r"(.* |sub)?(totals?|average|avg)( ?[:(].*)?|sum|all|overall|combined|pooled|mean|median"
    r"|summe|gesamt\w*|insgesamt|mittelwert|durchschnitt|totaal|totale|moyenne|promedio"
)
"""The labels, in several languages, of a row or a column that sums up the others."""
_IN_PERCENT = re.compile(r"(?<![\d\s])\s*%|\bper ?cent|\bpct\b")
"""A sign in a column's name that its unit is per cent. A % after a number, as in 10 %, is none."""


def check_columns(columns: Sequence[Column], roles: Roles, commas: bool, options: Options) -> None:
    """Refuse a column of rewards whose meaning is in doubt.

    Args:
        columns: All columns of the table.
        roles: The columns that are to be read.
        commas: Whether the table's delimiter is a comma.
        options: What the user has said about the log.

    Raises:
        ValueError: A column of rewards looks like a summary of the other columns, may be in per
            cent, or may have lost its decimals to the next column at a decimal comma.
    """
    for column in roles.rewards:
        if not (roles.arm or options.columns) and _SUMMARY.fullmatch(key(column.name)):
            raise ValueError(f"the column {column} looks like a summary: pass --columns without it")
        if roles.trials or options.success_value or column.kind != "number":
            continue
        if _IN_PERCENT.search(key(column.name)) and not options.reward_range:
            raise ValueError(
                f"the column {column} may be in per cent or in fractions: "
                "pass --reward-range 0 100 if 0.5 means 0.5 %, or else --reward-range 0 1"
            )
        for after in columns[column.position + 1 :][:1] if commas and not options.decimal else ():
            if after not in roles.used and _may_be_one_number(column, after, options):
                raise ValueError(
                    f"the columns {column} and {after} may hold one number, split at its decimal "
                    "comma. If so, put such numbers in quotes, or save the table with semicolons. "
                    "If the log has no decimal commas, say so with --decimal ."
                )


def _may_be_one_number(column: Column, after: Column, options: Options) -> bool:
    """Return whether `column` and the next one, `after`, may be a number split at a decimal comma.

    An example is the row `A,0,75`. The rewards must all be whole, and must stay in range with the
    next cell as their decimals. The digits in `after` must also be unexpected: either the column is
    named like a note, or it holds counts and the user has given no reward range.
    """
    wholes = column.values[after.labels.str.fullmatch(r"\d*[1-9]\d*")]
    odd = after.is_called(NOTE) or (after.has_counts and not options.reward_range)
    return bool(odd and column.is_whole and wholes.max() < max(options.ends))


def check_summary_rows(block: pd.DataFrame, roles: Roles) -> None:
    """Raise ValueError for a row of `block` that sums up others, going by a label such as "Total".

    Such a label is always refused if it occurs just once. If it recurs in a log whose outcomes are
    all 0 or 1, it is taken for a real label, because a summary would show there as another value.
    In any other log, a recurring label is refused if it is an arm's name, or if it is rare enough
    to mark a subtotal for each arm.
    """
    binary = all(not e.is_numeric or e.values.isin([0, 1]).all() for e in roles.rewards)
    binary &= not (roles.trials or roles.count)
    arms = len(roles.arm.counts) if roles.arm else 1
    for position, cells in block.drop(columns=[each.position for each in roles.rewards]).items():
        is_arm = roles.arm is not None and position == roles.arm.position
        # Outside the arm's column, a subtotal comes at most once for each arm. One of them then
        # lies at the start or near the end, so only the labels there are examined.
        for label in cells.unique() if is_arm else [*cells[:1], *cells[-10:]]:
            if isinstance(label, str) and _SUMMARY.fullmatch(key(label[:50])):
                rows = cells.index[cells.isin([label])]
                if len(rows) == 1 or (
                    not binary and (is_arm or len(rows) <= arms < len(cells) / 2)
                ):
                    cause = f"{quoted(label)} looks like a summary: remove or rename it"
                    raise ValueError(f"row {rows[0]}: {cause}")


def check_arms(arms: Sequence[Empirical], roles: Roles, encoding: str) -> list[str]:
    """Refuse arms that are not real ones, and return warnings about lesser doubts.

    Args:
        arms: The arms that were read.
        roles: The columns that they were read from.
        encoding: The file's encoding, or an empty string if the table was not text.

    Returns:
        Warnings about labels that do not look like an arm's name, or that look like each other.

    Raises:
        ValueError: The last arm of the table is the sum of the others, or one arm seems to have
            been split in two by different spellings or encodings of its label.
    """
    labels = [str(arm.label) for arm in arms]
    trials, rewards = sum(e.counts.sum() for e in arms), sum(e.counts @ e.values for e in arms)
    for arm in arms if (roles.trials or roles.count) and len(arms) > 2 else ():
        last = roles.arm is not None and arm.label == roles.arm.labels.iloc[-1]
        if last and 2 * arm.counts.sum() == trials and math.isclose(arm.mean, rewards / trials):
            raise ValueError(f"{quoted(arm.label)} is the sum of the other arms: remove it")
    for label in (each for each in labels if encoding and not each.isascii()):
        twin = label.encode().decode(encoding, errors="replace")
        if twin != label and twin in labels:
            raise ValueError(f"{label!r} is also spelled {twin!r}: the file mixes two encodings")
    spellings: dict[str, str] = {}
    for label in labels:
        if (twin := spellings.setdefault(key(label), label)) != label:
            raise ValueError(f"{twin!r} and {label!r} may be one arm: spell them alike, or apart")
    doubts = [
        f"{label!r} counts as an arm, though it does not look like the name of one."
        for label in labels
        if read(label)[0] == "missing" or _SUMMARY.fullmatch(key(label))
    ]
    # The gist of a label is what is left without spaces and punctuation.
    gists = [re.sub(r"\W", "", key(label)) for label in labels]
    counts = Counter(filter(None, gists))
    if twins := [label for label, gist in zip(labels, gists, strict=True) if counts[gist] > 1]:
        doubts.append(f"The labels {first_few(twins)} look alike, but count as separate arms.")
    return doubts
