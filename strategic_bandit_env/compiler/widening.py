"""Widens containers, such as a list that starts with integers and is later given a float.

A compiled container holds items of one type. To *widen* it is to choose a type of item that holds
all the values that it is given. A `Layout` describes such a type independently of numba, and a
`unit` is one attempt at compiling a mechanism.
"""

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
    """What lowering needs from `unit.Unit`, which cannot be imported here without a cycle."""

    schema: Schema
    conversions: dict[tuple[Source, int], Type]

    def member(self, owner: Instance, name: str) -> Any:
        """Return the method, property or constant called `name` in the class of `owner`."""

    def note(self, obstacle: Obstacle) -> Obstacle:
        """Remember `obstacle` in case this attempt at compiling fails, and return it."""

    def convert(self, source: Source, site: int, wanted: Type) -> None:
        """Have the next attempt give the type `wanted` to assignment number `site` of `source`."""


def _items(kind: Type) -> Type:
    """Return the numba type of the items in the container type `kind`: for a dict, its values."""
    return kind.value_type if isinstance(kind, types.DictType) else kind.dtype


def differ(first: Type, second: Type) -> bool:
    """Return whether the types `first` and `second` are containers that differ in their items.

    Both must be of one sort: lists, arrays, sets or dicts. For dicts, only the values count.
    """
    first, second = present(first), present(second)
    sorts = (types.List, types.Array, types.Set, types.DictType)
    alike = any(isinstance(first, sort) and isinstance(second, sort) for sort in sorts)
    return alike and _items(first) != _items(second)


class Widening(Arithmetic):
    """The part of `Lowering` that deals with containers whose type of item is too narrow.

    Where it finds one, it asks for a wider type, and emits a bailout in place of the real code. The
    whole mechanism is then compiled again, with the wider type.
    """

    @functools.cached_property
    def unit(self) -> Unit:
        """The attempt at compiling to which this function belongs."""
        unit: Unit = self.metadata["unit"]
        return unit

    def obstacle(self, reason: str) -> Obstacle:
        """Return an `Obstacle` with `reason` and the current line, and note it in the unit."""
        return self.unit.note(Obstacle(reason, self.loc.filename, self.loc.line))

    def leave_out(self) -> None:
        """Emit a bailout in place of a statement whose types do not fit yet.

        Normally another attempt at compiling replaces this code. If none follows, a game that gets
        here is played in Python.
        """
        self.bail_if(cgutils.true_bit, "a value does not fit the type that it is stored in")

    def widen(self, variable: Any, wider: Callable[[Layout], Layout]) -> None:
        """Ask for the container in `variable` to be widened, and leave out the current statement.

        Args:
            variable: The IR variable that holds the container.
            wider: A function from the container's present layout to the layout that it needs.

        Raises:
            Obstacle: If the container comes from a place where it cannot be widened.
        """
        self._widen(variable, wider)
        self.leave_out()

    def _widen(
        self, variable: Any, wider: Callable[[Layout], Layout], seen: tuple[str, ...] = ()
    ) -> None:
        """Follow a container back to where it was made or kept, and have it widened there.

        An attribute is widened in the schema. An item of another container has that container
        widened in turn. A newly made list is converted right after it is made, in the next attempt.

        Args:
            variable: The IR variable that holds the container.
            wider: A function from the container's present layout to the layout that it needs.
            seen: The names of the variables that have been followed already, which ends any cycle.

        Raises:
            Obstacle: If the container has some other origin, such as an argument of the function.
        """
        if variable.name in seen:
            return
        seen, unit = (*seen, variable.name), self.unit
        current = layout_of(present(self.typeof(variable.name)))
        for statement in self.assignments[variable.name]:
            value = statement.value
            op = value.op if isinstance(value, ir.Expr) else None
            parent = (
                present(self.typeof(value.value.name))
                if op in ("getattr", "getitem", "static_getitem")
                else None
            )
            if isinstance(value, ir.Var) or op == "inplace_binop":
                self._widen(value.lhs if op else value, wider, seen)
            elif isinstance(parent, Instance) and value.attr in parent.storage.field_dict:
                unit.schema.widen(parent.class_key, value.attr, wider(current))
            elif parent and _items(parent) == present(self.typeof(variable.name)):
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
        """Return whether the IR variable `item` can be stored in `container` with its present type.

        If not, the container is widened, or the item is if it is itself too narrow a container. The
        caller must then emit nothing for the statement.

        Raises:
            Obstacle: If no type holds both the item and the container's other items, or if the
                widening is not possible.
        """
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
        """Emit the value of the assignment `inst`, as the numba type `ty`.

        numba's type inference may have widened the variable, because of a later `append`, beyond
        the container that is assigned to it here. That container is then widened to match, and a
        placeholder is returned.
        """
        value = inst.value
        made = self.typeof(value.name) if isinstance(value, ir.Var) else None
        if isinstance(value, ir.Expr) and self.fndesc.calltypes.get(value):
            made = self.fndesc.calltypes[value].return_type
        elif isinstance(value, ir.Expr) and value.op == "getattr":
            made = self.unit.attribute_type(present(self.typeof(value.value.name)), value.attr)
        if made is not None and made.is_precise() and differ(made, ty):
            self.widen(inst.target, lambda _: layout_of(present(ty)))
            return self.context.get_constant_null(ty)
        return super().lower_assign(ty, inst)


def _holding(item: Layout) -> Callable[[Layout], Layout]:
    """Return a function that widens a container's layout so that it can also hold an `item`."""

    def wider(container: Layout) -> Layout:
        assert isinstance(container, layouts.Collection | layouts.Table)
        return dataclasses.replace(container, item=join(container.item, item))

    return wider


def _can_convert(layout: Any) -> bool:
    """Return whether a newly made container can be given this `layout` by copying its items.

    Only a list can, and only if its items are not lists, sets, deques or arrays themselves.
    """
    listed = isinstance(layout, layouts.Collection) and layout.kind is list
    return listed and not isinstance(layout.item, layouts.Collection | layouts.Array)
