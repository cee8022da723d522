"""Settings and their defaults. None of them depends on the arm or the instance."""

import dataclasses
from typing import TYPE_CHECKING, Any, Self

from strategic_bandit_env import checks

if TYPE_CHECKING:
    from strategic_bandit_env.game import Game

PAPER_RUNS = 100
SIMULATION_EPISODES = 2_000
EVALUATION_EPISODES = 2_000
EQUILIBRIUM_SEEDS = 3
"""Where the revenues of mechanisms are compared."""
MIN_EPISODES = 10
"""Fewer episodes than this give no usable bootstrap interval."""

MAX_EFFORT = 100
_MAX_ROLLOUT = 2**20

RIVALS = ("honest", "random", "shading", "silent", "market-sharing", "learned")
"""The rivals that an audit knows by name."""
LEARNERS = ("ppo", "no-regret")
"""The kinds of arm in self-play."""

_AUDIT_BUDGET = 500_000
"""The nanoseconds that the whole search can spend on each game, and still end in minutes."""
_STEERING_BUDGET = 75_000
"""The same for the training and the light checks of self-play and the solver, which are many."""


def _affordable_share(game: "Game", budget: float) -> float:
    from .costs import affordable_share  # It loads the engine, which --help does not wait for.

    return affordable_share(game, budget)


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
    rules: bool | None = None
    """Whether further runs pick among simple rules, at several holds unless `hold` is given.
    Default: yes, unless a setting other than `steps`, `hold`, `stop_early` and `algorithm` asks
    for one particular learner."""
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
        if not isinstance(self.stop_early, bool):
            raise ValueError(f"stop_early must be True or False, got {self.stop_early!r}")
        if not isinstance(self.rules, bool | None):
            raise ValueError(f"rules must be True or False, got {self.rules!r}")
        if not isinstance(self.algorithm, str):
            raise ValueError(
                f"algorithm must be a name, got {self.algorithm!r}: train_arm takes a class"
            )
        if self.rules is None:
            changed = {f.name for f in dataclasses.fields(self) if checked[f.name] != f.default}
            checked["rules"] = changed <= {"steps", "hold", "stop_early", "algorithm"}

    def asked(self, steps: int | None, hold: int | None) -> Self:
        """With what a user gave, if anything. Steps that were asked for are all taken."""
        return self.replace(steps=steps, hold=hold, stop_early=None if steps is None else False)

    @property
    def steps_per_update(self) -> int:
        return self.games * self.rollout

    @property
    def updates(self) -> int:
        return -(-self.steps // self.steps_per_update)

    @property
    def curve_episodes(self) -> int:
        """The games behind each point of a learning curve. Brief training gets a rough one."""
        return min(128, max(4, self.steps // 1_000))

    def finishing(self, decisions: int, updates: int) -> Self:
        """Fewer games and longer rollouts, if needed for each game to get `decisions` in `updates`.

        A learner whose games never end sees savings but no bonus, and so learns to lie.
        """
        games, rollout = self.games, self.rollout
        while rollout * updates < decisions:
            games, rollout = max(1, games // 2), 2 * rollout
        if rollout > _MAX_ROLLOUT:
            raise ValueError(
                f"PPO would need {decisions:,} decisions to see a game's end, "
                "which is too many: use a longer hold"
            )
        return self.replace(games=games, rollout=rollout, steps=self.updates * games * rollout)

    def within_reach(self, game: "Game", budget: float = _AUDIT_BUDGET) -> Self:
        """These settings, cut down if the mechanism's games cost over `budget` nanoseconds."""
        if (share := _affordable_share(game, budget)) == 1:
            return self
        steps = max(2_048, round(share * self.steps))
        if game.form.obstacle:
            return self.replace(steps=steps, games=32, rollout=16, rules=False)
        return self.replace(steps=steps, games=max(32, round(share * self.games)))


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

    def within_reach(self, game: "Game") -> Self:
        """These settings, on a budget if the mechanism's rounds are costly, or run in Python."""
        share = _affordable_share(game, _AUDIT_BUDGET)
        episodes = max(100, round((10 if game.form.obstacle else 4) * share * EVALUATION_EPISODES))
        return self.replace(
            budget=share,
            episodes=self.episodes or (episodes if episodes < EVALUATION_EPISODES else None),
            training=self.training.within_reach(game),
        )

    def asked(self, *, effort: float | None = None, **others: Any) -> Self:
        """With what a user gave, if anything. No budget limits an effort that was asked for."""
        return self.replace(effort=effort, budget=None if effort is None else 1.0, **others)

    def check_size(self, game: "Game") -> None:
        """Raise ValueError if one simulation of `game` cannot hold the episodes asked for."""
        checks.episode_count(self.episodes or MIN_EPISODES, len(game.arms))

    @property
    def plain_episodes(self) -> int:
        """The episodes behind a figure that is no gain, such as a revenue."""
        return self.episodes or EVALUATION_EPISODES

    @property
    def cut_short(self) -> bool:
        """Whether it has less than the usual effort, or under half of the usual episodes."""
        return self.effort < 1 or 2 * self.plain_episodes < EVALUATION_EPISODES

    def warnings(self, game: "Game") -> list[str]:
        cause = f"The mechanism runs in Python: {game.form.obstacle}."
        if self.budget == 1:
            return [cause] * game.form.is_distrusted
        cause = f"{cause} That is slow" if game.form.obstacle else "The mechanism's rounds are slow"
        return [
            f"{cause}, so this run's budget is {100 * self.budget:.2g} % of the whole search and, "
            f"if it trains, {self.training.steps:,} PPO steps. That can refute an arm, but not "
            "clear one. A shorter horizon affords more."
        ]


@dataclasses.dataclass(frozen=True)
class DynamicsSettings(StudySettings):
    """What self-play and the solver share: many light checks, and a few full ones."""

    steering: float = dataclasses.field(default=1.0, kw_only=True)
    """Multiplies the effort of the light checks and of regret matching, which clear no arm. A study
    that is given no settings lowers it for a slow mechanism."""

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["steering"] = checks.positive("steering", self.steering, 1)

    def within_reach(self, game: "Game") -> Self:
        return (
            super()
            .within_reach(game)
            .replace(
                steering=_affordable_share(game, _STEERING_BUDGET),
                training=self.training.within_reach(game, _STEERING_BUDGET),
            )
        )

    def asked(self, *, effort: float | None = None, **others: Any) -> Self:
        """An effort that was asked for holds for the steering too."""
        return super().asked(effort=effort, steering=None if effort is None else 1.0, **others)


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
    training: PPOSettings = PPOSettings(steps=260_000, learning_rate=1e-3, rules=True)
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
    def updates_per_round(self) -> int:
        return -(-self.training.updates // self.rounds)


COMPARE_SETTINGS = AuditSettings(ppo_seeds=0)
"""A comparison is many audits, so by default it leaves PPO out."""
