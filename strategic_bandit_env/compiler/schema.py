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
from . import layouts
from .kinds import GENERATOR, WORD, Defaulting, Deque, Instance, Type, Word, plain
from .layouts import Layout
from .obstacles import Obstacle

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
        self.fields: dict[str, dict[str, Layout]] = {}
        self.late: dict[str, set[str]] = {}
        self.unfit = {"_announcements": "announcements are private"}
        self.symbols: dict[int, object] = {}
        self.functions: dict[str, FunctionType] = {}
        self.revision = 0
        self._at_start: dict[str, set[str]] = {}
        self.root = self._register(mechanism)

    def _register(self, kind: type) -> layouts.Object:
        key = f"{kind.__module__}.{kind.__qualname__}"
        if self.classes.setdefault(key, kind) is not kind:
            raise Obstacle(f"objects of two classes that are both called {kind.__name__}")
        self.fields.setdefault(key, {})
        self.late.setdefault(key, set())
        return layouts.Object(key)

    def observe(self, game: object, generator: object, *, started: bool) -> None:
        """Take in the state of a game. `started` marks the state right after `start`."""
        walk = _Walk(self, generator, started)
        walk.note_members(self.root.key, game)
        for name, value in vars(game).items():
            if name not in self.unfit:
                try:
                    self.widen(self.root.key, name, walk.layout(value, f"self.{name}"))
                except _Shared:
                    raise
                except Obstacle as what:
                    self.unfit[name] = f"self.{name} holds {what}"
                    self.fields[self.root.key].pop(name, None)

    def widen(self, key: str, name: str, layout: Layout) -> None:
        """Make room in an attribute for values of `layout`."""
        fields = self.fields[key]
        if name not in fields and name not in self._at_start.get(key, ()):
            default = getattr(self.classes[key], name, self)
            if default is self:
                self.late[key].add(name)
            elif isinstance(default, _IMMUTABLE):
                layout = join(layout, _Walk(self, None, False).layout(default, name))
            else:
                raise Obstacle(f"a value that hides the class's own {name}")
        wider = join(fields.get(name, Layout()), layout)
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

    def layout(self, value: Any, place: str) -> Layout:
        kind = type(value)
        if kind in _NUMBERS:
            if kind is int and abs(value) >= 2**63:
                raise Obstacle("an integer of more than 64 bits")
            return layouts.Number(_NUMBERS[kind])
        if value is None:
            return layouts.Null()
        if value is self.generator:
            return layouts.Randomness()
        if isinstance(value, str | enum.Enum) and not isinstance(value, int):
            self.schema.word(value)
            return layouts.Symbol()
        if kind is FunctionType:
            digest = Fingerprint(value).digest
            self.schema.functions.setdefault(digest, value)
            return layouts.Function(digest)
        if kind is tuple and len(value) <= _LONGEST_TUPLE:
            return layouts.Tuple(tuple(self.layout(each, place) for each in value))
        self._claim(value, place)
        if kind is np.ndarray and value.ndim:
            if value.dtype.type not in _NUMBERS:
                raise Obstacle(f"an array of {value.dtype}, not of bool, int64 or float64")
            return layouts.Array(layouts.Number(_NUMBERS[value.dtype.type]), value.ndim)
        if kind in (list, set, collections.deque):
            return layouts.Collection(
                kind, self._common(value, place), getattr(value, "maxlen", None)
            )
        if kind in (dict, collections.defaultdict, collections.Counter):
            return self._table(value, place)
        return self._object(value, place)

    def _table(self, value: Any, place: str) -> Layout:
        key, item = self._common(value, place), self._common(value.values(), place)
        if any(isinstance(each, layouts.Null | layouts.Maybe) for each in (key, item)):
            raise Obstacle("a dict with None in it")
        if type(value) is dict:
            return layouts.Table(key, item)
        factory = getattr(value, "default_factory", int)
        if factory not in (bool, int, float, list, set):
            raise Obstacle("a defaultdict whose default is not 0, an empty list or an empty set")
        default = _Walk(self.schema, None, False).layout(factory(), place)
        return layouts.Table(key, join(item, default), type(value), factory)

    def _claim(self, value: object, place: str) -> None:
        if not self.started:
            return
        while isinstance(value, np.ndarray) and value.base is not None:
            value = value.base
        if id(value) in self.places:
            names = " and ".join(dict.fromkeys([self.places[id(value)], place]))
            raise _Shared(f"one {type(value).__name__} is held twice, in {names}")
        self.places[id(value)] = place

    def _common(self, values: Any, place: str) -> Layout:
        found = Layout()
        numbers = {type(each): each for each in values if type(each) in _NUMBERS}
        for each in (*numbers.values(), *(v for v in values if type(v) not in _NUMBERS)):
            found = join(found, self.layout(each, place))
        return found

    def _object(self, value: object, place: str) -> Layout:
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
                self.schema.widen(found.key, name, inside.layout(member, f"{place}.{name}"))
            except _Shared:
                raise
            except Obstacle as what:
                raise Obstacle(f"{title} whose {name} holds {what}") from None
        return found


def join(first: Layout, second: Layout) -> Layout:
    """The narrowest shape that holds the values of both."""
    if first == second or second == Layout():
        return first
    match first, second:
        case _ if first == Layout():
            return second
        case layouts.Maybe(item), other:
            return layouts.Maybe(join(item, _present(other)))
        case layouts.Null(), other:
            return layouts.Maybe(_present(other))
        case _, layouts.Null() | layouts.Maybe():
            return join(second, first)
        case layouts.Number(a), layouts.Number(b):
            return layouts.Number(max(a, b, key=_WIDTHS.index))
        case layouts.Array(item, size), layouts.Array() if (item, size) == (
            second.item,
            second.dimensions,
        ):
            return layouts.Array(item, size, "A")
        case layouts.Collection(kind, a, limit), layouts.Collection(other_kind, b, other_limit) if (
            kind,
            limit,
        ) == (other_kind, other_limit):
            return layouts.Collection(kind, join(a, b), limit)
        case layouts.Table(key, a, kind, factory), layouts.Table(other_key, b) if (
            kind,
            factory,
        ) == (
            second.kind,
            second.factory,
        ):
            return layouts.Table(join(key, other_key), join(a, b), kind, factory)
        case layouts.Tuple(items), layouts.Tuple(others) if len(items) == len(others):
            return layouts.Tuple(tuple(map(join, items, others)))
    raise Obstacle(f"both {_name(first)} and {_name(second)}")


def _present(layout: Layout) -> Layout:
    if isinstance(layout, layouts.Maybe):
        return layout.item
    return Layout() if isinstance(layout, layouts.Null) else layout


def _name(layout: Layout) -> str:
    match layout:
        case layouts.Number(kind) | layouts.Collection(kind):
            return f"{kind.__name__}s"
        case layouts.Array(item, dimensions):
            return f"{dimensions}-dimensional arrays of {_name(item)}"
        case layouts.Tuple(items):
            return f"tuples of {len(items)}"
        case layouts.Object(key):
            return f"{key.rpartition('.')[2]} objects"
    return {layouts.Symbol: "strings", layouts.Table: "dicts"}.get(type(layout), "other values")


def layout_of(kind: Type) -> Layout:
    """The shape of the values of a numba type."""
    kind = plain(kind)
    fixed = {types.none: layouts.Null(), WORD: layouts.Symbol(), GENERATOR: layouts.Randomness()}
    if kind in fixed:
        return fixed[kind]
    if kind in _NUMBERS:
        return layouts.Number(_NUMBERS[kind])
    if kind == types.undefined:
        return Layout()
    if isinstance(kind, types.Optional):
        return layouts.Maybe(layout_of(kind.type))
    if isinstance(kind, types.Array) and kind.ndim and kind.dtype in _NUMBERS and kind.mutable:
        order = "C" if kind.layout == "C" else "A"
        return layouts.Array(layouts.Number(_NUMBERS[kind.dtype]), kind.ndim, order)
    if isinstance(kind, Deque):
        return layouts.Collection(collections.deque, layout_of(kind.dtype), kind.limit)
    if isinstance(kind, types.List | types.Set):
        return layouts.Collection(
            list if isinstance(kind, types.List) else set, layout_of(kind.dtype)
        )
    if isinstance(kind, types.DictType):
        key, item = layout_of(kind.key_type), layout_of(kind.value_type)
        if not isinstance(kind, Defaulting):
            return layouts.Table(key, item)
        sort = collections.defaultdict if kind.keeps else collections.Counter
        return layouts.Table(key, item, sort, kind.factory)
    if isinstance(kind, types.BaseTuple):
        return layouts.Tuple(tuple(map(layout_of, kind)))
    if isinstance(kind, Instance):
        return layouts.Object(kind.class_key)
    raise Obstacle("a kind of value that compiled code cannot keep")
