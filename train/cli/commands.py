"""Carrying out each command: its flags become a game and settings, and its study is called."""

import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence

from strategic_bandit_env.display import Progress
from strategic_bandit_env.display.terminal import say, warn
from strategic_bandit_env.display.words import listed
from strategic_bandit_env.game import Game
from strategic_bandit_env.play import restartable
from strategic_bandit_env.support import Json, checks
from strategic_bandit_env.support.notices import keeping_warnings

from ..jobs import Results, RunOptions, prepare
from ..jobs.folders import NextFree
from ..judging.budgets import Settings, budget_warnings, with_requests, within_budget
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings, EquilibriumSettings, SelfPlaySettings, StudySettings
from ..responses.trainers import Trainer
from ..studies.audit import audit
from ..studies.compare import compare, warnings_of
from ..studies.dynamics.equilibrium import equilibrium
from ..studies.dynamics.exploitability import exploitability
from ..studies.dynamics.self_play import selfplay
from ..studies.notation import parse_agent
from ..studies.paper.reproduction import reproduce
from ..studies.single_runs import run_evaluation, run_simulation, run_training
from ..studies.sweeps.design import design
from ..studies.sweeps.sweep import sweep
from . import inputs


def run(args: Namespace, words: list[str]) -> Results:
    """Carry out a command, and return its results.

    Args:
        args: The parsed flags. This adds `log` to them, which is the log that --data names, or
            None.
        words: The command line as it was typed, for the report to show.

    Raises:
        ValueError: A flag's value is not valid, or some flags do not go together.
    """
    if args.overwrite and not args.out and "file" not in args:
        raise ValueError("--overwrite replaces the run in a folder, so it goes with --out")
    out = args.out or (NextFree("runs") if args.saves_by_default else None)
    args.log = inputs.load_log(args) if "data" in args else None
    progress = None if sys.stderr.isatty() else _in_tenths(args.command)
    options = RunOptions(
        out, args.overwrite, args.workers, progress, _to_repeat(words), args.log, say
    )

    @restartable
    def attempt() -> Results:
        """Run the command. If a compiled mechanism is withdrawn, its settings are fitted anew."""
        with keeping_warnings():
            return _COMMANDS[args.command](args, options)

    return attempt()


def _to_repeat(words: list[str]) -> str:
    """Return the command line `words` as text that a user can paste to run it again.

    --out and --overwrite are left out, as the same folder would refuse a second run.
    """
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if "--out" not in (before, word.partition("=")[0]) and word != "--overwrite"
    ]
    return shlex.join(["strategic-bandit", *kept])


def _in_tenths(name: str) -> Progress:
    """Return a progress function that prints a line, headed `name`, for each tenth of the work.

    It takes the place of the progress bar when standard error is not a terminal.
    """
    tenths = {0}

    def log(done: float) -> None:
        if int(10 * done) not in tenths:
            tenths.add(int(10 * done))
            print(f"{name}: {100 * done:.0f} % done", file=sys.stderr)

    return log


def _game(args: Namespace) -> Game:
    """Build the game that `args` ask for, and show its warnings before the long work begins."""
    game = inputs.build_game(args)
    warn(*game.warnings())
    return game


def _fitted(defaults: Settings, args: Namespace, game: Game) -> Settings:
    """Return the default settings for this game, changed by the flags that were given."""
    settings = with_requests(within_budget(defaults, game), vars(args))
    warn(*budget_warnings(settings, game))
    return settings


def _refuse_idle(args: Namespace, names: Sequence[str], reason: str) -> None:
    """Raise ValueError if a flag with one of these `names` was given, since it would do nothing.

    The message begins with the `reason` why.
    """
    if given := [
        f"--{name.replace('_', '-')}" for name in names if getattr(args, name) is not None
    ]:
        raise ValueError(f"{reason}, so {listed(given)} would have no effect")


def _audit(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    defaults = AuditSettings().replace(ppo_seeds=0 if args.no_ppo else args.ppo_seeds)
    if not defaults.ppo_seeds and args.rivals != "learned":
        _refuse_idle(args, ["steps", "hold", "algorithm"], "--no-ppo leaves all training out")
    if args.coalition and not args.arms and args.rivals != "learned":
        idle = ["steps", "hold", "algorithm", "ppo_seeds"]
        _refuse_idle(args, idle, "a coalition's lie is found by the search alone")
    settings, rivals = _fitted(defaults, args, game), inputs.parse_rivals(args.rivals, game)
    return audit(
        game,
        args.arms,
        rivals,
        seed=args.seed,
        settings=settings,
        options=options,
        coalition=args.coalition,
    )


def _exploitability(args: Namespace, options: RunOptions) -> Results:
    profile, game = inputs.profile_and_game(args)
    warn(*game.warnings())
    defaults = AuditSettings().replace(ppo_seeds=0 if args.no_ppo else args.ppo_seeds)
    if not defaults.ppo_seeds:
        _refuse_idle(args, ["steps", "hold", "algorithm"], "--no-ppo leaves all training out")
    settings = _fitted(defaults, args, game)
    return exploitability(game, profile or {}, seed=args.seed, settings=settings, options=options)


def _selfplay(args: Namespace, options: RunOptions) -> Results:
    if args.profile:
        _refuse_idle(args, ["start"], "the arms start from --profile")
    if args.learner != "ppo":
        _refuse_idle(args, ["steps", "hold", "tremble"], "no-regret arms do not train by PPO")
    profile, game = inputs.profile_and_game(args)
    warn(*game.warnings())
    asked = SelfPlaySettings().replace(rounds=args.rounds, start=args.start, tremble=args.tremble)
    how = {"seed": args.seed, "seeds": args.seeds, "learner": args.learner, "profile": profile}
    return selfplay(game, settings=_fitted(asked, args, game), options=options, **how)


def _ppo_seeds(args: Namespace) -> int:
    """Return the number of training seeds for a command that trains only if given --ppo."""
    if not args.ppo:
        _refuse_idle(args, ["steps", "hold"], "nothing is trained without --ppo")
    return int(bool(args.ppo))


def _equilibrium(args: Namespace, options: RunOptions) -> Results:
    profile, game = inputs.profile_and_game(args)
    warn(*game.warnings())
    defaults = EquilibriumSettings().replace(rounds=args.rounds, ppo_seeds=_ppo_seeds(args))
    settings = _fitted(defaults, args, game)
    return equilibrium(
        game, seed=args.seed, seeds=args.seeds, settings=settings, options=options, profile=profile
    )


def _compare(args: Namespace, options: RunOptions) -> Results:
    game, defaults = inputs.build_game(args), AuditSettings(ppo_seeds=_ppo_seeds(args))

    def settings(compared: Game) -> AuditSettings:
        fitted = with_requests(within_budget(defaults, compared), vars(args))
        warn(*warnings_of(compared, fitted))
        return fitted

    how = {"seed": args.seed, "equilibrium": args.equilibrium, "seeds": args.seeds}
    mechanisms = args.mechanisms and inputs.parse_mechanisms(args.mechanisms)
    return compare(game, mechanisms, settings=settings, options=options, **how)


def _reproduce(args: Namespace, options: RunOptions) -> Results:
    return reproduce(
        _game(args), episodes=args.episodes, seed=args.seed, effort=args.effort, options=options
    )


def _sweep(args: Namespace, options: RunOptions) -> Results:
    return sweep(args.file, scheduler=args.scheduler, options=options)


def _design(args: Namespace, options: RunOptions) -> Results:
    return design(args.file, scheduler=args.scheduler, options=options)


def _simulate(args: Namespace, options: RunOptions) -> Results:
    game = inputs.build_game(args)
    profile = inputs.parse_profile(game, args.agent)
    return run_simulation(game, profile, args.episodes, args.seed, options)


def _matchup(args: Namespace, game: Game, arm: str, stored: Json) -> Matchup:
    """Return `arm` against the rivals that --rivals names, or else those `stored` in its file."""
    rivals = inputs.rivals_of(arm, game, args.rivals, stored)
    return Matchup(game, arm, rivals, checks.whole("seed", args.seed, 0))


def _evaluate(args: Namespace, options: RunOptions) -> Results:
    """Evaluate the agent that `args` name. A saved agent brings its own game, arm and rivals."""
    agent, stored = parse_agent(args.agent)
    game = inputs.build_game(args, stored.get("game"))
    matchup = _matchup(args, game, args.arm or stored.get("arm", "arm_0"), stored)
    baseline = inputs.baseline_of(matchup.arm, args.baseline, stored)
    settings = with_requests(StudySettings(), vars(args))
    return run_evaluation(matchup, agent, baseline, settings, options)


def _train(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    matchup = _matchup(args, game, args.arm, {})
    prepare(game)
    trainer = Trainer(args.algorithm, tensorboard_log=args.tensorboard_log)
    return run_training(matchup, _fitted(StudySettings(), args, game), trainer, options)


_COMMANDS = {
    "audit": _audit,
    "compare": _compare,
    "equilibrium": _equilibrium,
    "reproduce": _reproduce,
    "sweep": _sweep,
    "design": _design,
    "evaluate": _evaluate,
    "exploitability": _exploitability,
    "selfplay": _selfplay,
    "simulate": _simulate,
    "train": _train,
}
