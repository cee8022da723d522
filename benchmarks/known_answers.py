"""Self-play and the equilibrium solver on games whose answers are known. Prints Markdown rows.

python benchmarks/known_answers.py ppo --seeds 5
python benchmarks/known_answers.py no-regret --seeds 5
python benchmarks/known_answers.py equilibrium
"""

import argparse
import importlib
import sys
import time
from pathlib import Path

import loky
import numpy as np

from strategic_bandit_env import strategic_bandit_v0, train
from strategic_bandit_env.rewards import Constant, Uniform

CASES = str(Path(__file__).parent.parent / "tests" / "cases")
PRIZE, HORIZON = 30.0, 60
REFUNDS = {"Tullock": (0, 0), "Tullock, refunds": (0, 0.4), "Tullock, three arms": (0, 0.2, 0.4)}
GAMES = ["Rota", *REFUNDS, "AllPay", "AllPay, unequal"]


def game(name: str) -> tuple[object, np.ndarray]:
    """The game, and each arm's mean report fraction at its equilibrium."""
    sys.path.insert(0, CASES)
    contests = importlib.import_module("contests")
    if name == "Rota":
        return strategic_bandit_v0.env([Uniform(0, 1), 0.5], 300, contests.Rota), np.ones(2)
    if name == "AllPay, unequal":  # The second arm cannot bid over 15.
        env = strategic_bandit_v0.env([Constant(1), Constant(0.5)], HORIZON, contests.AllPay(20))
        return env, np.array([0.3125, 0.375])
    costs = 1 - np.array(REFUNDS.get(name, (0, 0)))
    total = (len(costs) - 1) * PRIZE / costs.sum()
    rule, totals = contests.Tullock(PRIZE, tuple(1 - costs)), total * (1 - costs * total / PRIZE)
    if name == "AllPay":
        rule, totals = contests.AllPay(PRIZE), np.full(2, PRIZE / 2)
    env = strategic_bandit_v0.env([Constant(1)] * len(costs), HORIZON, rule)
    return env, totals / (HORIZON / len(costs))


def measure(study: str, name: str, seed: int) -> str:
    env, known = game(name)
    how, started = {"seed": seed, "options": train.RunOptions(workers=1)}, time.process_time()
    solving = study == "equilibrium"
    results = (
        train.equilibrium(env, **how) if solving else train.selfplay(env, learner=study, **how)
    )
    found = [arm["report_fraction"] for arm in results.get("average", results)["arms"]]
    outcome = ", ".join(filter(None, [results["outcome"], results.get("diagnosis")]))
    fractions = (", ".join(f"{each:.3f}" for each in side) for side in (found, known))
    left = max(arm["best"]["gain"] for arm in results["arms"])
    cells = name, seed, outcome, *fractions, f"{left:.2f}", f"{time.process_time() - started:.0f}"
    return f"| {' | '.join(map(str, cells))} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("study", choices=("ppo", "no-regret", "equilibrium"))
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    args = parser.parse_args()
    pool = loky.get_reusable_executor(env={"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9"})
    rows = [
        pool.submit(measure, args.study, name, seed)
        for name in args.only or GAMES
        for seed in range(args.seeds)
    ]
    print("| game | seed | outcome | report fractions | known | largest gain left | CPU seconds |")
    print("| --- | --: | --- | --- | --- | --: | --: |")
    for row in rows:
        print(row.result(), flush=True)
