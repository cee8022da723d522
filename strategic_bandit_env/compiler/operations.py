"""The steps that rewriting puts into a function, and whose code is chosen once types are known.

Each step is an `Operation`, which the rewritten function calls. An operation has a *plan*: a
function that receives the numba types of the arguments, and returns the type of the result together
with an *emitter*. The emitter takes the `Lowering` and the arguments' LLVM values, and emits the
machine code. A `unit` is the current attempt at compiling a mechanism.
"""

import functools
from typing import Any

from numba.core import types

from . import draws, library, primitives
from .kinds import GENERATOR, Compiler, Instance, Operation, Routine, Source, Type, present

METHOD_NAMES = library.METHODS.keys() | draws.METHODS.keys()
"""The names of all the methods of which this package has its own version, for some type."""


def bind(unit: Compiler, source: Source) -> Operation:
    """Return an operation that makes a method or closure of the function in `source`.

    The operation's arguments are the values to bind: a method's object, or the variables that a
    closure captures. The function is compiled in `unit` when it is called.
    """

    def plan(*bound: Type) -> Any:
        routine = Routine(unit, source, bound)
        return routine, lambda lowering, values: lowering.bound(routine, values)

    return Operation(source.function.__name__, plan)


def method(unit: Compiler, name: str) -> Operation:
    """Return an operation that looks up the attribute `name` on its argument.

    If `library` or `draws` has a method of that name for the argument's type, the result is that
    method, to be compiled in `unit`. Otherwise it is the argument's ordinary attribute.
    """

    def plan(kind: Type) -> Any:
        owner = present(kind)
        own = draws.METHODS.get(name) if owner == GENERATOR else None
        for each, function in library.METHODS.get(name, {}).items():
            own = function if isinstance(owner, each) else own
        if own:
            routine = Routine(unit, Source(own), [owner])
            return routine, lambda lowering, values: lowering.bound(
                routine, [lowering.cast(values[0], kind, owner)]
            )
        found = unit.attribute_type(owner, name)
        return found, lambda lowering, values: lowering.attribute(
            owner, lowering.cast(values[0], kind, owner), name, found
        )

    return Operation(name, plan)


@functools.cache
def store(name: str) -> Operation:
    """Return an operation that takes an object and a value, and sets the object's attribute `name`.

    An attribute of a user's object is first widened, if its type is too narrow for the value. The
    operation fails to compile unless the object is a user's, or one of the engine's records.
    """

    def plan(kind: Type, value: Type) -> Any:
        owner = present(kind)
        if isinstance(owner, types.Record):  # This is the engine's desk, or an entry of its book.
            wanted = owner.typeof(name)
            return types.none, lambda lowering, values: lowering.context.get_setattr(
                name, types.none(owner, wanted)
            )(lowering.builder, (values[0], lowering.cast(values[1], value, wanted)))
        if not isinstance(owner, Instance):
            raise TypeError(f"cannot set {name} on {owner}")
        owner.unit.make_room(owner, name, value)
        return types.none, lambda lowering, values: lowering.store(
            owner, lowering.cast(values[0], kind, owner), name, value, values[1]
        )

    return Operation(f"set {name}", plan)


def convert(wanted: Type) -> Operation:
    """Return an operation that copies its argument's items into a list of the numba type `wanted`.

    This gives a new list, such as `[0] * arms`, the type of item that it will have to hold later.
    """

    def plan(kind: Type) -> Any:
        def emit(lowering: Any, values: Any) -> Any:
            container = primitives.new_list(lowering.context, lowering.builder, wanted)
            result = lowering.run(library.converted, (kind, values[0]), (wanted, container))
            lowering.decref(wanted, container)
            return result

        return wanted, emit

    return Operation("convert", plan)


def _as_array(*kinds: Any) -> Operation:
    """Return an operation that converts a sequence of numbers or truth values to an array.

    NumPy takes lists in place of arrays, and numba mostly does not. `kinds` are the classes of
    numba types to convert, such as `types.List`. Any other argument passes through, but must not be
    None.
    """

    def plan(given: Type) -> Any:
        kind = present(given)
        if not isinstance(kind, kinds) or not isinstance(kind.dtype, types.Number | types.Boolean):
            return kind, lambda lowering, values: lowering.kept(
                kind, lowering.cast(values[0], given, kind)
            )
        return types.Array(kind.dtype, 1, "C"), lambda lowering, values: lowering.run(
            primitives.as_array, (given, values[0])
        )

    return Operation("as an array", plan)


def _as_it_is(kind: Type, position: int) -> Any:
    """Return a plan's result type and emitter for handing back one argument unchanged.

    The argument is the one at `position`, and `kind` is its numba type.
    """
    return kind, lambda lowering, values: lowering.kept(kind, values[position])


def _float_base(base: Type, exponent: Type) -> Any:
    """Plan the conversion of a power's base to a float, if `base` and `exponent` are integer types.

    In Python `2 ** -k` is a float, but NumPy refuses it for its own integers. Compiled code cannot
    tell the two apart, so a negative exponent bails out unless a trial game met one at the same
    place. A base or exponent of any other type leaves the base as it is.

    Returns:
        The numba type of the base to use, and a function that emits the code for it.
    """
    if not all(isinstance(present(each), types.Integer) for each in (base, exponent)):
        return _as_it_is(base, 0)

    def emit(lowering: Any, values: Any) -> Any:
        power = lowering.cast(values[1], exponent, types.int64)
        negative = lowering.builder.icmp_signed("<", power, power.type(0))
        lowering.guess_if(negative, "negative powers of integers")
        return lowering.cast(values[0], base, types.float64)

    return types.float64, emit


def operand(unit: Compiler) -> Operation:
    """Return an operation that prepares the right side of `target += other`, or the like.

    The operation takes both sides. If `target` is an array, and `other` is an array, list or tuple,
    the result is that of `library.in_place_operand`, compiled in `unit`. Otherwise it is `other`.
    """

    def plan(target: Type, other: Type) -> Any:
        array, many = present(target), types.Array | types.List | types.BaseTuple
        if not isinstance(array, types.Array) or not isinstance(present(other), many):
            return _as_it_is(other, 1)
        compiled = unit.compile(Source(library.in_place_operand), (array, other))
        return compiled.signature.return_type, lambda lowering, values: lowering.run(
            library.in_place_operand,
            (array, lowering.cast(values[0], target, array)),
            (other, values[1]),
        )

    return Operation("an operand", plan)


FLOAT_BASE = Operation("the base of a power", _float_base)
"""Converts the integer base of a power such as `2 ** -k` to a float."""
LIST_AS_ARRAY = _as_array(types.List)
"""Converts a list of numbers to an array."""
SEQUENCE_AS_ARRAY = _as_array(types.List, types.UniTuple)
"""Converts a list of numbers, or a tuple of numbers of one type, to an array."""
