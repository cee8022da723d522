"""The `strategic-bandit` command. This file has `main`, which prints results and errors.

- `parser`: the commands, their flags and their help.
- `inputs`: turns the flags into games and agents.
- `commands`: calls the study that each command stands for.
"""

import argparse
import contextlib
import io
import json
import sys
from collections.abc import Sequence

from .parser import build_parser

_ERROR, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line `argv`, which by default is the program's own, and return its status.

    The status is 0 whatever the verdict, 1 if a cell of a sweep or a candidate of a design failed
    to run, 2 for an error, and 130 after Ctrl-C.
    """
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # For terminals that cannot show "α" or a label.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(words)
    try:
        return _run(args, words)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _ERROR
    except MemoryError as error:
        advice = "Use fewer --workers, --episodes or arms.", *getattr(error, "__notes__", ())
        print("error: the run is out of memory.", *advice, file=sys.stderr)
        return _ERROR
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", ["Nothing was finished yet, so nothing was saved."])
        print("Interrupted.", *notes, file=sys.stderr)
        return _INTERRUPTED


def _run(args: argparse.Namespace, words: list[str]) -> int:
    """Run the command in `args`, which were parsed from `words`, and print its results.

    The results are printed even if they could not be saved. Return the exit status, which is 1 if a
    part of a sweep or a design failed to run, and otherwise 0.
    """
    # These are imported only here, so that --help answers without loading numba.
    from strategic_bandit_env.display.terminal import make_console, show

    from ..jobs import Results
    from ..jobs.results import SaveError
    from ..reports import summarise
    from . import commands

    def tell(results: Results) -> None:
        if args.json:
            print(json.dumps(results, allow_nan=False))
        else:
            show(make_console(), summarise(results.kind, results))

    try:
        with contextlib.redirect_stdout(sys.stderr):  # A user's print must not spoil the JSON.
            results = commands.run(args, words)
    except SaveError as error:
        tell(error.results)
        raise
    tell(results)
    if results.folder:
        print(f"Saved in {results.folder}: open report.html there.", file=sys.stderr)
    return 1 if results.get("failed") else 0
