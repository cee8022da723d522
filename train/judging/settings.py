"""Settings and their defaults. None of them depends on the arm or the instance."""

import dataclasses
from typing import Any, Self

from strategic_bandit_env.support import checks

PAPER_RUNS = 100
SIMULATION_EPISODES = 2_000
EVALUATION_EPISODES = 2_000
EQUILIBRIUM_SEEDS = 3
"""Where the revenues of mechanisms are compared."""
MIN_EPISODES = 10
"""Fewer episodes than this give no usable bootstrap interval."""

MAX_EFFORT = 100

RIVALS = ("honest", "random", "shading", "silent", "market-sharing", "learned")
"""The rivals that an audit knows by name."""
LEARNERS = ("ppo", "no-regret")
"""The kinds of arm in self-play."""


@dataclasses.dataclass(frozen=True)
class _Settings:
    def replace(self, **changes: Any) -> Self:
        """A copy with the given changes, of which those that are None are skipped."""
        given = {name: value for name, value in changes.items() if value is not None}
        return dataclasses.replace(self, **given)


@dataclasses.dataclass(frozen=True)
class PPOSettings(_Settings):
    """How `train_arm` runs PPO. Returns are never discounted: the bonus comes at the very end."""

    steps: int = 300_000
    """Decisions to learn from in each run, rounded up to whole updates."""
    starts: tuple[float, ...] = (0.5, 0.9)
    """One run begins at each of these report fractions."""
    hold: int | None = None
    """Pulls for which each fraction is kept; 1 decides at every pull. Default: T / 50."""
    games: int = 256
    """Games played side by side."""
    rollout: int = 32
    """Decisions in each game between updates."""
    batch_size: int = 1_024
    epochs: int = 4
    learning_rate: float = 2e-3
    """At the start. It falls linearly to 0."""
    gae_lambda: float = 1.0
    log_std: float = -0.7
    """The log of the exploration noise at the start, on actions in [−1, 1]."""
    width: int = 32
    """Units in each of the two hidden layers."""
    stop_early: bool = False
    """End a run once its policy has played exactly the same games for a tenth of `steps`."""
    rules: bool = True
    """Whether further runs pick among simple rules, at several holds unless `hold` is given."""
    algorithm: str = "PPO"
    """Another of SB3's or sb3-contrib's algorithms by name, or MODULE:CLASS."""

    def __post_init__(self) -> None:
        checked = vars(self)
        for name in ("steps", "games", "epochs", "width"):
            checked[name] = checks.whole(name, checked[name], 1)
        for name in ("rollout", "batch_size"):
            checked[name] = checks.whole(name, checked[name], 2)
        if self.hold is not None:
            checked["hold"] = checks.whole("hold", self.hold, 1, checks.MAX_HORIZON)
        checked["starts"] = tuple(checks.unit_values("starts", self.starts).tolist())
        checked["learning_rate"] = checks.positive("learning_rate", self.learning_rate)
        checked["gae_lambda"] = checks.real("gae_lambda", self.gae_lambda, 0, 1)
        checked["log_std"] = checks.real("log_std", self.log_std, -10, 2)
        for name in ("stop_early", "rules"):
            if not isinstance(checked[name], bool):
                raise ValueError(f"{name} must be True or False, got {checked[name]!r}")
        if not isinstance(self.algorithm, str):
            raise ValueError(
                f"algorithm must be a name, got {self.algorithm!r}: train_arm takes a class"
            )

    @property
    def _steps_per_update(self) -> int:
        return self.games * self.rollout

    @property
    def _updates(self) -> int:
        return -(-self.steps // self._steps_per_update)

    @property
    def _curve_episodes(self) -> int:
        """The games behind each point of a learning curve. Brief training gets a rough one."""
        return min(128, max(4, self.steps // 1_000))


@dataclasses.dataclass(frozen=True)
class StudySettings(_Settings):
    """What every search for a deviation needs."""

    episodes: int | None = None
    """Paired games on which each reported gain is measured. Default: 2,000, or more if the games
    are short or the gain is noisy."""
    tolerance: float | None = None
    """The gain that counts as nothing. Default: about 1 % of the arm's utility in the play that is
    judged."""
    effort: float = 1.0
    """Multiplies the games that the search plays. Below 1, a verdict says that it was cut short."""
    training: PPOSettings = PPOSettings()
    budget: float = dataclasses.field(default=1.0, kw_only=True)
    """The share of the search that may be spent. Below 1, it can refute an arm but not clear one.
    A study that is given no settings lowers it for a slow mechanism."""

    def __post_init__(self) -> None:
        checked = vars(self)
        if self.episodes is not None:
            checked["episodes"] = checks.episode_count(self.episodes, 2, MIN_EPISODES)
        checked["effort"] = checks.positive("effort", self.effort, MAX_EFFORT)
        checked["budget"] = checks.positive("budget", self.budget, 1)
        if self.tolerance is not None:
            checked["tolerance"] = checks.real("tolerance", self.tolerance, 0)

    @property
    def _plain_episodes(self) -> int:
        """The episodes behind a figure that is no gain, such as a revenue."""
        return self.episodes or EVALUATION_EPISODES

    @property
    def _cut_short(self) -> bool:
        """Whether it has less than the usual effort, or under half of the usual episodes."""
        return self.effort < 1 or 2 * self._plain_episodes < EVALUATION_EPISODES


@dataclasses.dataclass(frozen=True)
class DynamicsSettings(StudySettings):
    """What self-play and the solver share: many light checks, and a few full ones."""

    steering: float = dataclasses.field(default=1.0, kw_only=True)
    """Multiplies the effort of the light checks and of regret matching, which clear no arm. A study
    that is given no settings lowers it for a slow mechanism."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["steering"] = checks.positive("steering", self.steering, 1)


@dataclasses.dataclass(frozen=True)
class AuditSettings(StudySettings):
    """How hard `audit` looks."""

    training: PPOSettings = PPOSettings(stop_early=True)
    ppo_seeds: int = 1
    """Training seeds for each arm. 0 leaves PPO out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["ppo_seeds"] = checks.whole("ppo_seeds", self.ppo_seeds, 0, 1_000)


@dataclasses.dataclass(frozen=True)
class EquilibriumSettings(DynamicsSettings, AuditSettings):
    """How long `equilibrium` searches, and how hard it looks for remaining deviations."""

    training: PPOSettings = AuditSettings.training
    ppo_seeds: int = 0
    """Training seeds for each arm in a full check. 0 leaves PPO out."""
    rounds: int = 10
    """The most times that the arms reply to each other, from each start."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 1, 10_000)


@dataclasses.dataclass(frozen=True)
class SelfPlaySettings(DynamicsSettings):
    """How `selfplay` trains, and how hard it looks for remaining deviations."""

    rounds: int = 16
    """Times that the arms get to see each other's new policies."""
    start: float = 0.5
    """The fraction that every arm reports at first."""
    training: PPOSettings = PPOSettings(steps=260_000, learning_rate=1e-3)
    """`steps` is each arm's total over all rounds. The last check trains a new PPO responder
    with these settings, and only that uses `starts`, `rules` and `algorithm`."""
    tremble: float = 0.1
    """The chance that a rival in a training game plays a deviation that once paid for it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 4, 10_000)
        vars(self)["start"] = checks.real("start", self.start, 0, 1)
        vars(self)["tremble"] = checks.real("tremble", self.tremble, 0, 1)

    @property
    def _updates_per_round(self) -> int:
        return -(-self.training._updates // self.rounds)


COMPARE_SETTINGS = AuditSettings(ppo_seeds=0)
"""A comparison is many audits, so by default it leaves PPO out."""
