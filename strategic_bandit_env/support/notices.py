"""Telling the user how a run is going, and keeping its warnings for the results."""

import contextlib
import contextvars
import sys
import threading
from collections.abc import Iterator

_QUIET = threading.Event()
_SAID: set[str] = set()
_WARNINGS = contextvars.ContextVar[list[str] | None]("warnings", default=None)


def say_once(line: str) -> None:
    """Print a line on standard error, unless this process has printed it before."""
    if line not in _SAID and not _QUIET.is_set():
        _SAID.add(line)
        print(line, file=sys.stderr)


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """For a worker, which would only repeat what the results say."""
    _QUIET.set()
    try:
        yield
    finally:
        _QUIET.clear()


@contextlib.contextmanager
def keeping_warnings() -> Iterator[None]:
    """Within this, `keep_warning` adds to `kept_warnings`. Nested uses share one list."""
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
    return list(_WARNINGS.get() or ())
