"""How much of a known lie's gain does the default `train_arm` recover? Prints a Markdown table.

python benchmarks/learners.py flawed adaptive --seeds 3     # The files in tests/cases.
python benchmarks/learners.py flawed --horizon 10000
python benchmarks/learners.py s-se s-se-capped              # The search's lie is the known one.
"""

import argparse
import importlib
import statistics
import sys
import time
from pathlib import Path

import loky

from strategic_bandit_env import defaults, strategic_bandit_v0
from strategic_bandit_env.train import evaluate, search, train_arm

CASES = str(Path(__file__).parent.parent / "tests" / "cases")
KNOWN_ROUNDS = 300_000
"""A known lie that is a Python function is compared with PPO's on fewer games."""


def measure(file: str, name: str, horizon: int, seed: int) -> tuple[float, str, float, float, str]:
    """The known gain, and PPO's verdict, gain, last policy's gain and words."""
    if file == name:
        env, episodes = strategic_bandit_v0.env(mechanism=name), 2_000
        known = search(env, "arm_0", threads=1)[0].agent
    else:
        sys.path.insert(0, CASES)
        cases = importlib.import_module(file)
        horizon = getattr(cases, "HORIZONS", {}).get(name, horizon)
        (means, lie), episodes = cases.CASES[name], KNOWN_ROUNDS // horizon
        env = strategic_bandit_v0.env(means, horizon, getattr(cases, name))
        known = lambda seen: lie(seen, horizon) if lie else 1.0  # noqa: E731
    started = time.process_time()
    policy = train_arm(env, "arm_0", seed=seed)
    seconds = time.process_time() - started
    theirs, kept, last = (
        evaluate(env, {"arm_0": each}, episodes=episodes)["arm_0"]
        for each in (known, policy, policy.last)
    )
    runs = [
        f"{r['hold']}: {max(p['gain'] for p in r['curve']):,.1f}" for r in policy.settings["runs"]
    ]
    words = f"{name}, seed {seed}, {seconds:.0f} s: {policy}. Best gain by hold: {'; '.join(runs)}"
    return theirs.gain, kept.verdict, kept.gain, last.gain, words


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("files", nargs="+")
    parser.add_argument("--horizon", type=int, default=300)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--only", nargs="+")
    parser.add_argument("--describe", action="store_true")
    args = parser.parse_args()
    sys.path.insert(0, CASES)
    pool = loky.get_reusable_executor()
    rows = {
        name: [pool.submit(measure, file, name, args.horizon, seed) for seed in range(args.seeds)]
        for file in args.files
        for name in ([file] if file in defaults.MECHANISMS else importlib.import_module(file).CASES)
        if name in (args.only or [name])
    }
    print("| mechanism | known gain | PPO, by seed | its last policy | lying pays |")
    print("| --- | --: | --: | --: | --: |")
    for name, futures in rows.items():
        gains, verdicts, *found, words = zip(*(each.result() for each in futures), strict=True)
        known = statistics.fmean(gains)
        shares = (", ".join(f"{g / known:.0%}" if known else f"{g:+.1f}" for g in e) for e in found)
        pays = f"{verdicts.count('profitable-deviation')} of {args.seeds}"
        cells = [f"`{name}`", f"{known:,.1f}" if known else "sound", *shares, pays]
        print(f"| {' | '.join(cells)} |", *words * args.describe, sep="\n", flush=True)
