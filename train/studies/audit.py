"""The audit: for each arm, look for a profitable deviation by every means, and give a verdict."""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

from strategic_bandit_env.display.words import listed
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.game import Agent, Game, Honest, Profile, misfits
from strategic_bandit_env.play import play_games, restartable
from strategic_bandit_env.support import checks
from strategic_bandit_env.support.notices import say_once

from ..jobs import Results, Run, RunOptions, describe_profile, prepare
from ..judging.budgets import budget_warnings, how_to_go_on, settings_for
from ..judging.judge import Judgement
from ..judging.matchup import Matchup
from ..judging.settings import AuditSettings
from ..records.audits import Audit, AuditedArm, Earnings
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
from ..responses.trainers import check_algorithm
from . import figure_data, recording
from .coalition import USUAL_TURNS, checked_coalition, joint_examination, joint_result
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
    coalition: Sequence[str] | None = None,
) -> Results:
    """Look for a profitable deviation of each arm, by scripted search and by PPO.

    Candidates are found, compared and scored on three separate sets of episodes, so the gain of the
    winner is not inflated by having been chosen. An arm is cleared only if every finalist is. A
    gain is a lower bound, so finding none is evidence of truthfulness, and never a proof.

    Args:
        env: The game, as an environment of this package.
        arms: The names of the arms to audit, one at a time. The default is all of them, or none if
            there is a `coalition`.
        rivals: How the other arms play. Give agents by arm, or one of "honest", "random", "shading"
            (which reports 80 %), "silent", "market-sharing" and "learned". Learned rivals are each
            trained against honest rivals first. An audited arm's own entry is not used, since its
            gain is measured from honest play. To measure it from that entry, use `exploitability`.
        seed: The seed that selects all games, and seeds the search and PPO.
        settings: How hard to look. The default is `AuditSettings()`, cut down if the mechanism is
            slow.
        options: Where to save, and how many processes to use. By default, nothing is saved.
        responders: Your own ways to look for a deviation. Each is a function of
            `(env, arm, rivals, seed)` that returns an agent, or a list of agents. A run that has
            any does not resume after an interruption.
        coalition: The names of two or more arms that collude. The audit then looks for a joint lie
            that raises their total utility, as if they could pay each other. That uses the search
            alone, without PPO or `responders`.

    Returns:
        Results whose "arms" has an entry for each audited arm. An entry's "verdict" is
        `profitable-deviation`, `inconclusive` or `none-found`, and its "best" has the deviation
        behind that verdict, with its "gain" and "gain_ci". `results.strategies` has those
        deviations as agents, and `results.policies` has the policies that PPO trained. With a
        `coalition`, the key "coalition" has its "arms", their honest "utility", a "verdict", and
        the "best" joint lie, whose "members" have each arm's part. `results.profile` then has the
        members' agents, and so does `results.strategies` unless `arms` are audited too.

    Raises:
        ValueError: An argument is not valid, or a responder returned something that cannot play.
        FileExistsError: The folder in `options` is in use, or holds another run.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    options, users = options or RunOptions(), checked_responders(responders)
    return run_audit(
        game, arms, rivals, seed, settings, options, pictures=True, users=users, coalition=coalition
    )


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
    coalition: Sequence[str] | None = None,
) -> Results:
    """Carry out an audit. This is the work of `audit`, and of each cell of a sweep.

    Args:
        game: The game.
        arms: The names of the arms to audit, or None for all.
        rivals: The other arms' agents, or the name of a kind of rivals.
        seed: The seed of all games and all learning, already checked.
        settings: How hard to look, or None for the defaults within the game's budget.
        options: Where to save, and how many processes to use.
        pictures: Whether to also gather what only a report needs: the data for its figures, and
            each arm's simplest lie. If not, each arm gets the `honest` earnings that a sweep's
            table shows.
        users: The user's own responders, already checked.
        coalition: The names of the arms whose joint lie to look for, if any.

    Returns:
        The results, with each arm's best deviation and any trained policies attached.
    """
    members = [] if coalition is None else checked_coalition(game, coalition)
    arms = [] if members and not arms else _chosen_arms(game, arms)
    if users and not arms:
        raise ValueError(
            "a responder looks for one arm's lie, so it needs arms beside the coalition"
        )
    profile = resolve_rivals(game, rivals)
    settings = settings_for(game, settings, AuditSettings())
    check_algorithm(settings.training)
    prepare(game)
    play_games(game, profile, episodes=1)  # A faulty rival should fail before any work.
    described = {
        "game": game.describe(),
        "arms": arms,
        "rivals": rivals if isinstance(rivals, str) else describe_profile(profile),
        "seed": seed,
        **dataclasses.asdict(settings),
        **describe_responders(users),
        **({"coalition": members} if members else {}),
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
    # Each arm has a part for each PPO seed and each user's responder, a search, and a judge.
    total = len(pretraining_parts) + len(arms) * (len(seeds) + len(users) + 2)

    def tell(name: str, result: Judgement) -> None:
        """Pass an arm's verdict to `options.news`, if the part that finished was a judge."""
        if options.news and name in arms:
            options.news(verdict_line(recording.audited_arm(game, result, seeds, {})))

    with Run("audit", described, total, options, [game]) as run:
        if wait := forecast(
            game, profile, settings, [*arms, *members * USUAL_TURNS], runs, run.workers.count
        ):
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
        joint = None
        if members:
            joint = joint_examination(game, members, profile, seed, settings, run.threads)
        parts = all_parts(examinations)
        joint_parts = joint.parts() if joint else {}
        done = run.do(joint_parts | parts, counted=len(parts), on_result=tell)
        judged: list[Judgement] = [done[arm] for arm in arms]
        warnings = game.warnings() + misfits(game, profile) + budget_warnings(settings, game)
        warnings += _baseline_warnings(rivals, list(dict.fromkeys([*arms, *members])))
        found, agents = None, dict[str, Agent]()
        if joint:
            found, agents = joint_result(members, joint.matchup, done[joint.name])
            warnings += how_to_go_on([done[joint.name]], settings, options.command, "the coalition")
        result = Audit(
            arms=[
                recording.audited_arm(game, done[e.name], seeds, e.pictures(done))
                for e in examinations
            ],
            honest_play=game.mechanism.honest_play,
            warnings=warnings + how_to_go_on(judged, settings, options.command),
            coalition=found,
        )
        if pictures and judged:
            leader = recording.gravest(judged)
            example = figure_data.example_game(matchups[leader.arm], leader.best.agent)
            result = dataclasses.replace(result, example=example)
        if not pictures:
            result = dataclasses.replace(
                result, arms=_with_earnings(result.arms, matchups, settings)
            )
        return run.finish(
            result,
            policies={
                n: p for each in judged for n, p in recording.policies_of(each, seeds).items()
            },
            strategies={each.arm: each.best.agent for each in judged} or agents,
            profile=agents,
            rivals=profile if judged else profile | agents,
        )


def _with_earnings(
    arms: Sequence[AuditedArm], matchups: Mapping[str, Matchup], settings: AuditSettings
) -> list[AuditedArm]:
    """Add to each of the `arms` what the player earns while that arm is honest."""

    @functools.cache
    def earnings(arm: str) -> Earnings:
        game, rivals, seed = matchups[arm].game, matchups[arm].rivals, matchups[arm].seed
        return recording.earnings_of(recording.play_reported(game, rivals, seed, settings))

    alike = not any(each.rivals for each in matchups.values())  # Then all are honest in every one.
    return [dataclasses.replace(e, honest=earnings((arms[0] if alike else e).arm)) for e in arms]


def _chosen_arms(game: Game, arms: Sequence[str] | None) -> list[str]:
    """Return the names of the `arms` to audit, each once and in the order of the game.

    None stands for all arms. Raises ValueError if there is no arm, or if a name is unknown.
    """
    names = game.names if arms is None else [arms] if isinstance(arms, str) else arms
    if not names:
        raise ValueError("there must be at least one arm to audit")
    return [game.names[index] for index in sorted({game.index(name) for name in names})]


def _search_and_draw(
    search: Search, threads: int, game: Game, arm: str, rivals: Profile, seed: int
) -> Proposal:
    """Run `search` for `arm`, and add what a report shows besides the verdict.

    With `search` and `threads` bound, this is a responder. Its proposal has the search's finalists,
    a far simpler lie if there is one, and the data for two figures: where honesty fails, and the
    gain of each constant fraction.
    """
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


def _baseline_warnings(rivals: str | Profile, audited: Sequence[str]) -> list[str]:
    """Warn if the user's `rivals` give an audited arm a strategy, which the audit does not use."""
    given = {} if isinstance(rivals, str) else rivals or {}
    if not (dropped := [arm for arm in audited if given.get(arm, Honest()) != Honest()]):
        return []
    return [
        f"The rivals include a strategy for {listed(dropped)}, but an audit measures an arm's gain "
        "from honest play, and not from that strategy. For what each arm gains by leaving this "
        "profile, use exploitability."
    ]
