"""A sweep's tidy table: one row for each audited arm of each cell."""

import csv
import io
from collections.abc import Sequence

from strategic_bandit_env import storage
from strategic_bandit_env.storage import Json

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
"""A column `option_NAME` follows for each option that the file gives a mechanism. If the file has
credits, `credit` and `overstated` come before those."""
_OF_THE_ARM = (
    "arm",
    "label",
    "mean",
    "truthful_utility",
    "truthful_revenue",
    "tolerance",
    "verdict",
    "cut_short",
    "lacks_search",
    "unfinished",
)
_OF_ITS_LIE = ("gain", "method", "strategy", "revenue", "revenue_change")


def rows_of(place: Json, name: str, outcome: Json) -> list[Json]:
    """A failed cell gets one row, with the verdict `failed`."""
    shared = dict.fromkeys(COLUMNS) | place | {"format_version": storage.FORMAT_VERSION}
    if "error" in outcome:
        return [shared | {"verdict": "failed", "error": outcome["error"]}]
    return [
        shared
        | {key: arm[key] for key in _OF_THE_ARM}
        | {key: arm["best"][key] for key in _OF_ITS_LIE}
        | dict(zip(("gain_low", "gain_high"), arm["best"]["gain_ci"], strict=True))
        | {f"ppo_{key}": (arm["ppo"] or {}).get(key) for key in ("gain", "report_fraction")}
        | ({"overstated": arm["best"].get("overstated", 0.0)} if "credit" in place else {})
        | {"warnings": " ".join(outcome["warnings"]) or None, "cell": name}
        for arm in outcome["arms"]
    ]


def as_csv(rows: Sequence[Json]) -> str:
    """With a byte-order mark, without which Excel would misread UTF-8."""
    text = io.StringIO()
    writer = csv.writer(text)
    options = list(dict.fromkeys(name for row in rows for name in row["options"]))
    columns = COLUMNS + ("credit", "overstated") * any("credit" in row for row in rows)
    writer.writerow([*columns, *(f"option_{name}" for name in options)])
    for row in rows:
        values = *map(row.get, columns), *map(row["options"].get, options)
        writer.writerow(map(_inert, values))
    return "\ufeff" + text.getvalue()


def _inert(value: object) -> object:
    """Keep a spreadsheet from running a user's text as a formula."""
    risky = isinstance(value, str) and value.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{value}" if risky else value
