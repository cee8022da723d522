"""The paper's experiment: three ways of reporting under S-SE."""

import numpy as np

from strategic_bandit_env.agents import RandomFractions, Silent
from strategic_bandit_env.game import Game, Profile
from strategic_bandit_env.play import trace

from ...judging.intervals import mean_interval
from ...records.paper import ProfileResult


def ranked(game: Game) -> list[int]:
    """Return the indices of the arms of `game`, from the highest mean to the lowest."""
    return sorted(range(len(game.arms)), key=lambda arm: -game.arms[arm].mean)


def profiles(game: Game) -> dict[str, Profile]:
    """Return the paper's three profiles for `game`, from the most regret claimed to the least.

    All arms report random fractions, or all are truthful, or all but the best two are silent.
    """
    return {
        "random": dict.fromkeys(game.names, RandomFractions()),
        "truthful": {},
        "top-two": {game.names[arm]: Silent() for arm in ranked(game)[2:]},
    }


def experiment(game: Game, seed: int, runs: int) -> dict[str, ProfileResult]:
    """Play `runs` games of each of the paper's profiles, and return the results by profile name.

    A result has the mean regret round by round before bonuses, the final regret, and the arms'
    utilities. All profiles play the same episodes of `seed`.
    """
    results = {}
    for name, profile in profiles(game).items():
        ledgers = trace(game, profile, seed, range(runs))
        final = ledgers[-1]
        rounds = np.unique(np.linspace(0, game.horizon, len(ledgers) + 1).round())
        reported = [0.0, *(ledger.reports.sum(axis=(1, 2)).mean() for ledger in ledgers)]
        results[name] = ProfileResult(
            rounds=rounds.tolist(),
            regret_before_bonuses=(rounds * final.second_mean.mean() - reported).tolist(),
            regret=float(final.regret.mean()),
            regret_ci=mean_interval(final.regret),
            utilities=final.utilities.mean(axis=0).tolist(),
            utility_cis=[mean_interval(utilities) for utilities in final.utilities.T],
        )
    return results
