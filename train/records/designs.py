"""The result of `design`."""

from strategic_bandit_env.display.words import with_options
from strategic_bandit_env.support import Interval, Json
from strategic_bandit_env.support.records import JsonRecord

from .sweeps import Place
from .verdicts import Departure, Study


def candidate_name(mechanism: str, options: Json) -> str:
    """Name a candidate briefly: its mechanism without the file or module, and its options."""
    shown = {k: f"{e:.10g}" if isinstance(e, float) else e for k, e in options.items()}
    return with_options(mechanism.rpartition(":")[2], shown)


class Finding(JsonRecord):
    """What one test of a candidate found, for one arm in one game."""

    stage: str
    """The kind of test: "known lies", "search" or "final audit"."""
    place: Place
    lie: Departure
    """The arm's verdict and its best lie."""

    @property
    def share(self) -> float:
        """The lie's gain, as a share of the arm's tolerance. A lie that loses counts as 0."""
        return max(self.lie.gain, 0.0) / self.lie.tolerance

    @property
    def share_ci(self) -> Interval:
        """The interval of that share."""
        low, high = (max(end, 0.0) for end in self.lie.gain_ci)
        return low / self.lie.tolerance, high / self.lie.tolerance

    @property
    def passes(self) -> bool:
        """Whether no lie was found. Only the final audit must also have had the whole search."""
        excused = bool(self.lie.lacks_search) and self.stage != "final audit"
        return self.lie.verdict == "none-found" or excused


class DesignCandidate(JsonRecord):
    """A mechanism with a value for each of its options, and all that is known of it."""

    mechanism: str
    options: Json
    baseline: bool
    """Whether the file gave this mechanism no choice of options."""
    status: str
    """One of the keys of `STATUSES`."""
    revenue: float | None
    """The player's revenue from honest arms, averaged over the file's games."""
    revenue_share: float | None
    """That revenue as a share of T·μ₂, again averaged over the games."""
    revenue_share_ci: Interval | None
    gain_share: float | None
    """The gain of the `worst` finding as a share of its tolerance, or None if there is none."""
    gain_share_ci: Interval | None
    worst: Finding | None
    cut_short: bool
    """Whether it was cleared only by a search with a lowered effort, or on a budget."""
    unfinished: bool
    """Whether the horizon of some game that was audited is too short for its contest."""
    error: str | None

    @property
    def variant(self) -> str:
        """The mechanism with its options, in words."""
        return candidate_name(self.mechanism, self.options)


STATUSES = {
    "chosen": "chosen: cleared by the final audit",
    "screened": "the search found no lie",
    "not-searched": "not searched",
    "inconclusive": "too close to call",
    "refuted": "lying pays",
    "failed": "failed to run",
}
"""The words for each status that a candidate can have."""


class Design(Study):
    """The result of `design`."""

    candidates: list[DesignCandidate]
    """Every candidate, from the highest revenue down."""
    chosen: DesignCandidate | None
    closest: DesignCandidate | None
    """If none was chosen, the candidate whose worst gain is the least share of its tolerance."""
    arms: list[str] | None
    """The arms that were audited, if the file names some."""
    final_audits: int
    """The number of candidates that had a final audit. All but the chosen one failed it."""
    failed: int
    """The number of candidates that failed to run."""
