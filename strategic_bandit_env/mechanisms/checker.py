"""Catching the usual mistakes in a user's mechanism, by playing a few games with it."""

import dataclasses
from collections.abc import Iterable
from typing import Any

import numpy as np
from numba.core.errors import NumbaError

from .. import defaults
from ..engine import scripts
from ..game import Game
from ..hosting.base import MechanismError
from ..hosting.registry import is_built_in
from ..seats import Agent, Honest
from ..simulation import play_games

_EPISODES = 4


@dataclasses.dataclass(frozen=True)
class _Erratic(Agent):
    """Reports one of `fractions` at random."""

    fractions: tuple[float, ...]

    def _seat(self, game: Game) -> scripts.Seat:
        return scripts.Seat(scripts.RANDOM, self.fractions)


def check_mechanism(
    mechanism: object, means: Iterable[Any] = defaults.MEANS, horizon: int = defaults.HORIZON
) -> None:
    """Raise MechanismError, with the cause, unless `mechanism` is fit to be audited.

    It plays against honest, silent and erratic arms, which brings out an arm out of range, a bonus
    that is not finite, or a crash. Replaying those games shows unseeded randomness and state that
    leaks between games. The command line and the studies run this check by themselves.
    """
    game = Game.create(means, horizon, mechanism)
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


def check_game(game: Game) -> None:
    """Try out a user's mechanism before long work depends on it."""
    if not is_built_in(game.mechanism):
        check_mechanism(game.mechanism, game.arms, game.horizon)
