"""The `strategic-bandit` command."""

import contextlib
import io
import json
import sys
from collections.abc import Sequence

from .parser import build_parser

_BAD_INPUT, _INTERRUPTED = 2, 130


def main(argv: Sequence[str] | None = None) -> int:
    """Run a command line, and return its exit status."""
    words = list(sys.argv[1:] if argv is None else argv)
    if isinstance(sys.stdout, io.TextIOWrapper):  # For terminals that cannot show "α" or a label.
        sys.stdout.reconfigure(errors="backslashreplace")
    args = build_parser().parse_args(words)
    try:
        # Imported only now, so that --help answers without loading numba.
        from ..reports import summarise
        from ..reports.terminal import make_console, show
        from . import commands

        with contextlib.redirect_stdout(sys.stderr):  # A user's print must not spoil the JSON.
            results = commands.run(args, words)
        if args.json:
            print(json.dumps(results, allow_nan=False))
        else:
            show(make_console(), summarise(results.kind, results))
        if results.folder:
            print(f"Saved in {results.folder}: open report.html there.", file=sys.stderr)
    except (ValueError, OSError) as error:
        print(f"error: {error}", file=sys.stderr)
        return _BAD_INPUT
    except KeyboardInterrupt as interrupt:
        notes = getattr(interrupt, "__notes__", ["Nothing was finished yet, so nothing was saved."])
        print("Interrupted.", *notes, file=sys.stderr)
        return _INTERRUPTED
    return 1 if results.get("failed") else 0
