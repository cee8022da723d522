"""Keeping arrays and lists alive, at less cost than numba's own counting of references.

The mechanism itself is not counted: it lives from `address_of` until `release`. What its attributes
hold is freed only after a round, so a variable that reads one need not be counted either.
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
"""Hidden fields of the mechanism: the blocks of memory to free after this round."""


class References(lowering.Lower):  # type: ignore[misc]
    """The part of `Lowering` that counts references."""

    _counting = True

    @functools.cached_property
    def assignments(self) -> dict[str, list[Any]]:
        found: dict[str, list[Any]] = {}
        for block in self.blocks.values():
            for statement in block.find_insts(ir.Assign):
                found.setdefault(statement.target.name, []).append(statement)
        return found

    @functools.cached_property
    def _borrowed(self) -> set[str]:
        """The variables whose values something else keeps alive until this function returns."""
        names = set(self.assignments)
        while owning := {
            name
            for name in names
            if not all(self._is_lent(each.value, names) for each in self.assignments[name])
        }:
            names -= owning
        return names

    def _is_lent(self, value: Any, borrowed: set[str]) -> bool:
        if isinstance(value, ir.Expr) and value.op == "getattr":
            owner = self.typeof(value.value.name)
            ours = isinstance(owner, Instance) and owner.is_mechanism
            return ours and value.attr in owner.storage.field_dict
        return isinstance(value, ir.Arg) or (isinstance(value, ir.Var) and value.name in borrowed)

    @contextlib.contextmanager
    def _counting_unless(self, borrowed: bool) -> Iterator[None]:
        self._counting = not borrowed
        yield
        self._counting = True

    def lower_inst(self, inst: Any) -> None:
        name = inst.target.name if isinstance(inst, ir.Assign) else None
        with self._counting_unless(
            (inst.value if isinstance(inst, ir.Del) else name) in self._borrowed
        ):
            super().lower_inst(inst)

    def incref(self, typ: Type, val: Any) -> None:
        if self._counting:
            super().incref(typ, val)

    def decref(self, typ: Type, val: Any) -> None:
        if self._counting:
            super().decref(typ, val)

    def kept(self, kind: Type, value: Any) -> Any:
        self.incref(kind, value)
        return value


def counters(codegen: Any) -> Any:
    """A module with numba's two counting functions, less their atomic operations.

    A game is played by one thread at a time. These must stay private to the mechanism's code.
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
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return builder.ptrtoint(builder.extract_value(arguments[0], 0), cgutils.intp_t)

    return types.int64(game), emit


@intrinsic  # type: ignore[untyped-decorator]
def game_at(typing: Any, address: Type, reference: Type) -> Any:
    kind = reference.instance_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        block = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        return builder.insert_value(context.get_constant_null(kind), block, 0)

    return kind(types.int64, reference), emit


@intrinsic  # type: ignore[untyped-decorator]
def release(typing: Any, address: Type) -> Any:
    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        block = builder.inttoptr(arguments[0], cgutils.voidptr_t)
        context.nrt.decref(builder, types.MemInfoPointer(types.voidptr), block)

    return types.none(types.int64), emit


def free_later(game: Any, address: int) -> None:
    if game._spent_count_ == len(game._spent_):
        game._spent_.append(0)
    game._spent_[game._spent_count_] = address
    game._spent_count_ += 1


def free_spent(game: Any) -> None:
    while game._spent_count_:
        game._spent_count_ -= 1
        release(game._spent_[game._spent_count_])
