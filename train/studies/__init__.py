"""One question each: the audit, self-play, the comparison, the paper, and sweeps."""
