"""The search for an equilibrium, round by round, from honest and from silent play."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

from strategic_bandit_env.agents import Honest, Silent
from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game

from ...jobs.runs import Run
from ...judging.judge import Candidate, Look
from ...judging.matchup import Matchup
from ...judging.settings import EquilibriumSettings
from ...responses.responders import Responder
from ..examination import Examination, examine
from .checking import Check, Depth, lightened, responders_at
from .settling import Lull, Offers, Position, Settled, Settling

_STARTS = {"honest": Honest(), "silent": Silent()}
_RECALLED, _SCORED = 6, 2
"""A light check tries so many earlier replies again, and scores so many of all its candidates."""
_RUNNERS_UP = 2
_SUSPECTS = 2
_FREE_ROUNDS, _INERTIA = 2, 0.3
"""The first rounds aim at an exact answer. After them, an arm moves only for this share of its
tolerance: a step that is a trifle to a rich arm can unsettle a poor one for ever."""


@dataclasses.dataclass
class Course:
    """The search from one start."""

    start: str
    position: Position
    checks: list[Check] = dataclasses.field(default_factory=list)
    """One for each round, and the full ones."""
    lulls: dict[int, Lull] = dataclasses.field(default_factory=dict)
    """By the round that they were on the way to."""
    end: Check | None = None

    def depth(self, index: int, arm: str) -> Depth:
        """For an arm's first check of a round. One that was calm and stays put gets no search."""
        calm = self.checks and self.checks[-1].is_calm_for(index)
        return Depth.NEARBY if calm and self.position.is_at_rest(arm) else Depth.SCRIPTS

    def doubts(self, index: int) -> int:
        """The full checks that did not clear the arm."""
        return sum(e.depths[index] == Depth.FULL and not e.arms[index].cleared for e in self.checks)

    def has_refuted(self, position: Position) -> bool:
        return any(each.is_deep and each.position.play == position.play for each in self.checks)


class Request(NamedTuple):
    course: Course
    round: int
    position: Position


def most_parts(game: Game, settings: EquilibriumSettings) -> int:
    """Without those of the deeper checks, whose number is not known beforehand."""
    return len(_STARTS) * (settings.rounds + 1) * (len(game.arms) + 1)


@dataclasses.dataclass(frozen=True)
class Search:
    """Every check on the way has episodes of its own. Only `verdict` plays those of `seed`."""

    run: Run
    name: str
    game: Game
    seed: int
    settings: EquilibriumSettings
    users: Sequence[Responder] = ()
    """A user's own responders, which join each full check."""
    courses: list[Course] = dataclasses.field(default_factory=list)
    seen: list[Check] = dataclasses.field(default_factory=list)
    """Every check so far."""

    def carry_out(self) -> None:
        """Each round checks the play, more deeply for as long as it is calm, and else moves on."""
        names, last = self.game.names, self.settings.rounds
        going = [Course(s, Position.start(dict.fromkeys(names, a))) for s, a in _STARTS.items()]
        self.courses.extend(going)
        unused = most_parts(self.game, self.settings)
        for number in range(last + 1):
            requests = [Request(each, number, each.position) for each in going]
            for each, check in zip(going, self._check("first", requests), strict=True):
                each.checks.append(check)
                if check.is_calm:
                    self._look_deeper(each)
            unused -= len(going) * len(names)
            going = [each for each in going if not each.end]
            if number < last:
                self._move_on(going, number)
                unused -= len(going)
        self._give_up(going)
        self.run.skip(unused)

    def _check(
        self, label: str, requests: Sequence[Request], depth: Depth | None = None
    ) -> list[Check]:
        """Without a `depth`, each arm gets what its course asks for."""
        arms = list(enumerate(self.game.names))
        depths = [
            [each.course.depth(*arm) if depth is None else depth for arm in arms]
            for each in requests
        ]
        examinations = [
            self._examination(label, each, index, deep)
            for each, row in zip(requests, depths, strict=True)
            for index, deep in enumerate(row)
        ]
        done = iter(examine(self.run, examinations, len(examinations) * (depth is None)))
        checks = [
            Check(each.round, each.position, [next(done) for _ in arms], row)
            for each, row in zip(requests, depths, strict=True)
        ]
        self.seen.extend(checks)
        return checks

    def _examination(self, label: str, request: Request, index: int, depth: Depth) -> Examination:
        (course, number, position), arm = request, self.game.names[index]
        settings, full = lightened(self.settings, depth, course.doubts(index)), depth == Depth.FULL
        look, threads = f"{course.start}-{number}-{label}", self.run.threads
        seed, known = derived_seed(self.seed, number, depth), self._refutations(index, number)
        return Examination(
            f"{self.name}-{look}-{arm}",
            Matchup.within(self.game, position.play, seed, arm, threads),
            settings,
            responders_at(depth, position, settings, threads),
            self.users if full else (),
            position.play[arm],
            known if full else [each for each in known if can_save(each.agent)][:_RECALLED],
            Look(look, depth.line, None if full else _SCORED),
        )

    def _confirm(self, request: Request, light: Check) -> Check:
        """A full check, which ends early if one of the arms that moved last is not cleared."""
        names, arms, depths = self.game.names, list(light.arms), list(light.depths)
        order = sorted(range(len(names)), key=lambda k: request.position.idle[names[k]])
        for group in (order[:_SUSPECTS], order[_SUSPECTS:]):
            examinations = [self._examination("full", request, k, Depth.FULL) for k in group]
            for index, judgement in zip(group, examine(self.run, examinations, 0), strict=True):
                arms[index], depths[index] = judgement, Depth.FULL
            if not all(arms[index].cleared for index in group):
                break
        self.seen.append(dataclasses.replace(light, arms=arms, depths=depths))
        return self.seen[-1]

    def _refutations(self, index: int, number: int) -> list[Candidate]:
        """The replies that have paid for an arm: a full check's, then the nearest rounds'."""
        checks = sorted(self.seen, key=lambda each: (not each.is_deep, abs(each.round - number)))
        return _distinct([found for each in checks for found in each.arms[index].to_recall])

    def _look_deeper(self, course: Course) -> None:
        """End the search if its play seems to be an equilibrium."""
        request = Request(course, course.checks[-1].round, course.position)
        (course.checks[-1],) = (check,) = self._check("light", [request], Depth.PLAYBOOKS)
        # A start itself gets a round of nudges first, which may bring it nearer to an exact answer.
        if not check.is_calm or not check.round or course.has_refuted(course.position):
            return
        course.checks.append(self._confirm(request, check))
        course.end = course.checks[-1] if course.checks[-1].found else None

    def verdict(self, course: Course) -> Check:
        """The one look that is reported. It tries every reply known, and steers nothing."""
        end, examinations = course.end, []
        assert end is not None
        for index, (arm, incumbent) in enumerate(end.position.play.items()):
            last = [each.candidate for each in end.arms[index].findings]
            known = _distinct([*last, *self._refutations(index, end.round)])
            settings = lightened(self.settings, end.depths[index], course.doubts(index))
            examinations.append(
                Examination(
                    f"{self.name}-{course.start}-verdict-{arm}",
                    Matchup.within(self.game, end.position.play, self.seed, arm, self.run.threads),
                    settings.replace(episodes=self.settings.episodes),
                    incumbent=incumbent,
                    known=[each for each in known if each.source != "honest"],
                    look=Look(close_to=1.0),
                )
            )
        return dataclasses.replace(end, arms=examine(self.run, examinations, 0))

    def _give_up(self, courses: Sequence[Course]) -> None:
        """End each at its closest play. That gets a full check if it may be the result."""
        for course in courses:
            course.end = self._closest(course)
        while True:
            ends = [(course.end, course) for course in self.courses if course.end]
            end, course = min(ends, key=lambda pair: pair[0].rank)
            if end.full:
                return
            request = Request(course, end.round, end.position)
            course.checks += self._check("last", [request], Depth.FULL)
            course.end = min((c for c in course.checks if c.full), key=lambda each: each.rank)

    def _closest(self, course: Course) -> Check:
        """A shallow check misses much, so the plays that seemed closest are checked anew."""
        rounds = [each for each in course.checks if not course.has_refuted(each.position)]
        rounds.sort(key=lambda each: each.rank)
        again = [Request(course, each.round, each.position) for each in rounds[:_RUNNERS_UP]]
        checks = [each for each in course.checks if each.is_deep]
        checks += self._check("again", again, Depth.PLAYBOOKS)
        least = min(each.gain_sum for each in checks)
        lulls = sorted(course.lulls.items(), key=lambda each: each[1][0])[:_RUNNERS_UP]
        passed = [Request(course, number, play) for number, (gains, play) in lulls if gains < least]
        checks += self._check("lull", passed, Depth.PLAYBOOKS)
        return min(checks, key=lambda each: each.rank)

    def _move_on(self, courses: Sequence[Course], number: int) -> None:
        how = derived_seed(self.seed, number), self.settings.effort, self.run.threads
        parts = {
            f"{self.name}-{each.start}-{number}-settling": functools.partial(
                _settle, self.game, *_to_settle(each.checks[-1]), *how
            )
            for each in courses
        }
        for each, done in zip(courses, self.run.do(parts).values(), strict=True):
            each.position = done.position
            each.lulls |= {number + 1: done.lull} if done.lull else {}


def _distinct(candidates: Sequence[Candidate]) -> list[Candidate]:
    agents = [each.agent for each in candidates]
    return [each for place, each in enumerate(candidates) if agents.index(each.agent) == place]


def _to_settle(check: Check) -> tuple[Position, Offers, dict[str, float], float]:
    """A reply that exists only in Python can refute a play, but cannot become a part of one."""
    paying = (each for each in check.arms if each.best.clearly_pays and can_save(each.best.agent))
    replies = {each.arm: dict.fromkeys(members(each.best.agent), each.gain) for each in paying}
    tolerances = {each.arm: each.tolerance for each in check.arms}
    return check.position, replies, tolerances, _INERTIA * (check.round >= _FREE_ROUNDS)


def _settle(
    game: Game,
    position: Position,
    replies: Offers,
    tolerances: dict[str, float],
    inertia: float,
    seed: int,
    effort: float,
    threads: int,
) -> Settled:
    return Settling(game, tolerances, inertia, seed, effort, threads).settle(position, replies)
