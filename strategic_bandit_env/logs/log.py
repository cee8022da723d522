"""The result of reading a log: its arms, and a summary of how it was read."""

import dataclasses

from ..game import Empirical


@dataclasses.dataclass(frozen=True)
class Log:
    """The arms that `read_log` built from a log, and a summary of how the log was read.

    To play a game with these arms, pass `arms` as the environment's `means=`.
    """

    name: str
    """The name of the file, or "the DataFrame" if the log was not a file."""
    arms: list[Empirical]
    """The arms, from the highest mean to the lowest. An arm's `label` is its name in the log."""
    rows: int
    """The number of rows that were used."""
    skipped: dict[str, int]
    """The number of rows that were passed over, by reason."""
    arm_column: str
    """The name of the column that named the arms. It is empty if each arm had its own column."""
    reward_column: str
    """The name of the column of outcomes. It is empty if each arm had its own column."""
    encoding: str
    """The encoding of the file. It is empty for a table that was not text."""
    delimiter: str
    """The character between the cells. It is empty unless the table was text such as CSV."""
    warnings: list[str]
    """What the user should know about how the log was read."""
    shape: str = ""
    """A description in words of which column held what."""

    def __str__(self) -> str:
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        return (
            f"Read {self.rows:,} rows for {len(self.arms):,} arms from {self.name}, "
            f"with {self.shape}. Rows skipped: {skipped or 'none'}."
        )
