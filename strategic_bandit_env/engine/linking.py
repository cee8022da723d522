"""Compile this package's kernels only as far as is needed to link them into an entry point.

Left to itself, numba would optimise each kernel and emit machine code for it, and then do so again
in every caller. Python never calls a kernel's machine code, so skipping that work saves time.
"""

from collections.abc import Callable
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher

# numba's options for a function that only compiled code calls.
_UNCALLED = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Library(JITCodeLibrary):  # type: ignore[misc]
    """A kernel's LLVM code, which is neither fully optimised nor turned into machine code."""

    def _optimize_final_module(self) -> None:
        """Do nothing, as the entry point optimises the code once it has been linked in."""

    def _finalize_final_module(self) -> None:
        """Mark the code as ready for linking, without emitting machine code."""
        self._finalized = True


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    """numba's usual compiler, changed to put its result into a `_Library`."""

    def compile_extra(self, function: Callable[..., Any]) -> Any:
        """Compile `function` to LLVM code, and make nothing that Python could call."""
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        return super().compile_extra(function)


class OwnKernel(CPUDispatcher):  # type: ignore[misc]
    """The numba dispatcher for one of this package's kernels.

    The kernel is compiled once for its argument types, and not again for each constant argument or
    each kind of caller.
    """

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        """Wrap `function`, which is to be compiled with numba's `options`."""
        super().__init__(function, {}, options | _UNCALLED, pipeline_class=_Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        """Compile the kernel for a call whose arguments have the types `args` and `kws`.

        Return what numba's own method does: a template with the signatures to choose from, followed
        by details of the call. A constant argument counts as its plain type.
        """
        template, *call = super().get_call_template(tuple(map(types.unliteral, args)), kws)
        # Offer only the exact match. Otherwise numba would also weigh the versions that were
        # compiled for other record types, and warn about them.
        template.cases = [self.overloads[tuple(call[1])].signature]
        return template, *call

    def add_overload(self, result: Any) -> None:
        """Register a compiled version of the kernel, `result`, for compiled code to call."""
        # Callers look the code up by its entry point. There is none, so a unique object stands in.
        result = result._replace(entry_point=object())
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result
