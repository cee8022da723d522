"""The two ways in which compiled code gives way to Python.

An `Obstacle` is raised while compiling, and the whole mechanism then runs in Python. A `Bailout` is
raised during a game, and only the games of that batch are replayed in Python.
"""

import linecache
import re
from types import CodeType

_LONGEST_QUOTE = 79
"""The most characters of a user's line that a message quotes."""


class Obstacle(Exception):
    """A reason why a mechanism cannot be compiled.

    The reason is worded to complete the notice "MyMechanism runs in Python, which is slow: …".

    Attributes:
        file: The source file in which the cause lies, if that is known.
        line: The number of the line in that file.
        placed: Whether the file is known. If so, the message ends with the file and the line.
    """

    def __init__(self, reason: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(reason if file is None else f"{reason} ({file}, line {line})")
        self.file, self.line, self.placed = file, line, file is not None


def line_of(error: Exception, code: CodeType) -> int:
    """Return the number of the line in `code` that numba's `error` is about.

    Some of numba's errors name their line only in their text. If this one names none at all, the
    result is the function's first line.
    """
    named = re.search(re.escape(code.co_filename) + r" \((\d+)", str(error))
    line: int | None = getattr(getattr(error, "loc", None), "line", None)
    return line or (int(named[1]) if named else code.co_firstlineno)


def untranslatable(file: str, line: int) -> Obstacle:
    """Return an obstacle that quotes the given `line` of `file`, and gives no further reason.

    This is for causes that numba explains only in its own terms, which would not help a user.
    """
    text = linecache.getline(file, line).strip()
    shown = text if len(text) <= _LONGEST_QUOTE else f"{text[:_LONGEST_QUOTE]}…"
    what = f"`{shown}`" if text else "one of its lines"
    return Obstacle(f"the compiler cannot translate {what}", file, line)


class Bailout(Exception):
    """Raised where compiled code might differ from Python. The game is then replayed in Python."""
