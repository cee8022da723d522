"""How kernels are compiled and cached.

A *kernel* is a plain function that compiled code may call. An *entry point* is what Python calls.
Kernels cannot allocate: without numba's reference counting, passing arrays around costs nothing.
"""

import itertools
import secrets
import sys
import threading
from collections.abc import Callable
from types import CellType, FunctionType, ModuleType
from typing import Any, TypeAlias, TypeVar

import numba
import numpy as np
from numba.core import cgutils, errors, types
from numba.core.bytecode import FunctionIdentity
from numba.core.dispatcher import Dispatcher
from numba.core.registry import cpu_target
from numba.core.typing.templates import builtin_registry
from numba.extending import intrinsic, register_jitable

from ..support import provenance
from ..support.fingerprints import global_names
from .cache import DiskCache
from .linking import OwnKernel

Record: TypeAlias = Any
"""One element of a structured array, whose fields compiled code reads as attributes."""
Array: TypeAlias = Any
"""A NumPy array as compiled code sees it."""

Function = TypeVar("Function", bound=Callable[..., Any])

_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_OURS: list[Dispatcher] = []
"""numba itself holds them only weakly."""
_COMPILING = threading.RLock()
_INLINE = "_kernel_is_inlined"

if numba.config.DISABLE_JIT:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but the game's engine runs only as compiled code. Unset it. "
        "To step through your own mechanism in a debugger, set STRATEGIC_BANDIT_PYTHON=1."
    )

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
    if provenance.is_ours(function.__globals__.get("__name__", "")):
        _OURS.append(OwnKernel(function, {"forceinline": inline, **_OPTIONS}))
        builtin_registry.register_global(function, types.Dispatcher(_OURS[-1]))
    else:
        register_jitable(forceinline=inline, **_OPTIONS)(function)
    return function


def renewed(value: Any, copies: dict[int, Any]) -> Any:
    """A user's kernel, and every kernel that it calls, as copies that numba has not yet compiled.

    numba knows nothing of a kernel that came from another process, and for one that it does know,
    it keeps the values that its globals had the first time.
    """
    if id(value) in copies:
        return copies[id(value)]
    if isinstance(value, ModuleType) and not provenance.is_library(value):
        module = copies[id(value)] = ModuleType(value.__name__)
        vars(module).update({name: renewed(each, copies) for name, each in vars(value).items()})
        return module
    function = value.py_func if isinstance(value, Dispatcher) else value
    if not isinstance(function, FunctionType) or not _is_users_kernel(function):
        return value
    scope, cells = dict(function.__globals__), tuple(CellType() for _ in function.__closure__ or ())
    copy = FunctionType(function.__code__, scope, None, function.__defaults__, cells)
    copy.__module__ = __name__  # Cached code imports this name when it is loaded.
    if isinstance(value, Dispatcher):
        copies[id(value)] = numba.jit(**value.targetoptions, locals=value.locals)(copy)
    else:
        copies[id(value)] = _register(copy, inline=vars(value).get(_INLINE, False))
    for name in scope.keys() & global_names(function.__code__):
        scope[name] = renewed(scope[name], copies)
    for cell, original in zip(cells, function.__closure__ or (), strict=True):
        cell.cell_contents = renewed(original.cell_contents, copies)
    return copies[id(value)]


def _is_users_kernel(function: FunctionType) -> bool:
    """Any function of the user's counts, unless `numba.extending.overload` gave it another body."""
    if provenance.is_library(sys.modules.get(function.__globals__.get("__name__", ""))):
        return _INLINE in vars(function) and not provenance.is_ours(function.__module__)
    cpu_target.typing_context.refresh()
    known = cpu_target.typing_context._lookup_global(function)
    bodies = (getattr(each, "_overload_func", None) for each in getattr(known, "templates", ()))
    return all(getattr(body, "__module__", "") == register_jitable.__module__ for body in bodies)


@kernel
def at(index: int) -> Any:
    """An index that is not negative, which spares the code that would wrap it around."""
    return np.uint64(index)


@intrinsic  # type: ignore[untyped-decorator]
def part(typing: Any, array: Any, start: Any, size: Any) -> Any:
    """`array[start : start + size]`, unchecked. A slice's clipping costs as much as a round."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.data, view.nitems = builder.gep(view.data, [values[1]]), values[2]
        view.shape = cgutils.pack_array(builder, [values[2]])
        return view._getvalue()

    return array(array, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def call_address(typing: Any, address: Any, arguments: Any, like: Any) -> Any:
    """Call a function that was compiled apart, for exactly these types and a result `like` this."""
    result = types.unliteral(like)

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        convention = context.call_conv
        kind = convention.get_function_type(result, arguments.types)
        function = builder.inttoptr(values[0], kind.as_pointer())
        passed = cgutils.unpack_tuple(builder, values[1])
        status, value = convention.call_function(builder, function, result, arguments.types, passed)
        with cgutils.if_unlikely(builder, status.is_error):
            convention.return_status_propagate(builder, status)
        return value

    return result(address, arguments, like), emit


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
                self._dispatcher = numba.njit(
                    self._function, nogil=True, no_cfunc_wrapper=True, **_OPTIONS
                )
                notice = f"Compiling {self._name} on first use (a few seconds)…"
                self._dispatcher._cache = DiskCache(self._name, self._identity, notice)
                try:
                    self.call = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
                except KeyError as field:  # numba lets this one through as it is.
                    raise errors.TypingError(f"No desk or book has the field {field}.") from field
        return self.call(*arguments)
