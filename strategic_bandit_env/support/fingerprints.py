"""A checksum of all the code and data that an object can reach, read from memory.

A checksum of files alone would not do, because files can be edited after they are loaded, and a
notebook has none. Comments and line numbers are left out. The user's own code is read in full,
whereas an installed library counts only as its name and version.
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
"""CPython's Py_TPFLAGS_IMMUTABLETYPE, a bit of `__flags__` that marks classes written in C."""


class Fingerprint:
    """A checksum of an object, with lists of the code that was met while taking it.

    Equal digests mean that two objects behave alike, unless they read files or the like.

    Attributes:
        digest: The checksum.
        modules: The user's modules that the object depends on, by name.
        functions: The user's functions that the object can reach.
        libraries: The names of the other modules that the object depends on.
        unseeded: The global generators that the object can reach, and NumPy's generators that were
            made with no seed. No game gets to see their state, so it is left out of the checksum.
    """

    def __init__(self, value: object, *, lines: bool = False, like: object = None) -> None:
        """Walk through everything that `value` can reach.

        Args:
            value: The object to take a checksum of.
            lines: Whether line numbers count too.
            like: The mechanism that `value` belongs to, if `value` is not itself the mechanism. The
                packages that define the mechanism's classes are treated as the user's code.
        """
        self._lines = lines
        self.modules: dict[str, ModuleType] = {}
        self.functions: list[FunctionType] = []
        self.libraries: set[str] = set()
        self.unseeded: list[object] = []
        self._seen: dict[int, tuple[int, object]] = {}
        # The packages that define a mechanism's classes are its homes. They are read in full even
        # if they are installed, because their code may change while their version does not.
        homes = {
            base.__module__.partition(".")[0]
            for base in type(value if like is None else like).__mro__
        }
        self._homes = homes - sys.stdlib_module_names - {provenance.PACKAGE, "numpy"}
        self.digest = self._of(value)

    def _of(self, value: object) -> str:
        """Return a text that identifies `value`: its repr if it is simple, or a hash of its parts.

        An object that has been met before is written as "@" and its number in the order of meeting,
        so that a cycle of references comes to an end.
        """
        if type(value) in (type(None), bool, int, float, complex, str):
            return repr(value)
        if provenance.is_unseeded(value):  # SciPy's distributions hold such a generator.
            self.unseeded.append(value)
            return type(value).__name__
        # While another thread plays, `global_generators` has stand-ins in place of the functions of
        # `np.random` and `random`. The checksum must be that of the original function.
        if type(value) is FunctionType:
            value = vars(value).get("_stands_in_for", value)
        if type(value) is not tuple:
            if id(value) in self._seen:
                return f"@{self._seen[id(value)][0]}"
            self._seen[id(value)] = len(self._seen), value  # Holding it keeps its id unique.
        parts = ",".join([type(value).__name__, *map(self._of, self._parts(value))])
        return hashlib.sha256(parts.encode(errors="surrogatepass")).hexdigest()

    def _parts(self, value: Any) -> Iterable[object]:
        """Return the objects that make up `value`, from whose checksums its own is computed.

        They are the items of a container, the members of a user's module or class, the name and
        version of a library's, the bytecode and constants of a code object, and so on.
        """
        if type(value) in (tuple, list):
            return tuple(value)
        if type(value) in (dict, MappingProxyType):
            return list(value.items())
        if isinstance(value, set | frozenset):  # A set's order changes from process to process.
            return sorted(value, key=_rank)
        if type(value) is bytes:
            return [hashlib.sha256(value).hexdigest()]
        if type(value) is np.ndarray and not value.dtype.hasobject:
            return str(value.dtype), value.shape, value.tobytes()
        if isinstance(value, ModuleType):
            if not self._note(value.__name__, value):
                return _release(value)
            # Submodules are left out, since the rest of the program decides which are loaded.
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
        """Return whether the module called `name` is the user's, and so must be read in full.

        A library is added to `libraries`. A user's module is added to `modules` and its source is
        remembered, unless it is the main script or is not in `sys.modules`. Pass the `module`
        itself if it is at hand. A name that belongs to no loaded module counts as the user's.
        """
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
        """Yield the objects that decide what `function` does.

        The values in its closure always count. Beyond those, a library's function counts as its
        name and the library's version. A user's function is added to `functions`, and counts as its
        code, its defaults, its attributes, and the globals and modules that it uses.
        """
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
        """Import and return the module `name`, which a function would import only when it runs.

        Only the user's own code is loaded. The result is None for a library, and for a name that
        cannot be imported.
        """
        try:
            top = name.partition(".")[0]
            spec = importlib.util.find_spec(top)
            if spec is None or (spec.origin and not spec.has_location):
                return None
            if spec.origin and provenance.is_installed(spec.origin) and top not in self._homes:
                return None
            return None if provenance.is_ours(top) else importlib.import_module(name)
        except (Exception, SystemExit):  # The function will meet this error itself, if it runs.
            return None

    @property
    def all_modules(self) -> dict[str, ModuleType]:
        """The modules in `modules`, and the user's modules that they import, by name.

        The walk can miss an imported module that has lent only a constant.
        """
        return provenance.with_imports(self.modules.values())

    @property
    def digest_with_files(self) -> str:
        """A checksum of `digest` and of the source files of `all_modules`.

        Unlike `digest`, it also changes with an edit whose effect cannot be seen in memory.
        """
        return provenance.digest(
            [self.digest.encode(), *map(provenance.text, self.all_modules.values())]
        )


def _is_made_here(kind: type) -> bool:
    """Return whether the class `kind` was made at run time, and is not part of the module it names.

    A class from `type(…)` or a factory names the module of whatever made it, such as abc, but that
    module does not hold it. Such a class must be read in full although it seems to be a library's.
    """
    listed: object = functools.reduce(
        lambda owner, name: getattr(owner, name, None),
        kind.__qualname__.split("."),
        sys.modules.get(kind.__module__),
    )
    return listed is not kind and not kind.__flags__ & _IMMUTABLE_TYPE


def _is_inside(package: ModuleType, member: object) -> bool:
    """Return whether `member` is a submodule of `package`."""
    return isinstance(member, ModuleType) and member.__name__.startswith(f"{package.__name__}.")


def _all_names(code: CodeType) -> list[str]:
    """Return the sorted names of all globals, attributes and imports that `code` refers to."""
    return sorted(
        {step.argval for step in provenance.instructions(code) if step.opcode in dis.hasname}
    )


def _rank(member: object) -> str:
    """Return a key that sorts the members of a set in the same way in every process.

    The key is the member's repr without memory addresses.
    """
    return re.sub(r"0x\w+", "", repr(member))


def _members(namespace: Mapping[str, Any]) -> list[tuple[str, Any]]:
    """Return the sorted (name, value) pairs of a `namespace`, without Python's own bookkeeping.

    Of the names that begin with two underscores, only functions such as `__init__` are kept.
    """
    return [
        (name, value)
        for name, value in sorted(namespace.items())
        if name != "_abc_impl" and (not name.startswith("__") or isinstance(value, FunctionType))
    ]


def _release(module: ModuleType) -> tuple[str, str]:
    """Return the name of a library's `module` and the library's version, which stand for its code.

    This package's version is left empty, so that a new release alone changes no checksum.
    """
    top = module.__name__.partition(".")[0]
    version = (
        "" if provenance.is_ours(top) else vars(sys.modules.get(top, module)).get("__version__")
    )
    return module.__name__, str(version)


def _contents(value: Any) -> Iterable[object]:
    """Return the objects that make up a `value` whose type `Fingerprint` has no special rule for.

    A library's decorator counts as the function that it wraps. Anything else counts as its type and
    what pickling would keep, or as its type and its attributes if it cannot be pickled.
    """
    if provenance.is_library(sys.modules.get(type(value).__module__)):
        with contextlib.suppress(Exception):
            return [value.__wrapped__]
    try:
        reduced = value.__reduce_ex__(4)
    except Exception:  # The value is an open file, a lock, or the like.
        return [type(value), getattr(value, "__dict__", None)]
    if isinstance(reduced, str):
        return [reduced]
    return [type(value), *(list(p) if isinstance(p, Iterator) else p for p in reduced[1:])]


@functools.lru_cache(1_024)
def global_names(code: CodeType) -> tuple[str, ...]:
    """Return the sorted names of the globals that `code` reads, in its inner functions too."""
    loads = ("LOAD_GLOBAL", "LOAD_NAME")
    return tuple(
        sorted({each.argval for each in provenance.instructions(code) if each.opname in loads})
    )
