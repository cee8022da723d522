"""All arms learning at once: where does play end up?"""

import dataclasses
import functools
from collections.abc import Mapping, Sequence

import numpy as np

from strategic_bandit_env import checks
from strategic_bandit_env.agents import Agent, ConstantFraction, Honest, Mixture
from strategic_bandit_env.agents.files import from_json, to_json
from strategic_bandit_env.episodes import EVALUATION, SELECTION, derived_seed
from strategic_bandit_env.game import Game, game_of
from strategic_bandit_env.ledger import Ledger
from strategic_bandit_env.seats import Profile, as_agent
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import most_decisions
from strategic_bandit_env.storage import Json

from ..jobs.results import Results
from ..jobs.runs import Run, RunOptions
from ..jobs.workers import prepare
from ..judging.evaluation import report_fraction
from ..judging.matchup import Matchup
from ..judging.settings import SelfPlaySettings
from ..judging.verdicts import LOWER_BOUND_NOTE, gravest
from ..responses.best_reply import best_reply
from ..responses.ppo_runs import policy_from
from . import entries, figure_data
from .unsettled import MAX_MOVEMENT, diagnose, overall, steadiest_gain

TRUTHFUL_FRACTION = 0.95

_DEVIATION_CHECKS = 8
_TRACKING_EPISODES = 500
_EARLY_EFFORT, _LATE_EFFORT = 1 / 16, 1 / 4
"""Of the checks before the last. Early ones only go into the picture."""


def selfplay(
    env: object,
    *,
    seed: int = 0,
    settings: SelfPlaySettings | None = None,
    options: RunOptions | None = None,
) -> Results:
    """Train every arm by PPO against the others' current policies, and say where play went.

    In each round all arms learn at once, against the policies of the round before. The learning
    rate stays constant, since letting it fall would bring any play to rest. The result's "outcome"
    is `converged-to-truthfulness`, `converged-elsewhere` or `did-not-settle`: see `outcome`.
    In the last case, "diagnosis" says why: `cycling`, `not-learned`, `both`, or `unclear`.
    """
    game, seed = game_of(env), checks.whole("seed", seed, 0)
    settings = settings or SelfPlaySettings().within_reach(game)
    checks.episode_count(settings.episodes, len(game.arms))
    prepare(game)
    honest = _track(game, {}, seed, settings)
    rounds = range(1, settings.rounds + 1)
    checked = set(np.ceil(np.linspace(0, settings.rounds, _DEVIATION_CHECKS + 1)[1:]).tolist())
    total = len(game.arms) * (len(rounds) + len(checked) + 1)
    described = {"game": game.describe(), "seed": seed, **dataclasses.asdict(settings)}

    with Run("selfplay", described, total, options or RunOptions()) as run:

        def for_each_arm(name: str, part: functools.partial[Json]) -> dict[str, Json]:
            done = run.do({f"{name}-{arm}": functools.partial(part, arm) for arm in game.names})
            return dict(zip(game.names, done.values(), strict=True))

        profile: Profile = dict.fromkeys(game.names, ConstantFraction(settings.start))
        learned: dict[str, Json] = {}
        history, profiles = [_snapshot(game, profile, seed, settings, 0)], [profile]
        tried: dict[str, list[Agent]] = {arm: [Honest()] for arm in game.names}
        paying: dict[str, list[Agent]] = {arm: [] for arm in game.names}
        for number in rounds:
            rivals = {
                a: trembling(as_agent(profile[a]), paying[a], settings.tremble) for a in paying
            }
            learn = functools.partial(_learn, game, rivals, seed, settings, number, learned)
            learned = for_each_arm(f"round-{number}", learn)
            profile = policies = {arm: policy_from(learned[arm]["policy"]) for arm in game.names}
            history.append(_snapshot(game, profile, seed, settings, number))
            profiles.append(profile)
            if number in checked:
                share = _LATE_EFFORT if _is_late(number, rounds[-1]) else _EARLY_EFFORT
                scrutiny = settings.replace(
                    effort=settings.effort * (1 if number == rounds[-1] else share)
                )
                deviate = functools.partial(_depart, game, profile, seed, scrutiny)
                deviations = for_each_arm(f"deviation-{number}", deviate)
                strategies = {arm: from_json(each.pop("agent")) for arm, each in deviations.items()}
                tried = {arm: [*tried[arm], strategies[arm]] for arm in game.names}
                for arm in filter(lambda arm: entries.clearly_pays(deviations[arm]), game.names):
                    paying[arm].append(strategies[arm])
                history[-1]["deviations"] = list(deviations.values())
                history[-1]["deviation_gain_sum"] = sum(
                    max(each["gain"], 0.0) for each in deviations.values()
                )

        name, reasons = outcome(history)
        restless = {arm: tried[arm] for k, arm in enumerate(game.names) if _unsettled(history, k)}
        causes = _causes(run, game, history, profiles, restless, seed, settings)
        leader = gravest(deviations.values())["arm"]
        matchups = {arm: Matchup.within(game, profile, seed, arm) for arm in game.names}
        content = {
            "outcome": name,
            "reasons": reasons,
            "diagnosis": overall(causes.values()),
            "arms": [
                {
                    "arm": arm,
                    "label": game.labels[index],
                    "mean": game.arms[index].mean,
                    "report_fraction": history[-1]["report_fractions"][index],
                    "utility": history[-1]["utilities"][index],
                    "truthful_utility": float(honest.utilities[:, index].mean()),
                    "verdict": deviations[arm]["verdict"],
                    "best": deviations[arm],
                    "diagnosis": causes.get(arm),
                    "gain_from_honesty": _gain_from_honesty(
                        matchups[arm], policies[arm], settings.episodes
                    ),
                    "scan": figure_data.fraction_scan(matchups[arm], settings.effort),
                }
                for index, arm in enumerate(game.names)
            ],
            "revenue": history[-1]["revenue"],
            "truthful_revenue": float(honest.revenue.mean()),
            "history": history,
            "warnings": game.warnings() + settings.warnings(game),
            "note": LOWER_BOUND_NOTE,
            "example": figure_data.example_game(matchups[leader], strategies[leader]),
        }
        return run.finish(content, policies=policies, strategies=strategies, rivals=policies)


def trembling(policy: Agent, deviations: Sequence[Agent], chance: float) -> Agent:
    """An arm as its rivals meet it in training: by `chance`, it plays one of its `deviations`.

    A network that never sees where a lie leads answers it with whatever it extrapolates, and
    that answer can be the very thing that makes the lie pay.
    """
    if not deviations or not chance:
        return policy
    shares = [chance / len(deviations)] * len(deviations)
    return Mixture([policy, *deviations], [1 - chance, *shares])


def outcome(history: Sequence[Json]) -> tuple[str, list[str]]:
    """Judge the last quarter of training, and give the reasons.

    Play has settled if no arm's report fraction moved by more than 0.05 there, no check found a
    profitable deviation, and the last was not too close to call. It is truthful if every final
    fraction is also at least 0.95.
    """
    finals = list(enumerate(history[-1]["report_fractions"]))
    if reasons := [reason for index, _ in finals for reason in _unsettled(history, index)]:
        return "did-not-settle", reasons
    untruthful = [
        f"arm_{index} reports {100 * final:.1f} %"
        for index, final in finals
        if final is not None and final < TRUTHFUL_FRACTION
    ]
    return ("converged-elsewhere" if untruthful else "converged-to-truthfulness"), untruthful


def _is_late(number: int, rounds: int) -> bool:
    return number >= 3 * rounds // 4


def _unsettled(history: Sequence[Json], index: int) -> list[str]:
    """The signs that one arm has not settled."""
    late, signs = [each for each in history if _is_late(each["round"], history[-1]["round"])], []
    fractions = [point["report_fractions"][index] for point in late]
    known = [fraction for fraction in fractions if fraction is not None]
    if known and (moved := max(known) - min(known)) > MAX_MOVEMENT:
        signs.append(f"arm_{index}'s report fraction moved by {moved:.3f}")
    found = {point["round"]: point["deviations"][index] for point in late if "deviations" in point}
    paying = {
        n: each["gain"] for n, each in found.items() if each["verdict"] == "profitable-deviation"
    }
    if paying:
        worst = max(paying, key=paying.__getitem__)
        signs.append(f"arm_{index} could gain {paying[worst]:,.1f} by deviating in round {worst}")
    elif found and (last := found[max(found)])["verdict"] == "inconclusive":
        signs.append(f"arm_{index}'s gain of {last['gain']:,.1f} is too close to call")
    return signs


def _causes(
    run: Run,
    game: Game,
    history: Sequence[Json],
    profiles: Sequence[Profile],
    restless: Mapping[str, Sequence[Agent]],
    seed: int,
    settings: SelfPlaySettings,
) -> dict[str, Json]:
    """A diagnosis for each of the `restless` arms, given the deviations that were found for it."""
    half, episodes = slice(len(history) // 2, None), min(settings.episodes, _TRACKING_EPISODES)
    replay = functools.partial(steadiest_gain, game, profiles[half])
    parts = {
        f"steadiest-{arm}": functools.partial(replay, tried, seed, episodes, arm)
        for arm, tried in restless.items()
    }
    run.skip(len(game.arms) - len(parts))
    causes = {}
    for arm, steadiest in zip(restless, run.do(parts).values(), strict=True):
        index = game.index(arm)
        fractions = [point["report_fractions"][index] for point in history[half]]
        causes[arm] = diagnose(steadiest, history[-1]["deviations"][index], fractions)
    return causes


def _gain_from_honesty(matchup: Matchup, policy: Agent, episodes: int) -> float:
    honest, learned = matchup.table([Honest(), policy], EVALUATION, episodes).mean(axis=1)
    return float(honest - learned)


def _learn(
    game: Game,
    profile: Profile,
    seed: int,
    settings: SelfPlaySettings,
    number: int,
    learned: dict[str, Json],
    arm: str,
) -> Json:
    from ..responses.ppo import Learner  # Only workers need to load torch.

    own_seed = derived_seed(seed, number, game.index(arm))
    # The rivals change between rounds, so every game has to end within one.
    decisions = most_decisions(game, settings.training.hold)
    ppo = settings.training.finishing(decisions, settings.updates_per_round)
    learner = Learner(Matchup.within(game, profile, own_seed, arm), ppo, settings.start)
    if learned:
        learner.restore(learned[arm]["state"])
    for _ in range(settings.updates_per_round):
        learner.update(ppo.learning_rate)
    return {"policy": to_json(learner.policy()), "state": learner.state()}


def _depart(game: Game, profile: Profile, seed: int, settings: SelfPlaySettings, arm: str) -> Json:
    matchup = Matchup.within(game, profile, seed, arm)
    reply = best_reply(matchup, settings, incumbent=as_agent(profile[arm]))
    return entries.departure_entry(reply)


def _track(game: Game, profile: Profile, seed: int, settings: SelfPlaySettings) -> Ledger:
    episodes = min(settings.episodes, _TRACKING_EPISODES)
    return simulate(game, profile, episodes=episodes, seed=seed, first_episode=SELECTION)


def _snapshot(
    game: Game, profile: Profile, seed: int, settings: SelfPlaySettings, number: int
) -> Json:
    ledger = _track(game, profile, seed, settings)
    return {
        "round": number,
        "steps": number * settings.updates_per_round * settings.training.steps_per_update,
        "report_fractions": [report_fraction(game, ledger, k) for k in range(len(game.arms))],
        "utilities": ledger.utilities.mean(axis=0).tolist(),
        "revenue": float(ledger.revenue.mean()),
    }
