"""How many episodes a gain is measured on, unless the user says.

The number is fixed before the first of them is played, from a pilot on other episodes. An interval
therefore never gets a second chance to clear the tolerance.
"""

import math
from collections.abc import Iterable, Sequence

from strategic_bandit_env.game import Game
from strategic_bandit_env.play import is_slow
from strategic_bandit_env.support import Floats, checks

from .settings import EVALUATION_EPISODES

_MOST_EPISODES, _MOST_ROUNDS = 128_000, 1_280_000_000
_CHEAP_ROUNDS, _MOST_CHEAP_EPISODES = 4_000_000, 20_000
_PYTHON_COST = 30
"""A round that needs Python costs about as much as this many compiled ones."""
_PRECISION = 0.025
"""The standard error to aim at, as a share of a gain that is above the tolerance."""


def usual_episodes(game: Game, agents: Iterable[object] = ()) -> int:
    """2,000, or more where games are cheap, so that a rare fine or windfall is likely to occur."""
    rounds = game.horizon * (_PYTHON_COST if is_slow(game, agents) else 1)
    cheap = min(_CHEAP_ROUNDS // rounds, _MOST_CHEAP_EPISODES)
    return _playable(game, max(EVALUATION_EPISODES, cheap))


def _most_growth(game: Game, usual: int) -> int:
    """The factor by which noise may raise the `usual` episodes. Long games can afford less."""
    return max(min(_MOST_EPISODES, _MOST_ROUNDS // game.horizon) // usual, 1)


def _playable(game: Game, episodes: int) -> int:
    """`episodes`, or as many as one simulation can hold if that is fewer."""
    return min(episodes, checks.MAX_EPISODES, checks.MAX_ARM_EPISODES // len(game.arms))


def episodes_needed(
    game: Game, pilots: Sequence[Floats], line: float, *, precise: bool, most: int | None = None
) -> list[int]:
    """For each deviation, the number of new episodes on which to measure its gain.

    Args:
        game: The game. The longer it is, the fewer episodes it can afford.
        pilots: What each deviation gained in the pilot's episodes. None gets fewer than these.
        line: The gain that the intervals should miss. If the best deviation seems to be above it,
            the verdict hangs on that one, and the others do not grow.
        precise: Also measure the largest gain to within about 5 %, if it is above the line.
        most: The largest multiple of the pilot's episodes. Default: what the game can afford.
    """
    usual = len(pilots[0])
    factors = _growths(pilots, line, most or _most_growth(game, usual), precise)
    return [_playable(game, usual * factor) for factor in factors]


def _growths(pilots: Sequence[Floats], line: float, most: int, precise: bool) -> list[int]:
    """For each deviation, the factor by which the pilot's number of episodes should grow."""
    means = [float(each.mean()) for each in pilots]
    errors = [float(each.std()) / math.sqrt(len(each)) for each in pilots]
    factors = [2**doublings for doublings in range(most.bit_length())]

    def to_miss_the_line(mean: float, error: float) -> int:
        # The pilot's mean may be 1.5 errors out, and the new interval needs 3.5 of its own.
        enough = (f for f in factors if abs(mean - line) >= error * (1.5 + 3.5 / math.sqrt(f)))
        return next(enough, most)

    needed = list(map(to_miss_the_line, means, errors))
    best = means.index(max(means))
    if means[best] <= line:
        return needed
    if any(factor == 1 and mean > line for factor, mean in zip(needed, means, strict=True)):
        needed[best] = 1  # The verdict is already sure.
    if precise:
        enough = (f for f in factors if errors[best] / math.sqrt(f) <= _PRECISION * means[best])
        needed[best] = max(needed[best], next(enough, most))
    return [needed[best] if place == best else 1 for place in range(len(pilots))]
