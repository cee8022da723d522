"""Choosing the number of episodes on which a gain is measured, when the user names none.

The number is fixed before the first of those episodes is played. It comes from a *pilot*, which
measures the same gain on other episodes. An interval therefore never gets a second chance to clear
the tolerance.
"""

import math
from collections.abc import Iterable, Sequence

from strategic_bandit_env.game import Game
from strategic_bandit_env.play import is_slow
from strategic_bandit_env.support import Floats, checks

from .settings import EVALUATION_EPISODES

_MOST_EPISODES = 128_000
"""The most episodes to which noise may raise a measurement."""
_MOST_ROUNDS = 1_280_000_000
"""The most rounds, over all its episodes, to which noise may raise a measurement."""
_CHEAP_ROUNDS = 4_000_000
"""A measurement can always afford so many rounds, so short games get more episodes."""
_MOST_CHEAP_EPISODES = 20_000
"""The most episodes that a game gets merely for being short."""
_PYTHON_COST = 30
"""A round that needs Python costs about as much as this many compiled ones."""
_PRECISION = 0.025
"""The standard error to aim at, as a share of a gain that is above the tolerance."""


def usual_episodes(game: Game, agents: Iterable[object] = ()) -> int:
    """Return the number of episodes for a gain in `game`, before any are added for noise.

    That is 2,000, or more where games are cheap, so that a rare fine or windfall is likely to
    occur. Games count as costlier if the mechanism or one of the `agents` runs in Python.
    """
    rounds = game.horizon * (_PYTHON_COST if is_slow(game, agents) else 1)
    cheap = min(_CHEAP_ROUNDS // rounds, _MOST_CHEAP_EPISODES)
    return _playable(game, max(EVALUATION_EPISODES, cheap))


def _most_growth(game: Game, usual: int) -> int:
    """Return the largest factor by which noise may raise the `usual` number of episodes.

    The factor is at least 1, and is smaller if `game` has a long horizon.
    """
    return max(min(_MOST_EPISODES, _MOST_ROUNDS // game.horizon) // usual, 1)


def _playable(game: Game, episodes: int) -> int:
    """Return `episodes`, or as many as one simulation of `game` can hold if that is fewer."""
    return min(episodes, checks.MAX_EPISODES, checks.MAX_ARM_EPISODES // len(game.arms))


def episodes_needed(
    game: Game, pilots: Sequence[Floats], line: float, *, precise: bool, most: int | None = None
) -> list[int]:
    """Choose, for each of some deviations, the number of new episodes on which to measure its gain.

    Args:
        game: The game. The longer it is, the fewer episodes it can afford.
        pilots: For each deviation, its gain in each episode of the pilot.
        line: The gain that the intervals should not straddle, which is usually the tolerance. If
            the best deviation seems to be above it, the verdict hangs on that deviation, and the
            others get no further episodes.
        precise: Whether to measure the largest gain to within about 5 % too, if it is above the
            line.
        most: The largest multiple of the pilot's episodes. The default is what the game can afford.

    Returns:
        The number of episodes for each deviation. None gets fewer than the pilot had.
    """
    usual = len(pilots[0])
    factors = _growths(pilots, line, most or _most_growth(game, usual), precise)
    return [_playable(game, usual * factor) for factor in factors]


def _growths(pilots: Sequence[Floats], line: float, most: int, precise: bool) -> list[int]:
    """Return, for each deviation, the factor by which to multiply the pilot's number of episodes.

    `pilots` has each deviation's gain in each episode of the pilot. A factor is the least power of
    2 that should put the deviation's interval wholly on one side of the gain `line`, or `most` if
    no smaller one would. If the best deviation seems to be above the line, only that one grows.
    With `precise`, it then also grows until its standard error is small beside its gain.
    """
    means = [float(each.mean()) for each in pilots]
    errors = [float(each.std()) / math.sqrt(len(each)) for each in pilots]
    factors = [2**doublings for doublings in range(most.bit_length())]

    def to_miss_the_line(mean: float, error: float) -> int:
        # The pilot's mean may be 1.5 standard errors off. The new measurement then needs a further
        # 3.5 of its own standard errors, which are smaller by the square root of the factor.
        enough = (f for f in factors if abs(mean - line) >= error * (1.5 + 3.5 / math.sqrt(f)))
        return next(enough, most)

    needed = list(map(to_miss_the_line, means, errors))
    best = means.index(max(means))
    if means[best] <= line:
        return needed
    if any(factor == 1 and mean > line for factor, mean in zip(needed, means, strict=True)):
        needed[best] = 1  # Some deviation is clearly above the line, so the verdict is sure.
    if precise:
        enough = (f for f in factors if errors[best] / math.sqrt(f) <= _PRECISION * means[best])
        needed[best] = max(needed[best], next(enough, most))
    return [needed[best] if place == best else 1 for place in range(len(pilots))]
