"""Building arms from a log of outcomes: a CSV file, a workbook, a DataFrame or the like."""

from .log import Log
from .options import LOG_OPTIONS as LOG_OPTIONS
from .reading import read_log

__all__ = ["Log", "read_log"]
