"""From typed IR to machine code. It adds the checks that Python has and numba lacks."""

import operator
from typing import Any

from numba.core import cgutils, imputils, ir, types
from numba.cpython.listobj import ListInstance
from numba.experimental import structref

from . import layouts, library, primitives, references
from .iteration import Iteration
from .kinds import Defaulting, Deque, Instance, Operation, Routine, Source, Type, plain, present
from .schema import join, layout_of
from .widening import differ

_UNLIMITED = ("list.extend", "list.insert")


class Lowering(Iteration):
    """Objects, closures and containers."""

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
        compiled = self.unit.compile(source, kinds)
        call = self.builder, compiled.fndesc, compiled.signature, values
        # A bailout in this package's code is better told with the user's line that led there.
        if self.metadata["source"].is_ours or not source.is_ours:
            return self.context.call_internal(*call)
        status, result = self.context.call_internal_no_propagate(*call)
        self.bail_if(status.is_error, library.reason_to_bail(source.function))
        return imputils.fix_returning_optional(
            self.context, self.builder, compiled.signature, status, result
        )

    def _fields(self, owner: Instance, value: Any) -> Any:
        return structref._Utils(self.context, self.builder, owner.storage).get_data_struct(value)

    def attribute(self, owner: Type, value: Any, name: str, kind: Type) -> Any:
        if not isinstance(owner, Instance):
            return self.kept(kind, self.context.get_bound_function(self.builder, value, kind.this))
        if name in owner.storage.field_dict:
            fields = self._fields(owner, value)
            if layouts.flag(name) in owner.storage.field_dict:
                unset = self.builder.not_(fields[owner.position(layouts.flag(name))])
                self.bail_if(unset, f"{name} is read before it is set")
            return self.kept(kind, fields[owner.position(name)])
        member = self.unit.member(owner, name)
        if isinstance(member, property):
            return self.run(member.fget, (owner, value))
        if isinstance(kind, Routine):
            return self.bound(kind, [value] if kind.bound else [])
        return self.kept(kind, self.context.get_constant_generic(self.builder, kind, member))

    def store(self, owner: Instance, target: Any, name: str, kind: Type, value: Any) -> None:
        wanted = owner.storage.field_dict.get(name)
        if wanted is not None and differ(kind, wanted):
            return self.widen(self._expression.args[1], lambda _: layout_of(present(wanted)))
        if wanted is None or self.context.typing_context.can_convert(kind, wanted) is None:
            return self.leave_out()  # The attribute has just been widened.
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
        if layouts.flag(name) in owner.storage.field_dict:
            fields[owner.position(layouts.flag(name))] = cgutils.true_bit

    def lower_expr(self, resty: Type, expr: Any) -> Any:
        if expr.op == "getattr" and isinstance(
            owner := present(self.typeof(expr.value.name)), Instance
        ):
            kind = self.unit.member_type(owner, expr.attr)
            return self.cast(
                self.attribute(owner, self.load(expr.value, owner), expr.attr, kind), kind, resty
            )
        if expr.op == "build_list" and not expr.items:
            return primitives.new_list(self.context, self.builder, resty)
        if expr.op == "inplace_binop":
            self._check_in_place(expr.lhs, expr.rhs)
        if expr.op == "binop" and expr.fn is operator.contains:
            self._check_key(expr.lhs, expr.rhs)
        return super().lower_expr(resty, expr)

    def _check_in_place(self, *operands: Any) -> None:
        left, right = (present(self.typeof(each.name)) for each in operands)
        if isinstance(left, Deque):
            raise self.obstacle("it adds to a deque other than by append")
        if (
            isinstance(left, types.List)
            and differ(left, right)
            and join(layout_of(left), layout_of(right)) != layout_of(left)
        ):
            raise self.obstacle("a list of ints is extended by floats")

    def _check_key(self, container: Any, key: Any) -> None:
        """numba would cut 0.5 down to 0 before it looks for it."""
        kind, given = present(self.typeof(container.name)), present(self.typeof(key.name))
        if isinstance(kind, types.DictType | types.Set):
            held = kind.key_type if isinstance(kind, types.DictType) else kind.dtype
            if join(layout_of(held), layout_of(given)) != layout_of(held):
                raise self.obstacle("a dict or set with whole keys is given a float")

    def _check_index(self, container: Any, index: Any) -> None:
        kind, positions = present(self.typeof(container.name)), present(self.typeof(index.name))
        if isinstance(positions, types.BaseTuple) and any(
            isinstance(p, types.Array) for p in positions
        ):
            raise self.obstacle("it indexes with an array and something else at once")
        self._check_key(container, index)
        if isinstance(positions, types.Array):
            check = library.check_mask if positions.dtype == types.boolean else library.check_index
            self.run(
                check, (kind, self.load(container, kind)), (positions, self.load(index, positions))
            )

    def lower_getitem(self, resty: Type, expr: Any, value: Any, index: Any, signature: Any) -> Any:
        self._check_index(value, index)
        if isinstance(table := present(self.typeof(value.name)), Defaulting):
            found = self.run(
                library.kept_default if table.keeps else library.item_or_default,
                (table, self.load(value, table)),
                (table.key_type, self.load(index, table.key_type)),
                (types.TypeRef(table.value_type), self.context.get_dummy_value()),
            )
            return self.cast(found, table.value_type, resty)
        return super().lower_getitem(resty, expr, value, index, signature)

    def lower_setitem(self, target_var: Any, index_var: Any, value_var: Any, signature: Any) -> Any:
        self._check_index(target_var, index_var)
        kind = present(self.typeof(target_var.name))
        if isinstance(self.typeof(index_var.name), types.SliceType):
            if isinstance(kind, types.List) and differ(kind, self.typeof(value_var.name)):
                raise self.obstacle("a slice of a list is given items of another type")
        elif isinstance(kind, types.List | types.DictType) and not self.fits(target_var, value_var):
            return None
        whole = isinstance(kind, types.Array) and isinstance(kind.dtype, types.Integer)
        if whole and isinstance(present(self.typeof(value_var.name)), types.Float):
            self.bail_unless_whole_fits(value_var)
        return super().lower_setitem(target_var, index_var, value_var, signature)

    def _cast_var(self, var: Any, ty: Type) -> Any:
        given = present(self.typeof(var.name)) if isinstance(var, ir.Var) else None
        if isinstance(given, types.Float) and isinstance(
            present(ty), types.Integer | types.Boolean
        ):
            raise self.obstacle("a float is passed where a whole number is needed")
        return super()._cast_var(var, ty)

    def lower_call(self, resty: Type, expr: Any) -> Any:
        callee, signature = self.typeof(expr.func.name), self.fndesc.calltypes[expr]
        if isinstance(callee, types.BoundFunction) and callee.typing_key == "list.append":
            return self._append(callee.this, self.loadvar(expr.func.name), expr)
        if isinstance(getattr(callee, "this", None), Deque) and callee.typing_key in _UNLIMITED:
            raise self.obstacle("it adds to a deque other than by append")
        owner = getattr(callee, "this", None)
        if isinstance(owner, Defaulting) and not owner.keeps and "update" in str(callee.typing_key):
            raise self.obstacle("it updates a Counter")
        if not isinstance(callee, Routine | Operation):
            return super().lower_call(resty, expr)
        values = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
        if isinstance(callee, Routine):
            bound = cgutils.unpack_tuple(
                self.builder, self.loadvar(expr.func.name), len(callee.bound)
            )
            taken = len(callee.open)  # The rest went to an unread `**options`.
            kinds = *callee.bound, *signature.args[:taken]
            result = self._run(callee.source, kinds, [*bound, *values[:taken]])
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
