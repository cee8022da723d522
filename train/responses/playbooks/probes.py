"""What changing a single report earns: the same game, played with the change and without it."""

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
    # Each is a share of the report, an amount on top, and the rule that would always do so.
    "all": (0.0, 0.0, Amount(0)),
    "a tenth": (0.9, 0.0, Amount(0, REWARD, 0.9)),
    "all but a token": (0.0, TOKEN, Amount(TOKEN)),
    "half": (0.5, 0.0, Amount(0, REWARD, 0.5)),
    "nothing": (0.0, 1.0, Amount(0, REWARD)),
    # These have an action in place of the share.
    "overstated to 1": (2.0, 0.0, Amount(1, on_credit=True)),
    "overstated a little": (1.1, 0.0, Amount(0.1, REWARD, 0.9, on_credit=True)),
}
"""By what is withheld, or how it is overstated."""
_ANY_LEVEL = len(CHANGES)
"""One more change overstates by an action that is drawn at random."""
_BANDS = 10
_FROM_HONEST = (0, 1, 0, 2, 0, 1, 0, 3)
_FROM_A_LIE = (0, 4, 1, 4, 0, 4, 2, 3)
_ON_CREDIT = (5, 6, 5, 5, *[_ANY_LEVEL] * 8)

LENGTHS = (*range(2, 13), 14, 15, 16, 20, 24, 25, 30, 32)
"""Of the blocks and windows of pulls that are looked at."""
QUANTITIES = (
    *(Quantity(sense) for sense in Sense if Sense.ZERO < sense < Sense.EARLIER_REPORT),
    *(Quantity(Sense.EARLIER_REPORT, lag) for lag in (1, 2, 3, 4, 5)),
    *(
        Quantity(sense, size)
        for sense in (Sense.WINDOW, Sense.BLOCK, Sense.BLOCK_BEST)
        for size in LENGTHS
    ),
)

_EPISODES = 48


@dataclasses.dataclass(frozen=True)
class Probes:
    """One row for each changed report."""

    changes: NDArray[np.int64]
    """Its place in `CHANGES`."""
    withheld: Floats
    """How much less was reported. It is negative where more was."""
    gains: Floats
    known: dict[Quantity, Floats]
    """What the arm knew at that pull."""
    can_overstate: bool = False

    def values(self, quantity: Quantity) -> Floats:
        """Also of a quantity that follows from those in `known`."""
        if quantity.period:
            return self.known[Quantity(quantity.sense)] % quantity.period
        plain = self.known[Quantity(quantity.sense, quantity.size)]
        return self.known[REWARD] - quantity.excess * plain if quantity.excess else plain

    def of(self, change: str) -> "Probes":
        return self._rows(self.changes == list(CHANGES).index(change))

    def by_amount(self) -> Iterator[tuple[Amount, "Probes"]]:
        """Each amount that was tried in place of a report, with the probes that tried it."""
        yield from ((amount, self.of(change)) for change, (_, _, amount) in CHANGES.items())
        reports = self.known[REWARD] - self.withheld
        for band in range(_BANDS):
            rows = (self.changes == _ANY_LEVEL) & (np.floor(_BANDS * reports) == band)
            if (paid := reports[rows & (self.gains > 0)]).size:
                yield Amount(round(float(np.median(paid)), 2), on_credit=True), self._rows(rows)

    def _rows(self, rows: NDArray[np.bool_]) -> "Probes":
        known = {quantity: values[rows] for quantity, values in self.known.items()}
        return Probes(
            self.changes[rows], self.withheld[rows], self.gains[rows], known, self.can_overstate
        )


def probe(trials: Trials, agent: Agent) -> Probes:
    """Changes to `agent`'s reports, spread evenly over its pulls."""
    matchup, game = trials.matchup, trials.game
    episodes = trials.affordable(_EPISODES * trials.base_episodes)
    episodes = min(episodes, game.horizon) if matchup.is_deterministic else episodes
    first = trials.take(episodes)
    usual = matchup.play(agent, first, episodes)
    strategy = (agent if isinstance(agent, Playbook) else Playbook((), agent))._pack(game)

    lied = usual.savings[:, matchup.index].any() or usual.overstated[:, matchup.index].any()
    in_each = 2 * [*(_FROM_A_LIE if lied else _FROM_HONEST), *_ON_CREDIT * matchup.can_overstate]
    changes, count = np.tile(in_each, episodes), episodes * len(in_each)
    places = np.empty(count)
    for change in range(_ANY_LEVEL + 1):  # Each change gets to every pull, if there are enough.
        rows = np.flatnonzero(changes == change)
        places[rows] = trials.rng.permutation((np.arange(len(rows)) + 0.5) / max(len(rows), 1))
    games = np.arange(count) // len(in_each)
    asked = np.array([*(each[:2] for each in CHANGES.values()), (0.0, 0.0)])[changes]
    asked[changes == _ANY_LEVEL, 0] = 2 - trials.rng.random(np.sum(changes == _ANY_LEVEL))
    requests = np.column_stack(
        [
            np.tile(strategy.numbers, (count, 1)),
            np.floor(places * usual.pulls[games, matchup.index]),
            asked,
            np.tile([n for each in QUANTITIES for n in (each.sense, each.size)], (count, 1)),
        ]
    )
    size = requests.shape[1] - len(strategy.numbers)
    strategies = [strategy._replace(numbers=row, notes=size) for row in requests]
    utilities, noted = matchup.variants(strategies, np.arange(count), first + games)

    notes = np.array(noted)
    withheld = notes[:, 1]
    rows = np.flatnonzero((notes[:, 0] == math.inf) & (withheld != 0))
    gains = utilities - usual.utilities[games, matchup.index]
    gains[np.abs(gains) < 1e-13 * game.horizon] = 0.0  # Rounding in long sums.
    known = dict(zip(QUANTITIES, notes[rows, 3::2].T, strict=True))
    return Probes(changes[rows], withheld[rows], gains[rows], known, matchup.can_overstate)
