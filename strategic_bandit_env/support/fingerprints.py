"""A checksum of all the code and data that an object can reach, read from memory.

Files alone would not do: they can be edited after they are loaded, and a notebook has none.
Comments and line numbers are left out, and an installed library counts as its name and version.
"""

import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import re
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, MappingProxyType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import provenance

_IMMUTABLE_TYPE = 1 << 8


class Fingerprint:
    """Equal digests mean that two objects behave alike, unless they read files or the like.

    Attributes:
        digest: The checksum.
        modules: The user's modules that the object draws on, by name.
        functions: The user's functions that it can reach.
        libraries: The names of the other modules that it draws on.
        unseeded: The generators that it can reach whose state no game gets to see.
    """

    def __init__(self, value: object, *, lines: bool = False, like: object = None) -> None:
        """With `lines`, line numbers count too. `like` is the mechanism that `value` belongs to."""
        self._lines = lines
        self.modules: dict[str, ModuleType] = {}
        self.functions: list[FunctionType] = []
        self.libraries: set[str] = set()
        self.unseeded: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}
        # A mechanism is read in full even where it was installed, as its version may not change.
        homes = {
            base.__module__.partition(".")[0]
            for base in type(value if like is None else like).__mro__
        }
        self._homes = homes - sys.stdlib_module_names - {provenance.PACKAGE, "numpy"}
        self.digest = self._of(value)

    def _of(self, value: object) -> str:
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value)
        if provenance.is_unseeded(value):  # SciPy's distributions hold one.
            self.unseeded.append(value)
            return type(value).__name__
        if type(value) is FunctionType:  # While another thread plays: see `global_generators`.
            value = vars(value).get("_stands_in_for", value)
        if type(value) is not tuple:
            if id(value) in self._seen:
                return f"@{self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value  # Held, so that no id is reused.
        parts = ",".join([type(value).__name__, *map(self._of, self._parts(value))])
        return hashlib.sha256(parts.encode(errors="surrogatepass")).hexdigest()

    def _parts(self, value: Any) -> Iterable[object]:
        if type(value) in (tuple, list):
            return tuple(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):  # Their order changes from process to process.
            return sorted(value, key=_rank)
        if type(value) is bytes:
            return [hashlib.sha256(value).hexdigest()]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, ModuleType):
            if not self._note(value.__name__, value):
                return _release(value)
            # Which of a package's modules are loaded is up to the rest of the program.
            return [each for each in _members(vars(value)) if not _is_inside(value, each[1])]
        if isinstance(value, type):
            if self._note(value.__module__) or _is_made_here(value):
                return value.__name__, value.__bases__, *_members(vars(value))
            return value.__qualname__, *_release(sys.modules[value.__module__])
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            shape: Any = (
                value.co_argcount,
                value.co_kwonlyargcount,
                value.co_varnames,
                value.co_freevars,
            )
            if self._lines:
                shape += (value.co_qualname, value.co_firstlineno, value.co_linetable)
            return value.co_code, value.co_exceptiontable, value.co_names, value.co_consts, shape
        if isinstance(value, MethodType):
            return value.__func__, value.__self__
        if isinstance(value, property):
            return value.fget, value.fset
        if isinstance(value, functools.cached_property):
            return [value.func]
        return _contents(value)

    def _note(self, name: str, module: ModuleType | None = None) -> bool:
        """Whether the module of this name is the user's. If so, it is listed in `modules`."""
        module = module or sys.modules.get(name)
        if module is None:
            return True
        if provenance.is_library(module) and name.partition(".")[0] not in self._homes:
            self.libraries.add(name)
            return False
        if name != "__main__" and sys.modules.get(name) is module:
            self.modules[name] = module
            provenance.text(module)
        return True

    def _function(self, function: FunctionType) -> Iterator[object]:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # A cell can be empty.
                yield cell.cell_contents
        scope = function.__globals__
        if not self._note(scope.get("__name__", "")):
            yield function.__qualname__, _release(sys.modules[scope["__name__"]])
            return
        self.functions.append(function)
        yield function.__code__, function.__defaults__, function.__kwdefaults__
        yield _members(vars(function))
        used = [(name, scope[name]) for name in global_names(function.__code__) if name in scope]
        imported = provenance.imports(function.__code__, scope.get("__package__"))
        used += [(name, self._import(name)) for name in imported]
        for _, package in used:  # The list grows by the modules that are reached through others.
            if isinstance(package, ModuleType) and self._note(package.__name__, package):
                inside = ((name, vars(package).get(name)) for name in _all_names(function.__code__))
                used += [each for each in inside if _is_inside(package, each[1])]
        yield used

    def _import(self, name: str) -> ModuleType | None:
        """Load now what a function imports when it runs, if that is the user's own code."""
        try:
            top = name.partition(".")[0]
            spec = importlib.util.find_spec(top)
            if spec is None or (spec.origin and not spec.has_location):
                return None
            if spec.origin and provenance.is_installed(spec.origin) and top not in self._homes:
                return None
            return None if provenance.is_ours(top) else importlib.import_module(name)
        except (Exception, SystemExit):  # The function itself meets this, if it ever gets there.
            return None

    @property
    def all_modules(self) -> dict[str, ModuleType]:
        """`modules`, and those that they import: one may have lent only a constant."""
        return provenance.with_imports(self.modules.values())

    @property
    def digest_with_files(self) -> str:
        """This also changes with an edit whose effect cannot be seen in memory."""
        return provenance.digest(
            [self.digest.encode(), *map(provenance.text, self.all_modules.values())]
        )


def _is_made_here(kind: type) -> bool:
    """A class from `type(…)` or a factory names the module of whatever made it, such as abc."""
    listed: object = functools.reduce(
        lambda owner, name: getattr(owner, name, None),
        kind.__qualname__.split("."),
        sys.modules.get(kind.__module__),
    )
    return listed is not kind and not kind.__flags__ & _IMMUTABLE_TYPE


def _is_inside(package: ModuleType, member: object) -> bool:
    return isinstance(member, ModuleType) and member.__name__.startswith(f"{package.__name__}.")


def _all_names(code: CodeType) -> list[str]:
    return sorted(
        {step.argval for step in provenance.instructions(code) if step.opcode in dis.hasname}
    )


def _rank(member: object) -> str:
    """An order for the members of a set that is the same in every process."""
    return re.sub(r"0x\w+", "", repr(member))


def _members(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Without what Python adds for its own bookkeeping."""
    return [
        (name, value)
        for name, value in sorted(namespace.items())
        if name != "_abc_impl" and (not name.startswith("__") or isinstance(value, FunctionType))
    ]


def _release(module: ModuleType) -> tuple[str, str]:
    top = module.__name__.partition(".")[0]
    version = (
        "" if provenance.is_ours(top) else vars(sys.modules.get(top, module)).get("__version__")
    )
    return module.__name__, str(version)


def _contents(value: Any) -> Iterable[object]:
    """What a decorator wraps, or else what pickling would keep."""
    if provenance.is_library(sys.modules.get(type(value).__module__)):
        with contextlib.suppress(Exception):
            return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # An open file, a lock, or the like.
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in reduced[1:])]


@functools.lru_cache(1_024)
def global_names(code: CodeType) -> tuple[str, ...]:
    """The globals that `code` reads, in its inner functions too."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    return tuple(
        sorted({each.argval for each in provenance.instructions(code) if each.opname in loads})
    )
