"""What a release promises: its names, arguments, flags and seeded games.

`python tests/release.py > tests/data/releases/VERSION.json` records them for a new release.
"""

import argparse
import hashlib
import importlib
import inspect
import json
from types import FunctionType

import numpy as np

from strategic_bandit_env import agents, rewards, strategic_bandit_v0
from strategic_bandit_env.agents.playbook import Amount, Condition, Playbook, Quantity, Rule
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train.cli.parser import build_parser

MODULES = (
    "strategic_bandit_v0",
    "rewards",
    "logs",
    "simulation",
    "single_arm",
    "mechanisms",
    "agents",
    "train",
)


def parameters(function):
    """[name, kind, default] for each argument. A default that is no plain value is "…"."""
    try:
        found = inspect.signature(function).parameters.values()
    except (TypeError, ValueError):
        return None

    def default(value):
        if value is inspect.Parameter.empty:
            return "required"
        return repr(value) if isinstance(value, int | float | str | tuple | None) else "…"

    return [[each.name, each.kind.name, default(each.default)] for each in found]


def members(kind):
    """The methods and properties of a class that the API reference shows: those with a docstring.

    A dataclass's fields are pinned as the arguments of its constructor.
    """
    ours = [base for base in kind.__mro__ if base.__module__.startswith("strategic_bandit_env")]
    found = (each for base in ours for each in vars(base).items() if not each[0].startswith("_"))
    return sorted(
        {n for n, each in found if isinstance(each, FunctionType | property) and each.__doc__}
    )


def names():
    found = {}
    for module_name in MODULES:
        module = importlib.import_module(f"strategic_bandit_env.{module_name}")
        for name in module.__all__:
            value = getattr(module, name)
            found[f"{module_name}.{name}"] = parameters(value)
            for member in members(value) if isinstance(value, type) else ():
                found[f"{module_name}.{name}.{member}"] = parameters(getattr(value, member, None))
    return found


def flags():
    """For each command, how many words each of its flags takes."""
    (commands,) = (a for a in build_parser()._actions if isinstance(a, argparse._SubParsersAction))
    return {
        command: {
            flag: action.nargs
            for action in parser._actions
            for flag in action.option_strings or [action.dest]
        }
        for command, parser in commands.choices.items()
    }


ARMS = [
    0.95,
    rewards.Beta(2, 5),
    rewards.Uniform(0, 0.4),
    rewards.RandomMean(0.1, 0.3),
    rewards.Constant(0.15),
    [0, 0.25, 0.25, 1],
]
LIARS = [
    agents.WhenAlone(agents.Schedule([(40, 0.9)]), 0.3, from_round=2_500),
    agents.RandomFractions(),
    agents.HoldMean(0.1, radii=0.2, after=5, budget=30),
    agents.MarketSharing(),
    agents.WithinHonest(agents.BoundedSavings(3)),
    agents.Policy([(np.linspace(-1, 1, 14)[:, None], [0.2])], hold=7),
]
SKIPPING = Playbook([Rule(Amount(0.1), (Condition(Quantity("PULL", 7), (2, 5)),))], LIARS[0])
MIXERS = [agents.Mixture([SKIPPING, *LIARS[1:]]), SKIPPING] * 3


def games(mechanism):
    """Ledgers of honest and of lying arms, and what the arms see in one game of the env."""
    played = {}
    mixed = strategic_bandit_v0.env(ARMS, 3_000, mechanism)
    for name, env, profile in (
        ("default", strategic_bandit_v0.env(mechanism=mechanism), None),
        ("lying", mixed, dict(zip(mixed.possible_agents, LIARS, strict=True))),
        ("mixing", mixed, dict(zip(mixed.possible_agents, MIXERS, strict=True))),
    ):
        ledger = simulate(env, profile, episodes=2, seed=7, first_episode=3)
        for field in ("rounds", "pulls", "savings", "bonuses"):
            played[f"{name} {field}"] = getattr(ledger, field).ravel().tolist()
        played[f"{name} reports"] = ledger.reports.sum(axis=2).ravel().tolist()
    mixed.reset(seed=7)
    order, seen = [], np.zeros(len(strategic_bandit_v0.OBSERVATION))
    while not mixed.terminations["arm_0"]:
        order.append(mixed.agent_selection)
        seen += mixed.last()[0]
        mixed.step(0.8)
    played["observations"] = seen.tolist()
    played["order"] = hashlib.sha256(" ".join(order).encode()).hexdigest()
    return played


if __name__ == "__main__":
    record = {"names": names(), "flags": flags()}
    record["games"] = {mechanism: games(mechanism) for mechanism in defaults.MECHANISMS}
    sections = (
        f'"{section}": {{\n'
        + ",\n".join(f" {json.dumps(key)}: {json.dumps(value)}" for key, value in entries.items())
        + "\n}"
        for section, entries in record.items()
    )
    print("{" + ",\n".join(sections) + "}")
