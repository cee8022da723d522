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
    fields: dict[str, dict[str, "Shape"]]
    late: dict[str, set[str]]
    functions: dict[str, Any]


class Tape:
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
class Shape:
    """By itself, the shape of nothing: the items of a list that has always been empty."""

    def numba_type(self, unit: Any) -> Type:
        return types.int64

    def write(self, value: Any, tape: Tape) -> None:
        raise Bailout("a game starts with a value of another type than in the trial")

    def read(self, tape: Tape) -> Any:
        return tape.take()

    def load(self, code: Code) -> str:
        return code.take()

    def dump(self, code: Code, name: str) -> None:
        code.put(name)


@dataclasses.dataclass(frozen=True)
class Number(Shape):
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

    def write(self, value: Any, tape: Tape) -> None:
        if self.kind is not float and self.kind(value) != value:
            super().write(value, tape)
        tape.put(self.kind(value), self.form)

    def read(self, tape: Tape) -> Any:
        return self.kind(tape.take(self.form))

    def load(self, code: Code) -> str:
        return code.take(self._view) + (" != 0" if self.kind is bool else "")

    def dump(self, code: Code, name: str) -> None:
        code.put(name, self._view)


@dataclasses.dataclass(frozen=True)
class Symbol(Shape):
    def numba_type(self, unit: Any) -> Type:
        return WORD

    def write(self, value: Any, tape: Tape) -> None:
        code = Word.of(value).code
        tape.context.symbols.setdefault(code, value)
        tape.put(code)

    def read(self, tape: Tape) -> Any:
        return tape.context.symbols[tape.take()]

    def load(self, code: Code) -> str:
        return f"reinterpret({code.take()}, {code.constant(WORD)})"

    def dump(self, code: Code, name: str) -> None:
        code.put(f"reinterpret({name}, {code.constant(types.int64)})")


@dataclasses.dataclass(frozen=True)
class _Fixed(Shape):
    """A value that needs no room on the tape."""

    def write(self, value: Any, tape: Tape) -> None:
        if value is not self.read(tape):
            super().write(value, tape)

    def dump(self, code: Code, name: str) -> None:
        pass


@dataclasses.dataclass(frozen=True)
class Null(_Fixed):
    def numba_type(self, unit: Any) -> Type:
        return types.none

    def read(self, tape: Tape) -> Any:
        return None

    def load(self, code: Code) -> str:
        return "None"


@dataclasses.dataclass(frozen=True)
class Randomness(_Fixed):
    """The game's own generator."""

    def numba_type(self, unit: Any) -> Type:
        return GENERATOR

    def read(self, tape: Tape) -> Any:
        return tape.generator

    def load(self, code: Code) -> str:
        return f"reinterpret(generator, {code.constant(GENERATOR)})"


@dataclasses.dataclass(frozen=True)
class Function(_Fixed):
    digest: str

    def numba_type(self, unit: Any) -> Type:
        return unit.type_of(unit.constant(unit.schema.functions[self.digest]))

    def read(self, tape: Tape) -> Any:
        return tape.context.functions[self.digest]

    def load(self, code: Code) -> str:
        return code.constant(code.context.functions[self.digest])


@dataclasses.dataclass(frozen=True)
class Maybe(Shape):
    item: Shape

    def numba_type(self, unit: Any) -> Type:
        return types.Optional(self.item.numba_type(unit))

    def write(self, value: Any, tape: Tape) -> None:
        tape.put(value is not None)
        if value is not None:
            self.item.write(value, tape)

    def read(self, tape: Tape) -> Any:
        return self.item.read(tape) if tape.take() else None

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
class Array(Shape):
    item: Number
    dimensions: int
    layout: str = "C"

    def numba_type(self, unit: Any) -> Type:
        return types.Array(self.item.numba_type(unit), self.dimensions, self.layout)

    def write(self, value: Any, tape: Tape) -> None:
        fits = type(value) is np.ndarray and value.dtype == self.item.kind
        if not fits or value.ndim != self.dimensions:
            super().write(value, tape)
        tape.content += (
            np.array(value.shape, "q").tobytes() + value.astype(self.item.form).tobytes()
        )

    def read(self, tape: Tape) -> Any:
        if self.dimensions == 1:
            return tape.take_many(tape.take(), self.item.form).astype(self.item.kind)
        size = tape.take_many(self.dimensions, "q")
        return tape.take_many(size.prod(), self.item.form).astype(self.item.kind).reshape(size)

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
class Collection(Shape):
    kind: type
    """list, set or deque."""
    item: Shape
    limit: int | None = None

    def numba_type(self, unit: Any) -> Type:
        item = self.item.numba_type(unit)
        if self.kind is collections.deque:
            return Deque(item, self.limit)
        return (types.List if self.kind is list else types.Set)(item)

    def write(self, value: Any, tape: Tape) -> None:
        if type(value) is not self.kind or getattr(value, "maxlen", None) != self.limit:
            super().write(value, tape)
        tape.put(len(value))
        for item in value:
            self.item.write(item, tape)

    def read(self, tape: Tape) -> Any:
        count = tape.take()
        if isinstance(self.item, Number) and self.item.kind is not bool:
            items = tape.take_many(count, self.item.form).tolist()
        else:
            items = [self.item.read(tape) for _ in range(count)]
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
class Table(Shape):
    key: Shape
    item: Shape
    kind: type = dict
    """dict, defaultdict or Counter."""
    factory: type | None = None
    """What makes the item of a missing key."""

    def numba_type(self, unit: Any) -> Type:
        key, item = self.key.numba_type(unit), self.item.numba_type(unit)
        if self.factory is None:
            return types.DictType(key, item)
        return Defaulting(key, item, self.factory, self.kind is collections.defaultdict)

    def write(self, value: Any, tape: Tape) -> None:
        factory = getattr(value, "default_factory", self.factory)
        if type(value) is not self.kind or factory is not self.factory:
            super().write(value, tape)
        tape.put(len(value))
        for key, item in value.items():
            self.key.write(key, tape)
            self.item.write(item, tape)

    def read(self, tape: Tape) -> Any:
        items = {self.key.read(tape): self.item.read(tape) for _ in range(tape.take())}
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
class Tuple(Shape):
    items: tuple[Shape, ...]

    def numba_type(self, unit: Any) -> Type:
        return types.BaseTuple.from_types([each.numba_type(unit) for each in self.items])

    def write(self, value: Any, tape: Tape) -> None:
        for shape, item in zip(self.items, value, strict=True):
            shape.write(item, tape)

    def read(self, tape: Tape) -> Any:
        return tuple([shape.read(tape) for shape in self.items])

    def load(self, code: Code) -> str:
        return f"({''.join(f'{code.let(shape.load(code))}, ' for shape in self.items)})"

    def dump(self, code: Code, name: str) -> None:
        for position, shape in enumerate(self.items):
            shape.dump(code, code.let(f"{name}[{position}]"))


@dataclasses.dataclass(frozen=True)
class Object(Shape):
    """An object of a user's class. An attribute that a game may lack comes with a flag."""

    key: str

    def numba_type(self, unit: Any) -> Type:
        return unit.instance_type(self.key)

    def _fields(self, context: Context) -> Iterator[tuple[str, Shape, bool]]:
        late = context.late[self.key]
        return ((name, shape, name in late) for name, shape in context.fields[self.key].items())

    def write(self, value: Any, tape: Tape) -> None:
        if type(value) is not tape.context.classes[self.key]:
            super().write(value, tape)
        for name, shape, late in self._fields(tape.context):
            if late:
                tape.put(hasattr(value, name))
            if not late or hasattr(value, name):
                shape.write(getattr(value, name), tape)

    def read(self, tape: Tape) -> Any:
        value: object = object.__new__(tape.context.classes[self.key])
        members = vars(value)
        for name, shape, late in self._fields(tape.context):
            if not late or tape.take():
                members[name] = shape.read(tape)
        return value

    def load(self, code: Code) -> str:
        owner = code.let(f"empty({code.constant(code.type_of(self))})")
        for name, shape, late in self._fields(code.context):
            with code.block(f"if {code.take()}") if late else contextlib.nullcontext():
                code.say(f"{owner}.{name} = {shape.load(code)}")
        return owner

    def dump(self, code: Code, name: str) -> None:
        for field, shape, late in self._fields(code.context):
            if late:
                code.put(f"{name}.{flag(field)}")
            with code.block(f"if {name}.{flag(field)}") if late else contextlib.nullcontext():
                shape.dump(code, code.let(f"{name}.{field}"))


def flag(name: str) -> str:
    """The hidden field that says whether the attribute `name` has been set."""
    return f"_has_{name}_"
