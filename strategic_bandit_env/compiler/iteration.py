"""Refuses to compile code that would go through items differently from Python.

Compiled code differs from Python in three such ways. Its sets have another order. It turns a
generator into a list, whose items are all computed at once and can be read twice. And its closures
copy the variables that they capture, so they do not see later changes.
"""

from collections.abc import Iterator
from typing import Any

from numba.core import ir, types

from . import flow, library
from .kinds import Operation, Routine, Type, present
from .widening import Widening


class Iteration(Widening):
    """The part of `Lowering` that checks the use of sets, generators and stored closures."""

    def lower_assign(self, ty: Type, inst: Any) -> Any:
        """Emit the value of the assignment `inst`, as the numba type `ty`.

        Raises:
            Obstacle: If the user's code depends on the order of a set, keeps closures in a list or
                dict, keeps a generator in a variable, or reads a generator one item at a time. This
                package's own functions are not checked.
        """
        value = inst.value
        if isinstance(value, ir.Expr) and not self.metadata["source"].is_ours:
            callee = self.typeof(value.func.name) if value.op == "call" else None
            kinds = (present(self.typeof(each.name)) for each in self._read_in_order(value))
            pops = getattr(callee, "typing_key", None) == (types.Set, "pop")
            if pops or any(isinstance(each, types.Set) for each in kinds):
                raise self.obstacle("it goes by the order of a set: sort that first, or use a list")
            item = getattr(ty, "dtype", getattr(ty, "value_type", None))
            if isinstance(item, Routine) and item.source.inner and item.bound:
                raise self.obstacle("it keeps inner functions in a list or dict")
            called = callee.source.function if isinstance(callee, Routine) else None
            for reader in self._readers(inst.target) if library.is_spent(called) else ():
                kept = isinstance(getattr(reader, "value", None), ir.Var)
                if kept or (library.is_lazy(called) and not self._takes_all_at_once(reader)):
                    raise self.obstacle("it keeps a generator, or loops over one: make that a list")
        return super().lower_assign(ty, inst)

    def _read_in_order(self, expr: Any) -> list[Any]:
        """Return the variables whose order of items may affect the IR expression `expr`.

        A loop or an unpacking depends on the order of its operand. A call is taken to depend on the
        order of all its positional arguments, unless the function is known not to, as with `len`,
        `sorted` without a key, or a sum of integers. A call of the user's own function counts for
        nothing here, because that function is checked when it is compiled.
        """
        if expr.op in ("getiter", "exhaust_iter"):
            return [expr.value]
        if expr.op != "call":
            return []
        callee, given = self.typeof(expr.func.name), [*expr.args, *filter(None, [expr.vararg])]
        if isinstance(callee, Routine):
            function = callee.source.function
            gives_integer = self.fndesc.calltypes[expr].return_type == types.int64
            ignores = function in library.IGNORING_ORDER and "key" not in dict(expr.kws)
            ignores |= function in library.SUMS and gives_integer
            return given if callee.source.is_ours and not ignores else []
        of_a_set = isinstance(getattr(callee, "this", None), types.Set)
        unordered = getattr(callee, "typing_key", None) in (len, bool, set)
        return [] if of_a_set or unordered or isinstance(callee, Operation) else given

    def _readers(self, variable: Any) -> Iterator[Any]:
        """Yield the IR statements that read the value of `variable`.

        A statement that only copies the value into a temporary variable is not yielded. The readers
        of that temporary are yielded in its place.
        """
        names, waiting = {variable.name}, [variable.name]
        while waiting:
            name = waiting.pop()
            for statement in (each for block in self.blocks.values() for each in block.body):
                read = [each.name for each in flow.reads(statement)]
                if isinstance(statement, ir.Del) or name not in read:
                    continue
                value = getattr(statement, "value", None)
                if not (isinstance(value, ir.Var) and getattr(statement, "target", value).is_temp):
                    yield statement
                elif statement.target.name not in names:
                    names.add(statement.target.name)
                    waiting.append(statement.target.name)

    def _takes_all_at_once(self, statement: Any) -> bool:
        """Return whether the IR `statement`, which reads a generator, consumes it in one go.

        If so, a list can stand for the generator: none of the reader's own code runs between two
        items, and no item is left for later. Unpacking qualifies, and so does a call of a built-in
        or library function other than `zip` and `enumerate`. A loop or a call of the user's
        function does not.
        """
        expr = statement.value if isinstance(statement, ir.Assign) else None
        if getattr(expr, "op", None) != "call":
            return getattr(expr, "op", None) == "exhaust_iter"
        callee = self.typeof(expr.func.name)  # type: ignore[union-attr]
        if isinstance(callee, Routine):
            return callee.source.is_ours
        lazy = getattr(callee, "typing_key", None) in (zip, enumerate)
        return not lazy and not isinstance(callee, Operation)
