"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
import statistics
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, Policy
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from . import exhibits
from .evaluation import LOWER_BOUND_NOTE, evaluate, gravest
from .results import Results
from .rivals import others, resolve_rivals
from .runs import Part, Run, RunOptions, describe_profile
from .searching import search
from .selection import best_position
from .settings import AuditSettings
from .training import Training
from .workers import prepare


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
    game = game_of(env)
    plan = _Plan(
        game,
        _chosen_arms(game, arms),
        resolve_rivals(game, rivals),
        checks.whole("seed", seed, 0, checks.MAX_SEED - 1_000),
        settings or AuditSettings().within_reach(game),
    )
    checks.episode_count(plan.settings.episodes, len(game.arms))
    prepare(game)
    simulate(game, plan.rivals, episodes=1)  # A faulty rival should fail before any work.
    described = {
        "game": game.describe(),
        "arms": plan.arms,
        "rivals": rivals if isinstance(rivals, str) else describe_profile(rivals),
        "seed": plan.seed,
        **dataclasses.asdict(plan.settings),
    }
    learning = game.names if rivals == "learned" else ()
    rehearsal = Training("rival", game, learning, [plan.seed], {}, plan.settings.training)
    total = len(rehearsal.parts()) + len(plan.training.parts()) + 2 * len(plan.arms)

    with Run("audit", described, total, options or RunOptions()) as run:
        done = run.do(rehearsal.parts())
        trained_rivals = {arm: rehearsal.policies(done, arm)[0] for arm in learning}
        plan = dataclasses.replace(plan, rivals={**plan.rivals, **trained_rivals})
        found = run.do({**plan.training.parts(), **plan.search_parts()})
        policies = {arm: plan.training.policies(found, arm) for arm in plan.arms}
        judged = run.do(
            {
                f"verdict-{arm}": functools.partial(
                    plan.judge, arm, found[f"search-{arm}"]["candidates"], policies[arm]
                )
                for arm in plan.arms
            }
        )
        entries = list(judged.values())
        strategies = {entry["arm"]: from_json(entry.pop("agent")) for entry in entries}
        arm = gravest(entry | entry["best"] for entry in entries)["arm"]
        content = {
            "arms": entries,
            "honest_play": game.mechanism.honest_play,
            "warnings": game.warnings() + plan.settings.warnings(game),
            "note": LOWER_BOUND_NOTE,
            "example": exhibits.example_game(
                game, arm, strategies[arm], others(plan.rivals, arm), plan.seed
            ),
        }
        saved = {
            f"{arm}-seed{plan.seed + extra}" if extra else arm: policy
            for arm in plan.arms
            for extra, policy in enumerate(policies[arm])
        }
        return run.finish(content, policies=saved, strategies=strategies, rivals=plan.rivals)


def _chosen_arms(game: Game, arms: Sequence[str] | None) -> list[str]:
    names = game.names if arms is None else [arms] if isinstance(arms, str) else arms
    if not names:
        raise ValueError("there must be at least one arm to audit")
    return [game.names[index] for index in sorted({game.index(name) for name in names})]


@dataclasses.dataclass(frozen=True)
class _Plan:
    game: Game
    arms: Sequence[str]
    rivals: Profile
    seed: int
    settings: AuditSettings

    @property
    def training(self) -> Training:
        seeds = range(self.seed, self.seed + self.settings.ppo_seeds)
        return Training("ppo", self.game, self.arms, seeds, self.rivals, self.settings.training)

    def search_parts(self) -> dict[str, Part]:
        return {f"search-{arm}": functools.partial(self._search, arm) for arm in self.arms}

    def _search(self, arm: str) -> Json:
        rivals, effort = others(self.rivals, arm), self.settings.effort
        found = search(self.game, arm, rivals, seed=self.seed, effort=effort, threads=1)
        return {"candidates": [[each.family, to_json(each.agent)] for each in found]}

    def judge(self, arm: str, candidates: list[tuple[str, Json]], policies: list[Policy]) -> Json:
        """One arm's entry in the results, with its best deviation under "agent"."""
        game, rivals, episodes = self.game, others(self.rivals, arm), self.settings.episodes

        def best_of(agents: Sequence[Agent]) -> int:
            return best_position(game, arm, rivals, self.seed, agents, episodes)

        @functools.cache
        def score(agent: Agent) -> Json:
            document = evaluate(
                game,
                {arm: agent},
                rivals=rivals,
                episodes=episodes,
                seed=self.seed,
                tolerance=self.settings.tolerance,
            ).to_json()
            revenue = {key: value for key, value in document.items() if "revenue" in key}
            return {**document["arms"][0], **revenue}

        finalists = [(family, from_json(agent)) for family, agent in candidates]
        finalists = [finalists[best_of([agent for _, agent in finalists[:3]])]]
        if policies:
            finalists.append(("ppo", policies[best_of(policies)]))
        entries = [
            {"method": method, **_without(score(agent), _ABOUT_THE_ARM)}
            for method, agent in finalists
        ]
        if policies:
            entries[1].update(_across_seeds(policies, [score(policy) for policy in policies]))
        winner = best_of([agent for _, agent in finalists])
        agent = finalists[winner][1]
        return {
            **{key: score(agent)[key] for key in _ABOUT_THE_ARM},
            "mean": game.arms[game.index(arm)].mean,
            "best": _without(entries[winner], ["seeds"]),
            "search": entries[0],
            "ppo": entries[1] if policies else None,
            "scan": exhibits.fraction_scan(game, arm, rivals, self.seed, self.settings.effort),
            "agent": to_json(agent),
        }


_ABOUT_THE_ARM = ("arm", "label", "truthful_utility", "truthful_revenue", "tolerance", "verdict")


def _without(entry: Json, keys: Sequence[str]) -> Json:
    return {key: value for key, value in entry.items() if key not in keys}


def _across_seeds(policies: Sequence[Policy], scores: Sequence[Json]) -> Json:
    gains = [score["gain"] for score in scores]
    return {
        "mean_gain_over_seeds": statistics.fmean(gains),
        "gain_std_over_seeds": statistics.stdev(gains) if len(gains) > 1 else None,
        "seeds": [
            {
                "seed": policy.settings["seed"],
                **{key: score[key] for key in ("gain", "gain_ci", "report_fraction", "verdict")},
                "runs": policy.settings["runs"],
            }
            for policy, score in zip(policies, scores, strict=True)
        ],
    }
