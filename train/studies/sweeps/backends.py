"""Where cells run: in local processes, or on a Dask cluster. Workers never touch the disk."""

import functools
import secrets
import sys
import threading
from collections.abc import Generator, Mapping
from concurrent.futures import BrokenExecutor, as_completed
from typing import Any

from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.storage import Json

from ...jobs.pickling import PickledCall
from ...jobs.runs import RunOptions
from ...jobs.sample_games import sample_digest
from ...jobs.workers import worker_pool
from ..audit import run_audit
from .grid import Cell

Outcomes = Generator[tuple[str, Json], None, None]
"""Each cell's name with its result, or with {"error": …}, in the order in which they finish."""

_CONNECT_SECONDS = 15
# PPO draws from torch's global generator, so two audits in one process would disturb each other.
_ONE_AT_A_TIME = threading.Lock()


@again_in_python
def run_cell(cell: Cell) -> Json:
    with _ONE_AT_A_TIME:
        arms, rivals = cell.audit.get("arms"), cell.audit.get("rivals", "honest")
        options, sample = RunOptions(workers=1), sample_digest(cell.game())
        results = run_audit(
            cell.game(), arms, rivals, cell.seed, cell.settings(), options, pictures=False
        )
    strategies = {arm: to_json(agent) for arm, agent in results.strategies.items()}
    kept = {key: results[key] for key in ("arms", "warnings", "versions")}
    return {**kept, "strategies": strategies, "sample": sample}


def _pickled(cell: Cell) -> PickledCall:
    return PickledCall(functools.partial(run_cell, cell))


def _outcome(cell: Cell, future: Any) -> Json:
    try:
        return dict(_pickled(cell).result(future))
    except BrokenExecutor:
        raise
    except Exception as error:
        return failure(error)


def failure(error: BaseException) -> Json:
    """One cell's failure must not sink the others."""
    if isinstance(error, MemoryError):
        return {"error": "it ran out of memory: use fewer workers or episodes"}
    named = "" if isinstance(error, ValueError) else f"{type(error).__name__}: "
    return {"error": f"{named}{error}"}


def run_locally(cells: Mapping[str, Cell], workers: int) -> Outcomes:
    """A crash takes a whole pool down, so the cells that were under way are then tried alone."""
    waiting = dict(cells)
    suspects = 0
    while waiting:
        names = list(waiting)[: 1 if suspects else None]
        try:
            with worker_pool(min(workers, len(names))) as pool:
                futures = {pool.submit(_pickled(waiting[name])): name for name in names}
                for future in as_completed(futures):
                    yield futures[future], _outcome(waiting[futures[future]], future)
                    del waiting[futures[future]]
        except BrokenExecutor:
            if len(names) > 1:
                suspects = workers
                continue
            yield (
                names[0],
                {"error": "its process died: it crashed, was killed, or ran out of memory"},
            )
            del waiting[names[0]]
        suspects = max(0, suspects - 1)


def run_on_dask(cells: Mapping[str, Cell], address: str) -> Outcomes:
    """Dask moves a dead worker's cells to the others, and gives up on one that keeps killing."""
    try:
        import distributed
    except ImportError:
        raise ValueError(
            "--scheduler needs Dask: install the extra, with pip install '.[dask]'"
        ) from None
    dask: Any = distributed
    try:
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except OSError as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for workers to join {address}…", file=sys.stderr)
        names = {
            client.submit(_pickled(cells[n]), key=f"cell-{secrets.token_hex()}"): n for n in cells
        }
        for future in dask.as_completed(names, loop=client.loop):
            if future.cancelled():
                raise OSError(
                    f"lost the scheduler at {address}. Finished cells are kept: run again"
                )
            yield names[future], _outcome(cells[names[future]], future)
