"""One attempt at compiling a mechanism: its functions, for the types that they are called with."""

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
_SCALAR_TYPES = (np.bool_, np.int64, np.float64)
_LONGEST_TUPLE = 64


class Unit:
    """All functions go into one library, which is optimised as a whole.

    Attributes:
        conversions: The new lists and arrays that need wider items, kept from attempt to attempt.
        serving: Whether `np.random` and `random` stand for the game's own generator.
        obstacles: What went wrong, innermost first. Some of it may be for types that numba only
            tried on its way, so it counts only if the attempt fails.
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
        """`hidden` are further fields of the mechanism, for the `replacements` of its methods."""
        self.schema, self.conversions = schema, conversions
        self.float_origins, self.serving = float_origins, serving
        self._replacements, self._hidden = replacements, hidden
        self.obstacles: list[Obstacle] = []
        self.library = cpu_target.target_context.codegen().create_library("mechanism")
        self.library.enable_object_caching()
        self._compiled: dict[tuple[Source, tuple[Type, ...]], Any] = {}
        self._under_way: list[Source] = []
        self._instances: dict[str, Instance] = {}

    def note(self, obstacle: Obstacle) -> Obstacle:
        self.obstacles.append(obstacle)
        return obstacle

    def compile(self, source: Source, arguments: Sequence[Type]) -> Any:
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
        if "by_type" in vars(source.function):
            if (chosen := source.function(*arguments)) is None:
                raise TypeError(arguments)
            source = Source(chosen)
        body = translate(self, source, arguments)
        # numba would import the function's module, which a worker may not have.
        body.func_id.func, body.func_id.modname = lambda: None, __name__
        flags = compiler.Flags()
        flags.nrt = flags.boundscheck = flags.enable_ssa = flags.no_compile = True
        flags.no_cpython_wrapper = flags.no_cfunc_wrapper = True
        contexts = cpu_target.typing_context, cpu_target.target_context
        pipeline = _Pipeline(*contexts, self.library, arguments, None, flags, {})
        pipeline.state.metadata.update({"unit": self, "source": source})
        return pipeline.compile_ir(body)

    def instance_type(self, key: str) -> Instance:
        if key not in self._instances:
            fields = {name: each.numba_type(self) for name, each in self.schema.fields[key].items()}
            fields |= {layouts.flag(name): types.boolean for name in self.schema.late[key]}
            fields |= self._hidden if key == self.schema.root.key else {}
            self._instances[key] = Instance(self, key, fields, key == self.schema.root.key)
        return self._instances[key]

    def member(self, owner: Instance, name: str) -> Any:
        """A method, a property or a constant of an object's class."""
        if owner.class_key == self.schema.root.key and name in self.schema.unfit:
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
        found = cpu_target.typing_context.resolve_getattr(owner, name)
        if found is None:
            raise errors.TypingError(f"{owner} has no {name}")
        return found

    def method_after(self, owner: Instance, defining: type, name: str) -> Source:
        """What `super().name` means in a method of the class `defining`."""
        order = self.schema.classes[owner.class_key].__mro__
        for base in order[order.index(defining) + 1 :]:
            if isinstance(vars(base).get(name), FunctionType):
                return self._source(vars(base)[name])
        raise Obstacle(f"super() has no method {name}")

    def make_room(self, owner: Instance, name: str, value: Type) -> None:
        kind, root = self.schema.classes[owner.class_key], owner.class_key == self.schema.root.key
        if root and name in self._hidden:
            return
        try:
            if root and name in self.schema.unfit:
                raise Obstacle(self.schema.unfit[name].partition(" holds ")[2])
            if inspect.getattr_static(kind, "__setattr__") is not vars(object)[
                "__setattr__"
            ] and not provenance.is_ours(self._under_way[-1].function.__module__):
                raise Obstacle("what its class's own __setattr__ makes of it")
            if isinstance(inspect.getattr_static(kind, name, None), property):
                raise Obstacle("what a property's setter makes of it")
            if value != owner.storage.field_dict.get(name):
                self.schema.widen(owner.class_key, name, layout_of(value))
        except Obstacle as reason:
            raise errors.TypingError(_MARK.format(f"the attribute {name} holds {reason}")) from None

    def convert(self, source: Source, site: int, wanted: Type) -> None:
        if self.conversions.get((source, site)) != wanted:
            self.conversions[source, site] = wanted
            self.schema.revision += 1

    def _source(self, function: Any) -> Source:
        return Source(self._replacements.get(function, function))

    def type_of(self, value: object) -> Type:
        return plain(typeof(value))

    def constant(self, value: Any) -> object:
        """A Python value as compiled code can hold it. Lists become tuples or read-only arrays."""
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
        items = [self.constant(each) for each in value]
        kinds = set(map(type, items))
        if kinds == {int, float}:
            items = list(map(float, value))
        if len(items) > _LONGEST_TUPLE and kinds <= {int, float}:
            return np.array(items)
        return tuple(items)


def _is_compiled_here(function: FunctionType) -> bool:
    module = sys.modules.get(function.__globals__.get("__name__", ""))
    return module is None or Source(function).is_ours or not provenance.is_library(module)


def _is_numbas(value: Any) -> bool:
    """Whether numba's version of a function can be trusted, given the checks around it."""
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


_MARK = "«{}»"


def _explain(error: Exception, function: FunctionType) -> Obstacle:
    """One line from one of numba's errors, which can run to pages."""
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
    _name = "mechanism_lowering"
    lowering_class = Lowering


class _Pipeline(compiler.CompilerBase):  # type: ignore[misc]
    """numba's passes, less those for features that rewriting has already dealt with."""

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
