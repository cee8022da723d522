"""Mark functions for compilation by numba, and compile them on first use.

A *kernel* is a plain function that compiled code may call. An *entry point* is a compiled function
that Python calls. Kernels cannot allocate memory, because numba's reference counting is turned off
so that passing arrays around costs nothing.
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

# No reference counting, and a division by zero behaves as in NumPy instead of raising.
_OPTIONS: dict[str, Any] = {"_nrt": False, "error_model": "numpy"}
_OURS: list[Dispatcher] = []
"""Keeps the dispatchers of this package's kernels alive, as numba holds them only weakly."""
_COMPILING = threading.RLock()
_INLINE = "_kernel_is_inlined"
"""The attribute that marks a function as a kernel, and says whether to inline it."""

if numba.config.DISABLE_JIT:
    raise ValueError(
        "NUMBA_DISABLE_JIT is set, but the game's engine runs only as compiled code. Unset it. "
        "To step through your own mechanism in a debugger, set STRATEGIC_BANDIT_PYTHON=1."
    )

# numba names machine code by counters that start afresh in each process. Two cached engines could
# then hold different code under one name, and the one loaded second would call the first's code.
# Starting the counter at a random number keeps the names apart.
FunctionIdentity._unique_ids = itertools.count(secrets.randbits(48))


def kernel(function: Function) -> Function:
    """Mark a function as a kernel, which compiled code may call. Use this as a decorator.

    The kernel is inlined into its callers. It cannot allocate memory, and its indices are not
    checked.

    Args:
        function: A function that numba can compile.

    Returns:
        The same function, which Python can still call.
    """
    return _register(function, inline=True)


def rare_kernel(function: Function) -> Function:
    """Mark `function` as a kernel that need not be inlined, and return the same function.

    Use this decorator for code that is too long or too seldom run to be worth inlining.
    """
    return _register(function, inline=False)


def _register(function: Function, *, inline: bool) -> Function:
    """Tell numba how to compile calls to `function`, and return the same function.

    This package's kernels take the quicker route of `linking.OwnKernel`, and a user's take numba's
    standard route. `inline` forces inlining. It is noted on the function for `renewed` to read.
    """
    setattr(function, _INLINE, inline)
    if provenance.is_ours(function.__globals__.get("__name__", "")):
        _OURS.append(OwnKernel(function, {"forceinline": inline, **_OPTIONS}))
        builtin_registry.register_global(function, types.Dispatcher(_OURS[-1]))
    else:
        register_jitable(forceinline=inline, **_OPTIONS)(function)
    return function


def renewed(value: Any, copies: dict[int, Any]) -> Any:
    """Copy a user's kernel, and every kernel that it calls, so that numba compiles them afresh.

    numba knows nothing of a kernel that came from another process. And for a kernel that it does
    know, it keeps the values that the globals had at the first compilation. A copy cures both.

    Args:
        value: A kernel, or anything that a kernel refers to. A user's module is copied too, with
            the kernels in it.
        copies: The copies made so far, by the `id` of their originals. New copies are added, so
            that nothing is copied twice.

    Returns:
        The copy, or `value` itself if it is neither a user's kernel nor a user's module.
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
    """Return whether `function` is a user's kernel, which `renewed` has to copy.

    A function from an installed library counts only if it is marked as a kernel, and this package's
    own functions never count. Any function in the user's own files counts, unless
    `numba.extending.overload` gave it another body for compiled code, which a copy would lose.
    """
    if provenance.is_library(sys.modules.get(function.__globals__.get("__name__", ""))):
        return _INLINE in vars(function) and not provenance.is_ours(function.__module__)
    cpu_target.typing_context.refresh()
    known = cpu_target.typing_context._lookup_global(function)
    bodies = (getattr(each, "_overload_func", None) for each in getattr(known, "templates", ()))
    return all(getattr(body, "__module__", "") == register_jitable.__module__ for body in bodies)


@kernel
def at(index: int) -> Any:
    """Return `index`, which must not be negative, as an unsigned integer.

    For a signed index, numba adds code to every access so that negative ones count from the end.
    """
    return np.uint64(index)


@intrinsic  # type: ignore[untyped-decorator]
def part(typing: Any, array: Any, start: Any, size: Any) -> Any:
    """Return the view `array[start : start + size]`, without checking its bounds.

    An ordinary slice clips its bounds, which costs as much as a round of the game. Compiled code
    calls this as `part(array, start, size)`. As in any numba intrinsic, the function below receives
    the arguments' types, and returns a signature and a function that emits the code.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        view.data, view.nitems = builder.gep(view.data, [values[1]]), values[2]
        view.shape = cgutils.pack_array(builder, [values[2]])
        return view._getvalue()

    return array(array, types.intp, types.intp), emit


@intrinsic  # type: ignore[untyped-decorator]
def call_address(typing: Any, address: Any, arguments: Any, like: Any) -> Any:
    """Call a function that numba compiled separately, by its address, and return its result.

    Compiled code calls this as `call_address(address, arguments, like)`. The function must have
    been compiled for exactly the types in the tuple `arguments`, and for a result of the same type
    as the value `like`. Any exception that the function raises is passed on.
    """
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
    """A function that is compiled on its first call, for the argument types of that call alone.

    Later calls skip numba's type dispatch, which costs more than a round of the game. They must
    therefore pass the same types as the first call.

    Attributes:
        call: What to call in order to run the function.
    """

    def __init__(self, function: Callable[..., Any], name: str, identity: str = "") -> None:
        """Wrap a function, without compiling it yet.

        Args:
            function: The function to compile.
            name: The name of the compiled code, in the cache and in the notice that users see.
            identity: A checksum for the cache. It must cover all the code that `function` calls,
                other than this package's.
        """
        self._function, self._name, self._identity = function, name, identity
        self.call: Callable[..., Any] = self._compile_and_call

    def _compile_and_call(self, *arguments: Any) -> Any:
        """Compile the function for the types of `arguments`, or load it from the cache, and run it.

        The compiled code then replaces this method as `call`. If several threads get here together,
        only the first one compiles.
        """
        with _COMPILING:
            if self.call == self._compile_and_call:
                self._dispatcher = numba.njit(
                    self._function, nogil=True, no_cfunc_wrapper=True, **_OPTIONS
                )
                notice = f"Compiling {self._name} on first use (a few seconds)…"
                self._dispatcher._cache = DiskCache(self._name, self._identity, notice)
                try:
                    self.call = self._dispatcher.compile(tuple(map(numba.typeof, arguments)))
                except KeyError as field:  # This is how numba reports a record's missing field.
                    raise errors.TypingError(f"No desk or book has the field {field}.") from field
        return self.call(*arguments)
