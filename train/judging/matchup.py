"""One arm facing fixed rivals: the setting in which deviations are tried, compared and scored."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.engine.scripts import BY_CHANCE, PackedStrategy
from strategic_bandit_env.game import Agent, Game, Ledger, Profile, lineup, others
from strategic_bandit_env.play import PackedProfile, is_deterministic, play_games, play_variants
from strategic_bandit_env.support import Floats, Rows


@dataclasses.dataclass(frozen=True)
class Matchup:
    """One arm and its fixed rivals, in one game and with one seed.

    Its methods try strategies for that arm. Strategies that play the same episode numbers meet the
    same rewards, so they can be compared game by game. Raises ValueError if `arm` is not an arm of
    the game, or is among the rivals.
    """

    game: Game
    arm: str
    """The name of the arm whose strategy varies."""
    rivals: Profile
    """The other arms' strategies, by name. An arm that is left out plays honestly."""
    seed: int
    threads: int | None = 1
    """The number of threads in which to play games, or None for one on each core."""
    partners: tuple[str, ...] = ()
    """The arms that collude with this one. They play as `rivals` says, and pay it all they earn.

    So in every result of this matchup, the arm's utility is that of the whole coalition.
    """

    def __post_init__(self) -> None:
        if self.game.names[self.index] in self.rivals:
            raise ValueError(f"{self.arm} is the deviator, so it cannot be among the rivals")

    @classmethod
    def within(
        cls, game: Game, profile: Profile, seed: int, arm: str, threads: int = 1
    ) -> "Matchup":
        """Return the matchup of `arm` against the other arms' strategies in `profile`."""
        return cls(game, arm, others(profile, arm), seed, threads)

    @property
    def index(self) -> int:
        """The arm's position among the arms of the game."""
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
        """The rivals in the form that the compiled loop reads, with the arm itself left honest."""
        return PackedProfile(self.game, lineup(self.game, self.rivals))

    @property
    def _partners(self) -> list[int]:
        return list(map(self.game.index, self.partners))

    def play(self, agent: Agent, first: int, count: int) -> Ledger:
        """Return the ledger of `count` games from episode `first` on, with the arm as `agent`."""
        ledger = play_games(
            self.game,
            {**self.rivals, self.arm: agent},
            episodes=count,
            seed=self.seed,
            first_episode=first,
            threads=self.threads,
        )
        if self.partners:  # Their side payments are entered as changes to the bonuses.
            paid = ledger.utilities[:, self._partners]
            ledger.bonuses[:, self._partners] -= paid
            ledger.bonuses[:, self.index] += paid.sum(axis=1)
        return ledger

    def utilities(self, agent: Agent, first: int, count: int) -> Floats:
        """Return the arm's utility as `agent`, in each of `count` games from episode `first` on."""
        return np.asarray(self.table([agent], first, count)[0])

    def table(self, agents: Sequence[Agent], first: int, count: int) -> Floats:
        """Return the arm's utility as each of `agents`, in `count` games from episode `first` on.

        The result has a row for each agent and a column for each episode. If nothing is left to
        chance, each agent plays just one game, whose utility is repeated.
        """
        if any(agent._in_python for agent in agents):  # Each of those needs a batch of its own.
            packable = [agent for agent in agents if not agent._in_python]
            rest = iter(self.table(packable, first, count) if packable else ())
            played = (self.play(e, first, count) if e._in_python else None for e in agents)
            return np.array(
                [e.utilities[:, self.index] if e is not None else next(rest) for e in played]
            )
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
        """Play games in which the arm's strategy differs from one game to the next.

        Args:
            strategies: The strategies that the arm may follow, packed for the compiled loop.
            variants: For each game, the position of its strategy in `strategies`.
            episodes: For each game, its episode number.

        Returns:
            The arm's utility in each game, and the notes of each game whose strategy has a probe. A
            probe changes one report, and notes what the arm knew at that pull.
        """
        arm, plan = self.index, (variants, episodes)
        return play_variants(
            self.game, self._profile, arm, strategies, self.seed, plan, self.threads, self._partners
        )


def ranking(utilities: Floats | list[float]) -> list[int]:
    """Return the positions of `utilities` from the highest to the lowest.

    Of two values that are equal but for rounding, the earlier comes first.
    """
    order: list[int] = np.argsort(-np.round(utilities, 6), kind="stable").tolist()
    return order
