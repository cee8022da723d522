"""Catching the usual mistakes in a user's mechanism, by playing a few games with it."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from .. import defaults
from .base import MechanismError

_EPISODES = 4


def check_mechanism(
    mechanism: object, means: Iterable[Any] = defaults.MEANS, horizon: int = defaults.HORIZON
) -> None:
    """Raise MechanismError, with the cause, unless `mechanism` is fit to be audited.

    It plays against honest, silent and erratic arms, which brings out an arm out of range, a bonus
    that is not finite, or a crash. Replaying those games shows unseeded randomness and state that
    leaks between games. The command line, `audit` and `selfplay` run this check by themselves.
    """
    # These modules import the mechanisms in turn.
    from ..agents import Honest, RandomFractions, Silent
    from ..game import Game
    from ..simulation import simulate

    game = Game.create(means, horizon, mechanism)
    name = type(game.mechanism).__name__

    for agent in (Honest(), Silent(), RandomFractions()):
        profile = dict.fromkeys(game.names, agent)
        together = simulate(game, profile, episodes=_EPISODES, threads=1)
        for episode in range(_EPISODES):
            alone = simulate(game, profile, episodes=1, first_episode=episode)
            if not all(
                np.array_equal(getattr(alone[0], field), getattr(together[episode], field))
                for field in ("pulls", "reports", "bonuses")
            ):
                raise MechanismError(
                    f"{name} played the same game in two ways. It uses unseeded randomness or "
                    "state that outlives a game: draw only from the rng that start() is given, "
                    "and set up all state there."
                )
