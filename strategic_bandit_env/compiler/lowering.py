"""Turns typed IR into machine code, and adds the checks that Python has and numba lacks.

*Lowering* is numba's word for this step, and the IR is its intermediate representation of a
function. The methods named `lower_…` override numba's: `expr` is an expression of the IR, `resty`
is the numba type that its result must have, and they return that result as an LLVM value.
Throughout, a `kind` is a numba type.

What cannot be compiled faithfully raises `Obstacle` at compile time. What goes wrong only for some
values *bails out*: the machine code raises `Bailout`, and the game is played again in Python.
"""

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

_IGNORING_MAXLEN = ("list.extend", "list.insert")
"""numba's methods that would let a deque grow beyond its maximum length."""


class Lowering(Iteration):
    """numba's lowering, extended to users' objects, closures and containers.

    Its base classes add the counting of references, arithmetic, the widening of containers and the
    checks on iteration.
    """

    def bound(self, routine: Routine, values: Any) -> Any:
        """Return a method or closure of the type `routine`, as a struct of its bound `values`."""
        blank = self.context.get_constant_null(routine)
        for position, value in enumerate(values):
            blank = self.builder.insert_value(blank, value, position)
        return self.kept(routine, blank)

    def run(self, function: Any, *arguments: tuple[Type, Any]) -> Any:
        """Compile the Python `function`, emit a call of it, and return the result as an LLVM value.

        Each of the `arguments` is a pair of a numba type and an LLVM value.
        """
        return self._run(
            Source(function), [plain(k) for k, _ in arguments], [v for _, v in arguments]
        )

    def _run(self, source: Source, kinds: Any, values: Any) -> Any:
        """Compile `source` for the argument types `kinds`, and emit a call of it on `values`.

        If the user's code calls a function of this package, any error in that function becomes a
        bailout that names the user's line, which tells the user more than a line of ours would.
        """
        compiled = self.unit.compile(source, kinds)
        call = self.builder, compiled.fndesc, compiled.signature, values
        if self.metadata["source"].is_ours or not source.is_ours:
            return self.context.call_internal(*call)
        status, result = self.context.call_internal_no_propagate(*call)
        self.bail_if(status.is_error, library.reason_to_bail(source.function))
        return imputils.fix_returning_optional(
            self.context, self.builder, compiled.signature, status, result
        )

    def _fields(self, owner: Instance, value: Any) -> Any:
        """Return the struct that holds the attributes of `value`, an object of the type `owner`."""
        return structref._Utils(self.context, self.builder, owner.storage).get_data_struct(value)

    def attribute(self, owner: Type, value: Any, name: str, kind: Type) -> Any:
        """Emit the code that reads an attribute, and return the attribute as an LLVM value.

        On a user's object, the attribute may be a field, a property, a method or a constant of the
        class. The code bails out if a field has not been set yet. On any other value, it must be a
        method.

        Args:
            owner: The numba type of the object.
            value: The object, as an LLVM value.
            name: The attribute's name.
            kind: The numba type of the attribute.
        """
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
        """Emit the code that sets an attribute of a user's object.

        If the mechanism itself is the object, the attribute's old value is freed only after the
        round, because variables may still refer to it without being counted. If the types do not
        match, one of them is widened for the next attempt at compiling, and nothing is stored.

        Args:
            owner: The numba type of the object.
            target: The object, as an LLVM value.
            name: The attribute's name.
            kind: The numba type of the new value.
            value: The new value, as an LLVM value.
        """
        wanted = owner.storage.field_dict.get(name)
        if wanted is not None and differ(kind, wanted):
            return self.widen(self._expression.args[1], lambda _: layout_of(present(wanted)))
        if wanted is None or self.context.typing_context.can_convert(kind, wanted) is None:
            # The attribute has just been widened, so another attempt at compiling will follow.
            return self.leave_out()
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
        """Emit the code for `expr`, taking over attributes of users' objects and empty lists.

        Operators such as `+=`, and tests with `in`, are checked first and then left to numba.
        """
        owner = present(self.typeof(expr.value.name)) if expr.op == "getattr" else None
        if isinstance(owner, Instance):
            kind = self.unit.member_type(owner, expr.attr)
            value = self.attribute(owner, self.load(expr.value, owner), expr.attr, kind)
            return self.cast(value, kind, resty)
        if expr.op == "build_list" and not expr.items:
            return primitives.new_list(self.context, self.builder, resty)
        if expr.op == "inplace_binop":
            self._check_in_place(expr.lhs, expr.rhs)
        if expr.op == "binop" and expr.fn is operator.contains:
            self._check_key(expr.lhs, expr.rhs)
        return super().lower_expr(resty, expr)

    def _check_in_place(self, *operands: Any) -> None:
        """Raise an `Obstacle` for a `left += right`, or the like, that numba would get wrong.

        numba would ignore the maximum length of a deque, and would cut floats down to fit into a
        list of integers. `operands` are the IR variables for the left and right sides.
        """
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
        """Raise an `Obstacle` if `key` has a wider type than the keys of a dict or set `container`.

        Both arguments are IR variables. With integer keys, numba would cut 0.5 down to 0 before
        looking for it.
        """
        kind, given = present(self.typeof(container.name)), present(self.typeof(key.name))
        if isinstance(kind, types.DictType | types.Set):
            held = kind.key_type if isinstance(kind, types.DictType) else kind.dtype
            if join(layout_of(held), layout_of(given)) != layout_of(held):
                raise self.obstacle("a dict or set with whole keys is given a float")

    def _check_index(self, container: Any, index: Any) -> None:
        """Check `container[index]`, given as two IR variables, in the ways that numba does not.

        If the index is an array of positions or a mask, emit code that bails out unless it fits the
        container.

        Raises:
            Obstacle: If the index is a tuple that contains an array, or a float key for a dict of
                integers.
        """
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
        """Emit the code for `value[index]`, where both are IR variables, after checking the index.

        A defaultdict or Counter gives its default for a missing key.
        """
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
        """Emit the code for `target_var[index_var] = value_var`, where all three are IR variables.

        A list or dict that is too narrow for the value is widened for the next attempt at
        compiling. A float that goes into an array of integers bails out if it does not fit into 64
        bits.

        Raises:
            Obstacle: If the index is not supported, or the container cannot be made to hold the
                value.
        """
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
        """Convert the argument `var` of a call to the numba type `ty`, and return its LLVM value.

        numba would silently cut a float down to an integer or a truth value, so that conversion
        raises an `Obstacle`.
        """
        given = present(self.typeof(var.name)) if isinstance(var, ir.Var) else None
        if isinstance(given, types.Float) and isinstance(
            present(ty), types.Integer | types.Boolean
        ):
            raise self.obstacle("a float is passed where a whole number is needed")
        return super()._cast_var(var, ty)

    def lower_call(self, resty: Type, expr: Any) -> Any:
        """Emit the code for the call `expr`, taking over `append`, routines and operations.

        A `Routine` is a Python function that this compiler compiles, and an `Operation` is a step
        that rewriting has put in. All other calls are left to the base classes.

        Raises:
            Obstacle: If the call extends a deque, inserts into one, or updates a Counter. numba
                would treat these as a plain list or dict.
        """
        callee, signature = self.typeof(expr.func.name), self.fndesc.calltypes[expr]
        if isinstance(callee, types.BoundFunction) and callee.typing_key == "list.append":
            return self._append(callee.this, self.loadvar(expr.func.name), expr)
        owner = getattr(callee, "this", None)
        if isinstance(owner, Deque) and callee.typing_key in _IGNORING_MAXLEN:
            raise self.obstacle("it adds to a deque other than by append")
        if isinstance(owner, Defaulting) and not owner.keeps and "update" in str(callee.typing_key):
            raise self.obstacle("it updates a Counter")
        if not isinstance(callee, Routine | Operation):
            return super().lower_call(resty, expr)
        values = self.fold_call_args(callee, signature, expr.args, expr.vararg, expr.kws)
        if isinstance(callee, Routine):
            bound = cgutils.unpack_tuple(
                self.builder, self.loadvar(expr.func.name), len(callee.bound)
            )
            taken = len(callee.open)  # Any further arguments go to an unread `**options`.
            kinds = *callee.bound, *signature.args[:taken]
            result = self._run(callee.source, kinds, [*bound, *values[:taken]])
        else:
            self._expression = expr  # `store` needs to know which variable it is storing.
            result = callee.plan(*signature.args)[1](self, values)
        if signature.return_type == types.none:
            result = self.context.get_dummy_value()
        return self.cast(result, signature.return_type, resty)

    def _append(self, kind: Type, value: Any, expr: Any) -> Any:
        """Emit the call `expr` of `append` on `value`, a list or deque of the numba type `kind`.

        numba's own `append` gives back the spare room of a short list, and then has to grow the
        list again. This version only ever grows it, by doubling. A deque that becomes too long then
        drops its first item.
        """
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
