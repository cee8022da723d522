"""Where arms end up under four mechanisms, on the default instance. This takes hours.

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
MECHANISMS = ("s-se", "s-se-capped", "s-se-critical", "ucb")
SELF_PLAY: dict[str, tuple[str, dict[str, float]]] = {
    "ppo": ("ppo", {}),
    "ppo-from-truth": ("ppo", {"start": 1}),
    "ppo-no-trembles": ("ppo", {"tremble": 0}),
    "no-regret": ("no-regret", {}),
    "no-regret-from-truth": ("no-regret", {"start": 1}),
}
STUDIES = (*SELF_PLAY, "equilibrium")


def recorded(path: Path = RECORD) -> list[storage.Json]:
    return [json.loads(line) for line in path.read_text().splitlines()] if path.exists() else []


def record(line: storage.Json) -> None:
    lines = sorted([*recorded(), line], key=lambda e: (e["mechanism"], e["study"], e["seed"]))
    storage.write_text(RECORD, "".join(json.dumps(e, separators=",:") + "\n" for e in lines))
    print(*(line[key] for key in ("mechanism", "study", "seed", "outcome")), flush=True)


def measure(seed: int, mechanism: str, study: str, folder: Path) -> storage.Json:
    env, started = strategic_bandit_v0.env(mechanism=mechanism), time.process_time()
    options = train.RunOptions(folder / f"{mechanism}-{study}-{seed}", workers=1)
    if study in SELF_PLAY:
        learner, changes = SELF_PLAY[study]
        settings = within_budget(train.SelfPlaySettings(**changes), env.game)
        run = train.selfplay(env, seed=seed, learner=learner, settings=settings, options=options)
        curves = {key: [e[key] for e in run["history"]] for key in ("report_fractions", "revenue")}
        more = {"average": _play(run["average"]), "curves": curves}
    else:
        run = train.equilibrium(env, seed=seed, options=options)
        more = {"starts": [_play(each) | {"outcome": each["outcome"]} for each in run["starts"]]}
    line = {"mechanism": mechanism, "study": study, "seed": seed, "outcome": run["outcome"]}
    line |= _play(run) | more | {"truthful_revenue": run["truthful_revenue"]}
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
    parser.add_argument("--studies", nargs="+", choices=STUDIES, default=STUDIES)
    parser.add_argument("--seeds", type=int, default=5)
    parser.add_argument("--workers", type=int, help="(default: one for each core)")
    parser.add_argument("--out", type=Path, default=Path("runs/learning"), help="for whole runs")
    args = parser.parse_args()
    done = {(each["seed"], each["mechanism"], each["study"]) for each in recorded()}
    wanted = itertools.product(range(args.seeds), args.mechanisms, args.studies)
    with worker_pool(args.workers or cores()) as pool:
        jobs = [pool.submit(measure, *each, args.out) for each in wanted if each not in done]
        for job in as_completed(jobs):
            record(job.result())
