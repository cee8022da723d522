"""Whether a user's plain mechanism runs compiled or in Python, and telling the user which."""

import contextlib
import copy
import dataclasses
import os
import sys
import threading
from collections.abc import Iterator, Sequence
from typing import TYPE_CHECKING

from ..fingerprints import Fingerprint
from .base import CompiledMechanism
from .plain import Mechanism

if TYPE_CHECKING:
    from .compiler.clerk import Compiled

SWITCH = "STRATEGIC_BANDIT_PYTHON"
"""Set this environment variable to 1, and nothing of a plain mechanism is compiled."""

_REMEMBERED = 64
_DECIDING = threading.RLock()
_QUIET = threading.Event()
_SAID: set[str] = set()


@dataclasses.dataclass(frozen=True)
class Form:
    compiled: "Compiled | None" = None
    obstacle: str | None = None
    """Why every round passes through Python, if it does."""


_FORMS: dict[tuple[object, ...], Form] = {}


def python_is_forced() -> bool:
    return os.environ.get(SWITCH, "0") not in ("", "0")


def form_of(mechanism: CompiledMechanism, means: Sequence[float], horizon: int) -> Form:
    """How `mechanism` runs in this game. The first call tries it out, and may compile it."""
    if not isinstance(mechanism, Mechanism):
        return Form()
    if mechanism._library:
        return Form(obstacle=f"{mechanism._library} plays each round")
    if python_is_forced():
        return Form(obstacle=f"{SWITCH} is set")
    from .compiler.obstacles import Obstacle
    from .compiler.trial import compile_checked

    key = Fingerprint(mechanism).digest, type(mechanism), tuple(means), horizon
    with _DECIDING:
        if key not in _FORMS:
            try:
                form = Form(compile_checked(copy.deepcopy(mechanism), means, horizon))
            except Obstacle as obstacle:
                form = Form(obstacle=str(obstacle))
                say_once(f"{type(mechanism).__name__} runs in Python, which is slow: {obstacle}.")
            if len(_FORMS) == _REMEMBERED:
                del _FORMS[next(iter(_FORMS))]
            _FORMS[key] = form
        return _FORMS[key]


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
