"""Estimating how long an audit will take, for a user who would otherwise wait without knowing."""

import time

from strategic_bandit_env.envs.arm_games import resolve_hold
from strategic_bandit_env.game import Game, Profile, lineup
from strategic_bandit_env.play import PackedProfile, is_slow, play_games

from ..judging.settings import AuditSettings
from ..responses.trials import base_episodes

_SEARCH_FACTOR = 10_000
"""One arm's whole search, with its figures, plays about so many times `base_episodes` games."""
_SCORINGS = 7
"""The judge plays about so many times the usual number of episodes for one arm."""
_CURVE_POINTS = 90
"""The games that a PPO run plays besides training, in units of the games behind one curve point.

They are for its learning curve, its choice of a checkpoint, and its baselines.
"""
_RULE_GAMES = 0.2
"""The games for each step of the settings in PPO's runs that pick rules, if all soon give up."""
_TIMINGS = 3
"""The most timings that are made of a game. The fastest counts."""
_TIMED_SECONDS = 0.01
"""A timing that is shorter than this is repeated with more games."""
_LONG_SECONDS = 600
"""An audit of a compiled mechanism gets a forecast only if it will take at least this long."""


def forecast(
    game: Game, rivals: Profile, settings: AuditSettings, arms: list[str], runs: int, workers: int
) -> str | None:
    """Time a few games, and estimate from them how long an audit will take.

    Args:
        game: The game to be audited.
        rivals: The agents with which to time the games.
        settings: The audit's settings.
        arms: The names of the arms that will be searched.
        runs: The number of PPO runs, over all arms and seeds.
        workers: The number of processes that will share the work.

    Returns:
        A sentence for the user, or None if the mechanism is compiled and the audit will be short.
    """
    # A network is asked for many games at once, so a single game would overstate its cost.
    packed = PackedProfile(game, lineup(game, rivals))
    count, timings = 256 if packed.external and not packed.one_at_a_time else 1, list[float]()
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
    cause = "The mechanism runs in Python" if is_slow(game) else "The mechanism takes long to play"
    if packed.external and not is_slow(game):
        cause = "Some agents run in Python"
    text = f"{cause}, so this audit will take roughly {_spoken(searching + training)}"
    if training > max(searching, 60):
        text += f", or {_spoken(searching)} without PPO"
    return f"{text}."


def _spoken(seconds: float) -> str:
    """Put a duration of so many `seconds` roughly into words, such as "3 hours"."""
    for unit, length in (("days", 86_400), ("hours", 3_600), ("minutes", 60)):
        if seconds >= 1.5 * length:
            return f"{seconds / length:,.0f} {unit}"
    return "a minute" if seconds > 40 else "half a minute or less"
