"""The command line's grammar and help. It imports nothing heavy, so that --help is quick."""

import argparse
from typing import Any

from strategic_bandit_env import __version__
from strategic_bandit_env.support import defaults

from ..judging.settings import (
    COMPARE_SETTINGS,
    EQUILIBRIUM_SEEDS,
    EVALUATION_EPISODES,
    LEARNERS,
    PAPER_RUNS,
    RIVALS,
    SIMULATION_EPISODES,
    AuditSettings,
    EquilibriumSettings,
    PPOSettings,
    SelfPlaySettings,
    StudySettings,
)

Parser = argparse.ArgumentParser

_MECHANISMS = f"{', '.join(defaults.MECHANISMS)}, or your own as MODULE:CLASS or FILE.py:CLASS"
_UP_TO = "at most, in each of PPO's runs; unless this is given, a run that is at rest ends early"
_PROFILE = (
    f"the folder of an earlier run, or a pretrained name: {', '.join(defaults.PRETRAINED)}. "
    "It brings its own game, unless flags replace that"
)
_AGENTS = (
    "honest, truthful, silent, random, constant:FRACTION, hold-mean:TARGET, bounded:SAVINGS, "
    "top-up:LEVEL, hold-mean-on-credit:TARGET, market-sharing, a saved agent's file, or a "
    "pretrained one: s-se-liar, s-se-selfplay/arm_1, …"
)


def build_parser() -> Parser:
    """Return the parser of the whole command line, with a subparser for each command."""
    parser = Parser(
        prog="strategic-bandit",
        description="Is this bandit mechanism truthful? Let the arms try to cheat it.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action="version", version=__version__)
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str) -> Parser:
        """Add the command `name`, whose help is `summary`, and return its parser."""
        description = f"{summary[0].upper()}{summary[1:]}."
        return commands.add_parser(name, help=summary, description=description, allow_abbrev=False)

    audit = command("audit", "look for a profitable lie of each arm, by search and by PPO")
    audit.add_argument("--arms", nargs="+", metavar="ARM", help="the arms to audit (default: all)")
    _rivals(audit, RIVALS)
    _measuring(audit, StudySettings.effort)
    audit.add_argument(
        "--coalition",
        nargs="+",
        metavar="ARM",
        help="look for a lie that raises these arms' total utility, in place of auditing each arm",
    )
    _usual_ppo(audit)
    _game(audit)
    _output(audit, "audit")

    exploitability = command("exploitability", "measure what each arm gains by leaving a profile")
    exploitability.add_argument("profile", metavar="FOLDER", help=_PROFILE)
    _measuring(exploitability, StudySettings.effort, "its utility")
    _usual_ppo(exploitability)
    _game(exploitability)
    _output(exploitability, "exploitability")

    simulate = command("simulate", "play many games, and show regret, revenue and utilities")
    simulate.add_argument(
        "--agent",
        action="append",
        default=[],
        metavar="ARM=AGENT",
        help=f"who plays ARM (or 'all'): {_AGENTS}. Repeatable. Default: honest",
    )
    _option(simulate, "--episodes", SIMULATION_EPISODES, "games to play")
    _game(simulate)
    simulate.set_defaults(episodes=SIMULATION_EPISODES)
    _output(simulate, None)

    train = command("train", "train one arm with PPO, and save its policy")
    train.add_argument("--arm", default="arm_0", help="the arm to train (default: arm_0)")
    _rivals(train, RIVALS[:-1])
    _measuring(train, None)
    group = _training(train, PPOSettings.steps, "in each run that picks a fraction")
    _algorithm(group)
    group.add_argument(
        "--tensorboard-log", metavar="DIR", help="log losses, gain and report fraction there"
    )
    _game(train)
    _output(train, "train")

    evaluate = command("evaluate", "measure what one strategy gains over honest play")
    evaluate.add_argument(
        "agent",
        metavar="AGENT",
        help=f"{_AGENTS}. A file brings its own game, arm and rivals, unless flags replace them",
    )
    evaluate.add_argument("--arm", help="the arm that deviates (default: the file's, or arm_0)")
    evaluate.add_argument(
        "--baseline",
        metavar="AGENT",
        help="what the arm does in the games that it is compared with: an agent, or a run's folder "
        "(default: what a saved best response was compared with, or else honest)",
    )
    _rivals(evaluate, RIVALS[:-1])
    _measuring(evaluate, None)
    _game(evaluate)
    _output(evaluate, None)

    selfplay = command("selfplay", "train all arms against each other, and see where play ends up")
    _measuring(selfplay, StudySettings.effort, "its utility")
    group = selfplay.add_argument_group("learning")
    group.add_argument(
        "--learner", choices=LEARNERS, default="ppo", help="no-regret arms can mix (default: ppo)"
    )
    group.add_argument("--profile", metavar="FOLDER", help=f"where to start: {_PROFILE}")
    _option(group, "--seeds", 1, "runs, from --seed on")
    _option(group, "--rounds", SelfPlaySettings.rounds, "rounds of training")
    _option(group, "--start", SelfPlaySettings.start, "the fraction that all report at first")
    group = _training(selfplay, SelfPlaySettings.training.steps, "for each arm's leading run")
    _option(group, "--tremble", SelfPlaySettings.tremble, "a rival's chance to deviate in training")
    selfplay.set_defaults(seeds=1)
    _game(selfplay)
    _output(selfplay, "selfplay")

    equilibrium = command("equilibrium", "find strategies that no arm gains by leaving")
    _measuring(equilibrium, StudySettings.effort, "its utility")
    _option(
        equilibrium, "--rounds", EquilibriumSettings.rounds, "the most rounds of best responses"
    )
    equilibrium.add_argument("--profile", metavar="FOLDER", help=f"where to start: {_PROFILE}")
    _option(equilibrium, "--seeds", 1, "searches, from --seed on")
    equilibrium.set_defaults(seeds=1)
    _optional_ppo(equilibrium, "in each full check")
    _game(equilibrium)
    _output(equilibrium, "equilibrium")

    compare = command("compare", "compare mechanisms on revenue, lies and collusion")
    compare.add_argument(
        "--mechanisms",
        "--mechanism",
        "--mechanism-option",
        nargs="+",
        action="extend",
        metavar="NAME",
        help=f"{_MECHANISMS}. A name may be followed by options, as in: se radius_scale=0.5 "
        "(default: every built-in one)",
    )
    _measuring(compare, COMPARE_SETTINGS.effort)
    compare.add_argument(
        "--equilibrium", action="store_true", help="find the revenue from selfish arms too (slow)"
    )
    _option(compare, "--seeds", EQUILIBRIUM_SEEDS, "searches for each equilibrium, from --seed on")
    _optional_ppo(compare, "and mechanism")
    _game(compare, one_mechanism=False)
    _output(compare, "compare")

    reproduce = command("reproduce", "draw the paper's figures, and test its claims")
    _option(reproduce, "--episodes", PAPER_RUNS, "runs behind the two figures")
    _option(reproduce, "--effort", 1, "multiplies the episodes behind the claims")
    reproduce.set_defaults(episodes=PAPER_RUNS, effort=1.0)
    _game(reproduce, one_mechanism=False)
    _output(reproduce, "reproduce")

    for name, meaning in {
        "sweep": "audit a grid of mechanisms, instances, horizons and seeds",
        "design": "find the mechanism and options that earn most, of those that the audit clears",
    }.items():
        grid = command(name, meaning)
        grid.add_argument("file", metavar="FILE.toml", help="the grid: see docs/sweeps.md")
        grid.add_argument(
            "--scheduler", metavar="ADDRESS", help="a Dask scheduler (default: local processes)"
        )
        _output(grid, name)
    return parser


def number(text: str) -> float:
    """Read a number such as 10000, 10_000 or 1e4. Whether it must be whole is checked later."""
    try:
        return int(text)
    except ValueError:
        return float(text)


def _option(group: Any, flag: str, default: float, meaning: str) -> None:
    """Add a numeric `flag` to `group`, with a help text of its `meaning` and its `default`.

    The default is only shown. The flag's value is None unless it is given, so that the settings
    classes hold the one default.
    """
    group.add_argument(flag, type=number, metavar="N", help=f"{meaning} (default: {default:,})")


def _game(parser: Parser, *, one_mechanism: bool = True) -> None:
    """Add the flags that define the game to `parser`, with --seed and those for reading a log.

    Without `one_mechanism`, --mechanism and --mechanism-option are left out, for a command that
    chooses its mechanisms in another way.
    """
    group = parser.add_argument_group("the game")
    arms = group.add_mutually_exclusive_group()
    arms.add_argument(
        "--means",
        nargs="+",
        metavar="MEAN",
        help="for each arm, a Bernoulli mean, beta:A,B, uniform:LOW,HIGH, constant:VALUE, or "
        "range:LOW,HIGH for a mean drawn anew each episode "
        f"(default: {' '.join(map(str, defaults.MEANS))})",
    )
    arms.add_argument(
        "--mean-range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="draw every arm's mean anew each episode from this range",
    )
    arms.add_argument(
        "--data",
        metavar="FILE",
        help="build the arms from a log of outcomes: CSV, TSV, .xlsx, .parquet or .jsonl, "
        "compressed or not",
    )
    group.add_argument(
        "--arm-count",
        type=number,
        metavar="K",
        help=f"the number of arms under --mean-range (default: {len(defaults.MEANS)})",
    )
    group.add_argument(
        "--horizon", type=number, metavar="T", help=f"rounds (default: {defaults.HORIZON:,})"
    )
    parser.set_defaults(mechanism=None, mechanism_option=[])
    if one_mechanism:
        group.add_argument(
            "--mechanism",
            metavar="NAME",
            help=f"{_MECHANISMS} (default: {defaults.MECHANISM})",
        )
        group.add_argument(
            "--mechanism-option",
            action="append",
            default=[],
            metavar="NAME=VALUE",
            help="an argument of the mechanism, such as slack=0.05 for s-etc. Repeatable",
        )
    group.add_argument(
        "--pull-value", type=float, metavar="V", help="utility of being pulled (default: 0)"
    )
    group.add_argument(
        "--credit",
        nargs="+",
        type=float,
        metavar="B",
        help="the most that an arm may overstate in a game: one number, inf, or one for each arm "
        "(default: 0)",
    )
    _option(group, "--seed", 0, "selects the games, and seeds all learning")
    parser.set_defaults(seed=0)
    _log(parser)


def _log(parser: Parser) -> None:
    """Add the flags that say how to read the log of outcomes that --data names."""
    group = parser.add_argument_group("reading --data (detected, where only one reading fits)")
    group.add_argument("--arm-column", metavar="NAME", help="the column that names the arm")
    group.add_argument("--reward-column", metavar="NAME", help="the column with the outcome")
    group.add_argument(
        "--reward-range",
        nargs=2,
        type=float,
        metavar=("LOW", "HIGH"),
        help="the outcomes that count as 0 and as 1; needed for values outside [0, 1]",
    )
    group.add_argument("--wide", action="store_true", help="each arm has a column of outcomes")
    group.add_argument(
        "--columns", nargs="+", metavar="NAME", help="as --wide, with just these columns as arms"
    )
    group.add_argument("--sheet", metavar="NAME", help="a workbook's sheet, if several are filled")
    group.add_argument(
        "--trials-column", metavar="NAME", help="trials in a row, whose reward counts the successes"
    )
    group.add_argument(
        "--count-column", metavar="NAME", help="how often a row's outcome came ('none': once)"
    )
    group.add_argument(
        "--success-value", metavar="TEXT", help="the outcome that counts as 1; any other is 0"
    )
    group.add_argument(
        "--best-arms", type=number, metavar="N", help="keep only the N arms with the highest means"
    )
    group.add_argument("--encoding", metavar="NAME", help="such as cp1250")
    group.add_argument("--delimiter", metavar="CHAR", help="such as ';' or tab")
    group.add_argument("--decimal", choices=(".", ","), metavar="CHAR", help="'.' or ','")
    group.add_argument(
        "--skip-missing", action="store_true", help="skip and count rows with no arm or outcome"
    )


def _rivals(parser: Parser, names: tuple[str, ...]) -> None:
    """Add --rivals, whose help lists these `names` as the kinds of rivals."""
    parser.add_argument(
        "--rivals",
        metavar="KIND",
        help=f"how the other arms play: {', '.join(names)}; the folder of an earlier run, for its "
        f"policies or its equilibrium; or pretrained ones: {', '.join(defaults.PRETRAINED)} "
        "(default: honest)",
    )


def _measuring(parser: Parser, effort: float | None, base: str = "honest utility") -> None:
    """Add --episodes and --tolerance, and for a command that searches, --effort.

    `effort` is the default effort, or None if the command does not search. `base` says in the help
    what the default tolerance is 1 % of.
    """
    group = parser.add_argument_group("measuring gains")
    group.add_argument(
        "--episodes",
        type=number,
        metavar="N",
        help=f"paired games behind each gain (default: {EVALUATION_EPISODES:,}, or more if the "
        "games are short or the gain is noisy)",
    )
    group.add_argument(
        "--tolerance",
        type=float,
        metavar="GAIN",
        help=f"the gain that counts as nothing (default: about 1 %% of {base})",
    )
    if effort:
        _option(group, "--effort", effort, "multiplies the search's games, and lifts any budget")


def _training(parser: Parser, steps: int, scope: str) -> Any:
    """Add the group of PPO's flags, --steps and --hold, and return it so that more can be added.

    `steps` is the default to show, and `scope` says in the help what those steps are counted over.
    """
    group = parser.add_argument_group("PPO")
    _option(group, "--steps", steps, f"decisions to learn from, {scope}")
    group.add_argument(
        "--hold",
        type=number,
        metavar="N",
        help="pulls for which a fraction is kept; 1 decides at every pull (default: T / 50)",
    )
    return group


def _algorithm(group: Any) -> None:
    """Add --algorithm, which replaces PPO by another algorithm, to `group`."""
    group.add_argument(
        "--algorithm",
        metavar="NAME",
        help="in place of PPO: A2C, DQN, SAC, another of SB3's or sb3-contrib's, or MODULE:CLASS",
    )


def _usual_ppo(parser: Parser) -> None:
    """Add the flags of PPO to a command that trains each arm unless it is told not to."""
    group = _training(parser, PPOSettings.steps, _UP_TO)
    _algorithm(group)
    either = group.add_mutually_exclusive_group()
    either.add_argument("--no-ppo", action="store_true", help="search only")
    _option(either, "--ppo-seeds", AuditSettings.ppo_seeds, "training seeds for each arm")


def _optional_ppo(parser: Parser, scope: str) -> None:
    """Add PPO's flags and --ppo, for a command that trains only if it is asked to.

    `scope` continues the words "train PPO for every arm" in the help.
    """
    _training(parser, PPOSettings.steps, _UP_TO).add_argument(
        "--ppo",
        action=argparse.BooleanOptionalAction,
        help=f"train PPO for every arm {scope} too (default: search only)",
    )


def _output(parser: Parser, kind: str | None) -> None:
    """Add the flags for saving and printing results, and for a long command, --workers.

    `kind` names the default folder of a long command. It is None for a quick one, which saves
    nothing by default.
    """
    group = parser.add_argument_group("output")
    usual = {None: "save nothing", "sweep": "runs/FILE", "design": "runs/FILE-design"}
    default = usual.get(kind, f"runs/{kind}-1, -2, …")
    group.add_argument("--out", metavar="DIR", help=f"where to save (default: {default})")
    group.add_argument("--overwrite", action="store_true", help="replace an earlier run in DIR")
    group.add_argument("--json", action="store_true", help="print one JSON document, not tables")
    if kind:
        group.add_argument(
            "--workers", type=number, metavar="N", help="processes (default: one for each core)"
        )
    parser.set_defaults(saves_by_default=kind is not None, workers=None)
