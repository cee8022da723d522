"""The smallest steps of compiled code, from which the library and the entry points are built."""

import operator
from typing import Any

import numpy as np
from numba.core import types
from numba.cpython.listobj import ListInstance
from numba.cpython.setobj import SetInstance
from numba.experimental import structref
from numba.extending import intrinsic, overload
from numba.typed import Dict

from .kinds import Instance, Type, by_type, present

LIST_ROOM = 16
"""The items that a new list has room for. numba's own start with none, and grow by one."""


@by_type
def as_array(values: Type) -> Any:
    if isinstance(values, types.RangeType):
        return lambda values: np.arange(values.start, values.stop, values.step)
    listed = isinstance(present(values), types.List | types.BaseTuple)
    return (lambda values: np.array(surely(values))) if listed else lambda values: surely(values)


def _take_lists_for_arrays(operation: Any) -> None:
    @overload(operation, strict=False, inline="always")  # type: ignore[untyped-decorator]
    def mixed(first: Type, second: Type) -> Any:
        kinds = {type(first), type(second)}
        if kinds != {types.Array, types.List}:
            return None
        return lambda first, second: operation(np.asarray(first), np.asarray(second))


for _name in ("add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge", "eq", "ne"):
    _take_lists_for_arrays(getattr(operator, _name))


def as_list(values: Any) -> Any:
    return [value for value in values]  # noqa: C416 (numba's `list` takes fewer types)


@by_type
def as_sequence(values: Type) -> Any:
    indexable = isinstance(values, types.List | types.Array | types.UniTuple)
    return (lambda values: values) if indexable else as_list


def put(view: Any, at: int, value: Any) -> int:
    """Write to a tape if there is room, and count the place in any case."""
    if at < len(view):
        view[at] = value
    return at + 1


@intrinsic  # type: ignore[untyped-decorator]
def surely(typing: Any, value: Type) -> Any:
    """A value that may not be None."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]

    return present(value)(present(value)), emit


def new_list(context: Any, builder: Any, kind: Type) -> Any:
    items = ListInstance.allocate(context, builder, kind, LIST_ROOM)
    items.size = context.get_constant(types.intp, 0)
    return items.value


@intrinsic  # type: ignore[untyped-decorator]
def empty(typing: Any, reference: Type) -> Any:
    """An empty list, set, dict or object of the given type, or 0."""
    kind = reference.instance_type

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(kind, types.List):
            return new_list(context, builder, kind)
        if isinstance(kind, types.Set):
            return SetInstance.allocate(context, builder, kind).value
        if isinstance(kind, Instance):
            storage = kind.storage
            return context.compile_internal(builder, lambda: structref.new(storage), storage(), ())
        if not isinstance(kind, types.DictType):
            return context.get_constant_null(kind)
        key, item = kind.key_type, kind.value_type
        made = types.DictType(key, item)()
        return context.compile_internal(builder, lambda: Dict.empty(key, item), made, ())

    return kind(reference), emit


@intrinsic  # type: ignore[untyped-decorator]
def exact_product(typing: Any, first: Type, second: Type) -> Any:
    """A product of floats, and what rounding took off it."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments)
        error = builder.fma(*arguments, builder.fneg(product))
        return context.make_tuple(builder, signature.return_type, (product, error))

    return types.UniTuple(types.float64, 2)(types.float64, types.float64), emit
