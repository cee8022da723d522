"""Roughly how long an audit will take, for a user who would otherwise wait without knowing."""

import time

from strategic_bandit_env.envs.arm_games import resolve_hold
from strategic_bandit_env.game import Game, Profile
from strategic_bandit_env.play import is_slow, play_games

from ..judging.settings import AuditSettings
from ..responses.trials import base_episodes

_SEARCH_FACTOR = 10_000
"""About the games of one arm's whole search and its pictures, over `base_episodes`."""
_SCORINGS = 7
_CURVE_POINTS = 90
"""A run's curve, its choice of a checkpoint and its baselines, in curve points."""
_RULE_GAMES = 0.2
"""For each of the settings' steps, in the runs that pick rules, if all are soon given up."""
_TIMINGS, _TIMED_SECONDS = 3, 0.01
_LONG_SECONDS = 600


def forecast(
    game: Game, rivals: Profile, settings: AuditSettings, arms: list[str], runs: int, workers: int
) -> str | None:
    """For a search of each of `arms` and `runs` of PPO, if that is long or runs in Python."""
    count, timings = 1, list[float]()
    while len(timings) < _TIMINGS and sum(timings) < 1:
        started = time.thread_time()
        ledger = play_games(game, rivals, episodes=count, threads=1)
        if (seconds := time.thread_time() - started) < _TIMED_SECONDS:
            count *= 4
        else:
            timings.append(seconds / count)
    pulls = ledger.pulls.mean(axis=0)[[game.index(arm) for arm in arms]]
    ppo = settings.training
    games_a_step = (1 / (pulls / resolve_hold(game, ppo.hold)).clip(1)).mean()
    a_run = ppo.steps * games_a_step + _CURVE_POINTS * ppo._curve_episodes
    if ppo.rules:
        a_run += _RULE_GAMES * ppo.steps / len(ppo.starts)
    a_search = _SEARCH_FACTOR * base_episodes(game, settings.effort * settings.budget)
    a_search += _SCORINGS * settings._plain_episodes
    searching, training = (
        games * -(-parts // workers) * min(timings)
        for games, parts in ((a_search, len(arms)), (a_run, runs))
    )
    if not is_slow(game) and searching + training < _LONG_SECONDS:
        return None
    cause = "runs in Python" if is_slow(game) else "takes long to play"
    text = f"The mechanism {cause}, so this audit will take roughly {_spoken(searching + training)}"
    if training > max(searching, 60):
        text += f", or {_spoken(searching)} without PPO"
    return f"{text}."


def _spoken(seconds: float) -> str:
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return "a minute" if seconds > 40 else "half a minute or less"
