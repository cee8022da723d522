"""Print summaries, messages and warnings in the terminal."""

import io
import sys

import rich.box
import rich.table
from rich.console import Console
from rich.text import Text

from ..support.notices import keep_warning
from .summary import Summary, Table
from .words import printable

_UNWRAPPED = 140
"""The width, in characters, of output that goes to a file or a pipe."""


def make_console(*, stderr: bool = False) -> Console:
    """Return a console for standard output, or for standard error if `stderr` is set.

    It never reads its text as markup, and it fits tables to the window only on a real terminal.
    """
    console = Console(stderr=stderr, markup=False, emoji=False, highlight=False)
    if not console.is_terminal:
        console.width = _UNWRAPPED
    return console


def show_table(console: Console, table: Table) -> None:
    """Print the title and the first `table.brief` rows of `table`, and say how many remain."""
    grid = rich.table.Table(box=rich.box.SIMPLE_HEAD, pad_edge=False, show_edge=False)
    for name, numeric in table.columns:
        grid.add_column(_text(name), justify="right" if numeric else "left", overflow="fold")
    for row in table.cells[: table.brief]:
        grid.add_row(*map(_text, row))
    more = len(table.rows) - grid.row_count
    rest = [_text(f"… and {more:,} more, in the report and the JSON.")] if more else []
    if grid.row_count or not more:
        console.print(_text(table.title, "bold"), grid, *rest, "", sep="\n")


def show(console: Console, summary: Summary) -> None:
    """Print the whole of `summary`: its title, tables, headline, notes and warnings."""
    console.print(_text(f"{summary.title}: {summary.subtitle}"), end="\n\n")
    for table in summary.tables:
        show_table(console, table)
    console.print(_text(summary.headline, "bold"))
    for note in summary.notes:
        console.print(_text(note))
    for warning in summary.warnings:
        console.print(_text(f"Warning: {warning}", "yellow"))


def say(line: str) -> None:
    """Print `line` on standard error now, without waiting for the summary."""
    print(printable(line), file=sys.stderr, flush=True)


def warn(*warnings: str) -> None:
    """Print `warnings` now, and keep them for the results and the report."""
    for warning in warnings:
        keep_warning(warning)
        say(f"Warning: {warning}")


def plain_text(summary: Summary) -> str:
    """Return what `show` would print for `summary`, without colours and 100 characters wide."""
    text = io.StringIO()
    show(Console(file=text, width=100, color_system=None, force_jupyter=False), summary)
    return "\n".join(line.rstrip() for line in text.getvalue().splitlines())


def _text(text: str, style: str = "") -> Text:
    """Return `text` in a form that rich prints as it is, with control characters spelled out."""
    return Text(printable(text), style)
