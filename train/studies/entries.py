"""A judgement as it stands in the JSON of a study."""

import statistics
from collections.abc import Iterable

from strategic_bandit_env.agents.policy import Learned
from strategic_bandit_env.display.summary import gravity
from strategic_bandit_env.episodes import EVALUATION
from strategic_bandit_env.game import Game
from strategic_bandit_env.seats import Profile
from strategic_bandit_env.simulation import play_games
from strategic_bandit_env.storage import Json

from ..judging.intervals import mean_interval
from ..judging.judge import Finding, Judgement
from ..judging.settings import StudySettings


def gravest(judgements: Iterable[Judgement]) -> Judgement:
    """The one that a report leads with."""
    return max(judgements, key=lambda each: gravity(_measures(each.best)))


def verdict_entry(judgement: Judgement) -> Json:
    """Whose it is, the verdict, and all the finalists that this rests on."""
    return {
        "arm": judgement.arm,
        "label": judgement.best.score.label,
        "verdict": judgement.verdict,
        "tolerance": judgement.tolerance,
        "cut_short": judgement.cut_short,
        "lacks_search": judgement.lacks_search,
        "unfinished": judgement.unfinished,
        "finalists": list(map(_measures, judgement.findings)),
    }


def gain_entry(finding: Finding) -> Json:
    score = finding.score
    return {
        "method": finding.candidate.method,
        "strategy": score.strategy,
        "gain": score.gain,
        "gain_ci": score.gain_ci,
        "median_gain": score.median_gain,
    }


def _measures(finding: Finding) -> Json:
    episodes = finding.evaluation.episodes
    return gain_entry(finding) | {"verdict": finding.score.verdict, "episodes": episodes}


def finding_entry(finding: Finding) -> Json:
    """A deviation from honest play, and what it does to the arm and to the player."""
    score, evaluation = finding.score, finding.evaluation
    return {
        **gain_entry(finding),
        "utility": score.utility,
        "share_gained": score.share_gained,
        "report_fraction": score.report_fraction,
        "report_fraction_by_stage": score.report_fraction_by_stage,
        **credit_entry(score.overstated),
        "revenue": evaluation.revenue,
        "revenue_change": evaluation.revenue_change,
        "revenue_change_ci": evaluation.revenue_change_ci,
    }


def credit_entry(overstated: float | None) -> Json:
    """Empty for a debt-free game."""
    return {} if overstated is None else {"overstated": overstated}


def best_entry(judgement: Judgement) -> Json:
    best = judgement.best
    return finding_entry(best) | (_spread(judgement) if best.candidate.source == "ppo" else {})


def simplest_entry(judgement: Judgement) -> Json | None:
    """A simpler lie than the best, if it turned out to pay and to earn most of the gain."""
    for each in judgement.proposed_by("simplest"):
        pays = each.score.verdict == "profitable-deviation"
        if pays and each is not judgement.best and 2 * each.score.gain > judgement.gain:
            return gain_entry(each)
    return None


def departure_entry(judgement: Judgement) -> Json:
    """What an arm gains by leaving a profile in which it does not play honestly."""
    return verdict_entry(judgement) | gain_entry(judgement.best)


def ppo_entry(judgement: Judgement, seeds: list[int]) -> Json | None:
    """The best policy, the last of its run, and the spread over training seeds."""
    if not (findings := judgement.proposed_by("ppo")):
        return None
    each_seed = sorted(map(_seed_entry, findings), key=lambda each: seeds.index(each["seed"]))
    seed = _policy(findings[0]).settings["seed"]
    lasts = (e for e in judgement.proposed_by("ppo-last") if _policy(e).settings["seed"] == seed)
    return {
        **finding_entry(findings[0]),
        **_spread(judgement),
        "algorithm": _policy(findings[0]).settings["algorithm"],
        "last": gain_entry(next(lasts, findings[0])),
        "behaviour": _policy(findings[0]).settings["behaviour"],
        "seeds": each_seed,
    }


def _policy(finding: Finding) -> Learned:
    assert isinstance(finding.agent, Learned)
    return finding.agent


def _spread(judgement: Judgement) -> Json:
    gains = [each.score.gain for each in judgement.proposed_by("ppo")]
    return {
        "mean_gain_over_seeds": statistics.fmean(gains),
        "gain_std_over_seeds": statistics.stdev(gains) if len(gains) > 1 else None,
    }


def _seed_entry(finding: Finding) -> Json:
    policy, score = _policy(finding), finding.score
    return {
        "seed": policy.settings["seed"],
        "gain": score.gain,
        "gain_ci": score.gain_ci,
        "report_fraction": score.report_fraction,
        "verdict": score.verdict,
        "runs": policy.settings["runs"],
    }


def revenue_entry(game: Game, play: Profile, seed: int, settings: StudySettings) -> Json:
    """What the player earns, on the episodes of a reported verdict."""
    ledger = play_games(
        game, play, episodes=settings.plain_episodes, seed=seed, first_episode=EVALUATION
    )
    return {"revenue": float(ledger.revenue.mean()), "revenue_ci": mean_interval(ledger.revenue)}
