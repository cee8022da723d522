"""What a mechanism's games cost, so that a study's default effort can be fitted to that.

Nothing here may vary from one run to the next, or a run could not be repeated or resumed.
"""

import math
import time

from ..engine import cache
from ..game import Game
from ..mechanisms import EXP3, UCB, UCBVCG, EpsilonGreedy, Thompson
from ..support import defaults
from .execution import WITHDRAWN, execution_of
from .games import play_games

_PYTHON_ROUNDS = 30
"""The longest horizon at which a mechanism that runs in Python still gets the usual effort."""
_BUILT_IN: dict[type, tuple[float, float]] = {
    UCB: (12, 0.5),
    UCBVCG: (12, 1),
    EpsilonGreedy: (26, 0.5),
    EXP3: (40, 1.3),
    Thompson: (35, 40),
}
"""The nanoseconds that a round takes on an AMD EPYC: a fixed part, and a part for each arm.

The built-in mechanisms that are not listed cost less, and count as free.
"""
_TIMED_ROUNDS = 20_000
"""The least number of rounds that are played for one timing of a user's mechanism."""
_TIMINGS = 3
"""The number of timings that are made. The fastest counts."""


def affordable_share(game: Game, budget: float) -> float:
    """Return the share of its usual effort, at most 1, that a study can afford for `game`.

    `budget` is the number of nanoseconds that one game may take at the full effort. Rounds beyond
    the default horizon are not counted, since whoever asks for them expects to wait. For a
    mechanism that runs in Python, the share depends only on its slowness and the whole horizon.
    """
    if execution_of(game).obstacle:
        return min(1.0, _PYTHON_ROUNDS / (game.horizon * getattr(game.mechanism, "_slowness", 1)))
    cost = _round_cost(game) * min(game.horizon, defaults.HORIZON)
    return 1.0 if cost <= budget else float(f"{budget / cost:.2g}")


def _round_cost(game: Game) -> float:
    """Return roughly how many nanoseconds one round of `game` takes.

    A built-in mechanism is looked up in a table, and one that is neither listed nor compiled from
    plain Python counts as free. A user's compiled mechanism is timed once. That time is rounded to
    a power of 2 and kept in the cache on disk, so that later runs get the same figure.
    """
    execution = execution_of(game)
    if type(game.mechanism) in _BUILT_IN or not execution.compiled:
        fixed, each_arm = _BUILT_IN.get(type(game.mechanism), (0, 0))
        return fixed + each_arm * len(game.arms)
    name = cache.key("cost", execution.fingerprint, len(game.arms), game.horizon)
    if (kept := cache.read(name)) is None:
        episodes, seconds = math.ceil(_TIMED_ROUNDS / game.horizon), []
        for _ in range(_TIMINGS):
            started = time.thread_time()
            play_games(game, episodes=episodes, threads=1)
            seconds.append(time.thread_time() - started)
        nanoseconds = max(1e9 * min(seconds) / (episodes * game.horizon), 1)
        cache.write(name, kept := str(2 ** round(math.log2(nanoseconds))).encode())
    return float(kept)


def why_slow(game: Game) -> str | None:
    """Return a sentence on why every round of `game` passes through Python, if it does."""
    obstacle = execution_of(game).obstacle
    return obstacle and f"The mechanism runs in Python: {obstacle}."


def was_withdrawn(game: Game) -> bool:
    """Return whether the mechanism began compiled, and was moved to Python after a spot check."""
    return execution_of(game).fingerprint in WITHDRAWN
