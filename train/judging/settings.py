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
"""The nanoseconds that a study can spend on each game, and still end in minutes. One that makes
many searches has less."""
_DYNAMICS_BUDGET = 75_000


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

    episodes: int = EVALUATION_EPISODES
    """Paired games on which each reported gain is measured."""
    tolerance: float | None = None
    """The gain that counts as nothing. Default: 1 % of the arm's utility in the play that is
    judged, and at least 1."""
    effort: float = 1.0
    """Multiplies the episodes that the search gives to each candidate."""
    training: PPOSettings = PPOSettings()
    _budget = _AUDIT_BUDGET

    def __post_init__(self) -> None:
        checked = vars(self)
        checked["episodes"] = checks.episode_count(self.episodes, 2, MIN_EPISODES)
        checked["effort"] = checks.positive("effort", self.effort, MAX_EFFORT)
        if self.tolerance is not None:
            checked["tolerance"] = checks.real("tolerance", self.tolerance, 0)

    def within_reach(self, game: "Game") -> Self:
        """These settings, cut down if the mechanism's rounds are costly, or run in Python."""
        share = _affordable_share(game, self._budget)
        scored = (10 if game.form.obstacle else 4) * share
        episodes = min(self.episodes, max(100, round(scored * self.episodes)))
        training = self.training.within_reach(game, self._budget)
        return self.replace(episodes=episodes, effort=share * self.effort, training=training)

    def cut_short(self, game: "Game") -> bool:
        """Whether it has under half of the usual effort or episodes, or is cut for Python."""
        light = 2 * self.effort < StudySettings.effort or 2 * self.episodes < StudySettings.episodes
        in_python = bool(game.form.obstacle) and _affordable_share(game, self._budget) < 1
        return light or (in_python and self.effort < StudySettings.effort)

    def warnings(self, game: "Game") -> list[str]:
        cause = f"The mechanism runs in Python: {game.form.obstacle}."
        if not self.cut_short(game) or _affordable_share(game, self._budget) == 1:
            return [cause] * game.form.is_distrusted
        cause = f"{cause} That is slow" if game.form.obstacle else "The mechanism's rounds are slow"
        return [
            f"{cause}, so by default "
            f"the search is cut short and finds less. This run has effort {self.effort:.2g}, "
            f"{self.episodes:,} episodes and, if it trains, {self.training.steps:,} PPO steps. "
            "A shorter horizon affords more."
        ]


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
class EquilibriumSettings(AuditSettings):
    """How long `equilibrium` searches, and how hard it looks for remaining deviations."""

    ppo_seeds: int = 0
    """Training seeds for each arm in a full check. 0 leaves PPO out."""
    rounds: int = 10
    """The most times that the arms reply to each other, from each start."""
    _budget = _DYNAMICS_BUDGET

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 1, 10_000)

    def within_reach(self, game: "Game") -> Self:
        """At a low effort a light check costs nearly as much as a full one, so there are fewer."""
        fitted = super().within_reach(game)
        low = 8 * fitted.effort < self.effort
        return fitted.replace(rounds=min(self.rounds, 3)) if low else fitted


@dataclasses.dataclass(frozen=True)
class SelfPlaySettings(StudySettings):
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
    _budget = _DYNAMICS_BUDGET

    def __post_init__(self) -> None:
        super().__post_init__()
        vars(self)["rounds"] = checks.whole("rounds", self.rounds, 4, 10_000)
        vars(self)["start"] = checks.real("start", self.start, 0, 1)
        vars(self)["tremble"] = checks.real("tremble", self.tremble, 0, 1)

    @property
    def updates_per_round(self) -> int:
        return -(-self.training.updates // self.rounds)


class _CompareSettings(AuditSettings):
    _budget = 150_000


COMPARE_SETTINGS = _CompareSettings(effort=0.5, ppo_seeds=0)
"""A comparison is many audits, so by default each is lighter."""
