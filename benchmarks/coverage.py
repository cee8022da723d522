"""How often does an interval miss a known gain, and is a truthful rule ever accused?

An interval that lies below the true gain clears a lie whose gain is just over the tolerance.
"""

import sys
from pathlib import Path

import loky
import numpy as np

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import Agent, ConstantFraction, Schedule, Silent
from strategic_bandit_env.mechanisms import SSE, Standing
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import AuditSettings, RunOptions, audit
from strategic_bandit_env.train.judging.intervals import gain_interval
from strategic_bandit_env.train.judging.sample_size import usual_episodes

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "cases"))

POPULATION, TRIALS, AUDITS = 400_000, 1_000, 20
SIZES = ("200 episodes", "2,000 episodes", "the fewest by default")
LIES = [
    ("se", ConstantFraction(0.8)),
    *(("s-se", ConstantFraction(each)) for each in (0.6, 0.63, 0.66, 0.69, 0.7)),
    ("s-se", Schedule([(617, 0.61)])),
    ("rare-fine", Silent()),
    ("drawn-means", Schedule([(2635, 0.82456)])),
]


def game(name: str):
    import subtle

    if name == "rare-fine":
        return subtle.rare_fine()
    return (
        subtle.CASES[name].env()
        if name in subtle.CASES
        else strategic_bandit_v0.env(mechanism=name)
    )


def coverage(mechanism: str, lie: Agent) -> str:
    """Samples are drawn from a large population of real games, whose mean gain is known exactly."""
    env, rng = game(mechanism), np.random.default_rng(0)
    lying, honest = (
        simulate(env, agents, episodes=POPULATION, threads=1).utilities[:, 0]
        for agents in ({"arm_0": lie}, None)
    )
    gains = lying - honest
    cells = [f"`{mechanism}`", str(lie), *(f"{f(gains):,.0f}" for f in (np.mean, np.median))]
    for size in (200, 2_000, usual_episodes(env.game)):
        low, high = np.array([gain_interval(rng.choice(gains, size)) for _ in range(TRIALS)]).T
        cells += [f"{np.mean(high < gains.mean()):.1%}", f"{np.mean(low > gains.mean()):.1%}"]
    return f"| {' | '.join(cells)} |"


class Refund(SSE):
    """Every report is paid back, so an arm keeps all its rewards and lying only costs it pulls."""

    def bonus(self, arm: Standing) -> float:
        return arm.reports


def verdicts(seed: int) -> list[str]:
    env = strategic_bandit_v0.env([0.9, 0.6, 0.5], 3_000, Refund)
    settings = AuditSettings(effort=0.25, ppo_seeds=0)
    results = audit(env, seed=seed, settings=settings, options=RunOptions(workers=1))
    return [arm["verdict"] for arm in results["arms"]]


if __name__ == "__main__":
    pool = loky.get_reusable_executor()
    heads = (f"{size}: too low | too high |" for size in SIZES)
    print("| rule | arm_0 | mean gain | median |", *heads)
    print("| --- | --- " + "| --: " * (2 + 2 * len(SIZES)) + "|")
    print(*pool.map(coverage, *zip(*LIES, strict=True)), sep="\n", flush=True)
    found = [verdict for each in pool.map(verdicts, range(AUDITS)) for verdict in each]
    print("\nAll reports refunded:", {name: found.count(name) for name in sorted(set(found))})
