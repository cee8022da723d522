"""Agents that are written in Python may sample. This makes the game's seed fix their draws."""

import contextlib
import sys
from collections.abc import Iterator

import numpy as np

from ..mechanisms.global_generators import LOCK
from ..support.provenance import GLOBAL_GENERATORS


@contextlib.contextmanager
def seeded_globals(seed: int, *places: int) -> Iterator[None]:
    """Seed `np.random`, `random` and torch for one place in a run, and restore them afterwards."""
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
