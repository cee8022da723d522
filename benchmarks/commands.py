"""Whole commands beside an earlier commit, timed in turns. Prints a Markdown table.

python benchmarks/commands.py --beside ef26b43 --turns 3
"""

import argparse
import os
import shutil
import statistics
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

ROOT = Path(__file__).parent.parent
WARM_UP = "audit --horizon 100 --effort 0.01 --episodes 10 --steps 16 --arms arm_0"
CLOSE = " ".join(f"{0.6 - arm / 200:.3f}" for arm in range(60))
COMMANDS = {
    "`audit`": "audit",
    "`audit --no-ppo`": "audit --no-ppo",
    "the same for 60 arms, at T = 300 and effort 0.02": (
        f"audit --no-ppo --horizon 300 --effort 0.02 --means {CLOSE}"
    ),
    "`reproduce`": "reproduce",
}


def export(commit: str, folder: Path) -> Path:
    """That commit's package, laid out as it is when installed."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name in ("agents", "train"):
        shutil.move(folder / name, folder / "strategic_bandit_env")
    return folder


def measure(words: str, site: Path | None) -> tuple[float, float]:
    """Seconds, and the most gigabytes that all its processes held at once."""
    command = [sys.executable, "-m", "strategic_bandit_env.train.cli", *words.split()]
    environment = {**os.environ, "PYTHONPATH": str(site or "")}
    with tempfile.TemporaryDirectory() as folder:
        start, peak, quiet = time.perf_counter(), 0, subprocess.DEVNULL
        process = psutil.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
        while process.poll() is None:
            try:
                family = [process, *process.children(recursive=True)]
                peak = max(peak, sum(each.memory_info().rss for each in family))
            except psutil.NoSuchProcess:
                continue
            time.sleep(0.2)
        assert process.returncode == 0, words
        return time.perf_counter() - start, peak / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", default="ef26b43", help="(default: release 0.1.0)")
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--only", metavar="COMMAND", choices=COMMANDS.values())
    args = parser.parse_args()
    print(f"| command | time | at {args.beside} | times as fast | peak memory |")
    print("| --- | --: | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as scratch:
        sites = None, export(args.beside, Path(scratch))
        for site in sites:
            measure(WARM_UP, site)
        for name, words in COMMANDS.items():
            if words != (args.only or words):
                continue
            turns = [[measure(words, site) for site in sites] for _ in range(args.turns)]
            now, then = (statistics.median(turn[side][0] for turn in turns) for side in (0, 1))
            ratio = statistics.median(theirs[0] / ours[0] for ours, theirs in turns)
            memory = max(ours[1] for ours, _ in turns)
            cells = f"{now:.0f} s | {then:.0f} s | {ratio:.2f} | {memory:.2f} GB"
            print(f"| {name} | {cells} |", flush=True)
