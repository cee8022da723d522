"""How often do the intervals cover a known gain, and is a truthful rule ever accused?"""

import loky
import numpy as np

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction
from strategic_bandit_env.mechanisms import SSE, Standing
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import AuditSettings, RunOptions, audit
from strategic_bandit_env.train.judging.intervals import mean_interval

POPULATION, TRIALS, AUDITS = 200_000, 500, 20
SIZES = (50, 200, 2_000)


def coverage(fraction: float) -> str:
    """Samples are drawn from a large population of real games, whose mean gain is known exactly."""
    env, rng = strategic_bandit_v0.env(), np.random.default_rng(0)
    lying, honest = (
        simulate(env, agents, episodes=POPULATION, threads=1).utilities[:, 0]
        for agents in ({"arm_0": ConstantFraction(fraction)}, None)
    )
    gains = lying - honest
    cells = []
    for size in SIZES:
        low, high = np.array([mean_interval(rng.choice(gains, size)) for _ in range(TRIALS)]).T
        above, below = np.mean(low > gains.mean()), np.mean(high < gains.mean())
        cells.append(f"{1 - above - below:.1%} ({above:.1%} too high)")
    return (
        f"| {fraction:.0%} | {gains.mean():,.0f} | {np.median(gains):,.0f} | {' | '.join(cells)} |"
    )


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
    print("| arm_0 reports | mean gain | median |", *(f"{size:,} episodes |" for size in SIZES))
    print("| --: " * (3 + len(SIZES)) + "|")
    print(*pool.map(coverage, (0.6, 0.66)), sep="\n")
    found = [verdict for each in pool.map(verdicts, range(AUDITS)) for verdict in each]
    print("\nAll reports refunded:", {name: found.count(name) for name in sorted(set(found))})
