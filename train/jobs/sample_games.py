"""A few games that show whether a user's mechanism still behaves as it did.

A fingerprint covers its code, but not a file that it reads, or anything else outside it.
"""

import numpy as np

from strategic_bandit_env import sources, storage
from strategic_bandit_env.agents import Agent, ConstantFraction, Honest, Silent
from strategic_bandit_env.batch import Batch
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Seating

_FRACTIONS = 0, 0.02, 0.15, 0.6, 0.95
"""The first arm reports each of these in turn. Then its rivals lie instead."""
_ROUNDS, _MOST_EPISODES = 2_000, 16
"""Each way of playing gets as many episodes as hold about so many rounds."""


def sample_digest(game: Game) -> str | None:
    """A checksum of how some games come out, or None if the mechanism is one of this package's.

    The games are played in Python, as compiled code may have kept values that were read earlier.
    """
    mechanism = game.mechanism
    if sources.is_ours(type(mechanism).__module__) and not getattr(mechanism, "_library", None):
        return None
    rivals = len(game.arms) - 1
    profiles: list[list[Agent]] = [[ConstantFraction(f), *[Honest()] * rivals] for f in _FRACTIONS]
    profiles += [
        [Honest(), *[each] * rivals] for each in (Honest(), ConstantFraction(0.5), Silent())
    ]
    count, figures = min(max(_ROUNDS // game.horizon, 1), _MOST_EPISODES), []
    for seed, agents in enumerate(profiles):
        batch = Batch(game, Seating(game, agents), count, compiled=False)
        batch.start(seed, np.arange(count))
        batch.advance()
        ledger = batch.ledger()
        # Nine digits, because the last bits of a sum may differ from one machine to the next.
        figures += [f"{each:.9g}" for each in (*ledger.pulls.flat, *ledger.utilities.flat)]
    return storage.digest(figures)
