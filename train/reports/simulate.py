"""The report of a simulation."""

from strategic_bandit_env.storage import Json

from .summary import (
    Summary,
    Table,
    arm_name,
    interval,
    number,
    setting,
)


def summary(results: Json) -> Summary:
    rows = [
        [
            arm_name(arm),
            f"{arm['mean']:.3f}",
            *(number(arm[key]) for key in ("pulls", "savings", "bonus", "utility")),
            arm["strategy"],
        ]
        for arm in results["arms"]
    ]
    headers = ["arm", ">mean", ">pulls", ">savings", ">bonus", ">utility", "the arm…"]
    spread = f" (95 % interval {interval(results['regret_ci'])})" if results["regret_ci"] else ""
    return Summary(
        "Simulation",
        setting(results),
        f"Regret {number(results['regret'])}{spread}, revenue {number(results['revenue'])}.",
        [Table(f"Means over {results['settings']['episodes']:,} episodes", headers, rows)],
        warnings=results["warnings"],
    )
