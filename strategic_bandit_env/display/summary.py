"""The shape of a summary, which the terminal and the HTML page both render, and its wording."""

import dataclasses
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any

from ..storage import Json

CUT_SHORT = "the search was cut short"
UNFINISHED = "in an unfinished contest"
VERDICTS = {
    "profitable-deviation": "lying pays",
    "none-found": "no profitable lie found",
    "small-gain": "a lie gains less than the tolerance",
    "inconclusive": "too close to call",
    "lacks-search": "not cleared, as it lacks the whole search",
    "failed": "failed to run",
}
LEAVING = VERDICTS | {
    "profitable-deviation": "leaving pays",
    "small-gain": "leaving gains less than the tolerance",
    "none-found": "no gain found",
}
"""The same, for an arm that leaves a way of playing that is not the honest one."""


@dataclasses.dataclass(frozen=True)
class Table:
    title: str
    headers: Sequence[str]
    """A header that starts with ">" marks a column of numbers."""
    rows: Sequence[Sequence[str]]
    brief: int | None = None
    """The most rows that a terminal shows."""

    @property
    def columns(self) -> list[tuple[str, bool]]:
        """Each column's name, and whether it holds numbers."""
        return [(header.removeprefix(">"), header.startswith(">")) for header in self.headers]


@dataclasses.dataclass(frozen=True)
class Summary:
    """All of it is plain text, users' labels included. Renderers must not read it as markup."""

    title: str
    subtitle: str
    headline: str
    tables: Sequence[Table]
    notes: Sequence[str] = ()
    warnings: Sequence[str] = ()


def grade(entry: Json) -> str:
    """An entry's verdict, with two cases told apart.

    A `none-found` whose gain is clearly above 0 is a `small-gain`. An `inconclusive` that is no
    close call, but comes from an incomplete search, is `lacks-search`.
    """
    if entry.get("lacks_search"):
        return "lacks-search"
    clear = entry["verdict"] == "none-found" and entry["gain_ci"][0] > 0
    return "small-gain" if clear else str(entry["verdict"])


def gravity(entry: Json) -> tuple[int, float]:
    """Sorts by verdict, and then by gain."""
    order = (
        "none-found",
        "small-gain",
        "lacks-search",
        "inconclusive",
        "failed",
        "profitable-deviation",
    )
    return order.index(grade(entry)), entry["gain"] or 0.0


def sweep_entries(rows: Iterable[Json]) -> list[Json]:
    """A sweep's rows, with their intervals in the form that every other study has."""
    return [
        row | {"gain_ci": (row["gain_low"], row["gain_high"]), "options": _sweep_options(row)}
        for row in rows
    ]


def _sweep_options(row: Json) -> Json:
    """A report treats the arms' credit as one more option of the mechanism."""
    options = dict(row.get("options", {}))
    if "credit" in row:
        name = "the arms' credit" if "credit" in options else "credit"
        value = row["credit"]
        options[name] = (
            _credit(value) if not isinstance(value, float) else value if value % 1 else int(value)
        )
    return options


def is_weak(entry: Json) -> bool:
    """A lowered effort takes nothing from a lie that was found, and much from any other verdict."""
    return bool(entry.get("cut_short")) and grade(entry) not in (
        "profitable-deviation",
        "lacks-search",
    )


def verdict_words(entry: Json, words: Mapping[str, str] = VERDICTS) -> str:
    weak, unfinished = is_weak(entry), bool(entry.get("unfinished"))
    return words[grade(entry)] + f", {UNFINISHED}" * unfinished + f", but {CUT_SHORT}" * weak


def gravest_first(arms: Sequence[Json]) -> list[Json]:
    return sorted(arms, key=lambda arm: gravity(arm | arm["best"]), reverse=True)


def printable(text: str) -> str:
    """`text` with control characters spelled out, so that a label cannot drive a terminal."""
    return "".join(
        ascii(char)[1:-1] if unicodedata.category(char) in ("Cc", "Cf", "Cs", "Zl", "Zp") else char
        for char in text
    )


def arm_name(entry: Json) -> str:
    label = entry.get("label")
    return str(entry["arm"]) if label is None else f"{entry['arm']} ({printable(label)})"


def number(value: float | None, *, signed: bool = False) -> str:
    if value is None:
        return "–"
    digits = 0 if abs(value) >= 100 else 1 if abs(value) >= 0.095 or abs(value) < 0.005 else 2
    rounded = round(value, digits) + 0.0  # Adding 0 turns −0 into 0.
    return f"{rounded:{'+' if signed and rounded else ''},.{digits}f}"


def gain(entry: Json) -> str:
    return number(entry["gain"], signed=True)


def interval(ends: Sequence[float]) -> str:
    return f"{number(ends[0])} to {number(ends[1])}"


def percent(fraction: float | None) -> str:
    return "–" if fraction is None else f"{100 * fraction:.1f} %"


def listed(names: Sequence[str]) -> str:
    return f"{', '.join(names[:-1])} and {names[-1]}" if len(names) > 1 else names[0]


def with_options(mechanism: str, options: Json) -> str:
    given = ", ".join(f"{name}={value}" for name, value in options.items())
    return f"{mechanism} ({given})" if given else mechanism


def instance(game: Json) -> str:
    """The arms and the horizon in a few words."""
    means = [
        f"{arm['low']:g}–{arm['high']:g}" if arm["kind"] == "RandomMean" else f"{arm['mean']:.3g}"
        for arm in game["arms"]
    ]
    shown = ", ".join(means if len(means) <= 10 else [*means[:8], f"… ({len(means):,} arms)"])
    value = f", {game['pull_value']:g} a pull" if game["pull_value"] else ""
    credit = f"; credit {_credit(game['credit'])}" if "credit" in game else ""
    return f"means {shown}; T = {game['horizon']:,}{value}{credit}"


def _credit(stored: Any) -> str:
    entries = [f"{float(each):g}" for each in (stored if isinstance(stored, list) else [stored])]
    return ", ".join(entries if len(entries) <= 10 else [*entries[:8], "…"])


def reported(entry: Json) -> str:
    """Its share of its rewards. On credit, that alone could hide lies which cancel."""
    more = f" (credit used: {number(entry['overstated'])})" if entry.get("overstated") else ""
    return percent(entry["report_fraction"]) + more


def setting(results: Json) -> str:
    """The game and the seed of a run in one line."""
    settings = results["settings"]
    game = settings["game"]
    first, count = settings["seed"], settings.get("seeds", 1)
    seeds = f"{count} seeds from {first}" if count > 1 else f"seed {first}"
    return f"{game['mechanism']['name']}; {instance(game)}; {seeds}"
