"""A long computation as named parts, run on all cores and kept as they finish."""

import contextlib
import dataclasses
import functools
import json
import secrets
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, wait
from types import TracebackType
from typing import Any, NamedTuple

from strategic_bandit_env import storage
from strategic_bandit_env.agents import Agent
from strategic_bandit_env.agents.files import can_save, to_json
from strategic_bandit_env.display.progress import Progress, progress_bar
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import Mismatch
from strategic_bandit_env.hosting.notices import keeping_warnings
from strategic_bandit_env.logs import Log
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.storage import Json, PathLike

from . import records
from .folders import NextFree, RunFolder
from .pickling import PickledCall, own_code
from .results import Results, assemble, keeping, publish, saving
from .sample_games import sample_digest
from .workers import worker_count, worker_pool

_MOST_THREADS = 4

Part = Callable[[], Any]
"""It returns a record: a dataclass of this package, an agent, or JSON, or lists of these."""


class After(NamedTuple):
    """A part that is given the results of others, by name."""

    needs: Sequence[str]
    work: Callable[[dict[str, Any]], Any]
    here: bool = False
    """Run it in this process, and not on a worker."""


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
    """A function of the share of the work that is done, in place of the progress bar."""
    command: str | None = None
    """The command line to show in the report."""
    log: Log | None = None
    """The log that the arms came from, for the report to say how it was read."""
    news: Callable[[str], None] | None = None
    """Told each arm's verdict in a line, as soon as an audit has it."""


class Run(contextlib.ExitStack):
    """Use as a context manager. `total` is the number of parts that `do` will be given in all.

    Parts that an earlier try left are reused only if a sample of `games` still comes out the same.
    """

    def __init__(
        self, kind: str, settings: Json, total: int, options: RunOptions, games: Sequence[Game] = ()
    ) -> None:
        super().__init__()
        self._kind, self._settings, self._options = kind, settings, options
        self.workers = worker_count(options.workers)
        self.threads = min(self.workers, _MOST_THREADS)
        """For a part's games. They keep the cores busy when a long part outlasts the others."""
        self._pool: tuple[int, Executor] | None = None
        self._pool_exit = self.enter_context(contextlib.ExitStack())
        self._done, self._kept, self._total = 0, 0, total
        self._share, self._folder = 0.0, None
        if options.out is not None:
            # Parts from other code may differ, and must not be mixed with these.
            identity = settings | own_code() | {"samples": list(map(sample_digest, games))}
            self._folder = RunFolder(options.out, kind, identity, options.overwrite)
            self.callback(self._folder.release)
        self.enter_context(keeping_warnings())
        self.progress = self.enter_context(progress_bar(kind, options.progress))

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        if isinstance(error, Mismatch) and self._folder:  # Its parts came from the wrong code.
            self._folder.abandon()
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

    def do(
        self,
        parts: Mapping[str, Part | After],
        *,
        counted: int | None = None,
        on_result: Callable[[str, Any], None] = lambda name, result: None,
    ) -> dict[str, Any]:
        """The result of each part, computed unless an interrupted run left it in the folder.

        They start in the order given. If the total has only `counted` of them, the rest are added.
        """
        self._total += 0 if counted is None else len(parts) - counted
        kept = {name: self._folder.load_part(name) for name in parts} if self._folder else {}
        results = {name: records.from_json(each["record"]) for name, each in kept.items() if each}
        self._kept += len(results)
        self._advance(len(results))
        for name, result in results.items():
            on_result(name, result)
        waiting = {name: part for name, part in parts.items() if name not in results}
        for name, result in self._compute(waiting, results):
            results[name] = self._keep(name, result)
            on_result(name, results[name])
            self._advance(1)
        return {name: results[name] for name in parts}

    def _keep(self, name: str, result: Any) -> Any:
        """`result` just as it would be read back. One that has no JSON form is not kept."""
        try:
            stored = json.loads(json.dumps(records.to_json(result)))
        except records.Unstorable:
            return result
        if self._folder:
            with keeping():
                self._folder.save_part(name, {"record": stored})
                self._kept += 1
        return records.from_json(stored)

    def _compute(
        self, waiting: dict[str, Part | After], results: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """The caller adds what this yields to `results`."""
        workers = min(self.workers, len(waiting))
        if workers <= 1:
            while ready := _take_ready(waiting, results):
                yield ready[0], ready[1]()
            return
        if self._pool is None or self._pool[0] < workers:
            self._pool_exit.close()
            self._pool = workers, self._pool_exit.enter_context(worker_pool(workers))
        here = {name: part for name, part in waiting.items() if getattr(part, "here", False)}
        waiting = {name: part for name, part in waiting.items() if name not in here}
        running: dict[Future[Any], tuple[str, PickledCall]] = {}
        while waiting or running or here:
            # Nothing is queued ahead, or a part that becomes ready would wait behind it.
            while len(running) < workers and (ready := _take_ready(waiting, results)):
                call = PickledCall(ready[1])
                running[self._pool[1].submit(call)] = ready[0], call
            if ready := _take_ready(here, results):
                yield ready[0], ready[1]()
            for future in wait(running, 0 if ready else None, FIRST_COMPLETED).done:
                name, call = running.pop(future)
                yield name, call.result(future)

    def skip(self, parts: int) -> None:
        """So many of the total turn out not to be needed."""
        self._total -= parts
        self._advance(0)

    def _advance(self, parts: int) -> None:
        self._done += parts
        self._share = max(self._share, self._done / max(self._total, 1))  # The total may grow.
        self.progress(self._share)

    def finish(
        self,
        content: Json,
        *,
        policies: Mapping[str, Any] | None = None,
        strategies: Mapping[str, Agent] | None = None,
        profile: Mapping[str, Agent] | None = None,
        rivals: Profile | None = None,
    ) -> Results:
        """Add what reproduces the run to `content`, and save everything if there is a folder."""
        self._pool_exit.close()  # The workers' memory is free before the figures need theirs.
        self._pool = None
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


def _take_ready(
    waiting: dict[str, Part | After], results: Mapping[str, Any]
) -> tuple[str, Part] | None:
    for name, part in waiting.items():
        if isinstance(part, After):
            if not all(each in results for each in part.needs):
                continue
            part = functools.partial(part.work, {each: results[each] for each in part.needs})
        del waiting[name]
        return name, part
    return None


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
