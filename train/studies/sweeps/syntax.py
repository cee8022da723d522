"""The keys of a sweep's file, and the checks that every part of it shares."""

from collections import Counter
from collections.abc import Collection
from typing import Any

from strategic_bandit_env.support import Json, checks

MAX_CELLS = 100_000

TOP_KEYS = (
    "format_version",
    "mechanisms",
    "horizons",
    "seeds",
    "credits",
    "gaps",
    "best_mean",
    "instances",
    "audit",
)
"""The keys that may stand at the top of the file."""
AUDIT_KEYS = (
    "arms",
    "rivals",
    "ppo",
    "ppo_seeds",
    "steps",
    "hold",
    "episodes",
    "tolerance",
    "effort",
)
OPTIONS_EXAMPLE = 'mechanisms = [{ name = "s-etc", options = { slack = [0, 0.05] } }]'
"""The line with which error messages show how to give a mechanism options."""


def checked_table(name: str, table: Any, keys: Collection[str]) -> Json:
    """Return `table`, after checking that it is a TOML table with no other keys than `keys`.

    Otherwise raise ValueError, with a message that calls the table `name`. If a key belongs
    elsewhere in the file, the message says where.
    """
    if not isinstance(table, dict):
        raise ValueError(f"{name} must be a table, got {table!r}")
    for key in table:
        if key == "credit":
            raise ValueError("write credits = [0, 10, inf] at the top of the file, not 'credit'")
        if key not in keys and key in TOP_KEYS:
            raise ValueError(f"{key!r} belongs at the top of the file, above every [table]")
        if key not in keys and key in AUDIT_KEYS:
            raise ValueError(f"{key!r} belongs under [audit]")
        if key not in keys and (key == "options" or name == "a mechanism"):
            raise ValueError(
                f"{key!r} is out of place. A mechanism takes options so: {OPTIONS_EXAMPLE}"
            )
        if key not in keys:
            raise checks.unknown(f"key in {name}:", key, keys)
    return table


def axis(table: Json, key: str, default: list[Any]) -> list[Any]:
    """Return the values of `key` in `table` as a list, or `default` if the key is missing.

    A single value counts as a list of one. Raises ValueError if the list is empty or has a repeat.
    """
    if key not in table:
        return default
    values = table[key] if isinstance(table[key], list) else [table[key]]
    if not values:
        raise ValueError(f"{key} is empty")
    check_distinct(key, values)
    return values


def check_distinct(name: str, values: list[Any]) -> None:
    """Raise ValueError if a value occurs twice in `values`, which the message calls `name`."""
    for value, count in Counter(map(repr, values)).items():
        if count > 1:
            raise ValueError(f"{name} has {value} twice")
