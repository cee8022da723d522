"""How kernels are compiled and cached.

A *kernel* is a plain function that compiled code may call. An *entry point* is what Python calls.
Kernels cannot allocate: without numba's reference counting, passing arrays around costs nothing.
"""

import itertools
import secrets
import threading
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core.bytecode import FunctionIdentity
from numba.extending import register_jitable

from .. import sources
from ..fingerprints import global_names
from .cache import DiskCache

Record: TypeAlias = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""
Array: TypeAlias = Any
"""A NumPy array as compiled code sees it."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_COMPILING = threading.RLock()
_INLINE = "_kernel_is_inlined"

# numba names machine code by counters that start afresh in each process. Two cached engines could
# then hold different code under one name, and the one loaded second would call the first's.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


def kernel(function: Function) -> Function:
    """Let compiled code call `function`, inlined."""
    return _register(function, inline=True)


def rare_kernel(function: Function) -> Function:
    """As `kernel`, for code that is too long or too seldom run to be worth inlining."""
    return _register(function, inline=False)


def _register(function: Function, *, inline: bool) -> Function:
    setattr(function, _INLINE, inline)
    register_jitable(forceinline=inline, **_OPTIONS)(function)
    return function


def renewed(value: Any, copies: dict[int, Any]) -> Any:
    """A user's kernel, and every kernel that it calls, as copies that numba has not yet compiled.

    numba knows nothing of a kernel that came from another process, and for one that it does know,
    it keeps the values that its globals had the first time.
    """
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, ModuleType) and not sources.is_library(value):
        module = copies[id(value)] = ModuleType(value.__name__)
        vars(module).update({name: renewed(each, copies) for name, each in vars(value).items()})
        return module
    if not isinstance(value, FunctionType) or _INLINE not in vars(value):
        return value
    if sources.is_ours(value.__module__):
        return value
    scope, cells = dict(value.__globals__), tuple(CellType() for _ in value.__closure__ or ())
    copy = copies[id(value)] = FunctionType(value.__code__, scope, None, value.__defaults__, cells)
    for name in scope.keys() & global_names(value.__code__):
        scope[name] = renewed(scope[name], copies)
    for cell, original in zip(cells, value.__closure__ or (), strict=True):
        cell.cell_contents = renewed(original.cell_contents, copies)
    copy.__module__ = __name__  # Cached code imports this name when it is loaded.
    return _register(copy, inline=vars(value)[_INLINE])


@kernel
def at(index: int) -> Any:
    """An index that is not negative, which spares the code that would wrap it around."""
    return np.uint64(index)


class EntryPoint:
    """A function compiled on its first call, for the argument types of that call alone.

    Later calls skip numba's type dispatch, which costs more than a round of the game.
    """

    def __init__(self, function: Callable[..., Any], name: str, identity: str = "") -> None:
        """`identity` must cover all the code that `function` calls, other than this package's."""
        self._function, self._name, self._identity = function, name, identity
        self.call: Callable[..., Any] = self._compile_and_call

    def _compile_and_call(self, *arguments: Any) -> Any:
        with _COMPILING:
            if self.call == self._compile_and_call:
                self._dispatcher = numba.njit(self._function, nogil=True, **_OPTIONS)
                notice = f"Compiling {self._name} on first use (a few seconds)…"
                self._dispatcher._cache = DiskCache(self._name, self._identity, notice)
                self.call = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
        return self.call(*arguments)
