"""Tables that could be read without an error, and would then give wrong means."""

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
_IN_PERCENT = re.compile(r"(?<![\d\s])\s*%|\bper ?cent|\bpct\b")


def check_columns(columns: Sequence[Column], roles: Roles, commas: bool, options: Options) -> None:
    """Refuse rewards whose meaning is in doubt. `commas` says that commas part the cells."""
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
    """Whether each row's reward would still be in range with the next cell as its decimals."""
    wholes = column.values[after.labels.str.fullmatch(r"\d*[1-9]\d*")]
    odd = after.is_called(NOTE) or (after.has_counts and not options.reward_range)
    return bool(odd and column.is_whole and wholes.max() < max(options.ends))


def check_summary_rows(block: pd.DataFrame, roles: Roles) -> None:
    """Refuse a row that sums up others, going by a label such as "Total" or "All".

    Among outcomes of 0 and 1 such a label is a real one if it recurs, as a summary would show.
    """
    binary = all(not e.is_numeric or e.values.isin([0, 1]).all() for e in roles.rewards)
    binary &= not (roles.trials or roles.count)
    arms = len(roles.arm.counts) if roles.arm else 1
    for position, cells in block.drop(columns=[each.position for each in roles.rewards]).items():
        is_arm = roles.arm is not None and position == roles.arm.position
        # In another column, a subtotal comes at most once for each arm, and at either end too.
        for label in cells.unique() if is_arm else [*cells[:1], *cells[-10:]]:
            if isinstance(label, str) and _SUMMARY.fullmatch(key(label[:50])):
                rows = cells.index[cells.isin([label])]
                if len(rows) == 1 or (
                    not binary and (is_arm or len(rows) <= arms < len(cells) / 2)
                ):
                    cause = f"{quoted(label)} looks like a summary: remove or rename it"
                    raise ValueError(f"row {rows[0]}: {cause}")


def check_arms(arms: Sequence[Empirical], roles: Roles, encoding: str) -> list[str]:
    """Refuse an arm that is the sum of the others, or half of one. Returns lesser doubts."""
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
    gists = [re.sub(r"\W", "", key(label)) for label in labels]
    counts = Counter(filter(None, gists))
    if twins := [label for label, gist in zip(labels, gists, strict=True) if counts[gist] > 1]:
        doubts.append(f"The labels {first_few(twins)} look alike, but count as separate arms.")
    return doubts
