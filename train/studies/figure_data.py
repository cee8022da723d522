"""The data behind a report's pictures: gain against report fraction, and one game in full."""

import numpy as np

from strategic_bandit_env.agents import Agent, ConstantFraction, Honest
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.ledger import Ledger
from strategic_bandit_env.simulation import trace
from strategic_bandit_env.storage import Json

from ..judging.matchup import Matchup
from ..responses.search import episodes_per_heat, within_honest

_EXAMPLE_POOL = 51
_EXAMPLE_ARMS = 8


def fraction_scan(matchup: Matchup, effort: float) -> Json:
    """The mean gain of each constant report fraction, in steps of 1 %."""
    game = matchup.game
    count = 8 * episodes_per_heat(game, effort)
    honest = matchup.utilities(Honest(), EVALUATION, count).mean()
    fractions = [percent / 100 for percent in range(101)]
    agents = [within_honest(game, ConstantFraction(fraction)) for fraction in fractions]
    gains = [matchup.utilities(each, EVALUATION, count).mean() - honest for each in agents]
    return {"episodes": count, "fractions": fractions, "gains": np.round(gains, 4).tolist()}


def example_game(matchup: Matchup, agent: Agent) -> Json:
    """The same rewards played honestly and with `agent`, in an episode of median gain."""
    game, arm, rivals, seed = matchup.game, matchup.arm, matchup.rivals, matchup.seed
    sides = {"honest": Honest(), "deviation": agent}
    honest, lying = (matchup.utilities(a, EVALUATION, _EXAMPLE_POOL) for a in sides.values())
    episode = EVALUATION + int(np.argsort(lying - honest, kind="stable")[_EXAMPLE_POOL // 2])
    index = game.index(arm)
    by_mean = sorted(range(len(game.arms)), key=lambda k: (k != index, -game.arms[k].mean))
    shown = sorted(by_mean[:_EXAMPLE_ARMS])

    def course(ledgers: list[Ledger]) -> Json:
        pulls = np.array([ledger.pulls[0, shown] for ledger in ledgers]).T
        reports = np.array([ledger.reports[0, shown].sum(axis=1) for ledger in ledgers]).T
        return {
            "rounds": [int(ledger.rounds[0]) for ledger in ledgers],
            "pulls": pulls.tolist(),
            "reported_means": (reports / np.maximum(pulls, 1)).round(5).tolist(),
            "savings": float(ledgers[-1].savings[0, index]),
            "bonus": float(ledgers[-1].bonuses[0, index]),
        }

    return {
        "arm": arm,
        "arms": [game.names[k] for k in shown],
        "chosen_among": _EXAMPLE_POOL,
        **{
            side: course(trace(game, {**rivals, arm: each}, seed, range(episode, episode + 1)))
            for side, each in sides.items()
        },
    }
