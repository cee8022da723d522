"""What a deviation earns: the same games played with it and without it."""

import dataclasses
import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from strategic_bandit_env.display import Summary, notebook, progress_bar
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import (
    EVALUATION,
    SELECTION,
    Agent,
    Game,
    Ledger,
    Profile,
    as_agent,
    misfits,
)
from strategic_bandit_env.game.episodes import first_scored
from strategic_bandit_env.play import (
    check_game,
    is_deterministic,
    is_slow,
    play_games,
    restartable,
    spot_check,
)
from strategic_bandit_env.support import Floats, Interval, Json, checks

from ..records.audits import Evaluated, EvaluatedArm
from ..records.verdicts import LOWER_BOUND_NOTE
from ..reports.evaluate import headline, measures_table
from .intervals import gain_interval, mean_interval
from .sample_size import episodes_needed, usual_episodes
from .settings import MIN_EPISODES
from .verdicts import Verdict, default_tolerance, verdict


@dataclasses.dataclass(frozen=True)
class ArmEvaluation:
    """One arm's results. Means are over episodes, and the baseline is honest play."""

    arm: str
    label: str | None
    strategy: str
    truthful_utility: float
    utility: float
    gain: float
    gain_ci: Interval
    """A 95 % bootstrap interval for `gain`."""
    median_gain: float
    share_gained: float
    """The share of episodes in which the deviation earned more than the baseline."""
    report_fraction: float | None
    """Reports over rewards, outside the stages where the arm is indifferent. None if no reward."""
    report_fraction_by_stage: dict[str, float | None]
    tolerance: float
    verdict: Verdict
    """`profitable-deviation`, `none-found` or `inconclusive`: see `verdict`."""
    overstated: float | None = None
    """The credit that it used in a game. None if the game is debt-free."""

    def __str__(self) -> str:
        low, high = self.gain_ci
        stages = ", ".join(
            f"{100 * fraction:.1f} %" + f" in {stage}" * (stage != "play")
            for stage, fraction in self.report_fraction_by_stage.items()
            if fraction is not None
        )
        return (
            f"{self.arm} {self.strategy}.\n"
            f"  gain {self.gain:+z,.1f} (95 % interval {low:+z,.1f} to {high:+z,.1f}) "
            f"over an honest utility of {self.truthful_utility:,.1f}: {self.verdict}\n"
            f"  median gain {self.median_gain:+z,.1f}, "
            f"gained in {100 * self.share_gained:.1f} % of episodes\n"
            f"  reported {stages or 'nothing, as it had no reward'}"
            + (f", and overstated {self.overstated:,.1f}" if self.overstated else "")
        )


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`. Index it by arm; with one deviator, `gain` is that arm's."""

    arms: dict[str, ArmEvaluation]
    episodes: int
    seed: int
    truthful_revenue: float
    revenue: float
    revenue_change: float
    revenue_change_ci: Interval
    warnings: tuple[str, ...] = ()
    """What you should know of the game or the agents before you rely on these figures."""

    def __getitem__(self, arm: str) -> ArmEvaluation:
        return self.arms[arm]

    @property
    def gain(self) -> float:
        return self._only().gain

    @property
    def gain_ci(self) -> Interval:
        return self._only().gain_ci

    def _only(self) -> ArmEvaluation:
        if len(self.arms) != 1:
            raise ValueError("several arms deviated: pick one, as in result['arm_0'].gain")
        return next(iter(self.arms.values()))

    def _record(self) -> Evaluated:
        arms: Json = {"arms": [EvaluatedArm(**vars(each)) for each in self.arms.values()]}
        return Evaluated(**vars(self) | arms)

    def to_json(self) -> Json:
        """Return these figures as a dict that `json.dumps` takes, with the arms in a list."""
        return self._record().to_json()

    def to_frame(self) -> Any:
        """Return a pandas table with a row for each arm that deviated."""
        return notebook.frame(self.to_json()["arms"])

    def _repr_html_(self) -> str:
        record = self._record()
        parts = headline(record), [measures_table(record)], self._notes(), self.warnings
        return notebook.as_html(
            Summary("Evaluation", f"seed {self.seed}", *parts), "See .to_frame()."
        )

    def _repr_pretty_(self, printer: Any, cycle: bool) -> None:
        printer.text(str(self))

    def __str__(self) -> str:
        warnings = (f"Warning: {each}" for each in self.warnings)
        return "\n".join([*map(str, self.arms.values()), *self._notes(), *warnings])

    def _notes(self) -> list[str]:
        low, high = self.revenue_change_ci
        lines = [
            f"The player's revenue changes by {self.revenue_change:+z,.1f} "
            f"({low:+z,.1f} to {high:+z,.1f}) from {self.truthful_revenue:,.1f}, "
            f"over {self.episodes:,} paired episodes."
        ]
        if len(self.arms) > 1:
            lines.append("These arms deviated together, which says nothing about any one alone.")
        return [*lines, LOWER_BOUND_NOTE]


@restartable
def evaluate(
    env: object,
    agents: Mapping[str, Any],
    *,
    rivals: Profile | None = None,
    episodes: int | None = None,
    seed: int = 0,
    tolerance: float | None = None,
    hold: int | None = None,
) -> Evaluation:
    """Measure what `agents` gain over honest play, on the same rewards, in unseen episodes.

    An SB3 model carries the hold that it learned with. If it learned under `VecNormalize`, load it
    with that: `PPO.load(file, env=VecNormalize.load(statistics, vec_env))`. A model that learned
    through another wrapper which changes its observations or actions is refused.

    Args:
        env: The game.
        agents: The deviation, by arm: an agent, a function of the observation, or an SB3 model
            that was trained on `SingleArmEnv` or `ArmVecEnv`.
        rivals: Agents for other arms, who play the same way in the baseline. Default: honest.
        episodes: The number of paired games. Default: 2,000, or more if the games are short or
            the gain is noisy.
        seed: Selects the games.
        tolerance: The gain that counts as nothing. Default: about 1 % of honest utility.
        hold: The hold with which an SB3 model plays. Default: the one that it learned with.
    """
    game = game_of(env)
    if episodes is not None:
        episodes = checks.episode_count(episodes, len(game.arms), MIN_EPISODES)
    if not isinstance(agents, Mapping) or not agents:
        raise ValueError(f"give the deviation by arm, as {{'arm_0': agent}}, got {agents!r}")
    if both := sorted(set(agents) & set(rivals or {})):
        raise ValueError(f"{both[0]} is given both as a deviator and as a rival")
    if tolerance is not None:
        tolerance = checks.real("tolerance", tolerance, 0)
    deviation = {name: agent_or_model(agent, hold) for name, agent in agents.items()}
    profiles, first = ({**(rivals or {}), **deviation}, rivals or {}), first_scored()
    if is_slow(game) and first == EVALUATION:  # Only games in Python can share any state.
        check_game(game)
    count = episodes or _default_episodes(game, deviation, rivals or {}, seed, tolerance)
    ledgers: list[Ledger] = []
    with progress_bar("evaluate", delay=1) as progress:

        def advance(share: float) -> None:
            progress((len(ledgers) + share) / len(profiles))

        how = {"episodes": count, "seed": seed, "first_episode": first}
        ledgers += (play_games(game, each, progress=advance, **how) for each in profiles)
    played, baseline = ledgers
    gains = (played.utilities - baseline.utilities)[:, list(map(game.index, deviation))].sum(axis=1)
    for profile, ledger in zip(profiles, ledgers, strict=True) if first == EVALUATION else ():
        spot_check(game, profile, int(seed), first, ledger, gains)
    certain = is_deterministic(game, profiles[0].values())
    result = compare_ledgers(game, deviation, played, baseline, int(seed), tolerance, certain)
    return dataclasses.replace(result, warnings=(*game.warnings(), *misfits(game, profiles[0])))


def _default_episodes(
    game: Game, deviation: Profile, rivals: Profile, seed: int, tolerance: float | None
) -> int:
    """Games that need Python are too slow for a pilot, so they get the usual number."""
    profile = {**rivals, **deviation}
    usual = usual_episodes(game, profile.values())
    if is_slow(game, profile.values()):
        return usual
    played, baseline = (
        play_games(game, each, episodes=usual, seed=seed, first_episode=SELECTION).utilities
        for each in (profile, rivals)
    )
    needed = []
    for arm in map(game.index, deviation):
        line = tolerance_for(game, baseline[:, arm], tolerance)
        needed += episodes_needed(game, [played[:, arm] - baseline[:, arm]], line, precise=True)
    return max(needed)


def tolerance_for(game: Game, utilities: Floats, asked: float | None = None) -> float:
    """The tolerance that was `asked` for, or else the default for an arm with these `utilities`."""
    return default_tolerance(float(utilities.mean()), game.stake) if asked is None else asked


def is_unfinished(game: Game, rivals: Profile) -> bool:
    """Whether the horizon is too short for the mechanism to part the arms.

    That is known only for truthful rivals. They are recognised by their reports in a few games,
    since many different agents tell the truth.
    """
    if not game.is_unfinished or not rivals:
        return game.is_unfinished
    ledger = play_games(game, rivals, episodes=MIN_EPISODES, first_episode=SELECTION)
    return bool(np.array_equal(ledger.reports, ledger.rewards))


def compare_ledgers(
    game: Game,
    deviation: Mapping[str, Agent],
    played: Ledger,
    baseline: Ledger,
    seed: int,
    tolerance: float | None,
    certain: bool,
) -> Evaluation:
    """The results of a deviation, from the ledgers of the same games with and without it.

    `certain` says that chance plays no part in those games.
    """
    change = played.revenue - baseline.revenue
    return Evaluation(
        arms={
            name: _compare_arm(game, name, agent, played, baseline, tolerance, certain)
            for name, agent in deviation.items()
        },
        episodes=len(change),
        seed=seed,
        truthful_revenue=float(baseline.revenue.mean()),
        revenue=float(played.revenue.mean()),
        revenue_change=float(change.mean()),
        revenue_change_ci=mean_interval(change),
    )


def _compare_arm(
    game: Game,
    name: str,
    agent: Agent,
    played: Ledger,
    baseline: Ledger,
    tolerance: float | None,
    certain: bool,
) -> ArmEvaluation:
    arm = game.index(name)
    utility, honest = played.utilities[:, arm], baseline.utilities[:, arm]
    gains = utility - honest
    gains[np.abs(gains) < 1e-10 * game.horizon] = 0.0  # Rounding in long sums is no gain.
    tolerance = tolerance_for(game, honest, tolerance)
    interval = gain_interval(gains, certain=certain)
    return ArmEvaluation(
        arm=name,
        label=game.labels[arm],
        strategy=str(agent),
        truthful_utility=float(honest.mean()),
        utility=float(utility.mean()),
        gain=float(gains.mean()),
        gain_ci=interval,
        median_gain=float(np.median(gains)),
        share_gained=float(np.mean(gains > 0)),
        report_fraction=report_fraction(game, played, arm),
        report_fraction_by_stage={
            stage: _ratio(played.reports[:, arm, index], played.rewards[:, arm, index])
            for index, stage in enumerate(played.stages)
        },
        tolerance=tolerance,
        verdict=verdict(interval, tolerance),
        overstated=overstated(game, played, arm),
    )


def report_fraction(game: Game, ledger: Ledger, arm: int) -> float | None:
    """Reports over rewards, pooled over episodes, in the stages that the mechanism counts."""
    counted = _counted_stages(game)
    return _ratio(ledger.reports[:, arm, counted], ledger.rewards[:, arm, counted])


def overstated(game: Game, ledger: Ledger, arm: int) -> float | None:
    return float(ledger.overstated[:, arm].mean()) if game.shape.may_overstate else None


def misreported(game: Game, ledger: Ledger, arm: int) -> float:
    """All that was withheld or overstated in the same stages, over the rewards, if there were any.

    Lies in both directions cancel in `report_fraction`, but not here.
    """
    rewards, reports, over = (
        float(each[:, arm, _counted_stages(game)].sum())
        for each in (ledger.rewards, ledger.reports, ledger.overstated_by_stage)
    )
    return (rewards - reports + 2 * over) / (rewards or reports or 1.0)


def _counted_stages(game: Game) -> list[bool]:
    return [stage not in game.mechanism.indifferent_stages for stage in game.mechanism.stages]


def _ratio(reports: Floats, rewards: Floats) -> float | None:
    return float(reports.sum() / rewards.sum()) if rewards.any() else None


def agent_or_model(agent: object, hold: int | None = None) -> Agent:
    # Whoever holds an SB3 model has imported SB3, and nobody else should wait for torch.
    algorithms = sys.modules.get("stable_baselines3.common.base_class")
    if algorithms and isinstance(agent, algorithms.BaseAlgorithm):
        from strategic_bandit_env.agents.models import model_agent

        return model_agent(agent, hold)
    if hold is not None:
        raise ValueError("hold= is for SB3 models; other agents carry their own")
    return as_agent(agent)
