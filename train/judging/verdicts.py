"""From a measured gain to a verdict."""

from collections.abc import Iterable

from strategic_bandit_env.storage import Json

from .intervals import Interval

LOWER_BOUND_NOTE = (
    "A gain is a lower bound on what an arm could get: finding none does not prove that "
    "there is none."
)


def default_tolerance(truthful_utility: float) -> float:
    return max(1.0, 0.01 * truthful_utility)


def verdict(gain_ci: Interval, tolerance: float) -> str:
    """Whether the interval lies above the tolerance, below it, or across it."""
    low, high = gain_ci
    if low > tolerance:
        return "profitable-deviation"
    return "none-found" if high <= tolerance else "inconclusive"


def grade(entry: Json) -> str:
    """An entry's verdict, but `small-gain` for a `none-found` whose gain is clearly above 0."""
    low = entry["gain_ci"][0] if "gain_ci" in entry else entry.get("gain_low")
    clear = entry["verdict"] == "none-found" and (low or 0.0) > 0
    return "small-gain" if clear else str(entry["verdict"])


def gravity(entry: Json) -> tuple[int, float]:
    """Sorts by verdict, and then by gain."""
    order = ("none-found", "small-gain", "inconclusive", "failed", "profitable-deviation")
    return order.index(grade(entry)), entry["gain"] or 0.0


def gravest(entries: Iterable[Json]) -> Json:
    return max(entries, key=gravity)
