"""Whether a user's plain mechanism runs compiled or in Python, and telling the user which."""

import contextvars
import dataclasses
import functools
import os
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, ParamSpec, TypeVar

from ..fingerprints import Fingerprint
from .base import CompiledMechanism
from .global_generators import LOCK, GlobalGenerators
from .notices import say_once
from .plain import Mechanism

if TYPE_CHECKING:
    from .compiler.hooks import Compiled

SWITCH = "STRATEGIC_BANDIT_PYTHON"
"""Set this environment variable to 1, and nothing of a plain mechanism is compiled."""

_REMEMBERED = 64
_WATCHED = contextvars.ContextVar("watched", default=False)

DISTRUSTED: dict[str, str] = {}
"""By their fingerprints, the mechanisms whose compiled form has been caught out, and how."""

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")


@dataclasses.dataclass(frozen=True)
class Form:
    compiled: "Compiled | None" = None
    obstacle: str | None = None
    """Why every round passes through Python, if it does."""
    code: str = ""
    """The fingerprint of what was compiled."""

    @property
    def is_distrusted(self) -> bool:
        return self.code in DISTRUSTED

    def if_trusted(self) -> "Form":
        return Form(None, DISTRUSTED[self.code], self.code) if self.is_distrusted else self


class Mismatch(Exception):
    """A game went differently in Python. It has the mechanism's name, its code, and the cause."""


def again_in_python(work: Callable[Arguments, Result]) -> Callable[Arguments, Result]:
    """After a `Mismatch`, nothing that `work` found so far can be relied on, so it starts again.

    Where one such function calls another, the outer one does, as it may have fitted the settings.
    """

    @functools.wraps(work)
    def watched(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result:
        outermost, before = not _WATCHED.get(), _WATCHED.set(True)
        try:
            return work(*args, **kwargs)
        except Mismatch as mismatch:
            name, code, cause = mismatch.args
            if not outermost:
                raise
            DISTRUSTED[code] = cause
            say_once(f"{name} starts again in Python, which is slow: {cause}.")
        finally:
            _WATCHED.reset(before)
        return watched(*args, **kwargs)

    return watched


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

    code = Fingerprint(mechanism).digest
    key = code, type(mechanism), tuple(means), horizon
    with LOCK:
        if key not in _FORMS:
            try:
                form = Form(
                    compile_checked(GlobalGenerators(mechanism).copied(mechanism), means, horizon),
                    code=code,
                )
            except Obstacle as obstacle:
                form = Form(obstacle=str(obstacle))
                say_once(f"{type(mechanism).__name__} runs in Python, which is slow: {obstacle}.")
            if len(_FORMS) == _REMEMBERED:
                del _FORMS[next(iter(_FORMS))]
            _FORMS[key] = form
        return _FORMS[key]
