"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.hosting.forms import say_once
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from ..jobs.results import Results
from ..jobs.runs import Run, RunOptions, describe_profile
from ..jobs.workers import prepare
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings
from ..judging.verdicts import LOWER_BOUND_NOTE, gravest
from ..responses.best_reply import best_reply
from ..responses.ppo_runs import Training, training_seeds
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
    training = Training("ppo", game, arms, seeds, profile, settings.training)
    total = len(rehearsal.parts()) + len(training.parts()) + len(arms)

    with Run("audit", described, total, options or RunOptions()) as run:
        if wait := forecast(game, profile, settings, arms, total - len(arms), run.workers):
            say_once(wait)
        done = run.do(rehearsal.parts())
        profile |= {arm: rehearsal.policies(done, arm)[0] for arm in learning}
        training = dataclasses.replace(training, rivals=profile)
        done = run.do(training.parts())
        policies = {arm: training.policies(done, arm) for arm in arms}
        matchups = {arm: Matchup.within(game, profile, seed, arm) for arm in arms}
        judged = run.do(
            {
                f"verdict-{arm}": functools.partial(_judge, matchups[arm], settings, policies[arm])
                for arm in arms
            }
        ).values()
        strategies = {entry["arm"]: from_json(entry.pop("agent")) for entry in judged}
        arm = gravest(entry | entry["best"] for entry in judged)["arm"]
        content = {
            "arms": list(judged),
            "honest_play": game.mechanism.honest_play,
            "warnings": game.warnings() + settings.warnings(game),
            "note": LOWER_BOUND_NOTE,
            "example": figure_data.example_game(matchups[arm], strategies[arm]),
        }
        saved = {
            arm if each == seed else f"{arm}-seed{each}": policy
            for arm in arms
            for each, policy in zip(seeds, policies[arm], strict=True)
        }
        return run.finish(content, policies=saved, strategies=strategies, rivals=profile)


def _chosen_arms(game: Game, arms: Sequence[str] | None) -> list[str]:
    names = game.names if arms is None else [arms] if isinstance(arms, str) else arms
    if not names:
        raise ValueError("there must be at least one arm to audit")
    return [game.names[index] for index in sorted({game.index(name) for name in names})]


def _judge(matchup: Matchup, settings: AuditSettings, policies: Sequence[Policy]) -> Json:
    """One arm's entry in the results, with its best deviation under "agent"."""
    reply = best_reply(matchup, settings, policies=policies)
    return {
        **entries.verdict_entry(reply),
        "mean": matchup.game.arms[matchup.index].mean,
        "truthful_utility": reply.best.score.truthful_utility,
        "truthful_revenue": reply.best.evaluation.truthful_revenue,
        "tolerance": reply.best.score.tolerance,
        "best": entries.best_entry(reply),
        "search": entries.finding_entry(reply.search),
        "ppo": entries.ppo_entry(reply),
        "leaks": figure_data.leaks(reply.probes),
        "scan": figure_data.fraction_scan(matchup, settings.effort),
        "agent": to_json(reply.best.agent),
    }
