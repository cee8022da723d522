"""The tables and the figure of the findings, from the runs that learning.py has recorded.

python benchmarks/learning_report.py
"""

import collections
from pathlib import Path

import numpy as np
from learning import MECHANISMS, recorded

from strategic_bandit_env.display import style
from strategic_bandit_env.support import Json

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "learning.png"
COLUMNS = {
    "ppo": "PPO from 50 %",
    "ppo-no-trembles": "the same, no trembles",
    "ppo-from-truth": "PPO from the truth",
    "no-regret": "no-regret from 50 %",
    "no-regret-from-truth": "no-regret from the truth",
}
OUTCOMES = {
    "converged-to-truthfulness": "truthful",
    "converged-elsewhere": "elsewhere",
    "inconclusive": "inconclusive",
    "did-not-settle": "unsettled",
}
LEARNERS = {"ppo": ("PPO", "#222222"), "no-regret": ("no-regret", "#9b59d0")}
RUNS: dict[tuple[str, str], list[Json]] = collections.defaultdict(list)
for line in recorded():
    RUNS[line["mechanism"], line["study"]].append(line)


def span(values: list[float]) -> str:
    ends = dict.fromkeys(f"{each:,.0f}" for each in (min(values), max(values)))
    return " to ".join(ends).replace("-", "−")


def equilibria(mechanism: str) -> tuple[list[float], int]:
    """The revenues of those that were found, and the number of searches."""
    ends = [end for run in RUNS[mechanism, "equilibrium"] for end in run["starts"]]
    return [end["revenue"] for end in ends if end["outcome"] == "found"], len(ends)


def outcomes(runs: list[Json]) -> str:
    counts = collections.Counter(OUTCOMES[each["outcome"]] for each in runs)
    return ", ".join(f"{count} {name}" for name, count in counts.most_common())


def revenues(runs: list[Json]) -> str:
    return span([each["average"]["revenue"] for each in runs])


def tables() -> str:
    def table(rows: dict[str, list[str]]) -> str:
        lines = [["", *(f"`{each}`" for each in MECHANISMS)], ["---"] * (1 + len(MECHANISMS))]
        lines += [[name, *cells] for name, cells in rows.items()]
        return "\n".join(f"| {' | '.join(each)} |" for each in lines).replace("|  |", "| |")

    by_study = [
        {title: [cell(RUNS[m, study]) for m in MECHANISMS] for study, title in COLUMNS.items()}
        for cell in (outcomes, revenues)
    ]
    honest = [
        span([each["truthful_revenue"] for each in RUNS[m, "equilibrium"]]) for m in MECHANISMS
    ]
    solved = [
        f"{span(found)} ({len(found)} of {tried})" if found else f"none of {tried}"
        for found, tried in map(equilibria, MECHANISMS)
    ]
    earned = {"honest arms": honest, **by_study[1], "equilibria found": solved}
    return f"{table(by_study[0])}\n\n{table(earned)}"


def curves(mechanism: str, study: str, key: str) -> np.ndarray:
    return np.array([each["curves"][key] for each in RUNS[mechanism, study]], float)


def draw() -> None:
    figure, axes = style.panels(3 * len(MECHANISMS), len(MECHANISMS), height=2.2)
    rows = np.reshape(axes, (3, -1))
    for mechanism, (*shares, revenue) in zip(MECHANISMS, rows.T, strict=True):
        for panel, (study, (name, colour)) in zip(shares, LEARNERS.items(), strict=True):
            starts = study, f"{study}-from-truth"
            half, truth = (100 * curves(mechanism, each, "report_fractions") for each in starts)
            rounds = range(half.shape[1])
            for arm, own in reversed(list(enumerate(style.COLOURS[: half.shape[2]]))):
                style.banded(panel, rounds, half[..., arm], color=own, label=f"arm_{arm}")
                panel.plot(rounds, style.band(truth[..., arm])[1], ":", color=own)
            panel.set(ylim=(-3, 103))
            half, truth = (curves(mechanism, each, "revenue") for each in starts)
            style.banded(revenue, rounds, half, color=colour, label=name)
            revenue.plot(rounds, style.band(truth)[1], ":", color=colour)
        honest = RUNS[mechanism, "equilibrium"][0]["truthful_revenue"]
        revenue.axhline(honest, color=style.GREY, linestyle="--", label="all honest")
        if found := equilibria(mechanism)[0]:
            ends = [rounds[-1] + 0.8] * len(found)
            revenue.plot(ends, found, "<", color=style.COLOURS[7], label="equilibria found")
        revenue.yaxis.set_major_formatter(lambda value, _: style.compact(value).replace("-", "−"))
        revenue.set(xlabel="round of training")
        shares[0].set(title=mechanism)
    for panel in axes:
        panel.set(xticks=rounds[::4], xlim=(-0.5, rounds[-1] + 1.4))
    labels = "PPO arms report, %", "no-regret arms report, %", "the player's revenue"
    for panel, label in zip(rows[:, 0], labels, strict=True):
        panel.set(ylabel=label)
    style.legend_above(figure, axes[0].get_legend_handles_labels()[0][::-1])
    axes[-1].plot([], [], ":", color=style.COLOURS[6], label="from the truth")
    handles = axes[-1].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.savefig(FIGURE)


if __name__ == "__main__":
    print(tables())
    with style.house_style():
        draw()
