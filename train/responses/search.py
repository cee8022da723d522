"""Searching scripted strategies for a profitable deviation, by every method that there is."""

from typing import NamedTuple

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, Honest
from strategic_bandit_env.display.progress import Progress, progress_bar
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.wrappers import game_of

from ..judging.judge import Candidate
from ..judging.matchup import Matchup
from ..judging.settings import MAX_EFFORT
from .families import families
from .family_search import best_of_family, targets_for
from .playbooks.growing import grow
from .playbooks.probes import Probes, probe
from .simplifying import simplest, simplified
from .trials import Trials
from .tuning import plainer

SHORTLIST = 3
"""The candidates that are put into plain terms, and go on to the final."""
_FINAL_FACTOR = 32


def search(
    env: object,
    arm: str,
    rivals: Profile | None = None,
    *,
    seed: int = 0,
    effort: float = 1.0,
    threads: int | None = None,
    progress: Progress | None = None,
) -> list[Candidate]:
    """The best playbook for `arm`, and the best script of each family, the most profitable first.

    `effort` multiplies the episodes that each candidate gets. None is an evaluation episode.
    """
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort, MAX_EFFORT)
    matchup = Matchup(game_of(env), arm, rivals or {}, seed, threads)
    with progress_bar("search", progress) as advance:
        return search_scripts(matchup, effort, advance).candidates


def best_of_each_family(
    matchup: Matchup, effort: float, progress: Progress | None = None
) -> list[Candidate]:
    """The first stage of the search, without playbooks. The most profitable comes first."""
    trials = Trials(matchup, effort)
    found, all_families = [], families(targets_for(trials))
    for done, family in enumerate(all_families, start=1):
        found.append(Candidate(family.name, best_of_family(family, trials)))
        if progress:
            progress(done / (len(all_families) + 1))
    order = trials.rank([each.agent for each in found], _FINAL_FACTOR * trials.base_episodes)
    return [found[position] for position in order]


class Searched(NamedTuple):
    candidates: list[Candidate]
    probes: Probes
    """What single changes to honest play earn."""
    others: list[Agent]
    """Playbooks that were beaten on the way."""


def search_scripts(matchup: Matchup, effort: float, progress: Progress | None = None) -> Searched:
    found = best_of_each_family(matchup, effort, progress)
    trials = Trials(matchup, effort, stream=1)
    final = _FINAL_FACTOR * trials.base_episodes
    probes = probe(trials, Honest())
    (playbook, *others), script = grow(trials, Honest(), probes), found[0].agent
    if trials.compare(script, playbook, final // 4).is_clear:
        # Rules may add to what the script earns.
        others.append(playbook)
        playbook = grow(trials, script, probe(trials, script))[0]
    # On a tie the playbook comes first, as its rules say most plainly where the flaw is.
    found.insert(0, Candidate("playbook", playbook))
    leaders = trials.rank([each.agent for each in found[: SHORTLIST + 1]], final)
    found[: SHORTLIST + 1] = (found[position] for position in leaders)
    found = in_plain_terms(found, trials)
    if progress:
        progress(1.0)
    return Searched(found, probes, others)


def in_plain_terms(found: list[Candidate], trials: Trials) -> list[Candidate]:
    """The same candidates, with the idle clauses of the shortlist dropped."""
    plain = [Candidate(each.method, simplified(each.agent, trials)) for each in found[:SHORTLIST]]
    return plain + found[SHORTLIST:]


def simplest_lie(searched: Searched, matchup: Matchup, effort: float) -> list[Candidate]:
    """One that shows the flaw more plainly than the best does, if there is one."""
    best, *rest = (each.agent for each in searched.candidates)
    trials = Trials(matchup, effort, stream=3)
    found = simplest(best, [*rest, *searched.others], trials)
    return [Candidate("simplest", simplified(found, trials, plainer), "simplest")] if found else []
