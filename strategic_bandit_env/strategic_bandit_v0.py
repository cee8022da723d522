"""Version 0 of the strategic bandit game. docs/environment.md describes it in full."""

from collections.abc import Iterable
from typing import Any

from .engine.observation import OBSERVATION
from .envs.aec import StrategicBanditEnv as raw_env
from .envs.parallel import StrategicBanditParallelEnv
from .support import defaults

__all__ = ["OBSERVATION", "env", "parallel_env", "raw_env"]


def env(
    means: Iterable[Any] = defaults.MEANS,
    horizon: int = defaults.HORIZON,
    mechanism: object = defaults.MECHANISM,
    render_mode: str | None = None,
    *,
    pull_value: float = 0.0,
    credit: float | Iterable[float] = 0.0,
) -> raw_env:
    """Create the game as a PettingZoo AEC environment, in which one arm acts at each step.

    The environment needs no wrappers, as it clips actions and checks the order of calls itself.
    Once this package is imported, PettingZoo's registry has it too:
    `pettingzoo.make("aec", "strategic_bandit_env/strategic_bandit_v0")`.

    Args:
        means: One entry for each arm: a Bernoulli mean, a list of observed rewards, or a
            distribution from `strategic_bandit_env.rewards`. There may be 2 to 10,000 arms.
        horizon: The number of rounds, T, from twice the number of arms to 10⁸.
        mechanism: The rule by which the player pulls arms and pays bonuses. Give a name such as
            "s-se", a mechanism or its class, or "module:Class".
        render_mode: "human", "ansi", "rgb_array" or None.
        pull_value: What each pull adds to the pulled arm's utility, at no cost to the player.
        credit: The most that an arm may overstate in a game: one number, `math.inf`, or one for
            each arm. If any arm has credit, actions go up to 2, which reports 1 whatever the
            reward, and an observation ends with the share of its credit that the arm has left.

    Returns:
        A new environment. Call its `reset` to start the first game.

    Raises:
        ValueError: An argument is not valid, or the mechanism refuses a game of this size.
    """
    return raw_env(means, horizon, mechanism, render_mode, pull_value=pull_value, credit=credit)


def parallel_env(*args: Any, **kwargs: Any) -> StrategicBanditParallelEnv:
    """Create the game as a PettingZoo parallel environment, for trainers that need that API.

    A step is still one round, so only the action of the pulled arm counts.

    Args:
        *args: The positional arguments of `env`.
        **kwargs: The keyword arguments of `env`.

    Returns:
        A new environment. Call its `reset` to start the first game.

    Raises:
        ValueError: An argument is not valid, or the mechanism refuses a game of this size.
    """
    return StrategicBanditParallelEnv(raw_env(*args, **kwargs))
