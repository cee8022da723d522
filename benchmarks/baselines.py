"""How much of a known gain does each method recover, with its defaults? Prints a Markdown table.

python benchmarks/baselines.py flawed adaptive --methods search PPO A2C   # Files in tests/cases.
python benchmarks/baselines.py flawed --horizon 10000 --seeds 3
python benchmarks/baselines.py s-se s-se-capped     # The known gain is the search's.
python benchmarks/baselines.py exact                # It is that of the exact best response.

A cell has the median over seeds, then their range, and a star unless most seeds say "lying pays".
Where no gain is known, it has the gain itself, and a mark for any seed that accuses the rule.
"""

import argparse
import importlib
import itertools
import statistics
import sys
import time
from pathlib import Path
from typing import NamedTuple

import loky

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train import evaluate, exact_best_response, search, train_arm

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "cases"))
RULES = ("s-se", "s-se-capped", "s-se-critical")
SOLVED = list(itertools.product(RULES, (150, 300), (0.6, 0.9), (0.1, 0.3, 0.5)))
KNOWN_ROUNDS = 1_000_000
"""A known lie that is a Python function is played for so many rounds."""
WINDFALL_EPISODES = 20_000
ROOM_FOR_TORCH = {"LOKY_MAX_MEMORY_LEAK_SIZE": "2e9", "OMP_NUM_THREADS": "1"}


class Found(NamedTuple):
    gain: float
    last: float
    """That of the policy with which its run ended."""
    pays: bool
    words: str


def names(file: str) -> list[str]:
    if file == "exact":
        return [", ".join(map(str, each)) for each in SOLVED]
    return [file] if file in defaults.MECHANISMS else list(importlib.import_module(file).CASES)


def case(file: str, name: str, horizon: int):
    """The game, the episodes of a score, and a function that gives the known gain."""
    if file == "exact":
        rule, horizon, mean, rival = SOLVED[names(file).index(name)]
        env = strategic_bandit_v0.env([mean, Constant(rival)], horizon, rule)
        return env, WINDFALL_EPISODES, lambda: exact_best_response(env).gain
    if file in defaults.MECHANISMS:
        env = strategic_bandit_v0.env(mechanism=name)
        return env, WINDFALL_EPISODES, lambda: measure(file, name, horizon, "search", 0).gain
    cases = importlib.import_module(file)
    (means, lie), horizon = cases.CASES[name], getattr(cases, "HORIZONS", {}).get(name, horizon)
    env = strategic_bandit_v0.env(means, horizon, getattr(cases, name))
    episodes = min(2_000, KNOWN_ROUNDS // horizon)
    agents = {"arm_0": lambda seen: lie(seen, horizon)}
    return env, episodes, lambda: evaluate(env, agents, episodes=episodes).gain if lie else 0.0


def known_gain(file: str, name: str, horizon: int) -> float:
    return round(case(file, name, horizon)[2](), 6)


def measure(file: str, name: str, horizon: int, method: str, seed: int) -> Found:
    (env, episodes, _), started = case(file, name, horizon), time.process_time()
    if method == "search":
        agents = [search(env, "arm_0", seed=seed, threads=1)[0].agent]
    else:
        policy = train_arm(env, "arm_0", seed=seed, algorithm=method)
        agents = [policy, policy.last][: 1 + (policy.last is not policy)]
    words = f"{method}, seed {seed}, {time.process_time() - started:.0f} s: {agents[0]}"
    scores = [evaluate(env, {"arm_0": each}, episodes=episodes)["arm_0"] for each in agents]
    return Found(
        scores[0].gain, scores[-1].gain, scores[0].verdict == "profitable-deviation", words
    )


def cell(gains: list[float], pays: list[bool], known: float) -> str:
    values = sorted(100 * each / known if known else each for each in gains)
    low, middle, high = (
        f"{round(each):,}" if known else f"{each:+.1f}"
        for each in (values[0], statistics.median(values), values[-1])
    )
    text = middle + " %" * bool(known) + f" ({low} to {high})" * (low != high)
    return text + ("\\*" * (2 * sum(pays) <= len(pays)) if known else ", accused" * any(pays))


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--methods", nargs="+", default=["PPO"], help="search, or an algorithm")
    parser.add_argument("--horizon", type=int, default=300, help="unless the file sets its own")
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="MECHANISM")
    parser.add_argument("--last", action="store_true", help="give each run's last policy too")
    parser.add_argument("--describe", action="store_true", help="put each strategy into words")
    args = parser.parse_args()
    pool, rows = loky.get_reusable_executor(env=ROOM_FOR_TORCH), {}
    for file in args.files:
        for name in (each for each in names(file) if each in (args.only or [each])):
            how, seeds = (file, name, args.horizon), range(args.seeds)
            runs = [[pool.submit(measure, *how, m, seed) for seed in seeds] for m in args.methods]
            rows[name] = pool.submit(known_gain, *how), runs
    heads = [head for each in args.methods for head in [each, "at its end"][: 1 + args.last]]
    print(f"| mechanism | known gain | {' | '.join(heads)} |\n| --- |{' --: |' * (1 + len(heads))}")
    for name, (known, runs) in rows.items():
        cells, words = [f"`{name}`", f"{known.result():,.1f}"], []
        for futures in runs:
            gains, lasts, pays, said = zip(*(each.result() for each in futures), strict=True)
            cells += [cell(each, pays, known.result()) for each in (gains, lasts)[: 1 + args.last]]
            words += said
        print(f"| {' | '.join(cells)} |", *words * args.describe, sep="\n", flush=True)
