"""The study `sweep`, which audits each cell of a grid once, and keeps it for later runs."""

import dataclasses
from collections.abc import Sequence
from pathlib import Path

from strategic_bandit_env.logs import Log
from strategic_bandit_env.support import PathLike, storage
from strategic_bandit_env.support.storage import read_text

from ...jobs import Failure, Results, Run, RunOptions
from ...jobs.folders import NextFree
from ...records.sweeps import Sweep
from ...reports.log import show_log
from . import table
from .cells import audit_cells
from .grid import Cell, read_grid


def sweep(
    file: PathLike, *, scheduler: str | None = None, options: RunOptions | None = None
) -> Results:
    """Audit every cell of the grid in a TOML file.

    A cell is one combination of a mechanism, an instance, a credit, a horizon and a seed. Each is
    saved as it finishes. A later call skips the cells whose settings it finds in the folder,
    provided that a few games under your own mechanism still come out the same. A cell that fails
    does not stop the others, and a later call tries it again.

    A grid has at most 100,000 cells, and each keeps only its arms' best deviations. If the settings
    change, the previous table and report are copied to `earlier-1/`. In table.csv, text that a
    spreadsheet would run as a formula gets a leading apostrophe.

    Args:
        file: The TOML file. docs/sweeps.md describes its keys.
        scheduler: The address of a Dask scheduler, on whose workers the cells then run. By default,
            they run in local processes.
        options: Where to save, and how many processes to use. A sweep always saves. Its default
            folder is in `runs/`, and is named after the file.

    Returns:
        Results whose "rows" has an entry for each audited arm of each cell, as table.csv does.
        "cells", "reused" and "failed" count all cells, those that an earlier call had finished, and
        those that failed.

    Raises:
        ValueError: The file is not valid, or `scheduler` is given together with a number of workers
            or without Dask installed.
        FileExistsError: The folder is in use, or holds another kind of run.
        OSError: The file cannot be read, or the scheduler cannot be reached.
    """
    cells = read_grid(file)
    logs = logs_of(cells)
    with grid_run("sweep", file, scheduler, options) as run:
        outcomes = audit_cells(run, cells)
        rows = [
            row
            for cell, outcome in zip(cells, outcomes, strict=True)
            for row in table.rows_of(cell.place, outcome)
        ]
        audited = [each for each in outcomes if not isinstance(each, Failure)]
        mixed = len({storage.digest(each.versions) for each in audited}) > 1
        warning = "The cells were computed with different library versions: see their files."
        result = Sweep(
            rows=rows,
            cells=len(cells),
            reused=run.reused,
            failed=len(cells) - len(audited),
            warnings=[warning] if mixed else [],
        )
        return run.finish(result, texts={"table.csv": table.as_csv(rows)}, logs=logs)


def logs_of(cells: Sequence[Cell]) -> list[Log]:
    """Show the user each log that the `cells` take their arms from, and return those logs."""
    logs = list({id(log): log for cell in cells if (log := cell.instance.log)}.values())
    for log in logs:
        show_log(log)
    return logs


def grid_run(
    kind: str, file: PathLike, scheduler: str | None, options: RunOptions | None, spare: int = 0
) -> Run:
    """Start the cumulative run for a grid's `file`. Its folder is named after it by default.

    The progress bar allows for so many `spare` parts, besides those that have been asked for.
    """
    options = options or RunOptions()
    if scheduler and options.workers is not None:
        raise ValueError("a Dask scheduler brings its own workers, so leave out --workers")
    out = options.out or NextFree("runs")
    name = Path(file).stem + ("" if kind == "sweep" else f"-{kind}")
    path = out.parent / name if isinstance(out, NextFree) else out
    settings = {"file": storage.encodable(Path(file).name), "text": read_text(file)}
    options = dataclasses.replace(options, out=path)
    return Run(kind, settings, spare, options, cumulative=True, scheduler=scheduler)
