"""The figures of the findings on credit. This takes about forty minutes on two cores.

python benchmarks/credit.py
"""

import argparse
import math
from pathlib import Path

import numpy as np

from strategic_bandit_env import agents, strategic_bandit_v0, train
from strategic_bandit_env.display import style
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import defaults

ROOT = Path(__file__).parent.parent
ARMS = strategic_bandit_v0.env().possible_agents
PULL_VALUE = 10
BUDGETS = (0, 25, 50, 100, 150, 200, 300, 400, 500, 650, 800, 1_000, 1_250, 1_500, 2_000, 3_000)
WHO = {"the five weak arms": (0, 1, 1, 1, 1, 1), "all six arms": (1,) * 6}


def least_credit(arm: str) -> float:
    """The least, in steps of 0.1, with which topping up to 1 pays under s-se."""
    for tenths in range(1, 1_000):
        env = strategic_bandit_v0.env(credit=tenths / 10)
        if train.evaluate(env, {arm: agents.TopUp()})[arm].verdict == "profitable-deviation":
            return tenths / 10
    return math.nan


def seeking_pulls(shares: tuple[int, ...], budget: float) -> tuple[object, dict[str, agents.Agent]]:
    env = strategic_bandit_v0.env(
        mechanism="ucb", pull_value=PULL_VALUE, credit=[budget * each for each in shares]
    )
    plays = (agents.TopUp() if budget * each else agents.Honest() for each in shares)
    return env, dict(zip(ARMS, plays, strict=True))


def losses(shares: tuple[int, ...]) -> np.ndarray:
    """For each budget: the true rewards that are lost, and the revenue that is."""
    games = [simulate(*seeking_pulls(shares, each), episodes=1_000) for each in BUDGETS]
    means = np.array([(e.rewards.sum(axis=(1, 2)).mean(), e.revenue.mean()) for e in games])
    return means[0] - means


def gain_from_leaving(shares: tuple[int, ...], budget: float, arm: str) -> float:
    """What the search gains over spending all credit at once, as a share of the arm's utility."""
    env, play = seeking_pulls(shares, budget)
    rivals = {name: each for name, each in play.items() if name != arm}
    reply = train.search(env, arm, rivals, effort=0.25)[0].agent
    ours, its = (train.evaluate(env, {arm: e}, rivals=rivals)[arm] for e in (play[arm], reply))
    return its.utility / ours.utility - 1


def draw(rows: list[dict], lost: dict[str, np.ndarray]) -> None:
    figure, (*gains, loss) = style.panels(4, 2, height=2.8)
    for mechanism, panel in zip(dict.fromkeys(e["mechanism"] for e in rows), gains, strict=True):
        for arm in ARMS:
            own = [each for each in rows if (each["mechanism"], each["arm"]) == (mechanism, arm)]
            values = np.array([each["gain"] for each in own])
            pays = np.array([each["verdict"] == "profitable-deviation" for each in own])
            (line,) = panel.plot(values, ".-", label=arm, linewidth=1.2)
            panel.plot(np.flatnonzero(pays), values[pays], "^", color=line.get_color())
        panel.set_xticks(range(len(own)), [f"{float(e['credit']):g}" for e in own])
        panel.set_yscale("symlog", linthresh=1)
        style.log_ticks(panel.yaxis)
        panel.set(title=mechanism, xlabel="credit", ylabel="best gain", ylim=(-0.5, 2e5))
    gains[1].legend(gains[0].get_lines()[1:2], ["lying pays"], loc="upper left")
    for colour, (who, values) in zip(("#222222", "#9b59d0"), lost.items(), strict=True):
        loss.plot(BUDGETS, values[:, 0], color=colour, label=f"rewards, if {who} have it")
        loss.plot(BUDGETS, values[:, 1], ":", color=colour, label="revenue")
    loss.set(title="ucb, with arms that seek pulls", xlabel="each arm's credit", ylabel="loss")
    loss.legend(fontsize=8)
    style.shared_legend(figure, gains[0])
    figure.savefig(ROOT / "docs" / "figures" / "credit.png")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--out", default="runs/credit", help="where the sweep is kept")
    parser.add_argument("--workers", type=int, help="(default: one for each core)")
    args = parser.parse_args()
    options = train.RunOptions(args.out, workers=args.workers)
    rows = train.sweep(ROOT / "examples" / "credit.toml", options=options)["rows"]
    for row in rows:
        gain = f"{row['gain']:.1f} ({row['gain_low']:.1f} to {row['gain_high']:.1f})"
        print(row["mechanism"], row["credit"], row["arm"], gain, row["verdict"], row["strategy"])
    print("Least credit that pays under s-se:", {arm: least_credit(arm) for arm in ARMS[1:]})
    lost = {who: losses(shares) for who, shares in WHO.items()}
    for who, values in lost.items():
        print(f"ucb, {who}: credit, rewards lost, revenue lost, with means", defaults.MEANS)
        print(np.column_stack([BUDGETS, values]).round().astype(int))
        left = {arm: round(gain_from_leaving(WHO[who], 200, arm), 4) for arm in ARMS}
        print("Share of its utility that an arm gains by leaving, at a credit of 200:", left)
    with style.house_style():
        draw(rows, lost)
