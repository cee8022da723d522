"""Time and memory to read a long log, and one of many columns. Prints a Markdown table."""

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
LOGS = [
    *(("0 or 1", 0, 0, rows) for rows in (10**6, 10**7)),
    *(("all different", 10, 0, rows) for rows in (10**6, 10**7)),
    ("0 or 1, among 90 columns", 0, 88, 10**4),
]
"""Each has its name, the digits of a reward, its further columns and its rows."""

if __name__ == "__main__":
    print("| rewards | file | rows | time | added memory |\n| --- | --: | --: | --: | --: |")
    rng = np.random.default_rng(0)
    for kind, digits, further, rows in LOGS:
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "log.csv")
            with path.open("w") as file:
                file.write("supplier,reward" + "".join(f",x{k}" for k in range(further)) + "\n")
                for _ in range(rows // 10_000):
                    block = enumerate(rng.random((10_000, 1 + further)).tolist())
                    file.writelines(
                        ",".join([f"firm {n % 6}", f"{x:.{digits}f}", *map(str, rest)]) + "\n"
                        for n, (x, *rest) in block
                    )
            print(f"| {kind} | {path.stat().st_size / 1e6:.0f} MB |", end=" ", flush=True)
            subprocess.run([sys.executable, "-c", READ, path], check=True)
