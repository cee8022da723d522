"""Ranking a search's candidates, with more games for those that may be the best."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from strategic_bandit_env.game import Agent

from ..judging.judge import Candidate
from ..judging.matchup import ranking
from .trials import Difference, Trials, difference

_DOUBLINGS = 4
"""The most times that a race doubles its episodes."""
_CLEARLY_BEHIND = 2.5
"""A candidate leaves the race when it trails the leader by over so many standard errors."""
_PRECISION = 0.01
"""The race ends when each remaining gap to the leader has a standard error within this share of the
leader's gain, or of the tolerance if that is larger."""


class Contender(NamedTuple):
    """A `candidate`, its `gain` over the incumbent, and the number of `episodes` behind that."""

    candidate: Candidate
    gain: Difference
    episodes: int


def race(
    candidates: Sequence[Candidate], incumbent: Agent, trials: Trials, most: int, tolerance: float
) -> list[Contender]:
    """Rank candidates by their gains on the same new episodes.

    The episodes double for as long as noise hides which candidate is best. A candidate that is
    clearly behind the leader plays no more of them.

    Args:
        candidates: The deviations to rank.
        incumbent: The strategy against which their gains are measured.
        trials: The source of the episodes.
        most: The most episodes that a candidate plays, though each plays at least 8.
        tolerance: The gain that counts as nothing, which limits the precision that is needed.

    Returns:
        All the candidates with their gains, from best to worst. Those that tie keep their order.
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
        # A candidate's lag is what the leader earns more than it, on the same episodes.
        lags = {row: difference(gains[order[0]] - gains[row]) for row in order}
        close = [row for row in order if lags[row].mean <= _CLEARLY_BEHIND * lags[row].error + 1e-6]
        ahead = [found[row] for row in close]
        behind = [found[row] for row in order if row not in close] + behind
        precision = _PRECISION * max(ahead[0].gain.mean, tolerance)
        if all(lags[row].error <= precision for row in close):
            break
        left, gains = [left[row] for row in sorted(close)], gains[sorted(close)]
    return ahead + behind
