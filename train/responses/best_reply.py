"""An arm's best reply to its rivals. The audit, self-play and the comparison all ask here."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.agents import Agent, Honest, Policy
from strategic_bandit_env.episodes import SELECTION

from ..judging.evaluation import ArmEvaluation, Evaluation, compare_ledgers
from ..judging.matchup import Matchup, ranking
from ..judging.settings import Scrutiny
from ..judging.verdicts import default_tolerance
from .search import SHORTLIST, Candidate, search_scripts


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
    cut_short: bool
    unfinished: bool
    """Whether the rivals are honest, and the horizon too short for the mechanism's contest."""


def best_reply(
    matchup: Matchup,
    settings: Scrutiny,
    *,
    incumbent: Agent | None = None,
    found: Sequence[Candidate] = (),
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
    If the search has been run already, `found` has its result.
    """
    episodes, baseline = settings.episodes, Honest() if incumbent is None else incumbent

    @functools.cache
    def earned(agent: Agent) -> float:
        return float(matchup.utilities(agent, SELECTION, episodes).mean())

    def best_of(entries: Sequence[tuple[str, Agent]]) -> tuple[str, Agent]:
        if len({agent for _, agent in entries}) == 1:
            return entries[0]
        return entries[ranking(np.array([earned(agent) for _, agent in entries]))[0]]

    tolerance = settings.tolerance
    if tolerance is None:
        honest_play = matchup.evaluation(Honest(), episodes)
        tolerance = default_tolerance(float(honest_play.utilities[:, matchup.index].mean()))

    @functools.cache
    def scored(method: str, agent: Agent) -> Finding:
        return score(matchup, method, agent, baseline, episodes, tolerance)

    found = found or search_scripts(matchup, settings.effort)[0]
    scripted = best_of([(each.family, each.agent) for each in found[:SHORTLIST]])
    learned = [best_of([("ppo", policy) for policy in policies])] if policies else []
    honest = [] if incumbent is None else [("honest", Honest())]
    return Reply(
        best=scored(*best_of([*honest, *proposals, scripted, *learned])),
        search=scored(*scripted),
        ppo=scored(*learned[0]) if learned else None,
        policies=[scored("ppo", policy) for policy in policies],
        cut_short=settings.cut_short(matchup.game),
        unfinished=not matchup.rivals and matchup.game.is_unfinished,
    )


def score(
    matchup: Matchup, method: str, agent: Agent, baseline: Agent, episodes: int, tolerance: float
) -> Finding:
    """What `agent` gains over `baseline`, on the episodes that are set aside for that."""
    ledgers = matchup.evaluation(agent, episodes), matchup.evaluation(baseline, episodes)
    result = compare_ledgers(matchup.game, {matchup.arm: agent}, *ledgers, matchup.seed, tolerance)
    return Finding(method, agent, result)
