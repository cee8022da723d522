"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.hosting.forms import say_once
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from ..jobs.results import Results
from ..jobs.runs import After, Part, Run, RunOptions, describe_profile
from ..jobs.workers import prepare
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings
from ..judging.verdicts import LOWER_BOUND_NOTE, gravest
from ..reports.audit import verdict_line
from ..responses.best_reply import best_reply
from ..responses.ppo_runs import Training, policy_from, training_seeds
from ..responses.search import Candidate, search_scripts
from . import entries, figure_data
from .forecast import forecast
from .named_rivals import resolve_rivals


def audit(
    env: object,
    arms: Sequence[str] | None = None,
    rivals: str | Profile = "honest",
    *,
    seed: int = 0,
    settings: AuditSettings | None = None,
    options: RunOptions | None = None,
) -> Results:
    """Look for a profitable deviation of each arm, by scripted search and by PPO.

    Candidates are found, compared and scored on three separate sets of episodes, so the gain of
    the winner is not inflated by having been chosen.

    Args:
        env: The game.
        arms: The arms to audit, one at a time. Default: all.
        rivals: How the other arms play: agents by arm, or "honest", "random", "shading" (80 %),
            "silent", "market-sharing" or "learned" (each trained against honest rivals first).
        seed: Selects all games, and seeds the search and PPO.
        settings: How hard to look.
        options: Where to save, and how many processes to use.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    return run_audit(game, arms, rivals, seed, settings, options or RunOptions(), pictures=True)


def run_audit(
    game: Game,
    arms: Sequence[str] | None,
    rivals: str | Profile,
    seed: int,
    settings: AuditSettings | None,
    options: RunOptions,
    *,
    pictures: bool,
) -> Results:
    """`audit`, with or without the data that only a report's `pictures` need."""
    arms, profile = _chosen_arms(game, arms), resolve_rivals(game, rivals)
    settings = settings or AuditSettings().within_reach(game)
    checks.episode_count(settings.episodes, len(game.arms))
    prepare(game)
    simulate(game, profile, episodes=1)  # A faulty rival should fail before any work.
    described = {
        "game": game.describe(),
        "arms": arms,
        "rivals": rivals if isinstance(rivals, str) else describe_profile(rivals),
        "seed": seed,
        **dataclasses.asdict(settings),
    }
    learning = game.names if rivals == "learned" else ()
    rehearsal = Training("rival", game, learning, [seed], {}, settings.training)
    seeds = training_seeds(seed, settings.ppo_seeds)
    runs = len(rehearsal.parts()) + len(arms) * len(seeds) * len(settings.training.starts)

    def tell(name: str, result: Json) -> None:
        if options.news and name.startswith("verdict-"):
            options.news(verdict_line(result))

    with Run("audit", described, runs + 2 * len(arms), options) as run:
        if wait := forecast(game, profile, settings, arms, runs, run.workers):
            say_once(wait)
        done = run.do(rehearsal.parts())
        profile |= {arm: rehearsal.policies(done, arm)[0] for arm in learning}
        parts: dict[str, Part | After] = {}
        for arm in arms:
            matchup = Matchup.within(game, profile, seed, arm, run.threads)
            training = Training("ppo", game, [arm], seeds, profile, settings.training)
            search = functools.partial(_search, matchup, settings.effort, pictures)
            needs: dict[str, Part | After] = {f"search-{arm}": search, **training.parts()}
            judge = After(list(needs), functools.partial(_judge, matchup, settings, training))
            parts |= needs | {f"verdict-{arm}": judge}
        done = run.do(parts, on_result=tell)
        judged = [done[f"verdict-{arm}"] for arm in arms]
        strategies = {entry["arm"]: from_json(entry.pop("agent")) for entry in judged}
        policies = {
            entry["arm"] + f"-seed{each}" * (each != seed): policy_from(policy)
            for entry in judged
            for each, policy in zip(seeds, entry.pop("policies"), strict=True)
        }
        content: Json = {
            "arms": judged,
            "honest_play": game.mechanism.honest_play,
            "warnings": game.warnings() + settings.warnings(game),
            "note": LOWER_BOUND_NOTE,
        }
        if pictures:
            arm = gravest(entry | entry["best"] for entry in judged)["arm"]
            matchup = Matchup.within(game, profile, seed, arm)
            content["example"] = figure_data.example_game(matchup, strategies[arm])
        return run.finish(content, policies=policies, strategies=strategies, rivals=profile)


def _chosen_arms(game: Game, arms: Sequence[str] | None) -> list[str]:
    names = game.names if arms is None else [arms] if isinstance(arms, str) else arms
    if not names:
        raise ValueError("there must be at least one arm to audit")
    return [game.names[index] for index in sorted({game.index(name) for name in names})]


def _search(matchup: Matchup, effort: float, pictures: bool) -> Json:
    candidates, probes = search_scripts(matchup, effort)
    found: Json = {"candidates": [[each.family, to_json(each.agent)] for each in candidates]}
    if pictures:
        found["leaks"] = figure_data.leaks(probes)
        found["scan"] = figure_data.fraction_scan(matchup, effort)
    return found


def _judge(
    matchup: Matchup, settings: AuditSettings, training: Training, done: dict[str, Json]
) -> Json:
    """One arm's entry in the results, with its best deviation under "agent", and its "policies"."""
    searched, policies = dict(done[f"search-{matchup.arm}"]), training.policies(done, matchup.arm)
    found = [Candidate(family, from_json(agent)) for family, agent in searched.pop("candidates")]
    # A copy, so that the ledgers which it keeps do not outlive this part.
    reply = best_reply(dataclasses.replace(matchup), settings, found=found, policies=policies)
    return {
        **entries.verdict_entry(reply),
        "mean": matchup.game.arms[matchup.index].mean,
        "truthful_utility": reply.best.score.truthful_utility,
        "truthful_revenue": reply.best.evaluation.truthful_revenue,
        "tolerance": reply.best.score.tolerance,
        "best": entries.best_entry(reply),
        "search": entries.finding_entry(reply.search),
        "ppo": entries.ppo_entry(reply),
        **searched,
        "agent": to_json(reply.best.agent),
        "policies": list(map(to_json, policies)),
    }
