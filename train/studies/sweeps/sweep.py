"""Running a sweep: each cell once, stored under the digest of its settings."""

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
    """Audit every cell of the grid in a TOML `file`. docs/sweeps.md describes its keys.

    Each cell is saved as it finishes, in `options.out` (default: runs/ and the file's name). A
    later call skips the cells whose settings it finds there, if a few games under your own
    mechanism still come out the same. It tries failed cells again.
    With `scheduler`, the address of a Dask scheduler, the cells run on its workers.

    A grid has at most 100,000 cells, and each keeps only its arms' best deviations. If the settings
    change, the previous table and report are copied to `earlier-1/`. In table.csv, text that a
    spreadsheet would run as a formula gets a leading apostrophe.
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


def grid_run(kind: str, file: PathLike, scheduler: str | None, options: RunOptions | None) -> Run:
    """Start the cumulative run for a grid's `file`. Its folder is named after it by default."""
    options = options or RunOptions()
    if scheduler and options.workers is not None:
        raise ValueError("a Dask scheduler brings its own workers, so leave out --workers")
    out = options.out or NextFree("runs")
    path = out.parent / Path(file).stem if isinstance(out, NextFree) else out
    settings = {"file": storage.encodable(Path(file).name), "text": read_text(file)}
    options = dataclasses.replace(options, out=path)
    return Run(kind, settings, 0, options, cumulative=True, scheduler=scheduler)
