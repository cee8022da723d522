"""One arm facing fixed rivals: the seat in which deviations are tried, compared and scored."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.engine.scripts import BY_CHANCE, PackedStrategy
from strategic_bandit_env.game import Agent, ExternalAgent, Game, Ledger, Profile, lineup, others
from strategic_bandit_env.play import PackedProfile, is_deterministic, play_games, play_variants
from strategic_bandit_env.support import Floats, Rows


@dataclasses.dataclass(frozen=True)
class Matchup:
    game: Game
    arm: str
    rivals: Profile
    seed: int
    threads: int | None = 1

    def __post_init__(self) -> None:
        if self.game.names[self.index] in self.rivals:
            raise ValueError(f"{self.arm} is the deviator, so it cannot be among the rivals")

    @classmethod
    def within(
        cls, game: Game, profile: Profile, seed: int, arm: str, threads: int = 1
    ) -> "Matchup":
        """`arm` against the rest of `profile`."""
        return cls(game, arm, others(profile, arm), seed, threads)

    @property
    def index(self) -> int:
        return self.game.index(self.arm)

    @property
    def can_overstate(self) -> bool:
        """Whether this arm may report more than it draws."""
        return self.game.can_overstate(self.arm)

    @functools.cached_property
    def is_deterministic(self) -> bool:
        """Whether all episodes are the same game, for a strategy that leaves nothing to chance."""
        return is_deterministic(self.game, self.rivals.values())

    @functools.cached_property
    def _profile(self) -> PackedProfile:
        return PackedProfile(self.game, lineup(self.game, self.rivals))

    def play(self, agent: Agent, first: int, count: int) -> Ledger:
        """`count` games with `agent` in the arm's seat, from episode `first` on."""
        return play_games(
            self.game,
            {**self.rivals, self.arm: agent},
            episodes=count,
            seed=self.seed,
            first_episode=first,
            threads=self.threads,
        )

    def utilities(self, agent: Agent, first: int, count: int) -> Floats:
        """The arm's utility in each of those games."""
        if isinstance(agent, ExternalAgent):
            return self.play(agent, first, count).utilities[:, self.index]
        return np.asarray(self.table([agent], first, count)[0])

    def table(self, agents: Sequence[Agent], first: int, count: int) -> Floats:
        """`utilities` for many scripted agents or policies at once, with a row for each."""
        strategies = [agent._pack(self.game) for agent in agents]
        if (
            count > 1
            and self.is_deterministic
            and all(strategy.kind not in BY_CHANCE for strategy in strategies)
        ):
            return self.table(agents, first, 1).repeat(count, axis=1)
        variants, episodes = np.divmod(np.arange(len(strategies) * count), count)
        return self.variants(strategies, variants, first + episodes)[0].reshape(
            len(strategies), count
        )

    def variants(
        self, strategies: Sequence[PackedStrategy], variants: Rows, episodes: Rows
    ) -> tuple[Floats, list[Floats]]:
        """As `play_variants`."""
        arm, plan = self.index, (variants, episodes)
        return play_variants(
            self.game, self._profile, arm, strategies, self.seed, plan, self.threads
        )


def ranking(utilities: Floats | list[float]) -> list[int]:
    """Positions from best to worst. Of those that tie but for rounding, the earlier wins."""
    order: list[int] = np.argsort(-np.round(utilities, 6), kind="stable").tolist()
    return order
