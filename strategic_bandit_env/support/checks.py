"""Checks on what users pass in, and the limits on a game's size.

A check returns the value in its standard form, or raises a ValueError that is written for the user.
Its argument `name` is what that message calls the value.
"""

import difflib
import importlib
import itertools
import math
import numbers
from collections.abc import Iterable, Iterator, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

MAX_ARMS = 10_000
MAX_HORIZON = 100_000_000
MAX_EPISODES = 1_000_000
MAX_ARM_EPISODES = 10_000_000
"""The limit on episodes × arms, which keeps the ledgers of those episodes within memory."""
MAX_SEED = 2**63 - 1


def whole(name: str, value: object, low: int, high: int = MAX_SEED) -> int:
    """Return `value` as an int in [low, high], or raise a ValueError that calls it `name`.

    A float such as 1e4 counts as whole, but a bool does not.
    """
    if isinstance(value, float) and value.is_integer():
        value = int(value)
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise ValueError(f"{name} must be a whole number, got {value!r}")
    if int(value) < low:
        raise ValueError(f"{name} must be at least {low:,}, got {int(value):,}")
    if int(value) > high:
        raise ValueError(f"{name} must be at most {high:,}, got {int(value):,}")
    return int(value)


def real(name: str, value: object, low: float = -math.inf, high: float = math.inf) -> float:
    """Return `value` as a finite float in [low, high], or raise a ValueError about `name`."""
    if isinstance(value, bool) or not isinstance(value, numbers.Real) or not math.isfinite(value):
        raise ValueError(f"{name} must be a finite number, got {value!r}")
    if not low <= float(value) <= high:
        allowed = f"at least {low:g}" if high == math.inf else f"in [{low:g}, {high:g}]"
        raise ValueError(f"{name} must be {allowed}, got {float(value):g}")
    return float(value)


def positive(name: str, value: object, high: float = math.inf) -> float:
    """Return `value` as a finite float in (0, high], or raise a ValueError about `name`."""
    if real(name, value) <= 0:
        raise ValueError(f"{name} must be above 0, got {value!r}")
    return real(name, value, 0, high)


def unit_values(name: str, values: Any) -> NDArray[np.float64]:
    """Return `values` as a flat, non-empty array in [0, 1], or raise a ValueError about `name`."""
    try:
        array = np.array(values, dtype=np.float64)
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be a list of numbers") from None
    if array.ndim != 1 or array.size == 0:
        raise ValueError(f"{name} must be a flat, non-empty list of numbers")
    outside = array[~((array >= 0) & (array <= 1))]
    if outside.size:
        raise ValueError(f"{name} must be in [0, 1], got {outside[0]:g}")
    return array


def credit(value: Any, arms: int) -> tuple[float, ...]:
    """Return each arm's credit, which is the most that the arm may overstate in a game.

    Args:
        value: One number for all arms, or a list with a number for each. Infinity means no limit.
        arms: The number of arms.

    Raises:
        ValueError: An entry is negative or is no number, or the list has the wrong length.
    """
    value = value.tolist() if hasattr(value, "tolist") else value
    listed = isinstance(value, Sequence | Iterator) and not isinstance(value, str | bytes)
    entries = list(itertools.islice(value, MAX_ARMS + 1)) if listed else [value] * arms
    for each in entries:
        if isinstance(each, bool) or not isinstance(each, numbers.Real):
            raise ValueError(
                f"credit must be a number, or a list with one for each arm, got {value!r}"
            )
        if each < 0 or each != each:
            raise ValueError(f"credit must be 0 or more, or inf for no limit, got {each}")
    if len(entries) != arms:
        raise ValueError(
            f"credit must be one number, or one for each of the {arms:,} arms, "
            f"got a list of {len(entries):,}"
        )
    return tuple(abs(float(each)) if each < 1e308 else math.inf for each in entries)


def episode_count(episodes: object, arms: int, low: int = 1) -> int:
    """Return `episodes` as an int, if the ledgers of so many games with `arms` arms fit in memory.

    Raises:
        ValueError: The number is not whole, is below `low`, or is too large.
    """
    count = whole("episodes", episodes, low, MAX_EPISODES)
    if count * arms > MAX_ARM_EPISODES:
        raise ValueError(
            f"episodes × arms must be at most {MAX_ARM_EPISODES:,}, got {count:,} × {arms:,}"
        )
    return count


def action_value(action: Any) -> float:
    """Return the one number in an agent's `action`, which may be infinite.

    Raises:
        ValueError: The action is NaN, or is neither a number nor an array of shape (1,).
    """
    if type(action) is np.ndarray and action.ndim == 1 and len(action) == 1:
        action = action.item()  # Trainers send this form, and the shortcut halves its cost.
    if type(action) is float:
        value = action
    else:
        try:
            array = np.asarray(action)
        except (TypeError, ValueError):
            array = np.asarray(None)
        if array.dtype.kind not in "fiub":
            raise ValueError(f"an action must be a number, got {action!r}")
        if array.size != 1 or array.ndim > 1:
            raise ValueError(f"an action must be a number or have shape (1,), got {array.shape}")
        value = float(array.item())
    if value != value:
        raise ValueError("an action must be a number, got NaN")
    return value


def first_few(items: Sequence[object], joint: str = ", ") -> str:
    """List the first five `items` for a message, with `joint` between them, and count the rest.

    Strings are cut to 40 characters and put in quotes. An empty list gives "nothing".
    """
    shown = [repr(each[:40]) if isinstance(each, str) else str(each) for each in items[:5]]
    return (
        joint.join([*shown, f"{len(items) - 5:,} more"] if len(items) > 5 else shown) or "nothing"
    )


def unknown(kind: str, name: object, known: Iterable[str]) -> ValueError:
    """Return the error for a `name` that is not among `known`, with the nearest one suggested.

    `kind` says what sort of thing was named, such as "mechanism" or "column".
    """
    names = list(known)
    close = difflib.get_close_matches(str(name), names, n=1)
    hint = f" Did you mean {close[0]!r}?" if close else ""
    choice = ", ".join(names if len(names) <= 16 else [*names[:3], "…", names[-1]])
    return ValueError(f"unknown {kind} {name!r}.{hint} Choose from: {choice}")


class MissingExtraError(ImportError, ValueError):
    """An optional library is not installed.

    This is also a ValueError, so that the command line and sweeps report it as they do bad input.
    """


def from_pandas_extra(module: str) -> Any:
    """Import and return `module`, an optional library with which pandas reads files.

    Raises:
        MissingExtraError: The library is not installed. The message says how to install it.
    """
    try:
        return importlib.import_module(module)
    except ImportError:
        raise MissingExtraError(
            f"this needs {module.partition('.')[0]}, which comes with the extra called pandas: "
            'pip install ".[pandas]" in a clone adds it'
        ) from None
