"""Lists that start with ints and are later given floats, and the like."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Protocol

from numba.core import cgutils, ir, types

from . import layouts
from .arithmetic import Arithmetic
from .kinds import Compiler, Instance, Source, Type, present
from .layouts import Layout
from .obstacles import Obstacle
from .schema import Schema, join, layout_of


class Unit(Compiler, Protocol):
    schema: Schema
    conversions: dict[tuple[Source, int], Type]

    def member(self, owner: Instance, name: str) -> Any: ...
    def note(self, obstacle: Obstacle) -> Obstacle: ...
    def convert(self, source: Source, site: int, wanted: Type) -> None: ...


def _items(kind: Type) -> Type:
    return kind.value_type if isinstance(kind, types.DictType) else kind.dtype


def differ(first: Type, second: Type) -> bool:
    """Whether two containers of one sort hold different types of item."""
    first, second = present(first), present(second)
    sorts = (types.List, types.Array, types.Set, types.DictType)
    alike = any(isinstance(first, sort) and isinstance(second, sort) for sort in sorts)
    return alike and _items(first) != _items(second)


class Widening(Arithmetic):
    """Where a container turns out too narrow, this asks for a wider one and emits nothing useful.

    The unit then compiles everything again.
    """

    @functools.cached_property
    def unit(self) -> Unit:
        unit: Unit = self.metadata["unit"]
        return unit

    def obstacle(self, reason: str) -> Obstacle:
        return self.unit.note(Obstacle(reason, self.loc.filename, self.loc.line))

    def leave_out(self) -> None:
        """Should no other attempt follow, the game goes to Python here."""
        self.bail_if(cgutils.true_bit, "a value does not fit the type that it is stored in")

    def widen(self, variable: Any, wider: Callable[[Layout], Layout]) -> None:
        self._widen(variable, wider)
        self.leave_out()

    def _widen(
        self, variable: Any, wider: Callable[[Layout], Layout], seen: tuple[str, ...] = ()
    ) -> None:
        """Follow a container back to where it was made or kept, and have it widened there."""
        if variable.name in seen:
            return
        seen, unit = (*seen, variable.name), self.unit
        current = layout_of(present(self.typeof(variable.name)))
        for statement in self.assignments[variable.name]:
            value = statement.value
            op = value.op if isinstance(value, ir.Expr) else None
            whole = (
                present(self.typeof(value.value.name))
                if op in ("getattr", "getitem", "static_getitem")
                else None
            )
            if isinstance(value, ir.Var) or op == "inplace_binop":
                self._widen(value.lhs if op else value, wider, seen)
            elif isinstance(whole, Instance) and value.attr in whole.storage.field_dict:
                unit.schema.widen(whole.class_key, value.attr, wider(current))
            elif whole and _items(whole) == present(self.typeof(variable.name)):
                self._widen(value.value, _holding(wider(current)), seen)
            elif op and hasattr(statement.loc, "site") and _can_convert(wider(current)):
                unit.convert(
                    self.metadata["source"], statement.loc.site, wider(current).numba_type(unit)
                )
            elif not isinstance(value, ir.Const) and op not in ("null", "undef"):
                raise self.obstacle(
                    "a list or dict gets items of another type than it was made with"
                )

    def fits(self, container: Any, item: Any) -> bool:
        """Whether the value `item` can go into `container` as it is. If not, that is widened."""
        kind, given = present(self.typeof(container.name)), self.typeof(item.name)
        try:
            held, needed = layout_of(_items(kind)), layout_of(given)
            if join(held, needed) == held and not differ(_items(kind), given):
                return True
            if join(held, needed) == held:
                self.widen(item, lambda _: held)
            else:
                self.widen(container, _holding(needed))
        except Obstacle as reason:
            raise (
                reason if reason.placed else self.obstacle(f"a list or dict holds {reason}")
            ) from None
        return False

    def lower_assign(self, ty: Type, inst: Any) -> Any:
        value = inst.value
        made = self.typeof(value.name) if isinstance(value, ir.Var) else None
        if isinstance(value, ir.Expr) and self.fndesc.calltypes.get(value):
            made = self.fndesc.calltypes[value].return_type
        elif isinstance(value, ir.Expr) and value.op == "getattr":
            made = self.unit.attribute_type(present(self.typeof(value.value.name)), value.attr)
        if (
            made is not None and made.is_precise() and differ(made, ty)
        ):  # An append widened the variable.
            self.widen(inst.target, lambda _: layout_of(present(ty)))
            return self.context.get_constant_null(ty)
        return super().lower_assign(ty, inst)


def _holding(item: Layout) -> Callable[[Layout], Layout]:
    def wider(container: Layout) -> Layout:
        assert isinstance(container, layouts.Collection | layouts.Table)
        return dataclasses.replace(container, item=join(container.item, item))

    return wider


def _can_convert(layout: Any) -> bool:
    listed = isinstance(layout, layouts.Collection) and layout.kind is list
    return listed and not isinstance(layout.item, layouts.Collection | layouts.Array)
