"""The smallest steps of compiled code, from which the library and the entry points are built.

A function marked `@by_type` runs at compile time. It receives the numba types of the arguments, and
returns the function to compile for those types. A function marked `@intrinsic` also receives types,
after a `typing` context that numba supplies. It returns a signature, and a function that emits the
machine code. The docstrings of both sorts say what a call does in compiled code.
"""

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
"""The number of items that a new list has room for. numba's own empty lists start with no room."""


@by_type
def as_array(values: Type) -> Any:
    """Return a range, list or tuple of `values` as an array, and any other value as it is.

    The value must not be None.
    """
    if isinstance(values, types.RangeType):
        return lambda values: np.arange(values.start, values.stop, values.step)
    listed = isinstance(present(values), types.List | types.BaseTuple)
    return (lambda values: np.array(surely(values))) if listed else lambda values: surely(values)


def _take_lists_for_arrays(operation: Any) -> None:
    """Teach numba to apply the binary operator `operation` to an array and a list, in either order.

    NumPy converts the list to an array in such a case, but numba by itself refuses to compile it.
    """

    @overload(operation, strict=False, inline="always")  # type: ignore[untyped-decorator]
    def mixed(first: Type, second: Type) -> Any:
        kinds = {type(first), type(second)}
        if kinds != {types.Array, types.List}:
            return None
        return lambda first, second: operation(np.asarray(first), np.asarray(second))


for _name in ("add", "sub", "mul", "truediv", "pow", "lt", "le", "gt", "ge", "eq", "ne"):
    _take_lists_for_arrays(getattr(operator, _name))


def as_list(values: Any) -> Any:
    """Return a new list of the items in the iterable `values`."""
    return [value for value in values]  # noqa: C416 (numba's `list` takes fewer types)


@by_type
def as_sequence(values: Type) -> Any:
    """Return the iterable `values` in a form that can be indexed: as it is, or as a list."""
    indexable = isinstance(values, types.List | types.Array | types.UniTuple)
    return (lambda values: values) if indexable else as_list


def put(view: Any, at: int, value: Any) -> int:
    """Write `value` at the position `at` of a state buffer's `view`, and return the next position.

    Nothing is written beyond the buffer's end. The positions are still counted there, so that the
    caller learns how large a buffer it needs.
    """
    if at < len(view):
        view[at] = value
    return at + 1


@intrinsic  # type: ignore[untyped-decorator]
def surely(typing: Any, value: Type) -> Any:
    """Return `value` with None removed from its type, and raise an error if it is None."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        context.nrt.incref(builder, signature.return_type, arguments[0])
        return arguments[0]

    return present(value)(present(value)), emit


def new_list(context: Any, builder: Any, kind: Type) -> Any:
    """Emit an empty list of the numba type `kind`, with room for `LIST_ROOM` items, and return it.

    `context` is numba's target context, and `builder` is LLVM's instruction builder.
    """
    items = ListInstance.allocate(context, builder, kind, LIST_ROOM)
    items.size = context.get_constant(types.intp, 0)
    return items.value


@intrinsic  # type: ignore[untyped-decorator]
def empty(typing: Any, reference: Type) -> Any:
    """Return an empty list, set, dict or object of the type that `reference` names.

    For any other type, such as a number, return its zero.
    """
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
    """Return the rounded product of the floats `first` and `second`, and its rounding error.

    The two results add up to the exact product.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        product = builder.fmul(*arguments)
        error = builder.fma(*arguments, builder.fneg(product))
        return context.make_tuple(builder, signature.return_type, (product, error))

    return types.UniTuple(types.float64, 2)(types.float64, types.float64), emit
