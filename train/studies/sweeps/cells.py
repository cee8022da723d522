"""Auditing the cells of a sweep's grid, as the parts of a cumulative `Run`.

A cell's *identity* is everything that decides its result. The cell is stored under a digest of its
identity, so any later sweep that has the same cell finds it in the folder.
"""

import functools
import threading
from collections.abc import Sequence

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


def audit_cells(run: Run, cells: Sequence[Cell]) -> list[AuditedCell | Failure]:
    """Return each cell's audit or failure, in order. A cell that the folder holds is not redone."""
    identities = _identities(run, cells)
    names = [each if isinstance(each, Failure) else _name(each) for each in identities]
    parts = {
        _name(identity): functools.partial(_audit, cell, identity)
        for cell, identity in zip(cells, identities, strict=True)
        if not isinstance(identity, Failure)
    }
    done = {
        name: each if isinstance(each, Failure) else AuditedCell.from_json(each)
        for name, each in run.do(parts, counted=0).items()
    }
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
def _audit(cell: Cell, identity: Json) -> Json:
    """Audit one `cell` in this process, and return the JSON of its `AuditedCell`.

    Raises ValueError if the mechanism's sample games differ from those in `identity`, since the
    result would then be filed under a mechanism that did not produce it.
    """
    game, arms, rivals = cell.game(), cell.audit.get("arms"), cell.audit.get("rivals", "honest")
    with _ONE_AT_A_TIME:
        if sample_digest(game) != identity["sample"]:
            raise ValueError("the mechanism no longer plays as it did when the sweep began")
        options = RunOptions(workers=1)
        results = run_audit(game, arms, rivals, cell.seed, cell.settings(), options, pictures=False)
    return {
        "name": _name(identity),
        "settings": identity,
        **{key: results[key] for key in ("arms", "warnings", "versions")},
        "strategies": {arm: to_json(agent) for arm, agent in results.strategies.items()},
    }
