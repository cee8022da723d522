"""Turning the flags of a command line into games and agents."""

import json
import re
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
    """Read the ARM=AGENT `assignments` of --agent, and return the agents by arm.

    The arm "all" stands for every arm of `game` that has no assignment of its own. Raises
    ValueError if an assignment cannot be read.
    """
    given = {}
    for assignment in assignments:
        arm, equals, agent = assignment.partition("=")
        if not equals:
            raise ValueError(f"--agent takes ARM=AGENT, such as arm_0=silent, got {assignment!r}")
        if arm in given:
            raise ValueError(f"--agent names {arm} twice")
        given[arm] = parse_agent(agent)[0]
    everyone = dict.fromkeys(game.names, given.pop("all")) if "all" in given else {}
    return {**everyone, **given}


def parse_rivals(text: str | None, game: Game) -> str | Profile:
    """Read the value of --rivals, and warn if saved rivals do not fit `game`.

    Args:
        text: A kind of rivals, the name of pretrained agents, or the folder of an earlier run. None
            stands for honest rivals.
        game: The game in which they will play.

    Returns:
        The name of the kind, or else the saved agents by arm. From a folder, these are the run's
        final profile if it has one, and otherwise its policies.

    Raises:
        ValueError: `text` is none of those, or it holds no agent for any arm of the game.
    """
    if text is None or text in RIVALS:
        return text or "honest"
    if not Path(text).is_dir() and text not in defaults.PRETRAINED:
        raise checks.unknown("kind of rivals", text, [*RIVALS, *defaults.PRETRAINED])
    saved = {name: each for name, each in load_profile(text)[0].items() if name in game.names}
    if not saved:
        raise ValueError(f"{text} holds no policies to use as rivals")
    warn(*misfits(game, saved))
    _warn_of_gaps(text, saved, game)
    return saved


def load_profile(text: str) -> tuple[dict[str, Agent], Json | None]:
    """Return the profile in a run's folder or with a pretrained name, and the game stored with it.

    From a folder, this is the run's final profile if it has one, and otherwise its policies. The
    profile is empty if the run has neither. Raises ValueError if `text` is no folder or such name.
    """
    if text in defaults.PRETRAINED and not Path(text).is_dir():
        shipped = pretrained(text)
        return shipped, next(iter(shipped.values()))._made_for
    if not Path(text).is_dir():
        raise checks.unknown("run's folder or pretrained name", text, defaults.PRETRAINED)
    results = load_results(text)
    if results.kind == "equilibrium" and results["outcome"] != "found":
        warn(f"The profile in {text} is not an equilibrium, only the closest that its search came.")
    # The policies of an `exploitability` run are best responses, and not the profile itself.
    policies = {} if results.kind == "exploitability" else results.policies
    saved = {name: each for name, each in (results.profile or policies).items() if "-" not in name}
    return saved, results["settings"].get("game")


def profile_and_game(args: Namespace) -> tuple[Profile | None, Game]:
    """Return the profile that the command names, if any, and the game in which it is to play.

    That is the game which is stored with the profile, except where flags say otherwise.
    """
    if args.profile is None:
        return None, build_game(args)
    profile, stored = load_profile(args.profile)
    if not profile:
        raise ValueError(f"{args.profile} holds no profile and no policies")
    game = build_game(args, stored)
    _warn_of_gaps(args.profile, profile, game)
    return profile, game


def _warn_of_gaps(source: str, profile: Profile, game: Game) -> None:
    if set(game.names) - set(profile):
        warn(f"{source} has policies for {', '.join(profile)} only. The other arms play honestly.")


def rivals_of(arm: str, game: Game, text: str | None, stored: Json) -> Profile:
    """Return the rivals of `arm`: those that --rivals asks for, or else those in its agent's file.

    Args:
        arm: The name of the arm that is trained or evaluated.
        game: The game.
        text: The value of --rivals, or None if it was not given.
        stored: The settings in the file of the arm's agent, which may be empty.

    Raises:
        ValueError: `text` is "learned" or is unknown, or the file's rivals could not be saved.
    """
    if text == "learned":
        raise ValueError("only audit trains its own rivals: pass the folder of an earlier run")
    if text is not None or not stored.get("rival_agents"):
        return others(resolve_rivals(game, parse_rivals(text, game)), arm)
    if None in stored["rival_agents"].values():
        raise ValueError("the file's rivals were Python functions, not saved: pass --rivals")
    return others({name: from_json(each) for name, each in stored["rival_agents"].items()}, arm)


def baseline_of(arm: str, text: str | None, stored: Json) -> Agent:
    """Return what `arm` does in the games that an evaluation compares with.

    `text` is the value of --baseline: an agent, or a run's folder with a profile. Without it, this
    is the baseline in the `stored` settings of the arm's agent if there is one, and else honest.
    """
    if text and Path(text).is_dir():
        if arm not in (profile := load_profile(text)[0]):
            raise ValueError(f"{text} has no strategy for {arm}")
        return profile[arm]
    if text or "baseline" not in stored:
        return parse_agent(text or "honest")[0]
    if stored["baseline"] is None:
        raise ValueError("the file's gain was over a Python function, not saved: pass --baseline")
    return from_json(stored["baseline"])


def load_log(args: Namespace) -> Log | None:
    """Read the log that --data names, show the user what was read, and return it.

    Return None if there is no --data. Raises ValueError if a flag for reading it is given even so.
    """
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
    """Build the game that the flags in `args` ask for.

    Whatever they leave open comes from `stored`, the description of a game in a saved agent's file,
    or else from the defaults. Raises ValueError if the result is no valid game.
    """
    given: dict[str, Any] = {
        "means": _arms(args),
        "horizon": args.horizon,
        "mechanism": _mechanism(args, stored),
        "pull_value": args.pull_value,
        "credit": args.credit[0] if len(args.credit or ()) == 1 else args.credit,
    }
    settings = {name: value for name, value in given.items() if value is not None}
    return Game.create(**stored_arguments(stored, settings) if stored else settings)


def parse_mechanisms(words: Sequence[str]) -> list[object]:
    """Build the mechanisms that `words` name. A word NAME=VALUE is an option of the one before."""
    named: list[tuple[str, list[str]]] = []
    for word in words:
        if not re.match(r"\w+=", word):
            named.append((word, []))
        elif named:
            named[-1][1].append(word)
        else:
            raise ValueError(f"the option {word} must follow the name of its mechanism")
    return [resolve(name, _options(assignments)) for name, assignments in named]


def _options(assignments: Sequence[str]) -> Json:
    """Read a mechanism's options, each NAME=VALUE. A value is JSON if it can be, and else text."""
    options = {}
    for assignment in assignments:
        name, equals, value = assignment.partition("=")
        if not equals:
            raise ValueError(f"--mechanism-option takes NAME=VALUE, got {assignment!r}")
        try:
            options[name] = json.loads(value)
        except ValueError:
            options[name] = value
    return options


def _mechanism(args: Namespace, stored: Json | None) -> object:
    """Build the mechanism that --mechanism names, with the options from --mechanism-option.

    Without --mechanism, it is that of the `stored` game if there is one, and otherwise the default.
    """
    options = _options(args.mechanism_option)
    if args.mechanism is None and stored:
        saved = stored["mechanism"]
        return restore_mechanism({**saved, "options": {**saved["options"], **options}})
    return resolve(defaults.MECHANISM if args.mechanism is None else args.mechanism, options)


def _arms(args: Namespace) -> Sequence[Any] | None:
    """Return the arms that --data, --mean-range or --means asks for, or None if none was given."""
    if args.arm_count is not None and not args.mean_range:
        raise ValueError("--arm-count goes with --mean-range")
    if args.log:
        return list(args.log.arms)
    if args.mean_range:
        count = len(defaults.MEANS) if args.arm_count is None else args.arm_count
        count = checks.whole("the number of arms", count, 2, checks.MAX_ARMS)
        return [rewards.RandomMean(*args.mean_range)] * count
    return [parse_arm(text) for text in args.means] if args.means else None
