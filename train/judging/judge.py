"""The judge. Every verdict of every study comes from here, whoever proposed the deviation."""

import dataclasses
import functools
import math
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.episodes import EVALUATION, SELECTION, STEERING, derived_seed
from strategic_bandit_env.ledger import Floats, Ledger
from strategic_bandit_env.seats import Agent, Honest

from .evaluation import ArmEvaluation, Evaluation, compare_ledgers, overstated, report_fraction
from .matchup import Matchup, ranking
from .replays import confirm
from .settings import StudySettings
from .verdicts import Verdict, default_tolerance, gravest

WORTH_TAKING = 0.2
"""The share of the tolerance above which a gain is worth remembering and acting on."""
_GROWTHS = (1, 4, 16)


@dataclasses.dataclass(frozen=True)
class Candidate:
    """A deviation that has been proposed. Score it with `evaluate`, on games of its own."""

    method: str
    """How it was found: the search's family of scripts, "ppo", or a responder's name."""
    agent: Agent
    source: str = "search"
    """Who proposed it."""

    @property
    def family(self) -> str:
        return self.method


@dataclasses.dataclass(frozen=True)
class Finding:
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

    findings: tuple[Finding, ...]
    """Every finalist, in the order of what they earned in the selection."""
    utility: float
    report_fraction: float | None
    revenue: float
    cut_short: bool
    unfinished: bool
    """Whether the rivals are honest, and the horizon too short for the mechanism's contest."""
    overstated: float | None = None

    @property
    def verdict(self) -> Verdict:
        """The arm is cleared only if every finalist is."""
        return gravest(each.score.verdict for each in self.findings)

    @property
    def cleared(self) -> bool:
        return self.verdict == "none-found"

    @property
    def best(self) -> Finding:
        """Of the finalists with that verdict, the one that did best in the selection."""
        return next(each for each in self.findings if each.score.verdict == self.verdict)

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

    def proposed_by(self, source: str) -> list[Finding]:
        return [each for each in self.findings if each.candidate.source == source]

    @property
    def to_recall(self) -> list[Candidate]:
        """The new deviations that a later look at this arm has to clear too."""
        return [
            Candidate("earlier", each.agent, "earlier")
            for each in self.findings
            if each.candidate.source not in ("earlier", "honest")
            if each.clearly_pays or each.score.verdict != "none-found"
        ]


@dataclasses.dataclass(frozen=True)
class Look:
    """How a play is looked at."""

    name: str | None = None
    """A look that can change what a study tries next has a name, and episodes that go with it.
    The one look with no name gives the verdict that is reported."""
    close_to: float | None = None
    """Give more episodes to a gain that seems close to this share of the tolerance."""
    shortlist: int | None = None
    """Score only so many candidates, for a named look that has to be cheap."""


def judge(
    matchup: Matchup,
    incumbent: Agent,
    candidates: Sequence[Candidate],
    how: StudySettings,
    look: Look,
) -> Judgement:
    """What each candidate gains over `incumbent`, against the same rivals on the same rewards.

    The candidates first play a *selection*, which ranks them and sets the size of the look. Then
    each is scored once, on other episodes. So no gain is inflated by having been chosen, and no
    interval gets a second chance to fall below the tolerance.
    """
    game, arm, first, episodes = matchup.game, matchup.arm, EVALUATION, how.episodes
    if look.name is not None:
        own_seed = derived_seed(matchup.seed, *look.name.encode())
        matchup, first = dataclasses.replace(matchup, seed=own_seed), STEERING
    honest = [] if incumbent == Honest() else [Candidate("honest", Honest(), "honest")]
    finalists = [*honest, *candidates]
    # Agents are told apart by their place here, since a user's own need not be hashable.
    agents = [incumbent, *(each.agent for each in finalists)]
    places = [agents.index(each.agent) for each in finalists]

    @functools.cache
    def selection(place: int) -> Floats:
        return matchup.utilities(agents[place], SELECTION, episodes)

    def tolerance_in(utilities: Floats) -> float:
        mean = float(utilities.mean())
        return default_tolerance(mean) if how.tolerance is None else how.tolerance

    order = list(range(len(finalists)))
    if len(set(places)) > 1:
        order = ranking([selection(place).mean() for place in places])[: look.shortlist]
    counts = {places[each]: episodes for each in order}
    if look.close_to is not None:
        gains = {place: selection(place) - selection(0) for place in counts}
        growths = _growths(gains, look.close_to * tolerance_in(selection(0)))
        most = min(checks.MAX_EPISODES, checks.MAX_ARM_EPISODES // len(game.arms))
        counts = {place: min(growths[place] * episodes, most) for place in counts}

    baseline = matchup.play(incumbent, first, max(counts.values()))
    usual = baseline[:episodes]
    tolerance = tolerance_in(usual.utilities[:, matchup.index])

    def check(agent: Agent, ledger: Ledger, telling: Floats) -> None:
        if look.name is None:
            confirm(game, {**matchup.rivals, arm: agent}, matchup.seed, ledger, telling)

    @functools.cache
    def scored(place: int) -> Evaluation:
        agent, without = agents[place], baseline[: counts[place]]
        played = without
        if place:
            played = matchup.play(agent, first, counts[place])
            check(agent, played, (played.utilities - without.utilities)[:, matchup.index])
        return compare_ledgers(game, {arm: agent}, played, without, matchup.seed, tolerance)

    check(incumbent, usual, usual.utilities[:, matchup.index])
    return Judgement(
        findings=tuple(Finding(finalists[each], scored(places[each])) for each in order),
        utility=float(usual.utilities[:, matchup.index].mean()),
        report_fraction=report_fraction(game, usual, matchup.index),
        revenue=float(usual.revenue.mean()),
        cut_short=how.cut_short(game),
        unfinished=not matchup.rivals and game.is_unfinished,
        overstated=overstated(game, usual, matchup.index),
    )


def _growths(gains: dict[int, Floats], line: float) -> dict[int, int]:
    """By how much to multiply each one's episodes, so that its interval is likely to miss `line`.

    If one of `gains` is far above the line, the verdict does not hang on the others.
    """

    def growth(each: Floats) -> int:
        error, distance = each.std() / math.sqrt(len(each)), abs(each.mean() - line)
        enough = (g for g in _GROWTHS if distance >= error * (1.5 + 3.5 / math.sqrt(g)))
        return next(enough, _GROWTHS[-1])

    growths = {place: growth(each) for place, each in gains.items()}
    decided = any(growths[place] == 1 and each.mean() > line for place, each in gains.items())
    return dict.fromkeys(gains, 1) if decided else growths
