"""The search for an equilibrium, from honest and from silent play."""

import dataclasses
import functools
from collections.abc import Sequence

import numpy as np

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Honest, Silent
from strategic_bandit_env.agents.files import from_json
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
from .checking import Check, check_arm, light
from .settling import Position, settle

STARTS = {"honest": Honest(), "silent": Silent()}

_SAME_FRACTION, _SAME_REVENUE = 0.05, 0.02
_CALM = 0.5
"""The share of its tolerance that an arm may still gain for a full check to be worth its time."""


def equilibrium(
    env: object,
    *,
    seed: int = 0,
    settings: EquilibriumSettings | None = None,
    options: RunOptions | None = None,
) -> Results:
    """Look for strategies, one for each arm and perhaps mixed, that no arm gains by leaving.

    The result's "outcome" is `found` only if the audit's whole hunt, on fresh episodes, leaves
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
        content, check = search_equilibrium(run, "", game, seed, settings)
        content |= {"warnings": game.warnings() + settings.warnings(game), "note": LOWER_BOUND_NOTE}
        play = check.position.play
        return run.finish(content, profile=play, strategies=check.replies, rivals=play)


def most_parts(game: Game, settings: EquilibriumSettings) -> int:
    return len(STARTS) * (settings.rounds + 1) * (len(game.arms) + 1)


@dataclasses.dataclass
class _Search:
    """The course of the search from one start."""

    start: str
    position: Position
    checks: list[Check] = dataclasses.field(default_factory=list)
    end: Check | None = None

    @property
    def closest(self) -> Check:
        """A full check overrules the light one of the same play."""
        latest = {each.round: each for each in self.checks}
        return min(reversed(latest.values()), key=lambda each: each.distance)


def search_equilibrium(
    run: Run, prefix: str, game: Game, seed: int, settings: EquilibriumSettings
) -> tuple[Json, Check]:
    """The result's content, and the check of the play that it describes."""
    names, left = game.names, most_parts(game, settings)
    searches = [
        _Search(start, Position.start(dict.fromkeys(names, agent)))
        for start, agent in STARTS.items()
    ]

    def check(wanted: Sequence[tuple[_Search, int, Position]], *, full: bool) -> None:
        parts = {}
        for search, number, position in wanted:
            doubts = sum(each.full for each in search.checks)
            how = (seed, settings) if full else (_seed(seed, number), light(settings, doubts))
            for arm in names:
                name = f"{prefix}{search.start}-{number}-{'full' if full else 'light'}-{arm}"
                parts[name] = functools.partial(check_arm, game, position, arm, *how)
        done = iter(run.do(parts, counted=not full).values())
        for search, number, position in wanted:
            search.checks.append(Check(number, position, [next(done) for _ in names], full))

    def check_fully(search: _Search, light: Check) -> Check:
        """Unless the other start has already led to this equilibrium."""
        for other in searches:
            if other.end and other.end.found and _alike(game, other.end, light):
                return other.end
        if not light.full:
            check([(search, light.round, light.position)], full=True)
        return light if light.full else search.checks[-1]

    for number in range(settings.rounds + 1):
        going = [each for each in searches if not each.end]
        check([(each, number, each.position) for each in going], full=False)
        for each in going:
            if number and each.checks[-1].is_within(_CALM):
                judged = check_fully(each, each.checks[-1])
                each.end = judged if judged.found else None
            if number == settings.rounds and not each.end:
                each.end = check_fully(each, each.closest)
        left -= len(going) * len(names)
        going = [each for each in going if not each.end]
        parts = {
            f"{prefix}{each.start}-{number}-settling": functools.partial(
                _settle, game, each.checks[-1], _seed(seed, number), settings.effort
            )
            for each in going
        }
        for each, done in zip(going, run.do(parts).values(), strict=True):
            each.position = Position.from_json(done)
        left -= len(going)
    run.skip(left)

    ends = [each.end for each in searches if each.end]
    chosen = min(ends, key=lambda each: (not each.found, each.distance * (not each.found)))
    described = {id(each): _describe(game, each, seed, settings.episodes) for each in ends}
    honest = simulate(game, episodes=settings.episodes, seed=seed, first_episode=EVALUATION)
    content = {
        **described[id(chosen)],
        "truthful_revenue": float(honest.revenue.mean()),
        "starts_agree": _alike(game, *ends),
        "starts": [
            {
                "start": each.start,
                **described[id(end)],
                "history": [check.history_entry() for check in each.checks],
            }
            for each, end in zip(searches, ends, strict=True)
        ],
    }
    return content, chosen


def _seed(seed: int, number: int) -> int:
    """Only a full check plays the games of the user's own seed, so they are fresh to it."""
    return int(np.random.default_rng([seed, number]).integers(2**62))


def _settle(game: Game, check: Check, seed: int, effort: float) -> Json:
    replies = {
        e["arm"]: from_json(e["agent"])
        for e in check.entries
        if e["gain_ci"][0] > 0.2 * e["tolerance"]
    }
    tolerances = {each["arm"]: each["tolerance"] for each in check.entries}
    return settle(game, check.position, replies, tolerances, seed, effort).to_json()


def _alike(game: Game, first: Check, second: Check) -> bool:
    """Whether two plays report about the same, for about the same revenue."""
    pairs = list(zip(first.entries, second.entries, strict=True))
    stake = game.horizon * max(arm.mean for arm in game.arms)
    return abs(pairs[0][0]["revenue"] - pairs[0][1]["revenue"]) <= _SAME_REVENUE * stake and all(
        abs((a["report_fraction"] or 0) - (b["report_fraction"] or 0)) <= _SAME_FRACTION
        for a, b in pairs
    )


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
        "arms": arms,
    }
