"""Long computations: named parts on worker processes, their folders, and saved results.

- `runs`: the `Run` that every study goes through. It uses all the other files.
- `workers` and `pickling`: the worker processes, and how a user's code reaches them.
- `folders` and `part_files`: the run's folder, and the finished parts that are kept there.
- `sample_games`: tells whether a user's mechanism still behaves as it did when parts were kept.
- `results`: the `Results` that the user gets, and the files that they are saved as.
"""

from .results import Results
from .runs import Run, RunOptions, describe_profile
from .workers import After, Failure, Part, prepare

__all__ = [
    "After",
    "Failure",
    "Part",
    "Results",
    "Run",
    "RunOptions",
    "describe_profile",
    "prepare",
]
