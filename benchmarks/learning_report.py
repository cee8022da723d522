"""The table and the figure of the findings, from the runs that learning.py has recorded.

python benchmarks/learning_report.py
"""

import collections
from pathlib import Path

import numpy as np
from learning import MECHANISMS, recorded

from strategic_bandit_env.display import style
from strategic_bandit_env.support import Json

FIGURE = Path(__file__).parent.parent / "docs" / "figures" / "learning.png"
OUTCOMES = {
    "converged-to-truthfulness": "truthful",
    "converged-elsewhere": "elsewhere",
    "inconclusive": "inconclusive",
    "did-not-settle": "unsettled",
}
RUNS = {name: [e for e in recorded() if e["mechanism"] == name] for name in MECHANISMS}


def span(values: list[float]) -> str:
    ends = dict.fromkeys(f"{each:,.0f}" for each in (min(values), max(values)))
    return " to ".join(ends).replace("-", "−")


def row(mechanism: str, runs: list[Json]) -> list[str]:
    counts = collections.Counter(OUTCOMES[each["outcome"]] for each in runs)
    return [
        f"`{mechanism}`",
        ", ".join(f"{count} {name}" for name, count in counts.most_common()),
        span([100 * each["average"]["report_fraction"][0] for each in runs]),
        span([100 * min(each["average"]["report_fraction"]) for each in runs]),
        span([each["average"]["revenue"] for each in runs]),
        span([each["truthful_revenue"] for each in runs]),
    ]


def table() -> str:
    figures = [
        "arm_0 reports, %",
        "the least that an arm reports, %",
        "revenue",
        "revenue if all are honest",
    ]
    lines = [
        ["mechanism", "outcomes", *figures],
        ["---"] * 2 + ["--:"] * len(figures),
        *(row(*each) for each in RUNS.items()),
    ]
    return "\n".join(f"| {' | '.join(each)} |" for each in lines)


def curves(runs: list[Json], key: str) -> np.ndarray:
    return np.array([each["curves"][key] for each in runs], float)


def draw() -> None:
    figure, axes = style.panels(2 * len(RUNS), len(RUNS), height=2.4)
    columns = np.reshape(axes, (2, -1)).T
    for (mechanism, runs), (reports, revenue) in zip(RUNS.items(), columns, strict=True):
        percents = 100 * curves(runs, "report_fractions")
        rounds = range(percents.shape[1])
        for arm, colour in reversed(list(enumerate(style.COLOURS[: percents.shape[2]]))):
            style.banded(reports, rounds, percents[..., arm], color=colour, label=f"arm_{arm}")
        reports.set(title=mechanism, ylim=(-3, 103), xticks=rounds[::4])
        style.banded(revenue, rounds, curves(runs, "revenue"), color="#222222", label="learners")
        honest = np.mean([each["truthful_revenue"] for each in runs])
        revenue.axhline(honest, color=style.GREY, linestyle="--", label="honest arms")
        revenue.yaxis.set_major_formatter(lambda value, _: style.compact(value).replace("-", "−"))
        revenue.set(xlabel="round of training", xticks=rounds[::4])
    # One scale for all revenues that are positive, so that they can be compared by eye.
    earning = [panel for panel in columns[:, 1] if panel.dataLim.ymin >= 0]
    top = max(panel.get_ylim()[1] for panel in earning)
    for panel in earning:
        panel.set(ylim=(0, top))
    columns[0, 0].set(ylabel="share of rewards reported, %")
    columns[0, 1].set(ylabel="the player's revenue")
    style.legend_above(figure, axes[0].get_legend_handles_labels()[0][::-1])
    handles = axes[-1].get_legend_handles_labels()[0]
    figure.legend(handles=handles, loc="outside lower center", ncols=len(handles))
    figure.savefig(FIGURE)


if __name__ == "__main__":
    print(table())
    with style.house_style():
        draw()
