"""The two ways in which compiled code gives way to Python."""


class Obstacle(Exception):
    """A reason why a mechanism cannot be compiled, as the end of "It runs in Python, as …"."""

    def __init__(self, reason: str, file: str | None = None, line: int | None = None) -> None:
        super().__init__(reason if file is None else f"{reason} ({file}, line {line})")
        self.file, self.line, self.placed = file, line, file is not None


class Doubt(Exception):
    """Raised by compiled code where Python might do something else. The game is then replayed."""
