"""The report of a simulation."""

from strategic_bandit_env.display.summary import (
    Summary,
    Table,
    arm_name,
    interval,
    number,
    setting,
)
from strategic_bandit_env.storage import Json


def summary(results: Json) -> Summary:
    amounts = ("pulls", "overstated", "savings", "bonus", "utility")
    keys = [key for key in amounts if key in results["arms"][0]]
    rows = [
        [
            arm_name(arm),
            f"{arm['mean']:.3f}",
            *(number(arm[key]) for key in keys),
            arm["strategy"],
        ]
        for arm in results["arms"]
    ]
    headers = ["arm", ">mean", *(f">{key}" for key in keys), "the arm…"]
    spread = f" (95 % interval {interval(results['regret_ci'])})" if results["regret_ci"] else ""
    return Summary(
        "Simulation",
        setting(results),
        f"Regret {number(results['regret'])}{spread}, revenue {number(results['revenue'])}.",
        [Table(f"Means over {results['settings']['episodes']:,} episodes", headers, rows)],
        warnings=results["warnings"],
    )
