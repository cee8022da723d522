"""All arms learning at once: where does play end up?"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, ConstantFraction, Honest, Mixture
from strategic_bandit_env.agents.files import can_save
from strategic_bandit_env.episodes import SELECTION, derived_seed
from strategic_bandit_env.game import Game
from strategic_bandit_env.hosting.forms import again_in_python
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.storage import Json
from strategic_bandit_env.wrappers import game_of

from ..jobs.results import Results
from ..jobs.runs import Run, RunOptions
from ..jobs.workers import prepare
from ..judging.evaluation import report_fraction
from ..judging.judge import Candidate, Judgement, Look
from ..judging.matchup import Matchup
from ..judging.settings import SelfPlaySettings
from ..judging.verdicts import LOWER_BOUND_NOTE
from ..responses.responders import (
    Responder,
    by_ppo,
    by_search,
    checked_responders,
    describe_responders,
)
from ..responses.trainers import Trainer
from . import entries, figure_data
from .convergence import (
    Diagnosis,
    Snapshot,
    diagnose,
    is_late,
    outcome,
    overall,
    signs_of_unrest,
    steadiest_gain,
)
from .examination import Examination, examine

_DEVIATION_CHECKS = 8
_TRACKING_EPISODES = 500
_EARLY_EFFORT, _LATE_EFFORT = 1 / 16, 1 / 4
"""Of the checks before the last. Early ones only find deviations, for trembles and later checks."""


@dataclasses.dataclass(frozen=True)
class Trained:
    policy: Agent
    state: Json
    """What PPO goes on from in the next round."""


@again_in_python
def selfplay(
    env: object,
    *,
    seed: int = 0,
    settings: SelfPlaySettings | None = None,
    options: RunOptions | None = None,
    responders: Sequence[Responder] = (),
) -> Results:
    """Train every arm by PPO against the others' current policies, and say where play went.

    In each round all arms learn at once, against the policies of the round before. The learning
    rate stays constant, since letting it fall would bring any play to rest. The result's "outcome"
    is `converged-to-truthfulness`, `converged-elsewhere` or `did-not-settle`.
    In the last case, "diagnosis" says why: `cycling`, `not-learned`, `both`, or `unclear`.

    The last check asks the search, a new PPO learner and any `responders` of your own (as in
    `audit`), and tries again every deviation that paid earlier.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = settings or SelfPlaySettings().within_reach(game)
    users = checked_responders(responders)
    checks.episode_count(settings.episodes, len(game.arms))
    prepare(game)
    last = settings.rounds
    checked = set(np.ceil(np.linspace(0, last, _DEVIATION_CHECKS + 1)[1:]).tolist())
    total = len(game.arms) * (last + 2 * len(checked) + len(users) + 2)
    described = {"game": game.describe(), "seed": seed, **dataclasses.asdict(settings)}
    described |= describe_responders(users)

    with Run("selfplay", described, total, options or RunOptions()) as run:
        play: Mapping[str, Agent] = dict.fromkeys(game.names, ConstantFraction(settings.start))
        history, learned = [_snapshot(game, play, seed, settings, 0)], dict[str, Trained]()
        known: dict[str, list[Candidate]] = {arm: [] for arm in game.names}
        paying: dict[str, list[Agent]] = {arm: [] for arm in game.names}
        for number in range(1, last + 1):
            rivals = {arm: trembling(play[arm], paying[arm], settings.tremble) for arm in play}
            learn = functools.partial(_learn, game, rivals, seed, settings, number, learned)
            done = run.do({f"round-{number}-{arm}": functools.partial(learn, arm) for arm in play})
            learned = dict(zip(game.names, done.values(), strict=True))
            play = policies = {arm: each.policy for arm, each in learned.items()}
            history.append(_snapshot(game, play, seed, settings, number))
            if number in checked:
                how = number, play, known, users
                judged = examine(run, [_check(game, seed, settings, *how, arm) for arm in play])
                history[-1] = dataclasses.replace(history[-1], checks=judged)
                for each in judged:
                    known[each.arm] += each.to_recall
                    paying[each.arm] += [each.best.agent] * each.best.clearly_pays

        name, reasons = outcome(history)
        causes = _causes(run, game, history, seed, settings)
        honest, leader = _snapshot(game, {}, seed, settings, 0), entries.gravest(judged)
        matchups = {arm: Matchup.within(game, play, seed, arm) for arm in game.names}
        content = {
            "outcome": name,
            "reasons": reasons,
            "diagnosis": overall(causes.values()),
            "arms": [
                {
                    "arm": arm,
                    "label": game.labels[index],
                    "mean": game.arms[index].mean,
                    "report_fraction": history[-1].report_fractions[index],
                    "utility": history[-1].utilities[index],
                    "truthful_utility": honest.utilities[index],
                    "verdict": each.verdict,
                    "best": entries.departure_entry(each),
                    "diagnosis": dataclasses.asdict(causes[arm]) if arm in causes else None,
                    "gain_from_honesty": each.proposed_by("honest")[0].score.gain,
                    "scan": figure_data.fraction_scan(matchups[arm], settings.effort),
                }
                for index, (arm, each) in enumerate(zip(game.names, judged, strict=True))
            ],
            "revenue": history[-1].revenue,
            "truthful_revenue": honest.revenue,
            "history": [_history_entry(each, settings) for each in history],
            "warnings": game.warnings() + settings.warnings(game),
            "note": LOWER_BOUND_NOTE,
            "example": figure_data.example_game(matchups[leader.arm], leader.best.agent),
        }
        strategies = {each.arm: each.best.agent for each in judged}
        return run.finish(content, policies=policies, strategies=strategies, rivals=policies)


def _check(
    game: Game,
    seed: int,
    settings: SelfPlaySettings,
    number: int,
    play: Mapping[str, Agent],
    known: Mapping[str, Sequence[Candidate]],
    users: Sequence[Responder],
    arm: str,
) -> Examination:
    """Only the last has the full effort, and the episodes of a verdict that is reported."""
    name, late = f"check-{number}-{arm}", is_late(number, settings.rounds)
    look = Look(close_to=1.0 if late else None)
    responders = by_ppo(settings.training.replace(stop_early=True), seeds=1)
    if number < settings.rounds:
        share = _LATE_EFFORT if late else _EARLY_EFFORT
        settings = settings.replace(effort=share * settings.effort)
        seed, responders, users = derived_seed(seed, number), [], []
        look = dataclasses.replace(look, name=f"round {number}")
    matchup, responders = (
        Matchup.within(game, play, seed, arm),
        [by_search(settings.effort), *responders],
    )
    return Examination(name, matchup, settings, responders, users, play[arm], [*known[arm]], look)


def trembling(policy: Agent, deviations: Sequence[Agent], chance: float) -> Agent:
    """An arm as its rivals meet it in training: by `chance`, it plays one of its `deviations`.

    A network that never sees where a lie leads answers it with whatever it extrapolates, and
    that answer can be the very thing that makes the lie pay.
    """
    if not deviations or not chance:
        return policy
    shares = [chance / len(deviations)] * len(deviations)
    return Mixture([policy, *deviations], [1 - chance, *shares])


def _causes(
    run: Run, game: Game, history: Sequence[Snapshot], seed: int, settings: SelfPlaySettings
) -> dict[str, Diagnosis]:
    """A diagnosis for each arm that has not settled, given the deviations found for it."""
    half, episodes = history[len(history) // 2 :], min(settings.episodes, _TRACKING_EPISODES)
    restless = [index for index in range(len(game.arms)) if signs_of_unrest(history, index)]
    parts = {}
    for index in restless:
        tried = [Honest(), *(each.checks[index].best.agent for each in history if each.checks)]
        scripted = list(filter(can_save, tried))  # A user's own agent stays in this process.
        how = game, [each.play for each in half], scripted, seed, episodes, game.names[index]
        parts[f"steadiest-{game.names[index]}"] = functools.partial(steadiest_gain, *how)
    run.skip(len(game.arms) - len(parts))
    causes = {}
    for index, steadiest in zip(restless, run.do(parts).values(), strict=True):
        last: Judgement = history[-1].checks[index]
        fractions = [each.report_fractions[index] for each in half]
        causes[last.arm] = diagnose(steadiest, last.tolerance, last.verdict, fractions)
    return causes


def _learn(
    game: Game,
    profile: Mapping[str, Agent],
    seed: int,
    settings: SelfPlaySettings,
    number: int,
    learned: Mapping[str, Trained],
    arm: str,
) -> Trained:
    from ..responses.ppo import FractionLearner  # Only workers need to load torch.

    own_seed = derived_seed(seed, number, game.index(arm))
    # The rivals change between rounds, so every game has to end within one.
    decisions = most_decisions(game, settings.training.hold)
    ppo = settings.training.finishing(decisions, settings.updates_per_round)
    matchup = Matchup.within(game, profile, own_seed, arm)
    learner = FractionLearner(matchup, ppo.replace(algorithm="PPO"), Trainer(), settings.start)
    if learned:
        learner.restore(learned[arm].state)
    learner.learn(settings.updates_per_round * ppo.steps_per_update)
    return Trained(learner.policy(), learner.state())


def _snapshot(
    game: Game, play: Mapping[str, Agent], seed: int, settings: SelfPlaySettings, number: int
) -> Snapshot:
    episodes = min(settings.episodes, _TRACKING_EPISODES)
    ledger = simulate(game, play, episodes=episodes, seed=seed, first_episode=SELECTION)
    fractions = [report_fraction(game, ledger, index) for index in range(len(game.arms))]
    utilities = ledger.utilities.mean(axis=0).tolist()
    return Snapshot(number, play, fractions, utilities, float(ledger.revenue.mean()))


def _history_entry(point: Snapshot, settings: SelfPlaySettings) -> Json:
    entry: Json = {
        "round": point.round,
        "steps": point.round * settings.updates_per_round * settings.training.steps_per_update,
        "report_fractions": point.report_fractions,
        "utilities": point.utilities,
        "revenue": point.revenue,
    }
    if point.checks:
        entry["deviations"] = list(map(entries.departure_entry, point.checks))
        entry["deviation_gain_sum"] = sum(max(each.gain, 0.0) for each in point.checks)
    return entry
