"""The tables and sentences of a result, which a terminal, a page and a notebook all render."""

import dataclasses
from collections.abc import Mapping, Sequence


@dataclasses.dataclass(frozen=True)
class Table:
    """A table of text."""

    title: str
    """The line above the table, which may be empty."""
    rows: Sequence[Mapping[str, str]]
    """Each row maps the columns' headers to its cells. A header that starts with ">" marks a
    column of numbers, which is aligned to the right."""
    brief: int | None = None
    """The most rows that a terminal or a notebook shows. The report's page shows all."""

    @property
    def columns(self) -> list[tuple[str, bool]]:
        """Each column's name, and whether it holds numbers."""
        return [(header.removeprefix(">"), header.startswith(">")) for header in self.rows[0]]

    @property
    def cells(self) -> list[list[str]]:
        """The text of each row, in the order of the columns."""
        return [list(row.values()) for row in self.rows]


@dataclasses.dataclass(frozen=True)
class Summary:
    """What a result says, as plain text. It may hold users' labels, and is never read as markup."""

    title: str
    """The kind of result, such as "Policy"."""
    subtitle: str
    """What the result is about, such as the game that was played."""
    headline: str
    """The main conclusion, which is shown in bold."""
    tables: Sequence[Table]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
