"""Mechanisms side by side: what each earns, how it can be cheated, and what collusion does."""

import dataclasses
import functools
from collections.abc import Callable, Sequence

from strategic_bandit_env import checks, defaults
from strategic_bandit_env.agents import MarketSharing
from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.hosting.registry import describe_mechanism, mechanism_name
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.storage import Json

from ..jobs.results import Results
from ..jobs.runs import Part, Run, RunOptions
from ..jobs.workers import prepare
from ..judging.intervals import mean_interval
from ..judging.matchup import Matchup
from ..judging.settings import COMPARE_SETTINGS, AuditSettings, EquilibriumSettings
from ..judging.verdicts import LOWER_BOUND_NOTE, gravest
from ..reports.summary import with_options
from ..responses.best_reply import best_reply
from ..responses.ppo_runs import trained_policies
from . import entries
from .equilibria.rounds import Search, most_parts
from .equilibria.study import conclude

_LEAVING_EFFORT = 0.25


def compare(
    env: object,
    mechanisms: Sequence[object] | None = None,
    *,
    seed: int = 0,
    settings: AuditSettings | Callable[[Game], AuditSettings] = COMPARE_SETTINGS.within_reach,
    equilibrium: bool = False,
    options: RunOptions | None = None,
) -> Results:
    """Audit the arms and horizon of `env` under each mechanism, and let all its arms collude.

    Args:
        env: The arms and the horizon. Its own mechanism plays no part.
        mechanisms: Names, classes or instances. Default: each built-in one that takes this game.
        seed: Selects the games, which are the same for every mechanism.
        settings: How hard to look, or a function that gives that for each mechanism's game.
            Default: search only, at half an audit's effort.
        equilibrium: Also search for an equilibrium under each mechanism, with these settings.
        options: Where to save, and how many processes to use.
    """
    base, seed = game_of(env), checks.whole("seed", seed, 0)
    games, warnings = _games(base, mechanisms)
    fitted = [settings(game) if callable(settings) else settings for game in games]
    parts: dict[str, Part] = {}
    for position, (game, each) in enumerate(zip(games, fitted, strict=True)):
        checks.episode_count(each.episodes, len(game.arms))
        prepare(game)
        name = mechanism_name(game.mechanism)
        warnings += [f"{name}: {text}" for text in game.warnings() + each.warnings(game)]
        parts[f"{position}-revenue"] = functools.partial(_revenues, game, seed, each.episodes)
        for arm in game.names:
            parts[f"{position}-{arm}"] = functools.partial(_examine, game, arm, seed, each)
    described: Json = {
        "game": {**base.describe(), "mechanism": None},
        "mechanisms": [describe_mechanism(game.mechanism) for game in games],
        "seed": seed,
        "audits": [dataclasses.asdict(each) for each in fitted],
    }
    searches = []
    if equilibrium:
        described["equilibrium"] = True
        searches = [
            EquilibriumSettings(
                **vars(each), rounds=EquilibriumSettings().within_reach(game).rounds
            )
            for game, each in zip(games, fitted, strict=True)
        ]
    total = len(parts) + sum(map(most_parts, games, searches))
    with Run("compare", described, total, options or RunOptions()) as run:
        done = run.do(parts)
        rows = [
            _row(game, done[f"{position}-revenue"], [done[f"{position}-{a}"] for a in game.names])
            for position, game in enumerate(games)
        ]
        for position, each in enumerate(searches):
            search = Search(run, str(position), games[position], seed, each)
            rows[position]["equilibrium"] = conclude(search)[0]
        return run.finish({"mechanisms": rows, "warnings": warnings, "note": LOWER_BOUND_NOTE})


def _games(base: Game, mechanisms: Sequence[object] | None) -> tuple[list[Game], list[str]]:
    if isinstance(mechanisms, str) or (mechanisms is not None and not mechanisms):
        raise ValueError(f"mechanisms must be a list of at least one, got {mechanisms!r}")
    games, warnings = [], []
    for mechanism in mechanisms or defaults.MECHANISMS:
        try:
            games.append(Game.create(base.arms, base.horizon, mechanism, base.pull_value))
        except ValueError as error:
            if mechanisms:
                raise
            warnings.append(f"{mechanism} is left out: {error}")
    return games, warnings


def _cartel(game: Game) -> dict[str, MarketSharing]:
    return dict.fromkeys(game.names, MarketSharing())


def _revenues(game: Game, seed: int, episodes: int) -> Json:
    honest, colluding = (
        simulate(game, profile, episodes=episodes, seed=seed, first_episode=EVALUATION)
        for profile in (None, _cartel(game))
    )
    measured = {"revenue": honest.revenue, "regret": honest.regret, "cartel": colluding.revenue}
    return {
        **{name: float(samples.mean()) for name, samples in measured.items()},
        **{f"{name}_ci": mean_interval(samples) for name, samples in measured.items()},
        "cartel_gains": (colluding.utilities - honest.utilities).mean(axis=0).tolist(),
    }


def _examine(game: Game, arm: str, seed: int, settings: AuditSettings) -> Json:
    matchup = Matchup(game, arm, {}, seed)
    lie = best_reply(matchup, settings, policies=trained_policies(matchup, settings))
    cartel, brief = _cartel(game), settings.replace(effort=_LEAVING_EFFORT * settings.effort)
    leaving = best_reply(Matchup.within(game, cartel, seed, arm), brief, incumbent=cartel[arm])
    return {
        "deviation": {
            **entries.verdict_entry(lie),
            **entries.best_entry(lie),
            "agent": to_json(lie.best.agent),
        },
        "leaving": entries.departure_entry(leaving),
    }


def _row(game: Game, revenues: Json, arms: list[Json]) -> Json:
    deviations, leaving = ([arm[key] for arm in arms] for key in ("deviation", "leaving"))
    options = {
        name: value
        for name, value in describe_mechanism(game.mechanism)["options"].items()
        if value != getattr(type(game.mechanism), name, None)
    }
    return {
        "mechanism": with_options(mechanism_name(game.mechanism), options),
        **{key: revenues[key] for key in ("revenue", "revenue_ci", "regret", "regret_ci")},
        "verdict": gravest(deviations)["verdict"],
        "best": gravest(deviations),
        "arms": deviations,
        "collusion": {
            "revenue": revenues["cartel"],
            "revenue_ci": revenues["cartel_ci"],
            "gains_over_honest": revenues["cartel_gains"],
            "verdict": gravest(leaving)["verdict"],
            "best": gravest(leaving),
            "leaving": leaving,
        },
    }
