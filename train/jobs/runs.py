"""A long computation as named parts, run on all cores and kept as they finish."""

import contextlib
import dataclasses
import json
import secrets
from collections.abc import Callable, Iterator, Mapping
from concurrent.futures import BrokenExecutor, Executor, as_completed
from types import TracebackType

from strategic_bandit_env import storage
from strategic_bandit_env.agents import Agent, Policy
from strategic_bandit_env.agents.files import can_save, to_json
from strategic_bandit_env.logs import Log
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.simulation import Progress
from strategic_bandit_env.storage import Json, PathLike

from .folders import NextFree, RunFolder
from .parcels import Parcel, own_code
from .results import Results, assemble, keeping, publish, saving
from .workers import worker_count, worker_pool

Part = Callable[[], Json]


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """Where and how a long computation runs. None of this changes its results."""

    out: PathLike | NextFree | None = None
    """The folder for results, agents, figures and the report. Default: save nothing."""
    overwrite: bool = False
    """Replace an earlier run in that folder."""
    workers: int | None = None
    """Processes to use. Default: one for each core."""
    progress: Progress | None = None
    """Told the share of the work that is done."""
    command: str | None = None
    """The command line to show in the report."""
    log: Log | None = None
    """The log that the arms came from, for the report to say how it was read."""


class Run(contextlib.ExitStack):
    """Use as a context manager. `total` is the number of parts that `do` will be given in all."""

    def __init__(self, kind: str, settings: Json, total: int, options: RunOptions) -> None:
        super().__init__()
        self._kind, self._settings, self._options = kind, settings, options
        self.workers = worker_count(options.workers)
        self._pool: tuple[int, Executor] | None = None
        self._pool_exit = self.enter_context(contextlib.ExitStack())
        self._done, self._kept, self._total = 0, 0, total
        self._share, self._folder = 0.0, None
        if options.out is not None:
            # Parts from other code may differ, and must not be mixed with these.
            self._folder = RunFolder(options.out, kind, settings | own_code(), options.overwrite)
            self.callback(self._folder.release)

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        super().__exit__(kind, error, traceback)
        advice = []
        if self._folder:
            advice = [
                f"{self._kept} of {self._total} parts are kept in {self._folder.path}.",
                "Run the same command again, without --overwrite, to go on from there.",
            ]
        if isinstance(error, KeyboardInterrupt | MemoryError) and advice:
            error.add_note(" ".join(advice))
        if isinstance(error, BrokenExecutor):
            died = "a worker process crashed, was killed, or ran out of memory."
            raise ChildProcessError(" ".join([died, *advice])) from error

    def do(self, parts: Mapping[str, Part], *, counted: bool = True) -> dict[str, Json]:
        """The result of each part, computed unless an interrupted run left it in the folder.

        Parts that were not `counted` in the total are added to it.
        """
        self._total += 0 if counted else len(parts)
        kept = {name: self._folder.load_part(name) for name in parts} if self._folder else {}
        results = {name: result for name, result in kept.items() if result is not None}
        self._kept += len(results)
        self._advance(len(results))
        for name, result in self._compute({n: parts[n] for n in parts if n not in results}):
            results[name] = json.loads(json.dumps(result))  # Just as it would be read back.
            if self._folder:
                with keeping():
                    self._folder.save_part(name, result)
                    self._kept += 1
            self._advance(1)
        return {name: results[name] for name in parts}

    def _compute(self, parts: Mapping[str, Part]) -> Iterator[tuple[str, Json]]:
        workers = min(self.workers, len(parts))
        if workers <= 1:
            yield from ((name, part()) for name, part in parts.items())
            return
        if self._pool is None or self._pool[0] < workers:
            self._pool_exit.close()
            self._pool = workers, self._pool_exit.enter_context(worker_pool(workers))
        parcels = {name: Parcel(part) for name, part in parts.items()}
        names = {self._pool[1].submit(parcel): name for name, parcel in parcels.items()}
        for future in as_completed(names):
            yield names[future], parcels[names[future]].result(future)

    def skip(self, parts: int) -> None:
        """So many of the total turn out not to be needed."""
        self._total -= parts
        self._advance(0)

    def _advance(self, parts: int) -> None:
        self._done += parts
        if self._options.progress:
            self._share = max(self._share, self._done / self._total)  # The total may have grown.
            self._options.progress(self._share)

    def finish(
        self,
        content: Json,
        *,
        policies: Mapping[str, Policy] | None = None,
        strategies: Mapping[str, Agent] | None = None,
        profile: Mapping[str, Agent] | None = None,
        rivals: Profile | None = None,
    ) -> Results:
        """Add what reproduces the run to `content`, and save everything if there is a folder."""
        results = assemble(
            self._kind,
            content,
            self._settings,
            self._options.command,
            [self._options.log] if self._options.log else [],
        )
        results.policies, results.strategies = dict(policies or {}), dict(strategies or {})
        results.profile = dict(profile or {})
        if self._folder:
            with saving(results):
                publish(results, self._folder, rivals or {}, [])
        return results


def describe_profile(profile: Profile) -> Json:
    """Agents for a run's settings. A function cannot be recognised again, so it never resumes."""
    agents = {name: as_agent(entry) for name, entry in profile.items()}
    return {
        name: {
            "strategy": str(agent),
            "digest": storage.digest(to_json(agent)) if can_save(agent) else secrets.token_hex(),
        }
        for name, agent in agents.items()
    }
