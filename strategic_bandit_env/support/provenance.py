"""Whose code a module is, what it imports, and the text that it was loaded from."""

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
"""The objects behind the functions of `np.random` and of `random`."""

_TEXTS: weakref.WeakKeyDictionary[ModuleType, bytes] = weakref.WeakKeyDictionary()


def is_unseeded(value: object) -> bool:
    """Whether `value` is a global generator, or one of NumPy's whose seed came from the system."""
    if not isinstance(value, np.random.Generator | np.random.RandomState):
        return value is GLOBAL_GENERATORS[1]
    bits: Any = getattr(value, "bit_generator", None) or value._bit_generator  # type: ignore[union-attr]
    entropy = getattr(bits.seed_seq, "entropy", None)
    return value is GLOBAL_GENERATORS[0] or (isinstance(entropy, int) and entropy > 2**100)


def is_ours(module_name: str | None) -> bool:
    return (module_name or "").partition(".")[0] == PACKAGE


def is_library(module: ModuleType | None) -> bool:
    """Whether `module` is this package, part of Python, or installed. Else a user may edit it."""
    if module is None or module.__name__ == "__main__":
        return False
    places = [vars(module).get("__file__") or "", *vars(module).get("__path__", ())]
    return is_ours(module.__name__) or all(is_installed(place) for place in places if place)


@functools.cache
def is_installed(place: str) -> bool:
    path = Path(place).resolve()
    in_python = path.is_relative_to(Path(sysconfig.get_path("stdlib")).resolve())
    if in_python or not {"site-packages", "dist-packages"}.isdisjoint(path.parts):
        return True
    return any(path.relative_to(each).parts[0] in _installed_in(each) for each in path.parents)


@functools.cache
def _installed_in(folder: Path) -> set[str]:
    """What pip has put in a folder, as under `--target`. A user's own files may lie beside it."""
    names = set()
    with contextlib.suppress(OSError):
        for record in folder.glob("*.dist-info/RECORD"):
            names |= set(re.findall("^[^/,]+", record.read_text(errors="replace"), re.MULTILINE))
    return names


def text(module: ModuleType) -> bytes:
    """The module's source as it was when this was first asked. Empty if it has none."""
    if module not in _TEXTS:
        _TEXTS[module] = text_now(module)
    return _TEXTS[module]


def text_now(module: ModuleType) -> bytes:
    file = vars(module).get("__file__") or ""
    try:
        read = getattr(
            vars(module).get("__loader__"), "get_data", lambda _: Path(file).read_bytes()
        )
        return bytes(read(file)) if file.endswith(".py") else b""
    except OSError:
        return b""


def with_imports(modules: Iterable[ModuleType]) -> dict[str, ModuleType]:
    """`modules`, and the loaded modules of the user's that they import, directly or not."""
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
    try:
        wanted = imports(compile(source, name, "exec"), package)
    except (SyntaxError, ValueError):  # It was edited after it was loaded.
        wanted = ()
    steps = [each.split(".") for each in (name, *wanted)]
    return {".".join(path[: n + 1]) for path in steps for n in range(len(path))} - {"__main__"}


def instructions(code: CodeType) -> Iterator[dis.Instruction]:
    """Those of its inner functions too."""
    yield from (each for each in dis.get_instructions(code) if each.opname != "EXTENDED_ARG")
    for constant in code.co_consts:
        if isinstance(constant, CodeType):
            yield from instructions(constant)


@functools.lru_cache(1_024)
def imports(code: CodeType, package: str | None) -> tuple[str, ...]:
    """The names of the modules that `code` may import. Some may turn out to be no modules."""
    steps, names = list(instructions(code)), []
    for at, step in enumerate(steps):
        if step.opname == "IMPORT_NAME":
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
    return hashlib.sha256(b"\0".join(each.replace(b"\r\n", b"\n") for each in texts)).hexdigest()


@functools.cache
def package_digest(*folders: str) -> str:
    """A checksum of this package's code, or of some folders. It changes between versions too."""
    home, *beside = map(Path, sys.modules[PACKAGE].__path__)
    roots = {home / folder for folder in folders} or {home}
    if not folders:  # In a clone, these lie beside the package.
        roots |= {parent / name for parent in beside for name in ("agents", "train")}
    files = {
        file.relative_to(home if file.is_relative_to(home) else home.parent).as_posix(): file
        for root in roots
        for file in root.rglob("*.py")
    }
    return digest(files[name].read_bytes() for name in sorted(files))[:16]
