"""One attempt at compiling a mechanism.

A *unit* compiles each function when type inference first meets a call of it, once for each
combination of argument types. If an attribute or a list proves too narrow for a value, the unit has
it widened. `program` then discards the unit, and starts again with a new one.
"""

import enum
import inspect
import re
import sys
from collections.abc import Mapping, Sequence
from types import FunctionType
from typing import Any

import numpy as np
from numba.core import compiler, dispatcher, errors, typed_passes, types, untyped_passes
from numba.core.compiler_machinery import PassManager, register_pass
from numba.core.registry import cpu_target
from numba.core.typing.typeof import typeof

from ..support import provenance
from . import layouts
from .kinds import FloatOrigins, Instance, Routine, Source, Type, Typed, plain
from .lowering import Lowering
from .obstacles import Obstacle, line_of, untranslatable
from .rewriting import is_numpy, translate
from .schema import Schema, layout_of

_BUILT_INS = (
    *(abs, bool, dict, divmod, enumerate, float, int, len),
    *(list, max, min, range, round, set, slice, zip),
)
"""The built-ins for which compiled code may use numba's own version."""
_SCALAR_TYPES = (np.bool_, np.int64, np.float64)
_LONGEST_TUPLE = 64
"""A constant sequence of more numbers than this becomes an array, rather than a tuple."""
_MARK = "«{}»"
"""Encloses a reason of ours, so that `_explain` can find it again in the text of numba's error."""


class Unit:
    """One attempt at compiling. All its functions go into one library, to be optimised together.

    Attributes:
        schema: The layouts of the mechanism's attributes, which this attempt may widen.
        conversions: The lists made by the code that need wider items than they start with. Each
            entry gives the wanted type for a function and the number of an assignment in it. The
            dict is handed on from attempt to attempt.
        float_origins: Which calls of `round` and `sum` gave NumPy's floats, and which Python's.
        serving: Whether `np.random` and `random` stand for the game's own generator.
        obstacles: What went wrong, innermost first. Some entries may be for types that numba only
            tried on its way, so they count only if the attempt fails.
        library: numba's library, which collects the machine code.
    """

    def __init__(
        self,
        schema: Schema,
        conversions: dict[tuple[Source, int], Type],
        float_origins: FloatOrigins,
        serving: bool,
        replacements: Mapping[object, Any],
        hidden: Mapping[str, Type],
    ) -> None:
        """Start an attempt. The class describes the first four arguments.

        `replacements` maps a function to another that is compiled in its place. `hidden` gives the
        types of further fields that the mechanism object has for the compiler's own use.
        """
        self.schema, self.conversions = schema, conversions
        self.float_origins, self.serving = float_origins, serving
        self._replacements, self._hidden = replacements, hidden
        self.obstacles: list[Obstacle] = []
        self.library = cpu_target.target_context.codegen().create_library("mechanism")
        self.library.enable_object_caching()
        self._compiled: dict[tuple[Source, tuple[Type, ...]], Any] = {}
        """The result or the `Obstacle` for each function and its argument types."""
        self._under_way: list[Source] = []
        """The functions that are being compiled at this moment, outermost first."""
        self._instances: dict[str, Instance] = {}

    def note(self, obstacle: Obstacle) -> Obstacle:
        """Add `obstacle` to the list of what went wrong, and return it."""
        self.obstacles.append(obstacle)
        return obstacle

    def compile(self, source: Source, arguments: Sequence[Type]) -> Any:
        """Compile a function for some argument types, unless this attempt has done so already.

        Args:
            source: The function.
            arguments: The numba type of each argument.

        Returns:
            numba's `CompileResult`, which has the signature and the name of the machine code.

        Raises:
            TypingError: If the function does not compile for these types. numba may then try
                others. The cause is added to `obstacles`.
            Obstacle: If the function calls itself.
        """
        key = source, tuple(arguments)
        if key not in self._compiled:
            if self._under_way.count(source) > 2:
                raise self.note(Obstacle(f"{source.function.__name__} calls itself"))
            self._under_way.append(source)
            try:
                self._compiled[key] = self._compile(*key)
            except Exception as error:
                self._compiled[key] = self.note(_explain(error, source.function))
            finally:
                self._under_way.pop()
        if isinstance(self._compiled[key], Obstacle):
            raise errors.TypingError(str(self._compiled[key]))
        return self._compiled[key]

    def _compile(self, source: Source, arguments: tuple[Type, ...]) -> Any:
        """Translate `source` to IR, and run numba's passes on it for these types of `arguments`.

        If the function is marked `by_type`, the implementation that it picks is compiled instead.
        """
        if "by_type" in vars(source.function):
            if (chosen := source.function(*arguments)) is None:
                raise TypeError(arguments)
            source = Source(chosen)
        body = translate(self, source, arguments)
        # numba would import the function's module, which a worker process may not have.
        body.func_id.func, body.func_id.modname = lambda: None, __name__
        flags = compiler.Flags()
        flags.nrt = flags.boundscheck = flags.enable_ssa = flags.no_compile = True
        flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        pipeline = _Pipeline(*contexts, self.library, arguments, None, flags, {})
        pipeline.state.metadata.update({"unit": self, "source": source})
        return pipeline.compile_ir(body)

    def instance_type(self, key: str) -> Instance:
        """Return the numba type for objects of the class that the schema keeps under `key`.

        The type is fixed on first use, so a later widening takes effect only in the next attempt.
        """
        if key not in self._instances:
            fields = {name: each.numba_type(self) for name, each in self.schema.fields[key].items()}
            fields |= {layouts.flag(name): types.boolean for name in self.schema.late[key]}
            fields |= self._hidden if key == self.schema.root.key else {}
            self._instances[key] = Instance(self, key, fields, key == self.schema.root.key)
        return self._instances[key]

    def member(self, owner: Instance, name: str) -> Any:
        """Look up a name that is not a stored field of an object, in the object's class.

        Args:
            owner: The type of the object.
            name: The name of a method, a property or a class constant.

        Returns:
            A property as it is. Anything else is returned as a constant for compiled code, and a
                method's type then has the object as its bound argument.

        Raises:
            Obstacle: If the name is that of an attribute that stays in Python, if the class has no
                such member, or if compiled code cannot hold the member.
        """
        if owner.is_mechanism and name in self.schema.unfit:
            raise Obstacle(self.schema.unfit[name])
        found = inspect.getattr_static(self.schema.classes[owner.class_key], name, self)
        if found is self:
            raise Obstacle(f"the attribute {name} is never set")
        if isinstance(found, property):
            return found
        if isinstance(found, FunctionType | classmethod):
            function = getattr(found, "__func__", found)
            return Typed(Routine(self, self._source(function), [owner]))
        return self.constant(found.__func__ if isinstance(found, staticmethod) else found)

    def member_type(self, owner: Instance, name: str) -> Type:
        """Return the type of `name`, which is a field, method, property or constant of `owner`.

        A property is compiled to find its type. Raise `TypingError` if `name` cannot be used.
        """
        if name in owner.storage.field_dict:
            return owner.storage.field_dict[name]
        try:
            member = self.member(owner, name)
        except Obstacle as reason:
            raise errors.TypingError(_MARK.format(reason)) from None
        if isinstance(member, property):
            return self.compile(self._source(member.fget), [owner]).signature.return_type
        return self.type_of(member)

    def attribute_type(self, owner: Type, name: str) -> Type:
        """Return the type of the attribute `name` of any type `owner`, or raise `TypingError`."""
        found = cpu_target.typing_context.resolve_getattr(owner, name)
        if found is None:
            raise errors.TypingError(f"{owner} has no {name}")
        return found

    def method_after(self, owner: Instance, defining: type, name: str) -> Source:
        """Return the function that `super().name` means in a method of the class `defining`.

        `owner` is the type of `self` there. Raise `Obstacle` if no later base has such a method.
        """
        order = self.schema.classes[owner.class_key].__mro__
        for base in order[order.index(defining) + 1 :]:
            if isinstance(vars(base).get(name), FunctionType):
                return self._source(vars(base)[name])
        raise Obstacle(f"super() has no method {name}")

    def make_room(self, owner: Instance, name: str, value: Type) -> None:
        """Widen an attribute in the schema, if need be, for an assignment to it.

        Args:
            owner: The type of the object that has the attribute.
            name: The attribute's name.
            value: The type of the value that is assigned.

        Raises:
            TypingError: If the attribute stays in Python or cannot hold the value, or if Python
                would pass the assignment to a property's setter or to the class's own
                `__setattr__`.
        """
        kind = self.schema.classes[owner.class_key]
        if owner.is_mechanism and name in self._hidden:
            return
        try:
            if owner.is_mechanism and name in self.schema.unfit:
                raise Obstacle(self.schema.unfit[name].partition(" holds ")[2])
            overridden = inspect.getattr_static(kind, "__setattr__") is not object.__setattr__
            if overridden and not provenance.is_ours(self._under_way[-1].function.__module__):
                raise Obstacle("what its class's own __setattr__ makes of it")
            if isinstance(inspect.getattr_static(kind, name, None), property):
                raise Obstacle("what a property's setter makes of it")
            if value != owner.storage.field_dict.get(name):
                self.schema.widen(owner.class_key, name, layout_of(value))
        except Obstacle as reason:
            raise errors.TypingError(_MARK.format(f"the attribute {name} holds {reason}")) from None

    def convert(self, source: Source, site: int, wanted: Type) -> None:
        """Ask for another attempt, in which a newly made list is converted to the type `wanted`.

        The list is the one made by assignment number `site` of the function `source`. Nothing
        happens if this conversion is in place already.
        """
        if self.conversions.get((source, site)) != wanted:
            self.conversions[source, site] = wanted
            self.schema.revision += 1

    def _source(self, function: Any) -> Source:
        """Return what to compile for `function`: its replacement if it has one, or else itself."""
        return Source(self._replacements.get(function, function))

    def type_of(self, value: object) -> Type:
        """Return the plain numba type of `value`, which is a result of `constant`."""
        return plain(typeof(value))

    def constant(self, value: Any) -> object:
        """Return a Python `value` in a form that compiled code can hold as a constant.

        A label becomes a `Word`, a sequence becomes a tuple or a read-only array, and a function
        that is compiled here becomes a `Routine`. Raise `Obstacle` if there is no such form.
        """
        if type(value) in (type(None), bool, float, Typed, slice) or isinstance(value, types.Type):
            return value
        if type(value) is int and abs(value) < 2**63:
            return value
        if isinstance(value, _SCALAR_TYPES):
            return value.item()
        if isinstance(value, str | enum.Enum) and not isinstance(value, int):
            return self.schema.word(value)
        if type(value) in (list, tuple, frozenset, range):
            return self._sequence(value)
        if type(value) is np.ndarray and value.dtype.type in _SCALAR_TYPES:
            return value
        if isinstance(value, dispatcher.Dispatcher):
            value = value.py_func
        if isinstance(value, FunctionType) and _is_compiled_here(value):
            return Typed(Routine(self, self._source(value)))
        if _is_numbas(value):
            return value
        module = getattr(value, "__module__", None) or "builtins"
        name = f"{module}.{value.__name__}" if hasattr(value, "__name__") else None
        raise Obstacle(
            f"it uses {(name or f'a constant {type(value).__name__}').removeprefix('builtins.')}"
        )

    def _sequence(self, value: Any) -> object:
        """Return a constant list, tuple, frozenset or range as a tuple, or as an array if long.

        A mixture of ints and floats becomes all floats, since numba can index a tuple by a variable
        only if all its items have one type.
        """
        items = [self.constant(each) for each in value]
        kinds = set(map(type, items))
        if kinds == {int, float}:
            items = list(map(float, value))
        if len(items) > _LONGEST_TUPLE and kinds <= {int, float}:
            return np.array(items)
        return tuple(items)


def _is_compiled_here(function: FunctionType) -> bool:
    """Return whether `function` is the user's or this package's, so that we compile its code.

    For a function of any other library, only numba's own version can be used.
    """
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    return module is None or Source(function).is_ours or not provenance.is_library(module)


def _is_numbas(value: Any) -> bool:
    """Return whether `value` is a function or type that may be left for numba to compile.

    These qualify, given the checks that lowering adds around them: this package's intrinsics,
    numba's own helpers except those for catching exceptions, the functions of NumPy, `math` and
    `heapq` that numba knows, the `_SCALAR_TYPES` and the `_BUILT_INS`.
    """
    module = getattr(value, "__module__", None) or ""
    if (
        provenance.is_ours(module)
        or type(value).__name__ == "_Intrinsic"
        or module.startswith("numba.")
    ):
        return ".unsafe.eh" not in module
    if is_numpy(value) or module in ("math", "_heapq"):
        known = cpu_target.typing_context._lookup_global(value) is not None
        return value in _SCALAR_TYPES if isinstance(value, type) else known
    return any(value is each for each in _BUILT_INS)


def _explain(error: Exception, function: FunctionType) -> Obstacle:
    """Turn an `error` from compiling `function` into an obstacle with a one-line reason.

    numba's errors can run to pages. So their text is searched for a reason of ours, for the
    obstacle of a function that was called, and for two common clashes of types. If it has none of
    these, the obstacle just quotes the line that failed.
    """
    if isinstance(error, Obstacle) and error.placed:
        return error
    text = re.sub(r"\x1b\[\d+m", "", str(error))
    code = function.__code__
    place = code.co_filename, line_of(error, code)
    if marked := re.search("«(.*)»", text):
        return Obstacle(marked[1], *place)
    if isinstance(error, Obstacle):
        return Obstacle(text, *place)
    if passed_on := re.search(r"^(?!File|During)(.* \(.*, line \d+\))$", text, re.MULTILINE):
        return Obstacle(passed_on[1], *place)
    if mixed := re.search(r"Cannot unify .* for '([^\W\d]\w*)", text):
        return Obstacle(f"the variable {mixed[1]} holds values of different types", *place)
    if "unify return type" in text:
        return Obstacle(f"{code.co_name} returns values of different types", *place)
    return untranslatable(*place)


@register_pass(mutates_CFG=True, analysis_only=False)
class _Lower(typed_passes.NativeLowering):  # type: ignore[misc]
    """numba's pass from typed IR to machine code, with our `Lowering` in place of its own."""

    _name = "mechanism_lowering"
    lowering_class = Lowering


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's compiler, without the passes for features that rewriting has already dealt with."""

    def define_pipelines(self) -> list[PassManager]:
        manager = PassManager("nopython")
        for each in (
            untyped_passes.IRProcessing,
            untyped_passes.GenericRewrites,
            untyped_passes.ReconstructSSA,
            typed_passes.NopythonTypeInference,
            typed_passes.PreLowerStripPhis,
            typed_passes.InlineOverloads,
            typed_passes.NopythonRewrites,
            typed_passes.IRLegalization,
            _Lower,
            typed_passes.NoPythonBackend,
        ):
            manager.add_pass(each)
        manager.finalize()
        return [manager]
