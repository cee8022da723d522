"""Turning the judge's `Judgement` into the records of which a study's result is made."""

import statistics
from collections.abc import Iterable

from strategic_bandit_env.agents.mixture import members
from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.game import EVALUATION, Agent, Game, Ledger, Profile
from strategic_bandit_env.play import play_games
from strategic_bandit_env.support import Json

from ..judging.evaluation import ArmEvaluation
from ..judging.intervals import mean_interval
from ..judging.judge import Judgement, ScoredDeviation
from ..judging.settings import StudySettings
from ..records.audits import AuditedArm, Earnings, LearnedLie, PPOResult, TrainingSeed
from ..records.dynamics import Member, ProfileArm, Revenue
from ..records.verdicts import Departure, Finalist, Gain, Lie, Searched


def gravest(judgements: Iterable[Judgement]) -> Judgement:
    """Return the judgement that a report leads with: the gravest verdict, then the largest gain."""
    return max(judgements, key=lambda each: departure(each).gravity)


def verdict_of(judgement: Judgement) -> Searched:
    """Record an arm's verdict, and all the finalists that it rests on."""
    return Searched(
        arm=judgement.arm,
        label=judgement.best.score.label,
        verdict=judgement.verdict,
        tolerance=judgement.tolerance,
        cut_short=judgement.cut_short,
        lacks_search=judgement.lacks_search,
        unfinished=judgement.unfinished,
        finalists=finalists_of(judgement),
    )


def finalists_of(judgement: Judgement) -> list[Finalist]:
    """Record every deviation that the judge scored."""
    return [
        Finalist(
            **vars(gain_of(each)), verdict=each.score.verdict, episodes=each.evaluation.episodes
        )
        for each in judgement.finalists
    ]


def gain_of(deviation: ScoredDeviation) -> Gain:
    """Record what a deviation is, and what it gains."""
    score, partners = deviation.score, deviation.candidate.partners
    joint = ". ".join(f"{arm} {agent}" for arm, agent in [(score.arm, score.strategy), *partners])
    return Gain(
        method=deviation.candidate.method,
        strategy=joint if partners else score.strategy,
        gain=score.gain,
        gain_ci=score.gain_ci,
        median_gain=score.median_gain,
    )


def lie_of(deviation: ScoredDeviation) -> Lie:
    """Record a deviation from honest play, and what it does to the arm and to the player."""
    score, evaluation = deviation.score, deviation.evaluation
    return Lie(
        **vars(gain_of(deviation)),
        utility=score.utility,
        share_gained=score.share_gained,
        report_fraction=score.report_fraction,
        report_fraction_by_stage=score.report_fraction_by_stage,
        overstated=score.overstated,
        revenue=evaluation.revenue,
        revenue_change=evaluation.revenue_change,
        revenue_change_ci=evaluation.revenue_change_ci,
    )


def best_lie(judgement: Judgement) -> Lie:
    """Record the lie behind the verdict. If PPO found it, add its spread over training seeds."""
    best = judgement.best
    return _learned_lie(best, judgement) if best.candidate.source == "ppo" else lie_of(best)


def simplest_of(judgement: Judgement) -> Gain | None:
    """Record a simpler lie than the best, if one turned out to pay and to earn most of the gain."""
    for each in judgement.proposed_by("simplest"):
        pays = each.score.verdict == "profitable-deviation"
        if pays and each is not judgement.best and 2 * each.score.gain > judgement.gain:
            return gain_of(each)
    return None


def departure(judgement: Judgement) -> Departure:
    """Record an arm's verdict, together with what it gains by its best deviation."""
    return Departure(**vars(verdict_of(judgement)), **vars(gain_of(judgement.best)))


def ppo_result(judgement: Judgement, seeds: list[int]) -> PPOResult | None:
    """Record the best policy, the last policy of its run, and the result of each training seed.

    `seeds` has the training seeds in the order in which to list them. The result is None if no
    finalist of `judgement` came from PPO.
    """
    if not (learned := judgement.proposed_by("ppo")):
        return None
    best = _training_settings(learned[0])
    lasts = judgement.proposed_by("ppo-last")
    last = next((e for e in lasts if _training_settings(e)["seed"] == best["seed"]), learned[0])
    return PPOResult(
        **vars(_learned_lie(learned[0], judgement)),
        algorithm=best["algorithm"],
        last=gain_of(last),
        behaviour=best["behaviour"],
        seeds=sorted(
            (training_seed(_training_settings(each), each.score) for each in learned),
            key=lambda each: seeds.index(each.seed),
        ),
    )


def _training_settings(deviation: ScoredDeviation) -> Json:
    """Return what a trained policy stores about its training, such as its seed and its runs."""
    assert isinstance(deviation.agent, Learned)
    return deviation.agent.settings


def _learned_lie(deviation: ScoredDeviation, judgement: Judgement) -> LearnedLie:
    """Record a `deviation` that PPO found, with the spread of gains over all training seeds.

    `judgement` has the policy of each seed among its finalists.
    """
    gains = [each.score.gain for each in judgement.proposed_by("ppo")]
    return LearnedLie(
        **vars(lie_of(deviation)),
        mean_gain_over_seeds=statistics.fmean(gains),
        gain_std_over_seeds=statistics.stdev(gains) if len(gains) > 1 else None,
    )


def training_seed(settings: Json, score: ArmEvaluation) -> TrainingSeed:
    """Record what the policy with these training `settings` gains, and the runs behind it."""
    return TrainingSeed(
        seed=settings["seed"],
        gain=score.gain,
        gain_ci=score.gain_ci,
        report_fraction=score.report_fraction,
        verdict=score.verdict,
        runs=settings["runs"],
    )


def profile_arm(game: Game, agent: Agent, judgement: Judgement) -> ProfileArm:
    """Record how an arm plays as `agent`, and its best response to the rest of the profile."""
    return ProfileArm(
        **vars(verdict_of(judgement)),
        mean=game.arms[game.index(judgement.arm)].mean,
        utility=judgement.utility,
        report_fraction=judgement.report_fraction,
        overstated=judgement.overstated,
        strategy=str(agent),
        mixture=[Member(chance=chance, strategy=str(e)) for e, chance in members(agent).items()],
        best=gain_of(judgement.best),
    )


def play_reported(game: Game, profile: Profile, seed: int, settings: StudySettings) -> Ledger:
    """Play `profile` on the episodes of a reported verdict, for figures that are not gains."""
    episodes = settings._plain_episodes
    return play_games(game, profile, episodes=episodes, seed=seed, first_episode=EVALUATION)


def revenue_of(ledger: Ledger) -> Revenue:
    """Record the player's mean revenue in these games, with its interval."""
    return Revenue(revenue=float(ledger.revenue.mean()), revenue_ci=mean_interval(ledger.revenue))


def earnings_of(ledger: Ledger) -> Earnings:
    """Record the player's mean revenue and regret in these games, with their intervals."""
    regret = ledger.regret
    return Earnings.of(
        revenue_of(ledger), regret=float(regret.mean()), regret_ci=mean_interval(regret)
    )


def policies_of(judgement: Judgement, seeds: list[int]) -> dict[str, Learned]:
    """Return the policies that PPO trained for the arm of `judgement`, one for each of the `seeds`.

    The first seed's policy has the arm's name as its key. The others have keys like "arm_0-seed1".
    """
    learned = (each.agent for each in judgement.proposed_by("ppo"))
    by_seed = {each.settings["seed"]: each for each in learned if isinstance(each, Learned)}
    arm = judgement.arm
    return {arm if seed == seeds[0] else f"{arm}-seed{seed}": by_seed[seed] for seed in seeds}


def audited_arm(game: Game, judgement: Judgement, seeds: list[int], pictures: Json) -> AuditedArm:
    """Record all that was found for one arm. `pictures` has the data for its figures, if any."""
    return AuditedArm(
        **vars(verdict_of(judgement)),
        mean=game.arms[game.index(judgement.arm)].mean,
        truthful_utility=judgement.utility,
        truthful_revenue=judgement.revenue,
        best=best_lie(judgement),
        simplest=simplest_of(judgement),
        search=lie_of(judgement.proposed_by("search")[0]),
        ppo=ppo_result(judgement, seeds),
        **pictures,
    )
