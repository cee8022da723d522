"""What each command does."""

import dataclasses
import functools
import shlex
import sys
from argparse import Namespace
from collections.abc import Callable
from typing import TypeVar

from strategic_bandit_env import checks
from strategic_bandit_env.display.progress import Progress
from strategic_bandit_env.display.summary import listed
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.hosting.notices import keeping_warnings
from strategic_bandit_env.mechanisms.checker import check_game
from strategic_bandit_env.seats import Profile, lineup, misfits
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from ..jobs.folders import NextFree
from ..jobs.results import Results
from ..jobs.runs import Run, RunOptions, describe_profile
from ..jobs.workers import prepare
from ..judging.evaluation import evaluate, is_unfinished
from ..judging.intervals import mean_interval
from ..judging.matchup import Matchup
from ..judging.settings import (
    COMPARE_SETTINGS,
    MIN_EPISODES,
    AuditSettings,
    EquilibriumSettings,
    SelfPlaySettings,
    StudySettings,
)
from ..reports.terminal import say, warn
from ..responses.ppo_runs import Training
from ..responses.trainers import Trainer
from ..studies.audit import audit
from ..studies.compare import compare
from ..studies.dynamics.equilibrium import equilibrium
from ..studies.dynamics.self_play import selfplay
from ..studies.notation import parse_agent
from ..studies.paper.reproduction import reproduce
from ..studies.sweeps.sweeping import sweep
from . import inputs

Settings = TypeVar("Settings", bound=StudySettings)


def run(args: Namespace, words: list[str]) -> Results:
    out = args.out or (NextFree("runs") if args.saves_by_default else None)
    args.log = inputs.load_log(args) if "data" in args else None
    progress = None if sys.stderr.isatty() else _in_tenths(args.command)
    options = RunOptions(
        out, args.overwrite, args.workers, progress, _to_repeat(words), args.log, say
    )

    @again_in_python
    def attempt() -> Results:
        with keeping_warnings():
            return _COMMANDS[args.command](args, options)

    return attempt()


def _to_repeat(words: list[str]) -> str:
    """The command without its folder, which would refuse a second run."""
    kept = [
        word
        for before, word in zip(["", *words], words, strict=False)
        if "--out" not in (before, word.partition("=")[0]) and word != "--overwrite"
    ]
    return shlex.join(["strategic-bandit", *kept])


def _in_tenths(name: str) -> Progress:
    """For a log, which cannot show a bar: a line for each tenth of the work."""
    tenths = {0}

    def log(done: float) -> None:
        if int(10 * done) not in tenths:
            tenths.add(int(10 * done))
            print(f"{name}: {100 * done:.0f} % done", file=sys.stderr)

    return log


def _game(args: Namespace) -> Game:
    """The game of a long command, whose warnings should not wait for its end."""
    game = inputs.build_game(args)
    warn(*game.warnings())
    return game


def _fitted(defaults: Settings, args: Namespace, game: Game) -> Settings:
    """The default settings for this game, changed by the flags that were given."""
    base, algorithm = defaults.within_reach(game), getattr(args, "algorithm", None)
    settings = base.asked(
        episodes=args.episodes,
        tolerance=args.tolerance,
        effort=getattr(args, "effort", None),
        training=base.training.asked(args.steps, args.hold).replace(algorithm=algorithm),
    )
    warn(*settings.warnings(game))
    return settings


def _audit(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    if args.no_ppo and args.algorithm and args.rivals != "learned":
        raise ValueError("--no-ppo leaves all training out, so --algorithm would have no effect")
    defaults = AuditSettings().replace(ppo_seeds=0 if args.no_ppo else args.ppo_seeds)
    settings, rivals = _fitted(defaults, args, game), inputs.parse_rivals(args.rivals, game)
    return audit(game, args.arms, rivals, seed=args.seed, settings=settings, options=options)


def _selfplay(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    asked = SelfPlaySettings().replace(rounds=args.rounds, start=args.start, tremble=args.tremble)
    settings = _fitted(asked, args, game)
    idle = [f"--{name}" for name in ("steps", "hold", "tremble") if vars(args)[name] is not None]
    if idle and args.learner != "ppo":
        warn(f"Only PPO arms use {listed(idle)}, so that changes nothing here.")
    how = {"seed": args.seed, "seeds": args.seeds, "learner": args.learner}
    return selfplay(game, settings=settings, options=options, **how)


def _equilibrium(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    defaults = EquilibriumSettings().replace(rounds=args.rounds, ppo_seeds=int(bool(args.ppo)))
    settings = _fitted(defaults, args, game)
    return equilibrium(game, seed=args.seed, seeds=args.seeds, settings=settings, options=options)


def _compare(args: Namespace, options: RunOptions) -> Results:
    game = inputs.build_game(args)
    defaults = COMPARE_SETTINGS.replace(ppo_seeds=int(bool(args.ppo)))
    settings = functools.partial(_fitted, defaults, args)
    return compare(
        game,
        args.mechanisms,
        seed=args.seed,
        settings=settings,
        equilibrium=args.equilibrium,
        seeds=args.seeds,
        options=options,
    )


def _reproduce(args: Namespace, options: RunOptions) -> Results:
    return reproduce(
        _game(args), episodes=args.episodes, seed=args.seed, effort=args.effort, options=options
    )


def _sweep(args: Namespace, options: RunOptions) -> Results:
    return sweep(args.file, scheduler=args.scheduler, options=options)


def _settings(args: Namespace, game: Game, profile: Profile, least: int) -> Json:
    """Check what `simulate`, `train` and `evaluate` share before a folder is claimed."""
    by_need = args.episodes is None
    return {
        "game": game.describe(),
        "agents": describe_profile(profile),
        "episodes": None if by_need else checks.episode_count(args.episodes, len(game.arms), least),
        "seed": checks.whole("seed", args.seed, 0),
    }


def _simulate(args: Namespace, options: RunOptions) -> Results:
    game = inputs.build_game(args)
    profile = inputs.parse_profile(game, args.agent)
    check_game(game)
    with Run("simulate", _settings(args, game, profile, 1), 1, options) as run:
        ledger = simulate(
            game, profile, episodes=args.episodes, seed=args.seed, progress=run.progress
        )
        means = {
            "pulls": ledger.pulls.mean(axis=0),
            **({"overstated": ledger.overstated.mean(axis=0)} if game.on_credit else {}),
            "savings": ledger.savings.mean(axis=0),
            "bonus": ledger.bonuses.mean(axis=0),
            "utility": ledger.utilities.mean(axis=0),
        }
        arms = [
            {
                "arm": name,
                "label": label,
                "mean": game.arms[index].mean,
                "strategy": str(agent),
                **{key: float(values[index]) for key, values in means.items()},
            }
            for index, (name, label, agent) in enumerate(
                zip(game.names, game.labels, lineup(game, profile), strict=True)
            )
        ]
        return run.finish(
            {
                "regret": float(ledger.regret.mean()),
                "regret_ci": mean_interval(ledger.regret)
                if args.episodes >= MIN_EPISODES
                else None,
                "revenue": float(ledger.revenue.mean()),
                "arms": arms,
                "warnings": game.warnings() + misfits(game, profile),
            }
        )


def _scoring(args: Namespace, game: Game, rivals: Profile) -> Callable[[Profile], Json]:
    tolerance = StudySettings(tolerance=args.tolerance).tolerance
    score = functools.partial(
        evaluate, game, rivals=rivals, episodes=args.episodes, seed=args.seed, tolerance=tolerance
    )

    def content(deviation: Profile) -> Json:
        scored, unfinished = score(deviation).to_json(), is_unfinished(game, rivals)
        arms = [each | {"unfinished": unfinished} for each in scored["arms"]]
        return scored | {"arms": arms}

    return content


def _evaluate(args: Namespace, options: RunOptions) -> Results:
    agent, stored = parse_agent(args.agent)
    game = inputs.build_game(args, stored.get("game"))
    arm = args.arm or stored.get("arm", "arm_0")
    rivals = inputs.rivals_of(arm, game, args.rivals, stored)
    score = _scoring(args, game, rivals)
    settings = _settings(args, game, {**rivals, arm: agent}, MIN_EPISODES)
    check_game(game)
    with Run("evaluate", {**settings, "tolerance": args.tolerance}, 1, options) as run:
        return run.finish(score({arm: agent}))


def _train(args: Namespace, options: RunOptions) -> Results:
    game = _game(args)
    arm = game.names[game.index(args.arm)]
    rivals = inputs.rivals_of(arm, game, args.rivals, {})
    prepare(game)
    fitted = _fitted(StudySettings(), args, game)
    args, ppo = Namespace(**vars(args) | {"episodes": fitted.episodes}), fitted.training
    score = _scoring(args, game, rivals)
    settings = _settings(args, game, rivals, MIN_EPISODES)
    settings.update(arm=arm, tolerance=args.tolerance, training=dataclasses.asdict(ppo))
    trainer = Trainer(args.algorithm, tensorboard_log=args.tensorboard_log)
    training = Training(Matchup(game, arm, rivals, settings["seed"]), ppo, trainer)
    if args.algorithm:
        training.rehearse()
    with Run("train", settings, len(training.parts()), options, [game]) as run:
        policy = training.policy(run.do(training.parts()))
        content = score({arm: policy})
        at_the_end = content if policy.last is policy else score({arm: policy.last or policy})
        last = at_the_end["arms"][0]
        content["arms"][0]["ppo"] = {
            "algorithm": policy.settings["algorithm"],
            "last": {key: last[key] for key in ("strategy", "gain", "gain_ci", "median_gain")},
            "behaviour": policy.settings["behaviour"],
            "seeds": [{"seed": args.seed, "runs": policy.settings["runs"]}],
        }
        return run.finish(content, policies={arm: policy}, rivals=rivals)


_COMMANDS = {
    "audit": _audit,
    "compare": _compare,
    "equilibrium": _equilibrium,
    "reproduce": _reproduce,
    "sweep": _sweep,
    "evaluate": _evaluate,
    "selfplay": _selfplay,
    "simulate": _simulate,
    "train": _train,
}
