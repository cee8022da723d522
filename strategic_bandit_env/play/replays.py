"""Check a compiled mechanism, by playing some of a result's games again with it in Python.

The compiler knows many ways in which compiled code can differ from Python. This check is for the
ways that it does not know.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..game import ExternalAgent, Game, Ledger, Profile, lineup
from ..support import Floats, Rows
from .batch import Batch
from .compiled_batch import batch_for
from .execution import GamesWithdrawn, execution_of
from .packing import PackedProfile

_ONE_IN = 128
"""The sample that is played again has about one game in this many."""
_LEAST_ROUNDS = 16_000
"""The sample grows until it has about this many rounds, which matters if games are short."""
_LEAST_GAMES = 2
"""The sample has at least this many games, if there are as many."""


def spot_check(game: Game, profile: Profile, seed: int, first: int, telling: Floats) -> None:
    """Play a sample of some games again, both compiled and in Python, and compare the outcomes.

    Nothing is done unless the mechanism was compiled from plain Python.

    Args:
        game: The game that was played.
        profile: The agents that played it.
        seed: The seed of the games.
        first: The episode number of the first game.
        telling: A number for each game, such as its revenue. Half of the sample are the games in
            which it is lowest and highest, where a rare branch of the mechanism is most likely to
            have been taken. The other half are the first games.

    Raises:
        GamesWithdrawn: The pulls, reports or bonuses of a game differ in Python.
    """
    execution = execution_of(game)
    if not execution.compiled:
        return
    size = max(len(telling) // _ONE_IN, _LEAST_ROUNDS // game.horizon, _LEAST_GAMES)
    ranked, each_end = np.argsort(telling, kind="stable"), -(-size // 4)
    rows = np.unique([*ranked[:each_end], *ranked[-each_end:], *range(len(ranked))[: size // 2]])
    packed = PackedProfile(game, lineup(game, profile))
    external = packed.external
    for group in rows.reshape(-1, 1) if packed.one_at_a_time else [rows]:
        packed.external = {arm: _Repeating(agent) for arm, agent in external.items()}
        ours, pythons = (_played(game, packed, seed, first + group, e) for e in (batch_for, Batch))
        for name in ("pulls", "reports", "bonuses"):
            # Sums and logarithms may differ in their last bits.
            if not np.allclose(getattr(ours, name), getattr(pythons, name), rtol=1e-9, atol=1e-9):
                cause = f"compiled, it gave other {name} than in Python, in a game that was scored"
                raise GamesWithdrawn(type(game.mechanism).__name__, execution.fingerprint, cause)


def _played(
    game: Game, packed: PackedProfile, seed: int, episodes: Rows, make: Callable[..., Batch]
) -> Ledger:
    """Play these `episodes` to their end, in the kind of batch that `make` builds."""
    with make(game, packed, len(episodes)).playing(seed, episodes) as batch:
        batch.advance()
    return batch.ledger()


class _Repeating(ExternalAgent):
    """A wrapper that makes `agent` repeat its decisions when the same games are played again.

    An agent in Python may act by chance. Without this wrapper, the compiled game and the game in
    Python could then differ through no fault of the mechanism.
    """

    def __init__(self, agent: ExternalAgent) -> None:
        self._agent, self.hold = agent._for_new_games(), agent.hold
        self._picks, self._given = agent._picks, dict[tuple[int, int], float]()

    def act(self, observations: NDArray[np.float32]) -> Floats:
        return self._agent.act(observations)

    def _answers(
        self, rows: Rows, accounts: NDArray[np.void], observations: NDArray[np.float32]
    ) -> Floats:
        """Return the recorded answer for each game and pull. Ask the agent only for new ones."""
        decisions = list(zip(rows.tolist(), accounts["pulls"][rows].tolist(), strict=True))
        if new := [place for place, each in enumerate(decisions) if each not in self._given]:
            answers = self._agent._answers(rows[new], accounts, observations[new]).tolist()
            self._given.update(zip((decisions[each] for each in new), answers, strict=True))
        return np.array([self._given[each] for each in decisions])
