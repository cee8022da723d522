"""Summaries of the runs on one game, and of a log that was read."""

from strategic_bandit_env.logs import Log
from strategic_bandit_env.storage import Json

from .summary import (
    VERDICTS,
    Summary,
    Table,
    arm_name,
    gain,
    interval,
    listed,
    number,
    percent,
    setting,
)


def log_summary(log: Log) -> Summary:
    rows = [
        [f"arm_{index}", str(arm.label), f"{arm.counts.sum():,}", f"{arm.mean:.4f}"]
        for index, arm in enumerate(log.arms)
    ]
    return Summary(
        "Data",
        f"{log.name} ({log.encoding}, split at {log.delimiter!r})",
        str(log),
        [Table("The arms", ["arm", "label", ">rows", ">mean"], rows)],
        warnings=log.warnings,
    )


def simulate(results: Json) -> Summary:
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


def evaluate(results: Json, title: str = "Evaluation") -> Summary:
    arms = results["arms"]
    measures = {
        "honest utility": lambda arm: number(arm["truthful_utility"]),
        "mean gain": gain,
        "95 % interval": lambda arm: interval(arm["gain_ci"]),
        "median gain": lambda arm: number(arm["median_gain"], signed=True),
        "episodes gained": lambda arm: percent(arm["share_gained"]),
        "tolerance": lambda arm: number(arm["tolerance"]),
    }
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
        " ".join(f"{arm_name(arm)} {arm['strategy']}: {VERDICTS[arm['verdict']]}." for arm in arms),
        [Table(f"Over {results['episodes']:,} paired episodes", headers, rows)],
        [revenue, results["note"]],
        results["warnings"],
    )


def train(results: Json) -> Summary:
    return evaluate(results, "Training")


def audit(results: Json) -> Summary:
    arms, rivals = results["arms"], results["settings"]["rivals"]
    verdicts = [
        [
            arm_name(arm),
            number(arm["truthful_utility"]),
            gain(arm["best"]),
            interval(arm["best"]["gain_ci"]),
            VERDICTS[arm["verdict"]],
        ]
        for arm in arms
    ]
    headers = ["arm", ">honest utility", ">best gain", ">95 % interval", "verdict"]
    tables = [Table("Verdicts", headers, verdicts)]
    if arms[0]["ppo"]:
        tables.append(_ppo_table(arms))
    gainers = [arm for arm in arms if arm["verdict"] != "none-found"]
    notes = [
        f"{_deviation(arm)} Its median gain is {number(arm['best']['median_gain'], signed=True)}, "
        f"it gains in {percent(arm['best']['share_gained'])} of episodes, and the player's "
        f"revenue changes by {number(arm['best']['revenue_change'], signed=True)}."
        for arm in gainers
    ]
    notes.append(f"Honest play is to {results['honest_play']}. {results['note']}")
    return Summary(
        "Audit",
        f"{setting(results)}; {rivals if isinstance(rivals, str) else 'given'} rivals",
        _audit_headline(arms),
        tables,
        notes,
        results["warnings"],
    )


def _audit_headline(arms: list[Json]) -> str:
    def having(verdict: str) -> list[str]:
        return [arm_name(arm) for arm in arms if arm["verdict"] == verdict]

    if liars := having("profitable-deviation"):
        return f"Not truthful here: lying pays for {listed(liars)}."
    if unclear := having("inconclusive"):
        return f"Too close to call for {listed(unclear)}. More episodes may settle it."
    return "No profitable lie was found for any arm audited."


def _deviation(arm: Json) -> str:
    return f"Best deviation ({arm['best']['method']}): {arm_name(arm)} {arm['best']['strategy']}."


def _ppo_table(arms: list[Json]) -> Table:
    seeds = len(arms[0]["ppo"]["seeds"])
    headers = ["arm", ">search's gain", ">PPO's gain", ">95 % interval", ">PPO reports"]
    rows = []
    for arm in arms:
        ppo = arm["ppo"]
        row = [arm_name(arm), gain(arm["search"]), gain(ppo), interval(ppo["gain_ci"])]
        row.append(percent(ppo["report_fraction"]))
        if seeds > 1:
            row.append(
                f"{number(ppo['mean_gain_over_seeds'])} ± {number(ppo['gain_std_over_seeds'])}"
            )
        rows.append(row)
    if seeds > 1:
        headers.append(f">{seeds} seeds: mean ± sd")
    return Table("What each method found", headers, rows)


_OUTCOMES = {
    "converged-to-truthfulness": "Play converged to truthfulness",
    "converged-elsewhere": "Play converged, but not to truthfulness",
    "did-not-settle": "Play did not settle",
}


def selfplay(results: Json) -> Summary:
    arms, reasons = results["arms"], results["reasons"]
    rows = [
        [
            arm_name(arm),
            percent(arm["report_fraction"]),
            number(arm["utility"]),
            number(arm["truthful_utility"]),
            gain(arm["best"]),
            arm["verdict"],
        ]
        for arm in arms
    ]
    headers = ["arm", ">reports", ">utility", ">if all honest", ">gain left", "verdict"]
    notes = [
        f"The player's revenue is {number(results['revenue'])}, against "
        f"{number(results['truthful_revenue'])} if all were honest. The gains left add up to "
        f"{number(results['history'][-1]['deviation_gain_sum'])}.",
        *(_deviation(arm) for arm in arms if arm["verdict"] != "none-found"),
        results["note"],
    ]
    return Summary(
        "Self-play",
        setting(results),
        _OUTCOMES[results["outcome"]] + (f": {'; '.join(reasons)}." if reasons else "."),
        [Table("The final policies", headers, rows)],
        notes,
        results["warnings"],
    )
