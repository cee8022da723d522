"""What does stopping PPO at rest give up? Trains in full, and prints a Markdown table.

A run that stops is the beginning of the full run, so the full curves show both.
"""

import argparse
import importlib
import sys
from pathlib import Path

import loky

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.train import train_arm
from strategic_bandit_env.train.responses.ppo import is_at_rest

CASES = str(Path(__file__).parent.parent / "tests" / "cases")


def measure(name: str, horizon: int, hold: int | None) -> str:
    sys.path.insert(0, CASES)
    cases = importlib.import_module("flawed")
    env = strategic_bandit_v0.env(cases.CASES[name][0], horizon, getattr(cases, name))
    curves = [run["curve"] for run in train_arm(env, "arm_0", hold=hold).settings["runs"]]
    stopped = [
        next((curve[:end] for end in range(len(curve)) if is_at_rest(curve[:end])), curve)
        for curve in curves
    ]
    share = sum(each[-1]["steps"] for each in stopped) / sum(each[-1]["steps"] for each in curves)
    early, full = (max(p["gain"] for each in side for p in each) for side in (stopped, curves))
    return f"| `{name}` | {horizon:,} | {share:.0%} | {early:+,.2f} | {full:+,.2f} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--horizons", nargs="+", type=int, default=[300, 10_000])
    parser.add_argument("--hold", type=int)
    parser.add_argument("--only", nargs="+")
    args = parser.parse_args()
    sys.path.insert(0, CASES)
    names, pool = args.only or importlib.import_module("flawed").CASES, loky.get_reusable_executor()
    rows = [pool.submit(measure, name, t, args.hold) for t in args.horizons for name in names]
    print("| mechanism | T | steps taken | best gain until then | in the full run |")
    print("| --- | --: | --: | --: | --: |")
    for row in rows:
        print(row.result(), flush=True)
