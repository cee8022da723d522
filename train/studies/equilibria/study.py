"""Where do selfish arms end up, and what does the player earn there?"""

import dataclasses
from collections.abc import Sequence

from strategic_bandit_env import checks
from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json
from strategic_bandit_env.wrappers import game_of

from ...jobs.results import Results
from ...jobs.runs import Run, RunOptions
from ...jobs.workers import prepare
from ...judging.intervals import mean_interval
from ...judging.settings import EquilibriumSettings
from ...judging.verdicts import LOWER_BOUND_NOTE
from ...responses.responders import Responder, checked_responders, describe_responders
from .. import entries
from .checking import Check
from .rounds import Search, most_parts


@again_in_python
def equilibrium(
    env: object,
    *,
    seed: int = 0,
    settings: EquilibriumSettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
) -> Results:
    """Look for strategies, one for each arm and perhaps mixed, that no arm gains by leaving.

    The result's "outcome" is `found` only if every reply that the audit's search, any `responders`
    of your own (as in `audit`) or an earlier round came up with gains no more than the tolerance,
    in one look at new episodes. Otherwise it is `not-found`, with the play that came closest.
    `results.profile` has the agents, and "starts" has the end of the search from each of honest
    and silent play.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = settings or EquilibriumSettings().within_reach(game)
    users = checked_responders(responders)
    checks.episode_count(settings.episodes, len(game.arms))
    prepare(game)
    described = {"game": game.describe(), "seed": seed, **dataclasses.asdict(settings)}
    described |= describe_responders(users)
    with Run("equilibrium", described, most_parts(game, settings), options or RunOptions()) as run:
        content, check = conclude(Search(run, "search", game, seed, settings, users))
        content |= {"warnings": game.warnings() + settings.warnings(game), "note": LOWER_BOUND_NOTE}
        play, replies = check.position.play, {each.arm: each.best.agent for each in check.arms}
        return run.finish(content, profile=play, strategies=replies, rivals=play)


def conclude(search: Search) -> tuple[Json, Check]:
    """Run `search`. Returns the result's content, and the check of the play that it describes."""
    game, seed, episodes = search.game, search.seed, search.settings.episodes
    search.carry_out()
    courses = search.courses
    first, second = ends = list(map(search.verdict, courses))
    chosen = min(ends, key=lambda each: (not each.full, each.rank))
    agree = first.found == second.found and first.is_like(second, game)
    # The one that came to rest later has joined the other.
    leader, follower = courses[:: -1 if second.round < first.round else 1]
    described = [_describe(game, each, seed, episodes) for each in ends]
    honest = simulate(game, episodes=episodes, seed=seed, first_episode=EVALUATION)
    content = {
        **described[chosen is not first],
        "truthful_revenue": float(honest.revenue.mean()),
        "starts_agree": agree,
        "starts": [
            {
                "start": each.start,
                "joined": leader.start if each is follower and agree and first.found else None,
                **end,
                "history": list(map(_history_entry, each.checks)),
            }
            for each, end in zip(courses, described, strict=True)
        ],
    }
    return content, chosen


def _describe(game: Game, check: Check, seed: int, episodes: int) -> Json:
    play = check.position.play
    ledger = simulate(game, play, episodes=episodes, seed=seed, first_episode=EVALUATION)
    arms = [
        {
            **entries.verdict_entry(each),
            "mean": arm.mean,
            "utility": each.utility,
            "report_fraction": each.report_fraction,
            "strategy": str(agent),
            "mixture": [{"chance": w, "strategy": str(a)} for a, w in members(agent).items()],
            "best": entries.gain_entry(each.best),
        }
        for arm, agent, each in zip(game.arms, play.values(), check.arms, strict=True)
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


def _history_entry(check: Check) -> Json:
    return {
        "round": check.round,
        "full": check.is_deep,
        "revenue": check.arms[0].revenue,
        "depths": [each.name.lower() for each in check.depths],
        "gains": [each.gain for each in check.arms],
        "tolerances": [each.tolerance for each in check.arms],
        "report_fractions": [each.report_fraction for each in check.arms],
    }
