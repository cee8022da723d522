"""Training an arm: one run of PPO from each start, of which the best is kept."""

import dataclasses
import functools
from collections.abc import Callable, Mapping, Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import rivals_to_json
from strategic_bandit_env.episodes import SELECTION
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import Progress
from strategic_bandit_env.wrappers import game_of

from ..judging.matchup import Matchup
from ..judging.settings import PPOSettings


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

    PPO climbs to the nearest peak, so it is run once from each of `settings.starts`, and the policy
    that earns most is returned. `steps` and `hold` replace those of `settings`.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = (settings or PPOSettings().within_reach(game)).asked(steps, hold)
    runs: list[Policy] = []
    if arm in (rivals or {}):
        raise ValueError(f"{arm} is the learner, so it cannot be among the rivals")
    matchup = Matchup(game, arm, rivals or {}, seed)

    def report(done: float) -> None:
        if progress:
            progress((len(runs) + done) / len(settings.starts))

    for start in settings.starts:
        runs.append(_run(start, matchup, settings, report))
    best = _best_run(matchup, runs, settings)
    best.settings["rival_agents"] = rivals_to_json(rivals or {})
    return best


def _run(
    start: float, matchup: Matchup, settings: PPOSettings, progress: Progress | None = None
) -> Policy:
    from .ppo import train_from  # Only the process that trains needs to load torch.

    return train_from(start, matchup, settings, progress)


def _best_run(matchup: Matchup, runs: Sequence[Policy], settings: PPOSettings) -> Policy:
    """The best of PPO's runs, with the curves of them all in its settings under "runs"."""
    best = runs[matchup.best_position(runs, SELECTION, 4 * settings.curve_episodes)]
    best.settings["runs"] = [
        {
            "start": run.settings["start"],
            "kept": run is best,
            "best_at": run.settings["best_at"],
            "curve": run.curve,
        }
        for run in runs
    ]
    return best


def training_seeds(seed: int, count: int) -> list[int]:
    """`seed` and those after it. The highest seed is followed by 0."""
    return [(seed + extra) % (checks.MAX_SEED + 1) for extra in range(count)]


@dataclasses.dataclass(frozen=True)
class Training:
    """`train_arm`, cut into one part for each of PPO's starts."""

    matchup: Matchup
    settings: PPOSettings

    def parts(self) -> dict[str, Callable[[], Policy]]:
        return {
            f"ppo-{self.matchup.arm}-{run}": functools.partial(
                _run, start, self.matchup, self.settings
            )
            for run, start in enumerate(self.settings.starts)
        }

    def policy(self, done: Mapping[str, Policy]) -> Policy:
        """From the results of `parts`."""
        return _best_run(self.matchup, [done[name] for name in self.parts()], self.settings)
