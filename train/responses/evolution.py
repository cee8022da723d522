"""The optimiser that tunes every family of scripts: an evolution strategy for noisy gains.

A *point* of the unit cube stands for one script of a family. Each generation plays its points on
the same new episodes, keeps the best as *parents*, and steps between them to make new points. Later
generations have fewer points, and more episodes for each.
"""

import math
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.game import Agent
from strategic_bandit_env.support import Floats

from ..judging.matchup import ranking
from .families import Axis, Family, Point, within_honest
from .trials import Difference, Trials, difference

GENERATIONS = 12
"""The generations of a whole search. A population whose best gain is still noisy can get more."""
_FIRST_POINTS = 200
"""The first generation's points at full effort, for each of up to four coordinates."""
_POINTS = 160, 24
"""The new points in a generation at full effort, at the start and in the last generation."""
_EPISODES = 4, 256
"""The most episodes for each point at full effort, in the first generation and in the last."""
_POINTS_PER_PARENT = 5
"""A generation keeps one parent for every so many new points."""
_ALIKE = 0.3, 0.02
"""The threshold below which two points play alike, in the first generation and in the last.

Two points play alike if their gains differ, game by game, by under this share of their size. The
threshold is wide at the start, to keep the parents varied. It narrows to close in on a peak, but
only as far as the noise allows: where luck decides the ranking, the best parent may be on the wrong
peak."""
_PRECISION = 0.02
"""A generation plays only enough episodes to bring its standard errors down to this share of the
gain that matters."""


class Population:
    """The state of the evolution strategy within one family of scripts.

    Args:
        family: The scripts to tune.
        trials: The source of episodes and random numbers.
        incumbent: The strategy against which gains are measured.
        starts: Points that join the first generation, such as the parents of an earlier search.

    Attributes:
        generation: The number of generations that have been played.
        parents: The points that survived the last generation, the best first.
        gains: What each parent gained in that generation. The parents were chosen for these gains,
            so the gains are likely to be too high.
    """

    def __init__(
        self, family: Family, trials: Trials, incumbent: Agent, starts: Sequence[Point] = ()
    ) -> None:
        self.family, self._trials, self._incumbent = family, trials, incumbent
        self.parents = np.array(starts, np.float64).reshape(-1, len(family.axes))
        self.generation, self.gains = 0, list[Difference]()
        self._noise = math.inf  # The largest standard deviation of a parent's gain, once measured.
        # A small search saves on the points and on their episodes in equal parts.
        self._share_of_points = min(max(math.sqrt(trials.size), 0.1), 1.0)

    def agents(self, points: Floats) -> list[Agent]:
        """Return the family's script at each row of `points`."""
        return [within_honest(self._trials.game, self.family.build(e)) for e in points.tolist()]

    def evolve(self, scale: float) -> None:
        """Play one more generation, and keep its best points as the parents.

        `scale` is the size of a gain that matters to the search. The smaller it is, the more finely
        the gains are measured.
        """
        progress, rng = self.generation / (GENERATIONS - 1), self._trials.rng
        count = self._share_of_points * _between(_POINTS, min(progress, 1.0))
        if self.generation:
            new = _children(self.parents, max(8, round(count)), rng)
        else:
            first = round(self._share_of_points * _FIRST_POINTS * min(len(self.family.axes), 4))
            new = np.column_stack([_first_values(axis, first, rng) for axis in self.family.axes])
        points = np.vstack([self.parents, new.clip(0, 1)])
        places = max(3, round(count / _POINTS_PER_PARENT))
        episodes = self._episodes(progress, scale)
        # Two standard errors of a gain, as a share of the gain that matters.
        luck = 2 * self._noise / math.sqrt(episodes) / max(scale, 1e-12)
        alike = min(max(_between(_ALIKE, progress), luck), _ALIKE[0])

        # A quarter of the episodes is enough to drop most of the points.
        few = max(episodes // 4, min(episodes, _EPISODES[0]))
        gains = self._play(points, few)
        if few < episodes:
            kept = survivors(gains, 2 * places, alike)
            points = points[kept]
            gains = np.hstack([gains[kept], self._play(points, episodes - few)])
        kept = survivors(gains, places, alike)
        self.parents, self.gains = points[kept], list(map(difference, gains[kept]))
        self.generation += 1
        if episodes >= _EPISODES[0]:
            self._noise = max(each.spread for each in self.gains)

    def _episodes(self, progress: float, scale: float) -> int:
        """Return the number of episodes for each point of this generation.

        It is enough to measure a gain of the size `scale` precisely, given the parents' noise, but
        no more than the generation's allowance. That grows with `progress`, which is 0 in the first
        generation and 1 in the last regular one.
        """
        allowed = _between(_EPISODES, progress) * self._trials.size / self._share_of_points
        # A family that loses heavily need not be measured finely.
        scale = max(scale, -self.gains[0].mean if self.gains else 0.0, 1e-12)
        needed = (self._noise / (_PRECISION * scale)) ** 2
        return max(1, round(min(allowed, max(needed, _EPISODES[0]))))

    def _play(self, points: Floats, episodes: int) -> Floats:
        """Play the scripts at `points` on so many new `episodes`, and return their gains.

        The gains are over the incumbent, with a row for each point and a column for each episode.
        """
        table = self._trials.table([self._incumbent, *self.agents(points)], episodes)
        # Rounding keeps the floating-point error of long sums from passing for a gain.
        gains: Floats = np.round(table[1:] - table[0], 7)
        return gains


def _between(ends: tuple[float, float], progress: float) -> float:
    """Interpolate geometrically between two `ends`, as `progress` goes from 0 to 1."""
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


def _steps(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Draw an array of random steps, whose sizes range from about 0.0002 to 0.2.

    Every order of magnitude is equally likely, since the range of values in which a lie pays may be
    of any width.
    """
    return rng.normal(size=shape) * 10 ** rng.uniform(-3.7, -0.7, shape)


def _first_values(axis: Axis, count: int, rng: np.random.Generator) -> Floats:
    """Draw one coordinate for `count` points of the first generation.

    The share `axis.hinted` of the values lie at a hint of `axis` or near one. The rest are spread
    evenly over [0, 1], as in a Latin hypercube. A value near a hint may fall outside that range.
    """
    even = (rng.permutation(count) + rng.random(count)) / count
    if not axis.hints:
        return even
    offsets = _steps((count,), rng) * (rng.random(count) >= axis.exact)
    return np.where(rng.random(count) < axis.hinted, rng.choice(axis.hints, count) + offsets, even)


def _children(parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Make `count` new points from `parents`, whose rows are ordered from best to worst.

    Each child starts at a parent. Half of the children step towards another parent or away from it,
    with a little noise, and the rest step at random. Good points often lie along a thin ridge,
    which only a step between two of them can follow.
    """
    # Squaring makes the better parents the likelier ones.
    one, other = parents[(len(parents) * rng.random((2, count)) ** 2).astype(int)]
    along = rng.uniform(-0.7, 0.7, (count, 1)) * (other - one) * (rng.random((count, 1)) < 0.5)
    aside = _steps(one.shape, rng) * (rng.random(one.shape) < 0.5)
    children: Floats = one + along + aside * np.where(along.any(axis=1, keepdims=True), 0.1, 1)
    return children


def survivors(gains: Floats, places: int, alike: float) -> list[int]:
    """Choose the points that go on, preferring those that are good and unlike each other.

    Places go in turn to the highest mean, and to the highest gain for its noise. The first kind
    includes the noisy lie that may be the best, and the second the steady one that shows the way.

    Args:
        gains: A row for each point, with its gain in each game.
        places: The most points to keep.
        alike: A point gets no place if its gains differ from a kept point's by no more than this
            share of their norm. Otherwise the many copies of honest play would fill every place.

    Returns:
        The rows to keep. The first has the highest mean.
    """
    means, sizes = gains.mean(axis=1), np.linalg.norm(gains, axis=1)
    steadiness = np.where(means > 0, means / (gains.std(axis=1) + 1e-9), means)
    orders = iter(ranking(means)), iter(ranking(steadiness))
    kept, free = list[int](), np.ones(len(gains), bool)
    while len(kept) < places and free.any():
        row = next(each for each in orders[len(kept) % 2] if free[each])
        kept.append(row)
        free &= np.linalg.norm(gains - gains[row], axis=1) > alike * sizes[row]
    return kept
