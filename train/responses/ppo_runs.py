"""Training an arm by several runs of PPO, of which the best is kept.

A *run* trains one model from scratch. Its learner picks either a fraction to report or a rule from
a menu, and keeps each decision for a number of pulls, which is its *hold*.

The modules that load torch are imported inside functions, so that only training waits for them.
"""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any, cast

from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import rivals_to_json
from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.display import Progress, progress_bar
from strategic_bandit_env.envs.arm_games import most_decisions
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import SELECTION, Profile
from strategic_bandit_env.game.agent import warn_of_misfits
from strategic_bandit_env.game.shape import learner_action_space
from strategic_bandit_env.support import PathLike, checks

from ..judging.budgets import ppo_with_requests, ppo_within_budget
from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from . import checkpoints
from .behaviour import behaviour
from .checkpoints import Outcome
from .trainers import Trainer

_WATCHED_GAMES = 16
"""The most games in which the best policy is watched, in order to describe it."""
_MAX_ROLLOUT = 2**20
"""The most decisions that one game may add to a rollout."""
_START_ON_CREDIT = 1.5
"""The first action of the extra run for an arm with credit. It reports halfway from reward to 1."""
_CHOICE_OF_RUN = SELECTION + 10_000
"""The first episode on which runs are compared. Their checkpoints were chosen on earlier ones."""


def train_arm(
    env: object,
    arm: str,
    rivals: Profile | None = None,
    *,
    seed: int = 0,
    steps: int | None = None,
    hold: int | None = None,
    settings: PPOSettings | None = None,
    progress: Progress | None = None,
    algorithm: Any = None,
    callback: Any = None,
    tensorboard_log: PathLike | None = None,
) -> Policy:
    """Train one arm to maximise its utility against fixed rivals.

    No one learner finds every lie. So there is a run that picks a fraction from each of
    `settings.starts`, one that begins by overstating if the arm has credit, and runs that pick
    among simple rules, more or less often. Each run keeps its last policy, unless an earlier
    checkpoint clearly earns more.

    Threads take turns at training, so use processes for speed.

    Args:
        env: An environment from `strategic_bandit_v0`.
        arm: The name of the arm that learns.
        rivals: The other arms' strategies, by name. An arm that is left out plays honestly.
        seed: The seed of the games and of the networks.
        steps: The decisions to learn from in each run. It replaces `settings.steps`, and turns
            `settings.stop_early` off.
        hold: The pulls for which each decision is kept. It replaces `settings.hold`.
        settings: How to train. The default is `PPOSettings()`, cut down for a slow mechanism.
        progress: A function that is called with the share of the work that is done.
        algorithm: An SB3 class to use in place of PPO. It makes the runs whose actions it can
            learn. If its network is recurrent, say, the result is an agent around SB3's `model`,
            which has no JSON form. To change its defaults, pass them on in a subclass:
            `super().__init__(*args, **kwargs, clip_range=0.1)`. Whatever the subclass sets is used
            as it is.
        callback: A callback as in SB3's `learn`. It is used for each run in turn, and the step
            count goes on from run to run. If it returns False, all training ends. A checkpoint that
            it saves knows its hold and its menu, so `evaluate` takes it as it is. An `EvalCallback`
            joins only the runs that fit its env.
        tensorboard_log: A folder, in which each run logs its losses, gain and report fraction.

    Returns:
        The policy that earns most. Its attribute `last` is the policy with which its run ended.

    Raises:
        ValueError: If an argument is invalid, `arm` is among the rivals, or the algorithm cannot be
            trained with these settings.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = ppo_with_requests(settings or ppo_within_budget(PPOSettings(), game), steps, hold)
    if arm in (rivals or {}):
        raise ValueError(f"{arm} is the learner, so it cannot be among the rivals")
    warn_of_misfits(game, rivals)
    trainer = Trainer(algorithm, callback, tensorboard_log)
    settings = settings.replace(algorithm=trainer.algorithm and trainer.algorithm.__name__)
    training = Training(Matchup(game, arm, rivals or {}, seed), settings, trainer)
    with progress_bar("train_arm", progress) as advance:
        best = training.run(advance)
    if callback is not None:
        from .monitoring import warn_of_idle

        warn_of_idle(trainer)
    return cast(Policy, best)


def with_whole_games(settings: PPOSettings, decisions: int, updates: int) -> PPOSettings:
    """Lengthen the rollouts of `settings`, if that is needed for training to see games end.

    A learner whose games never end sees its savings but no bonus, and so learns to lie.

    Args:
        settings: The settings to adjust.
        decisions: The number of decisions that each of the games played side by side must get.
        updates: The number of updates within which it must get them.

    Returns:
        Settings with the same number of updates, and perhaps fewer games with longer rollouts.

    Raises:
        ValueError: If the rollouts would not fit in memory.
    """
    games, rollout = settings.games, settings.rollout
    while rollout * updates < decisions:
        games, rollout = max(1, games // 2), 2 * rollout
    if rollout > _MAX_ROLLOUT:
        raise ValueError(
            f"PPO would need {decisions:,} decisions to see a game's end, "
            "which is too many: use a longer hold"
        )
    return settings.replace(games=games, rollout=rollout, steps=settings._updates * games * rollout)


def _fraction_run(
    start: float,
    matchup: Matchup,
    settings: PPOSettings,
    trainer: Trainer,
    progress: Progress | None = None,
) -> list[Outcome]:
    """Make one run whose learner picks a fraction, beginning at the action `start`.

    The rollouts are made long enough for training to see two whole games in a row.

    Returns:
        A list of the run's outcome, or an empty list if the algorithm has no continuous actions.
    """
    from . import ppo, sb3_models

    if not sb3_models.takes(ppo.algorithm_of(settings, trainer), learner_action_space()):
        return []
    if ppo.is_stepwise(matchup, settings):  # Stepwise rewards are clear enough for small updates.
        settings = settings.replace(rollout=max(2, settings.rollout // 4))
    settings = with_whole_games(
        settings, 2 * most_decisions(matchup.game, settings.hold), settings._updates
    )
    learner = ppo.FractionLearner(matchup, settings, trainer, start)
    return [checkpoints.run(learner, settings._curve_episodes, progress=progress)]


def _rule_runs(
    matchup: Matchup, settings: PPOSettings, trainer: Trainer, progress: Progress | None = None
) -> list[Outcome]:
    """Make the runs whose learners pick rules from a menu, and return their outcomes.

    The list is empty if the settings or the algorithm rule such runs out.
    """
    from . import ppo, rule_ppo

    if _makes_rule_runs(ppo.algorithm_of(settings, trainer), settings):
        return rule_ppo.train_at_each_hold(matchup, settings, trainer, progress)
    return []


def _makes_rule_runs(algorithm: Any, settings: PPOSettings) -> bool:
    """Return whether training with the SB3 class `algorithm` includes runs that pick rules.

    It does if the algorithm can learn discrete actions and `settings.rules` is set. An algorithm
    that cannot pick a fraction makes these runs whatever `settings.rules` says.
    """
    from . import rule_ppo, sb3_models

    wanted = settings.rules or not sb3_models.takes(algorithm, learner_action_space())
    return wanted and rule_ppo.picks_rules(algorithm)


def training_seeds(seed: int, count: int) -> list[int]:
    """Return `count` consecutive seeds from `seed` on. The highest seed is followed by 0."""
    return [(seed + extra) % (checks.MAX_SEED + 1) for extra in range(count)]


@dataclasses.dataclass(frozen=True)
class Training:
    """The work of `train_arm`, cut into parts that can run side by side.

    Either call `run`, or have workers call the functions from `parts`, and give `policy` the
    results.
    """

    matchup: Matchup
    """The arm that learns, its rivals, the game and the seed."""
    settings: PPOSettings
    trainer: Trainer = dataclasses.field(default_factory=Trainer)
    """The algorithm, the callbacks and the log folder, which all runs share."""

    def parts(self) -> dict[str, Callable[..., list[Outcome]]]:
        """Return the parts by name: one for each run that picks a fraction, and one for the rest.

        Each part is a function that takes an optional `Progress`, and returns its runs' outcomes.
        """
        how = self.matchup, self.settings, self.trainer
        starts = *self.settings.starts, *([_START_ON_CREDIT] if self.matchup.can_overstate else [])
        parts = [functools.partial(_fraction_run, start, *how) for start in starts]
        parts.append(functools.partial(_rule_runs, *how))
        return {f"ppo-{self.matchup.arm}-{number}": part for number, part in enumerate(parts)}

    def rehearse(self) -> None:
        """Build each kind of learner once, so that a user's faulty subclass fails before training.

        Raises:
            ValueError: If the algorithm is a user's subclass that cannot be built here.
        """
        from . import ppo, rule_ppo, sb3_models

        algorithm, how = ppo.algorithm_of(self.settings, self.trainer), self.matchup
        if not sb3_models.is_users(algorithm):
            return
        settings = self.settings.replace(hold=how.game.horizon)
        try:
            if sb3_models.takes(algorithm, learner_action_space()):
                ppo.FractionLearner(how, settings, self.trainer, 0.5).policy()
            if _makes_rule_runs(algorithm, settings):
                rule_ppo.RuleLearner(how, settings, self.trainer, 1).policy()
        except (AssertionError, RuntimeError, TypeError) as error:
            raise ValueError(f"{algorithm.__name__} cannot be trained here: {error}") from error

    def run(self, progress: Progress = lambda share: None) -> Learned:
        """Make the runs one after another in this process, and return the best policy.

        `progress` is called with the share of the work that is done.
        """
        self.rehearse()
        parts, done = list(self.parts().items()), dict[str, list[Outcome]]()
        if self.trainer.to_match is not None:  # The runs that pick rules tend to match it soonest.
            parts.reverse()

        def report(share: float) -> None:
            progress((len(done) + share) / len(parts))

        for name, part in parts:
            done[name] = [] if self.trainer.stopped else part(report)
        report(0)
        best = self.policy(done)
        best.settings["rival_agents"] = rivals_to_json(self.matchup.rivals)
        return best

    def policy(self, done: Mapping[str, list[Outcome]]) -> Learned:
        """Compare the runs on new games, and return the policy of the best.

        Args:
            done: The result of each function from `parts`, under the same name.

        Returns:
            The best policy. Its `settings` gain a description of what it does, under "behaviour",
            and the learning curves of all runs, under "runs".
        """
        outcomes = [each for name in self.parts() for each in done[name]]
        runs = [each.kept for each in outcomes]
        # The runs that pick a fraction and the first that picks rules are always compared. That
        # one stands in for the later runs that gained nothing.
        first = sum(run._picks == "fraction" for run in runs) + 1
        hopeful = outcomes[:first] + [e for e in outcomes[first:] if e.kept.settings["gained"]]
        count, agents = self.settings._curve_episodes, [each.kept for each in hopeful]
        stages = 4 * count, 12 * count, 48 * count
        chosen = hopeful[checkpoints.best_of(self.matchup, agents, _CHOICE_OF_RUN, stages)]
        best = chosen.kept
        best.last, best._made_for = chosen.last or best, best.settings["game"]
        best.settings["behaviour"] = behaviour(self.matchup, best, min(count, _WATCHED_GAMES))
        best.settings["runs"] = [
            {
                **{key: run.settings[key] for key in ("start", "best_at", "gained")},
                "picks": run._picks,
                "hold": run.hold,
                "kept": run is best,
                "curve": run.curve,
            }
            for run in runs
        ]
        return best
