"""The results of `simulate`, `evaluate`, `train`, `audit` and `compare`."""

from strategic_bandit_env.support import Interval, Json
from strategic_bandit_env.support.records import JsonRecord, optional

from .dynamics import ProfileArm, Revenue, Solutions
from .pictures import ExampleGame, FractionScan
from .verdicts import Arm, Departure, Finalist, Gain, Graded, Judged, Lie, Response, Study


class SimulatedArm(Arm):
    """An arm's means over the episodes of a simulation."""

    mean: float
    strategy: str
    pulls: float
    overstated: float | None = optional()
    savings: float
    bonus: float
    utility: float


class Simulation(Study):
    """The result of the command `simulate`."""

    note: str = optional()
    regret: float
    regret_ci: Interval | None
    revenue: float
    arms: list[SimulatedArm]


class TrainingSeed(JsonRecord):
    """The policy from one training seed. Its `runs` are as the policy stores them."""

    seed: int
    gain: float
    gain_ci: Interval
    report_fraction: float | None
    verdict: str
    runs: list[Json]


class Learning(JsonRecord):
    """How an arm's policy was trained."""

    algorithm: str = "PPO"
    last: Gain | None
    """What the policy with which its run ended gains."""
    behaviour: Json
    """What the policy was seen to do, as it stores that."""
    seeds: list[TrainingSeed]


class EvaluatedArm(Judged):
    """What one given deviation gains. The fields are those of `ArmEvaluation`."""

    strategy: str
    truthful_utility: float
    utility: float
    gain: float
    gain_ci: Interval
    median_gain: float
    share_gained: float
    report_fraction: float | None
    report_fraction_by_stage: dict[str, float | None]
    overstated: float | None = optional()
    baseline: str | None = optional()
    ppo: Learning | None = optional()

    @property
    def measured(self) -> tuple[float, Interval]:
        """The gain of the deviation, and its interval."""
        return self.gain, self.gain_ci


class Evaluated(Study):
    """The result of the commands `evaluate` and `train`. The fields are those of `Evaluation`."""

    arms: list[EvaluatedArm]
    episodes: int
    seed: int
    truthful_revenue: float
    revenue: float
    revenue_change: float
    revenue_change_ci: Interval


class LearnedLie(Lie):
    """A lie that was learned, with the spread of its gain over training seeds."""

    mean_gain_over_seeds: float
    gain_std_over_seeds: float | None


class PPOResult(LearnedLie, Learning):
    """The best policy that an audit trained for an arm."""


class Earnings(Revenue):
    """The player's mean revenue and regret in some profile, with their intervals."""

    regret: float
    regret_ci: Interval


class AuditedArm(Response):
    """All that an audit found for one arm."""

    mean: float
    truthful_utility: float
    truthful_revenue: float
    best: Lie
    simplest: Gain | None
    """A far simpler lie that earns most of the best gain, if there is one."""
    search: Lie
    ppo: PPOResult | None
    leaks: list[Json] | None = optional()
    """For each quantity `by` which it is drawn, a `LeakSeries` for each kind of change."""
    scan: FractionScan = optional()
    honest: Earnings | None = optional()
    """What the player earns while this arm is honest. Only a sweep measures it."""


class MemberPart(Arm):
    """What one member does in a coalition's lie, and what it gains before any side payments."""

    strategy: str
    truthful_utility: float
    utility: float
    gain: float
    gain_ci: Interval
    report_fraction: float | None
    overstated: float | None = optional()


class JointLie(Gain):
    """A coalition's deviation from honest play. The gain is the sum over its members."""

    utility: float
    share_gained: float
    revenue: float
    revenue_change: float
    revenue_change_ci: Interval
    members: list[MemberPart]


class Coalition(Graded):
    """The verdict on whether some arms can raise their total utility by lying together."""

    arms: list[str]
    utility: float
    """The members' total utility when they are honest."""
    truthful_revenue: float
    best: JointLie
    finalists: list[Finalist]

    @property
    def measured(self) -> tuple[float, Interval]:
        """The joint gain of the best lie, and its interval."""
        return self.best.gain, self.best.gain_ci


class Audit(Study):
    """The result of `audit`."""

    arms: list[AuditedArm]
    honest_play: str
    example: ExampleGame = optional()
    coalition: Coalition | None = optional()


class ExploitedArm(AuditedArm, ProfileArm):
    """All that was found for one arm of a profile. Its gains are over its own strategy there."""

    best: Lie
    misreported: float
    """What it withholds or overstates, as a share of its rewards."""
    gain_from_honesty: float


class Exploitability(Revenue, Study):
    """The result of `exploitability`."""

    nash_conv: float
    nash_conv_ci: Interval
    """The sums of the low ends and of the high ends of the arms' intervals."""
    truthful_revenue: float
    arms: list[ExploitedArm]


class ComparedDeparture(Departure):
    """An arm's best way to leave the cartel, with the `agent` in its stored form."""

    agent: Json


class ComparedLie(ComparedDeparture, Lie):
    """An arm's best lie under one mechanism."""

    mean_gain_over_seeds: float | None = optional()
    gain_std_over_seeds: float | None = optional()


class Cartel(JsonRecord):
    """What happens under one mechanism when all arms share the market."""

    revenue: float
    revenue_ci: Interval
    gains_over_honest: list[float]
    verdict: str
    best: ComparedDeparture
    leaving: list[ComparedDeparture]


class ComparedMechanism(JsonRecord):
    """One row of a comparison. The revenue and the regret are those of honest play."""

    mechanism: str
    revenue: float
    revenue_ci: Interval
    regret: float
    regret_ci: Interval
    verdict: str
    best: ComparedLie
    arms: list[ComparedLie]
    collusion: Cartel
    equilibrium: Solutions | None = optional()


class Comparison(Study):
    """The result of `compare`."""

    mechanisms: list[ComparedMechanism]
