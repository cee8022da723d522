"""The families of scripted deviations that the search tunes.

A *script* is a simple strategy with a few numbers, such as "be truthful for n pulls, then report a
fraction f". A *family* holds all scripts of one form. It maps each point of a unit cube to a
script, so that one optimiser can tune every family.
"""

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
"""A point of the unit cube, with one coordinate for each number of a script."""

_MAX_RADII = 3.0
"""The most confidence radii by which a held mean may lie above or below its target."""
_MAX_DRIFT = 0.25
"""The most by which a held mean may rise or fall over as many pulls as the game has rounds."""
_LEADING_RIVALS = 3
"""The number of the rivals' highest means that serve as hints."""


class Axis(NamedTuple):
    """How the search draws its first values of one coordinate. It can move anywhere from there."""

    hints: Sequence[float] = ()
    """Values that the game suggests, such as a rival's mean."""
    hinted: float = 0.5
    """The share of the first points that lie at a hint or near one. The rest are spread evenly."""
    exact: float = 0.25
    """The share of the hinted points that lie exactly at their hint."""


def _optional(*absent: float) -> Axis:
    """Return the axis of a clause that most lies do without.

    Four in five of the first points lie exactly at one of the values `absent`, at which the clause
    adds no lie of its own.
    """
    return Axis(absent, hinted=0.8, exact=1.0)


@dataclasses.dataclass(frozen=True)
class Family:
    """All scripts of one form, as a map from the unit cube."""

    name: str
    """The name that results give as a deviation's `method`."""
    build: Callable[[Point], Agent]
    """The function that makes the script at a point."""
    axes: Sequence[Axis]
    """For each coordinate, where the search begins."""


def within_honest(game: Game, agent: Agent) -> Agent:
    """Return `agent`, made to hold rewards back wherever honest play in `game` does so.

    Under most mechanisms honest play reports in full, and `agent` is returned as it is. Under the
    others, a deviation should not give away what even an honest arm keeps.
    """
    truthful = game.mechanism.honest_play == CompiledMechanism.honest_play
    return agent if truthful else WithinHonest(agent)


def constant_play(game: Game, action: float) -> Agent:
    """Return the script that stands for one constant `action` in `game`.

    An action of up to 1 is the fraction to report. A higher action stands for topping every report
    up to `action - 1`, which is what that action reports of a reward of 0.
    """
    agent = ConstantFraction(action) if action <= 1 else TopUp(round(action - 1, 9))
    return within_honest(game, agent)


class _Landmarks(NamedTuple):
    """The values that an arm could aim at if it knew the instance. They become the axes' hints."""

    own_mean: float
    """The mean of the arm's rewards."""
    first_stage: float
    """An estimate of the arm's pulls in the mechanism's first stage under honest play."""
    levels: list[float]
    """The leading rivals' reported means, the highest first. Under a mechanism that compares means,
    the arm's utility jumps at these levels."""
    totals: list[float]
    """For each level, what the arm reports in a whole game if it holds its mean at that level."""


def _landmarks(trials: Trials) -> _Landmarks:
    """Measure the landmarks for the arm of `trials`, by playing a few games.

    A rival whose strategy is given counts with the mean that it is seen to report. Any other rival
    counts with its true mean.
    """
    matchup, game, index = trials.matchup, trials.game, trials.matchup.index

    def play(agent: Agent, count: int) -> Ledger:
        """Play up to `count` games with `agent`, without using up any episodes of `trials`."""
        return matchup.play(agent, trials.next_episode, trials.affordable(count))

    honest = play(Honest(), 8 * trials.base_episodes)
    pulls = np.maximum(honest.pulls.sum(axis=0), 1)
    reported = (honest.reports.sum(axis=(0, 2)) / pulls).clip(0, 1)
    means = np.array([arm.mean for arm in game.arms])
    lying = [game.index(name) for name in matchup.rivals]
    means[lying] = reported[lying]
    own_mean = float(means[index])
    first_stage_rewards = honest.rewards[:, index, 0]
    first_stage = float(first_stage_rewards.mean()) / max(own_mean, 1e-9)
    levels = sorted(set(np.delete(means, index).tolist()))[::-1][:_LEADING_RIVALS]
    totals = []
    for level in levels:
        matching = play(HoldMean(level, on_credit=matchup.can_overstate), trials.base_episodes)
        totals.append(level * float(np.median(matching.pulls[:, index])))
    return _Landmarks(own_mean, first_stage, levels, totals)


def families(trials: Trials) -> list[Family]:
    """Return the families of scripts to search for the arm of `trials`.

    An arm that has credit gets three more, which overstate. The rivals change the hints, but never
    the script at a given point. So a search can start from the points of an earlier one.
    """
    horizon, marks = trials.game.horizon, _landmarks(trials)

    def pulls(position: float) -> int:
        """Map a coordinate to a pull number, more finely early on, where most arms' pulls are."""
        return round(horizon * position**2)

    def signed(position: float, most: float) -> float:
        """Map a coordinate from [0, 1] to a number between `-most` and `most`."""
        return round(most * (2 * position - 1), 4)

    def alone(agent: Agent, position: float) -> Agent:
        """Add to `agent` a rule for the times when the arm is pulled twice or more in a row.

        The coordinate `position` chooses the rule. In its lowest third the arm is then silent, in
        the middle third it plays on as `agent`, and in the highest third it is truthful.
        """
        return agent if 1 / 3 <= position <= 2 / 3 else WhenAlone(agent, round(position))

    def constant(point: Point) -> Agent:
        """Build a script that reports the same fraction at every pull."""
        (fraction,) = point
        return ConstantFraction(round(fraction, 5))

    def late_lie(point: Point) -> Agent:
        """Build a script that is truthful up to some pull, and then reports a fraction."""
        start, fraction, if_alone = point
        return alone(Schedule([(pulls(start), round(fraction, 5))]), if_alone)

    def schedule(point: Point) -> Agent:
        """Build a script that reports three fractions in turn, switching at two pulls."""
        one_switch, other_switch, *fractions, if_alone = point
        starts = [0, *sorted(map(pulls, (one_switch, other_switch)))]
        steps = dict(zip(starts, (round(each, 5) for each in fractions), strict=True))
        return alone(Schedule(list(steps.items())), if_alone)

    def held_mean(point: Point, on_credit: bool = False) -> Agent:
        """Build a script that is truthful up to some pull, and then holds its reported mean.

        The mean is held at a level plus a margin, which is a multiple of the confidence radius.
        """
        level, margin, start, if_alone = point
        target, radii = round(level, 5), signed(margin, _MAX_RADII)
        return alone(HoldMean(target, radii, pulls(start), on_credit=on_credit), if_alone)

    def held_curve(point: Point) -> Agent:
        """Build a script whose held mean also follows a rival's confidence radius, and drifts."""
        # One coordinate sets the sum of both radii, since nothing else counts while the arms have
        # equal numbers of pulls.
        level, both_margins, rival_margin, slope = point
        rival_radii, drift = signed(rival_margin, _MAX_RADII), signed(slope, _MAX_DRIFT)
        radii = round(signed(both_margins, _MAX_RADII) - rival_radii, 4)
        return HoldMean(round(level, 5), radii, rival_radii=rival_radii, drift=drift)

    def budget(point: Point, on_credit: bool = False) -> Agent:
        """Build a script that holds its reported mean until its reports reach a total."""
        level, margin, limit, if_alone = point
        target, radii = round(level, 5), signed(margin, _MAX_RADII)
        total = round(horizon * limit**2, 2)
        return alone(HoldMean(target, radii, budget=total, on_credit=on_credit), if_alone)

    def top_up(point: Point) -> Agent:
        """Build a script that overstates low rewards to a level, between two pulls."""
        level, *ends, if_alone = point
        after, until = sorted(map(pulls, ends))
        return alone(TopUp(round(level, 5), after, until if until < horizon else None), if_alone)

    def defect(point: Point) -> Agent:
        """Build a script that is honest, but from some round on shades while it is pulled alone."""
        earliness, fraction = point
        return WhenAlone(Honest(), round(fraction, 5), round(horizon * (1 - earliness**2)))

    # The best rival counts twice, since most rules compare an arm with that one.
    levels = [marks.levels[0], *marks.levels]
    # Reporting one of these fractions brings the arm's mean down to a rival's.
    shares = [each / marks.own_mean for each in levels if each < marks.own_mean]
    # For rewards of 0 or 1, topping up to these levels meets a rival's mean.
    lifts = [(e - marks.own_mean) / (1 - marks.own_mean) for e in levels if e > marks.own_mean]
    first_stage = (marks.first_stage / horizon) ** 0.5  # The root undoes the square in `pulls`.

    level, fraction = Axis(levels, hinted=0.75), Axis([0, 1, *shares])
    radii, when = Axis([0.5], hinted=0.25), Axis([0, first_stage], hinted=0.4)
    total = Axis([(each / horizon) ** 0.5 for each in marks.totals], hinted=0.75)
    while_alone = _optional(0.5, 0.85)  # For `alone`, these mean "play on" and "be truthful".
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
    return debt_free + on_credit if trials.matchup.can_overstate else debt_free
