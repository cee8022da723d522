import contextlib
import io
import json
import os
import shlex
import signal

import filelock
import pytest
from hypothesis import settings

# A background job ignores SIGINT, and so would the commands that the tests interrupt.
signal.signal(signal.SIGINT, signal.default_int_handler)

# Tests share the cores, and torch's idle threads spin.
os.environ.setdefault("OMP_NUM_THREADS", "1")

settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def small_run(tmp_path_factory):
    """The results of the small command that the last release stored a run of, from today's code.

    Each is run once, for all tests and all of pytest's workers. So leave its folder as it is.
    """
    from helpers import SECOND_RELEASE  # NumPy must not load before its threads are set.

    from strategic_bandit_env.train import load_results
    from strategic_bandit_env.train.cli import main

    root = tmp_path_factory.getbasetemp()
    root = root.parent if "PYTEST_XDIST_WORKER" in os.environ else root

    def small_run(kind):
        with filelock.FileLock(root / f"{kind}.lock"), contextlib.redirect_stdout(io.StringIO()):
            if not (root / kind / "results.json").exists():
                words = shlex.split(load_results(SECOND_RELEASE / kind)["command"])[1:]
                assert main([*words, "--out", str(root / kind)]) == 0
        return load_results(root / kind)

    return small_run


@pytest.fixture
def run(tmp_path, monkeypatch, capsys):
    """Runs a command line in a folder of its own, and returns its JSON or its text."""
    from strategic_bandit_env.train.cli import main

    monkeypatch.chdir(tmp_path)

    def run(line, status=0):
        code = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert code == status, err
        return json.loads(out, parse_constant=pytest.fail) if "--json" in line else out + err

    return run
