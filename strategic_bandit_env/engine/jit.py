"""How kernels are compiled and cached.

A *kernel* is a plain function that compiled code may call. An *entry point* is what Python calls.
Kernels cannot allocate: without numba's reference counting, passing arrays around costs nothing.
"""

import functools
import hashlib
import sys
import threading
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import event
from numba.extending import register_jitable

Record: TypeAlias = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""
Array: TypeAlias = Any
"""A NumPy array as compiled code sees it."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS = {"_nrt": False, "error_model": "numpy"}
_COMPILING = threading.Lock()


def kernel(function: Function) -> Function:
    """Let compiled code call `function`, inlined."""
    register_jitable(forceinline=True, **_OPTIONS)(function)
    return function


def rare_kernel(function: Function) -> Function:
    """As `kernel`, for code that is too long or too seldom run to be worth inlining."""
    register_jitable(**_OPTIONS)(function)
    return function


@kernel
def at(index: int) -> Any:
    """An index that is not negative, which spares the code that would wrap it around."""
    return np.uint64(index)


class EntryPoint:
    """A function compiled on its first call, for the argument types of that call alone.

    Later calls skip numba's type dispatch, which costs more than a round of the game.
    """

    def __init__(self, function: Callable[..., Any], name: str, *, cache: bool = True) -> None:
        # numba notices edits only to the entry point's own file, and tells closures apart by
        # name. A name that covers every kernel's source keeps stale code from being loaded.
        function.__qualname__ = function.__name__ = f"{name}_{_source_digest()}"
        self._function, self._name, self._cache = function, name, cache
        self.call: Callable[..., Any] = self._compile_and_call

    def _compile_and_call(self, *arguments: Any) -> Any:
        with _COMPILING:
            if self.call == self._compile_and_call:
                jit: Any = functools.partial(numba.njit, self._function, nogil=True, **_OPTIONS)
                try:
                    self._dispatcher = jit(cache=self._cache)
                except RuntimeError:  # No folder is writable, so compile in every process.
                    self._dispatcher = jit()
                signature = tuple(numba.typeof(argument) for argument in arguments)
                with event.install_listener("numba:compile", _Notice(self._name)):
                    self.call = self._dispatcher.compile(signature)
        return self.call(*arguments)


class _Notice(event.Listener):
    """Explains the pause when there is no cached code to load."""

    def __init__(self, name: str) -> None:
        self._name, self._said = name, False

    def on_start(self, event: object) -> None:
        if not self._said:
            self._said = True
            print(f"Compiling {self._name} on first use (a few seconds)…", file=sys.stderr)

    def on_end(self, event: object) -> None:
        pass


@functools.cache
def _source_digest() -> str:
    package = Path(__file__).parent.parent
    files = sorted([*package.glob("engine/*.py"), *package.glob("[hm]*/*.py")])
    return hashlib.sha256(b"".join(file.read_bytes() for file in files)).hexdigest()[:10]
