"""The time and memory of whole commands, with compiled code cached. Prints a Markdown table.

python benchmarks/commands.py
python benchmarks/commands.py --beside 048288e --only audit --turns 3
"""

import argparse
import contextlib
import itertools
import os
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import psutil

ROOT = Path(__file__).parent.parent
COMMANDS = (
    "audit --no-ppo",
    "audit",
    "train",
    "selfplay",
    "equilibrium",
    "equilibrium --mechanism s-se-critical",
    "compare",
    "reproduce",
)
WARM_UPS = (
    "audit --horizon 300 --effort 0.01 --episodes 10 --steps 16 --arms arm_0",
    "compare --horizon 1000 --means 0.9 0.5 --effort 0.01 --episodes 10",
)


def export(commit: str, folder: Path) -> Path:
    """That commit's package, laid out as it is when installed."""
    archive = subprocess.check_output(["git", "archive", commit], cwd=ROOT)
    subprocess.run(["tar", "-x", "-C", folder], input=archive, check=True)
    for name in ("agents", "train"):
        shutil.move(folder / name, folder / "strategic_bandit_env")
    return folder


def measure(words: str, site: Path | None, folder: Path) -> tuple[float, float, float]:
    """Seconds, processor seconds, and the most gigabytes that all its processes held at once."""
    out = folder / f"{'-'.join(words.replace('--', '').split())}{'-beside' * bool(site)}"
    command = [sys.executable, "-m", "strategic_bandit_env.train.cli", *words.split()]
    command += ["--out", str(out), "--overwrite"]
    environment = {**os.environ, "PYTHONPATH": str(site or "")}
    start, peak, quiet, used = time.perf_counter(), 0, subprocess.DEVNULL, {}
    process = psutil.Popen(command, cwd=folder, env=environment, stdout=quiet, stderr=quiet)
    while process.poll() is None:
        with contextlib.suppress(psutil.NoSuchProcess):
            family = [process, *process.children(recursive=True)]
            peak = max(peak, sum(each.memory_info().rss for each in family))
            used |= {each.pid: sum(each.cpu_times()[:2]) for each in family}
        time.sleep(0.2)
    assert process.returncode == 0, words
    return time.perf_counter() - start, sum(used.values()), peak / 1e9


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--beside", metavar="COMMIT", help="time that too, in turns")
    parser.add_argument("--turns", type=int, default=1)
    parser.add_argument("--only", nargs="+", metavar="COMMAND", default=COMMANDS)
    parser.add_argument("--out", type=Path, default=Path("runs/commands"))
    args = parser.parse_args()
    args.out.mkdir(parents=True, exist_ok=True)
    print("| command | time | processor time | peak memory |\n| --- | --: | --: | --: |")
    with tempfile.TemporaryDirectory() as scratch:
        sites = [None, export(args.beside, Path(scratch))] if args.beside else [None]
        for site, words in itertools.product(sites, WARM_UPS):
            measure(words, site, Path(scratch))
        for words in args.only:
            turns = [
                [measure(words, e, args.out.resolve()) for e in sites] for _ in range(args.turns)
            ]
            for site, (seconds, used, memory) in zip(sites, np.median(turns, axis=0), strict=True):
                name = f"`{words}`" + f" at {args.beside}" * bool(site)
                print(
                    f"| {name} | {seconds:,.0f} s | {used:,.0f} s | {memory:.1f} GB |", flush=True
                )
