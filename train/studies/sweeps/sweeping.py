"""Running a sweep: each cell once, stored under the digest of its settings."""

import contextlib
import json
from pathlib import Path

from strategic_bandit_env import storage
from strategic_bandit_env.display.progress import Progress, progress_bar
from strategic_bandit_env.hosting.notices import keeping_warnings, kept_warnings
from strategic_bandit_env.storage import Json, PathLike, read_text

from ...jobs.folders import NextFree, RunFolder
from ...jobs.results import Results, assemble, keeping, publish, saving
from ...jobs.runs import RunOptions
from ...jobs.sample_games import sample_digest
from ...jobs.workers import worker_count
from ...judging.verdicts import LOWER_BOUND_NOTE
from ...reports.log import log_summary
from ...reports.terminal import make_console, show, warn
from . import backends, table
from .grid import Cell, read_grid
from .store import CELL_FILES, TABLE, CellStore, cell_name


def sweep(
    file: PathLike, *, scheduler: str | None = None, options: RunOptions | None = None
) -> Results:
    """Audit every cell of the grid in a TOML `file`. docs/sweeps.md describes its keys.

    Each cell is saved as it finishes, in `options.out` (default: runs/ and the file's name). A
    later call skips the cells whose settings it finds there, if a few games under your own
    mechanism still come out the same. It tries failed cells again.
    With `scheduler`, the address of a Dask scheduler, the cells run on its workers.

    A grid has at most 100,000 cells, and each keeps only its arms' best deviations. If the settings
    change, the previous table and report are copied to `earlier-1/`. In table.csv, text that a
    spreadsheet would run as a formula gets a leading apostrophe.
    """
    options = options or RunOptions()
    cells, workers = read_grid(file), worker_count(options.workers)
    logs = list({id(log): log for cell in cells if (log := cell.instance.log)}.values())
    for log in logs:
        show(make_console(stderr=True), log_summary(log))
    out = options.out or NextFree("runs")
    path = out.parent / Path(file).stem if isinstance(out, NextFree) else Path(out)
    settings = {"file": storage.encodable(Path(file).name), "text": read_text(file)}
    # Cells are told apart by their own settings, so any sweep may go on in a sweep's folder.
    folder = RunFolder(path, "sweep", settings, options.overwrite, any_settings=True)
    with contextlib.ExitStack() as stack:
        stack.callback(folder.release)
        stack.enter_context(keeping_warnings())
        store = CellStore(folder.work)
        with progress_bar("sweep", options.progress) as progress:
            content = _audit_cells(cells, store, workers, scheduler, progress)
        results = assemble("sweep", content, settings, options.command, logs)
        with saving(results):
            # A table with failed cells is not whole, so it must not cost the user an older one.
            replaces = folder.work != path and not content["failed"]
            if earlier := not replaces and CellStore(path).keep_earlier_outputs(content["rows"]):
                warn(f"The last table had cells of other settings or code. It is in {earlier}.")
                results["warnings"] = list(dict.fromkeys(results["warnings"] + kept_warnings()))
            storage.write_text(folder.work / TABLE, table.as_csv(content["rows"]))
            publish(results, folder, {}, [TABLE], CELL_FILES if replaces else None)
    return results


def _plays_as_before(cell: Cell, stored: Json) -> bool:
    try:
        return stored.get("sample") == sample_digest(cell.game())
    except ValueError:  # The mechanism now fails. Auditing the cell again will say how.
        return False


def _audit_cells(
    cells: list[Cell],
    store: CellStore,
    workers: int,
    scheduler: str | None,
    progress: Progress,
) -> Json:
    names: list[str] = []
    outcomes: dict[str, Json] = {}
    waiting: dict[str, Cell] = {}
    for position, cell in enumerate(cells):
        try:
            name = cell_name(cell)
        except ValueError as error:  # The mechanism refuses this game.
            name = f"refused-{position}"
            outcomes[name] = backends.failure(error)
        else:
            if (stored := store.load(name)) and _plays_as_before(cell, stored):
                outcomes[name] = stored
            else:
                waiting[name] = cell
        names.append(name)

    reused, total = sum("error" not in each for each in outcomes.values()), len(set(names))
    finishing = (
        backends.run_on_dask(waiting, scheduler)
        if scheduler and waiting
        else backends.run_locally(waiting, workers)
    )
    try:
        with contextlib.closing(finishing):
            for name, outcome in finishing:
                outcomes[name] = outcome
                if "error" not in outcome:
                    with keeping():
                        store.save(waiting[name], outcome)
                progress(len(outcomes) / total)
    except KeyboardInterrupt as interrupt:
        kept = sum(store.load(name) is not None for name in outcomes)
        interrupt.add_note(
            f"{kept} of {total} cells are kept in {store.folder}. "
            "Run the same command again, without --overwrite, to go on from there."
        )
        raise

    rows = [
        row
        for cell, name in zip(cells, names, strict=True)
        for row in table.rows_of(cell.place, name, outcomes[name])
    ]
    stacks = {json.dumps(each["versions"]) for each in outcomes.values() if "versions" in each}
    mixed = ["The cells were computed with different library versions: see their files."]
    return {
        "rows": rows,
        "cells": len(cells),
        "reused": reused,
        "failed": sum(row["verdict"] == "failed" for row in rows),
        "warnings": mixed if len(stacks) > 1 else [],
        "note": LOWER_BOUND_NOTE,
    }
