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
"""The most rows of a table, and the most notes or warnings, that a notebook shows."""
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
"""The keys that a row of a pandas table takes from a dict that is nested within its entry."""
_OPTIONAL = ("ppo", "simplest", "diagnosis")
"""The keys whose value is either a nested dict or None. They get no column of their own."""


def _tag(name: str, text: str, style: str = "") -> str:
    """Return an HTML element of the kind `name` around the escaped `text`, with a CSS `style`."""
    styled = f' style="{style}"' if style else ""
    return f"<{name}{styled}>{html.escape(printable(text))}</{name}>"


def _block(parts: Iterable[str]) -> str:
    """Join some HTML `parts` in an element within which Jupyter does not look for formulas.

    Jupyter would otherwise read whatever lies between two dollar signs as a formula.
    """
    return f'<div class="tex2jax_ignore mathjax_ignore">{"".join(parts)}</div>'


def _table(table: Table) -> str:
    """Return the title and the first rows of `table` as HTML, and say how many are left out."""

    def row(cell: str, texts: Iterable[str]) -> str:
        sides = ("right" if numeric else "left" for _, numeric in table.columns)
        styles = (f"text-align:{side};padding:.2em .6em" for side in sides)
        return f"<tr>{''.join(map(_tag, [cell] * len(table.columns), texts, styles))}</tr>"

    shown = table.cells[: table.brief][:_MOST_ROWS]
    more = len(table.rows) - len(shown)
    return "".join(
        [
            _tag("p", table.title) if table.title else "",
            f"<table><thead>{row('th', (name for name, _ in table.columns))}</thead><tbody>",
            *(row("td", each) for each in shown),
            "</tbody></table>",
            _tag("p", f"… and {more:,} more.") if more else "",
        ]
    )


def as_html(summary: Summary, hint: str) -> str:
    """Return `summary` as HTML for a notebook. `hint` ends it, and says where to find the rest."""
    notes = "".join(_tag("p", each) for each in summary.notes[:_MOST_ROWS])
    return _block(
        [
            f"<p>{_tag('b', summary.headline)}</p>",
            *(_tag("p", f"Warning: {each}") for each in summary.warnings[:_MOST_ROWS]),
            *(_table(each) for each in summary.tables if each.brief != 0),
            f"<details open><summary>Notes</summary>{notes}</details>" if notes else "",
            _tag("p", f"{summary.title}: {summary.subtitle}. {hint}", "opacity:.7"),
        ]
    )


class Figures(dict[str, "Figure"]):
    """A dict of Matplotlib figures by name.

    A notebook can show any one of them, or the whole dict with each figure's caption.

    Args:
        pictures: The figures, with their names and captions. A generator is run within
            `house_style`, so that its figures are drawn in that style.
    """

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
    """Return a pandas table with a row for each of the JSON `entries`. Lists are left out."""
    import pandas as pd  # It is slow to import, and most programs do not need it.

    return pd.DataFrame(list(map(_row, entries)))


def _row(entry: Json) -> Json:
    """Flatten one JSON `entry` of a result into a row of a pandas table, as values by column.

    The values of the best deviation keep their own names, unless the entry has the same name. Then
    they get the prefix "best_", or are dropped if they would only repeat the entry. A mechanism's
    options get the prefix "option_". Any other nested dict gives only its `_NESTED` keys, with its
    own key as their prefix.
    """
    row = _plain(entry)
    for key, inner in entry.items():
        if key == "best":
            same = row.keys() & {"arm", "label", "verdict", "tolerance"}
            found = {name: each for name, each in _plain(inner).items() if name not in same}
            row |= {f"best_{name}" if name in row else name: each for name, each in found.items()}
        elif key == "options":
            row |= {f"option_{name}": each for name, each in inner.items()}
        elif key == "credit":
            row[key] = tuple(map(float, inner)) if isinstance(inner, list) else float(inner)
        elif isinstance(inner, dict):
            found = _plain({name: inner[name] for name in _NESTED if name in inner})
            row |= {f"{key}_{name}": each for name, each in found.items()}
    return row


def _plain(entry: Json) -> Json:
    """Return the values of `entry` that fit into one cell each, leaving out lists and dicts.

    An interval, such as `gain_ci`, becomes the two cells `gain_low` and `gain_high`.
    """
    row: Json = {}
    for key, value in entry.items():
        if key.endswith("_ci"):
            row[f"{key[:-3]}_low"], row[f"{key[:-3]}_high"] = value or (None, None)
        elif not isinstance(value, dict | list | tuple) and key not in _OPTIONAL:
            row[key] = value
    return row
