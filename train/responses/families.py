"""The families of scripted deviations that the search tries, each a map from the unit cube."""

import dataclasses
import functools
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.agents import (
    ConstantFraction,
    HoldMean,
    Schedule,
    TopUp,
    WhenAlone,
    WithinHonest,
)
from strategic_bandit_env.game import Agent, Game, Honest, Ledger
from strategic_bandit_env.mechanisms import CompiledMechanism

from .trials import Trials

Point = Sequence[float]
"""A point of the unit cube. It has a coordinate for each number of a script."""

_MAX_RADII, _MAX_DRIFT = 3.0, 0.25
_LEADING_RIVALS = 3


class Axis(NamedTuple):
    """Where the search first looks along one coordinate. It can move anywhere from there."""

    hints: Sequence[float] = ()
    """Values that the game suggests, such as a rival's mean."""
    hinted: float = 0.5
    """The share of the first points that lie at a hint or near one. The rest are spread evenly."""
    exact: float = 0.25
    """The share of those that lie exactly at it."""


def _optional(*absent: float) -> Axis:
    """For a clause that most lies do without. It has no effect at the values `absent`."""
    return Axis(absent, hinted=0.8, exact=1.0)


@dataclasses.dataclass(frozen=True)
class Family:
    name: str
    build: Callable[[Point], Agent]
    axes: Sequence[Axis]


def within_honest(game: Game, agent: Agent) -> Agent:
    """Where honest play holds rewards back, a deviation should not give them away."""
    truthful = game.mechanism.honest_play == CompiledMechanism.honest_play
    return agent if truthful else WithinHonest(agent)


def constant_play(game: Game, action: float) -> Agent:
    """A fraction throughout. Beyond 1, a top-up, which takes that action for a reward of 0."""
    agent = ConstantFraction(action) if action <= 1 else TopUp(round(action - 1, 9))
    return within_honest(game, agent)


class _Landmarks(NamedTuple):
    """What an arm that knows the instance could aim at."""

    own_mean: float
    first_stage: float
    """The arm's pulls in the mechanism's first stage under honest play."""
    levels: list[float]
    """The leading rivals' reported means. A rule that compares means has its cliffs there."""
    totals: list[float]
    """What the arm reports in a whole game if it matches each of those."""


def _landmarks(trials: Trials) -> _Landmarks:
    matchup, game, index = trials.matchup, trials.game, trials.matchup.index

    def play(agent: Agent, count: int) -> Ledger:
        return matchup.play(agent, trials.next_episode, trials.affordable(count))

    honest = play(Honest(), 8 * trials.base_episodes)
    pulls = np.maximum(honest.pulls.sum(axis=0), 1)
    reported = (honest.reports.sum(axis=(0, 2)) / pulls).clip(0, 1)
    means = np.array([arm.mean for arm in game.arms])
    lying = [game.index(name) for name in matchup.rivals]
    means[lying] = reported[lying]
    own_mean = float(means[index])
    first_stage = float(honest.rewards[:, index, 0].mean()) / max(own_mean, 1e-9)
    levels = sorted(set(np.delete(means, index).tolist()))[::-1][:_LEADING_RIVALS]
    totals = []
    for level in levels:
        matching = play(HoldMean(level, on_credit=matchup.can_overstate), trials.base_episodes)
        totals.append(level * float(np.median(matching.pulls[:, index])))
    return _Landmarks(own_mean, first_stage, levels, totals)


def families(trials: Trials) -> list[Family]:
    """The families for the arm of `trials`. The rivals change the hints, but never the maps."""
    horizon, marks = trials.game.horizon, _landmarks(trials)

    def pulls(position: float) -> int:
        return round(horizon * position**2)  # Finer early on, where most arms' pulls are.

    def signed(position: float, most: float) -> float:
        return round(most * (2 * position - 1), 4)

    def alone(agent: Agent, position: float) -> Agent:
        """While it is pulled alone, the arm is silent, plays on as `agent`, or is truthful."""
        return agent if 1 / 3 <= position <= 2 / 3 else WhenAlone(agent, round(position))

    def constant(point: Point) -> Agent:
        return ConstantFraction(round(point[0], 5))

    def late_lie(point: Point) -> Agent:
        return alone(Schedule([(pulls(point[0]), round(point[1], 5))]), point[2])

    def schedule(point: Point) -> Agent:
        starts = [0, *sorted(map(pulls, point[:2]))]
        steps = dict(zip(starts, (round(each, 5) for each in point[2:5]), strict=True))
        return alone(Schedule(list(steps.items())), point[5])

    def held_mean(point: Point, on_credit: bool = False) -> Agent:
        target, radii = round(point[0], 5), signed(point[1], _MAX_RADII)
        return alone(HoldMean(target, radii, pulls(point[2]), on_credit=on_credit), point[3])

    def held_curve(point: Point) -> Agent:
        # The second coordinate is the sum of both radii: all that counts while pulls are even.
        rival_radii, drift = signed(point[2], _MAX_RADII), signed(point[3], _MAX_DRIFT)
        radii = round(signed(point[1], _MAX_RADII) - rival_radii, 4)
        return HoldMean(round(point[0], 5), radii, rival_radii=rival_radii, drift=drift)

    def budget(point: Point, on_credit: bool = False) -> Agent:
        target, radii = round(point[0], 5), signed(point[1], _MAX_RADII)
        total = round(horizon * point[2] ** 2, 2)
        return alone(HoldMean(target, radii, budget=total, on_credit=on_credit), point[3])

    def top_up(point: Point) -> Agent:
        after, until = sorted(map(pulls, point[1:3]))
        return alone(TopUp(round(point[0], 5), after, until if until < horizon else None), point[3])

    def defect(point: Point) -> Agent:
        return WhenAlone(Honest(), round(point[1], 5), round(horizon * (1 - point[0] ** 2)))

    # The best rival counts twice, since most rules compare an arm with that one.
    levels = [marks.levels[0], *marks.levels]
    shares = [each / marks.own_mean for each in levels if each < marks.own_mean]
    # For rewards of 0 or 1, topping up to these levels meets a rival's mean.
    lifts = [(e - marks.own_mean) / (1 - marks.own_mean) for e in levels if e > marks.own_mean]
    first_stage = (marks.first_stage / horizon) ** 0.5

    level, fraction = Axis(levels, hinted=0.75), Axis([0, 1, *shares])
    radii, when = Axis([0.5], hinted=0.25), Axis([0, first_stage], hinted=0.4)
    total = Axis([(each / horizon) ** 0.5 for each in marks.totals], hinted=0.75)
    while_alone = _optional(0.5, 0.85)
    holding, budgeting = (
        (level, radii, _optional(0), while_alone),
        (level, radii, total, while_alone),
    )
    debt_free = [
        Family("constant", constant, [fraction]),
        Family("late-lie", late_lie, [when, fraction, while_alone]),
        Family("defect", defect, [Axis([0, 1]), Axis([0])]),
        Family("held-mean", held_mean, holding),
        Family("held-curve", held_curve, [level, Axis([0.5], 0.75), Axis(), _optional(0.5)]),
        Family("budget", budget, budgeting),
        Family("schedule", schedule, [when, when, fraction, fraction, fraction, while_alone]),
    ]
    on_credit = [
        Family(
            "top-up", top_up, [Axis([1, *lifts]), _optional(0), Axis([first_stage, 1]), while_alone]
        ),
        Family("held-mean-on-credit", functools.partial(held_mean, on_credit=True), holding),
        Family("budget-on-credit", functools.partial(budget, on_credit=True), budgeting),
    ]
    return debt_free + on_credit * trials.matchup.can_overstate
