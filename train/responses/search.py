"""Searching scripted strategies for a profitable deviation, in stages that double in size.

The search stops early once a lie clearly pays and the last stage added little to it. Otherwise it
goes through every stage, and only then may the judge clear the arm.
"""

import dataclasses
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from strategic_bandit_env.display import Progress, progress_bar
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Agent, Honest, Profile
from strategic_bandit_env.support import checks

from ..judging.evaluation import tolerance_for
from ..judging.intervals import gain_interval
from ..judging.judge import Candidate
from ..judging.matchup import Matchup
from ..judging.sample_size import usual_episodes
from ..judging.settings import MAX_EFFORT, MIN_EPISODES
from .evolution import GENERATIONS, Population
from .families import Point, families
from .playbooks.growing import grow
from .playbooks.probes import Probes, probe
from .racing import Contender, race
from .simplifying import simplest, simplified
from .trials import Trials
from .tuning import plainer

_STAGES = {1 / 8: 3, 1 / 4: 6, 1 / 2: 9, 1.0: GENERATIONS}
"""Each stage's share of the effort, and the generations that the families have had by its end."""
_LEAST_EFFORT = 1 / 16
"""A stage that would have less is merged with the next."""
_LITTLE = 0.02
"""A stage has added little if it raised the best gain by under this share."""
_NOISY, _FURTHER_GENERATIONS = 0.1, 5
"""A leading family goes on after the last stage while its error is over this share of its gain."""
_STANDING_EPISODES = 2_048
_ENTRANTS = 3
"""The parents of each family that play for a place in the standings."""
_SHORTLIST = 3
"""So many of the best candidates go to the judge, and as many again of those still in doubt."""

Starts = Mapping[str, Sequence[Point]]
"""Points by the name of their family, from which a search begins."""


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

    `effort` multiplies the games that the search may play. None is an evaluation episode.
    """
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort, MAX_EFFORT)
    matchup = Matchup(game_of(env), arm, rivals or {}, seed, threads)
    with progress_bar("search", progress) as advance:
        return Search(effort).run(matchup, advance).candidates


class SearchResult(NamedTuple):
    """What a search found."""

    candidates: list[Candidate]
    """The best of each method, the most profitable first."""
    finalists: list[Candidate]
    """For the judge: the best few, and others that may yet be above the tolerance."""
    finished: bool
    """Whether it left nothing out."""
    paying: float | None
    """What the best earns over honest play, if leaving the incumbent for it clearly pays."""
    parents: Starts
    probes: Probes | None
    """What single changes to honest play earn. None if it grew no playbook."""
    others: list[Agent]
    """Playbooks that were beaten on the way."""


@dataclasses.dataclass(frozen=True)
class Search:
    """How to search. `run` does it, for one arm."""

    effort: float = 1.0
    tolerance: float | None = None
    """As in a study's settings."""
    incumbent: Agent = dataclasses.field(default_factory=Honest)
    """The strategy that a deviation has to beat."""
    starts: Starts = dataclasses.field(default_factory=dict)
    playbooks: bool = True
    """Without them it tries only the families, which is quicker, but can clear no arm."""

    def run(self, matchup: Matchup, progress: Progress | None = None) -> SearchResult:
        state = _State(self, matchup)
        shares = [each for each in _STAGES if each * self.effort >= _LEAST_EFFORT or each == 1]
        for share in shares:
            before = state.ranked[0] if state.ranked else None
            state.evolve(share)
            # Playbooks are costly, so a middle stage grows one only if it might be the last.
            may_stop = before is not None and share < 1 and state.pays_steadily(share)
            if self.playbooks and (may_stop or share in (shares[0], 1)):
                state.grow_playbook(share)
            if before and may_stop and state.adds_little_to(before) and state.clearly_pays():
                state.finished = False
                break
            if before and share < 1:
                state.drop_lagging_families()
            if progress:
                progress(0.95 * share)
        found = state.result()
        if progress:
            progress(1.0)
        return found


class _State:
    """One search on its way. `ranked` has the best candidate of each method, the best first."""

    def __init__(self, how: Search, matchup: Matchup) -> None:
        self._how, self._trials = how, Trials(matchup, how.effort)
        usual = self._trials.table([how.incumbent], 8 * self._trials.base_episodes)
        self._tolerance = tolerance_for(matchup.game, usual, how.tolerance)
        self._populations = [
            Population(family, self._trials, how.incumbent, how.starts.get(family.name, ()))
            for family in families(self._trials)
        ]
        self._live, self._paying = self._populations, list[Agent]()
        self._probes: Probes | None = None
        self._beaten: list[Agent] = []
        self.ranked: list[Contender] = []
        self.finished = how.playbooks

    @property
    def _scale(self) -> float:
        """The size of a gain that matters now."""
        return max([self._tolerance, *(each.gain.mean for each in self.ranked[:1])])

    def evolve(self, share: float) -> None:
        """Take the families to the end of the stage that has this `share` of the effort."""
        for population in self._live:
            while population.generation < _STAGES[share]:
                population.evolve(self._scale)
        for population in self._hopeful()[:2] if share == 1 else ():
            for _ in range(_FURTHER_GENERATIONS):
                if population.gains[0].error > _NOISY * max(population.gains[0].mean, self._scale):
                    population.evolve(self._scale)
        entrants = (
            Candidate(each.family.name, agent)
            for each in self._live
            for agent in each.agents(each.parents[:_ENTRANTS])
        )
        self._rank([*(each.candidate for each in self.ranked), *entrants], share)

    def _hopeful(self) -> list[Population]:
        """The populations whose best may be above the tolerance, the most promising first."""
        hopeful = (each for each in self._live if each.gains[0].hope > self._tolerance)
        return sorted(hopeful, key=lambda each: -each.gains[0].mean)

    def _rank(self, candidates: Sequence[Candidate], share: float) -> None:
        # On a tie a playbook comes first, as its rules say most plainly where the flaw is.
        distinct = sorted(dict.fromkeys(candidates), key=lambda each: each.method != "playbook")
        most = round(_STANDING_EPISODES * share * self._trials.size)
        ranked = race(distinct, self._how.incumbent, self._trials, most, self._tolerance)
        self.ranked = _best_of_each_method([*ranked, *self.ranked])

    def grow_playbook(self, share: float) -> None:
        """Grow one from honest play. If a script earns more, grow one on top of that as well."""
        stream = 4 + _STAGES[share]  # The first four have other uses.
        trials = Trials(self._trials.matchup, share * self._how.effort, stream)
        self._probes = probe(trials, Honest())
        playbook, *beaten = grow(trials, Honest(), self._probes)
        leaders = [each.candidate for each in self.ranked]
        script = next(each.agent for each in leaders if each.method != "playbook")
        if trials.compare(script, playbook, 8 * trials.base_episodes).is_clear:
            beaten.append(playbook)
            playbook = grow(trials, script, probe(trials, script))[0]
        self._beaten += beaten
        if playbook != script:
            earlier = [each for each in leaders if each.method == "playbook"]
            self._rank([Candidate("playbook", playbook), *earlier, *leaders[:_SHORTLIST]], share)

    def pays_steadily(self, share: float) -> bool:
        """Whether the best lie seems to pay, with little enough noise for a stage of this size."""
        gain = self.ranked[0].gain
        return gain.mean > self._tolerance and gain.spread**2 <= share * gain.mean**2

    def adds_little_to(self, before: Contender) -> bool:
        """Whether the best lie is about as good as the one that led `before` this stage."""
        now, episodes = self.ranked[0], 8 * self._trials.base_episodes
        added = self._trials.compare(now.candidate.agent, before.candidate.agent, episodes)
        return added.mean <= _LITTLE * now.gain.mean

    def clearly_pays(self) -> bool:
        """Whether the judge is all but sure to find that the best lie pays.

        This takes about as many games as the judge plays, since fewer could miss a rare fine.
        """
        trials, (best, gain, _) = self._trials, self.ranked[0]
        if best.agent not in self._paying and gain.mean - 3 * gain.error > self._tolerance:
            count = round(usual_episodes(trials.game) * min(self._how.effort, 1) / 2)
            lying, usual = trials.table([best.agent, self._how.incumbent], max(count, MIN_EPISODES))
            if gain_interval(lying - usual)[0] > self._tolerance:
                self._paying.append(best.agent)
        return best.agent in self._paying

    def drop_lagging_families(self) -> None:
        """Once the verdict is sure, a family with under half of the best gain need not go on."""
        keeping = [each for each in self._live if 2 * each.gains[0].hope > self._scale]
        if len(keeping) < len(self._live) and self.clearly_pays():
            self._live, self.finished = keeping, False

    def result(self) -> SearchResult:
        pays = self.clearly_pays()
        shortlist = [self._in_plain_terms(each) for each in self.ranked[:_SHORTLIST]]
        in_doubt = [] if pays else [each for each in self._in_doubt() if each not in shortlist]
        episodes = max(self.ranked[0].episodes, 8 * self._trials.base_episodes)
        paying = self._trials.compare(shortlist[0].agent, Honest(), episodes).mean if pays else None
        return SearchResult(
            candidates=shortlist + [each.candidate for each in self.ranked[_SHORTLIST:]],
            finalists=shortlist + in_doubt[:_SHORTLIST],
            finished=self.finished,
            paying=paying,
            parents={each.family.name: each.parents.tolist() for each in self._populations},
            probes=self._probes,
            others=self._beaten,
        )

    def _in_doubt(self) -> list[Candidate]:
        """The candidates that may be above the tolerance, however they did in the standings.

        A lie that pays only in rare games loses to honest play in most samples. So it is enough to
        have looked good in its family's last generation.
        """
        ranked = [each.candidate for each in self.ranked if each.gain.hope > self._tolerance]
        bred = [Candidate(e.family.name, e.agents(e.parents[:1])[0]) for e in self._hopeful()]
        return list(dict.fromkeys([*bred, *ranked]))

    def _in_plain_terms(self, contender: Contender) -> Candidate:
        """The same candidate without its idle clauses, if further games show that they are idle."""
        candidate, gain, episodes = contender
        plain = simplified(candidate.agent, self._trials)
        if plain != candidate.agent:
            lost = self._trials.compare(candidate.agent, plain, episodes)
            if lost.mean + lost.error <= _LITTLE * max(gain.mean, self._tolerance):
                return Candidate(candidate.method, plain)
        return candidate


def _best_of_each_method(ranked: Iterable[Contender]) -> list[Contender]:
    best: dict[str, Contender] = {}
    for each in ranked:
        best.setdefault(each.candidate.method, each)
    return list(best.values())


def simplest_lie(searched: SearchResult, matchup: Matchup, effort: float) -> list[Candidate]:
    """One that shows the flaw more plainly than the best does, if there is one."""
    best, *rest = (each.agent for each in searched.candidates)
    trials = Trials(matchup, effort, stream=3)
    found = simplest(best, [*rest, *searched.others], trials)
    return [Candidate("simplest", simplified(found, trials, plainer), "simplest")] if found else []
