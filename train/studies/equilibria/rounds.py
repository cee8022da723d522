"""The search for an equilibrium, round by round, from honest and from silent play."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env.agents import Agent, Honest, Silent
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.episodes import derived_seed
from strategic_bandit_env.game import Game
from strategic_bandit_env.storage import Json

from ...jobs.runs import Part, Run
from ...judging.settings import EquilibriumSettings
from ..entries import clearly_pays
from .checking import Check, check_arm, light
from .settling import Position, settle

_STARTS = {"honest": Honest(), "silent": Silent()}
_CALM = 0.5
"""The share of its tolerance that an arm may still gain for a full check to be worth its time."""
_RECALLED = 6


@dataclasses.dataclass
class Course:
    """The search from one start."""

    start: str
    position: Position
    checks: list[Check] = dataclasses.field(default_factory=list)
    end: Check | None = None
    joined: str | None = None
    """The other start, if this one came to rest where that had already found an equilibrium."""


def most_parts(game: Game, settings: EquilibriumSettings) -> int:
    """Without those of the full checks, whose number is not known beforehand."""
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
        """Each round checks the play lightly, checks it fully if it is calm, and else moves on."""
        names, last = self.game.names, self.settings.rounds
        going = [Course(s, Position.start(dict.fromkeys(names, a))) for s, a in _STARTS.items()]
        self.courses.extend(going)
        unused = most_parts(self.game, self.settings)
        for number in range(last + 1):
            self._check([(each, number, each.position) for each in going], full=False)
            for each in going:
                if number and each.checks[-1].is_within(_CALM):
                    self._confirm(each, each.checks[-1])
                if number == last and not each.end:
                    self._give_up(each)
            unused -= len(going) * len(names) + sum(not each.end for each in going)
            going = [each for each in going if not each.end]
            self._move_on(going, number)
        self.run.skip(unused)

    def _check(self, wanted: Sequence[tuple[Course, int, Position]], *, full: bool) -> None:
        parts: dict[str, Part] = {}
        for course, number, position in wanted:
            for index, arm in enumerate(self.game.names):
                verdicts = [c.entries[index]["verdict"] for c in course.checks if c.full]
                settings = light(self.settings, len(verdicts) - verdicts.count("none-found"))
                how: tuple[Sequence[Agent], int, EquilibriumSettings]
                how = (), derived_seed(self.seed, number), settings
                if full:
                    how = self._refutations(index, number), self.seed, self.settings
                name = f"{self.name}-{course.start}-{number}-{'full' if full else 'light'}-{arm}"
                parts[name] = functools.partial(check_arm, self.game, position, arm, *how)
        done = iter(self.run.do(parts, counted=not full).values())
        for course, number, position in wanted:
            course.checks.append(Check(number, position, [next(done) for _ in position.play], full))

    def _refutations(self, index: int, number: int) -> list[Agent]:
        """The replies that kept an arm from being cleared, in the rounds nearest to this one."""
        checks = [each for course in self.courses for each in course.checks]
        checks.sort(key=lambda each: abs(each.round - number))
        found = (each.entries[index] for each in checks)
        agents = [from_json(each["agent"]) for each in found if each["verdict"] != "none-found"]
        return list(dict.fromkeys(agents))[:_RECALLED]

    def _confirm(self, course: Course, check: Check) -> None:
        """End the search if this play is an equilibrium, or is calm and like one already found."""
        play = check.position.play
        if any(each.full and each.position.play == play for each in course.checks):
            return
        for other in self.courses if check.is_within(_CALM) else ():
            if other.end and other.end.found and other.end.is_like(check, self.game):
                course.end, course.joined = other.end, other.start
                return
        self._check([(course, check.round, check.position)], full=True)
        course.end = course.checks[-1] if course.checks[-1].found else None

    def _give_up(self, course: Course) -> None:
        """A full check overrules the light one of the same round, and only a full one can end."""
        latest = {each.round: each for each in course.checks}
        self._confirm(course, min(reversed(latest.values()), key=lambda each: each.distance))
        full = (each for each in course.checks if each.full)
        course.end = course.end or min(full, key=lambda each: each.distance)

    def _move_on(self, courses: Sequence[Course], number: int) -> None:
        seed = derived_seed(self.seed, number)
        parts = {
            f"{self.name}-{each.start}-{number}-settling": functools.partial(
                _settle, self.game, each.checks[-1], seed, self.settings.effort
            )
            for each in courses
        }
        for each, done in zip(courses, self.run.do(parts).values(), strict=True):
            each.position = Position.from_json(done)


def _settle(game: Game, check: Check, seed: int, effort: float) -> Json:
    tolerances = {each["arm"]: each["tolerance"] for each in check.entries}
    clear = [each["arm"] for each in check.entries if clearly_pays(each)]
    replies = {arm: agent for arm, agent in check.replies.items() if arm in clear}
    return settle(game, check.position, replies, tolerances, seed, effort).to_json()
