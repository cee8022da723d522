"""Where do selfish arms end up, and what does the player earn there?"""

import dataclasses

from strategic_bandit_env import checks
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from ...jobs.results import Results
from ...jobs.runs import Run, RunOptions
from ...jobs.workers import prepare
from ...judging.intervals import mean_interval
from ...judging.settings import EquilibriumSettings
from ...judging.verdicts import LOWER_BOUND_NOTE
from .checking import Check
from .rounds import Search, most_parts


def equilibrium(
    env: object,
    *,
    seed: int = 0,
    settings: EquilibriumSettings | None = None,
    options: RunOptions | None = None,
) -> Results:
    """Look for strategies, one for each arm and perhaps mixed, that no arm gains by leaving.

    The result's "outcome" is `found` only if the audit's search, on fresh episodes, leaves
    every arm's gain at or below its tolerance. Otherwise it is `not-found`, with the play that came
    closest. `results.profile` has the agents, and "starts" has the end of the search from each of
    honest and silent play.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = settings or EquilibriumSettings().within_reach(game)
    checks.episode_count(settings.episodes, len(game.arms))
    prepare(game)
    described = {"game": game.describe(), "seed": seed, **dataclasses.asdict(settings)}
    with Run("equilibrium", described, most_parts(game, settings), options or RunOptions()) as run:
        content, check = conclude(Search(run, "search", game, seed, settings))
        content |= {"warnings": game.warnings() + settings.warnings(game), "note": LOWER_BOUND_NOTE}
        play = check.position.play
        return run.finish(content, profile=play, strategies=check.replies, rivals=play)


def conclude(search: Search) -> tuple[Json, Check]:
    """Run `search`. Returns the result's content, and the check of the play that it describes."""
    game, seed, episodes = search.game, search.seed, search.settings.episodes
    search.carry_out()
    courses = search.courses
    first, second = ends = [each.end for each in courses if each.end]
    chosen = min(ends, key=lambda each: each.rank)
    described = [_describe(game, each, seed, episodes) for each in ends]
    honest = simulate(game, episodes=episodes, seed=seed, first_episode=EVALUATION)
    content = {
        **described[chosen is not first],
        "truthful_revenue": float(honest.revenue.mean()),
        "starts_agree": first.found == second.found and first.is_like(second, game),
        "starts": [
            {
                "start": each.start,
                "joined": each.joined,
                **end,
                "history": [c.history_entry() for c in each.checks],
            }
            for each, end in zip(courses, described, strict=True)
        ],
    }
    return content, chosen


def _describe(game: Game, check: Check, seed: int, episodes: int) -> Json:
    play = check.position.play
    ledger = simulate(game, play, episodes=episodes, seed=seed, first_episode=EVALUATION)
    own = ("arm", "label", "utility", "report_fraction", "tolerance", "verdict", "cut_short")
    best = ("method", "strategy", "gain", "gain_ci", "median_gain")
    arms = [
        {
            **{key: entry[key] for key in own},
            "mean": game.arms[index].mean,
            "strategy": str(play[arm]),
            "mixture": [{"chance": w, "strategy": str(a)} for a, w in members(play[arm]).items()],
            "best": {key: entry[key] for key in best},
        }
        for index, (arm, entry) in enumerate(zip(game.names, check.entries, strict=True))
    ]
    return {
        "outcome": "found" if check.found else "not-found",
        "revenue": float(ledger.revenue.mean()),
        "revenue_ci": mean_interval(ledger.revenue),
        "gain_sum": check.gain_sum,
        "round": check.round,
        "full_check": check.full,
        "arms": arms,
    }
