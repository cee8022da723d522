"""One arm facing fixed rivals: the seat in which deviations are tried, compared and scored."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

import numpy as np

from strategic_bandit_env.batch import Rows
from strategic_bandit_env.engine.scripts import BY_CHANCE, Seat
from strategic_bandit_env.game import Game
from strategic_bandit_env.ledger import Floats, Ledger
from strategic_bandit_env.seats import (
    Agent,
    ExternalAgent,
    Profile,
    Seating,
    as_agent,
    lineup,
    others,
)
from strategic_bandit_env.simulation import play_games, play_variants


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
    def has_credit(self) -> bool:
        """Whether this arm can overstate."""
        return self.game.credit[self.index] > 0

    @functools.cached_property
    def is_certain(self) -> bool:
        """Whether all episodes are the same game, for a strategy that leaves nothing to chance."""
        return is_certain(self.game, self.rivals.values())

    @functools.cached_property
    def _seating(self) -> Seating:
        return Seating(self.game, lineup(self.game, self.rivals))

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
        seats = [agent._seat(self.game) for agent in agents]
        if count > 1 and self.is_certain and all(seat.kind not in BY_CHANCE for seat in seats):
            return self.table(agents, first, 1).repeat(count, axis=1)
        variants, episodes = np.divmod(np.arange(len(seats) * count), count)
        return self.variants(seats, variants, first + episodes)[0].reshape(len(seats), count)

    def variants(
        self, seats: Sequence[Seat], variants: Rows, episodes: Rows
    ) -> tuple[Floats, list[Floats]]:
        """As `play_variants`."""
        arm, plan = self.index, (variants, episodes)
        return play_variants(self.game, self._seating, arm, seats, self.seed, plan, self.threads)


def is_certain(game: Game, agents: Iterable[object]) -> bool:
    """Whether it is known that all episodes are the same game, when these `agents` play it."""
    kinds = (as_agent(each)._seat(game).kind for each in agents)
    return game.is_certain and not any(kind in BY_CHANCE for kind in kinds)


def ranking(utilities: Floats | list[float]) -> list[int]:
    """Positions from best to worst. Of those that tie but for rounding, the earlier wins."""
    order: list[int] = np.argsort(-np.round(utilities, 6), kind="stable").tolist()
    return order
