"""Turning what a user passes as `mechanism=` into a mechanism, and describing one for storage."""

import contextlib
import importlib
import inspect
import sys
import weakref
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ..engine.state import MAX_STAGES
from ..support import Json, checks, provenance
from ..support.defaults import MECHANISMS
from ..support.fingerprints import Fingerprint
from .base import CompiledMechanism, MechanismError, user_code

_BUILT_IN = f"{__package__}.built_in"
_ADAPTER_MODULE = f"{__package__}.adapters"
_CHECKSUMS = 3
"""The version of the checksums in a mechanism's description.

Raise it if a release gives the same code another checksum, as happens when one of this package's
base classes moves to another file.
"""
_ADAPTERS = {"river.bandit.base": "River", "mabwiser.mab": "MABWiser"}
"""The name of the adapter for another library's policy, by the module of its base class."""
_LOADED_WITH: weakref.WeakKeyDictionary[ModuleType, dict[str, ModuleType]] = (
    weakref.WeakKeyDictionary()
)
"""For each module that `find` has loaded, the user's modules that it depended on at the time."""


def resolve(mechanism: object, options: Mapping[str, Any] | None = None) -> CompiledMechanism:
    """Return the checked mechanism that a user's `mechanism=` stands for.

    Args:
        mechanism: An instance, a class, a name that `find` knows, or a River or MABWiser policy.
        options: Keyword arguments for the constructor, if `mechanism` is or names a class.

    Raises:
        ValueError: The argument is no mechanism, or the options do not fit it.
        MechanismError: The user's code fails, or its stages are not a list of 1 to 4 names.
    """
    if isinstance(mechanism, str):
        mechanism = find(mechanism)
    if isinstance(mechanism, type) and issubclass(mechanism, CompiledMechanism):
        mechanism = _construct(mechanism, options or {})
    elif options:
        raise ValueError("options go with a mechanism's class, and this one is already built")
    for base in type(mechanism).__mro__:
        if adapter := _ADAPTERS.get(base.__module__):
            mechanism = getattr(importlib.import_module(_ADAPTER_MODULE), adapter)(mechanism)
            break
    if not isinstance(mechanism, CompiledMechanism) or not hasattr(mechanism, "rules"):
        raise ValueError(
            f"{mechanism!r} is not a mechanism: "
            "derive yours from strategic_bandit_env.mechanisms.Mechanism"
        )
    stages: Any = mechanism.stages
    if isinstance(stages, str) or not 1 <= len(stages) <= MAX_STAGES:
        raise MechanismError(
            f"a mechanism's stages must be 1 to {MAX_STAGES} names, got {stages!r}"
        )
    if strays := set(mechanism.indifferent_stages) - set(stages):
        raise checks.unknown("indifferent stage", min(strays), stages)
    return mechanism


def find(name: str) -> object:
    """Return the class of a built-in mechanism, or whatever MODULE:CLASS or FILE.py:CLASS names.

    A user's module is imported again if it, or one of the user's modules that it depends on, has
    been edited since it was loaded.

    Raises:
        ValueError: There is no such mechanism, module or class, or importing the module fails.
    """
    if name in MECHANISMS:
        module, _, attribute = MECHANISMS[name].partition(":")
        return getattr(importlib.import_module(f"{_BUILT_IN}.{module}"), attribute)
    source, colon, attribute = name.rpartition(":")
    if not (source and colon):
        raise checks.unknown("mechanism", name, [*MECHANISMS, "MODULE:CLASS"])
    found = _import(source)
    if _forget_if_edited(_drawn_on(found, attribute)):
        found = _import(source)
        _drawn_on(found, attribute)  # This notes the new sources, for the next call.
    if not hasattr(found, attribute):
        classes = [key for key, value in vars(found).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {source}", attribute, classes)
    return getattr(found, attribute)


def _drawn_on(module: ModuleType, attribute: str) -> dict[str, ModuleType]:
    """Return, by name, the user's modules that `attribute` of `module` depends on.

    The result includes `module` itself, and is empty if `module` is a library or the main script.
    The modules and their source texts are remembered, so that a later call can notice an edit.
    """
    if module.__name__ == "__main__" or provenance.is_library(module):
        return {}
    reached = Fingerprint(getattr(module, attribute, None)).modules.values()
    used = provenance.with_imports([module, *reached]) | _LOADED_WITH.get(module, {})
    _LOADED_WITH[module] = used
    return used


def _forget_if_edited(modules: dict[str, ModuleType]) -> bool:
    """Unload all of `modules` if any of their files has been edited, and return whether one has.

    A mechanism's name means the code as it is on disk, so the caller then imports it again.
    """
    edited = [
        each for each in modules.values() if provenance.text(each) != provenance.text_now(each)
    ]
    # Delete the cached bytecode, as Python's own check misses a quick edit that keeps the size.
    for each in edited:
        with contextlib.suppress(OSError):
            Path(vars(each).get("__cached__") or "").unlink()
    for name in modules if edited else ():
        sys.modules.pop(name, None)
    return bool(edited)


def _import(source: str) -> ModuleType:
    """Import a module by name, looking in the current folder too, or a .py file by path."""
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise ValueError(f"there is no file {source}")
    name, folder = (file.stem, file.parent) if file else (source, Path.cwd())
    if str(folder) not in sys.path:
        # The folder stays on the path, so that worker processes find the module too.
        sys.path.append(str(folder))
    importlib.invalidate_caches()
    with user_code(source):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise  # The user's module exists, and one of its own imports is missing.
            raise MechanismError(f"there is no module {name!r} here or on Python's path") from None
    if file and Path(getattr(module, "__file__", None) or "").resolve() != file:
        raise ValueError(f"{source} has the name of another module, {name!r}: rename the file")
    return module


def _construct(kind: type[CompiledMechanism], options: Mapping[str, Any]) -> CompiledMechanism:
    """Return `kind(**options)`, with a plain error for a missing method or a wrong option."""
    if missing := sorted(getattr(kind, "__abstractmethods__", ())):
        raise MechanismError(f"{kind.__name__} lacks the method {' and '.join(missing)}")
    signature = inspect.signature(kind)
    try:
        signature.bind(**options)
    except TypeError as error:
        known = ", ".join(signature.parameters) or "none"
        raise ValueError(f"{kind.__name__}: {error}. Its options are: {known}") from None
    if _built_in_name(kind):
        return kind(**options)
    with user_code(kind.__name__):
        return kind(**options)


def _built_in_name(kind: type) -> str | None:
    """Return the name of the class `kind`, such as "s-se", or None if it is not built in."""
    names = {f"{_BUILT_IN}.{where}": name for name, where in MECHANISMS.items()}
    return names.get(f"{kind.__module__}:{kind.__qualname__}")


def is_built_in(mechanism: CompiledMechanism) -> bool:
    """Return whether `mechanism` comes with the package. A user's subclass of one does not."""
    return _built_in_name(type(mechanism)) is not None


def mechanism_name(mechanism: CompiledMechanism) -> str:
    """Return the name by which results refer to `mechanism`.

    Examples are "s-se" for a built-in mechanism, "module:Class" for a user's, and "River's UCB" for
    another library's policy.
    """
    kind = type(mechanism)
    if kind.__module__ == _ADAPTER_MODULE:
        policy = vars(mechanism)["policy"]
        return f"{kind.__name__}'s {type(getattr(policy, 'learning_policy', policy)).__name__}"
    return _built_in_name(kind) or f"{kind.__module__}:{kind.__qualname__}"


def describe_mechanism(mechanism: CompiledMechanism) -> dict[str, Any]:
    """Return the name and the options of `mechanism` as JSON.

    The description of a user's mechanism also has a checksum of its code, which tells the versions
    of that code apart.
    """
    options = {name: _plain(value) for name, value in vars(mechanism).items()}
    description: dict[str, Any] = {"name": mechanism_name(mechanism), "options": options}
    if not is_built_in(mechanism):
        description |= {"code": Fingerprint(mechanism).digest_with_files, "checksums": _CHECKSUMS}
    return description


def _plain(value: object) -> object:
    """Return an option's `value` as it is if JSON can hold it, or else its type and a checksum.

    Only a finite float, an int, a string or None is kept as it is.
    """
    finite = isinstance(value, float) and abs(value) < float("inf")
    if finite or isinstance(value, int | str | None):
        return value
    # A repr would not do, since it can hold a memory address or leave most of an array out.
    return f"{type(value).__name__} {Fingerprint(value).digest[:12]}"


def same_mechanism(described: Json, stored: Json) -> bool:
    """Return whether two results of `describe_mechanism` seem to be of the same mechanism.

    `described` is the description of the mechanism in use, and `stored` comes from a file.
    Checksums of different versions cannot be compared. In that case only the names count, and the
    options that are not strings, since a string may hold a checksum.
    """
    if stored.get("checksums") == described.get("checksums"):
        return stored == described
    numbers = {k: v for k, v in stored.get("options", {}).items() if not isinstance(v, str)}
    named_alike: bool = stored.get("name") == described["name"]
    return named_alike and numbers.items() <= described["options"].items()


def restore_mechanism(description: dict[str, Any]) -> CompiledMechanism:
    """Rebuild a built-in mechanism from the `description` that `describe_mechanism` gave.

    Raises:
        ValueError: The mechanism is not built in. A stored file never gets to import a user's code.
    """
    if description["name"] not in MECHANISMS:
        raise ValueError(
            f"the file was made with the mechanism {description['name']!r}, and files never load "
            "code: name it with --mechanism"
        )
    return resolve(description["name"], description["options"])
