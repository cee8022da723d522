"""From what a user passes as `mechanism=` to a mechanism, and back to a name."""

import contextlib
import importlib
import inspect
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from .. import checks, sources
from ..defaults import MECHANISMS
from ..engine.state import MAX_STAGES
from ..fingerprints import Fingerprint
from .base import CompiledMechanism, MechanismError, user_code

_BUILT_IN = "strategic_bandit_env.mechanisms"
_IMPORTED: dict[str, dict[str, ModuleType]] = {}
"""For each module that was imported by name here, the user's modules that were loaded then."""


def resolve(mechanism: object, options: Mapping[str, Any] | None = None) -> CompiledMechanism:
    """A mechanism from an instance, or from a class, a name or "module:Class" and its options."""
    if isinstance(mechanism, str):
        mechanism = _find(mechanism)
    if isinstance(mechanism, type) and issubclass(mechanism, CompiledMechanism):
        mechanism = _construct(mechanism, options or {})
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


def _find(name: str) -> object:
    if name in MECHANISMS:
        module, _, attribute = MECHANISMS[name].partition(":")
        return getattr(importlib.import_module(f"{_BUILT_IN}.{module}"), attribute)
    source, colon, attribute = name.rpartition(":")
    if not (source and colon):
        raise checks.unknown("mechanism", name, [*MECHANISMS, "MODULE:CLASS"])
    found = _import(source)
    if _forget_edited(found, attribute):
        found = _import(source)
    if not hasattr(found, attribute):
        classes = [key for key, value in vars(found).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {source}", attribute, classes)
    return getattr(found, attribute)


def _forget_edited(module: ModuleType, attribute: str) -> bool:
    """Unload a class's modules if any has been edited: a name means the code as it is now."""
    used = {**Fingerprint(getattr(module, attribute, None)).modules, module.__name__: module}
    used |= _IMPORTED.get(module.__name__, {})  # A module may have lent it only a constant.
    edited = [each for each in used.values() if sources.is_outdated(each)]
    if module.__name__ == "__main__" or not edited:
        return False
    for each in edited:  # Python's own check misses a quick edit that keeps the size.
        with contextlib.suppress(OSError):
            Path(vars(each).get("__cached__") or "").unlink()
    for name in used:
        sys.modules.pop(name, None)
    return True


def _import(source: str) -> ModuleType:
    """Import a module by name, looking in the current folder too, or a .py file by path."""
    file = Path(source).resolve() if source.endswith(".py") else None
    if file and not file.is_file():
        raise ValueError(f"there is no file {source}")
    name, folder = (file.stem, file.parent) if file else (source, Path.cwd())
    if str(folder) not in sys.path:
        sys.path.append(str(folder))  # It stays, so that worker processes find the module too.
    importlib.invalidate_caches()
    before = set(sys.modules)
    with user_code(source):
        try:
            module = importlib.import_module(name)
        except ModuleNotFoundError as error:
            if not f"{name}.".startswith(f"{error.name}."):
                raise
            raise MechanismError(f"there is no module {name!r} here or on Python's path") from None
    if name not in before:
        new = {key: each for key, each in sys.modules.items() if key not in before}
        _IMPORTED[name] = {key: each for key, each in new.items() if _is_users(each)}
        for each in _IMPORTED[name].values():
            sources.stamp(each)
    if file and Path(getattr(module, "__file__", None) or "").resolve() != file:
        raise ValueError(f"{source} has the name of another module, {name!r}: rename the file")
    return module


def _is_users(module: object) -> bool:
    return isinstance(module, ModuleType) and not sources.is_library(module)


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
    return _built_in_name(kind) or f"{kind.__module__}:{kind.__qualname__}"


def describe_mechanism(mechanism: CompiledMechanism) -> dict[str, Any]:
    """A mechanism as JSON. For a user's, a checksum of its code tells its versions apart."""
    options = {name: _plain(value) for name, value in vars(mechanism).items()}
    description: dict[str, Any] = {"name": mechanism_name(mechanism), "options": options}
    if not is_built_in(mechanism):
        description["code"] = Fingerprint(mechanism).digest
    return description


def _plain(value: object) -> object:
    finite = isinstance(value, float) and abs(value) < float("inf")
    if finite or isinstance(value, int | str | None):
        return value
    # A repr can hold an address, or leave most of an array out.
    return f"{type(value).__name__} {Fingerprint(value).digest[:12]}"


def restore_mechanism(description: dict[str, Any]) -> CompiledMechanism:
    """Rebuild a built-in mechanism. A stored file never gets to import a user's code."""
    if description["name"] not in MECHANISMS:
        raise ValueError(
            f"the file was made with the mechanism {description['name']!r}, and files never load "
            "code: name it with --mechanism"
        )
    return resolve(description["name"], description["options"])
