"""Results for people to read. Each kind of run has a file with its `summary` and any `figures`."""

from collections.abc import Iterator

from strategic_bandit_env.display.style import Picture
from strategic_bandit_env.display.summary import Summary
from strategic_bandit_env.storage import Json

from . import audit, compare, equilibrium, evaluate, reproduce, selfplay, simulate, sweep, train

_REPORTS = {
    report.__name__.rpartition(".")[2]: report
    for report in (
        simulate,
        evaluate,
        train,
        audit,
        selfplay,
        equilibrium,
        reproduce,
        compare,
        sweep,
    )
}
KINDS = tuple(_REPORTS)


def summarise(kind: str, results: Json) -> Summary:
    summary: Summary = _REPORTS[kind].summary(results)
    return summary


def has_figures(kind: str) -> bool:
    return hasattr(_REPORTS[kind], "figures")


def draw(kind: str, results: Json) -> Iterator[Picture]:
    if has_figures(kind):
        yield from _REPORTS[kind].figures(results)
