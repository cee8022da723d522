"""A sweep's tidy table: one row for each audited arm of each cell."""

import csv
import dataclasses
import io
from collections.abc import Sequence

from ...jobs import Failure
from ...records.sweeps import Place, SweepRow
from ...records.verdicts import Judged
from .cells import AuditedCell

COLUMNS = (
    "format_version",
    "mechanism",
    "instance",
    "gap",
    "horizon",
    "seed",
    "arm",
    "label",
    "mean",
    "truthful_utility",
    "gain",
    "gain_low",
    "gain_high",
    "tolerance",
    "verdict",
    "method",
    "strategy",
    "revenue_change",
    "ppo_gain",
    "ppo_report_fraction",
    "warnings",
    "error",
    "cell",
    "cut_short",
    "unfinished",
    "truthful_revenue",
    "revenue",
    "lacks_search",
)
"""The columns that every table.csv has, in order.

If the sweep's file has credits, `credit` and `overstated` follow. Last comes a column `option_NAME`
for each option that the file gives a mechanism.
"""


def rows_of(place: Place, outcome: AuditedCell | Failure) -> list[SweepRow]:
    """Return a row for each audited arm of a cell. A failed cell gets one row, which says why."""
    if isinstance(outcome, Failure):
        return [SweepRow.from_json(vars(place) | {"verdict": "failed", "error": outcome.cause})]
    return [
        SweepRow(
            **vars(place),
            **{field.name: getattr(arm, field.name) for field in dataclasses.fields(Judged)},
            mean=arm.mean,
            truthful_utility=arm.truthful_utility,
            truthful_revenue=arm.truthful_revenue,
            gain=arm.best.gain,
            gain_low=arm.best.gain_ci[0],
            gain_high=arm.best.gain_ci[1],
            method=arm.best.method,
            strategy=arm.best.strategy,
            revenue=arm.best.revenue,
            revenue_change=arm.best.revenue_change,
            overstated=None if place.credit is None else arm.best.overstated or 0.0,
            ppo_gain=arm.ppo.gain if arm.ppo else None,
            ppo_report_fraction=arm.ppo.report_fraction if arm.ppo else None,
            warnings=" ".join(outcome.warnings) or None,
            cell=outcome.name,
        )
        for arm in outcome.arms
    ]


def as_csv(rows: Sequence[SweepRow]) -> str:
    """Return the table as text. It has a byte-order mark, or Excel would misread its UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    options = list(dict.fromkeys(name for row in rows for name in row.options))
    columns = [*COLUMNS, *(() if rows[0].credit is None else ("credit", "overstated"))]
    writer.writerow([*columns, *(f"option_{name}" for name in options)])
    for row in rows:
        values = [*(getattr(row, name) for name in columns), *map(row.options.get, options)]
        writer.writerow(map(_inert, values))
    return "\ufeff" + text.getvalue()


def _inert(value: object) -> object:
    """Put an apostrophe before `value` if it is text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
