"""The judge. Every verdict of every study comes from here, whoever proposed the deviation."""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

from strategic_bandit_env.game import EVALUATION, SELECTION, Agent, Honest, Ledger, derived_seed
from strategic_bandit_env.game.episodes import STEERING
from strategic_bandit_env.play import is_deterministic, is_slow, spot_check
from strategic_bandit_env.support import Floats

from .evaluation import (
    ArmEvaluation,
    Evaluation,
    compare_ledgers,
    is_unfinished,
    overstated,
    report_fraction,
    tolerance_for,
)
from .matchup import Matchup, ranking
from .sample_size import episodes_needed, usual_episodes
from .settings import StudySettings
from .verdicts import Verdict, gravest

WORTH_TAKING = 0.2
"""The share of the tolerance above which a gain is worth remembering and acting on."""
_CLOSE_CALL_GROWTH = 16
"""A look that is told to settle close calls can multiply a given number of episodes by this."""


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A deviation that has been proposed. Score it with `evaluate`, on games of its own."""

    method: str
    """How it was found: the search's family of scripts, "ppo", or a responder's name."""
    agent: Agent
    source: str = "search"
    """Who proposed it."""


@dataclasses.dataclass(frozen=True)
class ScoredDeviation:
    """A finalist, and what it gains."""

    candidate: Candidate
    evaluation: Evaluation

    @property
    def agent(self) -> Agent:
        return self.candidate.agent

    @property
    def score(self) -> ArmEvaluation:
        return next(iter(self.evaluation.arms.values()))

    @property
    def clearly_pays(self) -> bool:
        """Whether it is worth acting on, though it may be within the tolerance."""
        return self.score.gain_ci[0] > WORTH_TAKING * self.score.tolerance


@dataclasses.dataclass(frozen=True)
class Judgement:
    """Whether one arm can gain by leaving a play. The figures are those of the play itself."""

    finalists: tuple[ScoredDeviation, ...]
    """Every finalist, in the order of what they earned in the selection."""
    utility: float
    report_fraction: float | None
    revenue: float
    cut_short: bool
    unfinished: bool
    """Whether the rivals are honest, and the horizon too short for the mechanism's contest."""
    overstated: float | None = None
    searched: bool = True
    """Whether the search for a deviation went on to its end."""

    @property
    def nothing_found(self) -> bool:
        """Whether every finalist's gain is within the tolerance."""
        return self.best.score.verdict == "none-found"

    @property
    def lacks_search(self) -> bool:
        """Whether only the rest of the search stands between the arm and being cleared."""
        return self.nothing_found and not self.searched

    @property
    def verdict(self) -> Verdict:
        """The arm is cleared only if every finalist is, and only after the whole search."""
        return "inconclusive" if self.lacks_search else self.best.score.verdict

    @property
    def cleared(self) -> bool:
        return self.verdict == "none-found"

    @property
    def best(self) -> ScoredDeviation:
        """Of the finalists with the gravest verdict, the one that did best in the selection."""
        verdict = gravest(each.score.verdict for each in self.finalists)
        return next(each for each in self.finalists if each.score.verdict == verdict)

    @property
    def arm(self) -> str:
        return self.best.score.arm

    @property
    def gain(self) -> float:
        return self.best.score.gain

    @property
    def tolerance(self) -> float:
        return self.best.score.tolerance

    @property
    def gain_from_honesty(self) -> float:
        """It is negative where the arm's own lies pay."""
        return sum(each.score.gain for each in self.proposed_by("honest"))

    def proposed_by(self, source: str) -> list[ScoredDeviation]:
        return [each for each in self.finalists if each.candidate.source == source]

    @property
    def to_recall(self) -> list[Candidate]:
        """The new deviations that a later look at this arm has to clear too."""
        return [
            Candidate("earlier", each.agent, "earlier")
            for each in self.finalists
            if each.candidate.source not in ("earlier", "honest")
            if each.clearly_pays or each.score.verdict != "none-found"
        ]


def nash_conv(arms: Iterable[Judgement]) -> float:
    """Return the sum over `arms` of the best gain found, which is 0 at a Nash equilibrium.

    This is NashConv (Lanctot et al., 2017). A negative gain counts as 0, as an arm can stay put.
    """
    return sum(max(each.gain, 0.0) for each in arms)


@dataclasses.dataclass(frozen=True)
class Scoring:
    """How a play is looked at."""

    name: str | None = None
    """A look that can change what a study tries next has a name, and episodes that go with it.
    The one look with no name gives the verdict that is reported."""
    close_to: float | None = None
    """Give more episodes to a gain that seems close to this share of the tolerance, even if the
    settings name a number."""
    shortlist: int | None = None
    """Score only so many candidates, for a named look that has to be cheap."""


def judge(
    matchup: Matchup,
    incumbent: Agent,
    candidates: Sequence[Candidate],
    how: StudySettings,
    scoring: Scoring,
) -> Judgement:
    """What each candidate gains over `incumbent`, against the same rivals on the same rewards.

    The candidates first play a *selection*, which ranks them and sets the size of the look. Then
    each is scored once, on other episodes. So no gain is inflated by having been chosen, and no
    interval gets a second chance to fall below the tolerance.
    """
    game, arm, first = matchup.game, matchup.arm, EVALUATION
    if scoring.name is not None:
        own_seed = derived_seed(matchup.seed, *scoring.name.encode())
        matchup, first = dataclasses.replace(matchup, seed=own_seed), STEERING
    honest = [] if incumbent == Honest() else [Candidate("honest", Honest(), "honest")]
    entrants = [*honest, *candidates]
    # Agents are told apart by their place here, since a user's own need not be hashable.
    agents = [incumbent, *(each.agent for each in entrants)]
    places = [agents.index(each.agent) for each in entrants]
    everyone = [*agents, *matchup.rivals.values()]
    episodes = how.episodes or usual_episodes(game, everyone)

    @functools.cache
    def selection(place: int) -> Floats:
        return matchup.utilities(agents[place], SELECTION, episodes)

    order = list(range(len(entrants)))
    if len(set(places)) > 1:
        order = ranking([selection(place).mean() for place in places])[: scoring.shortlist]
    counts = {places[each]: episodes for each in order}
    by_need = how.episodes is None and not is_slow(game, everyone)
    if by_need or scoring.close_to is not None:
        pilots = [selection(place) - selection(0) for place in counts]
        line = (scoring.close_to or 1.0) * tolerance_for(game, selection(0), how.tolerance)
        precise, most = by_need and scoring.name is None, None if by_need else _CLOSE_CALL_GROWTH
        needed = episodes_needed(game, pilots, line, precise=precise, most=most)
        counts = dict(zip(counts, needed, strict=True))

    baseline = matchup.play(incumbent, first, max(counts.values()))
    usual = baseline[:episodes]
    tolerance = tolerance_for(game, usual.utilities[:, matchup.index], how.tolerance)

    def check(agent: Agent, ledger: Ledger, telling: Floats) -> None:
        if scoring.name is None:
            spot_check(game, {**matchup.rivals, arm: agent}, matchup.seed, first, ledger, telling)

    @functools.cache
    def scored(place: int) -> Evaluation:
        agent, without = agents[place], baseline[: counts[place]]
        played = without
        if place:
            played = matchup.play(agent, first, counts[place])
            check(agent, played, (played.utilities - without.utilities)[:, matchup.index])
        certain = is_deterministic(game, [agent, incumbent, *matchup.rivals.values()])
        return compare_ledgers(
            game, {arm: agent}, played, without, matchup.seed, tolerance, certain
        )

    check(incumbent, usual, usual.utilities[:, matchup.index])
    return Judgement(
        finalists=tuple(ScoredDeviation(entrants[each], scored(places[each])) for each in order),
        utility=float(usual.utilities[:, matchup.index].mean()),
        report_fraction=report_fraction(game, usual, matchup.index),
        revenue=float(usual.revenue.mean()),
        cut_short=how._cut_short,
        unfinished=is_unfinished(game, matchup.rivals),
        overstated=overstated(game, usual, matchup.index),
    )
