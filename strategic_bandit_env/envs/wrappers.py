"""Find the game inside a user's wrappers, and refuse a wrapper that changes it.

The engine plays the game itself, so a wrapper never sees the games that are simulated. To tell
whether that matters, the wrapper gets a *trial*: a copy of it plays a few games beside a *bare*
environment, which has no wrapper. A *view* is a single-arm environment.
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
"""What an agent is given at each step of a game, by the words with which a message names it."""
Player = Callable[[Any, int, Callable[[], Any]], Steps]
"""A function that plays one game of an environment from a seed, and yields its steps.

Its third argument is a function that gives the next action, on a scale from 0 to 1.
"""

HARMLESS = {
    *("OrderEnforcingWrapper", "AssertOutOfBoundsWrapper", "ClipOutOfBoundsWrapper"),
    *("CaptureStdoutWrapper", "RecordVideo", "RecordVideoParallel", "RecordEpisodeStatistics"),
    *("aec_to_parallel_wrapper", "parallel_to_aec_wrapper", "turn_based_aec_to_parallel_wrapper"),
    *("OrderEnforcing", "PassiveEnvChecker", "TimeLimit", "Monitor", "VecMonitor", "VecCheckNan"),
    *("NormalizeReward", "TransformReward", "ClipReward", "VecVideoRecorder"),
}
"""The wrappers of PettingZoo, Gymnasium and SB3 that need no trial. Some would write files."""

_LIBRARIES = ("pettingzoo", "gymnasium", "stable_baselines3")
_LONGEST_GAME = 100_000
"""The longest horizon at which a wrapper is tried out."""
# A trial goes on until it has had at least this many games, and at least this many steps.
_LEAST_GAMES, _LEAST_STEPS = 3, 3_000


def game_of(env: Any) -> Game:
    """Return the game that `env` plays, after checking that its wrappers leave the game as it is.

    `env` is an environment of this package, with or without wrappers, or a `Game` itself. Raises
    ValueError if it is anything else, or if a wrapper changes the game.
    """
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
    """Try out each wrapper of the PettingZoo environment `env`, which plays `game`.

    Returns the first change that is found, in words, or None if there is none.
    """
    short = shortened(game)

    def like(inner: Any) -> Any:
        aec = env_of(short, env.unwrapped.render_mode)
        return aec if hasattr(inner, "agent_iter") else StrategicBanditParallelEnv(aec)

    changes = (change_by(*pair, like, _play_all_arms) for pair in layers(env))
    return next(filter(None, changes), None)


def change_to_a_view(env: Any) -> str | None:
    """Say what a wrapper of `env`, a `SingleArmEnv`, does to its observations or actions.

    Returns the first change that is found, in words, or None if there is none.
    """
    changes = (change_by(*pair, bare_view, _play_one_arm) for pair in layers(env))
    return next(filter(None, changes), None)


def bare_view(env: Any, **options: Any) -> Any:
    """Return a new view with the arm and the hold of the one inside `env`, for use in a trial.

    It is of this package's own class, even if the view in `env` is of a user's subclass. Its game
    is `shortened`, its rivals are honest, and `options` go to its constructor.
    """
    view = env.unwrapped
    ours = next(each for each in type(view).__mro__ if provenance.is_ours(each.__module__))
    return ours(
        shortened(view.game), view.arm, hold=view.hold, render_mode=view.render_mode, **options
    )


def shortened(game: Game) -> Game:
    """Return `game` with its horizon cut to a length at which a trial is quick."""
    return dataclasses.replace(game, horizon=min(game.horizon, _LONGEST_GAME))


def is_harmless(kind: type) -> bool:
    """Return whether `kind` is a library's wrapper that is known to leave the play as it is."""
    return kind.__name__ in HARMLESS and kind.__module__.partition(".")[0] in _LIBRARIES


def layers(env: Any) -> Iterator[tuple[Any, Any]]:
    """Yield each wrapper of `env` that may change something, paired with what it wraps.

    The outermost comes first. If the innermost environment is a user's subclass of one of ours, it
    may change something too, and it comes last, paired with itself.
    """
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
    """Try out one wrapper, by playing the same games with it and without it.

    Args:
        wrapper: The wrapper to try out. A copy of it plays, and it is not stepped itself.
        inner: The environment that `wrapper` wraps.
        like: A function that takes `inner`, and makes a new bare environment to stand in for it.
        play: The function that plays one game of such an environment.

    Returns:
        What the wrapper changes or why it could not be tried out, in words, or else None.
    """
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
    """An action that serves both as an array of one number and as that number.

    Some wrappers expect the array, and others the number itself.
    """

    def __float__(self) -> float:
        return float(self.item())

    def __format__(self, spec: str) -> str:
        return format(self.item(), spec)


def _fractions(seed: int) -> Callable[[], Any]:
    """Return a function that gives the actions, from 0 to 1, for the trial game with this `seed`.

    In most games the actions are random. In one game in eight they are all 1, and in another they
    are all 0, since a wrapper may act only on such extremes.
    """
    rng, steady = np.random.default_rng(seed), {1: 1.0, 2: 0.0}.get(seed % 8)
    return lambda: np.array([rng.random() if steady is None else steady], np.float32).view(_Action)


def _copy_around(wrapper: Any, inner: Any, bare: Any) -> Any:
    """Return a copy of `wrapper` that wraps the environment `bare` in the place of `inner`.

    A trial plays the copy, so that the user's own wrapper keeps its state. An attribute that cannot
    be copied is replaced by a mock. If `wrapper` is `inner`, it is a user's subclass of the
    environment, and the copy takes over the attributes of `bare`.
    """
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
    """Play one game of an AEC or parallel `env`, and yield what the arms are given at each step.

    Each action is `fraction()`, which lies in [0, 1], scaled to the game's range of actions.
    """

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
    """Play one game of a single-arm `env`, and yield each observation and whether time ran out.

    Each action is `fraction()`, which lies in [0, 1], scaled to the learner's range of [−1, 1].
    Rewards are left out, as a wrapper that changes only those does not change how a policy plays.
    """
    seen, over, truncated = env.reset(seed=seed)[0], False, False
    while True:
        yield {"its observations or actions": seen, "truncated": truncated}
        if over or truncated:
            return
        seen, _, over, truncated, _ = env.step(2 * fraction() - 1)
