"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Game, Profile, misfits
from strategic_bandit_env.play import play_games, restartable
from strategic_bandit_env.support import Json, checks
from strategic_bandit_env.support.notices import say_once

from ..jobs import Results, Run, RunOptions, describe_profile, prepare
from ..judging.budgets import budget_warnings, how_to_go_on, settings_for
from ..judging.judge import Judgement
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings, PPOSettings
from ..records.audits import Audit, AuditedArm
from ..reports.audit import verdict_line
from ..responses.ppo_runs import Training, training_seeds
from ..responses.responders import (
    Proposal,
    Responder,
    by_ppo,
    by_search,
    checked_responders,
    describe_responders,
    search_for,
)
from ..responses.search import Search, simplest_lie
from ..responses.trainers import algorithm_class
from . import figure_data, recording
from .examination import Examination, all_parts
from .forecast import forecast
from .named_rivals import resolve_rivals


@restartable
def audit(
    env: object,
    arms: Sequence[str] | None = None,
    rivals: str | Profile = "honest",
    *,
    seed: int = 0,
    settings: AuditSettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
) -> Results:
    """Look for a profitable deviation of each arm, by scripted search and by PPO.

    Candidates are found, compared and scored on three separate sets of episodes, so the gain of
    the winner is not inflated by having been chosen. An arm is cleared only if every finalist is.

    Args:
        env: The game.
        arms: The arms to audit, one at a time. Default: all.
        rivals: How the other arms play: agents by arm, or "honest", "random", "shading" (80 %),
            "silent", "market-sharing" or "learned" (each trained against honest rivals first).
        seed: Selects all games, and seeds the search and PPO.
        settings: How hard to look.
        options: Where to save, and how many processes to use.
        responders: Your own ways to look: functions of (env, arm, rivals, seed) that return an
            agent, or a list of them.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    options, users = options or RunOptions(), checked_responders(responders)
    return run_audit(game, arms, rivals, seed, settings, options, pictures=True, users=users)


def run_audit(
    game: Game,
    arms: Sequence[str] | None,
    rivals: str | Profile,
    seed: int,
    settings: AuditSettings | None,
    options: RunOptions,
    *,
    pictures: bool,
    users: Sequence[Responder] = (),
) -> Results:
    """`audit`, with or without the data that only a report's `pictures` need."""
    arms, profile = _chosen_arms(game, arms), resolve_rivals(game, rivals)
    settings = settings_for(game, settings, AuditSettings())
    if settings.training.algorithm != PPOSettings.algorithm:
        algorithm_class(settings.training.algorithm)
    prepare(game)
    play_games(game, profile, episodes=1)  # A faulty rival should fail before any work.
    described = {
        "game": game.describe(),
        "arms": arms,
        "rivals": rivals if isinstance(rivals, str) else describe_profile(rivals),
        "seed": seed,
        **dataclasses.asdict(settings),
        **describe_responders(users),
    }
    learning = game.names if rivals == "learned" else ()
    pretraining = {
        arm: Training(Matchup(game, arm, {}, seed), settings.training) for arm in learning
    }
    pretraining_parts = {
        name: part for each in pretraining.values() for name, part in each.parts().items()
    }
    seeds = training_seeds(seed, settings.ppo_seeds)
    runs = len(pretraining_parts) + len(arms) * len(seeds) * len(settings.training.starts)
    total = len(pretraining_parts) + len(arms) * (len(seeds) + len(users) + 2)

    def tell(name: str, result: object) -> None:
        if options.news and isinstance(result, Judgement):
            options.news(verdict_line(_audited_arm(game, result, seeds, {})))

    with Run("audit", described, total, options, [game]) as run:
        if wait := forecast(game, profile, settings, arms, runs, run.workers.count):
            say_once(wait)
        done = run.do(pretraining_parts)
        profile |= {arm: each.policy(done) for arm, each in pretraining.items()}
        searching = by_search(search_for(settings), run.threads)
        if pictures:
            searching = functools.partial(_search_and_draw, search_for(settings), run.threads)
        learners = by_ppo(settings.training, settings.ppo_seeds)
        matchups = {arm: Matchup.within(game, profile, seed, arm, run.threads) for arm in arms}
        examinations = [
            Examination(arm, matchups[arm], settings, [searching], learners, users) for arm in arms
        ]
        done = run.do(all_parts(examinations), on_result=tell)
        judged: list[Judgement] = [done[arm] for arm in arms]
        warnings = game.warnings() + misfits(game, profile) + budget_warnings(settings, game)
        result = Audit(
            arms=[_audited_arm(game, done[e.name], seeds, e.pictures(done)) for e in examinations],
            honest_play=game.mechanism.honest_play,
            warnings=warnings + how_to_go_on(judged, settings, options.command),
        )
        if pictures:
            leader = recording.gravest(judged)
            example = figure_data.example_game(matchups[leader.arm], leader.best.agent)
            result = dataclasses.replace(result, example=example)
        return run.finish(
            result,
            policies={n: p for each in judged for n, p in _policies(each, seeds).items()},
            strategies={each.arm: each.best.agent for each in judged},
            rivals=profile,
        )


def _chosen_arms(game: Game, arms: Sequence[str] | None) -> list[str]:
    names = game.names if arms is None else [arms] if isinstance(arms, str) else arms
    if not names:
        raise ValueError("there must be at least one arm to audit")
    return [game.names[index] for index in sorted({game.index(name) for name in names})]


def _search_and_draw(
    search: Search, threads: int, game: Game, arm: str, rivals: Profile, seed: int
) -> Proposal:
    matchup = Matchup(game, arm, rivals, seed, threads)
    searched = search.run(matchup)
    assert searched.probes is not None
    return dataclasses.replace(
        Proposal.of(searched),
        candidates=searched.finalists + simplest_lie(searched, matchup, search.effort),
        pictures={
            "leaks": figure_data.leak_series(searched.probes),
            "scan": figure_data.fraction_scan(matchup, search.effort),
        },
    )


def _policies(judgement: Judgement, seeds: list[int]) -> dict[str, Learned]:
    learned = (each.agent for each in judgement.proposed_by("ppo"))
    by_seed = {each.settings["seed"]: each for each in learned if isinstance(each, Learned)}
    return {judgement.arm + f"-seed{seed}" * (seed != seeds[0]): by_seed[seed] for seed in seeds}


def _audited_arm(game: Game, judgement: Judgement, seeds: list[int], pictures: Json) -> AuditedArm:
    """Record all that was found for one arm. `pictures` has the data for its figures, if any."""
    return AuditedArm(
        **vars(recording.verdict_of(judgement)),
        mean=game.arms[game.index(judgement.arm)].mean,
        truthful_utility=judgement.utility,
        truthful_revenue=judgement.revenue,
        best=recording.best_lie(judgement),
        simplest=recording.simplest_of(judgement),
        search=recording.lie_of(judgement.proposed_by("search")[0]),
        ppo=recording.ppo_result(judgement, seeds),
        **pictures,
    )
