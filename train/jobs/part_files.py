"""Converting the typed result of a run's part to JSON and back, to keep it in a file."""

import dataclasses
import enum
import sys
from typing import Any

from strategic_bandit_env.agents import files
from strategic_bandit_env.game import Agent
from strategic_bandit_env.support import provenance

_TAG = "$type"
"""The key that marks a JSON object as standing for a value of another type, and names that type."""


class Unstorable(Exception):
    """The error for a result that holds an agent with no JSON form, such as a user's function."""


def to_json(value: Any) -> Any:
    """Return the JSON form of `value`, or raise `Unstorable` if it holds an agent that has none.

    An agent, an enum, a dataclass or a tuple becomes an object with its type under "$type", and its
    content under "of".
    """
    if (kind := type(value)) is float:  # This comes first, as most values are a network's weights.
        return value
    if isinstance(value, Agent):
        if not files.can_save(value):
            raise Unstorable
        return {_TAG: "agent", "of": files.to_json(value)}
    if isinstance(value, enum.Enum) or dataclasses.is_dataclass(value):
        names = ["value"] if isinstance(value, enum.Enum) else kind.__dataclass_fields__
        fields = {name: to_json(getattr(value, name)) for name in names}
        return {_TAG: f"{kind.__module__}:{kind.__name__}", "of": fields}
    if isinstance(value, dict):
        return {key: to_json(each) for key, each in value.items()}
    if isinstance(value, tuple):
        return {_TAG: "tuple", "of": list(map(to_json, value))}
    return list(map(to_json, value)) if isinstance(value, list) else value


def from_json(stored: Any) -> Any:
    """Rebuild the value that `to_json` turned into `stored`.

    A file must not be able to run code. So this imports nothing, and raises ValueError for a class
    that is not one of this package's own dataclasses or enums.
    """
    if not isinstance(stored, dict):
        return list(map(from_json, stored)) if isinstance(stored, list) else stored
    if _TAG not in stored:
        return {key: from_json(each) for key, each in stored.items()}
    name, content = stored[_TAG], stored["of"]
    if name == "agent":
        return files.from_json(content)
    if name == "tuple":
        return tuple(map(from_json, content))
    module, _, attribute = name.partition(":")
    kind: Any = getattr(sys.modules.get(module), attribute, None)
    if not provenance.is_ours(module) or not (
        dataclasses.is_dataclass(kind) or isinstance(kind, enum.EnumType)
    ):
        raise ValueError(f"a kept part holds a {name}, which is no record of this package")
    return kind(**from_json(content))  # type: ignore[operator]
