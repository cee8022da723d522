"""The numba types for values that numba has no type for, or none that behaves as Python does.

Throughout the compiler, `kind` usually means a numba type. The types here are for labels (*words*),
random generators, deques, dicts with defaults, objects of a user's class, and functions. Each has a
*model*, which tells numba how its values lie in memory.
"""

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
"""Whether each call of `round` or `sum` returned Python's floats or NumPy's in the trial games.

A key is "round" or "sum", the qualified name of the calling function, and the call's line counted
from the start of that function. Its value holds "builtins", "numpy" or both.
"""


def plain(kind: Type) -> Type:
    """Return the type `kind` without any value that numba has attached to it at compile time.

    For example, numba's type for the literal 3 becomes int64.
    """
    kind = types.unliteral(kind)
    return types.List(kind.dtype) if type(kind) is types.List else kind


def present(kind: Type) -> Type:
    """Return the plain type that a value of the type `kind` has when it is not None."""
    return plain(kind.type if isinstance(kind, types.Optional) else kind)


class Typed:
    """A constant that carries no data, and to which numba gives the type `kind`.

    This is how a `Routine` or an `Operation` is placed in a function's code.
    """

    def __init__(self, kind: Type) -> None:
        self._numba_type_ = kind


class WordType(types.Type):  # type: ignore[misc]
    """The type of a string or an enum member, held as a number that only allows equality tests."""


WORD = WordType("word")


@dataclasses.dataclass(frozen=True)
class Word:
    """A string or an enum member as a constant in compiled code."""

    code: int
    """A hash of the label's text, which is the same in every process."""
    _numba_type_ = WORD

    @classmethod
    def of(cls, symbol: object) -> "Word":
        """Return the word for `symbol`, a string or an enum member."""
        # A member of an enum that derives from str equals its value, so both get the same code.
        text = str.__repr__(symbol) if isinstance(symbol, str) else repr(symbol)
        return cls(int.from_bytes(hashlib.sha256(text.encode()).digest()[:7]))


class GeneratorType(types.Type):  # type: ignore[misc]
    """The type of a NumPy Generator, held as the address of its bit generator."""


GENERATOR = GeneratorType("generator")


@register_model(WordType)
@register_model(GeneratorType)
class _Number(models.PrimitiveModel):  # type: ignore[misc]
    """The model of words and generators: each is one 64-bit integer."""

    def __init__(self, manager: Any, kind: Type) -> None:
        super().__init__(manager, kind, manager.lookup(types.int64).get_value_type())


@lower_constant(WordType)  # type: ignore[untyped-decorator]
def _word_constant(context: Any, builder: Any, kind: Type, word: Word) -> Any:
    """Emit a constant `word` as its code."""
    return context.get_constant(types.int64, word.code)


@intrinsic  # type: ignore[untyped-decorator]
def reinterpret(typing: Any, value: Type, kind: Type) -> Any:
    """In compiled code, give `value` the type `kind` without changing its bits.

    This turns a word or a generator into its integer, or the other way round.
    """
    return kind.instance_type(value, kind), lambda context, builder, _, arguments: arguments[0]


@lower_builtin(operator.is_, WordType, WordType)  # type: ignore[untyped-decorator]
def _same_word(context: Any, builder: Any, _: Any, words: Any) -> Any:
    """Emit `is` between two words, as a comparison of their codes."""
    return builder.icmp_signed("==", *words)


@overload(operator.eq, strict=False)  # type: ignore[untyped-decorator]
def _equal_words(first: Type, second: Type) -> Any:
    """Give numba an `==` for two words. For other types, return None to decline."""
    return (lambda first, second: first is second) if first == second == WORD else None


@overload(operator.ne, strict=False)  # type: ignore[untyped-decorator]
def _unequal_words(first: Type, second: Type) -> Any:
    """Give numba a `!=` for two words. For other types, return None to decline."""
    return (lambda first, second: first is not second) if first == second == WORD else None


@overload(hash, strict=False)  # type: ignore[untyped-decorator]
def _word_hash(obj: Type) -> Any:
    """Give numba a `hash` for words, so that they can be in sets and be the keys of dicts."""
    return (lambda obj: reinterpret(obj, types.int64)) if obj == WORD else None


class Deque(types.List):  # type: ignore[misc]
    """The type of a deque: a list that drops its first item when an append exceeds `limit`."""

    def __init__(self, dtype: Type, limit: int | None) -> None:
        self.limit = limit
        super().__init__(dtype)
        self.name = f"deque({dtype}, {limit})"

    @property
    def key(self) -> object:
        """What numba compares to tell two types apart: the type of the items, and the limit."""
        return self.dtype, self.limit

    def copy(self, dtype: Type = None, reflected: object = None) -> "Deque":
        """Return a deque type with this limit and items of `dtype`. `reflected` is ignored."""
        return Deque(self.dtype if dtype is None else dtype, self.limit)

    def __unliteral__(self) -> "Deque":
        return self

    def unify(self, context: Any, other: Type) -> Type:
        """Return a type that holds both this deque and `other`, or None if there is none.

        Only deques with the same limit have one. numba's typing `context` unifies their items.
        """
        alike = isinstance(other, Deque) and other.limit == self.limit
        item = context.unify_pairs(self.dtype, other.dtype) if alike else None
        return item and self.copy(item)


register_model(Deque)(models.ListModel)


class Defaulting(types.DictType):  # type: ignore[misc]
    """The type of a defaultdict or a Counter: a dict in which a missing key has a default item.

    Attributes:
        factory: The type whose empty value is the default, such as int or list.
        keeps: Whether reading a missing key also stores it. A defaultdict does, a Counter does not.
    """

    def __init__(self, key: Type, item: Type, factory: type, keeps: bool) -> None:
        self.factory, self.keeps = factory, keeps
        super().__init__(key, item)
        self.name = f"{'defaultdict' if keeps else 'Counter'}({key}, {item}, {factory.__name__})"

    @property
    def key(self) -> object:
        """What numba compares to tell two types apart: the name, which spells out every part."""
        return self.name

    def __unliteral__(self) -> "Defaulting":
        return self

    def unify(self, context: Any, other: Type) -> None:
        """Return None, since no other type can share a variable with this one."""
        return None


register_model(Defaulting)(DictModel)


@contextlib.contextmanager
def lists_in_dicts() -> Iterator[None]:
    """Let the items of numba's dicts be lists and sets, within this context.

    numba forbids that for the sake of containers whose changes it copies back to Python. The
    containers of a compiled mechanism are never copied back in that way.
    """
    check = containers._sentry_forbidden_types
    containers._sentry_forbidden_types = lambda key, item: check(key, types.int64)
    try:
        yield
    finally:
        containers._sentry_forbidden_types = check


class Compiler(Protocol):
    """What the types here ask of the `Unit` that they belong to. `Unit` has the details."""

    def compile(self, source: "Source", arguments: Sequence[Type]) -> Any:
        """Compile `source` for these types of `arguments`, and return numba's result."""

    def constant(self, value: object) -> object:
        """Return a Python `value` in a form that compiled code can hold as a constant."""

    def type_of(self, value: object) -> Type:
        """Return the numba type of `value`, which is a result of `constant`."""

    def member_type(self, owner: Type, name: str) -> Type:
        """Return the type of the attribute `name` of `owner`, an `Instance`."""

    def attribute_type(self, owner: Type, name: str) -> Type:
        """Return the type of the attribute `name` of `owner`, which may be any numba type."""

    def make_room(self, owner: Type, name: str, value: Type) -> None:
        """Widen the attribute `name` of `owner`, so that it can hold the type `value`."""


@structref.register
class Fields(types.StructRef):  # type: ignore[misc]
    """The type of the record that stores the attributes of an `Instance`."""


class Instance(types.Type):  # type: ignore[misc]
    """The type of an object of a user's class, within one attempt at compiling.

    Attributes:
        unit: The attempt to which this type belongs.
        class_key: The name under which the unit's schema keeps the class.
        storage: The type of the record that holds the object's fields.
        is_mechanism: Whether this is the mechanism's own class, rather than a helper object's.
    """

    def __init__(
        self, unit: Compiler, name: str, fields: Mapping[str, Type], is_mechanism: bool
    ) -> None:
        self.is_mechanism = is_mechanism
        self.unit, self.class_key = unit, name
        self.storage = Fields(list(fields.items()))
        super().__init__(name.rpartition(".")[2])

    @property
    def key(self) -> object:
        """What numba compares to tell two types apart: the attempt, and the class."""
        return id(self.unit), self.class_key

    def position(self, name: str) -> int:
        """Return the index of the field `name` in the object's storage."""
        return list(self.storage.field_dict).index(name)


@register_model(Instance)
class _InstanceModel(models.StructModel):  # type: ignore[misc]
    """The model of an object: a pointer to the block of memory that holds its fields.

    For the mechanism itself this is a raw pointer, so that numba does not count references to it.
    """

    def __init__(self, manager: Any, kind: Instance) -> None:
        counted = types.MemInfoPointer(kind.storage.get_data_type())
        super().__init__(
            manager, kind, [("meminfo", types.voidptr if kind.is_mechanism else counted)]
        )


@infer_getattr
class _Members(AttributeTemplate):  # type: ignore[misc]
    """Tells numba's type inference to ask the unit for the type of an `Instance`'s attribute."""

    key = Instance

    def generic_resolve(self, owner: Instance, name: str) -> Type:
        return owner.unit.member_type(owner, name)


@dataclasses.dataclass(frozen=True)
class Source:
    """A Python function to compile, with the options that change how it is compiled."""

    function: Any
    inner: bool = False
    """Whether the function is defined inside compiled code. If so, it takes the variables that it
    captures as leading arguments."""
    stop: bool | None = None
    """A generator function is compiled to return a list. If this is set, the list ends after the
    first item with this truth value, which is where `any` or `all` would stop reading."""
    first_only: bool = False
    """Whether that list ends after its first item, which is all that `next` would read."""

    @property
    def is_ours(self) -> bool:
        """Whether the function belongs to this package, rather than to a user or a library."""
        package = self.function.__globals__.get("__package__") or ""
        return package.startswith(str(__package__).rpartition(".")[0])

    @property
    def signature(self) -> inspect.Signature:
        """The function's signature without any `**options`, which compiled code never reads."""
        found = inspect.signature(self.function, follow_wrapped=False).parameters.values()
        return inspect.Signature([each for each in found if each.kind != each.VAR_KEYWORD])


def by_type(choose: Callable[..., Any]) -> Any:
    """Mark `choose` as a function that picks an implementation at compile time, and return it.

    Where compiled code calls `choose`, the compiler calls it with the numba types of the arguments.
    It returns the function to compile for those types, or None to refuse them.
    """
    vars(choose)["by_type"] = True
    return choose


class _Callable(types.Callable):  # type: ignore[misc]
    """A base for callable types that have no fixed list of signatures, and type each call anew."""

    def get_call_signatures(self) -> tuple[tuple[()], bool]:
        return (), True

    def get_impl_key(self, _: Any) -> object:
        return self


class Routine(_Callable):
    """The type of one particular function, perhaps with its leading arguments bound.

    A method is bound to its object, and a closure to the variables that it captures. At run time, a
    value of this type consists of just those arguments.

    Attributes:
        unit: The attempt that compiles the function when it is called.
        source: The function.
        bound: The types of the bound arguments.
    """

    def __init__(self, unit: Compiler, source: Source, bound: Sequence[Type] = ()) -> None:
        self.unit, self.source, self.bound = unit, source, tuple(map(plain, bound))
        super().__init__(source.function.__name__)

    @property
    def key(self) -> object:
        """What numba compares to tell two types apart: the attempt, function and bound types."""
        return id(self.unit), self.source, self.bound

    @property
    def open(self) -> list[inspect.Parameter]:
        """The parameters that are not bound, and so are left for a call to fill."""
        parameters = list(self.source.signature.parameters.values())
        return parameters[0 if self.source.inner else len(self.bound) :]

    def get_call_type(self, context: Any, positional: Any, keywords: Any) -> Any:
        """Compile the function for one call, and return the signature of that call.

        numba calls this method while it infers types. Defaults are filled in, and keywords that
        only a `**options` would take are accepted, but are not passed on.

        Args:
            context: numba's typing context, which is not used.
            positional: The types of the positional arguments.
            keywords: The types of the keyword arguments, by name.
        """
        open_ = self.open
        taken, names = len(open_), [each.name for each in open_]
        if self.source.function.__code__.co_flags & inspect.CO_VARKEYWORDS:
            extra = (name for name in keywords if name not in names)
            open_ += [
                inspect.Parameter(name, inspect.Parameter.POSITIONAL_OR_KEYWORD, default=None)
                for name in extra
            ]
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
    """The model of a routine: a record of its bound arguments."""

    def __init__(self, manager: Any, kind: Routine) -> None:
        super().__init__(manager, kind, [(f"_{n}", each) for n, each in enumerate(kind.bound)])


@lower_constant(Routine)  # type: ignore[untyped-decorator]
def _unbound_routine(context: Any, builder: Any, kind: Routine, _: Typed) -> Any:
    """Emit a function that is a constant. It has no bound values, so its record is empty."""
    return context.get_constant_null(kind)


class Operation(_Callable, types.Dummy):  # type: ignore[misc]
    """The type of a step that rewriting inserts as a call, and whose code depends on its types.

    `plan` takes the types of the arguments, and returns a pair. The first part is the type of the
    result. The second is a function that emits the code, given the `Lowering` and the values of the
    arguments.
    """

    def __init__(
        self, name: str, plan: Callable[..., tuple[Type, Callable[[Any, Any], Any]]]
    ) -> None:
        self.plan = plan
        super().__init__(name)

    @property
    def key(self) -> object:
        """What numba compares to tell two types apart: the plan."""
        return self.plan

    def get_call_type(self, context: Any, positional: Any, keywords: Any) -> Any:
        """Return the signature of a call whose arguments have the types in `positional`."""
        arguments = list(map(plain, positional))
        return signature(self.plan(*arguments)[0], *arguments)


register_model(Operation)(models.OpaqueModel)
