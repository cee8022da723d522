"""Catch the usual mistakes in a user's mechanism, by playing a few games with it."""

import dataclasses

import numpy as np
from numba.core.errors import NumbaError

from ..engine import scripts
from ..game import Agent, Game, Honest
from ..mechanisms import MechanismError
from ..mechanisms.registry import is_built_in
from .games import play_games

_EPISODES = 4
"""The number of games that are played with each kind of agent."""


@dataclasses.dataclass(frozen=True)
class _Erratic(Agent):
    """An agent that reports one of `fractions`, drawn at random at each pull."""

    fractions: tuple[float, ...]

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        return scripts.PackedStrategy(scripts.RANDOM, self.fractions)


def check_game(game: Game) -> None:
    """Run `try_out` on `game` before long work depends on it, unless its mechanism is built in."""
    if not is_built_in(game.mechanism):
        try_out(game)


def try_out(game: Game) -> None:
    """Play a few episodes of `game` with honest, silent and erratic arms, to test its mechanism.

    Each episode is played twice, once in a batch and once alone. Raises MechanismError if the
    mechanism fails, or if the two games differ.
    """
    name = type(game.mechanism).__name__

    for agent in (Honest(), _Erratic((0.0,)), _Erratic((1.0, 0.6, 0.4, 0.1, 0.0))):
        profile = dict.fromkeys(game.names, agent)
        try:
            together = play_games(game, profile, episodes=_EPISODES, threads=1)
        except NumbaError as error:
            raise MechanismError(f"the kernels of {name} do not compile. {error}") from None
        for episode in range(_EPISODES):
            alone = play_games(game, profile, episodes=1, first_episode=episode)
            if not all(
                np.array_equal(getattr(alone[0], field), getattr(together[episode], field))
                for field in ("pulls", "reports", "bonuses")
            ):
                raise MechanismError(
                    f"{name} played the same game in two ways. It uses unseeded randomness or "
                    "state that outlives a game: set up all state in start(), and draw only from "
                    "its rng, np.random or random. A bonus rule for S-SE cannot draw at all."
                )
