"""Results for people to read. Each kind of run has a summary here, and may have figures."""

import importlib

from strategic_bandit_env.storage import Json

from .summary import Summary

KINDS = ("simulate", "evaluate", "train", "audit", "selfplay")


def summarise(kind: str, results: Json) -> Summary:
    summary: Summary = getattr(importlib.import_module(".summaries", __name__), kind)(results)
    return summary
