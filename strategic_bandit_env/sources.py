"""Whose code a module is, and whether its file has changed since it was loaded."""

import functools
import hashlib
import sys
import sysconfig
import weakref
from collections.abc import Iterable
from pathlib import Path
from types import ModuleType

PACKAGE = "strategic_bandit_env"

_STAMPS: weakref.WeakKeyDictionary[ModuleType, str] = weakref.WeakKeyDictionary()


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
    return in_python or not {"site-packages", "dist-packages"}.isdisjoint(path.parts)


def stamp(module: ModuleType) -> str:
    """A checksum of the module's file as it was when this was first asked."""
    if module not in _STAMPS:
        _STAMPS[module] = _read(module)
    return _STAMPS[module]


def is_outdated(module: ModuleType) -> bool:
    return stamp(module) != _read(module)


def _read(module: ModuleType) -> str:
    try:
        return _digest([Path(vars(module).get("__file__") or "")])
    except OSError:  # Typed at a prompt, or deleted.
        return ""


def _digest(files: Iterable[Path]) -> str:
    contents = (file.read_bytes().replace(b"\r\n", b"\n") for file in files)
    return hashlib.sha256(b"\0".join(contents)).hexdigest()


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
    return _digest(files[name] for name in sorted(files))[:16]
