"""Finding out whose code a module is, what it imports, and which text it was loaded from.

A *library* is this package, a part of Python, or anything installed. Every other module is the
*user's*, and may be edited at any time.
"""

import contextlib
import dis
import functools
import hashlib
import importlib.util
import random
import re
import sys
import sysconfig
import weakref
from collections.abc import Iterable, Iterator
from pathlib import Path
from types import CodeType, ModuleType
from typing import Any

import numpy as np

PACKAGE = "strategic_bandit_env"
GLOBAL_GENERATORS: tuple[Any, Any] = vars(np.random.mtrand)["_rand"], vars(random)["_inst"]
"""The generator objects behind the functions of `np.random` and of `random`, in that order."""

_TEXTS: weakref.WeakKeyDictionary[ModuleType, bytes] = weakref.WeakKeyDictionary()
"""The source of each module, as it was when `text` was first asked for it."""


def is_unseeded(value: object) -> bool:
    """Return whether `value` is a global generator, or a NumPy generator made with no seed.

    NumPy takes a missing seed from the system as 128 random bits. So a seed above 2¹⁰⁰ is taken to
    have come from there.
    """
    if not isinstance(value, np.random.Generator | np.random.RandomState):
        return value is GLOBAL_GENERATORS[1]
    bits: Any = getattr(value, "bit_generator", None) or value._bit_generator  # type: ignore[union-attr]
    entropy = getattr(bits.seed_seq, "entropy", None)
    return value is GLOBAL_GENERATORS[0] or (isinstance(entropy, int) and entropy > 2**100)


def is_ours(module_name: str | None) -> bool:
    """Return whether `module_name` names this package or one of its modules."""
    return (module_name or "").partition(".")[0] == PACKAGE


def is_library(module: ModuleType | None) -> bool:
    """Return whether `module` belongs to this package or to Python, or is installed.

    Any other module is the user's, who may edit it.
    """
    if module is None or module.__name__ == "__main__":
        return False
    places = [vars(module).get("__file__") or "", *vars(module).get("__path__", ())]
    return is_ours(module.__name__) or all(is_installed(place) for place in places if place)


@functools.cache
def is_installed(place: str) -> bool:
    """Return whether the file or folder `place` is part of Python, or of an installed package."""
    path = Path(place).resolve()
    in_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    if in_python or not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(path.relative_to(each).parts[0] in _installed_in(each) for each in path.parents)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """Return the names of the files and folders that pip has put directly into `folder`.

    With `pip install --target`, that can be any folder, and the user's own files may lie beside the
    installed ones. So the names are read from pip's RECORD files.
    """
    names = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            names |= set(re.findall("^[^/,]+", record.read_text(errors="replace"), re.MULTILINE))
    return names


def text(module: ModuleType) -> bytes:
    """Return `module`'s source as it was at the first call, or empty bytes if it has none."""
    if module not in _TEXTS:
        _TEXTS[module] = text_now(module)
    return _TEXTS[module]


def text_now(module: ModuleType) -> bytes:
    """Read `module`'s source from its file. Return empty bytes if it has no readable .py file."""
    file = vars(module).get("__file__") or ""
    try:
        read = getattr(
            vars(module).get("__loader__"), "get_data", lambda _: Path(file).read_bytes()
        )
        return bytes(read(file)) if file.endswith(".py") else b""
    except OSError:
        return b""


def with_imports(modules: Iterable[ModuleType]) -> dict[str, ModuleType]:
    """Return `modules` and the user's loaded modules that they import, directly or not, by name."""
    found, waiting = {}, list(modules)
    while waiting:
        module = waiting.pop()
        if module.__name__ not in found:
            found[module.__name__] = module
            names = _imported_by(text(module), module.__name__, module.__package__)
            waiting += [m for name in names if (m := sys.modules.get(name)) and not is_library(m)]
    return dict(sorted(found.items()))


@functools.lru_cache(256)
def _imported_by(source: bytes, name: str, package: str | None) -> set[str]:
    """Return the names of the modules that loading or running a module may import.

    `source`, `name` and `package` are the module's text, its name and its package. The result also
    has the module itself, and the parent packages of every name. It never has `__main__`.
    """
    try:
        wanted = imports(compile(source, name, "exec"), package)
    except (SyntaxError, ValueError):  # The file was edited after the module was loaded.
        wanted = ()
    steps = [each.split(".") for each in (name, *wanted)]
    return {".".join(path[: n + 1]) for path in steps for n in range(len(path))} - {"__main__"}


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Yield the bytecode instructions of `code`, and then those of the functions defined in it.

    EXTENDED_ARG is left out, since it is only a prefix of the next instruction.
    """
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


@functools.lru_cache(1_024)
def imports(code: CodeType, package: str | None) -> tuple[str, ...]:
    """Return the absolute names of the modules that `code` may import, going by its bytecode.

    Relative imports are resolved against `package`. Calls of `import_module` and `__import__` count
    if the name is a literal. Some names may turn out not to be modules, because `from a import b`
    gives both "a" and "a.b".
    """
    steps, names = list(instructions(code)), []
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
            # The two steps before this one load the number of leading dots, and the list of names.
            name = "." * steps[at - 2].argval + step.argval
            prefix = f"{name}." if step.argval else name
            names += [name, *(prefix + member for member in steps[at - 1].argval or ())]
        elif step.argval in ("import_module", "__import__"):
            names += [
                e.argval
                for e in steps[at + 1 : at + 4]
                if e.opname == "LOAD_CONST" and isinstance(e.argval, str)
            ]
    resolved = []
    for name in names:
        with contextlib.suppress(ImportError):
            resolved.append(importlib.util.resolve_name(name, package))
    return tuple(resolved)


def digest(texts: Iterable[bytes]) -> str:
    """Return one checksum of all the `texts`, which is the same with Windows line endings."""
    return hashlib.sha256(b"\0".join(each.replace(b"\r\n", b"\n") for each in texts)).hexdigest()


@functools.cache
def package_digest(*folders: str) -> str:
    """Return a checksum of this package's source files, or only of those in the given `folders`.

    Unlike the version number, the checksum changes with every edit.
    """
    home, *beside = map(Path, sys.modules[PACKAGE].__path__)
    roots = {home / folder for folder in folders} or {home}
    if not folders:  # In a clone, `agents` and `train` lie beside the package's folder.
        roots |= {parent / name for parent in beside for name in ("agents", "train")}
    files = {
        file.relative_to(home if file.is_relative_to(home) else home.parent).as_posix(): file
        for root in roots
        for file in root.rglob("*.py")
    }
    return digest(files[name].read_bytes() for name in sorted(files))[:16]
