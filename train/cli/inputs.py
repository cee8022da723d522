"""From the words of a command line to games and agents."""

import json
from argparse import Namespace
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from strategic_bandit_env import agents, checks, defaults, rewards
from strategic_bandit_env.agents.files import from_json, load_with_settings
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms.registry import resolve, restore_mechanism
from strategic_bandit_env.seats import Agent, Profile
from strategic_bandit_env.storage import Json

from ..results import load_results
from ..rivals import others, resolve_rivals
from ..settings import RIVALS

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
    if name not in _AGENTS and (Path(text).exists() or Path(name).suffix):
        return load_with_settings(text)
    return _build("agent", text, _AGENTS), {}


def parse_profile(game: Game, assignments: list[str]) -> dict[str, Agent]:
    """Read ARM=AGENT pairs. One for a single arm takes precedence over one for `all`."""
    given = {}
    for assignment in assignments:
        arm, equals, agent = assignment.partition("=")
        if not equals:
            raise ValueError(f"--agent takes ARM=AGENT, such as arm_0=silent, got {assignment!r}")
        given[arm] = parse_agent(agent)[0]
    everyone = dict.fromkeys(game.names, given.pop("all")) if "all" in given else {}
    return {**everyone, **given}


def parse_rivals(text: str | None) -> str | Profile:
    """A kind of rivals, or the policies in a run's folder."""
    if text is None or text in RIVALS or not Path(text).is_dir():
        return text or "honest"
    policies = load_results(text).policies
    if not policies:
        raise ValueError(f"{text} holds no policies to use as rivals")
    return {name: policy for name, policy in policies.items() if "-" not in name}


def rivals_of(arm: str, game: Game, text: str | None, stored: Json) -> Profile:
    """The rivals of one arm: those asked for, or else those that its file names."""
    if text == "learned":
        raise ValueError("only audit trains its own rivals: pass the folder of an earlier run")
    if text is not None or not stored.get("rival_agents"):
        return others(resolve_rivals(game, parse_rivals(text)), arm)
    if None in stored["rival_agents"].values():
        raise ValueError("the file's rivals were Python functions, not saved: pass --rivals")
    return others({name: from_json(each) for name, each in stored["rival_agents"].items()}, arm)


def build_game(args: Namespace, stored: Json | None = None) -> Game:
    """The game that the flags ask for. What they leave open comes from `stored`, or defaults."""
    given: dict[str, Any] = {
        "means": _arms(args),
        "horizon": args.horizon,
        "mechanism": _mechanism(args, stored),
        "pull_value": args.pull_value,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    if stored:
        if "means" not in settings:
            settings["means"] = [rewards.restore(arm) for arm in stored["arms"]]
        settings = {"horizon": stored["horizon"], "pull_value": stored["pull_value"], **settings}
    return Game.create(**settings)


def _mechanism(args: Namespace, stored: Json | None) -> object:
    options = {}
    for assignment in args.mechanism_option:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ValueError(f"--mechanism-option takes NAME=VALUE, got {assignment!r}")
        try:
            options[name] = json.loads(value)
        except ValueError:
            options[name] = value
    if args.mechanism is None and stored:
        saved = stored["mechanism"]
        return restore_mechanism({**saved, "options": {**saved["options"], **options}})
    return resolve(defaults.MECHANISM if args.mechanism is None else args.mechanism, options)


def _arms(args: Namespace) -> list[Any] | None:
    if args.mean_range:
        count = len(defaults.MEANS) if args.arm_count is None else args.arm_count
        count = checks.whole("the number of arms", count, 2, checks.MAX_ARMS)
        return [rewards.RandomMean(*args.mean_range)] * count
    if args.arm_count is not None:
        raise ValueError("--arm-count goes with --mean-range")
    return [parse_arm(text) for text in args.means] if args.means else None
