"""Let a game's seed fix the random draws of agents that are written in Python."""

import contextlib
import sys
from collections.abc import Iterator

import numpy as np

from ..mechanisms.global_generators import LOCK
from ..support.provenance import GLOBAL_GENERATORS


@contextlib.contextmanager
def seeded_globals(seed: int, *places: int) -> Iterator[None]:
    """Seed `np.random`, `random` and torch within this context, and restore them afterwards.

    `seed` is the seed of the games, and `places` are whole numbers that identify the point in the
    run, such as an episode number. Torch is seeded only if it has been imported already.
    """
    numpys, pythons = GLOBAL_GENERATORS
    words = np.random.SeedSequence([seed, *places]).generate_state(3).tolist()
    with LOCK, contextlib.ExitStack() as undo:
        undo.callback(numpys.set_state, numpys.get_state(legacy=False))
        undo.callback(pythons.setstate, pythons.getstate())
        numpys.seed(words[0])
        pythons.seed(words[1])
        if torchs := getattr(sys.modules.get("torch"), "default_generator", None):
            undo.callback(torchs.set_state, torchs.get_state())
            torchs.manual_seed(words[2])
        yield
