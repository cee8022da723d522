"""A sweep's finished cells on disk, each named by the digest of its settings."""

import itertools
import shutil
from collections.abc import Sequence
from pathlib import Path

from strategic_bandit_env import storage
from strategic_bandit_env.storage import Json

from ...jobs.folders import RESULTS
from .grid import Cell

TABLE = "table.csv"

_NAME_LENGTH = 24
CELL_FILES = f"cells/{'[0-9a-f]' * _NAME_LENGTH}.json"


def cell_name(cell: Cell) -> str:
    return storage.digest(cell.identity)[:_NAME_LENGTH]


class CellStore:
    def __init__(self, folder: Path) -> None:
        self.folder, self._cells = folder, folder / "cells"

    def load(self, name: str) -> Json | None:
        """A finished cell. A damaged one is redone; one from a newer release is an error."""
        try:
            cell = storage.load(self._cells / f"{name}.json", "sweep-cell")
        except (FileNotFoundError, storage.DamagedFileError):
            return None
        return cell if storage.digest(cell["settings"]).startswith(name) else None

    def save(self, cell: Cell, outcome: Json) -> None:
        content = {"settings": cell.identity, **outcome}
        storage.save(self._cells / f"{cell_name(cell)}.json", "sweep-cell", content)

    def keep_earlier_outputs(self, new_rows: Sequence[Json]) -> Path | None:
        """Copy the last table and report to earlier-N/, unless the new ones hold all its cells."""
        try:
            rows = storage.load(self.folder / RESULTS, "sweep")["rows"]
        except (FileNotFoundError, storage.DamagedFileError):
            return None
        gains = {(row["cell"], row["arm"], row["gain"]) for row in new_rows}
        if all(not row["cell"] or (row["cell"], row["arm"], row["gain"]) in gains for row in rows):
            return None
        folders = (self.folder / f"earlier-{number}" for number in itertools.count(1))
        earlier = next(folder for folder in folders if not folder.exists())
        for name in (RESULTS, TABLE, "report.html"):
            if (self.folder / name).exists():
                with storage.replacing(earlier / name) as scratch:
                    shutil.copy(self.folder / name, scratch)
        return earlier
