"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.hosting.notices import say_once
from strategic_bandit_env.seats import Profile, misfits
from strategic_bandit_env.simulation import play_games
from strategic_bandit_env.storage import Json
from strategic_bandit_env.wrappers import game_of

from ..jobs.results import Results
from ..jobs.runs import Run, RunOptions, describe_profile
from ..jobs.workers import prepare
from ..judging.judge import Judgement
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings, PPOSettings
from ..judging.verdicts import LOWER_BOUND_NOTE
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
from . import entries, figure_data
from .examination import Examination, all_parts, how_to_go_on
from .forecast import forecast
from .named_rivals import resolve_rivals


@again_in_python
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
    settings = settings or AuditSettings().within_reach(game)
    settings.check_size(game)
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
            options.news(verdict_line(_entry(game, result, seeds)))

    with Run("audit", described, total, options, [game]) as run:
        if wait := forecast(game, profile, settings, arms, runs, run.workers):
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
        content: Json = {
            "arms": [_entry(game, done[e.name], seeds) | e.pictures(done) for e in examinations],
            "honest_play": game.mechanism.honest_play,
            "warnings": game.warnings()
            + misfits(game, profile)
            + settings.warnings(game)
            + how_to_go_on(judged, settings, options.command),
            "note": LOWER_BOUND_NOTE,
        }
        if pictures:
            leader = entries.gravest(judged)
            content["example"] = figure_data.example_game(matchups[leader.arm], leader.best.agent)
        return run.finish(
            content,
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
            "leaks": figure_data.leaks(searched.probes),
            "scan": figure_data.fraction_scan(matchup, search.effort),
        },
    )


def _policies(judgement: Judgement, seeds: list[int]) -> dict[str, Learned]:
    learned = (each.agent for each in judgement.proposed_by("ppo"))
    by_seed = {each.settings["seed"]: each for each in learned if isinstance(each, Learned)}
    return {judgement.arm + f"-seed{seed}" * (seed != seeds[0]): by_seed[seed] for seed in seeds}


def _entry(game: Game, judgement: Judgement, seeds: list[int]) -> Json:
    return {
        **entries.verdict_entry(judgement),
        "mean": game.arms[game.index(judgement.arm)].mean,
        "truthful_utility": judgement.utility,
        "truthful_revenue": judgement.revenue,
        "best": entries.best_entry(judgement),
        "simplest": entries.simplest_entry(judgement),
        "search": entries.finding_entry(judgement.proposed_by("search")[0]),
        "ppo": entries.ppo_entry(judgement, seeds),
    }
