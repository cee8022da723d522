"""Results for people to read: tables, sentences and figures.

- `simulate`, `evaluate`, `audit`, `selfplay`, `equilibrium`, `compare`, `reproduce` and `sweep`:
  the `summary` and any `figures` of each kind of run. `REPORTS` lists them.
- `arms`: the sentences and figures about single arms that several reports share.
- `leaks`: an audit's figure of where honesty fails.
- `option_scans`: a sweep's figures and notes on a mechanism's options.
- `page`: the HTML page.
- `log`: what was read from a user's log.
"""

from collections.abc import Callable, Iterator
from operator import itemgetter
from typing import Any, NamedTuple

from strategic_bandit_env.display import Picture, Summary
from strategic_bandit_env.support import Json

from ..records.audits import Audit, Comparison, Evaluated, Exploitability, Simulation
from ..records.designs import Design
from ..records.dynamics import Equilibrium, SelfPlay
from ..records.paper import Reproduction
from ..records.sweeps import Sweep
from ..records.verdicts import Study
from . import (
    audit,
    compare,
    design,
    equilibrium,
    evaluate,
    exploitability,
    reproduce,
    selfplay,
    simulate,
    sweep,
)


class Report(NamedTuple):
    """How one kind of result is read and shown."""

    record: type[Study]
    summary: Callable[[Any], Summary]
    figures: Callable[[Any], Iterator[Picture]] | None = None
    rows: Callable[[Json], list[Json]] = itemgetter("arms")
    """Picks the list from which `Results.to_frame` makes its table."""


REPORTS = {
    "simulate": Report(Simulation, simulate.summary),
    "evaluate": Report(Evaluated, evaluate.summary),
    "train": Report(Evaluated, evaluate.training_summary, evaluate.training_figures),
    "audit": Report(Audit, audit.summary, audit.figures, audit.rows),
    "exploitability": Report(Exploitability, exploitability.summary, exploitability.figures),
    "selfplay": Report(SelfPlay, selfplay.summary, selfplay.figures),
    "equilibrium": Report(Equilibrium, equilibrium.summary, equilibrium.figures),
    "reproduce": Report(Reproduction, reproduce.summary, reproduce.figures, itemgetter("claims")),
    "compare": Report(Comparison, compare.summary, compare.figures, itemgetter("mechanisms")),
    "sweep": Report(Sweep, sweep.summary, sweep.figures, itemgetter("rows")),
    "design": Report(Design, design.summary, design.figures, itemgetter("candidates")),
}


def summarise(kind: str, results: Json) -> Summary:
    """Return the tables and sentences for the stored `results` of a run of this `kind`."""
    return REPORTS[kind].summary(REPORTS[kind].record.from_json(results))


def draw(kind: str, results: Json) -> Iterator[Picture]:
    """Draw the figures for the stored `results` of a run of this `kind`, if it has any."""
    if figures := REPORTS[kind].figures:
        yield from figures(REPORTS[kind].record.from_json(results))
