"""This package's kernels are only ever linked into an entry point, which saves compiling time.

numba would optimise each one, and emit machine code for it, and then do so again in every caller.
"""

from collections.abc import Callable
from typing import Any

from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.registry import CPUDispatcher

_UNCALLED = {"nopython": True, "no_cpython_wrapper": True, "no_cfunc_wrapper": True}


class _Library(JITCodeLibrary):  # type: ignore[misc]
    def _optimize_final_module(self) -> None:
        """Left to the entry point."""

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Compiler(compiler.Compiler):  # type: ignore[misc]
    def compile_extra(self, function: Callable[..., Any]) -> Any:
        self.state.library = _Library(self.state.targetctx.codegen(), function.__qualname__)
        self.state.flags.no_compile = True
        return super().compile_extra(function)


class OwnKernel(CPUDispatcher):  # type: ignore[misc]
    """Compiled once for its argument types, and not again for each constant or kind of caller."""

    def __init__(self, function: Callable[..., Any], options: dict[str, Any]) -> None:
        super().__init__(function, {}, options | _UNCALLED, pipeline_class=_Compiler)

    def get_call_template(self, args: Any, kws: Any) -> Any:
        template, *call = super().get_call_template(tuple(map(types.unliteral, args)), kws)
        # numba would weigh the versions for other records too, and warn of that.
        template.cases = [self.overloads[tuple(call[1])].signature]
        return template, *call

    def add_overload(self, result: Any) -> None:
        result = result._replace(entry_point=object())  # Callers find the code by this.
        self.targetctx.insert_user_function(result.entry_point, result.fndesc, [result.library])
        self.overloads[tuple(result.signature.args)] = result
