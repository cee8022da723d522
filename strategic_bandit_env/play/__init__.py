"""Playing games: many at once, with agents in the compiled loop or in Python.

- `games`: whole games, cut into batches and spread over threads.
- `batch` and `packing`: one batch of games in memory, and its agents in the engine's form.
- `agent_draws`: lets the game's seed fix the random draws of agents that are written in Python.
- `checking`: plays a few games to find the faults of a user's mechanism.
- `costs`: how long a round takes.
- `execution`, `compiled_batch` and `replays`: whether a user's mechanism runs compiled, and the
  ways back to Python. The rest of the package may not import these three files.
"""

from .batch import Batch
from .checking import check_game
from .compiled_batch import batch_for
from .execution import GamesWithdrawn, Mode, is_deterministic, is_slow, restartable
from .games import cores, play_games, play_variants, trace
from .packing import PackedProfile
from .replays import spot_check

__all__ = [
    "Batch",
    "GamesWithdrawn",
    "Mode",
    "PackedProfile",
    "batch_for",
    "check_game",
    "cores",
    "is_deterministic",
    "is_slow",
    "play_games",
    "play_variants",
    "restartable",
    "spot_check",
    "trace",
]
