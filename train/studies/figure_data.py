"""The data behind a report's figures: what simple lies earn, and the course of one game.

A *probe* is a game in which a single report is changed, to learn what that change earns.
"""

import numpy as np

from strategic_bandit_env.agents.playbook import REWARD, Quantity
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import EVALUATION, SELECTION, Agent, Honest
from strategic_bandit_env.play import trace
from strategic_bandit_env.support import Json

from ..judging.matchup import Matchup
from ..records.pictures import ExampleGame, FractionScan, LeakSeries, Trajectory
from ..responses.families import constant_play
from ..responses.playbooks.probes import Probes
from ..responses.playbooks.splits import most_telling
from ..responses.trials import base_episodes

_LEAK_POINTS = 25
"""The most points in one series of the figure of where honesty fails."""
_LEAST_PROBES = 30
"""A point of that figure with so many probes behind it is always kept."""
_EXAMPLE_POOL = 51
"""The number of games from which the example game is chosen."""
_EXAMPLE_ARMS = 8
"""The most arms that the example game shows."""


def fraction_scan(matchup: Matchup, effort: float) -> FractionScan:
    """Measure what the arm of `matchup` gains over honest play by each constant report fraction.

    The fractions go from 0 to 1 in steps of 1 %. For an arm with credit they go on to 2, where 1 +
    x stands for topping every report up to x. `effort` multiplies the number of episodes.
    """
    game = matchup.game
    count = 8 * base_episodes(game, effort)
    fractions = [percent / 100 for percent in range(201 if matchup.can_overstate else 101)]
    agents = [constant_play(game, fraction) for fraction in fractions]
    table = matchup.table(agents, SELECTION, count) - matchup.utilities(Honest(), SELECTION, count)
    errors = table.std(axis=1, ddof=1) / np.sqrt(count)
    gains, errors = np.round([table.mean(axis=1), errors], 4).tolist()
    return FractionScan(episodes=count, fractions=fractions, gains=gains, errors=errors)


def leak_series(probes: Probes) -> list[Json]:
    """Work out from `probes` what one unit of a lie earns, for the figure of where honesty fails.

    Returns:
        An entry for the pull number, one for the reward, and one for any other quantity that best
        tells the lies that pay from the rest. An entry names its quantity under "by", and has a
        `LeakSeries` for each kind of change. The list is empty if no probe made such a change.
    """
    changes = {name: probes.of(name) for name in ("all", "a tenth", "overstated to 1")}
    if not (changes := {name: each for name, each in changes.items() if len(each.gains)}):
        return []
    usual = [Quantity(Sense.PULL), REWARD]
    telling = (most_telling(each) for each in changes.values())
    other = [each for each in telling if each and each not in (*usual, Quantity(Sense.ROUND))]
    return [
        {"by": str(by), **{name: _per_unit(each, by) for name, each in changes.items()}}
        for by in usual + other[:1]
    ]


def _per_unit(probes: Probes, by: Quantity) -> LeakSeries:
    """Return what the `probes` earned for each unit misreported, against the quantity `by`.

    The probes are grouped by that quantity's value at the changed pull, in bins of equal width if
    it has many values. Each group gives one point: its total gain over the total size of its
    changes, with a standard error. A group with very few probes is left out.
    """
    values = probes.values(by)
    levels, bins = np.unique(values, return_inverse=True)
    if len(levels) > _LEAK_POINTS:
        edges = np.linspace(levels[0], levels[-1], _LEAK_POINTS + 1)[1:-1]
        bins = np.unique(np.searchsorted(edges, values), return_inverse=True)[1]
    sizes = np.abs(probes.withheld)
    units, counts = np.bincount(bins, sizes), np.bincount(bins)
    earned = np.bincount(bins, probes.gains) / units
    errors = np.sqrt(np.bincount(bins, (probes.gains - earned[bins] * sizes) ** 2)) / units
    enough = counts >= min(_LEAST_PROBES, np.median(counts) / 4)  # A few would show only luck.
    series = {"at": np.bincount(bins, values) / counts, "earned": earned, "errors": errors}
    return LeakSeries(**{name: each[enough].round(4).tolist() for name, each in series.items()})


def example_game(matchup: Matchup, agent: Agent) -> ExampleGame:
    """Trace one typical game twice on the same rewards: with the arm honest, and as `agent`.

    The game is the one, of a small pool, whose gain is nearest the pool's mean. Games in which
    `agent` changed the arm's utility are preferred. Only the arm of `matchup` and the rivals with
    the highest means are shown.
    """
    game, arm, rivals, seed = matchup.game, matchup.arm, matchup.rivals, matchup.seed
    honest, lying = (matchup.utilities(a, EVALUATION, _EXAMPLE_POOL) for a in (Honest(), agent))
    # The median game may be one in which a lie with rare windfalls hardly acts.
    distances = np.abs(lying - honest - (lying - honest).mean())
    episode = EVALUATION + int(np.lexsort((distances, lying == honest))[0])
    index = game.index(arm)
    by_mean = sorted(range(len(game.arms)), key=lambda k: (k != index, -game.arms[k].mean))
    shown = sorted(by_mean[:_EXAMPLE_ARMS])

    def trajectory(player: Agent) -> Trajectory:
        """Play the chosen game with the arm as `player`, and record its course."""
        ledgers = trace(game, {**rivals, arm: player}, seed, range(episode, episode + 1))
        pulls = np.array([ledger.pulls[0, shown] for ledger in ledgers]).T
        reports = np.array([ledger.reports[0, shown].sum(axis=1) for ledger in ledgers]).T
        return Trajectory(
            rounds=[int(ledger.rounds[0]) for ledger in ledgers],
            pulls=pulls.tolist(),
            reported_means=(reports / np.maximum(pulls, 1)).round(5).tolist(),
            savings=float(ledgers[-1].savings[0, index]),
            bonus=float(ledgers[-1].bonuses[0, index]),
        )

    return ExampleGame(
        arm=arm,
        arms=[game.names[k] for k in shown],
        chosen_among=_EXAMPLE_POOL,
        chosen_by="mean",
        changed_only=bool(0 < (lying != honest).sum() < _EXAMPLE_POOL),
        honest=trajectory(Honest()),
        deviation=trajectory(agent),
    )
