"""The two ways in which compiled code gives way to Python."""

import linecache
import re
from types import CodeType


class Obstacle(Exception):
    """A reason why a mechanism cannot be compiled, as the end of "It runs in Python, as …"."""

    def __init__(self, reason: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(reason if file is None else f"{reason} ({file}, line {line})")
        self.file, self.line, self.placed = file, line, file is not None


def line_of(error: Exception, code: CodeType) -> int:
    """Some of numba's errors have their line only in their text."""
    named = re.search(re.escape(code.co_filename) + r" \((\d+)", str(error))
    line: int | None = getattr(getattr(error, "loc", None), "line", None)
    return line or (int(named[1]) if named else code.co_firstlineno)


def untranslatable(file: str, line: int) -> Obstacle:
    """For a cause that numba names only in terms of its own."""
    text = linecache.getline(file, line).strip()
    what = f"`{text[:79]}{'…' * (len(text) > 79)}`" if text else "one of its lines"
    return Obstacle(f"the compiler cannot translate {what}", file, line)


class Bailout(Exception):
    """Raised by compiled code where Python might do something else. The game is then replayed."""
