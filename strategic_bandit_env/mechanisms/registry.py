"""From what a user passes as `mechanism=` to a mechanism, and back to a name."""

import importlib
from typing import Any

from .. import checks
from ..defaults import MECHANISMS
from .base import CompiledMechanism


def resolve(mechanism: object) -> CompiledMechanism:
    """A mechanism from its name, or as it is."""
    if isinstance(mechanism, CompiledMechanism):
        return mechanism
    if not isinstance(mechanism, str) or mechanism not in MECHANISMS:
        raise checks.unknown("mechanism", mechanism, MECHANISMS)
    module, _, name = MECHANISMS[mechanism].partition(":")
    built: CompiledMechanism = getattr(importlib.import_module(f".{module}", __package__), name)()
    return built


def mechanism_name(mechanism: CompiledMechanism) -> str:
    """The name that `resolve` takes."""
    path = f"{type(mechanism).__module__}:{type(mechanism).__qualname__}"
    built_in = {f"{__package__}.{where}": name for name, where in MECHANISMS.items()}
    return built_in.get(path, path)


def describe_mechanism(mechanism: CompiledMechanism) -> dict[str, Any]:
    """A mechanism's name and options as JSON."""
    return {"name": mechanism_name(mechanism), "options": vars(mechanism)}


def restore_mechanism(description: dict[str, Any]) -> CompiledMechanism:
    return resolve(description["name"])
