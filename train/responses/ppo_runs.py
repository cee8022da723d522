"""Training an arm: several runs of PPO, of which the best is kept."""

import dataclasses
import functools
from collections.abc import Callable, Mapping
from typing import Any

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import rivals_to_json
from strategic_bandit_env.episodes import SELECTION
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import Progress
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.wrappers import game_of

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings
from . import checkpoints
from .behaviour import behaviour

_WATCHED_GAMES = 16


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
) -> Policy:
    """Train `arm` to maximise its utility against `rivals` (default: honest).

    No one learner finds every lie. So there is a run that picks a fraction from each of
    `settings.starts`, and runs that pick among simple rules, more or less often. The policy that
    earns most is returned. `steps` and `hold` replace those of `settings`.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = (settings or PPOSettings().within_reach(game)).asked(steps, hold)
    if arm in (rivals or {}):
        raise ValueError(f"{arm} is the learner, so it cannot be among the rivals")
    training = Training(Matchup(game, arm, rivals or {}, seed), settings)
    parts, done = training.parts(), dict[str, Any]()

    def report(share: float) -> None:
        if progress:
            progress((len(done) + share) / len(parts))

    for name, part in parts.items():
        done[name] = part(report)
    best = training.policy(done)
    best.settings["rival_agents"] = rivals_to_json(rivals or {})
    return best


def _fraction_run(
    start: float, matchup: Matchup, settings: PPOSettings, progress: Progress | None = None
) -> list[Policy]:
    from .ppo import FractionLearner, is_stepwise  # Only the process that trains loads torch.

    if is_stepwise(matchup, settings):  # Such rewards are clear enough for more, smaller updates.
        settings = settings.replace(rollout=max(2, settings.rollout // 4))
    settings = settings.finishing(2 * most_decisions(matchup.game, settings.hold), settings.updates)
    learner = FractionLearner(matchup, settings, start)
    return [checkpoints.run(learner, settings.curve_episodes, progress=progress)]


def _rule_runs(
    matchup: Matchup, settings: PPOSettings, progress: Progress | None = None
) -> list[Policy]:
    from .rule_ppo import ladder

    return ladder(matchup, settings, progress)


def training_seeds(seed: int, count: int) -> list[int]:
    """`seed` and those after it. The highest seed is followed by 0."""
    return [(seed + extra) % (checks.MAX_SEED + 1) for extra in range(count)]


@dataclasses.dataclass(frozen=True)
class Training:
    """`train_arm`, cut into parts that can run side by side."""

    matchup: Matchup
    settings: PPOSettings

    def parts(self) -> dict[str, Callable[..., list[Policy]]]:
        """Each may be given a `Progress`."""
        how = self.matchup, self.settings
        parts = [functools.partial(_fraction_run, start, *how) for start in self.settings.starts]
        parts += [functools.partial(_rule_runs, *how)] * bool(self.settings.rules)
        return {f"ppo-{self.matchup.arm}-{number}": part for number, part in enumerate(parts)}

    def policy(self, done: Mapping[str, list[Policy]]) -> Policy:
        """The best run from the results of `parts`, with the curves of all in its settings."""
        runs = [run for name in self.parts() for run in done[name]]
        # One run that picks rules stands for all that gained nothing.
        first = len(self.settings.starts) + 1
        hopeful = runs[:first] + [run for run in runs[first:] if run.settings["gained"]]
        count = self.settings.curve_episodes
        best = hopeful[self.matchup.best_position(hopeful, SELECTION, 4 * count)]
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
