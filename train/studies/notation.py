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
    """Build the object that `text` stands for, which has the form "name" or "name:1,2".

    The name picks one of the `makers`, which is called with the numbers. Raises ValueError if that
    fails. `kind` says in the message what was wanted, such as "agent".
    """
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
    """Read `text` as a mean such as "0.9", or a distribution such as "beta:3,2".

    Raises ValueError if it is neither.
    """
    if text[:1].isalpha() and text.lower() not in ("nan", "inf"):
        return _build("distribution", text, _DISTRIBUTIONS)
    try:
        return float(text)
    except ValueError:
        raise ValueError(f"cannot read the mean {text!r}: write means as 0.9 0.6 0.5") from None


def parse_agent(text: str) -> tuple[Agent, Json]:
    """Read `text` as a script such as "constant:0.5", a saved agent's file, or a pretrained name.

    Returns:
        The agent, and the settings that were stored with it. A script has none.

    Raises:
        ValueError: The name is unknown, its numbers do not fit, or the file holds no valid agent.
        FileNotFoundError: The text looks like a file's name, but there is no such file.
    """
    name = text.partition(":")[0]
    if name not in _AGENTS:
        shipped = text.partition("/")[0] in defaults.PRETRAINED
        if shipped or Path(text).exists() or Path(name).suffix:
            return load_with_settings(text)
        raise checks.unknown("agent", name, [*_AGENTS, *defaults.PRETRAINED])
    return _build("agent", text, _AGENTS), {}
