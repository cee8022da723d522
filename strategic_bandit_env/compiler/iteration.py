"""Where compiled code would go through items otherwise than Python does, it gives way."""

from collections.abc import Iterator
from typing import Any

from numba.core import ir, types

from . import flow, library
from .kinds import Operation, Routine, Type, present
from .widening import Widening


class Iteration(Widening):
    """The part of `Lowering` that deals with the order of sets, generators and stored closures."""

    def lower_assign(self, ty: Type, inst: Any) -> Any:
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
            made = callee.source.function if isinstance(callee, Routine) else None
            for reader in self._readers(inst.target) if library.is_spent(made) else ():
                kept = isinstance(getattr(reader, "value", None), ir.Var)
                if kept or (library.is_lazy(made) and not self._takes_all_at_once(reader)):
                    raise self.obstacle("it keeps a generator, or loops over one: make that a list")
        return super().lower_assign(ty, inst)

    def _read_in_order(self, expr: Any) -> list[Any]:
        """The variables whose items `expr` may take one after another."""
        if expr.op in ("getiter", "exhaust_iter"):
            return [expr.value]
        if expr.op != "call":
            return []
        callee, given = self.typeof(expr.func.name), [*expr.args, *filter(None, [expr.vararg])]
        if isinstance(callee, Routine):
            function = callee.source.function
            whole = self.fndesc.calltypes[expr].return_type == types.int64
            ignores = function in library.IGNORING_ORDER and "key" not in dict(expr.kws)
            ignores |= function in library.SUMS and whole
            return given if callee.source.is_ours and not ignores else []
        of_a_set = isinstance(getattr(callee, "this", None), types.Set)
        plain = getattr(callee, "typing_key", None) in (len, bool, set)
        return [] if of_a_set or plain or isinstance(callee, Operation) else given

    def _readers(self, variable: Any) -> Iterator[Any]:
        """The statements that read a value, however it is handed on between temporaries."""
        names, waiting = {variable.name}, [variable.name]
        while waiting:
            name = waiting.pop()
            for statement in (each for block in self.blocks.values() for each in block.body):
                if isinstance(statement, ir.Del) or name not in [
                    v.name for v in flow.reads(statement)
                ]:
                    continue
                value = getattr(statement, "value", None)
                if not (isinstance(value, ir.Var) and getattr(statement, "target", value).is_temp):
                    yield statement
                elif statement.target.name not in names:
                    names.add(statement.target.name)
                    waiting.append(statement.target.name)

    def _takes_all_at_once(self, statement: Any) -> bool:
        """Then no code of the user's runs between two items, and none is left for later."""
        expr = statement.value if isinstance(statement, ir.Assign) else None
        if getattr(expr, "op", None) != "call":
            return getattr(expr, "op", None) == "exhaust_iter"
        callee = self.typeof(expr.func.name)  # type: ignore[union-attr]
        if isinstance(callee, Routine):
            return callee.source.is_ours
        lazy = getattr(callee, "typing_key", None) in (zip, enumerate)
        return not lazy and not isinstance(callee, Operation)
