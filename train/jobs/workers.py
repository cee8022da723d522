"""Worker processes. loky's need no `__main__` guard, and take classes from a user's script."""

import contextlib
import gc
import os
import signal
import threading
import time
import traceback
from collections.abc import Iterator
from concurrent.futures import Executor

import loky

from strategic_bandit_env import checks
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms.checker import check_game
from strategic_bandit_env.simulation import cores
from strategic_bandit_env.single_arm import SingleArmEnv

_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")
_ROOM_FOR_TORCH = {"LOKY_MAX_MEMORY_LEAK_SIZE": "1e9"}
"""By default, loky takes the loading of torch for a leak, and restarts the worker."""
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**27)}
"""Or glibc would give each batch's memory back, and fault it in again for the next."""


def worker_count(workers: int | None) -> int:
    asked = cores() if workers is None else checks.whole("workers", workers, 1, 1_024)
    return 1 if _is_importing() else asked


def _is_importing() -> bool:
    """Whether a module starts a study as it is imported. Pickling its classes would wait on it."""
    files = (frame.f_code.co_filename for frame, _ in traceback.walk_stack(None))
    return "<frozen importlib._bootstrap>" in files


def prepare(game: Game) -> None:
    """Try out a user's mechanism, and compile once here what each worker would compile anew."""
    check_game(game)
    SingleArmEnv(game, "arm_0").reset(seed=0)


@contextlib.contextmanager
def worker_pool(workers: int) -> Iterator[Executor]:
    """A pool whose processes are killed on the way out, so that Ctrl-C is prompt."""
    env = _ONE_THREAD | _ROOM_FOR_TORCH | _KEEP_MEMORY
    pool = loky.ProcessPoolExecutor(workers, initializer=_serve, initargs=(os.getpid(),), env=env)
    try:
        yield pool
    finally:
        pool.shutdown(kill_workers=True)


def _serve(parent: int) -> None:
    """Leave Ctrl-C and standard output to the parent, and never outlive it."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)
    gc.set_threshold(20_000)  # Loading numba and torch makes a million objects, and no garbage.

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(1)
        os._exit(1)

    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()
