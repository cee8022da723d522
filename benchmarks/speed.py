"""Each speed beside its baseline, from one run. Prints Markdown tables.

The two sides of a ratio are timed in turns, and the median of the turns' ratios is reported, so
a machine whose speed drifts treats both alike.
"""

import cProfile
import importlib
import os
import platform
import pstats
import re
import statistics
import subprocess
import sys
import time
import tracemalloc
from collections import Counter
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from unittest import mock

import numpy as np
import pettingzoo
import torch
from stable_baselines3 import PPO

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.envs.wrappers import game_of
from strategic_bandit_env.play import cores, play_games
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train import AuditSettings, PPOSettings, RunOptions, audit, train_arm

Work = Callable[[], float]
"""Does some work, and returns how many units of it."""

ENV = strategic_bandit_v0.env()


def rate(work: Work) -> float:
    start = time.perf_counter()
    return work() / (time.perf_counter() - start)


def report(name: str, ours: Work, baseline: Work, target: str, turns: int = 9) -> None:
    pairs = [(rate(ours), rate(baseline)) for _ in range(turns + 1)][1:]  # The first warms up.
    first, second = (statistics.median(side) for side in zip(*pairs, strict=True))
    ratio = statistics.median(ours / baseline for ours, baseline in pairs)
    print(f"| {name} | {short(first)} | {short(second)} | {ratio:.2f} | {target} |", flush=True)


def short(value: float) -> str:
    return (
        f"{value / 1e6:,.0f} M"
        if value > 1e7
        else f"{value:,.0f}"
        if value > 99
        else f"{value:.3g}"
    )


def stepping(env: pettingzoo.AECEnv, action: object, steps: int) -> Work:
    def work() -> float:
        env.reset(seed=0)
        for _ in range(steps):
            if not env.agents:
                env.reset()
            _, _, terminated, truncated, _ = env.last()
            env.step(None if terminated or truncated else action)
        return steps

    return work


def rounds(env: object = ENV, episodes: int = 4_000, threads: int = 1) -> Work:
    """The engine's own speed, without the replays in Python that `simulate` adds."""
    return lambda: float(play_games(game_of(env), episodes=episodes, threads=threads).rounds.sum())


def first_draft(name: str) -> tuple[Work, Work]:
    """A user's plain class, compiled and in Python. Both must play the same games."""
    sys.path.insert(0, str(Path(__file__).parent.parent / "tests" / "cases"))
    env = strategic_bandit_v0.env(mechanism=getattr(importlib.import_module("first_drafts"), name))
    in_python = mock.patch.dict(os.environ, STRATEGIC_BANDIT_PYTHON="1")
    compiled, python = (play(env, episodes=8) for play in (simulate, in_python(simulate)))
    assert np.array_equal(compiled.reports, python.reports)
    assert np.allclose(compiled.bonuses, python.bonuses, rtol=1e-12)
    return rounds(env, 400), in_python(rounds(env, 16))


def floats() -> float:
    """Into a buffer that stays in cache, which is NumPy at its fastest."""
    rng, buffer = np.random.default_rng(0), np.empty(50_000)
    return sum(len(rng.random(out=buffer)) for _ in range(800))


def floats_on_two_threads() -> float:
    """Shares nothing between the threads, and so shows what the machine's second core is worth."""
    with ThreadPoolExecutor(2) as pool:
        return sum(pool.map(lambda _: floats(), range(4)))


def training(arm: str) -> Work:
    """All of `train_arm`, with its learning curves and its choice between runs."""
    settings = PPOSettings(steps=80_000, rules=False)
    return lambda: sum(
        run["curve"][-1]["steps"] for run in train_arm(ENV, arm, settings=settings).settings["runs"]
    )


def auditing(env: object) -> Work:
    settings, options = AuditSettings(ppo_seeds=0), RunOptions(workers=1)
    return lambda: len(audit(env, ["arm_0"], settings=settings, options=options)["arms"])


def hardware() -> str:
    described = Path("/proc/cpuinfo").read_text() if sys.platform == "linux" else ""
    found = re.search(r"model name\s*: (.*)", described)
    name = found[1] if found else platform.processor()
    return f"{cores()} cores of {name}, Python {platform.python_version()}"


def pendulum() -> float:
    return PPO("MlpPolicy", "Pendulum-v1", seed=0, device="cpu").learn(4_096).num_timesteps


def launching(code: str) -> Work:
    return lambda: float(subprocess.run([sys.executable, "-c", code], check=True).returncode == 0)


def peak_bytes(horizon: int) -> int:
    tracemalloc.start()
    simulate(strategic_bandit_v0.env(horizon=horizon), episodes=40, threads=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def profile(env: pettingzoo.AECEnv, games: int) -> str:
    """The microseconds that a game of `simulate` spends in each of its steps."""
    with cProfile.Profile() as profiler:
        simulate(env, episodes=games, threads=1)
    spent = Counter[str]()
    for (_, _, name), (*_, seconds, _) in pstats.Stats(profiler).stats.items():
        spent[name] = max(spent[name], 1e6 * seconds / games)
    steps = spent["__init__"] + spent["playing"], spent["advance"], spent["simulate"]
    return "{:.1f} | {:.1f} | {:.1f}".format(*steps[:2], steps[2] - sum(steps[:2]))


def tied(arms: int, horizon: int, mechanism: str = "s-se") -> pettingzoo.AECEnv:
    """Equal means keep every round in phase 1, the slower phase, whatever K and T are."""
    return strategic_bandit_v0.env([0.5] * arms, horizon, mechanism)


if __name__ == "__main__":
    torch.set_num_threads(1)
    action = np.ones(1, np.float32)
    scissors = stepping(pettingzoo.make("aec", "classic/rps_v2"), 0, 5_000)
    first_step = (
        "from strategic_bandit_env import strategic_bandit_v0 as v0;"
        "env = v0.env(); env.reset(); env.step(1.0)"
    )
    print(f"On {hardware()}.\n")
    print("| what, and its baseline | a second | baseline | ratio | target |")
    print("| --- | --: | --: | --: | --: |")
    report("`env()` steps, rock-paper-scissors", stepping(ENV, action, 50_000), scissors, "≥ 10")
    report("batch rounds on one thread, NumPy's floats", rounds(), floats, "≥ 1.5", 21)
    report(
        "batch rounds on two threads, on one", rounds(ENV, 16_000, 2), rounds(ENV, 16_000), "≥ 1.6"
    )
    report("NumPy's floats on two threads, on one", floats_on_two_threads, floats, "(control)")
    report("PPO steps of arm_0, Pendulum", training("arm_0"), pendulum, "≥ 20", 3)
    report("PPO steps of arm_5, Pendulum", training("arm_5"), pendulum, "≥ 20", 1)
    imports = launching("import numba, pettingzoo")
    report("launches to a first step, imports alone", launching(first_step), imports, "≥ 0.33")
    small, long, wide = tied(6, 10**4), tied(6, 10**5), tied(600, 10**5)
    report("rounds at T = 10⁵, at 10⁴", rounds(long, 200), rounds(small, 2_000), "≈ 1")
    report("rounds in 20,000 episodes, in 2,000", rounds(ENV, 20_000), rounds(ENV, 2_000), "≈ 1")
    for rule, horizon in (("s-se", 10**4), ("s-se", 10**5), ("s-se-critical", 10**4)):
        sides = (rounds(tied(arms, horizon, rule), 2 * 10**7 // horizon) for arms in (600, 6))
        report(f"`simulate`'s rounds at K = 600, at 6 (`{rule}`, T = {horizon:,})", *sides, "≥ 0.5")
    audits = (auditing(tied(arms, 10**4)) for arms in (600, 6))
    report("audits of one arm at K = 600, at 6 (search only)", *audits, "≥ 0.5", 1)
    steps = (stepping(env, action, 50_000) for env in (wide, long))
    report("`env()` steps at K = 600, at K = 6", *steps, "≥ 0.5")
    for name in ("PlainSSE", "Thompson", "ListUCB"):
        report(f"rounds of `{name}` compiled, in Python", *first_draft(name), "≥ 20", 3)
    print(f"\nPeak memory: {peak_bytes(10**4):,} bytes at T = 10⁴, {peak_bytes(10**5):,} at 10⁵.")
    print("\n| a game, in µs | clearing accounts | the engine | the ledger |")
    print("| --- | --: | --: | --: |")
    for arms in (6, 600):
        print(f"| K = {arms} | {profile(tied(arms, 10**4), 4_000)} |")
    print(f"\n| mechanism | {' | '.join(f'`{name}`' for name in defaults.MECHANISMS)} |")
    playing = [rounds(strategic_bandit_v0.env(mechanism=name), 200) for name in defaults.MECHANISMS]
    costs = [f"{1e9 / max(rate(each) for _ in range(3)):.1f}" for each in playing]
    print(f"| --- {'| --: ' * len(costs)}|\n| ns a round | {' | '.join(costs)} |")
