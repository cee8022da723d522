"""The tables and sentences of a result, which a terminal, a page and a notebook all render."""

import dataclasses
from collections.abc import Mapping, Sequence


@dataclasses.dataclass(frozen=True)
class Table:
    """A table of text."""

    title: str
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
    """What a result says. It is plain text with users' labels in it, and never markup."""

    title: str
    subtitle: str
    headline: str
    tables: Sequence[Table]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()
