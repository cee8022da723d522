"""From the words of a command line to games and agents."""

import json
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from strategic_bandit_env.agents import pretrained
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.display.terminal import warn
from strategic_bandit_env.game import Agent, Game, Profile, misfits, others
from strategic_bandit_env.game import distributions as rewards
from strategic_bandit_env.game.definition import stored_arguments
from strategic_bandit_env.logs import Log, read_log
from strategic_bandit_env.logs.options import LOG_OPTIONS, flag
from strategic_bandit_env.mechanisms.registry import resolve, restore_mechanism
from strategic_bandit_env.support import Json, checks, defaults

from ..jobs.results import load_results
from ..judging.settings import RIVALS
from ..reports.log import show_log
from ..studies.named_rivals import resolve_rivals
from ..studies.notation import parse_agent, parse_arm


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


def parse_rivals(text: str | None, game: Game) -> str | Profile:
    """A kind of rivals, pretrained ones, or the policies or the equilibrium in a run's folder."""
    if text is None or text in RIVALS:
        return text or "honest"
    saved: Profile
    if Path(text).is_dir():
        results = load_results(text)
        saved = results.profile or results.policies
        if results.kind == "equilibrium" and results["outcome"] != "found":
            warn(
                f"The play in {text} is not an equilibrium, only the closest that its search came."
            )
    elif text in defaults.PRETRAINED:
        saved = pretrained(text)
    else:
        raise checks.unknown("kind of rivals", text, [*RIVALS, *defaults.PRETRAINED])
    policies = {name: each for name, each in saved.items() if name in game.names}
    if not policies:
        raise ValueError(f"{text} holds no policies to use as rivals")
    warn(*misfits(game, policies))
    if len(policies) < len(game.names):
        warn(f"{text} has policies for {', '.join(policies)} only. Other rivals play honestly.")
    return policies


def rivals_of(arm: str, game: Game, text: str | None, stored: Json) -> Profile:
    """The rivals of one arm: those asked for, or else those that its file names."""
    if text == "learned":
        raise ValueError("only audit trains its own rivals: pass the folder of an earlier run")
    if text is not None or not stored.get("rival_agents"):
        return others(resolve_rivals(game, parse_rivals(text, game)), arm)
    if None in stored["rival_agents"].values():
        raise ValueError("the file's rivals were Python functions, not saved: pass --rivals")
    return others({name: from_json(each) for name, each in stored["rival_agents"].items()}, arm)


def load_log(args: Namespace) -> Log | None:
    """Read --data, and show what was read."""
    given = {name: getattr(args, name) for name in LOG_OPTIONS}
    options = {name: each for name, each in given.items() if each is not None and each is not False}
    if args.data is None:
        if options:
            raise ValueError(f"{flag(next(iter(options)))} goes with --data")
        return None
    log = read_log(args.data, **options)
    show_log(log)
    return log


def build_game(args: Namespace, stored: Json | None = None) -> Game:
    """The game that the flags ask for. What they leave open comes from `stored`, or defaults."""
    given: dict[str, Any] = {
        "means": _arms(args),
        "horizon": args.horizon,
        "mechanism": _mechanism(args, stored),
        "pull_value": args.pull_value,
        "credit": args.credit[0] if len(args.credit or ()) == 1 else args.credit,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    return Game.create(**stored_arguments(stored, settings) if stored else settings)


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


def _arms(args: Namespace) -> Sequence[Any] | None:
    if args.arm_count is not None and not args.mean_range:
        raise ValueError("--arm-count goes with --mean-range")
    if args.log:
        return list(args.log.arms)
    if args.mean_range:
        count = len(defaults.MEANS) if args.arm_count is None else args.arm_count
        count = checks.whole("the number of arms", count, 2, checks.MAX_ARMS)
        return [rewards.RandomMean(*args.mean_range)] * count
    return [parse_arm(text) for text in args.means] if args.means else None
