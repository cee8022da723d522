"""The report of one arm's training."""

from collections.abc import Iterator

from strategic_bandit_env.display import policies
from strategic_bandit_env.display.style import Picture
from strategic_bandit_env.display.summary import Summary
from strategic_bandit_env.storage import Json

from . import evaluate


def summary(results: Json) -> Summary:
    return evaluate.summary(results, "Training")


def figures(results: Json) -> Iterator[Picture]:
    return policies.figures(results["arms"])
