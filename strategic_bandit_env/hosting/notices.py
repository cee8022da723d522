"""Telling the user, once, how a mechanism is being run."""

import contextlib
import sys
import threading
from collections.abc import Iterator

_QUIET = threading.Event()
_SAID: set[str] = set()


def say_once(line: str) -> None:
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
