"""Roughly how long an audit will take, when every round passes through Python."""

import time

from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import resolve_hold

from ..judging.settings import AuditSettings
from ..responses.trials import episodes_per_heat

_SEARCH_HEATS = 8_000
"""The games of one arm's search and pictures, in heats. It is counted, and varies by a third."""
_SCORINGS = 7
_CURVE_POINTS = 26


def forecast(
    game: Game, rivals: Profile, settings: AuditSettings, arms: int, runs: int, workers: int
) -> str:
    """For `arms` searches and `runs` of PPO, from the time of a few games."""
    count, started = max(1, 2_000 // game.horizon), time.perf_counter()
    pulls = simulate(game, rivals, episodes=count).pulls.mean(axis=0)
    seconds_a_game = (time.perf_counter() - started) / count
    search = (
        _SEARCH_HEATS * episodes_per_heat(game, settings.effort) + _SCORINGS * settings.episodes
    )
    ppo = settings.training
    games_a_step = (2 / (pulls / resolve_hold(game, ppo.hold)).clip(1)).mean()
    training = ppo.steps * games_a_step + _CURVE_POINTS * ppo.curve_episodes
    games = sum(each * -(-parts // workers) for each, parts in ((search, arms), (training, runs)))
    wait = _spoken(games * seconds_a_game)
    return f"The mechanism runs in Python, so this audit will take roughly {wait}."


def _spoken(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return "a minute" if seconds > 40 else "half a minute or less"
