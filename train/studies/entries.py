"""A best reply as it stands in the JSON of a study."""

import statistics

from strategic_bandit_env.agents import Policy
from strategic_bandit_env.agents.files import to_json
from strategic_bandit_env.storage import Json

from ..responses.best_reply import Finding, Reply

_WORTH_TAKING = 0.2


def verdict_entry(reply: Reply) -> Json:
    """Whose reply it is, and the verdict on it."""
    score = reply.best.score
    return {
        "arm": score.arm,
        "label": score.label,
        "verdict": score.verdict,
        "cut_short": reply.cut_short,
        "unfinished": reply.unfinished,
    }


def finding_entry(finding: Finding) -> Json:
    """A deviation from honest play, and what it does to the arm and to the player."""
    score, evaluation = finding.score, finding.evaluation
    return {
        "method": finding.method,
        "strategy": score.strategy,
        "utility": score.utility,
        "gain": score.gain,
        "gain_ci": score.gain_ci,
        "median_gain": score.median_gain,
        "share_gained": score.share_gained,
        "report_fraction": score.report_fraction,
        "report_fraction_by_stage": score.report_fraction_by_stage,
        "revenue": evaluation.revenue,
        "revenue_change": evaluation.revenue_change,
        "revenue_change_ci": evaluation.revenue_change_ci,
    }


def best_entry(reply: Reply) -> Json:
    spread = _spread(reply) if reply.best is reply.ppo else {}
    return {**finding_entry(reply.best), **spread}


def departure_entry(reply: Reply) -> Json:
    """What an arm gains by leaving a profile in which it does not play honestly."""
    finding, score = reply.best, reply.best.score
    return {
        "method": finding.method,
        **verdict_entry(reply),
        "strategy": score.strategy,
        "gain": score.gain,
        "gain_ci": score.gain_ci,
        "median_gain": score.median_gain,
        "tolerance": score.tolerance,
        "agent": to_json(finding.agent),
    }


def clearly_pays(departure: Json) -> bool:
    """Whether a `departure_entry` is worth acting on, though it may be within the tolerance."""
    return bool(departure["gain_ci"][0] > _WORTH_TAKING * departure["tolerance"])


def ppo_entry(reply: Reply) -> Json | None:
    """The best policy, and the spread over training seeds."""
    if reply.ppo is None:
        return None
    seeds = [_seed_entry(each) for each in reply.policies]
    return {**finding_entry(reply.ppo), **_spread(reply), "seeds": seeds}


def _spread(reply: Reply) -> Json:
    gains = [each.score.gain for each in reply.policies]
    return {
        "mean_gain_over_seeds": statistics.fmean(gains),
        "gain_std_over_seeds": statistics.stdev(gains) if len(gains) > 1 else None,
    }


def _seed_entry(finding: Finding) -> Json:
    policy, score = finding.agent, finding.score
    assert isinstance(policy, Policy)
    return {
        "seed": policy.settings["seed"],
        "gain": score.gain,
        "gain_ci": score.gain_ci,
        "report_fraction": score.report_fraction,
        "verdict": score.verdict,
        "runs": policy.settings["runs"],
    }
