"""Before a result is given, some of its games are played again with the mechanism in Python.

The compiler knows many ways in which compiled code can differ from Python. This is for the others.
"""

import functools

import numpy as np
from numpy.typing import NDArray

from .batch import Batch, Rows
from .engine.scripts import Seat
from .game import Game
from .hosting.forms import Mismatch
from .ledger import Floats, Ledger
from .seats import ExternalAgent, Profile, Seating, lineup

_ONE_IN, _LEAST_ROUNDS, _LEAST_GAMES = 128, 16_000, 2
"""The sample is this share of the games, and no smaller than the other two."""


def confirm(
    game: Game, profile: Profile, seed: int, first: int, ledger: Ledger, telling: Floats
) -> None:
    """Raise `Mismatch` unless Python plays a sample of the games in `ledger` alike.

    `first` is the episode of its first row. Half of the sample are the games in which `telling` is
    lowest and highest, where a rare branch of the mechanism is most likely to have been taken.
    """
    if not game.form.compiled:
        return
    size = max(len(telling) // _ONE_IN, _LEAST_ROUNDS // game.horizon, _LEAST_GAMES)
    ranked, each_end = np.argsort(telling, kind="stable"), -(-size // 4)
    rows = np.unique([*ranked[:each_end], *ranked[-each_end:], *range(len(ranked))[: size // 2]])
    agents = lineup(game, profile)
    alone = Seating(game, agents).one_at_a_time
    for group in rows.reshape(-1, 1) if alone else [rows]:
        seating = Seating(
            game, [_Repeating(a) if isinstance(a, ExternalAgent) else a for a in agents]
        )
        replay = functools.partial(_played, game, seating, seed, first + group)
        ours, pythons = (
            replay(compiled=True) if seating.external else ledger[group],
            replay(compiled=False),
        )
        for name in ("pulls", "reports", "bonuses"):
            # Sums and logarithms may differ in their last bits.
            if not np.allclose(getattr(ours, name), getattr(pythons, name), rtol=1e-9, atol=1e-9):
                cause = f"compiled, it gave other {name} than in Python, in a game that was scored"
                raise Mismatch(type(game.mechanism).__name__, game.form.code, cause)


def _played(game: Game, seating: Seating, seed: int, episodes: Rows, *, compiled: bool) -> Ledger:
    with Batch(game, seating, len(episodes), compiled=compiled).playing(seed, episodes) as batch:
        batch.advance()
    return batch.ledger()


class _Repeating(ExternalAgent):
    """Gives each decision the answer that it gave before, even if `agent` acts by chance."""

    def __init__(self, agent: ExternalAgent) -> None:
        self._agent, self.hold = agent._for_new_games(), agent.hold
        self._picks, self._given = agent._picks, dict[tuple[int, int], float]()

    def _seat(self, game: Game) -> Seat:
        return self._agent._seat(game)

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
