"""Numbers, intervals, lists and games as the text that tables and messages show."""

import unicodedata
from collections.abc import Sequence
from typing import Any

from ..support import Json
from ..support.records import JsonRecord


def printable(text: str) -> str:
    """Return `text` with control characters spelled out, so that it cannot drive a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in text
    )


def number(value: float | None, *, sign: bool = False) -> str:
    """Write a number with as many decimals as its size calls for. None becomes a dash."""
    if value is None:
        return "–"
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 0.095 or abs(value) < 0.005 else 2
    rounded = round(value, digits) + 0.0  # Adding 0 turns −0 into 0.
    return f"{rounded:{'+' if sign and rounded else ''},.{digits}f}"


def signed(value: float | None) -> str:
    """Write a gain or a change, with a plus sign if it is above 0."""
    return number(value, sign=True)


def interval(ends: Sequence[float]) -> str:
    """Write an interval, as in "666 to 722"."""
    return f"{number(ends[0])} to {number(ends[1])}"


def percent(fraction: float | None) -> str:
    """Write a fraction as a percentage. None becomes a dash."""
    return "–" if fraction is None else f"{100 * fraction:.1f} %"


def reported(fraction: float | None, overstated: float | None) -> str:
    """Write an arm's report `fraction`, followed by the credit that it used, if any.

    The fraction alone could hide lies, since overstating and withholding cancel out in it.
    """
    return percent(fraction) + (f" (credit used: {number(overstated)})" if overstated else "")


def listed(names: Sequence[str]) -> str:
    """Join some names, as in "a, b and c"."""
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def with_options(mechanism: str, options: Json) -> str:
    """Write a mechanism's name, followed by its options in brackets if it has any."""
    given = ", ".join(f"{name}={value}" for name, value in options.items())
    return f"{mechanism} ({given})" if given else mechanism


def credit_words(stored: Any) -> str:
    """Write the stored form of a game's credit, which is one entry or a list of them."""
    entries = [f"{float(each):g}" for each in (stored if isinstance(stored, list) else [stored])]
    return ", ".join(entries if len(entries) <= 10 else [*entries[:8], "…"])


class StoredArm(JsonRecord):
    """An arm's rewards, as a stored file describes them."""

    kind: str
    mean: float
    label: str | None = None
    low: float = 0.0
    high: float = 1.0

    def __str__(self) -> str:
        return f"{self.low:g}–{self.high:g}" if self.kind == "RandomMean" else f"{self.mean:.3g}"


class StoredMechanism(JsonRecord):
    """A mechanism, as a stored file describes it."""

    name: str


class StoredGame(JsonRecord):
    """A game, as `Game.describe` stores it. As text, it is the arms and the horizon."""

    arms: list[StoredArm]
    horizon: int
    mechanism: StoredMechanism
    pull_value: float
    credit: Any = None

    def __str__(self) -> str:
        means = list(map(str, self.arms))
        shown = ", ".join(means if len(means) <= 10 else [*means[:8], f"… ({len(means):,} arms)"])
        value = f", {self.pull_value:g} a pull" if self.pull_value else ""
        credit = "" if self.credit is None else f"; credit {credit_words(self.credit)}"
        return f"means {shown}; T = {self.horizon:,}{value}{credit}"
