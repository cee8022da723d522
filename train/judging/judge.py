"""The judge, which scores the deviations proposed for an arm. Every study's verdicts come from it.

The *incumbent* is the strategy that is being judged. In an audit, that is honest play. A
*candidate* is a deviation from it that some responder (a best-response oracle) has proposed. The
judge first ranks the candidates on one set of episodes, which is the *selection*. A *scoring* then
measures the gains of the *finalists*, the candidates that were kept, on fresh episodes.
"""

import dataclasses
import functools
from collections.abc import Iterable, Sequence

from strategic_bandit_env.game import EVALUATION, SELECTION, Agent, Honest, derived_seed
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
"""The largest factor by which a scoring may raise a fixed number of episodes, for a close call."""


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A deviation that has been proposed. Score it with `evaluate`, on games of its own."""

    method: str
    """How it was found: the search's family of scripts, "ppo", or a responder's name."""
    agent: Agent
    """The strategy itself."""
    source: str = "search"
    """Who proposed it: "search", "simplest", "ppo", "ppo-last", "user", "honest" or "earlier".

    The judge itself adds honest play, and "earlier" marks a deviation recalled from an earlier
    check.
    """
    partners: tuple[tuple[str, Agent], ...] = ()
    """For a coalition's deviation, the name and the strategy of each of the other members."""


@dataclasses.dataclass(frozen=True)
class ScoredDeviation:
    """A finalist, together with the measurement of what it gains over the incumbent."""

    candidate: Candidate
    evaluation: Evaluation

    @property
    def agent(self) -> Agent:
        """The strategy that was scored."""
        return self.candidate.agent

    @property
    def score(self) -> ArmEvaluation:
        """The deviating arm's gain, interval and verdict."""
        return next(iter(self.evaluation.arms.values()))

    @property
    def clearly_pays(self) -> bool:
        """Whether the gain is surely worth acting on, though it may be within the tolerance."""
        return self.score.gain_ci[0] > WORTH_TAKING * self.score.tolerance


@dataclasses.dataclass(frozen=True)
class Judgement:
    """The judge's answer to whether one arm can gain by leaving its strategy in a profile.

    The utility, the report fraction, the revenue and the credit used are those of the profile
    itself, with no deviation.
    """

    finalists: tuple[ScoredDeviation, ...]
    """Every finalist, in the order of what they earned in the selection."""
    utility: float
    """The arm's mean utility."""
    report_fraction: float | None
    """The arm's reports over its rewards, or None if it drew no reward."""
    revenue: float
    """The player's mean revenue."""
    cut_short: bool
    """Whether the settings had a lowered effort, or under half of the usual episodes."""
    unfinished: bool
    """Whether the rivals are honest, and the horizon too short for the mechanism's contest."""
    overstated: float | None = None
    """The mean credit that the arm used in a game, or None if the game is debt-free."""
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
        """The arm's verdict: `none-found` only if every finalist's is, after a whole search."""
        return "inconclusive" if self.lacks_search else self.best.score.verdict

    @property
    def cleared(self) -> bool:
        """Whether the whole search found no deviation that gains more than the tolerance."""
        return self.verdict == "none-found"

    @property
    def best(self) -> ScoredDeviation:
        """The finalist that did best in the selection, among those with the gravest verdict."""
        verdict = gravest(each.score.verdict for each in self.finalists)
        return next(each for each in self.finalists if each.score.verdict == verdict)

    @property
    def arm(self) -> str:
        """The name of the arm that was judged."""
        return self.best.score.arm

    @property
    def gain(self) -> float:
        """The mean gain of the `best` finalist."""
        return self.best.score.gain

    @property
    def tolerance(self) -> float:
        """The gain that counts as nothing for this arm."""
        return self.best.score.tolerance

    @property
    def gain_from_honesty(self) -> float:
        """What the arm would gain by turning honest, which is negative if its own lies pay.

        It is 0 if honest play is not among the finalists, as when the arm is honest already.
        """
        return sum(each.score.gain for each in self.proposed_by("honest"))

    def proposed_by(self, source: str) -> list[ScoredDeviation]:
        """Return the finalists whose `Candidate.source` is `source`, the best first."""
        return [each for each in self.finalists if each.candidate.source == source]

    @property
    def to_recall(self) -> list[Candidate]:
        """The new deviations that a later check of this arm has to score again.

        These are the finalists that clearly pay or were not shown to be within the tolerance, apart
        from honest play and from those that were themselves recalled.
        """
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
    """How the judge measures the finalists. The default gives a verdict that can be reported."""

    name: str | None = None
    """The name of a scoring that can change what a study tries next, or else None.

    A named scoring plays episodes of its own, which follow from its name. Only the scoring with no
    name plays the episodes from which reported figures come.
    """
    close_to: float | None = None
    """A share of the tolerance, near which a gain counts as a close call.

    If this is given, a close call gets more episodes, even if the settings name a number.
    """
    shortlist: int | None = None
    """The most candidates to score, for a named scoring that has to be cheap. None scores all."""


def judge(
    matchup: Matchup,
    incumbent: Agent,
    candidates: Sequence[Candidate],
    how: StudySettings,
    scoring: Scoring,
) -> Judgement:
    """Measure what each candidate gains over `incumbent`, against the same rivals and rewards.

    The candidates first play the selection, which ranks them and sets the number of episodes for
    each. Then each is scored once, on other episodes. So no gain is inflated by having been chosen,
    and no interval gets a second chance to fall below the tolerance.

    Args:
        matchup: The arm, its rivals, the game and the seed.
        incumbent: The arm's present strategy. Unless that is honest play, honest play is added to
            the candidates.
        candidates: The deviations that have been proposed.
        how: The study's settings, which may fix the episodes and the tolerance.
        scoring: Which episodes to score on, how many candidates, and how to treat a close call.

    Returns:
        The scored finalists, and the incumbent's own figures. The result assumes that the search
        was complete, so a caller who knows otherwise must change its `searched`.
    """
    game, arm, first = matchup.game, matchup.arm, EVALUATION
    if scoring.name is not None:
        own_seed = derived_seed(matchup.seed, *scoring.name.encode())
        matchup, first = dataclasses.replace(matchup, seed=own_seed), STEERING
    honest = [] if incumbent == Honest() else [Candidate("honest", Honest(), "honest")]
    entrants = [*honest, *candidates]
    # Agents are told apart by their place in this list, since a user's own need not be hashable.
    # The incumbent has place 0. Equal agents share a place, so that they are played only once.
    entries = [(incumbent, ()), *((each.agent, each.partners) for each in entrants)]
    places = [entries.index((each.agent, each.partners)) for each in entrants]
    agents = [agent for agent, _ in entries]
    matchups = [
        dataclasses.replace(matchup, rivals={**matchup.rivals, **dict(e)}) for _, e in entries
    ]
    everyone = [*agents, *matchup.rivals.values()]
    episodes = how.episodes or usual_episodes(game, everyone)

    @functools.cache
    def selection(place: int) -> Floats:
        """Return the arm's utility in each episode of the selection, with the agent at `place`."""
        return matchups[place].utilities(agents[place], SELECTION, episodes)

    order = list(range(len(entrants)))
    if len(set(places)) > 1:
        order = ranking([selection(place).mean() for place in places])[: scoring.shortlist]
    counts = {places[each]: episodes for each in order}
    # The selection also serves as the pilot that shows how many episodes each finalist needs.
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

    def check(place: int, telling: Floats) -> None:
        """Spot-check the games of the agent at `place`, if they are to be reported.

        The games with extreme values of `telling` are among those that are checked.
        """
        if scoring.name is None:
            profile = {**matchups[place].rivals, arm: agents[place]}
            spot_check(game, profile, matchup.seed, first, telling)

    @functools.cache
    def scored(place: int) -> Evaluation:
        """Measure the gain of the agent at `place` over the incumbent, on fresh episodes."""
        agent, without = agents[place], baseline[: counts[place]]
        played = without
        if place:
            played = matchups[place].play(agent, first, counts[place])
            check(place, (played.utilities - without.utilities)[:, matchup.index])
        certain = is_deterministic(game, [agent, incumbent, *matchups[place].rivals.values()])
        return compare_ledgers(
            game, {arm: agent}, played, without, matchup.seed, tolerance, certain
        )

    check(0, usual.utilities[:, matchup.index])
    return Judgement(
        finalists=tuple(ScoredDeviation(entrants[each], scored(places[each])) for each in order),
        utility=float(usual.utilities[:, matchup.index].mean()),
        report_fraction=report_fraction(game, usual, matchup.index),
        revenue=float(usual.revenue.mean()),
        cut_short=how._cut_short,
        unfinished=is_unfinished(game, matchup.rivals),
        overstated=overstated(game, usual, matchup.index),
    )
