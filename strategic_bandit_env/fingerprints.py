"""A checksum of all the code and data that an object can reach, read from memory.

Files would not do. They can be edited after they are loaded, and a notebook has none. Comments
and line numbers are left out, and an installed library counts as its name and version.
"""

import contextlib
import dis
import functools
import hashlib
import importlib
import importlib.util
import sys
from collections.abc import Iterable, Iterator, Mapping
from types import CodeType, FunctionType, MethodType, ModuleType
from typing import Any

import numpy as np

from . import sources


class Fingerprint:
    """Equal digests mean that two objects behave alike, unless they read files or the like.

    Attributes:
        digest: The checksum.
        modules: The user's modules that the object draws on, by name.
        late_imports: Those of them that are imported inside a function.
    """

    def __init__(self, value: object) -> None:
        self.modules: dict[str, ModuleType] = {}
        self.late_imports: dict[str, ModuleType] = {}
        self._seen: dict[int, tuple[int, object]] = {}
        # A mechanism is read in full even where it was installed, as its version may not change.
        homes = {base.__module__.partition(".")[0] for base in type(value).__mro__}
        self._homes = homes - sys.stdlib_module_names - {sources.PACKAGE, "numpy"}
        self.digest = self._of(value)

    def _of(self, value: object) -> str:
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value)
        if type(value) is not tuple:
            if id(value) in self._seen:
                return f"@{self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value  # Held, so that no id is reused.
        parts = ",".join([type(value).__name__, *map(self._of, self._parts(value))])
        return hashlib.sha256(parts.encode(errors="surrogatepass")).hexdigest()

    def _parts(self, value: Any) -> Iterable[object]:
        if type(value) in (tuple, list):
            return tuple(value)
        if type(value) is dict:
            return list(value.items())
        if isinstance(value, set | frozenset):  # Their order changes from process to process.
            return sorted(value, key=lambda each: Fingerprint(each).digest)
        if type(value) is bytes:
            return [hashlib.sha256(value).hexdigest()]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, ModuleType):
            return _members(vars(value)) if self._note(value.__name__, value) else _release(value)
        if isinstance(value, type):
            if self._note(value.__module__):
                return value.__name__, value.__bases__, *_members(vars(value))
            return value.__qualname__, *_release(sys.modules[value.__module__])
        if isinstance(value, FunctionType):
            return self._function(value)
        if isinstance(value, CodeType):
            shape = value.co_argcount, value.co_kwonlyargcount, value.co_varnames, value.co_freevars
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
        if sources.is_library(module) and name.partition(".")[0] not in self._homes:
            return False
        if name != "__main__" and sys.modules.get(name) is module:
            self.modules[name] = module
            sources.stamp(module)
        return True

    def _function(self, function: FunctionType) -> Iterator[object]:
        for cell in function.__closure__ or ():
            with contextlib.suppress(ValueError):  # A cell can be empty.
                yield cell.cell_contents
        scope = function.__globals__
        if not self._note(scope.get("__name__", "")):
            yield function.__qualname__, _release(sys.modules[scope["__name__"]])
            return
        yield function.__code__, function.__defaults__, function.__kwdefaults__
        yield _members(vars(function))
        yield [(name, scope[name]) for name in global_names(function.__code__) if name in scope]
        for name, level, members in _imports(function.__code__):
            yield from self._import("." * level + name, scope.get("__package__"), members)

    def _import(self, name: str, package: str | None, members: Iterable[str]) -> Iterator[object]:
        """Load now what a function imports when it runs, if that is the user's own code."""
        try:
            name = importlib.util.resolve_name(name, package)
            top = name.partition(".")[0]
            if top not in sys.modules:
                spec = importlib.util.find_spec(top)
                if spec is None or (spec.origin and not spec.has_location):
                    return
                if spec.origin and sources.is_installed(spec.origin):
                    return
                importlib.import_module(top)
            if not self._note(top):
                return
            importlib.__import__(name, fromlist=list(members))
        except (Exception, SystemExit):  # The function itself meets this, if it ever gets there.
            return
        steps = name.split(".")
        parents = [".".join(steps[:length]) for length in range(1, len(steps) + 1)]
        for each in (*parents, *(f"{name}.{member}" for member in members)):
            if each in sys.modules:
                self.late_imports[each] = sys.modules[each]
                yield sys.modules[each]


def _members(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Without what Python adds for its own bookkeeping."""
    return [
        (name, value)
        for name, value in sorted(namespace.items())
        if name != "_abc_impl" and (not name.startswith("__") or isinstance(value, FunctionType))
    ]


def _release(module: ModuleType) -> tuple[str, str]:
    top = module.__name__.partition(".")[0]
    version = "" if sources.is_ours(top) else vars(sys.modules.get(top, module)).get("__version__")
    return module.__name__, str(version)


def _contents(value: Any) -> Iterable[object]:
    """What a decorator wraps, or else what pickling would keep."""
    if sources.is_library(sys.modules.get(type(value).__module__)):
        with contextlib.suppress(Exception):
            return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # An open file, a lock, or the like.
        return [type(value)]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in reduced[1:])]


def _instructions(code: CodeType) -> Iterator[dis.Instruction]:
    yield from dis.get_instructions(code)
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from _instructions(constant)


@functools.lru_cache(1_024)
def global_names(code: CodeType) -> tuple[str, ...]:
    """The globals that `code` reads, in its inner functions too."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    return tuple(sorted({each.argval for each in _instructions(code) if each.opname in loads}))


@functools.lru_cache(1_024)
def _imports(code: CodeType) -> tuple[tuple[str, int, tuple[str, ...]], ...]:
    """The module, the number of leading dots and the members of each import in `code`."""
    steps = [each for each in _instructions(code) if each.opname != "EXTENDED_ARG"]
    return tuple(
        (step.argval, steps[at - 2].argval, steps[at - 1].argval or ())
        for at, step in enumerate(steps)
        if step.opname == "IMPORT_NAME"
    )
