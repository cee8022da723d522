"""The result of `sweep`."""

from typing import Any

from strategic_bandit_env.display.words import credit_words, with_options
from strategic_bandit_env.support import Interval, Json, storage
from strategic_bandit_env.support.records import JsonRecord, optional

from .verdicts import Judged, Study


class Place(JsonRecord):
    """Where a cell lies in a sweep's grid."""

    mechanism: str
    options: Json
    instance: str
    gap: float
    horizon: int
    seed: int
    credit: Any = optional()

    @property
    def parameters(self) -> Json:
        """The mechanism's options. A report treats the arms' credit as one more of them."""
        options = self.options or {}
        if self.credit is None:
            return options
        value = self.credit if isinstance(self.credit, float) else credit_words(self.credit)
        whole = isinstance(value, float) and value.is_integer()
        name = "the arms' credit" if "credit" in options else "credit"
        return options | {name: int(value) if whole else value}

    @property
    def variant(self) -> str:
        """The mechanism with its parameters, in words."""
        return with_options(self.mechanism, self.parameters)


class SweepRow(Place, Judged):
    """One audited arm of one cell. A failed cell has a single row, with None for its figures."""

    cut_short: bool | None = None
    lacks_search: bool | None = None
    unfinished: bool | None = None
    format_version: int = storage.FORMAT_VERSION
    mean: float
    truthful_utility: float
    gain: float
    gain_low: float
    gain_high: float
    method: str
    strategy: str
    revenue_change: float
    ppo_gain: float | None
    ppo_report_fraction: float | None
    warnings: str | None
    error: str | None = None
    cell: str
    truthful_revenue: float
    truthful_revenue_low: float | None = None
    truthful_revenue_high: float | None = None
    truthful_regret: float | None = None
    truthful_regret_low: float | None = None
    truthful_regret_high: float | None = None
    revenue: float
    revenue_change_low: float | None = None
    revenue_change_high: float | None = None
    overstated: float | None = optional()

    @property
    def measured(self) -> tuple[float, Interval]:
        """The gain of the arm's best lie, and its interval."""
        return self.gain, (self.gain_low, self.gain_high)


class Sweep(Study):
    """The result of `sweep`."""

    rows: list[SweepRow]
    cells: int
    reused: int
    failed: int
