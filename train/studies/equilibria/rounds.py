"""The search for an equilibrium, round by round, from honest and from silent play."""

import dataclasses
import functools
from collections.abc import Sequence
from typing import NamedTuple

from strategic_bandit_env.agents import Agent, Honest, Silent
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game
from strategic_bandit_env.storage import Json

from ...jobs.runs import Part, Run
from ...judging.settings import EquilibriumSettings
from ..entries import clearly_pays
from .checking import Check, Depth, check_arm, is_calm, lightened
from .settling import Lull, Position, Settled, Settling

_STARTS = {"honest": Honest(), "silent": Silent()}
_RECALLED = 6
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
    joined: str | None = None
    """The other start, if this one came to rest where that had already found an equilibrium."""

    def depth(self, index: int, arm: str) -> Depth:
        """For an arm's first check of a round. One that was calm and stays put gets no search."""
        calm = self.checks and is_calm(self.checks[-1].entries[index])
        return Depth.NEARBY if calm and self.position.is_at_rest(arm) else Depth.SCRIPTS

    def doubts(self, index: int) -> int:
        """The full checks that did not clear the arm."""
        entries = (each.entries[index] for each in self.checks)
        return sum(e["depth"] == Depth.FULL and e["verdict"] != "none-found" for e in entries)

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
    """Only a full check plays the games of `seed` itself, so they are fresh to it."""

    run: Run
    name: str
    game: Game
    seed: int
    settings: EquilibriumSettings
    courses: list[Course] = dataclasses.field(default_factory=list)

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
        arms = range(len(self.game.names))
        parts = dict(self._part(label, each, k, depth) for each in requests for k in arms)
        done = iter(self.run.do(parts, counted=depth is None).values())
        return [Check(each.round, each.position, [next(done) for _ in arms]) for each in requests]

    def _part(
        self, label: str, request: Request, index: int, depth: Depth | None
    ) -> tuple[str, Part]:
        (course, number, position), arm = request, self.game.names[index]
        depth = course.depth(index, arm) if depth is None else depth
        settings = lightened(self.settings, depth, course.doubts(index))
        seed = self.seed if depth == Depth.FULL else derived_seed(self.seed, number, depth)
        how = self._refutations(index, number), seed, settings, depth, self.run.threads
        name = f"{self.name}-{course.start}-{number}-{label}-{arm}"
        return name, functools.partial(check_arm, self.game, position, arm, *how)

    def _confirm(self, request: Request, light: Check) -> Check:
        """A full check, which ends early if one of the arms that moved last is not cleared."""
        names, entries = self.game.names, list(light.entries)
        order = sorted(range(len(names)), key=lambda k: request.position.idle[names[k]])
        for arms in (order[:_SUSPECTS], order[_SUSPECTS:]):
            parts = dict(self._part("full", request, index, Depth.FULL) for index in arms)
            for index, entry in zip(arms, self.run.do(parts, counted=False).values(), strict=True):
                entries[index] = entry
            if any(entries[index]["verdict"] != "none-found" for index in arms):
                break
        return dataclasses.replace(light, entries=entries)

    def _refutations(self, index: int, number: int) -> list[Agent]:
        """Replies that kept an arm from being cleared: a full check's, then the nearest rounds'."""
        checks = [each for course in self.courses for each in course.checks]
        checks.sort(key=lambda each: (not each.is_deep, abs(each.round - number)))
        found = (each.entries[index] for each in checks)
        agents = [from_json(each["agent"]) for each in found if each["verdict"] != "none-found"]
        return list(dict.fromkeys(agents))[:_RECALLED]

    def _look_deeper(self, course: Course) -> None:
        """End the search if its play is an equilibrium, or is calm and like one already found."""
        request = Request(course, course.checks[-1].round, course.position)
        (course.checks[-1],) = (check,) = self._check("light", [request], Depth.PLAYBOOKS)
        # A start itself gets a round of nudges first, which may bring it nearer to an exact answer.
        if not check.is_calm or not check.round or course.has_refuted(course.position):
            return
        for other in self.courses:
            if other.end and other.end.found and other.end.is_like(check, self.game):
                course.end, course.joined = other.end, other.start
                return
        course.checks.append(self._confirm(request, check))
        course.end = course.checks[-1] if course.checks[-1].found else None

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
                _settle, self.game, each.checks[-1], *how
            )
            for each in courses
        }
        for each, done in zip(courses, self.run.do(parts).values(), strict=True):
            each.position, lull = Settled.from_json(done)
            each.lulls |= {number + 1: lull} if lull else {}


def _settle(game: Game, check: Check, seed: int, effort: float, threads: int) -> Json:
    tolerances = {each["arm"]: each["tolerance"] for each in check.entries}
    paying = filter(clearly_pays, check.entries)
    replies = {each["arm"]: {from_json(each["agent"]): each["gain"]} for each in paying}
    inertia = _INERTIA * (check.round >= _FREE_ROUNDS)
    settling = Settling(game, tolerances, inertia, seed, effort, threads)
    return settling.settle(check.position, replies).to_json()
