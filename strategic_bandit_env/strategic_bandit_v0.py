"""Version 0 of the strategic bandit game. docs/environment.md describes it in full."""

from collections.abc import Iterable
from typing import Any

from . import defaults
from .aec import StrategicBanditEnv as raw_env
from .engine.observation import OBSERVATION

__all__ = ["OBSERVATION", "env", "raw_env"]


def env(
    means: Iterable[Any] = defaults.MEANS,
    horizon: int = defaults.HORIZON,
    mechanism: object = defaults.MECHANISM,
    render_mode: str | None = None,
    *,
    pull_value: float = 0.0,
) -> raw_env:
    """The AEC environment. It needs no wrappers: it clips actions and checks call order itself.

    Args:
        means: One entry for each arm: a Bernoulli mean, a list of observed rewards, or a
            distribution from `strategic_bandit_env.rewards`.
        horizon: The number of rounds, T.
        mechanism: A mechanism, or its name.
        render_mode: "human", "ansi", "rgb_array" or None.
        pull_value: What each pull adds to the pulled arm's utility, at no cost to the player.
    """
    return raw_env(means, horizon, mechanism, render_mode, pull_value=pull_value)
