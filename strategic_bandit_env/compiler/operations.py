"""The steps that rewriting puts into a function, and that are settled once types are known."""

import functools
from typing import Any

from numba.core import types

from . import draws, library, primitives
from .kinds import GENERATOR, Compiler, Instance, Operation, Routine, Source, Type, present

METHOD_NAMES = library.METHODS.keys() | draws.METHODS.keys()


def bind(unit: Compiler, source: Source) -> Operation:
    """Makes a method or a closure from the values that it is bound to."""

    def plan(*bound: Type) -> Any:
        routine = Routine(unit, source, bound)
        return routine, lambda lowering, values: lowering.bound(routine, values)

    return Operation(source.function.__name__, plan)


def method(unit: Compiler, name: str) -> Operation:
    """Looks up an attribute for which the library may have a method of its own."""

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
    """Sets an attribute, and widens it first if need be."""

    def plan(kind: Type, value: Type) -> Any:
        owner = present(kind)
        if isinstance(owner, types.Record):  # The engine's desk or book.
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
    """Gives a new list the type of item that it has to hold later."""

    def plan(kind: Type) -> Any:
        def emit(lowering: Any, values: Any) -> Any:
            container = primitives.new_list(lowering.context, lowering.builder, wanted)
            result = lowering.run(library.converted, (kind, values[0]), (wanted, container))
            lowering.decref(wanted, container)
            return result

        return wanted, emit

    return Operation("convert", plan)


def _as_array(*kinds: Any) -> Operation:
    """NumPy takes lists for arrays, and numba mostly does not."""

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
    return kind, lambda lowering, values: lowering.kept(kind, values[position])


def _float_base(base: Type, exponent: Type) -> Any:
    """In Python, 2 ** -k is a float. NumPy refuses it."""
    if not all(isinstance(present(each), types.Integer) for each in (base, exponent)):
        return _as_it_is(base, 0)

    def emit(lowering: Any, values: Any) -> Any:
        power = lowering.cast(values[1], exponent, types.int64)
        negative = lowering.builder.icmp_signed("<", power, power.type(0))
        lowering.guess_if(negative, "negative powers of integers")
        return lowering.cast(values[0], base, types.float64)

    return types.float64, emit


def operand(unit: Compiler) -> Operation:
    """What `target += other` takes, where the target is an array."""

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
LIST_AS_ARRAY = _as_array(types.List)
SEQUENCE_AS_ARRAY = _as_array(types.List, types.UniTuple)
