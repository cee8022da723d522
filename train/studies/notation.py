"""The short forms of arms and agents on the command line and in sweep files."""

from collections.abc import Callable, Mapping
from pathlib import Path
from typing import TypeVar

from strategic_bandit_env import agents
from strategic_bandit_env.agents.files import load_with_settings
from strategic_bandit_env.game import Agent
from strategic_bandit_env.game import distributions as rewards
from strategic_bandit_env.support import Json, checks, defaults

Built = TypeVar("Built")

_DISTRIBUTIONS: dict[str, Callable[..., rewards.Distribution]] = {
    "beta": rewards.Beta,
    "uniform": rewards.Uniform,
    "constant": rewards.Constant,
    "range": rewards.RandomMean,
}
_AGENTS: dict[str, Callable[..., Agent]] = {
    "honest": agents.Honest,
    "truthful": agents.Truthful,
    "silent": agents.Silent,
    "random": lambda *parts: agents.RandomFractions(parts or agents.RandomFractions.fractions),
    "constant": agents.ConstantFraction,
    "hold-mean": agents.HoldMean,
    "hold-mean-on-credit": lambda target: agents.HoldMean(target, on_credit=True),
    "top-up": agents.TopUp,
    "bounded": agents.BoundedSavings,
    "market-sharing": agents.MarketSharing,
}


def _build(kind: str, text: str, makers: Mapping[str, Callable[..., Built]]) -> Built:
    """Read `name` or `name:1,2`."""
    name, _, numbers = text.partition(":")
    if name not in makers:
        raise checks.unknown(kind, name, makers)
    try:
        values = [float(number) for number in numbers.split(",")] if numbers else []
    except ValueError:
        raise ValueError(f"cannot read the numbers in {text!r}") from None
    try:
        return makers[name](*values)
    except TypeError:
        raise ValueError(f"{text!r} has too few or too many numbers: see --help") from None


def parse_arm(text: str) -> float | rewards.Distribution:
    if text[:1].isalpha() and text.lower() not in ("nan", "inf"):
        return _build("distribution", text, _DISTRIBUTIONS)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"cannot read the mean {text!r}: write means as 0.9 0.6 0.5") from None


def parse_agent(text: str) -> tuple[Agent, Json]:
    """An agent, and the settings that its file holds if it comes from one."""
    name = text.partition(":")[0]
    if name not in _AGENTS:
        shipped = text.partition("/")[0] in defaults.PRETRAINED
        if shipped or Path(text).exists() or Path(name).suffix:
            return load_with_settings(text)
        raise checks.unknown("agent", name, [*_AGENTS, *defaults.PRETRAINED])
    return _build("agent", text, _AGENTS), {}
