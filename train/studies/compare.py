"""Mechanisms side by side: what each earns, how it can be cheated, and what collusion does.

Each mechanism is examined in two profiles: honest play, and the *cartel*, in which all arms collude
by playing `MarketSharing`.
"""

import dataclasses
from collections.abc import Callable, Sequence

from strategic_bandit_env.agents import MarketSharing
from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.display.words import with_options
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Game
from strategic_bandit_env.mechanisms.registry import describe_mechanism, mechanism_name
from strategic_bandit_env.play import restartable
from strategic_bandit_env.support import Json, checks, defaults

from ..jobs import After, Part, Results, Run, RunOptions, prepare
from ..judging.budgets import budget_warnings, how_to_go_on, settings_for, within_budget
from ..judging.judge import Judgement
from ..judging.matchup import Matchup
from ..judging.settings import (
    COMPARE_SETTINGS,
    EQUILIBRIUM_SEEDS,
    AuditSettings,
    EquilibriumSettings,
)
from ..records.audits import Cartel, ComparedDeparture, ComparedLie, ComparedMechanism, Comparison
from ..responses.responders import by_ppo, by_search, search_for
from . import recording
from .dynamics.checking import study_seeds
from .dynamics.equilibrium import most_parts, solve
from .examination import Examination, all_parts, examine

_LEAVING_EFFORT = 0.25
"""The share of the effort that the first, brief search for a way to leave the cartel gets."""


def _usual_settings(game: Game) -> AuditSettings:
    """Return the default settings of a comparison, cut down if the mechanism of `game` is slow."""
    return within_budget(COMPARE_SETTINGS, game)


@restartable
def compare(
    env: object,
    mechanisms: Sequence[object] | None = None,
    *,
    seed: int = 0,
    settings: AuditSettings | Callable[[Game], AuditSettings] = _usual_settings,
    equilibrium: bool = False,
    options: RunOptions | None = None,
    seeds: int | None = None,
) -> Results:
    """Audit the arms and horizon of `env` under each mechanism, and let all its arms collude.

    For each mechanism, this measures the revenue and the regret of honest play, and looks for each
    arm's best lie. It then lets all arms share the market as a cartel, and looks for what each
    could gain by leaving that.

    Args:
        env: An environment with the arms and the horizon. Its own mechanism plays no part.
        mechanisms: A list of names, classes or instances. The default is each built-in mechanism
            that accepts this game.
        seed: The seed that selects the games, which are the same for every mechanism.
        settings: How hard to look, or a function that returns such settings for each mechanism's
            game. The default is as in an audit, but without PPO.
        equilibrium: Whether to search for an equilibrium under each mechanism too, with the same
            settings.
        options: Where to save, and how many processes to use. By default, nothing is saved.
        seeds: The number of searches for an equilibrium under each mechanism, 3 by default. Several
            are made because profiles that are all within the tolerance can differ in revenue by far
            more than the revenue's interval.

    Returns:
        Results whose "mechanisms" has an entry for each mechanism. An entry has the "revenue" and
        the "regret" of honest play, the "verdict" and the "best" lie, the cartel's figures under
        "collusion", and the solver's under "equilibrium" if it ran.

    Raises:
        ValueError: An argument is not valid, a mechanism that you named refuses this game, or
            `seeds` is given without `equilibrium`.
        FileExistsError: The folder in `options` is in use, or holds another run.
    """
    if seeds is not None and not equilibrium:
        raise ValueError(
            "seeds counts the searches for an equilibrium, so it needs equilibrium too"
        )
    all_seeds = study_seeds(seed, EQUILIBRIUM_SEEDS if seeds is None else seeds)
    base, seed = game_of(env), checks.whole("seed", seed, 0)
    (games, warnings), options = _games(base, mechanisms), options or RunOptions()
    fitted = [
        settings_for(e, settings(e) if callable(settings) else settings, COMPARE_SETTINGS)
        for e in games
    ]
    parts: dict[str, Part | After] = {}
    cartels: list[Examination] = []
    for position, (game, each) in enumerate(zip(games, fitted, strict=True)):
        prepare(game)
        warnings += warnings_of(game, each)
        for arm in game.names:
            honest, cartel = _examinations(f"{position}-{arm}", game, arm, seed, each)
            parts |= all_parts([honest, cartel])
            cartels.append(cartel)
    described: Json = {
        "game": {**base.describe(), "mechanism": None},
        "mechanisms": [describe_mechanism(game.mechanism) for game in games],
        "seed": seed,
        "audits": [dataclasses.asdict(each) for each in fitted],
    }
    searches = []
    if equilibrium:
        described |= {"equilibrium": True, "seeds": len(all_seeds)}
        searches = [_for_the_solver(*each) for each in zip(games, fitted, strict=True)]
    total = len(parts) + sum(most_parts(each, len(all_seeds)) for each in searches)
    with Run("compare", described, total, options, games) as run:
        done = run.do(parts)
        # A script is nearly always enough to break the cartel. Where none is, search in full.
        held = [each for each in cartels if done[each.name].verdict != "profitable-deviation"]
        again = examine(run, [_in_full(each, done[each.name]) for each in held], 0)
        done |= {each.name: judged for each, judged in zip(held, again, strict=True)}
        rows = []
        for position, game in enumerate(games):
            lies, leaving = (
                [done[f"{position}-{arm}-{profile}"] for arm in game.names]
                for profile in ("honest", "cartel")
            )
            rows.append(_row(game, seed, fitted[position], lies, leaving))
            advice = how_to_go_on([*lies, *leaving], fitted[position], options.command)
            warnings += [f"{_name(game)}: {text}" for text in advice]
        for position, each in enumerate(searches):
            found, _ = solve(run, str(position), games[position], all_seeds, each)
            rows[position] = dataclasses.replace(rows[position], equilibrium=found)
        return run.finish(Comparison(mechanisms=rows, warnings=warnings))


def warnings_of(game: Game, settings: AuditSettings) -> list[str]:
    """Return the warnings about one compared `game` and its `settings`, each under its name."""
    return [f"{_name(game)}: {text}" for text in game.warnings() + budget_warnings(settings, game)]


def _name(game: Game) -> str:
    """Name the mechanism of `game`, with the options that differ from its class's attributes."""
    options = {
        name: value
        for name, value in describe_mechanism(game.mechanism)["options"].items()
        if value != getattr(type(game.mechanism), name, None)
    }
    return with_options(mechanism_name(game.mechanism), options)


def _games(base: Game, mechanisms: Sequence[object] | None) -> tuple[list[Game], list[str]]:
    """Return the game `base` under each of the `mechanisms`, and warnings about any left out.

    If `mechanisms` is None, all built-in ones are tried, and one that refuses the game is left out.
    A mechanism that the user named raises ValueError instead.
    """
    if isinstance(mechanisms, str) or (mechanisms is not None and not mechanisms):
        raise ValueError(f"mechanisms must be a list of at least one, got {mechanisms!r}")
    games, warnings = [], []
    for mechanism in mechanisms or defaults.MECHANISMS:
        try:
            games.append(base.replace(mechanism=mechanism))
        except ValueError as error:
            if mechanisms:
                raise
            warnings.append(f"{mechanism} is left out: {error}")
    return games, warnings


def _for_the_solver(game: Game, settings: AuditSettings) -> EquilibriumSettings:
    """Turn an audit's `settings` into those of the search for an equilibrium of `game`.

    The only new setting is `steering`: the share of their usual work that the quick checks between
    the solver's rounds may do, which is lower under a slow mechanism. Those checks multiply it by
    the effort, so it is divided by the effort here, to keep their product affordable.
    """
    affordable = within_budget(EquilibriumSettings(), game).steering
    return EquilibriumSettings(**vars(settings), steering=min(affordable / settings.effort, 1.0))


def _cartel(game: Game) -> dict[str, MarketSharing]:
    """Return the profile in which all arms of `game` collude to share the market."""
    return dict.fromkeys(game.names, MarketSharing())


def _examinations(
    name: str, game: Game, arm: str, seed: int, settings: AuditSettings
) -> list[Examination]:
    """Return two examinations of `arm`: one in honest play, and one as a member of the cartel.

    The first is a whole audit. The second is a brief search among scripts, since that is nearly
    always enough to break the cartel. Their names are `name` with "-honest" and "-cartel" added.
    """
    searching, cartel = by_search(search_for(settings)), _cartel(game)
    learners = by_ppo(settings.training, settings.ppo_seeds)
    brief = settings.replace(effort=_LEAVING_EFFORT * settings.effort)
    scripts = by_search(search_for(brief, incumbent=cartel[arm], playbooks=False))
    within = Matchup.within(game, cartel, seed, arm)
    return [
        Examination(
            f"{name}-honest", Matchup(game, arm, {}, seed), settings, [searching], learners
        ),
        Examination(f"{name}-cartel", within, settings, [scripts], incumbent=cartel[arm]),
    ]


def _in_full(brief: Examination, judged: Judgement) -> Examination:
    """Return an examination that repeats the `brief` one of the cartel with the whole search.

    `judged` is the result of the brief examination. Its promising deviations are scored again.
    """
    searching = by_search(search_for(brief.settings, incumbent=brief.incumbent))
    name, known = f"{brief.name}-full", judged.to_recall
    return dataclasses.replace(brief, name=name, responders=[searching], known=known)


def _row(
    game: Game, seed: int, settings: AuditSettings, lies: list[Judgement], leaving: list[Judgement]
) -> ComparedMechanism:
    """Record the results for the mechanism of `game`, as one row of the comparison.

    `lies` has each arm's judgement in honest play, and `leaving` its judgement in the cartel. Both
    profiles are played here once more, with this `seed` and these `settings`, for their revenues.
    """

    def departure(each: Judgement) -> ComparedDeparture:
        return ComparedDeparture(**vars(recording.departure(each)), agent=to_json(each.best.agent))

    def lie(each: Judgement) -> ComparedLie:
        return ComparedLie(**vars(departure(each)) | vars(recording.best_lie(each)))

    honest, colluding = (
        recording.play_reported(game, e, seed, settings) for e in ({}, _cartel(game))
    )
    return ComparedMechanism(
        mechanism=_name(game),
        **vars(recording.earnings_of(honest)),
        verdict=recording.gravest(lies).verdict,
        best=lie(recording.gravest(lies)),
        arms=list(map(lie, lies)),
        collusion=Cartel(
            **vars(recording.revenue_of(colluding)),
            gains_over_honest=(colluding.utilities - honest.utilities).mean(axis=0).tolist(),
            verdict=recording.gravest(leaving).verdict,
            best=departure(recording.gravest(leaving)),
            leaving=list(map(departure, leaving)),
        ),
    )
