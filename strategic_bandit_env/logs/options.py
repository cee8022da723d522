"""The options with which a user says how to read a log, and the checks on them."""

import dataclasses
from collections.abc import Iterable, Sequence

from ..support import checks

_CLASHES = {
    "wide": ("arm_column", "reward_column", "trials_column", "count_column"),
    "columns": ("arm_column", "reward_column", "trials_column", "count_column"),
    "trials_column": ("count_column", "success_value"),
}
"""For some options, the other options that cannot be given with them."""


@dataclasses.dataclass(frozen=True)
class Options:
    """The checked options of `read_log`, whose docstring says what each of them means.

    Raises:
        ValueError: An option is invalid, or two options do not go together.
    """

    arm_column: str | None
    reward_column: str | None
    reward_range: Sequence[float] | None
    encoding: str | None
    delimiter: str | None
    decimal: str | None
    skip_missing: bool
    wide: bool
    trials_column: str | None
    count_column: str | None
    success_value: str | None
    best_arms: int | None
    columns: Sequence[str] | None = None
    sheet: str | None = None

    def __post_init__(self) -> None:
        """Check the options, and put each into its standard form.

        The class is frozen, so the new values are written straight into the instance's dict.
        """
        checked, delimiter, ends = vars(self), self.delimiter, self.reward_range
        checked["delimiter"] = delimiter = "\t" if delimiter in ("tab", "\\t") else delimiter
        if delimiter is not None and (not isinstance(delimiter, str) or len(delimiter) != 1):
            raise ValueError(f"the delimiter must be one character or 'tab', got {delimiter!r}")
        if self.decimal not in (None, ".", ","):
            raise ValueError(f"the decimal mark must be '.' or ',', got {self.decimal!r}")
        for name in ("skip_missing", "wide"):
            if not isinstance(checked[name], bool):
                hint = ". Its columns go in `columns`" if name == "wide" else ""
                raise ValueError(f"{name} must be true or false, got {checked[name]!r}{hint}")
        if self.columns is not None:
            many = isinstance(self.columns, Iterable) and not isinstance(self.columns, str)
            if not many or len(names := tuple(map(str, self.columns))) < 2:
                raise ValueError(f"columns must list at least 2 arms, got {self.columns!r}")
            checked["columns"] = names
        for name in checked:
            if name.endswith(("_column", "_value", "sheet")) and checked[name] is not None:
                checked[name] = str(checked[name])
        if self.success_value is not None and not self.success_value.strip():
            raise ValueError("the success value is empty")
        if ends is not None:
            if not isinstance(ends, Sequence) or len(ends) != 2 or ends[0] == ends[1]:
                raise ValueError(f"the reward range must be two different numbers, got {ends!r}")
            called = "the range's LOW", "the range's HIGH"
            checked["reward_range"] = tuple(map(checks.real, called, ends))
            if (self.trials_column or self.success_value) and sorted(self.ends) != [0, 1]:
                raise ValueError(
                    "successes are 0 or 1, so the reward range can only be 1 0, to swap them"
                )
        if self.best_arms is not None:
            checked["best_arms"] = checks.whole("best_arms", self.best_arms, 2)
        for name, others in _CLASHES.items():
            if checked[name] and (other := next((o for o in others if checked[o]), None)):
                raise ValueError(f"{flag(name)} and {flag(other)} do not go together")
        checked["wide"] = self.wide or self.columns is not None

    @property
    def ends(self) -> tuple[float, float]:
        """The outcomes that count as 0 and as 1."""
        low, high = self.reward_range or (0.0, 1.0)
        return low, high

    @property
    def named_columns(self) -> list[str]:
        """The names or numbers of the columns that the user gave."""
        names = self.columns or (self.arm_column, self.reward_column, self.trials_column)
        count = [self.count_column] if str(self.count_column).casefold() != "none" else []
        return [name for name in (*names, *count) if name]


LOG_OPTIONS = tuple(field.name for field in dataclasses.fields(Options))
"""The keyword arguments of `read_log`, which the command line and sweep files pass on."""


def flag(option: str) -> str:
    """Return the command line's flag for an `option`, such as --arm-column for `arm_column`."""
    return f"--{option.replace('_', '-')}"
