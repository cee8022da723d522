"""From typed IR to machine code. It adds the checks that Python has and numba lacks."""

import dataclasses
import functools
from collections.abc import Callable
from typing import Any, Protocol

from numba.core import cgutils, ir, types
from numba.cpython.listobj import ListInstance
from numba.experimental import structref

from . import library, primitives, references, shapes
from .arithmetic import Arithmetic
from .kinds import Compiler, Deque, Instance, Operation, Routine, Source, Type, plain, present
from .obstacles import Obstacle
from .schema import Schema, join, shape_of
from .shapes import Shape

_UNLIMITED = ("list.extend", "list.insert")


class Unit(Compiler, Protocol):
    schema: Schema
    conversions: dict[tuple[Source, int], Type]
    dividing_lines: frozenset[tuple[str, int]]

    def member(self, owner: Instance, name: str) -> Any: ...
    def note(self, obstacle: Obstacle) -> Obstacle: ...
    def convert(self, source: Source, site: int, wanted: Type) -> None: ...


def _items(kind: Type) -> Type:
    return kind.value_type if isinstance(kind, types.DictType) else kind.dtype


def _differ(first: Type, second: Type) -> bool:
    """Whether two containers of one sort hold different types of item."""
    first, second = present(first), present(second)
    sorts = (types.List, types.Array, types.Set, types.DictType)
    alike = any(isinstance(first, sort) and isinstance(second, sort) for sort in sorts)
    return alike and _items(first) != _items(second)


class Lowering(Arithmetic):
    """Where a container turns out too narrow, this asks for a wider one and emits nothing useful.

    The unit then compiles everything again.
    """

    @functools.cached_property
    def _unit(self) -> Unit:
        unit: Unit = self.metadata["unit"]
        return unit

    def numpy_divides_here(self) -> bool:
        code = self.func_ir.func_id.code
        place = code.co_qualname, self.loc.line - code.co_firstlineno
        return bool(self.metadata["sets errors"]) or place in self._unit.dividing_lines

    def _obstacle(self, reason: str) -> Obstacle:
        return self._unit.note(Obstacle(reason, self.loc.filename, self.loc.line))

    def bound(self, routine: Routine, values: Any) -> Any:
        blank = self.context.get_constant_null(routine)
        for position, value in enumerate(values):
            blank = self.builder.insert_value(blank, value, position)
        return self.kept(routine, blank)

    def run(self, function: Any, *arguments: tuple[Type, Any]) -> Any:
        return self._run(
            Source(function), [plain(k) for k, _ in arguments], [v for _, v in arguments]
        )

    def _run(self, source: Source, kinds: Any, values: Any) -> Any:
        compiled = self._unit.compile(source, kinds)
        return self.context.call_internal(self.builder, compiled.fndesc, compiled.signature, values)

    def _fields(self, owner: Instance, value: Any) -> Any:
        return structref._Utils(self.context, self.builder, owner.storage).get_data_struct(value)

    def attribute(self, owner: Type, value: Any, name: str, kind: Type) -> Any:
        if not isinstance(owner, Instance):
            return self.kept(kind, self.context.get_bound_function(self.builder, value, kind.this))
        if name in owner.storage.field_dict:
            fields = self._fields(owner, value)
            if shapes.flag(name) in owner.storage.field_dict:
                unset = self.builder.not_(fields[owner.position(shapes.flag(name))])
                self.doubt_if(unset, f"{name} is read before it is set")
            return self.kept(kind, fields[owner.position(name)])
        member = self._unit.member(owner, name)
        if isinstance(member, property):
            return self.run(member.fget, (owner, value))
        if isinstance(kind, Routine):
            return self.bound(kind, [value] if kind.bound else [])
        return self.kept(kind, self.context.get_constant_generic(self.builder, kind, member))

    def store(self, owner: Instance, target: Any, name: str, kind: Type, value: Any) -> None:
        wanted = owner.storage.field_dict.get(name)
        if wanted is not None and _differ(kind, wanted):
            return self._widen(self._expression.args[1], lambda _: shape_of(present(wanted)))
        if wanted is None or self.context.typing_context.can_convert(kind, wanted) is None:
            return None  # The attribute has just been widened.
        fields = self._fields(owner, target)
        old = fields[owner.position(name)]
        fields[owner.position(name)] = self.kept(wanted, self.cast(value, kind, wanted))
        if owner.is_mechanism:
            for _, block in self.context.nrt.get_meminfos(self.builder, wanted, old):
                with self.builder.if_then(cgutils.is_not_null(self.builder, block)):
                    address = self.builder.ptrtoint(block, cgutils.intp_t)
                    self.run(references.free_later, (owner, target), (types.int64, address))
        else:
            self.decref(wanted, old)
        if shapes.flag(name) in owner.storage.field_dict:
            fields[owner.position(shapes.flag(name))] = cgutils.true_bit

    def _widen(
        self, variable: Any, wider: Callable[[Shape], Shape], seen: tuple[str, ...] = ()
    ) -> None:
        """Follow a container back to where it was made or kept, and have it widened there."""
        if variable.name in seen:
            return
        seen, unit = (*seen, variable.name), self._unit
        current = shape_of(present(self.typeof(variable.name)))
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
            elif op and statement.loc.col is not None and _can_convert(wider(current)):
                unit.convert(
                    self.metadata["source"], statement.loc.col, wider(current).numba_type(unit)
                )
            elif not isinstance(value, ir.Const) and op not in ("null", "undef"):
                raise self._obstacle(
                    "a list or dict gets items of another type than it was made with"
                )

    def _fits(self, container: Any, item: Any) -> bool:
        """Whether the value `item` can go into `container` as it is. If not, that is widened."""
        kind, given = present(self.typeof(container.name)), self.typeof(item.name)
        try:
            held, needed = shape_of(_items(kind)), shape_of(given)
            if join(held, needed) == held and not _differ(_items(kind), given):
                return True
            if join(held, needed) == held:
                self._widen(item, lambda _: held)
            else:
                self._widen(container, _holding(needed))
        except Obstacle as reason:
            raise (
                reason if reason.placed else self._obstacle(f"a list or dict holds {reason}")
            ) from None
        return False

    def lower_assign(self, ty: Type, inst: Any) -> Any:
        value = inst.value
        made = self.typeof(value.name) if isinstance(value, ir.Var) else None
        if isinstance(value, ir.Expr) and self.fndesc.calltypes.get(value):
            made = self.fndesc.calltypes[value].return_type
        elif isinstance(value, ir.Expr) and value.op == "getattr":
            made = self._unit.attribute_type(present(self.typeof(value.value.name)), value.attr)
        if (
            made is not None and made.is_precise() and _differ(made, ty)
        ):  # An append widened the variable.
            self._widen(inst.target, lambda _: shape_of(present(ty)))
            return self.context.get_constant_null(ty)
        return super().lower_assign(ty, inst)

    def lower_expr(self, resty: Type, expr: Any) -> Any:
        if expr.op == "getattr" and isinstance(
            owner := present(self.typeof(expr.value.name)), Instance
        ):
            kind = self._unit.member_type(owner, expr.attr)
            return self.cast(
                self.attribute(owner, self.load(expr.value, owner), expr.attr, kind), kind, resty
            )
        if expr.op == "build_list" and not expr.items:
            return primitives.new_list(self.context, self.builder, resty)
        if expr.op == "inplace_binop":
            self._check_in_place(expr.lhs, expr.rhs)
        return super().lower_expr(resty, expr)

    def _check_in_place(self, *operands: Any) -> None:
        left, right = kinds = [present(self.typeof(each.name)) for each in operands]
        if isinstance(left, Deque):
            raise self._obstacle("it adds to a deque other than by append")
        if isinstance(left, types.Array) and isinstance(right, types.Array):
            values = map(self.load, operands, kinds)
            self.run(library.check_in_place, *zip(kinds, values, strict=True))
        elif _differ(left, right) and join(shape_of(left), shape_of(right)) != shape_of(left):
            raise self._obstacle("a list of ints is extended by floats")

    def _check_index(self, container: Any, index: Any) -> None:
        kind, positions = present(self.typeof(container.name)), present(self.typeof(index.name))
        if isinstance(positions, types.BaseTuple) and any(
            isinstance(p, types.Array) for p in positions
        ):
            raise self._obstacle("it indexes with an array and something else at once")
        if (
            isinstance(kind, types.DictType)
            and isinstance(positions, types.Float)
            and kind.key_type != positions
        ):
            raise self._obstacle("a dict with whole keys is given a float")
        if isinstance(positions, types.Array):
            check = library.check_mask if positions.dtype == types.boolean else library.check_index
            self.run(
                check, (kind, self.load(container, kind)), (positions, self.load(index, positions))
            )

    def lower_getitem(self, resty: Type, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        self._check_index(value, index)
        return super().lower_getitem(resty, expr, value, index, signature)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        self._check_index(target_var, index_var)
        kind = present(self.typeof(target_var.name))
        if isinstance(self.typeof(index_var.name), types.SliceType):
            if isinstance(kind, types.List) and _differ(kind, self.typeof(value_var.name)):
                raise self._obstacle("a slice of a list is given items of another type")
        elif isinstance(kind, types.List | types.DictType) and not self._fits(
            target_var, value_var
        ):
            return None
        return super().lower_setitem(target_var, index_var, value_var, signature)

    def _cast_var(self, var: Any, ty: Type) -> Any:
        given = present(self.typeof(var.name)) if isinstance(var, ir.Var) else None
        if isinstance(given, types.Float) and isinstance(
            present(ty), types.Integer | types.Boolean
        ):
            raise self._obstacle("a float is passed where a whole number is needed")
        return super()._cast_var(var, ty)

    def lower_call(self, resty: Type, expr: Any) -> Any:
        callee, signature = self.typeof(expr.func.name), self.fndesc.calltypes[expr]
        if isinstance(callee, types.BoundFunction) and callee.typing_key == "list.append":
            return self._append(callee.this, self.loadvar(expr.func.name), expr)
        if isinstance(getattr(callee, "this", None), Deque) and callee.typing_key in _UNLIMITED:
            raise self._obstacle("it adds to a deque other than by append")
        if not isinstance(callee, Routine | Operation):
            return super().lower_call(resty, expr)
        values = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
        if isinstance(callee, Routine):
            bound = cgutils.unpack_tuple(
                self.builder, self.loadvar(expr.func.name), len(callee.bound)
            )
            result = self._run(callee.source, (*callee.bound, *signature.args), [*bound, *values])
        else:
            self._expression = expr
            result = callee.plan(*signature.args)[1](self, values)
        if signature.return_type == types.none:
            result = self.context.get_dummy_value()
        return self.cast(result, signature.return_type, resty)

    def _append(self, kind: Type, value: Any, expr: Any) -> Any:
        """numba's own gives back the spare room of a short list, and then has to grow it again."""
        builder, items = self.builder, ListInstance(self.context, self.builder, kind, value)
        size = items.size
        longer = builder.add(size, size.type(1))
        with builder.if_then(
            builder.icmp_signed(">", longer, items._payload.allocated), likely=False
        ):
            items.resize(builder.shl(longer, size.type(1)))
        items.size = longer
        items.inititem(
            size, self.kept(kind.dtype, self._cast_var(expr.args[0], kind.dtype)), incref=False
        )
        if isinstance(kind, Deque) and kind.limit is not None:
            self.run(library.trim, (kind, value), (types.int64, size.type(kind.limit)))
        return self.context.get_dummy_value()


def _holding(item: Shape) -> Callable[[Shape], Shape]:
    def wider(container: Shape) -> Shape:
        assert isinstance(container, shapes.Collection | shapes.Table)
        return dataclasses.replace(container, item=join(container.item, item))

    return wider


def _can_convert(shape: Any) -> bool:
    listed = isinstance(shape, shapes.Collection) and shape.kind is list
    return isinstance(shape, shapes.Array) or (
        listed and not isinstance(shape.item, shapes.Collection | shapes.Array)
    )
