"""A few games that show whether a user's mechanism still behaves as it did.

A fingerprint covers its code, but not a file that it reads, or anything else outside it.
"""

import numpy as np

from strategic_bandit_env.agents import ConstantFraction, Silent
from strategic_bandit_env.game import Agent, Game, Honest
from strategic_bandit_env.mechanisms.registry import is_built_in
from strategic_bandit_env.play import Batch, PackedProfile
from strategic_bandit_env.support import storage

_FRACTIONS = 0, 0.02, 0.15, 0.6, 0.95
"""The first arm reports each of these in turn. Then its rivals lie instead."""
_ROUNDS, _MOST_EPISODES = 2_000, 16
"""Each way of playing gets as many episodes as hold about so many rounds."""


def sample_digest(game: Game) -> str | None:
    """A checksum of how some games come out, or None if the mechanism is one of this package's.

    The games are played in Python, as compiled code may have kept values that were read earlier.
    """
    if is_built_in(game.mechanism):
        return None
    rivals = len(game.arms) - 1
    profiles: list[list[Agent]] = [[ConstantFraction(f), *[Honest()] * rivals] for f in _FRACTIONS]
    profiles += [
        [Honest(), *[each] * rivals] for each in (Honest(), ConstantFraction(0.5), Silent())
    ]
    count, figures = min(max(_ROUNDS // game.horizon, 1), _MOST_EPISODES), []
    for seed, agents in enumerate(profiles):
        batch = Batch(game, PackedProfile(game, agents), count)
        batch.start(seed, np.arange(count))
        batch.advance()
        ledger = batch.ledger()
        # Nine digits, because the last bits of a sum may differ from one machine to the next.
        figures += [f"{each:.9g}" for each in (*ledger.pulls.flat, *ledger.utilities.flat)]
    return storage.digest(figures)
