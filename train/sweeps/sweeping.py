"""Running a sweep: each cell once, stored under the digest of its settings."""

import contextlib
import json
from pathlib import Path

from strategic_bandit_env import storage
from strategic_bandit_env.logs.decoding import read_text
from strategic_bandit_env.storage import Json, PathLike

from ..evaluation import LOWER_BOUND_NOTE
from ..folders import NextFree, RunFolder
from ..results import Results, assemble, publish
from ..runs import RunOptions
from ..workers import worker_count
from . import backends, table
from .grid import Cell, read_grid


def sweep(
    file: PathLike, *, scheduler: str | None = None, options: RunOptions | None = None
) -> Results:
    """Audit every cell of the grid in a TOML `file`. docs/sweeps.md describes its keys.

    Each cell is saved as it finishes, in `options.out` (default: runs/ and the file's name). A
    later call skips the cells whose settings it finds there, and tries failed ones again.
    With `scheduler`, the address of a Dask scheduler, the cells run on its workers.
    """
    options = options or RunOptions()
    cells, workers = read_grid(file), worker_count(options.workers)
    out = options.out or NextFree("runs")
    path = out.parent / Path(file).stem if isinstance(out, NextFree) else Path(out)
    # Cells are told apart by their own settings, so any sweep may go on in a sweep's folder.
    folder = RunFolder(path, "sweep", {}, options.overwrite, reopen=True)

    names: list[str | None] = []
    outcomes: dict[str, Json] = {}
    refused: dict[int, Json] = {}
    waiting: dict[str, Cell] = {}
    for position, cell in enumerate(cells):
        try:
            name = storage.digest(cell.identity())[:24]
        except ValueError as error:
            names.append(None)
            refused[position] = backends.failure(error)
            continue
        names.append(name)
        if stored := _load(path, name):
            outcomes[name] = stored
        else:
            waiting[name] = cell

    reused, total = len(outcomes), len(outcomes) + len(waiting)
    try:
        with contextlib.closing(
            backends.run_on_dask(waiting, scheduler)
            if scheduler and waiting
            else backends.run_locally(waiting, workers)
        ) as finishing:
            for name, outcome in finishing:
                if "error" not in outcome:
                    content = {"settings": waiting[name].identity(), **outcome}
                    storage.save(_file(path, name), "sweep-cell", content)
                outcomes[name] = outcome
                if options.progress:
                    options.progress(len(outcomes) / total)
    except KeyboardInterrupt as interrupt:
        kept = sum("error" not in outcome for outcome in outcomes.values())
        interrupt.add_note(
            f"{kept} of {total} cells are kept in {path}. Run the same command again to go on."
        )
        raise

    rows = [
        row
        for position, (cell, name) in enumerate(zip(cells, names, strict=True))
        for row in table.rows_of(cell.place, name, outcomes[name] if name else refused[position])
    ]
    stacks = {json.dumps(each["versions"]) for each in outcomes.values() if "versions" in each}
    mixed = ["The cells were computed with different library versions: see their files."]
    content = {
        "rows": rows,
        "cells": len(cells),
        "reused": reused,
        "failed": sum(row["verdict"] == "failed" for row in rows),
        "warnings": mixed if len(stacks) > 1 else [],
        "note": LOWER_BOUND_NOTE,
    }
    settings = {"file": Path(file).name, "text": read_text(file)}
    results = assemble("sweep", content, settings, options.command)
    storage.write_text(path / "table.csv", table.as_csv(rows))
    publish(results, folder, {}, ["table.csv"])
    return results


def _file(folder: Path, name: str) -> Path:
    return folder / "cells" / f"{name}.json"


def _load(folder: Path, name: str) -> Json | None:
    """A finished cell. A damaged one is computed again; one from a newer release is an error."""
    try:
        cell = storage.load(_file(folder, name), "sweep-cell")
    except (FileNotFoundError, storage.DamagedFileError):
        return None
    return cell if storage.digest(cell["settings"]).startswith(name) else None
