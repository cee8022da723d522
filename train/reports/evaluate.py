"""The report of one strategy's evaluation."""

from strategic_bandit_env.display.summary import (
    Summary,
    Table,
    arm_name,
    gain,
    interval,
    number,
    percent,
    setting,
    verdict_words,
)
from strategic_bandit_env.storage import Json


def summary(results: Json, title: str = "Evaluation") -> Summary:
    arms = results["arms"]
    measures = {
        "honest utility": lambda arm: number(arm["truthful_utility"]),
        "mean gain": gain,
        "95 % interval": lambda arm: interval(arm["gain_ci"]),
        "median gain": lambda arm: number(arm["median_gain"], signed=True),
        "episodes gained": lambda arm: percent(arm["share_gained"]),
        "tolerance": lambda arm: number(arm["tolerance"]),
    }
    if "overstated" in arms[0]:
        measures["credit used"] = lambda arm: number(arm["overstated"])
    if "last" in arms[0].get("ppo", ()):
        measures["gain of the run's last policy"] = lambda arm: gain(arm["ppo"]["last"])
    rows = [[name, *map(measure, arms)] for name, measure in measures.items()]
    rows += [
        [f"reported in {stage}", *(percent(a["report_fraction_by_stage"][stage]) for a in arms)]
        for stage in arms[0]["report_fraction_by_stage"]
    ]
    revenue = (
        f"The player's revenue changes by {number(results['revenue_change'], signed=True)} "
        f"({interval(results['revenue_change_ci'])}) from {number(results['truthful_revenue'])}."
    )
    headers = ["", *(f">{arm_name(arm)}" for arm in arms)]
    return Summary(
        title,
        setting(results),
        " ".join(f"{arm_name(arm)} {arm['strategy']}: {verdict_words(arm)}." for arm in arms),
        [Table(f"Over {results['episodes']:,} paired episodes", headers, rows)],
        [revenue, results["note"]],
        results["warnings"],
    )
