"""The results of `selfplay` and `equilibrium`."""

from collections.abc import Sequence

from strategic_bandit_env.support import Interval, Json
from strategic_bandit_env.support.records import JsonRecord, optional

from .pictures import ExampleGame, FractionScan
from .verdicts import Arm, Departure, Response, Study


class Revenue(JsonRecord):
    """What the player earns from a profile."""

    revenue: float
    revenue_ci: Interval


class Member(JsonRecord):
    """One pure strategy of a mixture."""

    chance: float
    strategy: str


class ProfileArm(Response):
    """One arm of a profile: how it plays, and its best response to the others."""

    mean: float
    utility: float
    report_fraction: float | None
    overstated: float | None = optional()
    strategy: str
    mixture: list[Member]


class Solution(Revenue):
    """A profile at which the solver ended, and the check of it."""

    outcome: str
    gain_sum: float
    """NashConv: the sum of what the arms could gain by leaving."""
    round: int
    full_check: bool = True
    arms: list[ProfileArm]

    @property
    def found(self) -> bool:
        """Whether it is an equilibrium, to within the tolerance."""
        return self.outcome == "found"

    @property
    def cut_short(self) -> bool:
        """Whether the check had a lowered effort."""
        return any(arm.cut_short for arm in self.arms)


class SolverCheck(JsonRecord):
    """One check on the solver's way. Each list has an entry for each arm."""

    round: int
    full: bool
    revenue: float
    depths: list[str]
    gains: list[float]
    tolerances: list[float]
    report_fractions: list[float | None]


class SolverPath(Solution):
    """The solver's way from one start, and where it ended."""

    start: str
    joined: str | None
    """The earlier start whose equilibrium this one is much like, if any."""
    history: list[SolverCheck]


class SolverRun(Solution):
    """The solver's paths for one seed. Its own figures are those of the best path."""

    seed: int
    truthful_revenue: float
    starts_agree: bool
    starts: list[SolverPath]


class Solutions(SolverRun):
    """The solver's runs for all seeds. Its own figures are those of the best run."""

    revenue_range: Interval | None
    seeds: Sequence[SolverRun] = ()

    @property
    def paths(self) -> list[SolverPath]:
        """The path from each start, for each seed."""
        return [path for run in self.seeds or [self] for path in run.starts]


class Equilibrium(Solutions, Study):
    """The result of `equilibrium`."""


class Diagnosis(JsonRecord):
    """Why an arm has not settled."""

    cause: str
    evidence: str


class CheckedArm(Arm):
    """How an arm plays in self-play, and what it could gain by leaving."""

    report_fraction: float | None
    overstated: float | None = optional()
    utility: float
    verdict: str
    best: Departure


class FinalArm(CheckedArm):
    """An arm at the end of self-play."""

    mean: float
    strategy: str
    truthful_utility: float
    diagnosis: Diagnosis | None
    gain_from_honesty: float | None
    scan: FractionScan = optional()


class AveragePlay(Revenue):
    """The joint play of the second half of training."""

    arms: list[CheckedArm]


class TrainingRound(JsonRecord):
    """The profile after one round of training. Each list has an entry for each arm."""

    round: int
    steps: int
    report_fractions: Sequence[float | None]
    utilities: Sequence[float]
    revenue: float
    misreported: Sequence[float] | None = optional()
    overstated: Sequence[float] | None = optional()
    deviations: list[Departure] | None = optional()
    """The check of this round, if it had one."""
    deviation_gain_sum: float | None = optional()
    """NashConv, as that check measured it."""


class SelfPlayRun(Revenue):
    """Self-play with one seed."""

    seed: int
    outcome: str
    reasons: list[str]
    diagnosis: str | None
    arms: list[FinalArm]
    truthful_revenue: float
    average: AveragePlay
    history: list[TrainingRound]


class SelfPlay(SelfPlayRun, Study):
    """The result of `selfplay`. Its own figures are those of the least truthful run."""

    example: ExampleGame
    outcomes: dict[str, int]
    seeds: Sequence[SelfPlayRun] = ()
    bands: Json
    """The `low`, `median` and `high` over seeds of the history's main figures."""
