"""Auditing the cells of a sweep's grid, as the parts of a cumulative `Run`.

A cell's *identity* is everything that decides its result. The cell is stored under a digest of its
identity, so any later sweep that has the same cell finds it in the folder.
"""

import functools
import threading
from collections.abc import Callable, Sequence

from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.mechanisms.registry import is_built_in
from strategic_bandit_env.play import restartable
from strategic_bandit_env.support import Json, storage
from strategic_bandit_env.support.records import JsonRecord

from ...jobs import Failure, Part, Run, RunOptions
from ...jobs.folders import NAME_LENGTH
from ...jobs.sample_games import sample_digest
from ...records.audits import AuditedArm
from ..audit import run_audit
from .grid import Cell

_ONE_AT_A_TIME = threading.Lock()
"""The lock that keeps two audits from running at once in one process.

A Dask worker may have several threads, and PPO draws from torch's one global generator.
"""


class AuditedCell(JsonRecord):
    """What is kept of one cell's audit."""

    name: str
    settings: Json
    """The cell's identity, of which `name` is the digest."""
    arms: list[AuditedArm]
    warnings: list[str]
    versions: Json
    strategies: Json
    """Each arm's best deviation, in its stored form."""


Work = Callable[[Cell, Json], Json]
"""A function that computes something for a cell, given the cell and its identity."""


def audit_cells(run: Run, cells: Sequence[Cell]) -> list[AuditedCell | Failure]:
    """Return each cell's audit or failure, in order. A cell that the folder holds is not redone."""
    done = compute(run, cells, _audit)
    return [each if isinstance(each, Failure) else AuditedCell.from_json(each) for each in done]


def compute(
    run: Run, cells: Sequence[Cell], work: Work, further: Sequence[Json] = ()
) -> list[Json | Failure]:
    """Do `work` for each of the `cells` on the workers of `run`, unless the folder has the result.

    `further` has a dict for each cell, which is added to its identity. It must hold whatever else
    decides the result, and tell work that is not an audit from one.
    """
    names: list[str | Failure] = []
    parts: dict[str, Part] = {}
    extras = further or [{}] * len(cells)
    for cell, identity, extra in zip(cells, _identities(run, cells), extras, strict=True):
        if isinstance(identity, Failure):
            names.append(identity)
            continue
        names.append(name := _name(identity | extra))
        parts[name] = functools.partial(_on_a_worker, work, cell, identity | extra)
    done = run.do(parts, counted=0)
    return [each if isinstance(each, Failure) else done[each] for each in names]


def _name(identity: Json) -> str:
    """Return the name of the part, and so of the file, for the cell with this `identity`."""
    return storage.digest(identity)[:NAME_LENGTH]


def _identities(run: Run, cells: Sequence[Cell]) -> list[Json | Failure]:
    """Return all that decides each cell's result, or why the cell cannot be played.

    For a user's mechanism, that includes how a sample of games comes out. The samples are played
    on the workers, once for each distinct game, since the mechanism might crash its process.
    """
    found: list[Json | Failure] = []
    sampling: dict[str, Part] = {}
    for cell in cells:
        try:
            found.append(identity := cell.identity)
        except ValueError as error:  # The mechanism refuses a game of this size.
            found.append(Failure.of(error))
            continue
        if not is_built_in(cell.mechanism):
            sampling[storage.digest(identity["game"])] = functools.partial(
                sample_digest, cell.game()
            )
    samples = dict(run.workers.compute(sampling, {}))

    def with_sample(identity: Json) -> Json | Failure:
        """Add the checksum of its sample games to `identity`, or return why they failed."""
        sample = samples.get(storage.digest(identity["game"]))
        return sample if isinstance(sample, Failure) else identity | {"sample": sample}

    return [each if isinstance(each, Failure) else with_sample(each) for each in found]


@restartable
def _on_a_worker(work: Work, cell: Cell, identity: Json) -> Json:
    """Do `work` for one `cell` in this process.

    Raises ValueError if the mechanism's sample games differ from those in `identity`, since the
    result would then be filed under a mechanism that did not produce it.
    """
    with _ONE_AT_A_TIME:
        if sample_digest(cell.game()) != identity["sample"]:
            raise ValueError("the mechanism no longer plays as it did when the sweep began")
        return work(cell, identity)


def _audit(cell: Cell, identity: Json) -> Json:
    """Audit one `cell`, and return the JSON of its `AuditedCell`."""
    game, arms, rivals = cell.game(), cell.audit.get("arms"), cell.audit.get("rivals", "honest")
    options = RunOptions(workers=1)
    results = run_audit(game, arms, rivals, cell.seed, cell.settings(), options, pictures=False)
    return {
        "name": _name(identity),
        "settings": identity,
        **{key: results[key] for key in ("arms", "warnings", "versions")},
        "strategies": {arm: to_json(agent) for arm, agent in results.strategies.items()},
    }
