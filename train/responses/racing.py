"""Putting a search's candidates in order, with more games for those that may be the best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.game import Agent

from ..judging.judge import Candidate
from ..judging.matchup import ranking
from .trials import Difference, Trials, difference

_DOUBLINGS = 4
_CLEARLY_BEHIND = 2.5
"""In standard errors."""
_PRECISION = 0.01


class Contender(NamedTuple):
    """A candidate, and what it gained over the incumbent in so many `episodes`."""

    candidate: Candidate
    gain: Difference
    episodes: int


def race(
    candidates: Sequence[Candidate], incumbent: Agent, trials: Trials, most: int, tolerance: float
) -> list[Contender]:
    """The candidates from best to worst, after up to `most` new episodes. Ties keep their order.

    The episodes double for as long as noise hides which is best. A candidate that is clearly
    behind the leader plays no more of them.
    """
    left, gains, behind = list(candidates), np.zeros((len(candidates), 0)), list[Contender]()
    for doubling in range(_DOUBLINGS + 1):
        more = max(most >> (_DOUBLINGS - doubling), 8) - gains.shape[1]
        if more <= 0:
            continue
        table = trials.table([incumbent, *(each.agent for each in left)], more)
        gains = np.hstack([gains, table[1:] - table[0]])
        order = ranking(gains.mean(axis=1))
        found = {row: Contender(left[row], difference(gains[row]), gains.shape[1]) for row in order}
        lags = {row: difference(gains[order[0]] - gains[row]) for row in order}
        close = [row for row in order if lags[row].mean <= _CLEARLY_BEHIND * lags[row].error + 1e-6]
        ahead = [found[row] for row in close]
        behind = [found[row] for row in order if row not in close] + behind
        precision = _PRECISION * max(ahead[0].gain.mean, tolerance)
        if all(lags[row].error <= precision for row in close):
            break
        left, gains = [left[row] for row in sorted(close)], gains[sorted(close)]
    return ahead + behind
