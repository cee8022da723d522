"""The settings of PPO and of each study. No default here depends on the arm or the instance."""

import dataclasses
from typing import Any, Self

from strategic_bandit_env.support import checks

PAPER_RUNS = 100
"""The default number of games behind the two figures that `reproduce` draws from the paper."""
SIMULATION_EPISODES = 2_000
"""The default number of games that the command `simulate` plays."""
EVALUATION_EPISODES = 2_000
"""The usual number of paired games behind a reported gain."""
EQUILIBRIUM_SEEDS = 3
"""The default number of searches for an equilibrium under each mechanism in `compare`."""
MIN_EPISODES = 10
"""Fewer episodes than this give no usable bootstrap interval."""

MAX_EFFORT = 100
"""The largest effort that a user may ask for."""

RIVALS = ("honest", "random", "shading", "silent", "market-sharing", "learned")
"""The rivals that an audit knows by name."""
LEARNERS = ("ppo", "no-regret")
"""The kinds of arm in self-play."""


@dataclasses.dataclass(frozen=True)
class _Settings:
    """The base of all settings classes, which are frozen and are changed by copying."""

    def replace(self, **changes: Any) -> Self:
        """Make a copy of these settings with some fields changed.

        Args:
            **changes: The new values, by field name. A value of None leaves its field as it is.

        Returns:
            The new settings.

        Raises:
            ValueError: A new value is not valid.
        """
        given = {name: value for name, value in changes.items() if value is not None}
        return dataclasses.replace(self, **given)


@dataclasses.dataclass(frozen=True)
class PPOSettings(_Settings):
    """How PPO trains an arm, in `train_arm` and in the studies.

    Training makes several runs, and keeps the best policy. Some runs learn to pick a report
    fraction, and others learn to pick among simple rules. Those others scale `games`, `rollout`,
    `batch_size` and `learning_rate` to suit themselves.

    There is no setting for a discount, because the bonus comes at the very end of a game. A run
    discounts only if it picks rules many times in a game, and each decision is credited at once
    with its effect on the final utility.

    Raises:
        ValueError: A field has the wrong type, or is out of range.
    """

    steps: int = 300_000
    """The number of decisions to learn from in each run, rounded up to whole updates."""
    starts: tuple[float, ...] = (0.5, 0.9)
    """The report fractions at which training begins. There is one run for each."""
    hold: int | None = None
    """The number of pulls for which each decision is kept, which RL calls an action repeat.

    A hold of 1 decides at every pull. The default is the horizon divided by 50.
    """
    games: int = 256
    """The number of games that are played side by side."""
    rollout: int = 32
    """The number of decisions in each game between one update and the next."""
    batch_size: int = 1_024
    """The number of decisions in each minibatch of an update."""
    epochs: int = 4
    """The number of passes that an update makes over the decisions collected for it."""
    learning_rate: float = 2e-3
    """The learning rate at the start. It falls linearly to 0, except for the arms of self-play."""
    gae_lambda: float = 1.0
    """The λ of generalised advantage estimation, from 0 to 1, in the runs that pick a fraction.

    A run scales it down if each decision is credited at once with its effect on the final utility.
    """
    log_std: float = -0.7
    """The log of the exploration noise's standard deviation at the start, on actions in [−1, 1]."""
    width: int = 32
    """The number of units in each of the two hidden layers."""
    stop_early: bool = False
    """Whether a run ends once its policy has played exactly the same games for a tenth of `steps`.

    In an audit, runs then also stop once one has about matched a lie that the search found to pay.
    """
    rules: bool = True
    """Whether further runs pick among simple rules, at several holds unless `hold` is given."""
    algorithm: str = "PPO"
    """The name of PPO, or of another of SB3's or sb3-contrib's algorithms, or MODULE:CLASS."""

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
        """The number of decisions that all games together collect for one update."""
        return self.games * self.rollout

    @property
    def _updates(self) -> int:
        """The number of updates in a run, rounded up to cover at least `steps` decisions."""
        return -(-self.steps // self._steps_per_update)

    @property
    def _curve_episodes(self) -> int:
        """The number of games behind each point of a learning curve. Brief training gets fewer."""
        return min(128, max(4, self.steps // 1_000))


@dataclasses.dataclass(frozen=True)
class StudySettings(_Settings):
    """The settings that every study shares: how hard to search, and how to measure a gain.

    Raises:
        ValueError: A number has the wrong type, or is out of range.
    """

    episodes: int | None = None
    """The number of paired games on which each reported gain is measured, at least 10.

    The default is 2,000, or more if the games are short or the gain is noisy. With fewer than
    1,000, a verdict says that the search was cut short.
    """
    tolerance: float | None = None
    """The gain that counts as nothing.

    The default is about 1 % of the arm's utility in the profile that is judged.
    """
    effort: float = 1.0
    """A multiplier on the games that the search plays, above 0 and at most 100.

    Below 1, a verdict says that the search was cut short.
    """
    training: PPOSettings = PPOSettings()
    """How PPO trains, wherever the study uses it."""
    budget: float = dataclasses.field(default=1.0, kw_only=True)
    """The share of the search that may be spent, above 0 and at most 1.

    Below 1, the study can refute an arm but cannot clear one. A study that is given no settings
    lowers the budget for a slow mechanism.
    """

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
        """The number of episodes behind a figure that is not a gain, such as a revenue."""
        return self.episodes or EVALUATION_EPISODES

    @property
    def _cut_short(self) -> bool:
        """Whether the effort is below the usual, or the episodes are below half of the usual."""
        return self.effort < 1 or 2 * self._plain_episodes < EVALUATION_EPISODES


@dataclasses.dataclass(frozen=True)
class DynamicsSettings(StudySettings):
    """The settings that self-play and the solver share.

    Both studies make many light checks, which only steer what they try next, and a few full checks,
    which can clear an arm. A *check* is an audit of each arm against the others' present
    strategies.
    """

    steering: float = dataclasses.field(default=1.0, kw_only=True)
    """A multiplier on the effort of the light checks and of regret matching, which clear no arm.

    It is above 0 and at most 1. A study that is given no settings lowers it for a slow mechanism.
    """

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["steering"] = checks.positive("steering", self.steering, 1)


@dataclasses.dataclass(frozen=True)
class AuditSettings(StudySettings):
    """How hard `audit` looks for each arm's best lie.

    The fields `episodes`, `tolerance`, `effort` and `budget` are described in `StudySettings`.

    Raises:
        ValueError: A number has the wrong type, or is out of range.
    """

    training: PPOSettings = PPOSettings(stop_early=True)
    """How PPO trains each arm. By default, a run ends early once it has come to rest."""
    ppo_seeds: int = 1
    """The number of times that each arm is trained, each with its own seed. 0 leaves PPO out."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["ppo_seeds"] = checks.whole("ppo_seeds", self.ppo_seeds, 0, 1_000)


@dataclasses.dataclass(frozen=True)
class EquilibriumSettings(DynamicsSettings, AuditSettings):
    """How long `equilibrium` searches, and how hard it looks for remaining deviations.

    The fields `episodes`, `tolerance`, `effort` and `budget` are described in `StudySettings`. The
    field `steering`, above 0 and at most 1, multiplies the effort of the light checks and of regret
    matching, which clear no arm. A study that is given no settings lowers it for a slow mechanism.

    Raises:
        ValueError: A number has the wrong type, or is out of range.
    """

    training: PPOSettings = AuditSettings.training
    """How PPO trains in a full check. This matters only if `ppo_seeds` is above 0."""
    ppo_seeds: int = 0
    """The number of training seeds for each arm in a full check. 0 leaves PPO out."""
    rounds: int = 10
    """The most rounds in which the arms adapt to each other, from each of the two starts."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 1, 10_000)


@dataclasses.dataclass(frozen=True)
class SelfPlaySettings(DynamicsSettings):
    """How `selfplay` trains, and how hard it looks for remaining deviations.

    The fields `episodes`, `tolerance`, `effort` and `budget` are described in `StudySettings`. The
    field `steering`, above 0 and at most 1, multiplies the effort of the light checks and of regret
    matching, which clear no arm. A study that is given no settings lowers it for a slow mechanism.

    Raises:
        ValueError: A number has the wrong type, or is out of range.
    """

    rounds: int = 16
    """The number of rounds of training, at least 4.

    After each round, PPO arms get to see each other's new policies.
    """
    start: float = 0.5
    """The fraction of its rewards that every arm reports at first, from 0 to 1."""
    training: PPOSettings = PPOSettings(steps=260_000, learning_rate=1e-3)
    """How PPO arms train. Here `steps` is each arm's total over all rounds.

    The last check also trains a new PPO responder with these settings. Only that responder uses
    `starts` and `algorithm`.
    """
    tremble: float = 0.1
    """The chance that a rival in a training game plays a deviation that once paid for it."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 4, 10_000)
        vars(self)["start"] = checks.real("start", self.start, 0, 1)
        vars(self)["tremble"] = checks.real("tremble", self.tremble, 0, 1)

    @property
    def _updates_per_round(self) -> int:
        """The number of PPO updates in one round: an equal share of all of them, rounded up."""
        return -(-self.training._updates // self.rounds)


COMPARE_SETTINGS = AuditSettings(ppo_seeds=0)
"""The default settings of `compare`. A comparison is many audits, so they leave PPO out."""
