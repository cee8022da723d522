"""Helpers and type aliases that every other part needs, and that know nothing of bandits.

- `checks` and `defaults` have the checks of what users pass in, and the default instance.
- `storage` and `records` have versioned JSON files, and the typed records that those files hold.
- `notices` has the messages and warnings that reach the user while a run is going.
- `provenance` and `fingerprints` find out whose code an object runs, and take a checksum of it.

Nothing here loads numba, so that `strategic-bandit --help` answers at once.
"""

import os
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Floats: TypeAlias = NDArray[np.float64]
Rows: TypeAlias = NDArray[np.int64]
"""Whole numbers that pick games: their positions in a batch, or their episode numbers."""
Observation: TypeAlias = NDArray[np.float32]
"""One observation, or several with a row for each."""
Interval: TypeAlias = tuple[float, float]
"""The low and the high end of a 95 % confidence interval."""
Json: TypeAlias = dict[str, Any]
PathLike: TypeAlias = str | os.PathLike[str]
