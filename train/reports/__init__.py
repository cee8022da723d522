"""Results for people to read. Each kind of run has a summary, and may have figures."""

from strategic_bandit_env.storage import Json

from . import study_summaries, summaries
from .summary import Summary

_SUMMARIES = {
    "simulate": summaries.simulate,
    "evaluate": summaries.evaluate,
    "train": summaries.train,
    "audit": summaries.audit,
    "selfplay": summaries.selfplay,
    "reproduce": study_summaries.reproduce,
    "compare": study_summaries.compare,
    "sweep": study_summaries.sweep,
}
KINDS = tuple(_SUMMARIES)


def summarise(kind: str, results: Json) -> Summary:
    return _SUMMARIES[kind](results)
