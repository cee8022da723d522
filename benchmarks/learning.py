"""Where no-regret arms end up under four mechanisms. This takes over two hours on two cores.

python benchmarks/learning.py

Each finished run adds a line to learning.jsonl, and a run that has its line is not made again.
Delete that file to start afresh. `learning_report.py` turns it into tables and a figure.
"""

import argparse
import itertools
import json
import time
from concurrent.futures import as_completed
from pathlib import Path
from typing import Any

from strategic_bandit_env import strategic_bandit_v0, train
from strategic_bandit_env.play import cores
from strategic_bandit_env.support import storage
from strategic_bandit_env.train.jobs.workers import worker_pool
from strategic_bandit_env.train.judging.budgets import within_budget

RECORD = Path(__file__).with_suffix(".jsonl")
MECHANISMS = ("s-se", "s-se-critical", "ucb-vcg", "ucb")
LEARNER = "no-regret"
SHORT_CHECKS: dict[tuple[str, int], storage.Json] = {
    **{("s-se", seed): {"budget": 0.05, "episodes": 2_000} for seed in (0, 1, 2)},
    **{("ucb", seed): {"budget": 0.05} for seed in (1, 2)},
}
"""The runs whose last checks are cut down to save time, by mechanism and seed, with their settings.

Play ends far from the truth in all of them. Such a check can refute an arm, but cannot clear one.
"""


def recorded() -> list[storage.Json]:
    lines = RECORD.read_text().splitlines() if RECORD.exists() else []
    return list(map(json.loads, lines))


def name_of(line: storage.Json) -> tuple[str, int]:
    return line["mechanism"], line["seed"]


def record(line: storage.Json) -> None:
    lines = sorted([*recorded(), line], key=name_of)
    storage.write_text(RECORD, "".join(json.dumps(e, separators=",:") + "\n" for e in lines))
    print(*name_of(line), line["outcome"], f"{line['seconds']:,.0f} s", flush=True)


def measure(mechanism: str, seed: int, folder: Path) -> storage.Json:
    """Run `selfplay` once on the default instance, and return the line to record."""
    env, started = strategic_bandit_v0.env(mechanism=mechanism), time.process_time()
    options = train.RunOptions(folder / f"{mechanism}-{seed}", workers=1)
    settings = within_budget(train.SelfPlaySettings(), env.game)
    settings = settings.replace(**SHORT_CHECKS.get((mechanism, seed), {}))
    run = train.selfplay(env, seed=seed, learner=LEARNER, settings=settings, options=options)
    line = {"mechanism": mechanism, "learner": LEARNER, "seed": seed, **_play(run)}
    line |= {key: run[key] for key in ("outcome", "reasons", "truthful_revenue")}
    curves = {key: [e[key] for e in run["history"]] for key in ("report_fractions", "revenue")}
    line |= {"average": _play(run["average"]), "curves": curves}
    return storage.stamped("learning", _rounded(line | {"seconds": time.process_time() - started}))


def _play(play: storage.Json) -> storage.Json:
    arms = play["arms"]
    return {
        "revenue": play["revenue"],
        **{key: [arm[key] for arm in arms] for key in ("report_fraction", "utility", "verdict")},
        "gain": [arm["best"]["gain"] for arm in arms],
    }


def _rounded(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _rounded(each) for key, each in value.items()}
    if isinstance(value, float):
        return round(value) if abs(value) >= 100 else round(value, 3)
    return list(map(_rounded, value)) if isinstance(value, list) else value


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--mechanisms", nargs="+", default=MECHANISMS)
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--workers", type=int, help="(default: one for each core)")
    parser.add_argument("--out", type=Path, default=Path("runs/learning"), help="for whole runs")
    args = parser.parse_args()
    done = set(map(name_of, recorded()))
    wanted = itertools.product(args.mechanisms, range(args.seeds))
    with worker_pool(args.workers or cores()) as pool:
        jobs = [pool.submit(measure, *each, args.out) for each in wanted if each not in done]
        for job in as_completed(jobs):
            record(job.result())
