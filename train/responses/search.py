"""Searching scripted strategies for a profitable deviation, in stages that double in size.

The search tunes families of scripts and grows playbooks. A candidate's *method* is the name of its
family, or "playbook". Gains are measured against the *incumbent*, which is the strategy that the
arm plays now: usually honest play. The *standings* rank the best candidate of each method.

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
"""A stage that would have less effort than this is merged with the next."""
_LITTLE = 0.02
"""The share of a gain that counts as little, whether a stage adds it or simplifying loses it."""
_FURTHER_GENERATIONS = 5
"""The most generations that each of the two leading families can get after the last stage."""
_NOISY = 0.1
"""A leading family gets those generations while its standard error is over this share of its gain,
or of the gain that matters to the search if that is larger."""
_STANDING_EPISODES = 2_048
"""The most episodes in the race for the standings, before scaling by the size of the stage."""
_ENTRANTS = 3
"""The number of each family's best scripts that race for a place in the standings."""
_SHORTLIST = 3
"""The number of best candidates that go to the judge. As many again may go if they are in doubt."""

Starts = Mapping[str, Sequence[Point]]
"""The points from which a search begins, by the name of their family."""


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
    """Search scripts and playbooks for the deviations that earn an arm most.

    The search plays no evaluation episode, so `evaluate` can score its results without bias.

    Args:
        env: An environment from `strategic_bandit_v0`.
        arm: The name of the arm that deviates.
        rivals: The other arms' strategies, by name. An arm that is left out plays honestly.
        seed: The seed of the games, and of the search's own random choices.
        effort: A multiplier on the games that the search may play, up to 100.
        threads: The number of threads that play the games. The default is one for each core.
        progress: A function that is called with the share of the work that is done.

    Returns:
        The best script of each family, and the best playbook if one was grown, the most profitable
        first. Each candidate has an `agent`, and the name of the `method` that found it.

    Raises:
        ValueError: If `seed` or `effort` is out of range, or `arm` is unknown or among the rivals.
    """
    seed, effort = checks.whole("seed", seed, 0), checks.positive("effort", effort, MAX_EFFORT)
    matchup = Matchup(game_of(env), arm, rivals or {}, seed, threads)
    with progress_bar("search", progress) as advance:
        return Search(effort).run(matchup, advance).candidates


class SearchResult(NamedTuple):
    """What a search found for one arm."""

    candidates: list[Candidate]
    """The best candidate of each method, the most profitable first."""
    finalists: list[Candidate]
    """The candidates for the judge: the best few, and others that may yet be above the
    tolerance."""
    finished: bool
    """Whether the search left out no stage, no family and no playbook."""
    paying: float | None
    """What the best candidate earns over honest play, or None unless it clearly beats the incumbent
    by more than the tolerance."""
    parents: Starts
    """The points that survived in each family, from which a later search can start."""
    probes: Probes | None
    """What single changes to honest play earn, or None if the search grew no playbook."""
    others: list[Agent]
    """The playbooks that were beaten on the way, some of which are simpler than the best."""


@dataclasses.dataclass(frozen=True)
class Search:
    """The settings of a search. `run` carries it out for one arm."""

    effort: float = 1.0
    """A multiplier on the games that the search plays."""
    tolerance: float | None = None
    """The gain that counts as nothing. Default: about 1 % of the incumbent's utility."""
    incumbent: Agent = dataclasses.field(default_factory=Honest)
    """The strategy that a deviation has to beat."""
    starts: Starts = dataclasses.field(default_factory=dict)
    """Points that join each family's first generation, such as the parents of an earlier search."""
    playbooks: bool = True
    """Whether to grow playbooks. Trying only the families is quicker, but can clear no arm."""

    def run(self, matchup: Matchup, progress: Progress | None = None) -> SearchResult:
        """Search for deviations of the arm of `matchup`, stage by stage, and return what was found.

        `progress`, if given, is called with the share of the work that is done.
        """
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
    """The state of one search while it runs. `Search.run` decides which step comes next.

    Args:
        how: The settings of the search.
        matchup: The arm, its rivals, the game and the seed.

    Attributes:
        ranked: The standings: the best candidate of each method, the best first.
        finished: Whether the search has left nothing out so far.
    """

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
        """The size of a gain that matters now: the best gain so far, but at least the tolerance."""
        return max([self._tolerance, *(each.gain.mean for each in self.ranked[:1])])

    def evolve(self, share: float) -> None:
        """Evolve the families to the end of a stage, and update the standings with their best.

        `share` is the stage's share of the effort. After the last stage, whose share is 1, the two
        leading families go on for a few generations if their gains are still noisy.
        """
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
        """Return the live populations whose best gain may exceed the tolerance, best first."""
        hopeful = (each for each in self._live if each.gains[0].hope > self._tolerance)
        return sorted(hopeful, key=lambda each: -each.gains[0].mean)

    def _rank(self, candidates: Sequence[Candidate], share: float) -> None:
        """Race `candidates` on new episodes, and put the best of each method in the standings.

        `share` is the stage's share of the effort, which scales the race. A method that is not in
        the race keeps its earlier entry, behind those that are.
        """
        # On a tie a playbook comes first, as its rules say most plainly where the flaw is.
        distinct = sorted(dict.fromkeys(candidates), key=lambda each: each.method != "playbook")
        most = round(_STANDING_EPISODES * share * self._trials.size)
        ranked = race(distinct, self._how.incumbent, self._trials, most, self._tolerance)
        self.ranked = _best_of_each_method([*ranked, *self.ranked])

    def grow_playbook(self, share: float) -> None:
        """Grow a playbook with this `share` of the effort, and enter it in the standings.

        The playbook is grown from honest play. If the best script clearly earns more, a second
        playbook is grown on top of that script, and takes the first one's place.
        """
        stream = 4 + _STAGES[share]  # Each stage has its own. Streams 0 to 3 are for other uses.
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
        """Return whether the best lie seems to pay, with little enough noise to stop early.

        Its variance over episodes may be at most `share` times its squared mean gain, where `share`
        is the stage's share of the effort. So a smaller stage needs a steadier lie.
        """
        gain = self.ranked[0].gain
        return gain.mean > self._tolerance and gain.spread**2 <= share * gain.mean**2

    def adds_little_to(self, before: Contender) -> bool:
        """Return whether the best lie earns little more than `before`, the last stage's leader."""
        now, episodes = self.ranked[0], 8 * self._trials.base_episodes
        added = self._trials.compare(now.candidate.agent, before.candidate.agent, episodes)
        return added.mean <= _LITTLE * now.gain.mean

    def clearly_pays(self) -> bool:
        """Return whether the judge is all but sure to find that the best lie pays.

        The test takes about as many games as the judge plays, since fewer could miss a rare fine. A
        lie that has passed is remembered, and is not tested again.
        """
        trials, (best, gain, _) = self._trials, self.ranked[0]
        if best.agent not in self._paying and gain.mean - 3 * gain.error > self._tolerance:
            count = round(usual_episodes(trials.game) * min(self._how.effort, 1) / 2)
            lying, usual = trials.table([best.agent, self._how.incumbent], max(count, MIN_EPISODES))
            if gain_interval(lying - usual)[0] > self._tolerance:
                self._paying.append(best.agent)
        return best.agent in self._paying

    def drop_lagging_families(self) -> None:
        """Stop evolving the families that cannot hope for half of the best gain.

        This happens only if the best lie clearly pays, so that the verdict is already sure.
        """
        keeping = [each for each in self._live if 2 * each.gains[0].hope > self._scale]
        if len(keeping) < len(self._live) and self.clearly_pays():
            self._live, self.finished = keeping, False

    def result(self) -> SearchResult:
        """Simplify the best few candidates, choose the finalists, and return the result."""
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
        """Return the candidates that may be above the tolerance, whatever their standing.

        A lie that pays only in rare games loses to honest play in most samples. So a script is
        included even if it looked good only in its family's last generation.
        """
        ranked = [each.candidate for each in self.ranked if each.gain.hope > self._tolerance]
        bred = [Candidate(e.family.name, e.agents(e.parents[:1])[0]) for e in self._hopeful()]
        return list(dict.fromkeys([*bred, *ranked]))

    def _in_plain_terms(self, contender: Contender) -> Candidate:
        """Return the candidate of `contender` without the clauses that earn nothing.

        The simpler agent is compared with the original on further games. If it may lose more than a
        little of the gain there, the candidate is returned unchanged.
        """
        candidate, gain, episodes = contender
        plain = simplified(candidate.agent, self._trials)
        if plain != candidate.agent:
            lost = self._trials.compare(candidate.agent, plain, episodes)
            if lost.mean + lost.error <= _LITTLE * max(gain.mean, self._tolerance):
                return Candidate(candidate.method, plain)
        return candidate


def _best_of_each_method(ranked: Iterable[Contender]) -> list[Contender]:
    """Return the first contender of each method in `ranked`, keeping their order."""
    best: dict[str, Contender] = {}
    for each in ranked:
        best.setdefault(each.candidate.method, each)
    return list(best.values())


def simplest_lie(searched: SearchResult, matchup: Matchup, effort: float) -> list[Candidate]:
    """Find a lie that shows the mechanism's flaw more plainly than the best one does.

    Args:
        searched: The result of a search, from whose candidates the simpler lie is derived.
        matchup: The matchup that was searched.
        effort: A multiplier on the games that are played.

    Returns:
        A list of one candidate, or an empty list if no far simpler lie earns most of the best gain.
    """
    best, *rest = (each.agent for each in searched.candidates)
    trials = Trials(matchup, effort, stream=3)
    found = simplest(best, [*rest, *searched.others], trials)
    return [Candidate("simplest", simplified(found, trials, plainer), "simplest")] if found else []
