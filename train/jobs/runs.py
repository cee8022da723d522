"""The `Run` that carries out a study, on all cores and in such a way that it can be resumed.

A study cuts its work into named *parts*. One worker computes each part, and its result is kept in
the run's folder as soon as it is finished.
"""

import contextlib
import dataclasses
import json
import secrets
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import BrokenExecutor
from types import TracebackType
from typing import Any

from strategic_bandit_env.agents.files import can_save, to_json
from strategic_bandit_env.display import Progress, progress_bar
from strategic_bandit_env.display.terminal import say
from strategic_bandit_env.game import Agent, Game, Profile, as_agent
from strategic_bandit_env.logs import Log
from strategic_bandit_env.play import GamesWithdrawn
from strategic_bandit_env.support import Json, PathLike, storage
from strategic_bandit_env.support.notices import keeping_warnings

from ..records.verdicts import Study
from . import part_files
from .folders import NextFree, RunFolder
from .pickling import own_code
from .results import Results, assemble, publish, saving
from .sample_games import sample_digest
from .workers import After, Failure, Part, Workers

_MOST_THREADS = 4
"""The most threads in which one part plays its games."""


@dataclasses.dataclass(frozen=True)
class RunOptions:
    """Where and how a study runs. None of these options changes its results.

    A study checks the options when it starts. It raises ValueError if `workers` is not valid, and
    FileExistsError if `out` is in use, or holds another run and `overwrite` is False.
    """

    out: PathLike | NextFree | None = None
    """The folder for the results, the agents, the figures and the report.

    By default nothing is saved, except by `sweep` and `design`. If the folder holds an unfinished
    run with the same settings, the study goes on from the parts that were finished.
    """
    overwrite: bool = False
    """Whether to replace an earlier run in that folder. It stays until the new run is whole."""
    workers: int | None = None
    """The number of processes to use. The default is one for each core."""
    progress: Progress | None = None
    """A function to call with the share of the work that is done, in place of the progress bar."""
    command: str | None = None
    """The command line to show in the report."""
    log: Log | None = None
    """The log that the arms came from, for the report to say how it was read."""
    news: Callable[[str], None] | None = None
    """A function to call with a line on each verdict, as soon as `audit` or `design` has it."""


class Run(contextlib.ExitStack):
    """One long computation, as a context manager. It brings workers, a progress bar and resuming.

    A study calls `do` with some named parts, as often as it needs to, and then `finish`.

    Attributes:
        workers: The processes on which the parts run.
        threads: The number of threads for a part's games. They keep the cores busy when a long
            part outlasts the others.
        reused: The number of parts whose results an earlier try had left in the folder.
    """

    def __init__(
        self,
        kind: str,
        settings: Json,
        total: int,
        options: RunOptions,
        games: Sequence[Game] = (),
        *,
        cumulative: bool = False,
        scheduler: str | None = None,
    ) -> None:
        """Claim the run's folder, if it has one.

        Args:
            kind: The name of the study.
            settings: Everything that decides the results. A run resumes only with the same.
            total: The number of parts that `do` will be given in all, for the progress bar.
            options: Where and how to run.
            games: The games that it plays. Earlier parts are reused only if a sample of each of
                these still comes out the same.
            cumulative: Whether the parts are the cells of a sweep. Each is then named by a digest
                of its own settings, and stays in the folder for any later run of this kind. A
                cell that fails gives a `Failure`, and the others go on.
            scheduler: The address of a Dask scheduler, to use in place of local processes.
        """
        super().__init__()
        self._kind, self._settings, self._options = kind, settings, options
        self._noun = "cells" if cumulative else "parts"
        self.workers = Workers(options.workers, scheduler, isolating=cumulative)
        self.threads = min(self.workers.count, _MOST_THREADS)
        self.reused, self._done, self._kept, self._total = 0, 0, 0, total
        self._share, self._folder = 0.0, None
        if options.out is not None:
            # Parts from other code may differ, and must not be mixed with these.
            identity = settings | own_code() | {"samples": list(map(sample_digest, games))}
            out, overwrite = options.out, options.overwrite
            self._folder = RunFolder(out, kind, identity, overwrite, cumulative=cumulative)
            self.callback(self._folder.release)
        self.enter_context(self.workers)
        self.enter_context(keeping_warnings())
        self.progress = self.enter_context(progress_bar(kind, options.progress))

    def __exit__(
        self,
        kind: type[BaseException] | None,
        error: BaseException | None,
        traceback: TracebackType | None,
    ) -> None:
        """End the run. If it was interrupted or crashed, add advice on resuming to the error."""
        if isinstance(error, GamesWithdrawn) and self._folder:  # Its parts rest on those games.
            self._folder.abandon()
        super().__exit__(kind, error, traceback)
        advice = []
        if self._folder:
            advice = [
                f"{self._kept} of {self._total} {self._noun} are kept in {self._folder.path}.",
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
        """Return the result of each part by name, computing those that no earlier try has left.

        Args:
            parts: The work, by names that are unique within the run.
            counted: How many of these parts the run's total allowed for, if not all of them.
            on_result: Called with each name and result, as soon as that is known.
        """
        self._total += 0 if counted is None else len(parts) - counted
        kept = {name: self._folder.load_part(name) for name in parts} if self._folder else {}
        results = {
            name: part_files.from_json(each["result"]) for name, each in kept.items() if each
        }
        self.reused, self._kept = self.reused + len(results), self._kept + len(results)
        self._advance(len(results))
        for name, result in results.items():
            on_result(name, result)
        waiting = {name: part for name, part in parts.items() if name not in results}
        for name, result in self.workers.compute(waiting, results):
            results[name] = result if isinstance(result, Failure) else self._keep(name, result)
            on_result(name, results[name])
            self._advance(1)
        return {name: results[name] for name in parts}

    def _keep(self, name: str, result: Any) -> Any:
        """Save a part's `result`, and return it just as a resumed run would read it back.

        A result that has no JSON form is not saved. Nor does a full disk end the run.
        """
        try:
            stored = json.loads(json.dumps(part_files.to_json(result)))
        except part_files.Unstorable:
            return result
        try:
            if self._folder:
                self._folder.save_part(name, stored)
                self._kept += 1
        except OSError as error:
            say(f"Could not keep a finished part: {error}. The run goes on without that.")
        return part_files.from_json(stored)

    def skip(self, parts: int) -> None:
        """Take so many `parts` off the total, as they have turned out not to be needed."""
        self._total -= parts
        self._advance(0)

    def _advance(self, parts: int) -> None:
        """Count so many more `parts` as done, and move the progress bar, which never goes back."""
        self._done += parts
        self._share = max(self._share, self._done / max(self._total, 1))  # The total may grow.
        self.progress(self._share)

    def finish(
        self,
        result: Study,
        *,
        policies: Mapping[str, Any] | None = None,
        strategies: Mapping[str, Agent] | None = None,
        profile: Mapping[str, Agent] | None = None,
        rivals: Profile | None = None,
        texts: Mapping[str, str] | None = None,
        logs: Sequence[Log] = (),
    ) -> Results:
        """Turn the study's `result` into `Results`, and save them if the run has a folder.

        Args:
            result: What the study found.
            policies: The agents to attach as `Results.policies`.
            strategies: The agents to attach as `Results.strategies`.
            profile: The agents to attach as `Results.profile`.
            rivals: The agents against which those played, to be named in their files.
            texts: Further files to write, by name.
            logs: The logs that the arms came from, other than the one in the run's options.

        Raises:
            SaveError: The files could not be written. The error holds the results.
        """
        self.workers.close()  # Their memory is free before the figures need theirs.
        logs = [*logs, *filter(None, [self._options.log])]
        results = assemble(self._kind, result, self._settings, self._options.command, logs)
        results.policies, results.strategies = dict(policies or {}), dict(strategies or {})
        results.profile = dict(profile or {})
        if self._folder:
            with saving(results):
                publish(results, self._folder, rivals or {}, texts or {})
        return results


def describe_profile(profile: Profile) -> Json:
    """Return each agent of `profile` in words and as a digest, for the settings of a run.

    An agent with no JSON form, such as a function, cannot be recognised again. It gets a random
    digest, so that such a run never resumes.
    """
    agents = {name: as_agent(entry) for name, entry in profile.items()}
    return {
        name: {
            "strategy": str(agent),
            "digest": storage.digest(to_json(agent)) if can_save(agent) else secrets.token_hex(),
        }
        for name, agent in agents.items()
    }
