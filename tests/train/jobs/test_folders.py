"""One owner for each folder, and results that reach the user even when they cannot be saved."""

import errno
import inspect
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import loky
import psutil
import pytest
from helpers import wait_for

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import Mechanism
from strategic_bandit_env.play import cores
from strategic_bandit_env.support import storage
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, load_results, sweep
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.jobs import runs, workers
from strategic_bandit_env.train.jobs.folders import NextFree, RunFolder
from strategic_bandit_env.train.studies import single_runs

QUICK = "--horizon 200 --episodes 30 --effort 0.01 --no-ppo --workers 1"
AUDIT = f"audit --means 0.9 0.5 {QUICK} --arms arm_0 --out out".split()


def quick_audit(out, progress=None, seed=0, overwrite=False):
    env = strategic_bandit_v0.env([0.9, 0.5], 200)
    settings = AuditSettings(episodes=30, effort=0.01, ppo_seeds=0)
    options = RunOptions(out, overwrite, 1, progress)
    return audit(env, ["arm_0"], seed=seed, settings=settings, options=options)


def test_runs_that_start_together_get_a_folder_each(tmp_path):
    first, second = (RunFolder(NextFree(tmp_path), "audit", {}) for _ in range(2))
    assert (first.path.name, second.path.name) == ("audit-1", "audit-2")
    second.release()
    assert RunFolder(NextFree(tmp_path), "audit", {}).path == second.path


@pytest.mark.parametrize("overwrite", [False, True])
def test_a_folder_in_use_is_refused(tmp_path, overwrite):
    def intrude(done):
        with pytest.raises(FileExistsError, match="in use by a run that is still going"):
            quick_audit(tmp_path, overwrite=overwrite)

    assert quick_audit(tmp_path, intrude) == load_results(tmp_path)


def test_a_slow_run_does_not_replace_one_that_took_over_its_deleted_folder(tmp_path):
    def take_over(done):
        if done == 1:
            shutil.rmtree(tmp_path / "out")
            quick_audit(tmp_path / "out", seed=1)

    with pytest.raises(OSError, match="another run has taken over") as caught:
        quick_audit(tmp_path / "out", take_over)
    assert caught.value.results["settings"]["seed"] == 0
    assert load_results(tmp_path / "out")["settings"]["seed"] == 1


OWNER = """
import pathlib, time
from strategic_bandit_env.train.jobs.runs import Run, RunOptions

def stay(name):
    pathlib.Path(name).touch()
    time.sleep(600)

with Run("audit", {}, 2, RunOptions("out", workers=2)) as run:
    run.do({"a": lambda: stay("a"), "b": lambda: stay("b")})
"""


def test_a_killed_owner_leaves_neither_a_lock_nor_workers(tmp_path):
    owner = subprocess.Popen([sys.executable, "-c", OWNER], cwd=tmp_path, stderr=subprocess.DEVNULL)
    wait_for(lambda: (tmp_path / "a").exists() and (tmp_path / "b").exists())
    workers = psutil.Process(owner.pid).children()
    try:
        assert len(workers) >= 2
        with pytest.raises(FileExistsError, match="in use"):
            runs.Run("audit", {}, 2, RunOptions(tmp_path / "out"))
    finally:
        owner.kill()  # The owner alone, so that its workers have to notice.
        owner.wait()
    with runs.Run("audit", {}, 1, RunOptions(tmp_path / "out")) as run:
        assert run.do({"a": dict}) == {"a": {}}

    def gone(process):
        try:
            return process.status() == psutil.STATUS_ZOMBIE
        except psutil.NoSuchProcess:
            return True

    wait_for(lambda: all(map(gone, workers)))


def test_no_more_workers_start_than_there_are_parts_or_cores_in_the_quota(monkeypatch):
    sizes, pool = [], workers.worker_pool
    monkeypatch.setattr(workers, "worker_pool", lambda size: sizes.append(size) or pool(size))
    with runs.Run("audit", {}, 7, RunOptions(workers=64)) as run:
        for names in ("ab", "cde", "fg"):
            assert len(run.do(dict.fromkeys(names, dict))) == len(names)
    assert sizes == [2, 3]
    monkeypatch.setattr(loky.backend.context, "_cpu_count_cgroup", lambda count: 1)
    assert cores() == 1


def fill_the_disk(monkeypatch, spare):
    """Every write fails, but for files whose content holds `spare`."""
    write = Path.write_bytes

    def full(path, content):
        if spare not in content:
            raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))
        return write(path, content)

    monkeypatch.setattr(Path, "write_bytes", full)


@pytest.mark.parametrize("spare", [b"strategic-bandit/run", b"format_version"])
def test_a_full_disk_hides_no_verdict(tmp_path, monkeypatch, capsys, spare):
    monkeypatch.chdir(tmp_path)
    with monkeypatch.context() as patch:
        fill_the_disk(patch, spare)
        assert main(AUDIT) == 2
    out, err = capsys.readouterr()
    assert "lying pays for arm_0" in out
    assert "No space left on device: 'out/figures/" in err
    assert "run the same command again" in err
    assert not list(tmp_path.rglob("*.partial"))
    assert main(AUDIT) == 0
    assert capsys.readouterr().out == out


def test_a_file_name_that_is_not_utf_8(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    name = os.fsdecode(b"caf\xe9.csv")
    Path(name).write_text("who,ok\nA,1\nB,0\nA,0\nB,0\n")
    assert main(["audit", "--data", name, *QUICK.split(), "--out", "out", "--json"]) == 0
    printed = json.loads(capsys.readouterr().out)
    assert json.dumps(printed, ensure_ascii=False).encode()
    assert r"from caf\xe9.csv" in Path("out/report.html").read_text()


def test_running_out_of_memory(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(single_runs, "simulate", lambda *args, **kwargs: bytes(2**60))
    assert main(["simulate", "--out", "out"]) == 2
    said = capsys.readouterr().err
    assert "out of memory. Use fewer" in said
    assert "parts are kept in out" in said


def files_in(folder):
    shown = (each for each in folder.rglob("*") if ".strategic-bandit" not in str(each))
    return {each: each.read_bytes() for each in shown if each.is_file()}


@pytest.mark.parametrize("failing", ["run.json", "report.html", "results.json"])
def test_an_old_run_stays_whole_until_the_one_that_overwrites_it_is(tmp_path, monkeypatch, failing):
    quick_audit(tmp_path)
    before, write = files_in(tmp_path), storage.write_text

    def full_disk(path, text):
        if Path(path).name == failing:
            raise OSError(errno.ENOSPC, "No space left on device")
        write(path, text)

    with monkeypatch.context() as patched:
        patched.setattr(storage, "write_text", full_disk)
        with pytest.raises(OSError, match="No space left"):
            quick_audit(tmp_path, seed=1, overwrite=True)
    assert files_in(tmp_path) == before
    # A run that had begun goes on without being told again to overwrite.
    results = quick_audit(tmp_path, seed=1, overwrite=failing == "run.json")
    assert load_results(tmp_path) == results
    assert results["settings"]["seed"] == 1
    assert files_in(tmp_path).keys() == before.keys()
    assert not (tmp_path / ".strategic-bandit-new").exists()


class Rebate(Mechanism):
    """Its rate comes from outside its code, as if from a settings file."""

    def start(self, arms, horizon, rng):
        self.rate, self.t, self.owed = float(Path("rate.txt").read_text()), 0, [0.0] * arms

    def choose(self):
        return self.t % len(self.owed)

    def record(self, arm, report):
        self.t += 1
        self.owed[arm] += self.rate * report

    def bonuses(self):
        return self.owed


def test_parts_are_not_reused_once_the_mechanism_plays_otherwise(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    game = strategic_bandit_v0.env([0.9, 0.5], 100, Rebate).game

    def attempt(rate):
        Path("rate.txt").write_text(rate)
        with runs.Run("audit", {}, 1, RunOptions(NextFree("runs"), workers=1), [game]) as run:
            return run.do({"part": lambda: rate})["part"]

    assert [attempt(each) for each in ("1.5", "1.50", "0.2")] == ["1.5", "1.5", "0.2"]


@pytest.mark.slow
def test_nor_is_a_sweeps_cell(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("rule.py").write_text(
        "from pathlib import Path\nfrom strategic_bandit_env.mechanisms import Mechanism\n"
        + inspect.getsource(Rebate)
    )
    Path("grid.toml").write_text(
        'mechanisms = ["rule.py:Rebate"]\nhorizons = [100]\ngaps = [0.3]\n'
        '[audit]\nppo = false\neffort = 0.02\nepisodes = 100\narms = ["arm_0"]\n'
    )
    found = []
    for rate in ("1.5", "1.5", "0.2"):
        Path("rate.txt").write_text(rate)
        results = sweep("grid.toml", options=RunOptions(workers=1))
        found.append((results["reused"], results["rows"][0]["verdict"]))
    assert found == [(0, "none-found"), (1, "none-found"), (0, "profitable-deviation")]
    assert load_results("runs/grid/earlier-1")["rows"][0]["verdict"] == "none-found"


@pytest.mark.slow
def test_a_sweep_is_replaced_only_by_a_whole_one_that_was_told_to(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(horizons, overwrite=False, progress=None):
        audits = "[audit]\nppo = false\neffort = 0.01\nepisodes = 20"
        Path("grid.toml").write_text(f"gaps = [0.3]\nhorizons = {horizons}\n{audits}")
        return sweep("grid.toml", options=RunOptions("out", overwrite, 1, progress))

    def interrupt(done):
        raise KeyboardInterrupt

    run([20, 30])
    with pytest.raises(KeyboardInterrupt):
        run([20, 30], overwrite=True, progress=interrupt)
    run([20])
    assert run([20, 30, 40])["reused"] == 2
    monkeypatch.setattr(workers.Workers, "_result", lambda *_: workers.Failure("it broke"))
    assert run([50], overwrite=True)["failed"]
    assert len(list(Path("out/cells").iterdir())) == 3
    assert load_results("out/earlier-2")["cells"] == 3
