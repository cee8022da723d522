"""Choosing among finalists, on episodes that neither training nor the final scoring uses."""

from collections.abc import Sequence

import numpy as np

from strategic_bandit_env.agents import Agent, Policy
from strategic_bandit_env.episodes import SELECTION
from strategic_bandit_env.game import Game
from strategic_bandit_env.ledger import Floats, Ledger
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate

_RUN_EPISODES = 512


def play_selection(game: Game, profile: Profile | None, seed: int, episodes: int) -> Ledger:
    return simulate(game, profile, episodes=episodes, seed=seed, first_episode=SELECTION, threads=1)


def ranking(utilities: Floats) -> list[int]:
    """Positions from best to worst. Of those that tie but for rounding, the earlier wins."""
    order: list[int] = np.argsort(-utilities.round(6), kind="stable").tolist()
    return order


def best_position(
    game: Game, arm: str, rivals: Profile | None, seed: int, agents: Sequence[Agent], episodes: int
) -> int:
    """The position of the agent that earns most in `arm`'s seat."""
    if len(agents) == 1:
        return 0
    ledgers = (
        play_selection(game, {**(rivals or {}), arm: each}, seed, episodes) for each in agents
    )
    return ranking(np.array([each.utilities[:, game.index(arm)].mean() for each in ledgers]))[0]


def best_run(
    game: Game, arm: str, rivals: Profile | None, seed: int, runs: Sequence[Policy]
) -> Policy:
    """The best of PPO's runs, with the curves of them all in its settings under "runs"."""
    best = runs[best_position(game, arm, rivals, seed, runs, _RUN_EPISODES)]
    best.settings["runs"] = [
        {"start": run.settings["start"], "kept": run is best, "curve": run.curve} for run in runs
    ]
    return best
