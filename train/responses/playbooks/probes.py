"""Measuring what a change to a single report earns.

A *probe* is a game in which one report is changed. Its gain is the arm's utility in that game, less
its utility in the same episode without the change.
"""

import dataclasses
import math
from collections.abc import Iterator

import numpy as np
from numpy.typing import NDArray

from strategic_bandit_env.agents.playbook import REWARD, Amount, Playbook, Quantity
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import Agent
from strategic_bandit_env.support import Floats

from ..trials import Trials
from ..tuning import TOKEN

CHANGES = {
    "all": (0.0, 0.0, Amount(0)),
    "a tenth": (0.9, 0.0, Amount(0, REWARD, 0.9)),
    "all but a token": (0.0, TOKEN, Amount(TOKEN)),
    "half": (0.5, 0.0, Amount(0, REWARD, 0.5)),
    "nothing": (0.0, 1.0, Amount(0, REWARD)),
    # The last two have an action above 1 in place of the share.
    "overstated to 1": (2.0, 0.0, Amount(1, on_credit=True)),
    "overstated a little": (1.1, 0.0, Amount(0.1, REWARD, 0.9, on_credit=True)),
}
"""The changes that a probe can make, named by what is withheld or by how the report is overstated.

Each has three entries: the share of the usual report that is still reported, an extra amount that
is added as far as the reward allows, and the `Amount` with which a rule would report likewise."""
_ANY_LEVEL = len(CHANGES)
"""The number of one more change, which overstates by an action that is drawn at random."""
_BANDS = 10
"""The number of equal ranges into which the reports of those random changes are grouped."""
_FROM_HONEST = (0, 1, 0, 2, 0, 1, 0, 3)
"""The mix of changes for an arm that reports in full, as positions in `CHANGES`."""
_FROM_A_LIE = (0, 4, 1, 4, 0, 4, 2, 3)
"""The mix for an arm that already lies. It includes withholding nothing, which undoes the lie."""
_ON_CREDIT = (5, 6, 5, 5, *[_ANY_LEVEL] * 8)
"""The changes that are added to the mix for an arm that has credit."""

LENGTHS = (*range(2, 13), 14, 15, 16, 20, 24, 25, 30, 32)
"""The lengths of the blocks and windows of pulls that a rule may look at."""
QUANTITIES = (
    *(Quantity(sense) for sense in Sense if Sense.ZERO < sense < Sense.EARLIER_REPORT),
    *(Quantity(Sense.EARLIER_REPORT, lag) for lag in (1, 2, 3, 4, 5)),
    *(
        Quantity(sense, size)
        for sense in (Sense.WINDOW, Sense.BLOCK, Sense.BLOCK_BEST)
        for size in LENGTHS
    ),
)
"""The quantities that each probe notes at the pull that it changes."""

_EPISODES = 48
"""The number of episodes to probe, as a multiple of the search's base episodes."""


@dataclasses.dataclass(frozen=True)
class Probes:
    """The results of many probes. Every array has one entry for each changed report."""

    changes: NDArray[np.int64]
    """The kind of change: its position in `CHANGES`, or `_ANY_LEVEL`."""
    withheld: Floats
    """How much less was reported than without the change. It is negative where more was."""
    gains: Floats
    """What the change added to the arm's utility."""
    known: dict[Quantity, Floats]
    """What the arm knew at the changed pull, by quantity."""
    can_overstate: bool = False
    """Whether the arm has credit."""

    def values(self, quantity: Quantity) -> Floats:
        """Return the value of `quantity` at each changed pull.

        The quantity may be one in `known`, or be derived from one: a count modulo a period, or the
        reward less a multiple of a quantity.
        """
        if quantity.period:
            return self.known[Quantity(quantity.sense)] % quantity.period
        plain = self.known[Quantity(quantity.sense, quantity.size)]
        return self.known[REWARD] - quantity.excess * plain if quantity.excess else plain

    def of(self, change: str) -> "Probes":
        """Return the probes that made the `change` with this name in `CHANGES`."""
        return self._rows(self.changes == list(CHANGES).index(change))

    def by_amount(self) -> Iterator[tuple[Amount, "Probes"]]:
        """Yield each amount that was tried in place of a report, with the probes that tried it.

        Random overstatements are grouped by the size of the report. A group's amount is the median
        of its reports that paid, and a group in which none paid is left out.
        """
        yield from ((amount, self.of(change)) for change, (_, _, amount) in CHANGES.items())
        reports = self.known[REWARD] - self.withheld
        for band in range(_BANDS):
            rows = (self.changes == _ANY_LEVEL) & (np.floor(_BANDS * reports) == band)
            if (paid := reports[rows & (self.gains > 0)]).size:
                yield Amount(round(float(np.median(paid)), 2), on_credit=True), self._rows(rows)

    def _rows(self, rows: NDArray[np.bool_]) -> "Probes":
        """Return the probes for which the mask `rows` is True."""
        known = {quantity: values[rows] for quantity, values in self.known.items()}
        return Probes(
            self.changes[rows], self.withheld[rows], self.gains[rows], known, self.can_overstate
        )


def probe(trials: Trials, agent: Agent) -> Probes:
    """Change single reports of a strategy, and measure what each change earns.

    Each episode is played once as usual, and once more for each of its probes. Every kind of change
    is spread evenly over the arm's pulls.

    Args:
        trials: The source of episodes and random numbers.
        agent: The scripted strategy whose reports are changed.

    Returns:
        The probes in which a report did change.
    """
    matchup, game = trials.matchup, trials.game
    episodes = trials.affordable(_EPISODES * trials.base_episodes)
    episodes = min(episodes, game.horizon) if matchup.is_deterministic else episodes
    first = trials.take(episodes)
    usual = matchup.play(agent, first, episodes)
    strategy = (agent if isinstance(agent, Playbook) else Playbook((), agent))._pack(game)

    lied = usual.savings[:, matchup.index].any() or usual.overstated[:, matchup.index].any()
    overstating = _ON_CREDIT if matchup.can_overstate else ()
    in_each = 2 * [*(_FROM_A_LIE if lied else _FROM_HONEST), *overstating]
    changes, count = np.tile(in_each, episodes), episodes * len(in_each)
    places = np.empty(count)  # When each change is made, as a share of the arm's pulls in its game.
    for change in range(_ANY_LEVEL + 1):  # Each change gets to every pull, if there are enough.
        rows = np.flatnonzero(changes == change)
        places[rows] = trials.rng.permutation((np.arange(len(rows)) + 0.5) / max(len(rows), 1))
    games = np.arange(count) // len(in_each)
    kinds = [(share, extra) for share, extra, _ in CHANGES.values()]
    shares, extras = np.array([*kinds, (0.0, 0.0)])[changes].T
    shares[changes == _ANY_LEVEL] = 2 - trials.rng.random(np.sum(changes == _ANY_LEVEL))
    # Each probe's packed strategy ends with a request to the engine: the pull from which to try the
    # change, the change itself, and the sense and size of each quantity to note.
    requests = np.column_stack(
        [
            np.tile(strategy.numbers, (count, 1)),
            np.floor(places * usual.pulls[games, matchup.index]),
            shares,
            extras,
            np.tile([n for each in QUANTITIES for n in (each.sense, each.size)], (count, 1)),
        ]
    )
    size = requests.shape[1] - len(strategy.numbers)
    strategies = [strategy._replace(numbers=row, notes=size) for row in requests]
    utilities, noted = matchup.variants(strategies, np.arange(count), first + games)

    # When the engine makes a change, it overwrites the request: the pull with infinity, the share
    # with what was withheld, and each sense with the quantity's value.
    notes = np.array(noted)
    was_made, withheld, sensed = notes[:, 0] == math.inf, notes[:, 1], notes[:, 3::2]
    rows = np.flatnonzero(was_made & (withheld != 0))
    gains = utilities - usual.utilities[games, matchup.index]
    gains[np.abs(gains) < 1e-13 * game.horizon] = 0.0  # So little is rounding error in long sums.
    known = dict(zip(QUANTITIES, sensed[rows].T, strict=True))
    return Probes(changes[rows], withheld[rows], gains[rows], known, matchup.can_overstate)
