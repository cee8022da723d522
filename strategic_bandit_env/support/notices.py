"""Telling the user how a run is going, and keeping its warnings for the results."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterator

_QUIET = threading.Event()
"""A flag that is set while `say_once` must print nothing."""
_SAID: set[str] = set()
"""The lines that this process has printed."""
_WARNINGS = contextvars.ContextVar[list[str] | None]("warnings", default=None)
"""The warnings of the command or study that is running, or None if none is running."""


def say_once(line: str) -> None:
    """Print a line on standard error, unless this process has printed it before."""
    if line not in _SAID and not _QUIET.is_set():
        _SAID.add(line)
        print(line, file=sys.stderr)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """Silence `say_once` within this context.

    A worker process uses this, since it would only repeat what the results say.
    """
    _QUIET.set()
    try:
        yield
    finally:
        _QUIET.clear()


@contextlib.contextmanager
def keeping_warnings() -> Iterator[None]:
    """Collect the warnings that `keep_warning` is given within this context.

    `kept_warnings` returns them. Nested contexts share one list.
    """
    outer = _WARNINGS.get()
    before = _WARNINGS.set([] if outer is None else outer)
    try:
        yield
    finally:
        _WARNINGS.reset(before)


def keep_warning(warning: str) -> None:
    """Note a warning for the results of the command or study that is running, if there is one."""
    if (kept := _WARNINGS.get()) is not None and warning not in kept:
        kept.append(warning)


def kept_warnings() -> list[str]:
    """Return the warnings that have been kept so far for the running command or study."""
    return list(_WARNINGS.get() or ())
