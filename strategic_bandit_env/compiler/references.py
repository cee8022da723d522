"""Keep arrays and lists alive, at less cost than numba's own counting of references.

References to the mechanism itself are not counted: it lives until `release` is called with its
address. When one of its attributes is overwritten, the old value is released only after the round.
So a variable that merely reads an attribute is *borrowed*, and need not be counted either.

A function marked `@intrinsic` can be called only from compiled code, which omits the argument
`typing`. Its body runs at compile time, and returns a signature and a function that emits the code.
"""

import contextlib
import functools
from collections.abc import Iterator
from typing import Any

from llvmlite import ir as llvm
from numba.core import cgutils, ir, lowering, types
from numba.extending import intrinsic

from .kinds import Instance, Type

FIELDS = {"_spent_": types.List(types.int64), "_spent_count_": types.int64}
"""Hidden fields of the mechanism. The first `_spent_count_` items of `_spent_` are the addresses of
the blocks of memory to release after this round."""


class References(lowering.Lower):  # type: ignore[misc]
    """The part of `Lowering` that counts references, and skips that for borrowed variables."""

    _counting = True
    """Whether `incref` and `decref` emit any code at present."""

    @functools.cached_property
    def assignments(self) -> dict[str, list[Any]]:
        """The statements that assign to each variable of this function, by the variable's name."""
        found: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                found.setdefault(statement.target.name, []).append(statement)
        return found

    @functools.cached_property
    def _borrowed(self) -> set[str]:
        """The variables whose values something else keeps alive until this function returns.

        The search starts from all variables, and drops those that are ever assigned a value that is
        not lent. It repeats, since dropping a variable also rules out its copies.
        """
        names = set(self.assignments)
        while owning := {
            name
            for name in names
            if not all(self._is_lent(each.value, names) for each in self.assignments[name])
        }:
            names -= owning
        return names

    def _is_lent(self, value: Any, borrowed: set[str]) -> bool:
        """Return whether something else keeps `value`, the right side of an assignment, alive.

        That holds for a stored attribute of the mechanism, for an argument of this function, and
        for a variable whose name is in `borrowed`.
        """
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = self.typeof(value.value.name)
            ours = isinstance(owner, Instance) and owner.is_mechanism
            return ours and value.attr in owner.storage.field_dict
        return isinstance(value, ir.Arg) or (isinstance(value, ir.Var) and value.name in borrowed)

    @contextlib.contextmanager
    def _counting_unless(self, borrowed: bool) -> Iterator[None]:
        """Switch reference counting off within this context, if `borrowed` is true."""
        self._counting = not borrowed
        yield
        self._counting = True

    def lower_inst(self, inst: Any) -> None:
        """Emit the statement `inst`, uncounted if it assigns or deletes a borrowed variable."""
        name = inst.target.name if isinstance(inst, ir.Assign) else None
        with self._counting_unless(
            (inst.value if isinstance(inst, ir.Del) else name) in self._borrowed
        ):
            super().lower_inst(inst)

    def incref(self, typ: Type, val: Any) -> None:
        """Count one more reference to `val`, of the type `typ`, unless counting is off."""
        if self._counting:
            super().incref(typ, val)

    def decref(self, typ: Type, val: Any) -> None:
        """Count one reference less to `val`, of the type `typ`, unless counting is off."""
        if self._counting:
            super().decref(typ, val)

    def kept(self, kind: Type, value: Any) -> Any:
        """Count a new reference to `value`, of the type `kind`, and return `value`."""
        self.incref(kind, value)
        return value


def counters(codegen: Any) -> Any:
    """Return an LLVM module that replaces numba's two functions for counting references.

    The replacements use no atomic operations, which is faster, and is safe because a game is played
    by one thread at a time. They must therefore stay private to the mechanism's code. `codegen` is
    numba's code generator for the library that the module will join.
    """
    module = codegen._create_empty_module("counters")
    kind = llvm.FunctionType(llvm.VoidType(), [cgutils.voidptr_t])
    destroy = llvm.Function(module, kind, "NRT_MemInfo_call_dtor")
    for name, change in (("NRT_incref", 1), ("NRT_decref", -1)):
        function = llvm.Function(module, kind, name)
        function.attributes.add("noinline")  # So that numba can still drop matching pairs.
        builder, (block,) = llvm.IRBuilder(function.append_basic_block()), function.args
        with builder.if_then(cgutils.is_not_null(builder, block), likely=True):
            counter = builder.bitcast(block, cgutils.intp_t.as_pointer())
            builder.store(
                left := builder.add(builder.load(counter), cgutils.intp_t(change)), counter
            )
            if change < 0:
                with builder.if_then(cgutils.is_null(builder, left)):
                    builder.call(destroy, [block])
        builder.ret_void()
    return module


@intrinsic  # type: ignore[untyped-decorator]
def address_of(typing: Any, game: Type) -> Any:
    """Return the address of `game`, a compiled mechanism object, as an integer."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(arguments[0], 0), cgutils.intp_t)

    return types.int64(game), emit


@intrinsic  # type: ignore[untyped-decorator]
def game_at(typing: Any, address: Type, reference: Type) -> Any:
    """Return the compiled mechanism object at `address`. `reference` is its numba type."""
    kind = reference.instance_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        return builder.insert_value(context.get_constant_null(kind), block, 0)

    return kind(types.int64, reference), emit


@intrinsic  # type: ignore[untyped-decorator]
def release(typing: Any, address: Type) -> Any:
    """Drop one reference to the block of memory at `address`, and free it if that was the last."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        context.nrt.decref(builder, types.MemInfoPointer(types.voidptr), block)

    return types.none(types.int64), emit


def free_later(game: Any, address: int) -> None:
    """Note in `game` that the block of memory at `address` is to be released after this round."""
    if game._spent_count_ == len(game._spent_):
        game._spent_.append(0)
    game._spent_[game._spent_count_] = address
    game._spent_count_ += 1


def free_spent(game: Any) -> None:
    """Release every block of memory that `free_later` has noted in `game`."""
    while game._spent_count_:
        game._spent_count_ -= 1
        release(game._spent_[game._spent_count_])
