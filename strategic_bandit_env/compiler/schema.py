"""The shape of each of a mechanism's attributes, wide enough for every value seen or stored."""

import abc
import collections
import dataclasses
import enum
import sys
import typing
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import types

from ..support import provenance
from ..support.fingerprints import Fingerprint
from . import shapes
from .kinds import GENERATOR, WORD, Defaulting, Deque, Instance, Type, Word, plain
from .obstacles import Obstacle
from .shapes import Shape

_WIDTHS = [bool, int, float]
_NUMBERS: dict[object, type] = {
    **{kind: kind for kind in _WIDTHS},
    **{np.bool_: bool, np.int64: int, np.longlong: int, np.float64: float},
    **{types.boolean: bool, types.int64: int, types.float64: float},
}
_LONGEST_TUPLE = 200
_EMPTY_BASES: tuple[object, ...] = (object, abc.ABC, typing.Generic, typing.Protocol)
_IMMUTABLE = (bool, int, float, str, tuple, enum.Enum, type(None))


class Schema:
    """Built up from the states of trial games, and widened while the code is compiled.

    Attributes:
        classes: The mechanism's class, and those of the helper objects in its state.
        fields: For each class, the shape of each attribute.
        late: For each class, the attributes that a game can be without.
        unfit: The mechanism's attributes that stay in Python, and why.
        symbols: The string or enum member behind each word.
        functions: The functions that attributes hold.
        revision: Counts the changes.
    """

    def __init__(self, mechanism: type) -> None:
        self.classes: dict[str, type] = {}
        self.fields: dict[str, dict[str, Shape]] = {}
        self.late: dict[str, set[str]] = {}
        self.unfit = {"_announcements": "announcements are private"}
        self.symbols: dict[int, object] = {}
        self.functions: dict[str, FunctionType] = {}
        self.revision = 0
        self._at_start: dict[str, set[str]] = {}
        self.root = self._register(mechanism)

    def _register(self, kind: type) -> shapes.Object:
        key = f"{kind.__module__}.{kind.__qualname__}"
        if self.classes.setdefault(key, kind) is not kind:
            raise Obstacle(f"objects of two classes that are both called {kind.__name__}")
        self.fields.setdefault(key, {})
        self.late.setdefault(key, set())
        return shapes.Object(key)

    def observe(self, game: object, generator: object, *, started: bool) -> None:
        """Take in the state of a game. `started` marks the state right after `start`."""
        walk = _Walk(self, generator, started)
        walk.note_members(self.root.key, game)
        for name, value in vars(game).items():
            if name not in self.unfit:
                try:
                    self.widen(self.root.key, name, walk.shape(value, f"self.{name}"))
                except _Shared:
                    raise
                except Obstacle as what:
                    self.unfit[name] = f"self.{name} holds {what}"
                    self.fields[self.root.key].pop(name, None)

    def widen(self, key: str, name: str, shape: Shape) -> None:
        """Make room in an attribute for values of `shape`."""
        fields = self.fields[key]
        if name not in fields and name not in self._at_start.get(key, ()):
            default = getattr(self.classes[key], name, self)
            if default is self:
                self.late[key].add(name)
            elif isinstance(default, _IMMUTABLE):
                shape = join(shape, _Walk(self, None, False).shape(default, name))
            else:
                raise Obstacle(f"a value that hides the class's own {name}")
        wider = join(fields.get(name, Shape()), shape)
        if fields.get(name) != wider:
            fields[name] = wider
            self.revision += 1

    def word(self, symbol: object) -> Word:
        for each in type(symbol) if isinstance(symbol, enum.Enum) else [symbol]:
            self.symbols.setdefault(Word.of(each).code, each)
        return Word.of(symbol)


class _Shared(Obstacle):
    """Two places hold one list or array. Copying the state would part them."""


@dataclasses.dataclass
class _Walk:
    """One look at all of a game's state."""

    schema: Schema
    generator: object
    started: bool
    places: dict[int, str] = dataclasses.field(default_factory=dict)
    within: tuple[type, ...] = ()

    def note_members(self, key: str, value: object) -> None:
        if self.started:
            always = self.schema._at_start.setdefault(key, set(vars(value)))
            self.schema.late[key] |= always ^ set(vars(value))

    def shape(self, value: Any, place: str) -> Shape:
        kind = type(value)
        if kind in _NUMBERS:
            if kind is int and abs(value) >= 2**63:
                raise Obstacle("an integer of more than 64 bits")
            return shapes.Number(_NUMBERS[kind])
        if value is None:
            return shapes.Null()
        if value is self.generator:
            return shapes.Randomness()
        if isinstance(value, str | enum.Enum) and not isinstance(value, int):
            self.schema.word(value)
            return shapes.Symbol()
        if kind is FunctionType:
            digest = Fingerprint(value).digest
            self.schema.functions.setdefault(digest, value)
            return shapes.Function(digest)
        if kind is tuple and len(value) <= _LONGEST_TUPLE:
            return shapes.Tuple(tuple(self.shape(each, place) for each in value))
        self._claim(value, place)
        if kind is np.ndarray and value.ndim:
            if value.dtype.type not in _NUMBERS:
                raise Obstacle(f"an array of {value.dtype}, not of bool, int64 or float64")
            return shapes.Array(shapes.Number(_NUMBERS[value.dtype.type]), value.ndim)
        if kind in (list, set, collections.deque):
            return shapes.Collection(
                kind, self._common(value, place), getattr(value, "maxlen", None)
            )
        if kind in (dict, collections.defaultdict, collections.Counter):
            return self._table(value, place)
        return self._object(value, place)

    def _table(self, value: Any, place: str) -> Shape:
        key, item = self._common(value, place), self._common(value.values(), place)
        if any(isinstance(each, shapes.Null | shapes.Maybe) for each in (key, item)):
            raise Obstacle("a dict with None in it")
        if type(value) is dict:
            return shapes.Table(key, item)
        factory = getattr(value, "default_factory", int)
        if factory not in (bool, int, float, list, set):
            raise Obstacle("a defaultdict whose default is not 0, an empty list or an empty set")
        default = _Walk(self.schema, None, False).shape(factory(), place)
        return shapes.Table(key, join(item, default), type(value), factory)

    def _claim(self, value: object, place: str) -> None:
        if not self.started:
            return
        while isinstance(value, np.ndarray) and value.base is not None:
            value = value.base
        if id(value) in self.places:
            names = " and ".join(dict.fromkeys([self.places[id(value)], place]))
            raise _Shared(f"one {type(value).__name__} is held twice, in {names}")
        self.places[id(value)] = place

    def _common(self, values: Any, place: str) -> Shape:
        found = Shape()
        numbers = {type(each): each for each in values if type(each) in _NUMBERS}
        for each in (*numbers.values(), *(v for v in values if type(v) not in _NUMBERS)):
            found = join(found, self.shape(each, place))
        return found

    def _object(self, value: object, place: str) -> Shape:
        kind = type(value)
        bases = (each for each in kind.__mro__ if each not in _EMPTY_BASES)
        foreign = any(provenance.is_library(sys.modules.get(each.__module__)) for each in bases)
        title = f"a{'n' * (kind.__name__[0] in 'AEIOaeio')} {kind.__name__}"
        if foreign or kind is object:
            raise Obstacle(title)
        if kind in self.within or not hasattr(value, "__dict__"):
            raise Obstacle(
                f"{title} {'within another' if kind in self.within else 'with __slots__'}"
            )
        found, inside = self.schema._register(kind), dataclasses.replace(self)
        inside.within += (kind,)
        self.note_members(found.key, value)
        for name, member in vars(value).items():
            try:
                self.schema.widen(found.key, name, inside.shape(member, f"{place}.{name}"))
            except _Shared:
                raise
            except Obstacle as what:
                raise Obstacle(f"{title} whose {name} holds {what}") from None
        return found


def join(first: Shape, second: Shape) -> Shape:
    """The narrowest shape that holds the values of both."""
    if first == second or second == Shape():
        return first
    match first, second:
        case _ if first == Shape():
            return second
        case shapes.Maybe(item), other:
            return shapes.Maybe(join(item, _present(other)))
        case shapes.Null(), other:
            return shapes.Maybe(_present(other))
        case _, shapes.Null() | shapes.Maybe():
            return join(second, first)
        case shapes.Number(a), shapes.Number(b):
            return shapes.Number(max(a, b, key=_WIDTHS.index))
        case shapes.Array(item, size), shapes.Array() if (item, size) == (
            second.item,
            second.dimensions,
        ):
            return shapes.Array(item, size, "A")
        case shapes.Collection(kind, a, limit), shapes.Collection(other_kind, b, other_limit) if (
            kind,
            limit,
        ) == (other_kind, other_limit):
            return shapes.Collection(kind, join(a, b), limit)
        case shapes.Table(key, a, kind, factory), shapes.Table(other_key, b) if (kind, factory) == (
            second.kind,
            second.factory,
        ):
            return shapes.Table(join(key, other_key), join(a, b), kind, factory)
        case shapes.Tuple(items), shapes.Tuple(others) if len(items) == len(others):
            return shapes.Tuple(tuple(map(join, items, others)))
    raise Obstacle(f"both {_name(first)} and {_name(second)}")


def _present(shape: Shape) -> Shape:
    if isinstance(shape, shapes.Maybe):
        return shape.item
    return Shape() if isinstance(shape, shapes.Null) else shape


def _name(shape: Shape) -> str:
    match shape:
        case shapes.Number(kind) | shapes.Collection(kind):
            return f"{kind.__name__}s"
        case shapes.Array(item, dimensions):
            return f"{dimensions}-dimensional arrays of {_name(item)}"
        case shapes.Tuple(items):
            return f"tuples of {len(items)}"
        case shapes.Object(key):
            return f"{key.rpartition('.')[2]} objects"
    return {shapes.Symbol: "strings", shapes.Table: "dicts"}.get(type(shape), "other values")


def shape_of(kind: Type) -> Shape:
    """The shape of the values of a numba type."""
    kind = plain(kind)
    fixed = {types.none: shapes.Null(), WORD: shapes.Symbol(), GENERATOR: shapes.Randomness()}
    if kind in fixed:
        return fixed[kind]
    if kind in _NUMBERS:
        return shapes.Number(_NUMBERS[kind])
    if kind == types.undefined:
        return Shape()
    if isinstance(kind, types.Optional):
        return shapes.Maybe(shape_of(kind.type))
    if isinstance(kind, types.Array) and kind.ndim and kind.dtype in _NUMBERS and kind.mutable:
        layout = "C" if kind.layout == "C" else "A"
        return shapes.Array(shapes.Number(_NUMBERS[kind.dtype]), kind.ndim, layout)
    if isinstance(kind, Deque):
        return shapes.Collection(collections.deque, shape_of(kind.dtype), kind.limit)
    if isinstance(kind, types.List | types.Set):
        return shapes.Collection(
            list if isinstance(kind, types.List) else set, shape_of(kind.dtype)
        )
    if isinstance(kind, types.DictType):
        key, item = shape_of(kind.key_type), shape_of(kind.value_type)
        if not isinstance(kind, Defaulting):
            return shapes.Table(key, item)
        sort = collections.defaultdict if kind.keeps else collections.Counter
        return shapes.Table(key, item, sort, kind.factory)
    if isinstance(kind, types.BaseTuple):
        return shapes.Tuple(tuple(map(shape_of, kind)))
    if isinstance(kind, Instance):
        return shapes.Object(kind.class_key)
    raise Obstacle("a kind of value that compiled code cannot keep")
