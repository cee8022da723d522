"""The arms that a log gave, with an account of how it was read."""

import dataclasses

from ..game import Empirical


@dataclasses.dataclass(frozen=True)
class Log:
    """What was read. Pass `arms` as `means=`."""

    name: str
    arms: list[Empirical]
    """From the highest mean to the lowest, each with the log's name for it as its `label`."""
    rows: int
    skipped: dict[str, int]
    """The rows that were passed over, by reason."""
    arm_column: str
    reward_column: str
    """This and `arm_column` are empty where each arm has its own column."""
    encoding: str
    delimiter: str
    """This and `encoding` are empty for a table that was not text."""
    warnings: list[str]
    shape: str = ""
    """Which column held what, in words."""

    def __str__(self) -> str:
        skipped = ", ".join(f"{count:,} {reason}" for reason, count in self.skipped.items())
        return (
            f"Read {self.rows:,} rows for {len(self.arms):,} arms from {self.name}, "
            f"with {self.shape}. Rows skipped: {skipped or 'none'}."
        )
