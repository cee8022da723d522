"""Compiled code on disk. Whatever is wrong with a file, the cure is to compile again.

numba's own cache notices edits only to one file, needs that file to exist, and runs whatever
bytes it finds. Here the caller names the code, and each file carries a checksum.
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
_CHECKSUM_BYTES = 32


def key(name: str, *parts: object) -> str:
    """The file name for what `parts` decide, on this machine and with these versions."""
    setting = (
        provenance.package_digest("engine", "compiler", "mechanisms"),
        (sys.version, numba.__version__, np.__version__),
        cpu_target.target_context.codegen().magic_tuple(),
    )
    return f"{name}-{hashlib.sha256(repr((setting, parts)).encode()).hexdigest()[:24]}.nbc"


def _folders() -> list[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        return [Path(chosen) / _FOLDER]
    home = os.environ.get("XDG_CACHE_HOME") or os.path.expanduser("~/.cache")  # noqa: PTH111
    return [Path(__file__).parent / "__pycache__", Path(home) / _FOLDER]


def read(name: str) -> bytes | None:
    for folder in _folders():
        with contextlib.suppress(OSError):
            stored = (folder / name).read_bytes()
            checksum, content = stored[:_CHECKSUM_BYTES], stored[_CHECKSUM_BYTES:]
            if checksum == hashlib.sha256(content).digest():
                return content
    return None


def write(name: str, content: bytes) -> None:
    """With no folder writable, or a full disk, every process compiles for itself."""
    for folder in _folders():
        with contextlib.suppress(OSError):
            with storage.replacing(folder / name) as scratch:
                scratch.write_bytes(hashlib.sha256(content).digest() + content)
            for old in sorted(folder.glob("*.nbc"), key=os.path.getmtime)[:-_MOST_FILES]:
                old.unlink()
            return


@contextlib.contextmanager
def claim(name: str) -> Iterator[None]:
    """Wait for any other process that is compiling the same code, so as to load its result."""
    import filelock

    with contextlib.ExitStack() as stack:
        for folder in _folders() if read(name) is None else ():
            with contextlib.suppress(OSError, NotImplementedError):
                stack.enter_context(filelock.FileLock(folder / f"{name[-5]}.lock"))  # One of 16.
                break
        yield


class DiskCache(NullCache):  # type: ignore[misc]
    """What a numba dispatcher asks before and after it compiles."""

    def __init__(self, name: str, identity: str, notice: str) -> None:
        self._name, self._identity, self._notice = name, identity, notice

    def _file(self, signature: Any) -> str:
        return key(self._name, self._identity, str(signature))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if content := read(self._file(signature)):
            context.refresh()
            with contextlib.suppress(ImportError):  # It calls a user's own numba function.
                return CompileResult._rebuild(context, *pickle.loads(content))
        print(self._notice, file=sys.stderr)
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not result.library.has_dynamic_globals:  # Those are addresses in this process.
            write(
                self._file(signature),
                serialize.dumps(result._replace(type_annotation="")._reduce()),
            )
