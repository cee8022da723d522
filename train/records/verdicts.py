"""A measured gain, the verdict on it, and how both are put into words."""

from collections.abc import Mapping, Sequence

from strategic_bandit_env.display.words import StoredGame, printable
from strategic_bandit_env.support import Interval, Json
from strategic_bandit_env.support.records import JsonRecord, optional

LOWER_BOUND_NOTE = (
    "A gain is a lower bound on what an arm could get: finding none does not prove that "
    "there is none."
)
CUT_SHORT = "the search was cut short"
UNFINISHED = "in an unfinished contest"
GRADES = {
    "none-found": "no profitable lie found",
    "small-gain": "a lie gains less than the tolerance",
    "lacks-search": "not cleared, as it lacks the whole search",
    "inconclusive": "too close to call",
    "failed": "failed to run",
    "profitable-deviation": "lying pays",
}
"""The words for each of the values of `Graded.grade`, from the mildest to the gravest."""
LEAVING = GRADES | {
    "none-found": "no gain found",
    "small-gain": "leaving gains less than the tolerance",
    "profitable-deviation": "leaving pays",
}
"""The words for each grade, for an arm that leaves a profile other than honest play."""


class Arm(JsonRecord):
    """An arm's name in the game, and its label in the user's data if it has one."""

    arm: str
    label: str | None = None

    @property
    def name(self) -> str:
        """Both names, as a table shows them."""
        return self.arm if self.label is None else f"{self.arm} ({printable(self.label)})"


class Gain(JsonRecord):
    """A deviation, and what it adds to an arm's utility."""

    method: str
    """How it was found."""
    strategy: str
    """What the arm does, in words."""
    gain: float
    gain_ci: Interval
    median_gain: float


class Finalist(Gain):
    """One of the deviations that a verdict rests on."""

    verdict: str
    episodes: int


class Lie(Gain):
    """A deviation from honest play, and what it does to the arm and to the player."""

    utility: float
    share_gained: float
    report_fraction: float | None
    report_fraction_by_stage: dict[str, float | None]
    overstated: float | None = optional()
    revenue: float
    revenue_change: float
    revenue_change_ci: Interval


class Graded(JsonRecord):
    """A verdict, and what weakens it. A subclass says which fields hold the gain behind it."""

    verdict: str
    tolerance: float
    cut_short: bool | None = optional()
    """Whether the user lowered the effort or the episodes of the search, if there was one."""
    lacks_search: bool | None = optional()
    """Whether the verdict is `inconclusive` only because the search was not completed."""
    unfinished: bool | None = optional()
    """Whether the horizon is too short for the mechanism to part truthful arms."""

    @property
    def measured(self) -> tuple[float, Interval]:
        """The gain behind the verdict, and its interval."""
        raise NotImplementedError

    @property
    def grade(self) -> str:
        """The verdict, with two further cases that a reader wants to see told apart.

        A `none-found` whose gain is clearly above 0 is a `small-gain`. An `inconclusive` that is no
        close call, but comes from an incomplete search, is `lacks-search`.
        """
        if self.lacks_search:
            return "lacks-search"
        gains_a_little = self.verdict == "none-found" and self.measured[1][0] > 0
        return "small-gain" if gains_a_little else self.verdict

    @property
    def gravity(self) -> tuple[int, float]:
        """A key that sorts arms by their grade, and then by their gain."""
        return list(GRADES).index(self.grade), self.measured[0] or 0.0

    @property
    def found_a_lie(self) -> bool:
        """Whether its best deviation gains, or may gain, enough to be worth describing."""
        return self.grade not in ("none-found", "lacks-search")

    @property
    def is_weak(self) -> bool:
        """Whether a lowered effort casts doubt on the verdict. It casts none on a lie that pays."""
        return bool(self.cut_short) and self.grade not in ("profitable-deviation", "lacks-search")

    def in_words(self, wording: Mapping[str, str] = GRADES) -> str:
        """Return the verdict as a table shows it, with any remarks that weaken it."""
        remarks = {f", {UNFINISHED}": self.unfinished, f", but {CUT_SHORT}": self.is_weak}
        return wording[self.grade] + "".join(text for text, applies in remarks.items() if applies)


class Judged(Graded, Arm):
    """The verdict on one arm."""


class Searched(Judged):
    """The verdict on an arm for which deviations were searched, with all that were scored."""

    finalists: list[Finalist]


class Response(Searched):
    """An arm's verdict, with its best deviation in a field of its own."""

    best: Gain

    @property
    def measured(self) -> tuple[float, Interval]:
        """The gain of the best deviation, and its interval."""
        return self.best.gain, self.best.gain_ci


class Departure(Searched, Gain):
    """An arm's verdict, with the figures of its best deviation beside it."""

    @property
    def measured(self) -> tuple[float, Interval]:
        """The gain of the best deviation, and its interval."""
        return self.gain, self.gain_ci


class RunSettings(JsonRecord):
    """The stored settings of a run, as far as its report shows them."""

    game: StoredGame
    seed: int
    seeds: int = 1
    episodes: int
    rivals: str | Json = "honest"
    responders: Sequence[Json] = ()
    learner: str = "ppo"
    file: str

    @property
    def arms(self) -> list[Arm]:
        """Every arm of the game."""
        return [Arm(arm=f"arm_{k}", label=arm.label) for k, arm in enumerate(self.game.arms)]

    def __str__(self) -> str:
        seeds = f"{self.seeds} seeds from {self.seed}" if self.seeds > 1 else f"seed {self.seed}"
        return f"{self.game.mechanism.name}; {self.game}; {seeds}"


class Study(JsonRecord):
    """What the result of every kind of run has."""

    warnings: Sequence[str] = ()
    note: str = LOWER_BOUND_NOTE
    settings: RunSettings = optional()
    """The run adds these when it finishes, so only a result that is read back has them."""
