"""Before a result is given, some of its games are played again with the mechanism in Python.

The compiler knows many ways in which compiled code can differ from Python. This is for the others.
"""

import functools
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from ..engine.scripts import PackedStrategy
from ..game import ExternalAgent, Game, Ledger, Profile, lineup
from ..support import Floats, Rows
from .batch import Batch
from .compiled_batch import batch_for
from .execution import GamesWithdrawn, execution_of
from .packing import PackedProfile

_ONE_IN, _LEAST_ROUNDS, _LEAST_GAMES = 128, 16_000, 2
"""The sample is this share of the games, and no smaller than the other two."""


def spot_check(
    game: Game, profile: Profile, seed: int, first: int, ledger: Ledger, telling: Floats
) -> None:
    """Raise `GamesWithdrawn` unless Python plays a sample of the games in `ledger` alike.

    `first` is the episode of its first row. Half of the sample are the games in which `telling` is
    lowest and highest, where a rare branch of the mechanism is most likely to have been taken.
    """
    execution = execution_of(game)
    if not execution.compiled:
        return
    size = max(len(telling) // _ONE_IN, _LEAST_ROUNDS // game.horizon, _LEAST_GAMES)
    ranked, each_end = np.argsort(telling, kind="stable"), -(-size // 4)
    rows = np.unique([*ranked[:each_end], *ranked[-each_end:], *range(len(ranked))[: size // 2]])
    agents = lineup(game, profile)
    alone = PackedProfile(game, agents).one_at_a_time
    for group in rows.reshape(-1, 1) if alone else [rows]:
        packed = PackedProfile(
            game, [_Repeating(a) if isinstance(a, ExternalAgent) else a for a in agents]
        )
        replay = functools.partial(_played, game, packed, seed, first + group)
        ours, pythons = (
            replay(batch_for) if packed.external else ledger[group],
            replay(Batch),
        )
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
    """Gives each decision the answer that it gave before, even if `agent` acts by chance."""

    def __init__(self, agent: ExternalAgent) -> None:
        self._agent, self.hold = agent._for_new_games(), agent.hold
        self._picks, self._given = agent._picks, dict[tuple[int, int], float]()

    def _pack(self, game: Game) -> PackedStrategy:
        return self._agent._pack(game)

    def act(self, observations: NDArray[np.float32]) -> Floats:
        return self._agent.act(observations)

    def _answers(
        self, rows: Rows, accounts: NDArray[np.void], observations: NDArray[np.float32]
    ) -> Floats:
        decisions = list(zip(rows.tolist(), accounts["pulls"][rows].tolist(), strict=True))
        if new := [place for place, each in enumerate(decisions) if each not in self._given]:
            answers = self._agent._answers(rows[new], accounts, observations[new]).tolist()
            self._given.update(zip((decisions[each] for each in new), answers, strict=True))
        return np.array([self._given[each] for each in decisions])
