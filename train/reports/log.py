"""What was read from a log."""

from strategic_bandit_env.display.summary import (
    Summary,
    Table,
)
from strategic_bandit_env.logs import Log


def log_summary(log: Log) -> Summary:
    rows = [
        [
            f"arm_{index}",
            str(arm.label),
            f"{arm.counts.sum():,}",
            f"{arm.mean:.4f}" if arm.mean >= 0.01 else f"{arm.mean:.3g}",
        ]
        for index, arm in enumerate(log.arms)
    ]
    return Summary(
        "Data",
        log.name + f" ({log.encoding}, split at {log.delimiter!r})" * bool(log.delimiter),
        str(log),
        [Table("The arms", ["arm", "label", ">outcomes", ">mean"], rows)],
        warnings=log.warnings,
    )
