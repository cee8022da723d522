"""What share of a default audit's time goes on replaying games in Python? Prints Markdown rows."""

import argparse
import importlib
import sys
import time
from pathlib import Path

import loky

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.train import AuditSettings, RunOptions, audit
from strategic_bandit_env.train.jobs import prepare
from strategic_bandit_env.train.judging import judge

CASES = str(Path(__file__).parent.parent / "tests" / "cases")
GAMES = [("first_drafts", "PlainSSE", 10_000), ("first_drafts", "ListUCB", 1_000)]
GAMES += [("flawed", "Rota", 10_000), ("flawed", "Rota", 300)]


def measure(file: str, name: str, horizon: int, ppo: bool) -> str:
    sys.path.insert(0, CASES)
    env = strategic_bandit_v0.env([0.9, 0.6], horizon, getattr(importlib.import_module(file), name))
    prepare(env.game)
    spot_check, spent = judge.spot_check, []

    def timed(*arguments: object) -> None:
        began = time.process_time()
        spot_check(*arguments)
        spent.append(time.process_time() - began)

    judge.spot_check, began = timed, time.process_time()
    audit(env, ["arm_0"], settings=AuditSettings(ppo_seeds=int(ppo)), options=RunOptions(workers=1))
    judge.spot_check, whole = spot_check, time.process_time() - began
    return f"| `{name}` | {horizon:,} | {whole:.0f} s | {sum(spent) / whole:.1%} |"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-ppo", action="store_true")
    ppo, pool = not parser.parse_args().no_ppo, loky.get_reusable_executor()
    print("| mechanism | T | audit of one arm | replays |\n| --- | --: | --: | --: |")
    for row in [pool.submit(measure, *game, ppo) for game in GAMES]:
        print(row.result(), flush=True)
