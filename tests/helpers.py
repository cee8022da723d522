import contextlib
import subprocess
import sys
import time
from pathlib import Path

import pytest

from strategic_bandit_env.agents import Honest
from strategic_bandit_env.support import defaults

ROOT = Path(__file__).parent.parent
DATA = ROOT / "tests" / "data"
SECOND_RELEASE = DATA / "releases" / "0.2.0"
LAST_RELEASE = SECOND_RELEASE.with_name("0.3.0")
COMMAND = [sys.executable, "-m", "strategic_bandit_env.train.cli"]
S_SE_RULES = ["s-se", "s-se-capped", "s-se-critical"]


def slow_among(values, *slow):
    """`values` as a test's parameters, of which `make test` leaves out the `slow` ones."""
    return [pytest.param(each, marks=[pytest.mark.slow] * (each in slow)) for each in values]


EVERY_MECHANISM = slow_among(defaults.MECHANISMS, *set(defaults.MECHANISMS) - {*S_SE_RULES})
"""Each takes seconds to compile, so `make test` keeps to the rules of S-SE."""


def play(env, agents=None, seed=0, rewards=None):
    """Play one game through the AEC interface, and return its ledger."""
    env.reset(seed=seed, options={"rewards": rewards})
    return finish(env, agents)


def finish(env, agents=None):
    for name in env.agent_iter():
        env.step(env.action_of((agents or {}).get(name, Honest())))
    return env.ledger()


def assert_same_games(first, second):
    for name in ("rounds", "means", "pulls", "rewards", "reports", "bonuses", "overstated"):
        assert getattr(first, name).tolist() == getattr(second, name).tolist(), name


def pull_order(env, table):
    """The arms that are pulled when they report `table` in full."""
    env.reset(seed=0, options={"rewards": table})
    order = []
    while not env.terminations["arm_0"]:
        order.append(env.possible_agents.index(env.agent_selection))
        env.step(1.0)
    return order


def wait_for(condition):
    """Poll until `condition` holds. The limit only keeps a broken test from hanging."""
    for _ in range(10_000):
        if condition():
            return
        time.sleep(0.02)
    raise TimeoutError


@contextlib.contextmanager
def cluster(folder):
    """A scheduler and two worker processes on 127.0.0.1, in a folder of their own."""
    distributed = pytest.importorskip("distributed")
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    shared = [*local, "--scheduler-file", "scheduler.json"]

    def launch(role, *flags):
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *shared, *flags]
        return subprocess.Popen(command, cwd=folder, stderr=subprocess.DEVNULL)

    processes = [launch("scheduler", "--port", "0")]
    processes += [launch("worker", "--nthreads", "1", "--no-nanny", "--name", n) for n in "12"]
    try:
        with distributed.Client(scheduler_file=folder / "scheduler.json", timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()
