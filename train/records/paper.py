"""The result of `reproduce`."""

from strategic_bandit_env.support import Interval
from strategic_bandit_env.support.records import JsonRecord, optional

from .verdicts import Study


class ProfileResult(JsonRecord):
    """The paper's experiment for one way of reporting."""

    rounds: list[float]
    regret_before_bonuses: list[float]
    regret: float
    regret_ci: Interval
    utilities: list[float]
    utility_cis: list[Interval]


class Bound(JsonRecord):
    """A measured quantity that the paper says is at most `limit`."""

    what: str
    value: float | None
    ci: Interval | None
    limit: float | None
    verdict: str


class Claim(JsonRecord):
    """One claim of the paper, and the bounds by which it was tested."""

    name: str
    claim: str
    verdict: str
    checks: list[Bound]


class Curve(JsonRecord):
    """A mean, with its interval, at each of several horizons."""

    horizons: list[int]
    means: list[float]
    cis: list[Interval]
    fit: Bound = optional()
    """The fitted exponent of its growth."""


class Reproduction(Study):
    """The result of `reproduce`."""

    note: str = optional()
    profiles: dict[str, ProfileResult]
    claims: list[Claim]
    growth: dict[str, Curve]
    """Regret under each mechanism. The key "bound" has a plain list: the paper's bound on S-SE."""
    worst_case: dict[str, Curve]
