"""The layouts of a mechanism's attributes, and how values move to and from compiled code.

A *layout* is the type in which compiled code stores a value, such as "a list of floats". Values
travel in a *state buffer*, a flat array of 8-byte integers and floats. Each layout has four methods
that agree on one format:

- `write` and `read` run in Python, and move a value into and out of a buffer.
- `load` and `dump` generate the source of compiled code, which takes a value out of a buffer and
  puts one into it.

So a game enters compiled code by `write` and `load`, and leaves it by `dump` and `read`.
"""

import collections
import contextlib
import dataclasses
import enum
import struct
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numba.core import types

from .kinds import GENERATOR, WORD, Defaulting, Deque, Type, Word
from .obstacles import Bailout


class Context(Protocol):
    """What layouts need to know of the mechanism as a whole. `Schema` provides and explains it."""

    symbols: dict[int, object]
    classes: dict[str, type]
    fields: dict[str, dict[str, "Layout"]]
    late: dict[str, set[str]]
    functions: dict[str, Any]


class StateBuffer:
    """A state buffer as Python sees it. Numbers are appended at its end, and read from its start.

    In the methods, `form` is a format of the `struct` module: "q" for an integer, or "d" for a
    float.

    Attributes:
        context: The mechanism's schema.
        generator: The random generator of the game that is being written or read.
        content: The bytes of the buffer.
    """

    def __init__(self, context: Context, generator: object, content: Any = None) -> None:
        self.context, self.generator = context, generator
        self.content = bytearray() if content is None else content
        self.at = 0
        """The position of the next read, in bytes."""

    def put(self, number: float, form: str = "q") -> None:
        """Append one `number`."""
        self.content += struct.pack(form, number)

    def take(self, form: str = "q") -> Any:
        """Read the next number."""
        self.at += 8
        return struct.unpack_from(form, self.content, self.at - 8)[0]

    def take_many(self, count: int, form: str) -> Any:
        """Read the next `count` numbers, as an array that shares the buffer's memory."""
        self.at += 8 * count
        return np.frombuffer(self.content, form, count, self.at - 8 * count)


class Code:
    """The source of a function that loads or dumps a game's state, built up line by line.

    In that function, `ints` and `floats` are two views of one state buffer, and `at` is the present
    position in it. A function that loads also has `generator`, the address of the game's generator.

    Attributes:
        context: The mechanism's schema.
        type_of: A function that returns the numba type of a layout.
        lines: The indented lines of the function's body so far.
        constants: The objects that those lines refer to, by their names in the source.
    """

    def __init__(self, context: Context, type_of: Any) -> None:
        self.context, self.type_of = context, type_of
        self.lines: list[str] = []
        self.constants: dict[str, object] = {}
        self._depth = 1

    def say(self, line: str) -> None:
        """Add `line` at the present indentation."""
        self.lines.append("    " * self._depth + line)

    def let(self, expression: str) -> str:
        """Add a line that assigns `expression` to a new variable, and return that one's name."""
        name = f"v{len(self.lines)}"
        self.say(f"{name} = {expression}")
        return name

    def constant(self, value: object) -> str:
        """Return a new name by which the source can refer to the object `value`."""
        name = f"c{len(self.constants)}"
        self.constants[name] = value
        return name

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        """Add a `head` such as "if v1", and indent the lines that are added within this context."""
        self.say(f"{head}:")
        self._depth += 1
        yield
        self.say("pass")
        self._depth -= 1

    @contextlib.contextmanager
    def loop(self, over: str) -> Iterator[str]:
        """Open a `for` loop over the expression `over`, and yield the name of its variable."""
        name = f"v{len(self.lines)}"
        with self.block(f"for {name} in {over}"):
            yield name

    def take(self, view: str = "ints") -> str:
        """Add lines that read the next number from `view`, and return the name of its variable."""
        name = self.let(f"{view}[at]")
        self.say("at += 1")
        return name

    def put(self, expression: str, view: str = "ints") -> None:
        """Add a line that writes the value of `expression` to `view`, as the next number."""
        self.say(f"at = put({view}, at, {expression})")


@dataclasses.dataclass(frozen=True)
class Layout:
    """The base class of all layouts.

    A plain `Layout()` means that no value has been seen, as for the items of a list that has always
    been empty. Compiled code treats such items as integers.
    """

    def numba_type(self, unit: Any) -> Type:
        """Return the numba type of these values within `unit`, the present attempt at compiling."""
        return types.int64

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append `value` to `buffer`, or raise `Bailout` if it does not fit this layout.

        No value fits the base class, so a subclass calls this method to refuse one.
        """
        raise Bailout("a game starts with a value of another type than in the trial")

    def read(self, buffer: StateBuffer) -> Any:
        """Read the next value from `buffer`, and return it as a Python object."""
        return buffer.take()

    def load(self, code: Code) -> str:
        """Add lines to `code` that read the next value, and return an expression for it."""
        return code.take()

    def dump(self, code: Code, name: str) -> None:
        """Add lines to `code` that write the value of the expression `name` to the buffer."""
        code.put(name)


@dataclasses.dataclass(frozen=True)
class Number(Layout):
    """A bool, an int or a float. It takes up one number in the buffer."""

    kind: type
    """bool, int or float."""

    @property
    def form(self) -> str:
        """The `struct` format in which the buffer holds the number."""
        return "d" if self.kind is float else "q"

    @property
    def _view(self) -> str:
        """The name of the view through which compiled code reaches the number."""
        return "floats" if self.kind is float else "ints"

    def numba_type(self, unit: Any) -> Type:
        """Return numba's boolean, int64 or float64."""
        return {bool: types.boolean, int: types.int64, float: types.float64}[self.kind]

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the number, or bail out if it would change on becoming a bool or an int."""
        if self.kind is not float and self.kind(value) != value:
            super().write(value, buffer)
        buffer.put(self.kind(value), self.form)

    def read(self, buffer: StateBuffer) -> Any:
        """Read one number, as Python's bool, int or float."""
        return self.kind(buffer.take(self.form))

    def load(self, code: Code) -> str:
        """Add lines that read one number, and return an expression for it."""
        return code.take(self._view) + (" != 0" if self.kind is bool else "")

    def dump(self, code: Code, name: str) -> None:
        """Add a line that writes the number `name`."""
        code.put(name, self._view)


@dataclasses.dataclass(frozen=True)
class Symbol(Layout):
    """A string or an enum member that serves as a label. The buffer holds its `Word`'s code."""

    def numba_type(self, unit: Any) -> Type:
        """Return the type of words."""
        return WORD

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the label's code, and note in the schema what that code stands for."""
        if not isinstance(value, str | enum.Enum):
            return super().write(value, buffer)
        code = Word.of(value).code
        buffer.context.symbols.setdefault(code, value)
        buffer.put(code)

    def read(self, buffer: StateBuffer) -> Any:
        """Read a code, and return the label that it stands for."""
        return buffer.context.symbols[buffer.take()]

    def load(self, code: Code) -> str:
        """Add lines that read a code, and return an expression for it as a word."""
        return f"reinterpret({code.take()}, {code.constant(WORD)})"

    def dump(self, code: Code, name: str) -> None:
        """Add a line that writes the code of the word `name`."""
        code.put(f"reinterpret({name}, {code.constant(types.int64)})")


@dataclasses.dataclass(frozen=True)
class _Fixed(Layout):
    """A layout that has only one value in a game, and so needs no room in the buffer."""

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append nothing, but bail out unless `value` is the one value of this layout."""
        if value is not self.read(buffer):
            super().write(value, buffer)

    def dump(self, code: Code, name: str) -> None:
        """Add no lines, as there is nothing to write."""
        pass


@dataclasses.dataclass(frozen=True)
class Null(_Fixed):
    """A value that is always None."""

    def numba_type(self, unit: Any) -> Type:
        """Return numba's type for None."""
        return types.none

    def read(self, buffer: StateBuffer) -> Any:
        """Return None."""
        return None

    def load(self, code: Code) -> str:
        """Return the expression "None"."""
        return "None"


@dataclasses.dataclass(frozen=True)
class Randomness(_Fixed):
    """The game's own random generator, which Python and compiled code share."""

    def numba_type(self, unit: Any) -> Type:
        """Return the type of generators."""
        return GENERATOR

    def read(self, buffer: StateBuffer) -> Any:
        """Return the generator of the game that is being read."""
        return buffer.generator

    def load(self, code: Code) -> str:
        """Return an expression for the generator whose address the loading function is given."""
        return f"reinterpret(generator, {code.constant(GENERATOR)})"


@dataclasses.dataclass(frozen=True)
class Function(_Fixed):
    """One particular Python function, which is the same in every game."""

    digest: str
    """The function's fingerprint, under which the schema keeps it."""

    def numba_type(self, unit: Any) -> Type:
        """Return the type that stands for this very function."""
        return unit.type_of(unit.constant(unit.schema.functions[self.digest]))

    def read(self, buffer: StateBuffer) -> Any:
        """Return the function, which the schema keeps."""
        return buffer.context.functions[self.digest]

    def load(self, code: Code) -> str:
        """Return a name by which the source can refer to the function."""
        return code.constant(code.context.functions[self.digest])


@dataclasses.dataclass(frozen=True)
class Maybe(Layout):
    """Either None or a value of the layout `item`.

    The buffer holds a flag that says whether there is a value, and then the value if there is one.
    """

    item: Layout

    def numba_type(self, unit: Any) -> Type:
        """Return numba's optional version of the item's type."""
        return types.Optional(self.item.numba_type(unit))

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the flag, and then the value unless it is None."""
        buffer.put(value is not None)
        if value is not None:
            self.item.write(value, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        """Read the flag, and return the value that follows it, or None."""
        return self.item.read(buffer) if buffer.take() else None

    def load(self, code: Code) -> str:
        """Add lines that read the flag and any value, and return the variable with the result."""
        name = code.let("None")
        with code.block(f"if {code.take()}"):
            code.say(f"{name} = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write the flag, and then the value `name` unless it is None."""
        code.put(f"{name} is not None")
        with code.block(f"if {name} is not None"):
            self.item.dump(code, code.let(f"surely({name})"))


@dataclasses.dataclass(frozen=True)
class Array(Layout):
    """A NumPy array. The buffer holds the length of each axis, and then the items row by row."""

    item: Number
    dimensions: int
    order: str = "C"
    """How the items lie in memory, in numba's terms: "C" for contiguous rows, or "A" for any."""

    def numba_type(self, unit: Any) -> Type:
        """Return numba's type for arrays with these items, dimensions and order."""
        return types.Array(self.item.numba_type(unit), self.dimensions, self.order)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the array, or bail out if its dtype or its number of dimensions is wrong."""
        fits = type(value) is np.ndarray and value.dtype == self.item.kind
        if not fits or value.ndim != self.dimensions:
            super().write(value, buffer)
        buffer.content += (
            np.array(value.shape, "q").tobytes() + value.astype(self.item.form).tobytes()
        )

    def read(self, buffer: StateBuffer) -> Any:
        """Read an array into memory of its own."""
        if self.dimensions == 1:
            return buffer.take_many(buffer.take(), self.item.form).astype(self.item.kind)
        size = buffer.take_many(self.dimensions, "q")
        return buffer.take_many(size.prod(), self.item.form).astype(self.item.kind).reshape(size)

    def _loop_over_items(self, code: Code, name: str, stack: contextlib.ExitStack) -> str:
        """Open a loop over each axis of the array `name`, and return an expression for one item.

        The loops stay open in `code` until `stack` is closed.
        """
        axes = (f"range({name}.shape[{axis}])" for axis in range(self.dimensions))
        return f"{name}[{', '.join(stack.enter_context(code.loop(axis)) for axis in axes)}]"

    def load(self, code: Code) -> str:
        """Add lines that make an array and fill it from the buffer, and return its variable."""
        size = "".join(f"{code.take()}, " for _ in range(self.dimensions))
        name = code.let(f"np.empty(({size}), {self.item.kind.__name__})")
        with contextlib.ExitStack() as stack:
            place = self._loop_over_items(code, name, stack)
            code.say(f"{place} = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write the shape and the items of the array `name`."""
        for axis in range(self.dimensions):
            code.put(f"{name}.shape[{axis}]")
        with contextlib.ExitStack() as stack:
            self.item.dump(code, self._loop_over_items(code, name, stack))


@dataclasses.dataclass(frozen=True)
class Collection(Layout):
    """A list, a set or a deque. The buffer holds its length, and then its items."""

    kind: type
    """list, set or deque."""
    item: Layout
    limit: int | None = None
    """A deque's `maxlen`."""

    def numba_type(self, unit: Any) -> Type:
        """Return the numba type for this kind of container with these items."""
        item = self.item.numba_type(unit)
        if self.kind is collections.deque:
            return Deque(item, self.limit)
        return (types.List if self.kind is list else types.Set)(item)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the container, or bail out if it is of another kind or has another `maxlen`."""
        if type(value) is not self.kind or getattr(value, "maxlen", None) != self.limit:
            super().write(value, buffer)
        buffer.put(len(value))
        for item in value:
            self.item.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        """Read a container. Items that are ints or floats are read all at once, which is faster."""
        count = buffer.take()
        if isinstance(self.item, Number) and self.item.kind is not bool:
            items = buffer.take_many(count, self.item.form).tolist()
        else:
            items = [self.item.read(buffer) for _ in range(count)]
        return self.kind(items) if self.limit is None else self.kind(items, self.limit)

    def load(self, code: Code) -> str:
        """Add lines that make a container and fill it from the buffer, and return its variable."""
        name = code.let(f"empty({code.constant(code.type_of(self))})")
        with code.loop(f"range({code.take()})"):
            code.say(f"{name}.{'add' if self.kind is set else 'append'}({self.item.load(code)})")
        return name

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write the length and the items of the container `name`."""
        code.put(f"len({name})")
        with code.loop(name) as item:
            self.item.dump(code, item)


@dataclasses.dataclass(frozen=True)
class Table(Layout):
    """A dict, a defaultdict or a Counter. The buffer holds its length, then each key and item."""

    key: Layout
    item: Layout
    kind: type = dict
    """dict, defaultdict or Counter."""
    factory: type | None = None
    """The type whose empty value a missing key gets, such as int or list. None for a plain dict."""

    def numba_type(self, unit: Any) -> Type:
        """Return numba's dict type, or a `Defaulting` one if missing keys have a default."""
        key, item = self.key.numba_type(unit), self.item.numba_type(unit)
        if self.factory is None:
            return types.DictType(key, item)
        return Defaulting(key, item, self.factory, self.kind is collections.defaultdict)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the dict, or bail out if it is of another kind or has another default."""
        factory = getattr(value, "default_factory", self.factory)
        if type(value) is not self.kind or factory is not self.factory:
            super().write(value, buffer)
        buffer.put(len(value))
        for key, item in value.items():
            self.key.write(key, buffer)
            self.item.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        """Read a dict of this kind."""
        items = {self.key.read(buffer): self.item.read(buffer) for _ in range(buffer.take())}
        if self.kind is collections.defaultdict:
            return self.kind(self.factory, items)
        return self.kind(items)

    def load(self, code: Code) -> str:
        """Add lines that make a dict and fill it from the buffer, and return its variable."""
        name = code.let(f"empty({code.constant(code.type_of(self))})")
        with code.loop(f"range({code.take()})"):
            key = code.let(self.key.load(code))
            code.say(f"{name}[{key}] = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write the length, the keys and the items of the dict `name`."""
        code.put(f"len({name})")
        with code.loop(name) as key:
            self.key.dump(code, key)
            self.item.dump(code, code.let(f"{name}[{key}]"))


@dataclasses.dataclass(frozen=True)
class Tuple(Layout):
    """A tuple of fixed length, with a layout for each position. The buffer holds only its items."""

    items: tuple[Layout, ...]

    def numba_type(self, unit: Any) -> Type:
        """Return numba's type for a tuple of these items."""
        return types.BaseTuple.from_types([each.numba_type(unit) for each in self.items])

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append each item in turn."""
        for layout, item in zip(self.items, value, strict=True):
            layout.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        """Read each item in turn, and return the tuple."""
        return tuple([layout.read(buffer) for layout in self.items])

    def load(self, code: Code) -> str:
        """Add lines that read each item, and return an expression for the tuple."""
        return f"({''.join(f'{code.let(layout.load(code))}, ' for layout in self.items)})"

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write each item of the tuple `name`."""
        for position, layout in enumerate(self.items):
            layout.dump(code, code.let(f"{name}[{position}]"))


@dataclasses.dataclass(frozen=True)
class Object(Layout):
    """An object of a user's class: the mechanism itself, or a helper object in its state.

    The buffer holds its attributes in the schema's order. A *late* attribute, which an object may
    lack, is preceded by a flag that says whether it is there.
    """

    key: str
    """The name under which the schema keeps the class and the layouts of its attributes."""

    def numba_type(self, unit: Any) -> Type:
        """Return the `Instance` type that `unit` has for this class."""
        return unit.instance_type(self.key)

    def _fields(self, context: Context) -> Iterator[tuple[str, Layout, bool]]:
        """Return the name and the layout of each attribute, and whether it is late."""
        late = context.late[self.key]
        return ((name, layout, name in late) for name, layout in context.fields[self.key].items())

    def write(self, value: Any, buffer: StateBuffer) -> None:
        """Append the object's attributes, or bail out if it is of another class."""
        if type(value) is not buffer.context.classes[self.key]:
            super().write(value, buffer)
        for name, layout, late in self._fields(buffer.context):
            if late:
                buffer.put(hasattr(value, name))
            if not late or hasattr(value, name):
                layout.write(getattr(value, name), buffer)

    def read(self, buffer: StateBuffer) -> Any:
        """Make an object without calling its `__init__`, and read its attributes into it."""
        value: object = object.__new__(buffer.context.classes[self.key])
        members = vars(value)
        for name, layout, late in self._fields(buffer.context):
            if not late or buffer.take():
                members[name] = layout.read(buffer)
        return value

    def load(self, code: Code) -> str:
        """Add lines that make an object and set its attributes, and return its variable."""
        owner = code.let(f"empty({code.constant(code.type_of(self))})")
        for name, layout, late in self._fields(code.context):
            with code.block(f"if {code.take()}") if late else contextlib.nullcontext():
                code.say(f"{owner}.{name} = {layout.load(code)}")
        return owner

    def dump(self, code: Code, name: str) -> None:
        """Add lines that write the attributes of the object `name`."""
        for field, layout, late in self._fields(code.context):
            if late:
                code.put(f"{name}.{flag(field)}")
            with code.block(f"if {name}.{flag(field)}") if late else contextlib.nullcontext():
                layout.dump(code, code.let(f"{name}.{field}"))


def flag(name: str) -> str:
    """Return the name of the hidden field that says whether the attribute `name` has been set."""
    return f"_has_{name}_"
