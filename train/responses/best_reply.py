"""An arm's best reply to its rivals. The audit, self-play and the comparison all ask here."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env.agents import Agent, Honest, Policy
from strategic_bandit_env.episodes import EVALUATION, SELECTION
from strategic_bandit_env.ledger import Ledger

from ..judging.evaluation import ArmEvaluation, Evaluation, compare_ledgers
from ..judging.matchup import Matchup
from ..judging.settings import Scrutiny
from ..judging.verdicts import default_tolerance
from .playbooks.probes import Probes
from .search import SHORTLIST, search_scripts


@dataclasses.dataclass(frozen=True)
class Finding:
    """A strategy, the method that found it, and what it gains."""

    method: str
    agent: Agent
    evaluation: Evaluation

    @property
    def score(self) -> ArmEvaluation:
        return next(iter(self.evaluation.arms.values()))


@dataclasses.dataclass(frozen=True)
class Reply:
    best: Finding
    search: Finding
    """The best scripted strategy."""
    ppo: Finding | None
    """The best of the policies."""
    policies: Sequence[Finding]
    probes: Probes
    """What single changes to honest play earn."""
    cut_short: bool


def best_reply(
    matchup: Matchup,
    settings: Scrutiny,
    *,
    incumbent: Agent | None = None,
    policies: Sequence[Policy] = (),
    proposals: Sequence[tuple[str, Agent]] = (),
) -> Reply:
    """The most profitable strategy that can be found for the arm, and its gain.

    The *gain* of a strategy is the arm's expected utility with it, less its expected utility with
    `incumbent` (default: honest play), against the same rivals. Rivals are in equilibrium with
    the arm when no strategy has a positive gain. A found gain is a lower bound on the largest.

    The finalists are the search's best, the best of `policies`, any `proposals` with their methods,
    and honest play where that is not the incumbent. They are found, compared and scored on three
    separate blocks of episodes, so the winner's gain is not inflated by its having been chosen.
    """
    episodes, baseline = settings.episodes, Honest() if incumbent is None else incumbent

    def best_of(entries: Sequence[tuple[str, Agent]]) -> tuple[str, Agent]:
        return entries[matchup.best_position([a for _, a in entries], SELECTION, episodes)]

    @functools.cache
    def played(agent: Agent) -> Ledger:
        return matchup.play(agent, EVALUATION, episodes)

    tolerance = settings.tolerance
    if tolerance is None:
        tolerance = default_tolerance(float(played(Honest()).utilities[:, matchup.index].mean()))

    @functools.cache
    def scored(method: str, agent: Agent) -> Finding:
        ledgers = played(agent), played(baseline)
        result = compare_ledgers(
            matchup.game, {matchup.arm: agent}, *ledgers, matchup.seed, tolerance
        )
        return Finding(method, agent, result)

    found, probes = search_scripts(matchup, settings.effort)
    scripted = best_of([(each.family, each.agent) for each in found[:SHORTLIST]])
    learned = [best_of([("ppo", policy) for policy in policies])] if policies else []
    honest = [] if incumbent is None else [("honest", Honest())]
    return Reply(
        best=scored(*best_of([*honest, *proposals, scripted, *learned])),
        search=scored(*scripted),
        ppo=scored(*learned[0]) if learned else None,
        policies=[scored("ppo", policy) for policy in policies],
        probes=probes,
        cut_short=settings.cut_short(matchup.game),
    )
