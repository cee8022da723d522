"""Arms from a log of outcomes: a CSV or TSV file."""

from .options import LOG_OPTIONS as LOG_OPTIONS
from .reading import Log, read_log

__all__ = ["Log", "read_log"]
