"""Typed records, and their conversion to and from JSON.

A study builds its result out of records, and a report reads records. JSON is only what lies between
the two: the form in which a result is stored, and in which the user gets it.
"""

import dataclasses
import types
import typing
from typing import Any, Self

from . import Json


@typing.dataclass_transform(kw_only_default=True)
class JsonRecord:
    """The base class of records, which convert to and from JSON.

    Every subclass becomes a frozen dataclass. Its fields are given by keyword, and their names are
    the keys of its JSON.
    """

    __dataclass_fields__: typing.ClassVar[Json]

    def __init_subclass__(cls) -> None:
        dataclasses.dataclass(frozen=True, kw_only=True)(cls)

    def to_json(self) -> Json:
        """Return the record as a dict, without the `optional` fields that are None."""
        return {
            field.name: _write(getattr(self, field.name))
            for field in dataclasses.fields(self)
            if getattr(self, field.name) is not None or "optional" not in field.metadata
        }

    @classmethod
    def of(cls, source: object, **further: Any) -> Self:
        """Build the record from the `further` fields, and the like-named attributes of `source`."""
        names = (field.name for field in dataclasses.fields(cls))
        return cls(**{n: getattr(source, n) for n in names if hasattr(source, n)} | further)

    @classmethod
    def from_json(cls, stored: Json) -> Self:
        """Build the record from JSON that this release or an earlier one wrote.

        A field that the JSON lacks gets its default, or None if it has no default. So a field that
        is added later needs a default that is right for older files. Unknown keys are ignored.
        """
        values: Json = {}
        for field in dataclasses.fields(cls):
            if field.name in stored or field.default is dataclasses.MISSING:
                values[field.name] = _read(field.type, stored.get(field.name))
        return cls(**values)


def optional() -> Any:
    """Declare a field that is None by default, and is then left out of the JSON."""
    return dataclasses.field(default=None, metadata={"optional": True})


def _write(value: Any) -> Any:
    """Replace every record within `value` by its JSON."""
    if isinstance(value, JsonRecord):
        return value.to_json()
    if isinstance(value, dict):
        return {key: _write(each) for key, each in value.items()}
    return list(map(_write, value)) if isinstance(value, list | tuple) else value


def _read(annotation: Any, value: Any) -> Any:
    """Turn the JSON `value` into records wherever its type `annotation` names a record class."""
    container, arguments = typing.get_origin(annotation), typing.get_args(annotation)
    if container in (types.UnionType, typing.Union):  # In `Gain | None`, the first type counts.
        return _read(arguments[0], value)
    if isinstance(value, list) and container and container is not tuple:
        return [_read(arguments[0], each) for each in value]
    if isinstance(value, dict) and container is dict:
        return {key: _read(arguments[1], each) for key, each in value.items()}
    if isinstance(value, dict) and hasattr(annotation, "from_json"):
        return annotation.from_json(value)
    return value
