"""What does an audit without PPO make of lies that are hard to see? Prints a Markdown table.

python benchmarks/subtle_lies.py
python benchmarks/subtle_lies.py --only drawn-means --seeds 10
"""

import argparse
import collections
import statistics
import sys
import time
from pathlib import Path

import loky

from strategic_bandit_env.train import AuditSettings, RunOptions, audit

sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "cases"))


def cases() -> dict:
    from subtle import CASES

    return CASES


def measure(name: str, seed: int) -> tuple[float, str, float]:
    """The gain that the audit reports for arm_0, its verdict, and the processor time."""
    how = {"seed": seed, "settings": AuditSettings(ppo_seeds=0), "options": RunOptions(workers=1)}
    started = time.process_time()
    (arm,) = audit(cases()[name].env(), ["arm_0"], **how)["arms"]
    return arm["best"]["gain"], arm["verdict"], time.process_time() - started


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--only", nargs="+", choices=cases(), default=list(cases()))
    args = parser.parse_args()
    pool = loky.get_reusable_executor()
    runs = {name: [pool.submit(measure, name, e) for e in range(args.seeds)] for name in args.only}
    print("| case | known gain | median gain | range | verdicts | processor time |")
    print("| --- | --: | --: | --: | --- | --: |")
    for name, futures in runs.items():
        gains, verdicts, seconds = zip(*(each.result() for each in futures), strict=True)
        counts = ", ".join(f"{n} `{v}`" for v, n in collections.Counter(verdicts).most_common())
        print(
            f"| {name} | {cases()[name].gain} | {statistics.median(gains):.0f} "
            f"| {min(gains):.0f} to {max(gains):.0f} | {counts} "
            f"| {statistics.median(seconds):.0f} s |",
            flush=True,
        )
