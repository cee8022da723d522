"""Computing the parts of a run: in this process, in local worker processes, or on a Dask cluster.

A *part* is a named piece of a run's work. The local workers come from loky, because those need no
`__main__` guard, and can take classes that are defined in a user's script.
"""

import contextlib
import functools
import gc
import importlib
import os
import signal
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Mapping, Sequence
from concurrent.futures import (
    FIRST_COMPLETED,
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    wait,
)
from typing import Any, NamedTuple

import loky

from strategic_bandit_env.envs.single_arm import SingleArmEnv
from strategic_bandit_env.game import Game
from strategic_bandit_env.play import check_game, cores
from strategic_bandit_env.support import checks

from .pickling import PickledCall

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
"""Environment variables that keep each worker's numerical libraries to a single thread."""
_ROOM_FOR_TORCH = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e9"}
"""Without this variable, loky takes the loading of torch for a leak, and restarts the worker."""
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""Without these variables, glibc gives each batch's memory back, and faults it in for the next."""


_CONNECT_SECONDS = 15
"""How long to wait for a Dask scheduler to answer."""
_MOST_ON_A_CLUSTER = 1_000
"""No more parts than this are handed to a Dask scheduler at a time."""

Part = Callable[[], Any]
"""A piece of work. It returns a dataclass of this package, an agent or JSON, or lists of these."""


class After(NamedTuple):
    """A part that waits for others, and is given their results by name."""

    needs: Sequence[str]
    """The names of the parts to wait for."""
    work: Callable[[dict[str, Any]], Any]
    """The function to call with a dict of those parts' results."""
    here: bool = False
    """Whether it has to run in this process, and not on a worker."""


class Failure(NamedTuple):
    """The stand-in for the result of a part that failed, in a run that goes on without it."""

    cause: str

    @classmethod
    def of(cls, error: BaseException) -> "Failure":
        """Return the failure whose `cause` puts `error` into words for the user."""
        if isinstance(error, BrokenExecutor):
            return cls("its process died: it crashed, was killed, or ran out of memory")
        if isinstance(error, MemoryError):
            return cls("it ran out of memory: use fewer workers or episodes")
        return cls(
            f"{error}" if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
        )


class Workers(contextlib.ExitStack):
    """The processes of one run. They start when they are first needed, and `close` ends them."""

    def __init__(self, count: int | None, scheduler: str | None, *, isolating: bool) -> None:
        """Use `count` local processes (default: one for each core), or else a Dask `scheduler`.

        If `isolating`, every part runs on a worker, and a part that fails gives a `Failure`.
        Otherwise its error ends the run.
        """
        super().__init__()
        asked = cores() if count is None else checks.whole("workers", count, 1, 1_024)
        self.count = 1 if _is_importing() else asked
        self._scheduler, self._isolating = scheduler, isolating
        self._executor: Executor | None = None
        self._size = 0

    def compute(
        self, parts: Mapping[str, Part | After], results: Mapping[str, Any]
    ) -> Iterator[tuple[str, Any]]:
        """Compute the `parts`, and yield the name and the result of each as it finishes.

        Parts start in the order given, as soon as they have what they need. The caller must add
        what this yields to `results`, since that is where an `After` part gets its inputs from.
        """
        size = _MOST_ON_A_CLUSTER if self._scheduler else min(self.count, len(parts))
        in_process = size <= 1 and not self._isolating
        here = {n: p for n, p in parts.items() if in_process or getattr(p, "here", False)}
        waiting = {name: part for name, part in parts.items() if name not in here}
        running: dict[Future[Any], tuple[str, Part]] = {}
        suspects: dict[str, Part | After] = {}
        while waiting or running or here or suspects:
            # Nothing is queued ahead, or a part that becomes ready would wait behind it.
            queue, slots = (suspects, 1) if suspects else (waiting, size)
            while len(running) < slots and (ready := _take_ready(queue, results)):
                running[self._submit(ready[1], size)] = ready
            if ready := _take_ready(here, results):
                yield ready[0], ready[1]()
            for future in wait(running, 0 if ready else None, FIRST_COMPLETED).done:
                name, part = running.pop(future)
                result = self._result(future, part)
                if self._executor is None and running:
                    # A crash took the whole pool down. Any of these parts may be to blame, so each
                    # is tried again by itself.
                    suspects = dict([(name, part), *running.values()])
                    running.clear()
                    break
                yield name, result

    def _submit(self, part: Part, size: int) -> Future[Any]:
        """Hand a `part` to a pool of at least `size` workers, which is started if need be."""
        if self._executor is None or self._size < size:
            self.close()
            self.callback(setattr, self, "_executor", None)
            pool = _cluster(self._scheduler) if self._scheduler else worker_pool(size)
            self._executor, self._size = self.enter_context(pool), size
        try:
            return self._executor.submit(PickledCall(part))
        except BrokenExecutor as error:  # A worker died since the last result came in.
            failed = Future[Any]()
            failed.set_exception(error)
            return failed

    def _result(self, future: Future[Any], part: Part) -> Any:
        """Return the result of `part` from its finished `future`, or raise the part's error.

        If parts are isolated, an error gives a `Failure` instead, and a pool that has crashed is
        closed so that the next part starts a new one. Losing the Dask scheduler raises OSError.
        """
        try:
            return PickledCall(part).result(future)
        except CancelledError:
            lost = f"lost the scheduler at {self._scheduler}. Finished cells are kept: run again"
            raise OSError(lost) from None
        except Exception as error:
            if not self._isolating:
                raise
            if isinstance(error, BrokenExecutor):
                self.close()
            return Failure.of(error)


def _take_ready(
    waiting: dict[str, Part | After], results: Mapping[str, Any]
) -> tuple[str, Part] | None:
    """Remove the first part from `waiting` that has all the `results` it needs.

    Return its name and a function of no arguments that computes it, or None if no part is ready.
    """
    for name, part in waiting.items():
        if isinstance(part, After):
            if not all(each in results for each in part.needs):
                continue
            part = functools.partial(part.work, {each: results[each] for each in part.needs})
        del waiting[name]
        return name, part
    return None


@contextlib.contextmanager
def _cluster(address: str) -> Iterator[Executor]:
    """Connect to the Dask scheduler at `address`, and yield an executor for its workers.

    The scheduler itself moves a dead worker's parts to the others. Raises ValueError if Dask is not
    installed, and OSError if the scheduler does not answer.
    """
    try:
        dask = importlib.import_module("distributed")
        client = dask.Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
    except ImportError:
        advice = "install the extra, with pip install '.[dask]'"
        raise ValueError(f"--scheduler needs Dask: {advice}") from None
    except OSError as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from None
    with client:
        if not client.nthreads():
            print(f"Waiting for workers to join {address}…", file=sys.stderr)
        yield client.get_executor(pure=False)


def _is_importing() -> bool:
    """Return whether the study was started by a module that is still being imported.

    Such a study cannot use workers, because pickling the module's classes would wait for the import
    to end, and the import waits for the study.
    """
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(None))
    return "<frozen importlib._bootstrap>" in files


def prepare(game: Game) -> None:
    """Try out a user's mechanism, and compile `game` once here so that no worker has to."""
    check_game(game)
    SingleArmEnv(game, "arm_0").reset(seed=0)


@contextlib.contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """Yield a pool of so many `workers`, and kill them on the way out, so that Ctrl-C is prompt."""
    env = _ONE_THREAD | _ROOM_FOR_TORCH | _KEEP_MEMORY
    pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=env)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Set up a new worker process, whose parent has the process id `parent`.

    The worker ignores Ctrl-C, which the parent handles. It prints to standard error, so that
    standard output is the parent's alone. On POSIX systems, it exits when the parent has died.
    """
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    gc.set_threshold(20_000)  # Loading numba and torch makes a million objects, and no garbage.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
