"""The shapes that a mechanism's attributes can have, and how each crosses to compiled code.

State travels on a *tape* of 8-byte numbers. A shape can `write` a Python value to it and `read`
one back, and it can emit the source of the compiled code that does the same: `load` and `dump`.
"""

import collections
import contextlib
import dataclasses
import struct
from collections.abc import Iterator
from typing import Any, Protocol

import numpy as np
from numba.core import types

from .kinds import GENERATOR, WORD, Defaulting, Deque, Type, Word
from .obstacles import Bailout


class Context(Protocol):
    """What shapes need to know of the mechanism as a whole. `Schema` has it."""

    symbols: dict[int, object]
    classes: dict[str, type]
    fields: dict[str, dict[str, "Layout"]]
    late: dict[str, set[str]]
    functions: dict[str, Any]


class StateBuffer:
    """A tape in Python, with a position to read from."""

    def __init__(self, context: Context, generator: object, content: Any = None) -> None:
        self.context, self.generator = context, generator
        self.content = bytearray() if content is None else content
        self.at = 0

    def put(self, number: float, form: str = "q") -> None:
        self.content += struct.pack(form, number)

    def take(self, form: str = "q") -> Any:
        self.at += 8
        return struct.unpack_from(form, self.content, self.at - 8)[0]

    def take_many(self, count: int, form: str) -> Any:
        self.at += 8 * count
        return np.frombuffer(self.content, form, count, self.at - 8 * count)


class Code:
    """The source of a compiled function over `ints` and `floats`, two views of one tape."""

    def __init__(self, context: Context, type_of: Any) -> None:
        self.context, self.type_of = context, type_of
        self.lines: list[str] = []
        self.constants: dict[str, object] = {}
        self._depth = 1

    def say(self, line: str) -> None:
        self.lines.append("    " * self._depth + line)

    def let(self, expression: str) -> str:
        name = f"v{len(self.lines)}"
        self.say(f"{name} = {expression}")
        return name

    def constant(self, value: object) -> str:
        name = f"c{len(self.constants)}"
        self.constants[name] = value
        return name

    @contextlib.contextmanager
    def block(self, head: str) -> Iterator[None]:
        self.say(f"{head}:")
        self._depth += 1
        yield
        self.say("pass")
        self._depth -= 1

    @contextlib.contextmanager
    def loop(self, over: str) -> Iterator[str]:
        name = f"v{len(self.lines)}"
        with self.block(f"for {name} in {over}"):
            yield name

    def take(self, view: str = "ints") -> str:
        name = self.let(f"{view}[at]")
        self.say("at += 1")
        return name

    def put(self, expression: str, view: str = "ints") -> None:
        self.say(f"at = put({view}, at, {expression})")


@dataclasses.dataclass(frozen=True)
class Layout:
    """By itself, the shape of nothing: the items of a list that has always been empty."""

    def numba_type(self, unit: Any) -> Type:
        return types.int64

    def write(self, value: Any, buffer: StateBuffer) -> None:
        raise Bailout("a game starts with a value of another type than in the trial")

    def read(self, buffer: StateBuffer) -> Any:
        return buffer.take()

    def load(self, code: Code) -> str:
        return code.take()

    def dump(self, code: Code, name: str) -> None:
        code.put(name)


@dataclasses.dataclass(frozen=True)
class Number(Layout):
    kind: type
    """bool, int or float."""

    @property
    def form(self) -> str:
        return "d" if self.kind is float else "q"

    @property
    def _view(self) -> str:
        return "floats" if self.kind is float else "ints"

    def numba_type(self, unit: Any) -> Type:
        return {bool: types.boolean, int: types.int64, float: types.float64}[self.kind]

    def write(self, value: Any, buffer: StateBuffer) -> None:
        if self.kind is not float and self.kind(value) != value:
            super().write(value, buffer)
        buffer.put(self.kind(value), self.form)

    def read(self, buffer: StateBuffer) -> Any:
        return self.kind(buffer.take(self.form))

    def load(self, code: Code) -> str:
        return code.take(self._view) + (" != 0" if self.kind is bool else "")

    def dump(self, code: Code, name: str) -> None:
        code.put(name, self._view)


@dataclasses.dataclass(frozen=True)
class Symbol(Layout):
    def numba_type(self, unit: Any) -> Type:
        return WORD

    def write(self, value: Any, buffer: StateBuffer) -> None:
        code = Word.of(value).code
        buffer.context.symbols.setdefault(code, value)
        buffer.put(code)

    def read(self, buffer: StateBuffer) -> Any:
        return buffer.context.symbols[buffer.take()]

    def load(self, code: Code) -> str:
        return f"reinterpret({code.take()}, {code.constant(WORD)})"

    def dump(self, code: Code, name: str) -> None:
        code.put(f"reinterpret({name}, {code.constant(types.int64)})")


@dataclasses.dataclass(frozen=True)
class _Fixed(Layout):
    """A value that needs no room on the tape."""

    def write(self, value: Any, buffer: StateBuffer) -> None:
        if value is not self.read(buffer):
            super().write(value, buffer)

    def dump(self, code: Code, name: str) -> None:
        pass


@dataclasses.dataclass(frozen=True)
class Null(_Fixed):
    def numba_type(self, unit: Any) -> Type:
        return types.none

    def read(self, buffer: StateBuffer) -> Any:
        return None

    def load(self, code: Code) -> str:
        return "None"


@dataclasses.dataclass(frozen=True)
class Randomness(_Fixed):
    """The game's own generator."""

    def numba_type(self, unit: Any) -> Type:
        return GENERATOR

    def read(self, buffer: StateBuffer) -> Any:
        return buffer.generator

    def load(self, code: Code) -> str:
        return f"reinterpret(generator, {code.constant(GENERATOR)})"


@dataclasses.dataclass(frozen=True)
class Function(_Fixed):
    digest: str

    def numba_type(self, unit: Any) -> Type:
        return unit.type_of(unit.constant(unit.schema.functions[self.digest]))

    def read(self, buffer: StateBuffer) -> Any:
        return buffer.context.functions[self.digest]

    def load(self, code: Code) -> str:
        return code.constant(code.context.functions[self.digest])


@dataclasses.dataclass(frozen=True)
class Maybe(Layout):
    item: Layout

    def numba_type(self, unit: Any) -> Type:
        return types.Optional(self.item.numba_type(unit))

    def write(self, value: Any, buffer: StateBuffer) -> None:
        buffer.put(value is not None)
        if value is not None:
            self.item.write(value, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        return self.item.read(buffer) if buffer.take() else None

    def load(self, code: Code) -> str:
        name = code.let("None")
        with code.block(f"if {code.take()}"):
            code.say(f"{name} = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        code.put(f"{name} is not None")
        with code.block(f"if {name} is not None"):
            self.item.dump(code, code.let(f"surely({name})"))


@dataclasses.dataclass(frozen=True)
class Array(Layout):
    item: Number
    dimensions: int
    order: str = "C"

    def numba_type(self, unit: Any) -> Type:
        return types.Array(self.item.numba_type(unit), self.dimensions, self.order)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        fits = type(value) is np.ndarray and value.dtype == self.item.kind
        if not fits or value.ndim != self.dimensions:
            super().write(value, buffer)
        buffer.content += (
            np.array(value.shape, "q").tobytes() + value.astype(self.item.form).tobytes()
        )

    def read(self, buffer: StateBuffer) -> Any:
        if self.dimensions == 1:
            return buffer.take_many(buffer.take(), self.item.form).astype(self.item.kind)
        size = buffer.take_many(self.dimensions, "q")
        return buffer.take_many(size.prod(), self.item.form).astype(self.item.kind).reshape(size)

    def _each(self, code: Code, name: str, stack: contextlib.ExitStack) -> str:
        axes = (f"range({name}.shape[{axis}])" for axis in range(self.dimensions))
        return f"{name}[{', '.join(stack.enter_context(code.loop(axis)) for axis in axes)}]"

    def load(self, code: Code) -> str:
        size = "".join(f"{code.take()}, " for _ in range(self.dimensions))
        name = code.let(f"np.empty(({size}), {self.item.kind.__name__})")
        with contextlib.ExitStack() as stack:
            place = self._each(code, name, stack)
            code.say(f"{place} = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        for axis in range(self.dimensions):
            code.put(f"{name}.shape[{axis}]")
        with contextlib.ExitStack() as stack:
            self.item.dump(code, self._each(code, name, stack))


@dataclasses.dataclass(frozen=True)
class Collection(Layout):
    kind: type
    """list, set or deque."""
    item: Layout
    limit: int | None = None

    def numba_type(self, unit: Any) -> Type:
        item = self.item.numba_type(unit)
        if self.kind is collections.deque:
            return Deque(item, self.limit)
        return (types.List if self.kind is list else types.Set)(item)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        if type(value) is not self.kind or getattr(value, "maxlen", None) != self.limit:
            super().write(value, buffer)
        buffer.put(len(value))
        for item in value:
            self.item.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        count = buffer.take()
        if isinstance(self.item, Number) and self.item.kind is not bool:
            items = buffer.take_many(count, self.item.form).tolist()
        else:
            items = [self.item.read(buffer) for _ in range(count)]
        return self.kind(items) if self.limit is None else self.kind(items, self.limit)

    def load(self, code: Code) -> str:
        name = code.let(f"empty({code.constant(code.type_of(self))})")
        with code.loop(f"range({code.take()})"):
            code.say(f"{name}.{'add' if self.kind is set else 'append'}({self.item.load(code)})")
        return name

    def dump(self, code: Code, name: str) -> None:
        code.put(f"len({name})")
        with code.loop(name) as item:
            self.item.dump(code, item)


@dataclasses.dataclass(frozen=True)
class Table(Layout):
    key: Layout
    item: Layout
    kind: type = dict
    """dict, defaultdict or Counter."""
    factory: type | None = None
    """What makes the item of a missing key."""

    def numba_type(self, unit: Any) -> Type:
        key, item = self.key.numba_type(unit), self.item.numba_type(unit)
        if self.factory is None:
            return types.DictType(key, item)
        return Defaulting(key, item, self.factory, self.kind is collections.defaultdict)

    def write(self, value: Any, buffer: StateBuffer) -> None:
        factory = getattr(value, "default_factory", self.factory)
        if type(value) is not self.kind or factory is not self.factory:
            super().write(value, buffer)
        buffer.put(len(value))
        for key, item in value.items():
            self.key.write(key, buffer)
            self.item.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        items = {self.key.read(buffer): self.item.read(buffer) for _ in range(buffer.take())}
        if self.kind is collections.defaultdict:
            return self.kind(self.factory, items)
        return self.kind(items)

    def load(self, code: Code) -> str:
        name = code.let(f"empty({code.constant(code.type_of(self))})")
        with code.loop(f"range({code.take()})"):
            key = code.let(self.key.load(code))
            code.say(f"{name}[{key}] = {self.item.load(code)}")
        return name

    def dump(self, code: Code, name: str) -> None:
        code.put(f"len({name})")
        with code.loop(name) as key:
            self.key.dump(code, key)
            self.item.dump(code, code.let(f"{name}[{key}]"))


@dataclasses.dataclass(frozen=True)
class Tuple(Layout):
    items: tuple[Layout, ...]

    def numba_type(self, unit: Any) -> Type:
        return types.BaseTuple.from_types([each.numba_type(unit) for each in self.items])

    def write(self, value: Any, buffer: StateBuffer) -> None:
        for layout, item in zip(self.items, value, strict=True):
            layout.write(item, buffer)

    def read(self, buffer: StateBuffer) -> Any:
        return tuple([layout.read(buffer) for layout in self.items])

    def load(self, code: Code) -> str:
        return f"({''.join(f'{code.let(layout.load(code))}, ' for layout in self.items)})"

    def dump(self, code: Code, name: str) -> None:
        for position, layout in enumerate(self.items):
            layout.dump(code, code.let(f"{name}[{position}]"))


@dataclasses.dataclass(frozen=True)
class Object(Layout):
    """An object of a user's class. An attribute that a game may lack comes with a flag."""

    key: str

    def numba_type(self, unit: Any) -> Type:
        return unit.instance_type(self.key)

    def _fields(self, context: Context) -> Iterator[tuple[str, Layout, bool]]:
        late = context.late[self.key]
        return ((name, layout, name in late) for name, layout in context.fields[self.key].items())

    def write(self, value: Any, buffer: StateBuffer) -> None:
        if type(value) is not buffer.context.classes[self.key]:
            super().write(value, buffer)
        for name, layout, late in self._fields(buffer.context):
            if late:
                buffer.put(hasattr(value, name))
            if not late or hasattr(value, name):
                layout.write(getattr(value, name), buffer)

    def read(self, buffer: StateBuffer) -> Any:
        value: object = object.__new__(buffer.context.classes[self.key])
        members = vars(value)
        for name, layout, late in self._fields(buffer.context):
            if not late or buffer.take():
                members[name] = layout.read(buffer)
        return value

    def load(self, code: Code) -> str:
        owner = code.let(f"empty({code.constant(code.type_of(self))})")
        for name, layout, late in self._fields(code.context):
            with code.block(f"if {code.take()}") if late else contextlib.nullcontext():
                code.say(f"{owner}.{name} = {layout.load(code)}")
        return owner

    def dump(self, code: Code, name: str) -> None:
        for field, layout, late in self._fields(code.context):
            if late:
                code.put(f"{name}.{flag(field)}")
            with code.block(f"if {name}.{flag(field)}") if late else contextlib.nullcontext():
                layout.dump(code, code.let(f"{name}.{field}"))


def flag(name: str) -> str:
    """The hidden field that says whether the attribute `name` has been set."""
    return f"_has_{name}_"
