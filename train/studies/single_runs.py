"""The commands `simulate`, `evaluate` and `train`, as runs that can be saved with a report.

In Python, the functions `simulate`, `evaluate` and `train_arm` do the same work without a folder.
"""

import dataclasses

from strategic_bandit_env.game import Agent, Game, Profile, lineup, misfits
from strategic_bandit_env.play import check_game
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import Json, checks

from ..jobs import Results, Run, RunOptions, describe_profile
from ..judging.evaluation import Evaluation, evaluate, is_unfinished
from ..judging.intervals import mean_interval
from ..judging.judge import Candidate, ScoredDeviation
from ..judging.matchup import Matchup
from ..judging.settings import MIN_EPISODES, StudySettings
from ..records.audits import Evaluated, Learning, SimulatedArm, Simulation
from ..responses.ppo_runs import Training
from ..responses.trainers import Trainer
from . import recording


def run_simulation(
    game: Game, profile: Profile, episodes: int, seed: int, options: RunOptions
) -> Results:
    """Play `profile`, and return the mean regret and revenue, and each arm's mean accounts."""
    check_game(game)
    with Run("simulate", _described(game, profile, episodes, seed, 1), 1, options) as run:
        ledger = simulate(game, profile, episodes=episodes, seed=seed, progress=run.progress)
        names = ["pulls", "savings", "bonuses", "utilities", "overstated"]
        means = {name: getattr(ledger, name).mean(axis=0).tolist() for name in names}
        arms = [
            SimulatedArm(
                arm=game.names[index],
                label=label,
                mean=game.arms[index].mean,
                strategy=str(agent),
                pulls=means["pulls"][index],
                overstated=means["overstated"][index] if game.shape.may_overstate else None,
                savings=means["savings"][index],
                bonus=means["bonuses"][index],
                utility=means["utilities"][index],
            )
            for index, (label, agent) in enumerate(
                zip(game.labels, lineup(game, profile), strict=True)
            )
        ]
        result = Simulation(
            regret=float(ledger.regret.mean()),
            regret_ci=mean_interval(ledger.regret) if episodes >= MIN_EPISODES else None,
            revenue=float(ledger.revenue.mean()),
            arms=arms,
            warnings=game.warnings() + misfits(game, profile),
        )
        return run.finish(result)


def run_evaluation(
    matchup: Matchup, agent: Agent, baseline: Agent, settings: StudySettings, options: RunOptions
) -> Results:
    """Measure what `agent` gains over `baseline` as the arm of `matchup`."""
    game, profile = matchup.game, {**matchup.rivals, matchup.arm: agent}
    described = _described(game, profile, settings.episodes, matchup.seed, MIN_EPISODES)
    check_game(game)
    described |= {"tolerance": settings.tolerance, "baseline": str(baseline)}
    with Run("evaluate", described, 1, options) as run:
        return run.finish(
            _evaluated(matchup, _score(matchup, agent, settings, {matchup.arm: baseline}))
        )


def run_training(
    matchup: Matchup, settings: StudySettings, trainer: Trainer, options: RunOptions
) -> Results:
    """Train the arm of `matchup`, and measure what its policy gains over honest play."""
    game, arm, ppo = matchup.game, matchup.arm, settings.training
    described = _described(game, matchup.rivals, settings.episodes, matchup.seed, MIN_EPISODES)
    described |= {"arm": arm, "tolerance": settings.tolerance, "training": dataclasses.asdict(ppo)}
    training = Training(matchup, ppo, trainer)
    if trainer.algorithm:
        training.rehearse()
    with Run("train", described, len(training.parts()), options, [game]) as run:
        policy = training.policy(run.do(training.parts()))
        kept = _score(matchup, policy, settings)
        last = kept if policy.last is policy else _score(matchup, policy.last or policy, settings)
        algorithm = policy.settings["algorithm"]
        learning = Learning(
            algorithm=algorithm,
            last=recording.gain_of(ScoredDeviation(Candidate(algorithm.lower(), policy), last)),
            behaviour=policy.settings["behaviour"],
            seeds=[recording.training_seed(policy.settings, kept[arm])],
        )
        result = _evaluated(matchup, kept, learning)
        return run.finish(result, policies={arm: policy}, rivals=matchup.rivals)


def _described(game: Game, profile: Profile, episodes: int | None, seed: int, least: int) -> Json:
    """Return the settings that all three kinds of run store, checked before a folder is claimed.

    Raises ValueError if `seed` is not valid, or if `episodes` is below `least` or is too many.
    """
    count = None if episodes is None else checks.episode_count(episodes, len(game.arms), least)
    agents, seed = describe_profile(profile), checks.whole("seed", seed, 0)
    return {"game": game.describe(), "agents": agents, "episodes": count, "seed": seed}


def _score(
    matchup: Matchup, agent: Agent, settings: StudySettings, baseline: Profile | None = None
) -> Evaluation:
    """Evaluate `agent` as the arm of `matchup`, with the episodes and tolerance of `settings`."""
    how: Json = {
        "episodes": settings.episodes,
        "seed": matchup.seed,
        "tolerance": settings.tolerance,
    }
    return evaluate(
        matchup.game, {matchup.arm: agent}, rivals=matchup.rivals, baseline=baseline, **how
    )


def _evaluated(matchup: Matchup, evaluation: Evaluation, ppo: Learning | None = None) -> Evaluated:
    """Record an evaluation, with whether its contest is unfinished, and any training behind it."""
    record, unfinished = evaluation._record(), is_unfinished(matchup.game, matchup.rivals)
    arms = [dataclasses.replace(each, unfinished=unfinished, ppo=ppo) for each in record.arms]
    return dataclasses.replace(record, arms=arms)
