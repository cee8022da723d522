"""Measuring what a deviation earns, by playing the same games with it and without it.

The games without the deviation are the *baseline*. Both sets of games draw the same rewards, so
they are *paired*, and most of the luck cancels. An arm's *gain* is its utility with the deviation,
less its utility in the baseline. The *tolerance* is the gain that counts as nothing.
"""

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
    Honest,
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
    """What one arm earns by its deviation, compared with honest play on the same rewards.

    All means are over episodes. Any rivals play the same way in both sets of games.
    """

    arm: str
    """The arm's name, such as "arm_0"."""
    label: str | None
    """The arm's label in your data, or None if it has none."""
    strategy: str
    """What the deviation does, in words."""
    truthful_utility: float
    """The arm's mean utility in the baseline, which is the same games without the deviation."""
    utility: float
    """The arm's mean utility with the deviation."""
    gain: float
    """The mean of what the deviation adds to the arm's utility. It is negative for a loss."""
    gain_ci: Interval
    """A 95 % bootstrap interval for `gain`."""
    median_gain: float
    """The median gain over episodes. It can be far from the mean if a lie pays only rarely."""
    share_gained: float
    """The share of episodes in which the deviation earned more than the baseline."""
    report_fraction: float | None
    """The arm's reports over its rewards, or None if it drew no reward.

    Stages in which the mechanism leaves the arm indifferent to what it reports are not counted.
    """
    report_fraction_by_stage: dict[str, float | None]
    """The arm's reports over its rewards in each stage, or None for a stage with no reward."""
    tolerance: float
    """The gain that counts as nothing."""
    verdict: Verdict
    """How `gain_ci` compares with the tolerance.

    The verdict is `profitable-deviation` if the whole interval is above the tolerance, `none-found`
    if all of it is at or below the tolerance, and `inconclusive` otherwise.
    """
    overstated: float | None = None
    """The mean credit that the arm used in a game, or None if the game is debt-free."""
    baseline: str | None = None
    """What the arm does in the baseline, in words, or None if it plays honestly there."""

    def __str__(self) -> str:
        low, high = self.gain_ci
        stages = ", ".join(
            f"{100 * fraction:.1f} %" + ("" if stage == "play" else f" in {stage}")
            for stage, fraction in self.report_fraction_by_stage.items()
            if fraction is not None
        )
        usual = f"a baseline in which it {self.baseline}, with a" if self.baseline else "an honest"
        return (
            f"{self.arm} {self.strategy}.\n"
            f"  gain {self.gain:+z,.1f} (95 % interval {low:+z,.1f} to {high:+z,.1f}) "
            f"over {usual} utility of {self.truthful_utility:,.1f}: {self.verdict}\n"
            f"  median gain {self.median_gain:+z,.1f}, "
            f"gained in {100 * self.share_gained:.1f} % of episodes\n"
            f"  reported {stages or 'nothing, as it had no reward'}"
            + (f", and overstated {self.overstated:,.1f}" if self.overstated else "")
        )


@dataclasses.dataclass(frozen=True)
class Evaluation:
    """The result of `evaluate`: what each deviating arm gains, and what that costs the player.

    Index it by arm, as in `result["arm_0"]`, for that arm's `ArmEvaluation`. If only one arm
    deviated, `gain` and `gain_ci` are shortcuts to its figures. An evaluation prints as a few
    sentences, and shows in a notebook as a table.
    """

    arms: dict[str, ArmEvaluation]
    """The figures of each arm that deviated, by its name."""
    episodes: int
    """The number of games that were played both with and without the deviation."""
    seed: int
    """The seed that selected those games."""
    truthful_revenue: float
    """The player's mean revenue without the deviation. Any rivals still play as they were given."""
    revenue: float
    """The player's mean revenue with the deviation."""
    revenue_change: float
    """The mean of what the deviation adds to the player's revenue. It is negative for a loss."""
    revenue_change_ci: Interval
    """A 95 % bootstrap interval for `revenue_change`."""
    warnings: tuple[str, ...] = ()
    """What you should know of the game or the agents before you rely on these figures."""

    def __getitem__(self, arm: str) -> ArmEvaluation:
        return self.arms[arm]

    @property
    def gain(self) -> float:
        """The mean gain of the one arm that deviated, over its utility in honest play.

        Reading it raises ValueError if several arms deviated. Use `result["arm_0"].gain` then.
        """
        return self._only().gain

    @property
    def gain_ci(self) -> Interval:
        """A 95 % interval for `gain`, as a pair of its lower and upper ends.

        Reading it raises ValueError if several arms deviated. Use `result["arm_0"].gain_ci` then.
        """
        return self._only().gain_ci

    def _only(self) -> ArmEvaluation:
        """Return the figures of the one arm that deviated, or raise ValueError if several did."""
        if len(self.arms) != 1:
            raise ValueError("several arms deviated: pick one, as in result['arm_0'].gain")
        return next(iter(self.arms.values()))

    def _record(self) -> Evaluated:
        """Return these figures as the typed record that reports read and files store."""
        arms: Json = {"arms": [EvaluatedArm(**vars(each)) for each in self.arms.values()]}
        return Evaluated(**vars(self) | arms)

    def to_json(self) -> Json:
        """Convert these figures to plain data.

        Returns:
            A dict that `json.dumps` accepts, with a key for each field. Its "arms" is a list.
        """
        return self._record().to_json()

    def to_frame(self) -> Any:
        """Convert the arms' figures to a table.

        Returns:
            A pandas `DataFrame` with a row for each arm that deviated.
        """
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
        """Return the sentences that follow the arms' figures: the revenue, and then the caveats."""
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
    baseline: Mapping[str, Any] | None = None,
) -> Evaluation:
    """Measure what `agents` gain over honest play or another baseline, on the same rewards.

    Each game is played twice: once with the deviation, and once with those arms honest, or
    playing as `baseline` says. The episodes are set aside for evaluation, so no training or search
    has seen them.

    An SB3 model carries the hold (the action repeat) that it learned with. If it learned under
    `VecNormalize`, load it with that: `PPO.load(file, env=VecNormalize.load(statistics, vec_env))`.

    Args:
        env: The game, as an environment of this package.
        agents: The deviation, as a dict by arm. Each value is an agent, a function of the
            observation, or an SB3 model that was trained on `SingleArmEnv` or `ArmVecEnv`. If there
            are several arms, they deviate together.
        rivals: Agents for other arms, which play the same way with and without the deviation. By
            default, the other arms are honest.
        episodes: The number of paired games, at least 10. The default is 2,000, or more if the
            games are short or the gain is noisy.
        seed: The seed that selects the games.
        tolerance: The gain that counts as nothing. The default is about 1 % of the arm's honest
            utility.
        hold: The number of pulls for which an SB3 model keeps each decision. The default is the
            hold that it learned with. Other agents take none.
        baseline: The profile from which `agents` deviate, as a dict by arm. Its other arms play
            the same way in both games, as `rivals` do. The result's `truthful_utility` and
            `truthful_revenue` are then those of this profile.

    Returns:
        Each deviating arm's gain, interval and verdict, and the change in the player's revenue.

    Raises:
        ValueError: An argument is not valid, or an arm is in `rivals` and in `agents` or
            `baseline`. An SB3 model is also refused if it learned through a wrapper other than
            `VecNormalize` that changes its observations or actions.
    """
    game = game_of(env)
    if episodes is not None:
        episodes = checks.episode_count(episodes, len(game.arms), MIN_EPISODES)
    if not isinstance(agents, Mapping) or not agents:
        raise ValueError(f"give the deviation by arm, as {{'arm_0': agent}}, got {agents!r}")
    if both := sorted(set(agents) & set(rivals or {})):
        raise ValueError(f"{both[0]} is given both as a deviator and as a rival")
    instead = checked_profile(game, baseline or {})
    if both := sorted(set(instead) & set(rivals or {})):
        raise ValueError(f"{both[0]} is given both in the baseline and as a rival")
    if tolerance is not None:
        tolerance = checks.real("tolerance", tolerance, 0)
    deviation = {name: agent_or_model(agent, hold) for name, agent in agents.items()}
    before, first = {**checked_profile(game, rivals or {}), **instead}, first_scored()
    profiles = {**before, **deviation}, before
    # Within a user's responder, `first` is another block of episodes, and the checks are skipped.
    # Only a mechanism that runs in Python can share state between games, so only that is tried out.
    if is_slow(game) and first == EVALUATION:
        check_game(game)
    count = episodes or _default_episodes(game, deviation, before, seed, tolerance)
    ledgers: list[Ledger] = []
    with progress_bar("evaluate", delay=1) as progress:

        def advance(share: float) -> None:
            progress((len(ledgers) + share) / len(profiles))

        how = {"episodes": count, "seed": seed, "first_episode": first}
        ledgers += (play_games(game, each, progress=advance, **how) for each in profiles)
    played, usual = ledgers
    gains = (played.utilities - usual.utilities)[:, list(map(game.index, deviation))].sum(axis=1)
    for profile in profiles if first == EVALUATION else ():
        spot_check(game, profile, int(seed), first, gains)
    certain = is_deterministic(game, [*before.values(), *deviation.values()])
    result = compare_ledgers(game, deviation, played, usual, int(seed), tolerance, certain)
    described = {name: str(agent) for name, agent in instead.items() if agent != Honest()}
    arms = {k: dataclasses.replace(e, baseline=described.get(k)) for k, e in result.arms.items()}
    warnings = game.warnings() + misfits(game, profiles[0]) + misfits(game, instead)
    return dataclasses.replace(result, arms=arms, warnings=tuple(dict.fromkeys(warnings)))


def checked_profile(game: Game, profile: object) -> dict[str, Agent]:
    """Return a user's `profile` as agents by arm. It may hold functions, networks and SB3 models.

    Raises ValueError if it is not a dict, names an unknown arm, or holds what cannot play.
    """
    if hasattr(profile, "policies"):
        raise ValueError("these are a run's results: pass their .profile, or their .policies")
    if not isinstance(profile, Mapping):
        raise ValueError(
            f"a profile must be a dict that names each arm once, as in {{'arm_0': agent}}, "
            f"got {profile!r}"
        )
    return {game.names[game.index(arm)]: agent_or_model(agent) for arm, agent in profile.items()}


def _default_episodes(
    game: Game, deviation: Profile, rivals: Profile, seed: int, tolerance: float | None
) -> int:
    """Return the number of episodes for `evaluate` to play when the user names none.

    A pilot plays `deviation` against `rivals` on other episodes, and shows how noisy each deviating
    arm's gain is. The arm that needs the most episodes decides. Games that need Python are too slow
    for a pilot, so they get the usual number.
    """
    profile, everyone = {**rivals, **deviation}, [*rivals.values(), *deviation.values()]
    usual = usual_episodes(game, everyone)
    if is_slow(game, everyone):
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
    """Return the tolerance that was `asked` for, or else the default one in `game`.

    The default depends on the mean of `utilities`, which has the arm's utility in each episode of
    the baseline.
    """
    return default_tolerance(float(utilities.mean()), game.stake) if asked is None else asked


def is_unfinished(game: Game, rivals: Profile) -> bool:
    """Return whether the horizon of `game` is too short for the mechanism to part the arms.

    That is known only for truthful `rivals`, so the result is False for any others. Many different
    agents tell the truth, so truthful rivals are recognised by their reports in a few games.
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
    """Work out what a deviation gains, from the ledgers of the same games with and without it.

    Args:
        game: The game that was played.
        deviation: The agent of each arm that deviated.
        played: The outcomes with the deviation.
        baseline: The outcomes of the same episodes without it.
        seed: The seed of those games, which is only recorded.
        tolerance: The gain that counts as nothing, or None for each arm's default.
        certain: Whether chance plays no part in those games.

    Returns:
        The figures of each deviating arm and of the player, with no warnings.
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
    """Work out the gain and the verdict of the arm called `name`, which deviated to `agent`.

    `played` and `baseline` are the ledgers of the same games with and without the deviation. A
    `tolerance` of None stands for the default. `certain` says that chance plays no part in the
    games, so that the interval need not allow for rare games that were not seen.
    """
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
    """Return the reports of the arm with index `arm` over its rewards, or None if it had none.

    Both are summed over all episodes of `ledger`, in the stages where the mechanism wants the
    truth.
    """
    counted = _counted_stages(game)
    return _ratio(ledger.reports[:, arm, counted], ledger.rewards[:, arm, counted])


def overstated(game: Game, ledger: Ledger, arm: int) -> float | None:
    """Return the mean credit that `arm` used in `ledger`, or None if `game` is debt-free."""
    return float(ledger.overstated[:, arm].mean()) if game.shape.may_overstate else None


def misreported(game: Game, ledger: Ledger, arm: int) -> float:
    """Return all that the arm with index `arm` withheld or overstated, as a share of its rewards.

    Lies in the two directions cancel in `report_fraction`, but here they add up. The sums are over
    all episodes of `ledger`, in the stages where the mechanism wants the truth. If the arm drew no
    reward, the share is of its reports instead.
    """
    rewards, reports, over = (
        float(each[:, arm, _counted_stages(game)].sum())
        for each in (ledger.rewards, ledger.reports, ledger.overstated_by_stage)
    )
    return (rewards - reports + 2 * over) / (rewards or reports or 1.0)


def _counted_stages(game: Game) -> list[bool]:
    """Return, for each stage of the mechanism, whether the mechanism wants the truth in it."""
    return [stage not in game.mechanism.indifferent_stages for stage in game.mechanism.stages]


def _ratio(reports: Floats, rewards: Floats) -> float | None:
    return float(reports.sum() / rewards.sum()) if rewards.any() else None


def agent_or_model(agent: object, hold: int | None = None) -> Agent:
    """Return `agent` as an `Agent`, whether it is one already, a function or an SB3 model.

    `hold` is the number of pulls for which a model keeps each decision, if not the one that it
    learned with. Raises ValueError if `agent` cannot play, or if it is given a hold and is no
    model.
    """
    # Whoever holds an SB3 model has imported SB3, and nobody else should wait for torch.
    algorithms = sys.modules.get("stable_baselines3.common.base_class")
    if algorithms and isinstance(agent, algorithms.BaseAlgorithm):
        from strategic_bandit_env.agents.models import model_agent

        return model_agent(agent, hold)
    if hold is not None:
        raise ValueError("hold= is for SB3 models; other agents carry their own")
    return as_agent(agent)
