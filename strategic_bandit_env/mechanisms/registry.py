"""From what a user passes as `mechanism=` to a mechanism, and back to a name."""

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
"""The version of the checksums in a mechanism's description. Raise it if a release gives the same
code another checksum, as it does when one of this package's base classes moves to another file."""
_ADAPTERS = {"river.bandit.base": "River", "mabwiser.mab": "MABWiser"}
_LOADED_WITH: weakref.WeakKeyDictionary[ModuleType, dict[str, ModuleType]] = (
    weakref.WeakKeyDictionary()
)
"""For each module that was named here, the user's modules that it drew on at the time."""


def resolve(mechanism: object, options: Mapping[str, Any] | None = None) -> CompiledMechanism:
    """A mechanism from an instance, or from a class, a name or "module:Class" and its options."""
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
    """A built-in mechanism, or whatever MODULE:CLASS or FILE.py:CLASS names."""
    if name in MECHANISMS:
        module, _, attribute = MECHANISMS[name].partition(":")
        return getattr(importlib.import_module(f"{_BUILT_IN}.{module}"), attribute)
    source, colon, attribute = name.rpartition(":")
    if not (source and colon):
        raise checks.unknown("mechanism", name, [*MECHANISMS, "MODULE:CLASS"])
    found = _import(source)
    if _forget_if_edited(_drawn_on(found, attribute)):
        found = _import(source)
        _drawn_on(found, attribute)
    if not hasattr(found, attribute):
        classes = [key for key, value in vars(found).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {source}", attribute, classes)
    return getattr(found, attribute)


def _drawn_on(module: ModuleType, attribute: str) -> dict[str, ModuleType]:
    if module.__name__ == "__main__" or provenance.is_library(module):
        return {}
    reached = Fingerprint(getattr(module, attribute, None)).modules.values()
    used = provenance.with_imports([module, *reached]) | _LOADED_WITH.get(module, {})
    _LOADED_WITH[module] = used
    return used


def _forget_if_edited(modules: dict[str, ModuleType]) -> bool:
    """Unload all of them if any has been edited: a name means the code as it is now."""
    edited = [
        each for each in modules.values() if provenance.text(each) != provenance.text_now(each)
    ]
    for each in edited:  # Python's own check misses a quick edit that keeps the size.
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
        sys.path.append(str(folder))  # It stays, so that worker processes find the module too.
    importlib.invalidate_caches()
    with user_code(source):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise MechanismError(f"there is no module {name!r} here or on Python's path") from None
    if file and Path(getattr(module, "__file__", None) or "").resolve() != file:
        raise ValueError(f"{source} has the name of another module, {name!r}: rename the file")
    return module


def _construct(kind: type[CompiledMechanism], options: Mapping[str, Any]) -> CompiledMechanism:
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
    names = {f"{_BUILT_IN}.{where}": name for name, where in MECHANISMS.items()}
    return names.get(f"{kind.__module__}:{kind.__qualname__}")


def is_built_in(mechanism: CompiledMechanism) -> bool:
    return _built_in_name(type(mechanism)) is not None


def mechanism_name(mechanism: CompiledMechanism) -> str:
    kind = type(mechanism)
    if kind.__module__ == _ADAPTER_MODULE:
        policy = vars(mechanism)["policy"]
        return f"{kind.__name__}'s {type(getattr(policy, 'learning_policy', policy)).__name__}"
    return _built_in_name(kind) or f"{kind.__module__}:{kind.__qualname__}"


def describe_mechanism(mechanism: CompiledMechanism) -> dict[str, Any]:
    """A mechanism as JSON. For a user's, a checksum of its code tells its versions apart."""
    options = {name: _plain(value) for name, value in vars(mechanism).items()}
    description: dict[str, Any] = {"name": mechanism_name(mechanism), "options": options}
    if not is_built_in(mechanism):
        description |= {"code": Fingerprint(mechanism).digest_with_files, "checksums": _CHECKSUMS}
    return description


def _plain(value: object) -> object:
    finite = isinstance(value, float) and abs(value) < float("inf")
    if finite or isinstance(value, int | str | None):
        return value
    # A repr can hold an address, or leave most of an array out.
    return f"{type(value).__name__} {Fingerprint(value).digest[:12]}"


def same_mechanism(described: Json, stored: Json) -> bool:
    """Return whether a `stored` description is of the `described` mechanism, as far as it can tell.

    Checksums of another version cannot be compared, so only the names and the numbers then count.
    """
    if stored.get("checksums") == described.get("checksums"):
        return stored == described
    numbers = {k: v for k, v in stored.get("options", {}).items() if not isinstance(v, str)}
    return (
        stored.get("name") == described["name"] and numbers.items() <= described["options"].items()
    )


def restore_mechanism(description: dict[str, Any]) -> CompiledMechanism:
    """Rebuild a built-in mechanism. A stored file never gets to import a user's code."""
    if description["name"] not in MECHANISMS:
        raise ValueError(
            f"the file was made with the mechanism {description['name']!r}, and files never load "
            "code: name it with --mechanism"
        )
    return resolve(description["name"], description["options"])
