"""The numba types of what numba has no type for, or none that behaves as Python does."""

import contextlib
import dataclasses
import hashlib
import inspect
import operator
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, Protocol

from numba.core import types
from numba.core.imputils import lower_constant
from numba.core.types import containers
from numba.core.typing import signature
from numba.core.typing.templates import AttributeTemplate, fold_arguments, infer_getattr
from numba.experimental import structref
from numba.extending import intrinsic, lower_builtin, models, overload, register_model
from numba.typed.dictobject import DictModel

Type = Any
"""A numba type."""
FloatOrigins = dict[tuple[str, str, int], set[str]]
"""For a call of `round` or `sum`, by its function and its line within that: whose floats it gave in
the trial games, as "builtins" and "numpy"."""


_EITHER_WAY = inspect.Parameter.POSITIONAL_OR_KEYWORD


def plain(kind: Type) -> Type:
    """`kind` without the values that numba knows at compile time."""
    kind = types.unliteral(kind)
    return types.List(kind.dtype) if type(kind) is types.List else kind


def present(kind: Type) -> Type:
    """The type of a value that is not None."""
    return plain(kind.type if isinstance(kind, types.Optional) else kind)


class Typed:
    """A constant that is nothing but its type."""

    def __init__(self, kind: Type) -> None:
        self._numba_type_ = kind


class WordType(types.Type):  # type: ignore[misc]
    """A string or an enum member, as a number that can only be compared for equality."""


WORD = WordType("word")


@dataclasses.dataclass(frozen=True)
class Word:
    code: int
    _numba_type_ = WORD

    @classmethod
    def of(cls, symbol: object) -> "Word":
        # An enum that derives from str equals its value.
        text = str.__repr__(symbol) if isinstance(symbol, str) else repr(symbol)
        return cls(int.from_bytes(hashlib.sha256(text.encode()).digest()[:7]))


class GeneratorType(types.Type):  # type: ignore[misc]
    """A NumPy Generator, as the address of its bit generator."""


GENERATOR = GeneratorType("generator")


@register_model(WordType)
@register_model(GeneratorType)
class _Number(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Type) -> None:
        super().__init__(manager, kind, manager.lookup(types.int64).get_value_type())


@lower_constant(WordType)  # type: ignore[untyped-decorator]
def _word_constant(context: Any, builder: Any, kind: Type, word: Word) -> Any:
    return context.get_constant(types.int64, word.code)


@intrinsic  # type: ignore[untyped-decorator]
def reinterpret(typing: Any, value: Type, kind: Type) -> Any:
    """A word or a generator as its number, or the other way round."""
    return kind.instance_type(value, kind), lambda context, builder, _, arguments: arguments[0]


@lower_builtin(operator.is_, WordType, WordType)  # type: ignore[untyped-decorator]
def _same_word(context: Any, builder: Any, _: Any, words: Any) -> Any:
    return builder.icmp_signed("==", *words)


@overload(operator.eq, strict=False)  # type: ignore[untyped-decorator]
def _equal_words(first: Type, second: Type) -> Any:
    return (lambda first, second: first is second) if first == second == WORD else None


@overload(operator.ne, strict=False)  # type: ignore[untyped-decorator]
def _unequal_words(first: Type, second: Type) -> Any:
    return (lambda first, second: first is not second) if first == second == WORD else None


@overload(hash, strict=False)  # type: ignore[untyped-decorator]
def _word_hash(obj: Type) -> Any:
    return (lambda obj: reinterpret(obj, types.int64)) if obj == WORD else None


class Deque(types.List):  # type: ignore[misc]
    """A list that drops its first item when an append makes it longer than `limit`."""

    def __init__(self, dtype: Type, limit: int | None) -> None:
        self.limit = limit
        super().__init__(dtype)
        self.name = f"deque({dtype}, {limit})"

    @property
    def key(self) -> object:
        return self.dtype, self.limit

    def copy(self, dtype: Type = None, reflected: object = None) -> "Deque":
        return Deque(self.dtype if dtype is None else dtype, self.limit)

    def __unliteral__(self) -> "Deque":
        return self

    def unify(self, context: Any, other: Type) -> Type:
        alike = isinstance(other, Deque) and other.limit == self.limit
        item = context.unify_pairs(self.dtype, other.dtype) if alike else None
        return item and self.copy(item)


register_model(Deque)(models.ListModel)


class Defaulting(types.DictType):  # type: ignore[misc]
    """A dict in which a missing key has an empty item. A defaultdict `keeps` it, a Counter not."""

    def __init__(self, key: Type, item: Type, factory: type, keeps: bool) -> None:
        self.factory, self.keeps = factory, keeps
        super().__init__(key, item)
        self.name = f"{'defaultdict' if keeps else 'Counter'}({key}, {item}, {factory.__name__})"

    @property
    def key(self) -> object:
        return self.name

    def __unliteral__(self) -> "Defaulting":
        return self

    def unify(self, context: Any, other: Type) -> None:
        return None


register_model(Defaulting)(DictModel)


@contextlib.contextmanager
def lists_in_dicts() -> Iterator[None]:
    """numba forbids them for the sake of lists that it copies back to Python. None of these is."""
    check = containers._sentry_forbidden_types
    containers._sentry_forbidden_types = lambda key, item: check(key, types.int64)
    try:
        yield
    finally:
        containers._sentry_forbidden_types = check


class Compiler(Protocol):
    """What these types ask of the `Unit` that they belong to."""

    def compile(self, source: "Source", arguments: Sequence[Type]) -> Any: ...
    def constant(self, value: object) -> object: ...
    def type_of(self, value: object) -> Type: ...
    def member_type(self, owner: Type, name: str) -> Type: ...
    def attribute_type(self, owner: Type, name: str) -> Type: ...
    def make_room(self, owner: Type, name: str, value: Type) -> None: ...


@structref.register
class Fields(types.StructRef):  # type: ignore[misc]
    """The storage of an `Instance`."""


class Instance(types.Type):  # type: ignore[misc]
    """An object of a user's class. `key` names the class in the unit's schema."""

    def __init__(
        self, unit: Compiler, name: str, fields: Mapping[str, Type], is_mechanism: bool
    ) -> None:
        self.is_mechanism = is_mechanism
        self.unit, self.class_key = unit, name
        self.storage = Fields(list(fields.items()))
        super().__init__(name.rpartition(".")[2])

    @property
    def key(self) -> object:
        return id(self.unit), self.class_key

    def position(self, name: str) -> int:
        return list(self.storage.field_dict).index(name)


@register_model(Instance)
class _InstanceModel(models.StructModel):  # type: ignore[misc]
    """As its storage, but numba does not see the mechanism's own as a reference to count."""

    def __init__(self, manager: Any, kind: Instance) -> None:
        counted = types.MemInfoPointer(kind.storage.get_data_type())
        super().__init__(
            manager, kind, [("meminfo", types.voidptr if kind.is_mechanism else counted)]
        )


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    key = Instance

    def generic_resolve(self, owner: Instance, name: str) -> Type:
        return owner.unit.member_type(owner, name)


@dataclasses.dataclass(frozen=True)
class Source:
    """A function to compile."""

    function: Any
    inner: bool = False
    """It is defined inside compiled code, and takes its free variables as leading arguments."""
    stop: bool | None = None
    """A generator becomes a list, which ends early at an item of this truth value, if any."""
    first_only: bool = False

    @property
    def is_ours(self) -> bool:
        package = self.function.__globals__.get("__package__") or ""
        return package.startswith(str(__package__).rpartition(".")[0])

    @property
    def signature(self) -> inspect.Signature:
        """Without any `**options`, which compiled code never reads."""
        found = inspect.signature(self.function, follow_wrapped=False).parameters.values()
        return inspect.Signature([each for each in found if each.kind != each.VAR_KEYWORD])


def by_type(choose: Callable[..., Any]) -> Any:
    """Compiled code that calls this runs the function that `choose` returns for its types."""
    vars(choose)["by_type"] = True
    return choose


class _Callable(types.Callable):  # type: ignore[misc]
    def get_call_signatures(self) -> tuple[tuple[()], bool]:
        return (), True

    def get_impl_key(self, _: Any) -> object:
        return self


class Routine(_Callable):
    """A function with its leading arguments bound: a method's object, or a closure's variables."""

    def __init__(self, unit: Compiler, source: Source, bound: Sequence[Type] = ()) -> None:
        self.unit, self.source, self.bound = unit, source, tuple(map(plain, bound))
        super().__init__(source.function.__name__)

    @property
    def key(self) -> object:
        return id(self.unit), self.source, self.bound

    @property
    def open(self) -> list[inspect.Parameter]:
        """The parameters that a call has to fill."""
        parameters = list(self.source.signature.parameters.values())
        return parameters[0 if self.source.inner else len(self.bound) :]

    def get_call_type(self, context: Any, positional: Any, keywords: Any) -> Any:
        open_ = self.open
        taken, names = len(open_), [each.name for each in open_]
        if self.source.function.__code__.co_flags & inspect.CO_VARKEYWORDS:
            extra = (name for name in keywords if name not in names)
            open_ += [inspect.Parameter(name, _EITHER_WAY, default=None) for name in extra]
        parameters = inspect.Signature(
            [
                each
                if each.default is each.empty
                else each.replace(default=self.unit.constant(each.default))
                for each in open_
            ]
        )
        arguments = fold_arguments(
            parameters,
            positional,
            keywords,
            lambda _, parameter, kind: plain(kind),
            lambda _, parameter, default: self.unit.type_of(default),
            lambda _, parameter, kinds: types.BaseTuple.from_types(list(map(plain, kinds))),
        )
        compiled = self.unit.compile(self.source, (*self.bound, *arguments[:taken]))
        return signature(compiled.signature.return_type, *arguments).replace(pysig=parameters)


@register_model(Routine)
class _RoutineModel(models.StructModel):  # type: ignore[misc]
    def __init__(self, manager: Any, kind: Routine) -> None:
        super().__init__(manager, kind, [(f"_{n}", each) for n, each in enumerate(kind.bound)])


@lower_constant(Routine)  # type: ignore[untyped-decorator]
def _unbound_routine(context: Any, builder: Any, kind: Routine, _: Typed) -> Any:
    return context.get_constant_null(kind)


class Operation(_Callable, types.Dummy):  # type: ignore[misc]
    """A step that depends on the types that it meets.

    `plan` takes those types. It returns the type of the result, and a function of (lowering,
    values) that emits the code.
    """

    def __init__(
        self, name: str, plan: Callable[..., tuple[Type, Callable[[Any, Any], Any]]]
    ) -> None:
        self.plan = plan
        super().__init__(name)

    @property
    def key(self) -> object:
        return self.plan

    def get_call_type(self, context: Any, positional: Any, keywords: Any) -> Any:
        arguments = list(map(plain, positional))
        return signature(self.plan(*arguments)[0], *arguments)


register_model(Operation)(models.OpaqueModel)
