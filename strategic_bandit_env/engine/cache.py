"""Keep compiled code on disk. Whatever is wrong with a file, the cure is to compile again.

numba's own cache notices edits only to one source file, needs that file to exist, and runs whatever
bytes it finds. Here the caller says what the code depends on, and each file is a SHA-256 checksum
followed by the content.
"""

import contextlib
import hashlib
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numba
import numpy as np
from numba.core import serialize
from numba.core.caching import NullCache
from numba.core.compiler import CompileResult
from numba.core.registry import cpu_target

from ..support import provenance, storage

_FOLDER = "strategic-bandit-env"
_MOST_FILES = 1_000
"""The most cached files that a folder keeps."""
_CHECKSUM_BYTES = 32


def key(name: str, *parts: object) -> str:
    """Return the file name under which to cache something that depends on `parts`.

    The file name begins with `name`. It changes with the parts' `repr`, this package's compiled
    code, the versions of Python, numba and NumPy, and the kind of processor.
    """
    setting = (
        provenance.package_digest("engine", "compiler", "mechanisms"),
        (sys.version, numba.__version__, np.__version__),
        cpu_target.target_context.codegen().magic_tuple(),
    )
    return f"{name}-{hashlib.sha256(repr((setting, parts)).encode()).hexdigest()[:24]}.nbc"


def _folders() -> list[Path]:
    """Return the folders that may hold the cache, in the order in which to try them.

    NUMBA_CACHE_DIR decides if it is set. Otherwise the package's own `__pycache__` comes first, and
    then the user's cache folder, in case the package is read-only.
    """
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / _FOLDER]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(__file__).parent / "__pycache__", Path(home) / _FOLDER]


def read(name: str) -> bytes | None:
    """Return the content of the cached file `name`, or None if no folder has an intact copy."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
    return None


def write(name: str, content: bytes) -> None:
    """Cache `content` as the file `name`, in the first folder that can take it.

    If that folder then holds too many files, the oldest are deleted. If no folder is writable or
    the disk is full, nothing is raised, and every process compiles for itself.
    """
    for folder in _folders():
        with contextlib.suppress(OSError):
            with storage.replacing(folder / name) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
            for old in sorted(folder.glob("*.nbc"), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()
            return


@contextlib.contextmanager
def claim(name: str) -> Iterator[None]:
    """Hold a lock between processes while compiling the code for the cached file `name`.

    A second process that needs the same code waits here, and can then load the result. No lock is
    taken if the file is already cached, or if no folder allows one.
    """
    import filelock

    with contextlib.ExitStack() as stack:
        for folder in _folders() if read(name) is None else ():
            with contextlib.suppress(OSError, NotImplementedError):
                last_digit = name[-5]  # The hex digit before ".nbc" picks one of 16 lock files.
                stack.enter_context(filelock.FileLock(folder / f"{last_digit}.lock"))
                break
        yield


class DiskCache(NullCache):  # type: ignore[misc]
    """The cache that a numba dispatcher consults before it compiles, and fills afterwards."""

    def __init__(self, name: str, identity: str, notice: str) -> None:
        """Set up the cache of one entry point.

        Args:
            name: The beginning of the cached files' names.
            identity: A text that changes whenever the code from outside this package does.
            notice: What to print to stderr when the code has to be compiled.
        """
        self._name, self._identity, self._notice = name, identity, notice

    def _file(self, signature: Any) -> str:
        """Return the name of the file for the code that takes these argument types."""
        return key(self._name, self._identity, str(signature))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """Load the code for the argument types `signature` into numba's `context`, and return it.

        If no usable code is cached, print the notice and return None, so that numba compiles.
        """
        if content := read(self._file(signature)):
            context.refresh()
            # Code that calls a user's own numba function may name a module that is missing here.
            with contextlib.suppress(ImportError):
                return CompileResult._rebuild(context, *pickle.loads(content))
        print(self._notice, file=sys.stderr)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        """Cache the compiled `result` for `signature`, if another process could use it."""
        if not result.library.has_dynamic_globals:  # Such globals are addresses in this process.
            write(
                self._file(signature),
                serialize.dumps(result._replace(type_annotation="")._reduce()),
            )
