"""From what a user passes as `mechanism=` to a mechanism, and back to a name."""

import contextlib
import hashlib
import importlib
import inspect
import modulefinder
import sys
from collections.abc import Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

import cloudpickle

from .. import checks
from ..defaults import MECHANISMS
from ..engine.state import MAX_STAGES
from .base import CompiledMechanism, MechanismError, user_code

_BUILT_IN = "strategic_bandit_env.mechanisms"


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
    if not hasattr(found, attribute):
        classes = [key for key, value in vars(found).items() if isinstance(value, type)]
        raise checks.unknown(f"class in {source}", attribute, classes)
    return getattr(found, attribute)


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
    return _built_in_name(kind) or f"{kind.__module__}:{kind.__qualname__}"


def describe_mechanism(mechanism: CompiledMechanism) -> dict[str, Any]:
    """A mechanism as JSON. For a user's, a checksum of its code tells its versions apart."""
    options = {name: _plain(value) for name, value in vars(mechanism).items()}
    description: dict[str, Any] = {"name": mechanism_name(mechanism), "options": options}
    if not is_built_in(mechanism):
        description["source"] = _source_digest(type(mechanism))
    return description


def _plain(value: object) -> object:
    finite = isinstance(value, float) and abs(value) < float("inf")
    if finite or isinstance(value, int | str | None):
        return value
    # A repr can hold an address, or leave most of an array out.
    return f"{type(value).__name__} {hashlib.sha256(cloudpickle.dumps(value)).hexdigest()[:12]}"


def _source_digest(kind: type) -> str:
    digest = hashlib.sha256()
    for base in kind.__mro__:
        if base.__module__.partition(".")[0] in ("strategic_bandit_env", "abc", "builtins"):
            continue
        try:
            for file in _with_local_imports(Path(inspect.getfile(base))):
                digest.update(file.read_bytes())
        except (OSError, TypeError):  # Typed at a prompt or in a notebook.
            for member in vars(base).values():
                if code := getattr(member, "__code__", None):
                    digest.update(code.co_code + repr((code.co_consts, code.co_names)).encode())
    return digest.hexdigest()


def _with_local_imports(file: Path) -> list[Path]:
    """`file`, and the modules that it imports from its own folder, directly or not."""
    finder = modulefinder.ModuleFinder([str(file.parent)], excludes=["strategic_bandit_env"])
    with contextlib.suppress(ImportError, AssertionError):  # Relative imports are not followed.
        finder.run_script(str(file))
    found = (getattr(module, "__file__", None) for module in finder.modules.values())
    return sorted({file, *(Path(name) for name in found if name)})


def restore_mechanism(description: dict[str, Any]) -> CompiledMechanism:
    """Rebuild a built-in mechanism. A stored file never gets to import a user's code."""
    if description["name"] not in MECHANISMS:
        raise ValueError(
            f"the file was made with the mechanism {description['name']!r}, and files never load "
            "code: name it with --mechanism"
        )
    return resolve(description["name"], description["options"])
