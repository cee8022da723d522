"""What a notebook shows: HTML for a summary or for figures, and tables for pandas."""

import base64
import html
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any

from ..support import Json
from .style import Picture, house_style, png
from .summary import Summary, Table
from .words import printable

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_ROWS = 20
_NESTED = (
    "gain",
    "gain_ci",
    "strategy",
    "report_fraction",
    "verdict",
    "outcome",
    "revenue",
    "cause",
)
"""What a row of a pandas table takes from an entry within its own."""
_OPTIONAL = ("ppo", "simplest", "diagnosis")
"""These hold such an entry, or else None."""


def _tag(name: str, text: str, style: str = "") -> str:
    styled = f' style="{style}"' * bool(style)
    return f"<{name}{styled}>{html.escape(printable(text))}</{name}>"


def _block(parts: Iterable[str]) -> str:
    """Jupyter would otherwise read what lies between two dollar signs as a formula."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: Table) -> str:
    def row(cell: str, texts: Iterable[str]) -> str:
        sides = ("right" if numeric else "left" for _, numeric in table.columns)
        styles = (f"text-align:{side};padding:.2em .6em" for side in sides)
        return f"<tr>{''.join(map(_tag, [cell] * len(table.columns), texts, styles))}</tr>"

    shown = table.cells[: table.brief][:_MOST_ROWS]
    more = len(table.rows) - len(shown)
    return "".join(
        [
            _tag("p", table.title) * bool(table.title),
            f"<table><thead>{row('th', (name for name, _ in table.columns))}</thead><tbody>",
            *(row("td", each) for each in shown),
            "</tbody></table>",
            _tag("p", f"… and {more:,} more.") * bool(more),
        ]
    )


def as_html(summary: Summary, hint: str) -> str:
    """`hint` says where the rest is."""
    notes = "".join(_tag("p", each) for each in summary.notes[:_MOST_ROWS])
    return _block(
        [
            f"<p>{_tag('b', summary.headline)}</p>",
            *(_tag("p", f"Warning: {each}") for each in summary.warnings[:_MOST_ROWS]),
            *(_table(each) for each in summary.tables if each.brief != 0),
            f"<details open><summary>Notes</summary>{notes}</details>" * bool(notes),
            _tag("p", f"{summary.title}: {summary.subtitle}. {hint}", "opacity:.7"),
        ]
    )


class Figures(dict[str, "Figure"]):
    """Matplotlib figures by name. A notebook shows any one of them, or all with their captions."""

    def __init__(self, pictures: Iterable[Picture]) -> None:
        with house_style():
            drawn = list(pictures)
        super().__init__((each.name, each.figure) for each in drawn)
        self.captions = {each.name: each.caption for each in drawn}

    def _repr_html_(self) -> str:
        def shown(name: str) -> str:
            data = base64.b64encode(png(self[name])).decode()
            caption = _tag("p", f"{name}: {self.captions.get(name, '')}")
            return f'<img alt="{html.escape(name)}" src="data:image/png;base64,{data}">{caption}'

        return _block(map(shown, self) if self else ["There is no figure for this."])


def frame(entries: Iterable[Json]) -> Any:
    """A pandas table with a row for each entry, which leaves out lists."""
    import pandas as pd  # It is slow to import, and most programs do not need it.

    return pd.DataFrame(list(map(_row, entries)))


def _row(entry: Json) -> Json:
    """The best deviation's figures keep their own names, where those are free."""
    row = _plain(entry)
    for key, inner in entry.items():
        if key == "best":
            same = row.keys() & {"arm", "label", "verdict", "tolerance"}
            found = {name: each for name, each in _plain(inner).items() if name not in same}
            row |= {"best_" * (name in row) + name: each for name, each in found.items()}
        elif key == "options":
            row |= {f"option_{name}": each for name, each in inner.items()}
        elif key == "credit":
            row[key] = tuple(map(float, inner)) if isinstance(inner, list) else float(inner)
        elif isinstance(inner, dict):
            found = _plain({name: inner[name] for name in _NESTED if name in inner})
            row |= {f"{key}_{name}": each for name, each in found.items()}
    return row


def _plain(entry: Json) -> Json:
    row: Json = {}
    for key, value in entry.items():
        if key.endswith("_ci"):
            row[f"{key[:-3]}_low"], row[f"{key[:-3]}_high"] = value or (None, None)
        elif not isinstance(value, dict | list | tuple) and key not in _OPTIONAL:
            row[key] = value
    return row
