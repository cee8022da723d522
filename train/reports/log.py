"""What was read from a log."""

import sys

from strategic_bandit_env.display import Summary, Table, terminal
from strategic_bandit_env.logs import Log


def show_log(log: Log) -> None:
    """Print the arms that were read from `log` on standard error, for the user to check."""
    rows = [
        {
            "arm": f"arm_{index}",
            "label": str(arm.label),
            ">outcomes": f"{arm.counts.sum():,}",
            ">mean": f"{arm.mean:.4f}" if arm.mean >= 0.01 else f"{arm.mean:.3g}",
        }
        for index, arm in enumerate(log.arms)
    ]
    how = f" ({log.encoding}, split at {log.delimiter!r})" if log.delimiter else ""
    summary = Summary("Data", log.name + how, str(log), [Table("The arms", rows)], (), log.warnings)
    terminal.show(terminal.make_console(stderr=True), summary)
    print(file=sys.stderr)
