"""Playing a few games that show whether a user's mechanism still behaves as it did.

A mechanism's fingerprint is a checksum of its code. That does not cover a file which the mechanism
reads, or anything else outside it, so a run compares these games too before it reuses old parts.
"""

import numpy as np

from strategic_bandit_env.agents import ConstantFraction, Silent
from strategic_bandit_env.game import Agent, Game, Honest
from strategic_bandit_env.mechanisms.registry import is_built_in
from strategic_bandit_env.play import Batch, PackedProfile
from strategic_bandit_env.support import storage

_FRACTIONS = 0, 0.02, 0.15, 0.6, 0.95
"""The fractions that the first arm reports against honest rivals, each in a profile of its own."""
_ROUNDS = 2_000
"""Each profile plays as many episodes as fit in so many rounds, but at least one."""
_MOST_EPISODES = 16


def sample_digest(game: Game) -> str | None:
    """Return a checksum of the pulls and utilities in a fixed sample of episodes of `game`.

    The result is None for a built-in mechanism. In some episodes the first arm lies, and in others
    its rivals do. They are played in Python, as compiled code may have kept values that were read
    earlier.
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
        # Only nine digits count, because the last bits of a sum may differ between machines.
        figures += [f"{each:.9g}" for each in (*ledger.pulls.flat, *ledger.utilities.flat)]
    return storage.digest(figures)
