"""Training several arms and seeds as the parts of a run."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.storage import Json

from .rivals import others
from .runs import Part
from .selection import best_run
from .settings import PPOSettings


@dataclasses.dataclass(frozen=True)
class Training:
    """`train_arm` for each arm and seed, cut into one part for each of PPO's starts."""

    name: str
    game: Game
    arms: Sequence[str]
    seeds: Sequence[int]
    rivals: Profile
    settings: PPOSettings

    def _names(self, arm: str, seed: int) -> Iterable[tuple[str, float]]:
        starts = enumerate(self.settings.starts)
        return ((f"{self.name}-{arm}-{seed}-{run}", start) for run, start in starts)

    def parts(self) -> dict[str, Part]:
        # Weak arms decide least often, so their steps take longest. They go first.
        slowest_first = sorted(self.arms, key=lambda arm: self.game.arms[self.game.index(arm)].mean)
        return {
            name: functools.partial(self._train, arm, seed, start)
            for arm in slowest_first
            for seed in self.seeds
            for name, start in self._names(arm, seed)
        }

    def _train(self, arm: str, seed: int, start: float) -> Json:
        from .ppo import train_from  # Only workers need to load torch.

        rivals = others(self.rivals, arm)
        return to_json(train_from(start, self.game, arm, rivals, seed, self.settings))

    def policies(self, done: dict[str, Json], arm: str) -> list[Policy]:
        """`arm`'s policy for each seed, from the results of `parts`."""
        policies = []
        for seed in self.seeds:
            runs = [policy_from(done[name]) for name, _ in self._names(arm, seed)]
            policies.append(best_run(self.game, arm, others(self.rivals, arm), seed, runs))
        return policies


def policy_from(description: Json) -> Policy:
    policy = from_json(description)
    assert isinstance(policy, Policy)
    return policy
