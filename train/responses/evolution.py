"""The one optimiser for every family of scripts: an evolution strategy that respects noise.

Each generation plays its points on the same new episodes, keeps the best as parents, and steps
between them to make the next. Later generations have fewer points, and more episodes for each.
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
"""Those of a whole search. A population whose best gain is still noisy can be given more."""
_FIRST_POINTS = 200
"""For each coordinate, up to four. This and the next two hold at full effort."""
_POINTS = 160, 24
"""At the start, and in the last generation."""
_EPISODES = 4, 256
"""For each point, in the first generation and in the last."""
_POINTS_PER_PARENT = 5
_ALIKE = 0.3, 0.02
"""Two points play alike if their gains differ, game by game, by under this share of their size. It
is wide at the start, to keep the parents varied. It narrows to close in on a peak, but only as far
as the noise allows: where luck decides the ranking, the best parent may be on the wrong peak."""
_PRECISION = 0.02
"""No more episodes are played than bring the errors down to this share of the gain that matters."""


class Population:
    """The search within one `family`, for deviations from `incumbent`.

    Attributes:
        generation: The number of generations that it has played.
        parents: The points that survived the last one, the best first.
        gains: What each parent gained there. Having been chosen, they are likely to be too high.
    """

    def __init__(
        self, family: Family, trials: Trials, incumbent: Agent, starts: Sequence[Point] = ()
    ) -> None:
        """`starts` join the first generation. They may be the parents of an earlier search."""
        self.family, self._trials, self._incumbent = family, trials, incumbent
        self.parents = np.array(starts, np.float64).reshape(-1, len(family.axes))
        self.generation, self.gains = 0, list[Difference]()
        self._noise = math.inf
        # A small search saves on the points and on their episodes in equal parts.
        self._share_of_points = min(max(math.sqrt(trials.size), 0.1), 1.0)

    def agents(self, points: Floats) -> list[Agent]:
        return [within_honest(self._trials.game, self.family.build(e)) for e in points.tolist()]

    def evolve(self, scale: float) -> None:
        """Play one more generation. `scale` is the size of a gain that matters to the search."""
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
        """As many as the parents' noise calls for, up to this generation's allowance."""
        allowed = _between(_EPISODES, progress) * self._trials.size / self._share_of_points
        # A family that loses heavily need not be measured finely.
        scale = max(scale, -self.gains[0].mean if self.gains else 0.0, 1e-12)
        needed = (self._noise / (_PRECISION * scale)) ** 2
        return max(1, round(min(allowed, max(needed, _EPISODES[0]))))

    def _play(self, points: Floats, episodes: int) -> Floats:
        table = self._trials.table([self._incumbent, *self.agents(points)], episodes)
        gains: Floats = np.round(table[1:] - table[0], 7)  # Rounding in long sums is no gain.
        return gains


def _between(ends: tuple[float, float], progress: float) -> float:
    """The value that has grown or shrunk by a steady factor from the first end to the second."""
    return float(ends[0] * (ends[1] / ends[0]) ** progress)


def _steps(shape: tuple[int, ...], rng: np.random.Generator) -> Floats:
    """Random steps of every size from about 0.0001 to 0.2, since a window may be of any width."""
    return rng.normal(size=shape) * 10 ** rng.uniform(-3.7, -0.7, shape)


def _first_values(axis: Axis, count: int, rng: np.random.Generator) -> Floats:
    even = (rng.permutation(count) + rng.random(count)) / count
    if not axis.hints:
        return even
    offsets = _steps((count,), rng) * (rng.random(count) >= axis.exact)
    return np.where(rng.random(count) < axis.hinted, rng.choice(axis.hints, count) + offsets, even)


def _children(parents: Floats, count: int, rng: np.random.Generator) -> Floats:
    """Half of them step towards another parent or away from it, and the rest step at random.

    Good points often lie along a thin ridge, which only a step between two of them can follow.
    """
    # Squaring makes the better parents the likelier ones.
    one, other = parents[(len(parents) * rng.random((2, count)) ** 2).astype(int)]
    along = rng.uniform(-0.7, 0.7, (count, 1)) * (other - one) * (rng.random((count, 1)) < 0.5)
    aside = _steps(one.shape, rng) * (rng.random(one.shape) < 0.5)
    children: Floats = one + along + aside * np.where(along.any(axis=1, keepdims=True), 0.1, 1)
    return children


def survivors(gains: Floats, places: int, alike: float) -> list[int]:
    """The rows to keep, given each point's gain in each game. The first has the highest mean.

    Places go in turn to the highest mean, and to the highest gain for its noise. The first kind
    includes the noisy lie that may be the best, and the second the steady one that shows the way.
    A point that plays `alike` with one already kept gets no place, or the many copies of honest
    play would fill them all.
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
