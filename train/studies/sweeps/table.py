"""The tidy tables: a row for each audited arm of a sweep's cells, or each candidate of a design."""

import csv
import dataclasses
import io
from collections.abc import Sequence

from strategic_bandit_env.support import Interval, Json, storage

from ...jobs import Failure
from ...records.designs import Design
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
    "truthful_revenue_low",
    "truthful_revenue_high",
    "truthful_regret",
    "truthful_regret_low",
    "truthful_regret_high",
    "revenue_change_low",
    "revenue_change_high",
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
            **_columns("truthful_revenue", honest.revenue, honest.revenue_ci),
            **_columns("truthful_regret", honest.regret, honest.regret_ci),
            **_columns("gain", arm.best.gain, arm.best.gain_ci),
            method=arm.best.method,
            strategy=arm.best.strategy,
            revenue=arm.best.revenue,
            **_columns("revenue_change", arm.best.revenue_change, arm.best.revenue_change_ci),
            overstated=None if place.credit is None else arm.best.overstated or 0.0,
            ppo_gain=arm.ppo.gain if arm.ppo else None,
            ppo_report_fraction=arm.ppo.report_fraction if arm.ppo else None,
            warnings=" ".join(outcome.warnings) or None,
            cell=outcome.name,
        )
        for arm in outcome.arms
        if (honest := arm.honest)
    ]


def _columns(name: str, mean: float | None, interval: Interval | None) -> Json:
    """Return the three columns of a figure called `name`: its `mean`, and its interval's ends."""
    low, high = interval or (None, None)
    return {name: mean, f"{name}_low": low, f"{name}_high": high}


def as_csv(rows: Sequence[SweepRow]) -> str:
    """Return the text of a sweep's table.csv."""
    columns = [*COLUMNS, *(() if rows[0].credit is None else ("credit", "overstated"))]
    return _csv([({name: getattr(row, name) for name in columns}, row.options) for row in rows])


def candidates_csv(design: Design) -> str:
    """Return the text of a design's table.csv, which has a row for each candidate."""
    rows = []
    for each in design.candidates:
        worst, plain = each.worst, ("mechanism", "baseline", "status", "cut_short", "unfinished")
        values = {
            "format_version": storage.FORMAT_VERSION,
            **{name: getattr(each, name) for name in (*plain, "revenue")},
            **_columns("revenue_share", each.revenue_share, each.revenue_share_ci),
            **_columns("gain_share", each.gain_share, each.gain_share_ci),
            "stage": worst and worst.stage,
            **{k: worst and getattr(worst.place, k) for k in ("instance", "horizon", "seed")},
            **{
                k: worst and getattr(worst.lie, k) for k in ("arm", "gain", "tolerance", "strategy")
            },
            "error": each.error,
        }
        rows.append((values, each.options))
    return _csv(rows)


def _csv(rows: Sequence[tuple[Json, Json]]) -> str:
    """Return a table as text, from each row's values by column and its mechanism's options.

    The text has a byte-order mark, or Excel would misread its UTF-8.
    """
    writer = csv.writer(text := io.StringIO())
    names = list(dict.fromkeys(name for _, options in rows for name in options))
    writer.writerow([*rows[0][0], *(f"option_{name}" for name in names)])
    for values, options in rows:
        writer.writerow(map(_inert, [*values.values(), *map(options.get, names)]))
    return "\ufeff" + text.getvalue()


def _inert(value: object) -> object:
    """Put an apostrophe before `value` if it is text that a spreadsheet would run as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
