"""How much of a known lie's gain does the default audit recover? Prints a Markdown table.

python benchmarks/flaws.py flawed held_out       # The files in tests/cases.
python benchmarks/flaws.py flawed --no-ppo --horizons 300 --only Stars --describe

A file with `HORIZONS` gives each of its mechanisms its own T, so pass just one of --horizons.
"""

import argparse
import importlib
import sys
from pathlib import Path

import loky

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate

CASES = str(Path(__file__).parent.parent / "tests" / "cases")
KNOWN_ROUNDS = 1_000_000
"""The known lie is a Python function, so it is compared with the audit's on fewer games."""


def measure(file: str, name: str, horizon: int, ppo: bool) -> tuple[str, str]:
    sys.path.insert(0, CASES)
    cases = importlib.import_module(file)
    (means, lie), horizon = cases.CASES[name], getattr(cases, "HORIZONS", {}).get(name, horizon)
    env = strategic_bandit_v0.env(means, horizon, getattr(cases, name))
    settings = AuditSettings(ppo_seeds=int(ppo)).within_reach(env.game)
    results = audit(env, ["arm_0"], settings=settings, options=RunOptions(workers=1))
    (arm,) = results["arms"]
    known, share = "–", arm["verdict"]
    if lie:
        theirs, ours = (
            evaluate(env, {"arm_0": each}, episodes=min(2_000, KNOWN_ROUNDS // horizon)).gain
            for each in (lambda seen: lie(seen, horizon), results.strategies["arm_0"])
        )
        known, share = f"{theirs:,.1f}", f"{ours / theirs:.0%}"
        if arm["verdict"] != "profitable-deviation":
            share += f", {arm['verdict']}"
    cells = [known, share + ", cut short" * arm["cut_short"]]
    cells += [f"{arm['ppo']['gain']:+,.1f}"] if ppo else []
    return " | ".join(cells), f"{name}, T = {horizon:,}: {arm['best']['strategy']}"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--horizons", nargs="+", type=int, default=[300, 10_000])
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--no-ppo", action="store_true")
    parser.add_argument("--describe", action="store_true")
    args = parser.parse_args()
    sys.path.insert(0, CASES)
    pool = loky.get_reusable_executor()
    rows = {
        name: [pool.submit(measure, file, name, t, not args.no_ppo) for t in args.horizons]
        for file in args.files
        for name in importlib.import_module(file).CASES
        if name in (args.only or [name])
    }
    more = ["recovered"] + ["PPO's gain"] * (not args.no_ppo)
    heads = [head for t in args.horizons for head in (f"T = {t:,}: known gain", *more)]
    print(f"| mechanism | {' | '.join(heads)} |\n| --- {'| --: ' * len(heads)}|")
    for name, futures in rows.items():
        cells, lies = zip(*(each.result() for each in futures), strict=True)
        print(f"| `{name}` | {' | '.join(cells)} |", *lies * args.describe, sep="\n", flush=True)
