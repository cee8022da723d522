"""The families of scripted deviations that the search tries, each a map from the unit cube."""

import dataclasses
import functools
import itertools
from collections.abc import Callable, Iterable, Sequence

import numpy as np

from strategic_bandit_env.agents import (
    Agent,
    ConstantFraction,
    HoldMean,
    Honest,
    Schedule,
    TopUp,
    WhenAlone,
)
from strategic_bandit_env.ledger import Floats

_MAX_RADII = 3.0
# The last coordinate of a point says what the arm does while it is pulled alone.
_SILENT_ALONE, _SAME_ALONE, _TRUTHFUL_ALONE = 0.15, 0.5, 0.85
_ALONE = (_TRUTHFUL_ALONE, _SAME_ALONE, _SILENT_ALONE)


@dataclasses.dataclass(frozen=True)
class Targets:
    """What an arm that knows the instance could aim at. They place extra points on the grids."""

    horizon: int
    own_mean: float
    first_stage: float
    """The arm's pulls in the mechanism's first stage under honest play."""
    rivals: Sequence[tuple[float, float]]
    """For each leading rival: its reported mean, and the pulls that the arm gets by matching it."""
    has_credit: bool = False


@dataclasses.dataclass(frozen=True)
class Family:
    name: str
    build: Callable[[Floats], Agent]
    grid: Floats
    """Points of the unit cube, one a row, the plainest first."""


def families(targets: Targets) -> list[Family]:
    horizon = targets.horizon

    def pulls(position: float) -> int:
        return round(horizon * position**2)  # Finer early on, where most arms' pulls are.

    def alone(agent: Agent, position: float) -> Agent:
        return agent if 1 / 3 <= position <= 2 / 3 else WhenAlone(agent, round(position))

    def constant(point: Floats) -> Agent:
        return ConstantFraction(round(point[0], 5))

    def late_lie(point: Floats) -> Agent:
        return alone(Schedule([(pulls(point[0]), round(point[1], 5))]), point[2])

    def schedule(point: Floats) -> Agent:
        starts = [0, *sorted(map(pulls, point[:2]))]
        steps = dict(zip(starts, point[2:5].round(5), strict=True))
        return alone(Schedule(list(steps.items())), point[5])

    def held_mean(point: Floats, on_credit: bool = False) -> Agent:
        radii = round(_MAX_RADII * (2 * point[1] - 1), 4)
        held = HoldMean(round(point[0], 5), radii, pulls(point[2]), on_credit=on_credit)
        return alone(held, point[3])

    def budget(point: Floats, on_credit: bool = False) -> Agent:
        radii = round(_MAX_RADII * (2 * point[1] - 1), 4)
        total = round(horizon * point[2] ** 2, 2)
        held = HoldMean(round(point[0], 5), radii, budget=total, on_credit=on_credit)
        return alone(held, point[3])

    def top_up(point: Floats) -> Agent:
        after, until = sorted(map(pulls, point[1:3]))
        return alone(TopUp(round(point[0], 5), after, until if until < horizon else None), point[3])

    def defect(point: Floats) -> Agent:
        return WhenAlone(Honest(), round(point[1], 5), round(horizon * (1 - point[0] ** 2)))

    # A rule that compares means has its cliffs where the arm's reported mean meets a rival's,
    # and the windows beside them narrow as the horizon grows.
    offsets = [0.0, *(sign * 3.0**-power for power in range(3, 10) for sign in (-1, 1))]
    levels = [level for level, _ in targets.rivals]
    near = [level + offset for level in levels for offset in offsets]
    shares = [level / max(targets.own_mean, 1e-9) for level in near]
    times = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.55, 0.7)
    tenths = np.linspace(1, 0, 11)
    level_radius = 0.5
    budgets = [
        (level, radius, (max(level * count - short, 0) / horizon) ** 0.5, _TRUTHFUL_ALONE)
        for level, count in targets.rivals
        for radius in (0.6, 0.75)
        for short in (-1, 0, 0.25, 0.5, 0.75, 1, 1.5, 2, 4, 16)
    ]
    held_means = _grid(
        _product(near, [level_radius], (0, 0.15, 0.25), [_TRUTHFUL_ALONE]),
        _product(levels, np.linspace(0.1, 0.9, 13), (0, 0.25), _ALONE),
        _product(tenths, (0.25, level_radius, 0.75), [0], _ALONE[:2]),
    )
    first_stage = (targets.first_stage / horizon) ** 0.5
    # For rewards of 0 or 1, topping up to these levels meets a rival's mean.
    lifts = [(level - targets.own_mean) / max(1 - targets.own_mean, 1e-9) for level in near]
    top_ups = _grid(
        _product(np.linspace(1, 0, 21), [0], (1, first_stage), _ALONE[1:]),
        _product([each for each in lifts if each > 0], [0], [1], _ALONE[1:]),
        _product((1, 0.5), (0, *times), (*times, 1), [_SAME_ALONE]),
    )
    on_credit = [
        Family("top-up", top_up, top_ups),
        Family("held-mean-on-credit", functools.partial(held_mean, on_credit=True), held_means),
        Family("budget-on-credit", functools.partial(budget, on_credit=True), _grid(budgets)),
    ]
    return [
        Family("constant", constant, _grid(_product([*np.linspace(1, 0, 101), *shares]))),
        Family("late-lie", late_lie, _grid(_product((0, *times), tenths, _ALONE[:2]))),
        Family("defect", defect, _grid(_product((1, *times), (0, 0.3, 0.6)))),
        Family("held-mean", held_mean, held_means),
        Family("budget", budget, _grid(budgets)),
        Family(
            "schedule",
            schedule,
            _grid(
                _product(
                    (0.07, 0.2),
                    (0.3, 0.5),
                    (1, 0.5, 0),
                    (1, 0.5, 0),
                    (1, 0.5, 0),
                    [_TRUTHFUL_ALONE],
                ),
                _product([first_stage], [1], tenths, (1, 0), [1], [_SAME_ALONE]),
            ),
        ),
        *(on_credit if targets.has_credit else ()),
    ]


def _product(*axes: Iterable[float]) -> list[tuple[float, ...]]:
    return list(itertools.product(*axes))


def _grid(*blocks: Sequence[tuple[float, ...]]) -> Floats:
    return np.array([point for block in blocks for point in block], np.float64).clip(0.0, 1.0)
