"""Time and memory to read a log of one and of ten million rows. Prints a Markdown table."""

import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

READ = """
import resource, sys, time
from strategic_bandit_env.logs import read_log
def peak(): return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
before, start = peak(), time.perf_counter()
rows = read_log(sys.argv[1]).rows
print(f"{rows:,} | {time.perf_counter() - start:.1f} s | {peak() - before:.0f} MB |")
"""

if __name__ == "__main__":
    print("| rewards | file | rows | time | added memory |\n| --- | --: | --: | --: | --: |")
    rng = np.random.default_rng(0)
    for kind, digits in (("0 or 1", 0), ("all different", 10)):
        for blocks in (10, 100):
            with tempfile.TemporaryDirectory() as folder:
                path = Path(folder, "log.csv")
                with path.open("w") as file:
                    file.write("supplier,outcome\n")
                    for _ in range(blocks):
                        values = enumerate(rng.random(100_000).tolist())
                        file.writelines(f"firm {n % 6},{x:.{digits}f}\n" for n, x in values)
                print(f"| {kind} | {path.stat().st_size / 1e6:.0f} MB |", end=" ", flush=True)
                subprocess.run([sys.executable, "-c", READ, path], check=True)
