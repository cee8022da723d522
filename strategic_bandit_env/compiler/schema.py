"""Find the layout of each of a mechanism's attributes.

A *layout* is the type in which compiled code stores a value, such as "a list of floats" (see
`layouts`). To *widen* a layout is to replace it by one that holds more values: int by float, say,
or float by "float or None". The *schema* has a layout for each attribute, wide enough for every
value that a trial game showed or that the code stores there.
"""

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
"""The kinds of number, from narrowest to widest."""
_NUMBERS: dict[object, type] = {
    **{kind: kind for kind in _WIDTHS},
    **{np.bool_: bool, np.int64: int, np.longlong: int, np.float64: float},
    **{types.boolean: bool, types.int64: int, types.float64: float},
}
"""The kind of number for each type of Python's, NumPy's or numba's that compiled code can store."""
_LONGEST_TUPLE = 200
"""The most items that a tuple in a mechanism's state may have."""
_EMPTY_BASES: tuple[object, ...] = (object, abc.ABC, typing.Generic, typing.Protocol)
"""The library classes that a user's class may inherit from, since they add no state."""
_IMMUTABLE = (bool, int, float, str, tuple, enum.Enum, type(None))


class Schema:
    """The layouts of a mechanism's attributes, and of those of its helper objects.

    A schema is built up from the states of trial games, and widened while the code is compiled. It
    refers to a class by its *key*, which is its module and qualified name.

    Attributes:
        root: The layout of the mechanism object itself.
        classes: The mechanism's class and those of the helper objects in its state, by key.
        fields: For each class, the layout of each attribute.
        late: For each class, the attributes that an object can be without, such as those that are
            first set during the rounds.
        unfit: The mechanism's attributes that stay in Python, each with the reason. They are an
            obstacle only if compiled code uses them.
        symbols: The string or enum member that each `Word` stands for, by the word's code.
        functions: The functions that attributes hold, by their fingerprints.
        revision: A count of the widenings. An attempt to compile is repeated if this has risen.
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
        """For each class, the attributes of the first object that was seen right after `start`."""
        self.root = self._register(mechanism)

    def _register(self, kind: type) -> layouts.Object:
        """Add the class `kind` to the schema if it is new, and return the layout of its objects."""
        key = f"{kind.__module__}.{kind.__qualname__}"
        if self.classes.setdefault(key, kind) is not kind:
            raise Obstacle(f"objects of two classes that are both called {kind.__name__}")
        self.fields.setdefault(key, {})
        self.late.setdefault(key, set())
        return layouts.Object(key)

    def observe(self, game: object, generator: object, *, started: bool) -> None:
        """Widen the layouts to fit the present state of one game.

        An attribute whose value compiled code cannot hold is marked as `unfit`.

        Args:
            game: The mechanism object.
            generator: The game's own random generator, which attributes may hold.
            started: Whether this is the state right after `start`.

        Raises:
            Obstacle: If two places hold the same container or object right after `start`.
        """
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
        """Widen an attribute so that it can also hold values of `layout`, or add it if it is new.

        A new attribute that `start` did not set may be read before it is assigned. If the class has
        a default for it, the layout has to hold that too. If not, the attribute is marked as
        `late`.

        Args:
            key: The key of the class that has the attribute.
            name: The attribute's name.
            layout: The layout of the new values.

        Raises:
            Obstacle: If no layout holds both the old and the new values, or if the attribute hides
                something in the class other than an immutable default.
        """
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
        """Return the `Word` for `symbol`, a string or an enum member, and remember its meaning.

        For an enum member, all members of that enum are remembered.
        """
        for each in type(symbol) if isinstance(symbol, enum.Enum) else [symbol]:
            self.symbols.setdefault(Word.of(each).code, each)
        return Word.of(symbol)


class _Shared(Obstacle):
    """Two places hold the same container or object. Copying the state would give each its own."""


@dataclasses.dataclass
class _Walk:
    """One pass over the state of a game, which finds the layout of every value in it.

    In the methods, `place` names where a value is held, such as "self.counts", for use in messages.
    """

    schema: Schema
    """The schema in which the objects, labels and functions that turn up are registered."""
    generator: object
    """The game's own random generator."""
    started: bool
    """Whether this is the state right after `start`."""
    places: dict[int, str] = dataclasses.field(default_factory=dict)
    """Where each container or object was first met, such as "self.counts", by its id."""
    within: tuple[type, ...] = ()
    """The classes of the helper objects that enclose the value being visited."""

    def note_members(self, key: str, value: object) -> None:
        """Mark as late the attributes that only some objects of a class have right after `start`.

        `value` is an object of the class with this `key`. It is compared with the first one seen.
        """
        if self.started:
            always = self.schema._at_start.setdefault(key, set(vars(value)))
            self.schema.late[key] |= always ^ set(vars(value))

    def layout(self, value: Any, place: str) -> Layout:
        """Return the layout of `value`, or raise `Obstacle` if compiled code cannot hold it."""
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
                kind, self._common_layout(value, place), getattr(value, "maxlen", None)
            )
        if kind in (dict, collections.defaultdict, collections.Counter):
            return self._table(value, place)
        return self._object(value, place)

    def _table(self, value: Any, place: str) -> Layout:
        """Return the layout of `value`, which is a dict, a defaultdict or a Counter."""
        key, item = self._common_layout(value, place), self._common_layout(value.values(), place)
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
        """Note that `place` holds `value`, and raise `_Shared` if it has been met before.

        A view of an array counts as that array. Only the state right after `start` is checked,
        since that is the one that is copied from Python into compiled code.
        """
        if not self.started:
            return
        while isinstance(value, np.ndarray) and value.base is not None:
            value = value.base
        if id(value) in self.places:
            names = " and ".join(dict.fromkeys([self.places[id(value)], place]))
            raise _Shared(f"one {type(value).__name__} is held twice, in {names}")
        self.places[id(value)] = place

    def _common_layout(self, values: Any, place: str) -> Layout:
        """Return the narrowest layout that holds every one of `values`, the items of a container.

        To save time on long lists, only one number of each type is inspected.
        """
        found = Layout()
        numbers = {type(each): each for each in values if type(each) in _NUMBERS}
        for each in (*numbers.values(), *(v for v in values if type(v) not in _NUMBERS)):
            found = join(found, self.layout(each, place))
        return found

    def _object(self, value: object, place: str) -> Layout:
        """Return the layout of a helper object, and widen its class's attributes to fit it.

        Raise `Obstacle` if its class comes from a library or inherits from one, if it has no
        `__dict__`, if it lies within another object of its class, or if one of its attributes
        cannot be held.
        """
        kind = type(value)
        bases = (each for each in kind.__mro__ if each not in _EMPTY_BASES)
        foreign = any(provenance.is_library(sys.modules.get(each.__module__)) for each in bases)
        title = f"{'an' if kind.__name__[0] in 'AEIOaeio' else 'a'} {kind.__name__}"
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
    """Return the narrowest layout that holds the values of both `first` and `second`.

    For example, ints and floats join to floats, and None and ints to "int or None".

    Raises:
        Obstacle: If there is no such layout, as for numbers and lists.
    """
    if first == second or second == Layout():
        return first
    if first == Layout():
        return second
    match first, second:
        case layouts.Maybe(item), other:
            return layouts.Maybe(join(item, _without_none(other)))
        case layouts.Null(), other:
            return layouts.Maybe(_without_none(other))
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
    raise Obstacle(f"both {_describe(first)} and {_describe(second)}")


def _without_none(layout: Layout) -> Layout:
    """Return the layout of those values of `layout` that are not None."""
    if isinstance(layout, layouts.Maybe):
        return layout.item
    return Layout() if isinstance(layout, layouts.Null) else layout


def _describe(layout: Layout) -> str:
    """Return a plural phrase for the values of `layout`, such as "tuples of 2", for a message."""
    match layout:
        case layouts.Number(kind) | layouts.Collection(kind):
            return f"{kind.__name__}s"
        case layouts.Array(item, dimensions):
            return f"{dimensions}-dimensional arrays of {_describe(item)}"
        case layouts.Tuple(items):
            return f"tuples of {len(items)}"
        case layouts.Object(key):
            return f"{key.rpartition('.')[2]} objects"
    return {layouts.Symbol: "strings", layouts.Table: "dicts"}.get(type(layout), "other values")


def layout_of(kind: Type) -> Layout:
    """Return the layout for values of the numba type `kind`, or raise `Obstacle` if it has none."""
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
