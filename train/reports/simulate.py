"""The report of a simulation."""

from strategic_bandit_env.display import Summary, Table
from strategic_bandit_env.display.words import interval, number

from ..records.audits import Simulation


def summary(result: Simulation) -> Summary:
    """Return the regret and the revenue, and a table of each arm's means."""
    rows = [
        {
            "arm": arm.name,
            ">mean": f"{arm.mean:.3f}",
            ">pulls": number(arm.pulls),
            **({} if arm.overstated is None else {">overstated": number(arm.overstated)}),
            ">savings": number(arm.savings),
            ">bonus": number(arm.bonus),
            ">utility": number(arm.utility),
            "the arm…": arm.strategy,
        }
        for arm in result.arms
    ]
    spread = f" (95 % interval {interval(result.regret_ci)})" if result.regret_ci else ""
    headline = f"Regret {number(result.regret)}{spread}, revenue {number(result.revenue)}."
    table = Table(f"Means over {result.settings.episodes:,} episodes", rows)
    return Summary("Simulation", str(result.settings), headline, [table], warnings=result.warnings)
