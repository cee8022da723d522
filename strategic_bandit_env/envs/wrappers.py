"""Finding the game inside a user's wrappers, and refusing a wrapper that changes it.

The engine plays the game itself, so a wrapper never sees the games that are simulated. To tell
whether that matters, a copy of the wrapper plays a few games beside an environment that has none.
"""

import contextlib
import copy
import dataclasses
import itertools
import warnings
from collections.abc import Callable, Iterator
from typing import Any

import gymnasium
import numpy as np

from ..game import Game
from ..mechanisms.registry import is_built_in
from ..support import provenance
from .aec import env_of
from .parallel import StrategicBanditParallelEnv

Steps = Iterator[dict[str, Any]]
"""What an agent is given at each step of a game, by name."""
Player = Callable[[Any, int, Callable[[], Any]], Steps]
"""Plays an environment from a seed, taking each report fraction from a function."""

HARMLESS = {
    *("OrderEnforcingWrapper", "AssertOutOfBoundsWrapper", "ClipOutOfBoundsWrapper"),
    *("CaptureStdoutWrapper", "RecordVideo", "RecordVideoParallel", "RecordEpisodeStatistics"),
    *("aec_to_parallel_wrapper", "parallel_to_aec_wrapper", "turn_based_aec_to_parallel_wrapper"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "VecMonitor", "VecCheckNan"),
    *("NormalizeReward", "TransformReward", "ClipReward", "VecVideoRecorder"),
}
"""Those of PettingZoo, Gymnasium and SB3 that need no trial, in which some would write files."""

_LIBRARIES = ("pettingzoo", "gymnasium", "stable_baselines3")
_LONGEST_GAME, _LEAST_GAMES, _LEAST_STEPS = 100_000, 3, 3_000


def game_of(env: Any) -> Game:
    """The game that an environment of this package plays, through wrappers that leave it so."""
    if isinstance(env, Game):
        return env
    bare = getattr(env, "unwrapped", None)
    game = getattr(bare, "game", None)
    if not isinstance(game, Game):
        raise ValueError(f"expected an environment from strategic_bandit_v0.env(), got {env!r}")
    change = change_to_a_view(env) if isinstance(env, gymnasium.Env) else None
    if hasattr(env, "possible_agents"):
        change = _change_to_the_game(env, game)
    if change:
        raise ValueError(
            f"{change}, and the engine would play the game without it. Put the change into a "
            "mechanism or an agent, or pass an environment with no such wrapper."
        )
    # In a notebook, a user's code may have changed since the environment last played.
    return game if is_built_in(game.mechanism) else copy.copy(game)


def _change_to_the_game(env: Any, game: Game) -> str | None:
    short = shortened(game)

    def like(inner: Any) -> Any:
        aec = env_of(short, env.unwrapped.render_mode)
        return aec if hasattr(inner, "agent_iter") else StrategicBanditParallelEnv(aec)

    changes = (change_by(*pair, like, _play_all_arms) for pair in layers(env))
    return next(filter(None, changes), None)


def change_to_a_view(env: Any) -> str | None:
    """What the wrappers of a `SingleArmEnv` do to its observations or actions, if anything."""
    changes = (change_by(*pair, bare_view, _play_one_arm) for pair in layers(env))
    return next(filter(None, changes), None)


def bare_view(env: Any, **options: Any) -> Any:
    """A new single-arm view like the one inside `env`, of this package's own class."""
    view = env.unwrapped
    ours = next(each for each in type(view).__mro__ if provenance.is_ours(each.__module__))
    return ours(
        shortened(view.game), view.arm, hold=view.hold, render_mode=view.render_mode, **options
    )


def shortened(game: Game) -> Game:
    return dataclasses.replace(game, horizon=min(game.horizon, _LONGEST_GAME))


def is_harmless(kind: type) -> bool:
    """Whether this is a library's wrapper that is known to leave the play as it is."""
    return kind.__name__ in HARMLESS and kind.__module__.partition(".")[0] in _LIBRARIES


def layers(env: Any) -> Iterator[tuple[Any, Any]]:
    """Each wrapper that may change something, with what it wraps. A subclass wraps itself."""
    bare = env.unwrapped
    while env is not bare:
        held = (vars(env).get(name) for name in ("env", "aec_env", "venv", *vars(env)))
        inner = next((each for each in held if getattr(each, "unwrapped", None) is bare), bare)
        if not is_harmless(type(env)):
            yield env, inner
        env = inner
    own, *bases = (provenance.is_ours(each.__module__) for each in type(bare).__mro__)
    if any(bases) and not own:
        yield bare, bare


def change_by(wrapper: Any, inner: Any, like: Callable[[Any], Any], play: Player) -> str | None:
    """What `wrapper` changes, in words. `like` makes a bare environment in the place of `inner`."""
    name = f"the wrapper {type(wrapper).__name__}"
    with warnings.catch_warnings(), contextlib.redirect_stdout(None):
        warnings.simplefilter("ignore")
        envs = _copy_around(wrapper, inner, like(inner)), like(inner)
        steps = 0
        for seed in itertools.count():
            if seed >= _LEAST_GAMES and steps >= _LEAST_STEPS:
                break
            games = (play(each, seed, _fractions(seed)) for each in envs)
            try:
                for theirs, ours in itertools.zip_longest(*games, fillvalue={}):
                    steps += 1
                    if theirs.get("truncated"):  # A time limit changes nothing before it.
                        break
                    for what in ours or theirs:
                        if not np.array_equal(theirs.get(what, ()), ours.get(what, ())):
                            return f"{name} changes {what}"
            except Exception as error:
                return f"{name} could not be tried out ({type(error).__name__}: {error})"
    return None


class _Action(np.ndarray[Any, Any]):
    """An array of one number. Some wrappers expect that, and others the number itself."""

    def __float__(self) -> float:
        return float(self.item())

    def __format__(self, spec: str) -> str:
        return format(self.item(), spec)


def _fractions(seed: int) -> Callable[[], Any]:
    """Random in most games, and all or nothing in the others."""
    rng, steady = np.random.default_rng(seed), {1: 1.0, 2: 0.0}.get(seed % 8)
    return lambda: np.array([rng.random() if steady is None else steady], np.float32).view(_Action)


def _copy_around(wrapper: Any, inner: Any, bare: Any) -> Any:
    twin = object.__new__(type(wrapper))
    copies = {id(inner.unwrapped): bare, id(inner): bare, id(wrapper): twin}
    for name, value in vars(wrapper).items():
        try:
            vars(twin)[name] = copy.deepcopy(value, copies)
        except Exception:  # Such as an open file, which must not get these games.
            from unittest.mock import MagicMock

            vars(twin)[name] = MagicMock()
    if wrapper is inner:
        vars(twin).update(vars(bare))
    return twin


def _play_all_arms(env: Any, seed: int, fraction: Callable[[], Any]) -> Steps:
    def given(observation: Any, reward: Any, over: Any) -> dict[str, Any]:
        return {
            "the arms' reports or rewards": reward,
            "what the arms observe": observation,
            "the end of a game": over,
        }

    env.reset(seed=seed)
    highest = env.unwrapped.game.shape.highest_action
    while env.agents:
        if hasattr(env, "agent_iter"):
            observation, reward, terminated, truncated, _ = env.last()
            yield given(observation, reward, terminated or truncated)
            env.step(None if terminated or truncated else highest * fraction())
        else:
            stepped = env.step(dict.fromkeys(env.agents, highest * fraction()))
            yield given(*(list(each.values()) for each in stepped[:3]))


def _play_one_arm(env: Any, seed: int, fraction: Callable[[], Any]) -> Steps:
    seen, over, truncated = env.reset(seed=seed)[0], False, False
    while True:
        yield {"its observations or actions": seen, "truncated": truncated}
        if over or truncated:
            return
        seen, _, over, truncated, _ = env.step(2 * fraction() - 1)
