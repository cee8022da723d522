import csv
import os
import signal
import subprocess

import pytest
from helpers import COMMAND, cluster, wait_for

from strategic_bandit_env.train import RunOptions, load_results, sweep
from strategic_bandit_env.train.studies.sweeps.grid import read_grid

GRID = """
mechanisms = ["rules.py:Turns", "rules.py:Flat"]
gaps = [0.2, 0.6]
horizons = [200, 400]

[audit]
episodes = 30
effort = 0.02
steps = 64
arms = ["arm_0"]
"""
SMALL = "gaps = [0.2]\nhorizons = [100]\n[audit]\nppo = false\nepisodes = 20\neffort = 0.02\n"
RULES = """
import os, sys
from strategic_bandit_env.mechanisms import SSE, CompiledMechanism, Mechanism, Rules, kernel

@kernel
def take_turns(desk, book, report):
    desk.arm = (desk.arm + 1) % len(book)

class Turns(CompiledMechanism):
    rules = Rules(take_turns)

class Flat(SSE):
    def bonus(self, arm):
        return arm.default_bonus if arm.won else 5.0

class Plain(Mechanism):
    def start(self, arms, horizon, rng): self.rng, self.arms = rng, arms
    def choose(self): return self.rng.integers(self.arms)
    def record(self, arm, report): pass

class Faulty(SSE):
    def bonus(self, arm):
        return 1 / 0

class Quitter(SSE):
    def bonus(self, arm):
        sys.exit()

class Crash(SSE):
    def bonus(self, arm):
        os._exit(1)
"""


def start(folder, *words):
    return subprocess.Popen(
        [*COMMAND, "sweep", *words],
        cwd=folder,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )


def finish(process, status=0):
    out, err = process.communicate(timeout=300)
    assert process.returncode == status, err
    assert "Traceback" not in err
    return out + err


def cells(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.glob("cells/*.json")}


def rows(folder):
    with (folder / "table.csv").open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    folder = tmp_path_factory.mktemp("sweep")
    (folder / "grid.toml").write_text(GRID)
    (folder / "rules.py").write_text(RULES)
    finish(start(folder, "grid.toml"))
    assert len(rows(folder / "runs" / "grid")) == 8
    assert all(row["ppo_gain"] for row in rows(folder / "runs" / "grid"))
    return folder, (folder / "runs" / "grid" / "table.csv").read_bytes()


@pytest.mark.slow
def test_a_killed_sweep_resumes_to_the_same_table(unbroken):
    folder, table = unbroken
    out, kept = folder / "killed", {}
    for stop, status in ((signal.SIGKILL, -signal.SIGKILL), (signal.SIGINT, 130)):
        process = start(folder, "grid.toml", "--out", out)
        wait_for(lambda before=kept: len(cells(out)) > len(before))
        os.killpg(process.pid, stop)
        said = finish(process, status)
        assert kept.items() < cells(out).items()
        kept = cells(out)
    assert f"{len(kept)} of 8 cells are kept" in said
    assert not (out / "table.csv").exists()
    assert f"{len(kept)} of them finished earlier" in finish(
        start(folder, "grid.toml", "--out", out)
    )
    assert kept.items() < cells(out).items()
    assert (out / "table.csv").read_bytes() == table


def test_dask_gives_the_same_table_even_when_a_worker_is_killed(unbroken, tmp_path):
    folder, table = unbroken
    with cluster(tmp_path) as (client, worker):
        address = client.scheduler.address
        assert address.startswith("tcp://127.0.0.1:")
        process = start(folder, "grid.toml", "--out", "dask", "--scheduler", address)
        wait_for(lambda: cells(folder / "dask") and all(client.processing().values()))
        worker.kill()
        finish(process)
        assert len(client.nthreads()) == 1
        (folder / "plain.toml").write_text('mechanisms = ["rules.py:Plain"]\n' + SMALL)
        said = finish(start(folder, "plain.toml", "--scheduler", address))
        assert "Lying pays in 1 of 1" in said
        assert "Python" not in said
        assert "alone" not in said
    assert (folder / "dask" / "table.csv").read_bytes() == table
    assert [path.name for path in tmp_path.iterdir()] == ["scheduler.json"]


def test_failed_cells_do_not_sink_the_rest(tmp_path):
    (tmp_path / "rules.py").write_text(RULES)
    names = ["rules.py:Crash", "s-se", "rules.py:Faulty", "rules.py:Quitter", "s-etc", "se"]
    mechanisms = f"mechanisms = {names}\n"
    (tmp_path / "grid.toml").write_text(mechanisms + SMALL.replace("100", "20"))
    said = finish(start(tmp_path, "grid.toml", "--out", "out"), status=1)
    errors = {row["mechanism"]: row["error"] for row in rows(tmp_path / "out")}
    assert errors["s-se"] == errors["se"] == ""
    assert "process died" in errors["rules:Crash"]
    assert "ZeroDivisionError" in errors["rules:Faulty"]
    assert "too short" in errors["s-etc"]
    assert "called exit()" in errors["rules:Quitter"]
    assert "4 failed" in said


def test_changed_settings_are_never_mixed_in(tmp_path):
    def run(text):
        (tmp_path / "grid.toml").write_text(text, encoding="utf-16")
        return sweep(tmp_path / "grid.toml", options=RunOptions(tmp_path / "out", workers=1))

    first = run(SMALL)
    changed = run(SMALL.replace("episodes = 20", "episodes = 21"))
    assert changed["reused"] == 0
    assert not {row["cell"] for row in changed["rows"]} & {row["cell"] for row in first["rows"]}
    assert load_results(tmp_path / "out" / "earlier-1") == first
    wider = run(SMALL.replace("[100]", "[100, 120]"))
    assert (wider["reused"], wider["rows"][:2]) == (1, first["rows"])
    damaged = tmp_path / "out" / "cells" / f"{first['rows'][0]['cell']}.json"
    damaged.write_text(damaged.read_text()[:100])
    again = run(SMALL)
    assert (again["reused"], again["rows"]) == (0, first["rows"])
    assert load_results(tmp_path / "out") == again


@pytest.mark.slow
def test_cells_are_redone_on_request_or_when_a_mechanisms_code_changes(tmp_path):
    (tmp_path / "priced.py").write_text("from prize import PRIZE\n" + RULES.replace("5.0", "PRIZE"))
    (tmp_path / "grid.toml").write_text('mechanisms = ["priced.py:Flat"]\n' + SMALL)
    utilities = []
    for prize in ("5", "70"):
        (tmp_path / "prize.py").write_text(f"PRIZE = {prize}")
        finish(start(tmp_path, "grid.toml", "--out", "out"))
        utilities.append(float(rows(tmp_path / "out")[1]["truthful_utility"]))
    assert utilities[1] > utilities[0] + 50
    finish(start(tmp_path, "grid.toml", "--out", "out", "--overwrite"))
    assert len(cells(tmp_path / "out")) == 1


def test_options_are_swept_tabled_and_drawn(tmp_path):
    def run(prizes):
        raffle = f'{{ name = "own_mechanism:Raffle", options = {{ prize = {prizes} }} }}'
        text = SMALL.replace("gaps = [0.2]", "instances = [[1, 1]]") + 'arms = ["arm_0"]\n'
        (tmp_path / "grid.toml").write_text(f'mechanisms = ["se", {raffle}]\n{text}')
        return sweep(tmp_path / "grid.toml", options=RunOptions(tmp_path / "out", workers=1))

    run([50])
    results = run([50, 250, 100])
    assert results["reused"] == 2
    _, *raffles = table = rows(tmp_path / "out")
    assert [row["option_prize"] for row in table] == ["", "50", "250", "100"]
    assert [float(row["truthful_revenue"]) for row in raffles] == pytest.approx([50, -150, 0])
    # Against a total of 50, the best total to report is √(50 · prize) − 50, if the arm has it.
    gains = [25, 0, 100 - 100 * 2**0.5 + 50]
    assert [float(row["gain"]) for row in raffles] == pytest.approx(gains, abs=0.05)
    assert "no lie beat the tolerance at prize = 250, but the search was cut short." in " ".join(
        str(results).split()
    )
    assert (tmp_path / "out" / "figures" / "option_1.png").exists()


def test_every_combination_of_options_is_a_cell(tmp_path):
    options = "{ slack = [0, 0.1], block = [5, 9], min_mean = 0.2 }"
    (tmp_path / "grid.toml").write_text(f'[[mechanisms]]\nname = "s-etc"\noptions = {options}')
    found = [tuple(vars(cell.mechanism).values()) for cell in read_grid(tmp_path / "grid.toml")]
    assert found == [(5, 0.2, 0), (9, 0.2, 0), (5, 0.2, 0.1), (9, 0.2, 0.1)]


def test_labels_stay_text_in_the_table(tmp_path):
    (tmp_path / "log.csv").write_text("who,ok\n=SUM(A1),1\n@x,0\n=SUM(A1),0\n")
    instance = '[[instances]]\nname = "-$x^{$"\ndata = "log.csv"\n'
    (tmp_path / "grid.toml").write_text(SMALL.replace("gaps = [0.2]", "") + instance)
    results = sweep(tmp_path / "grid.toml", options=RunOptions(tmp_path / "out", workers=1))
    assert "Read 3 rows for 2 arms from log.csv" in results["data"][0]
    assert [row["label"] for row in results["rows"]] == ["=SUM(A1)", "@x"]
    assert [(row["instance"], row["label"]) for row in rows(tmp_path / "out")] == [
        ("'-$x^{$", "'=SUM(A1)"),
        ("'-$x^{$", "'@x"),
    ]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("horizon = [100]", "'horizon'. Did you mean 'horizons'"),
        ("[audit]\nepisode = 5", "Did you mean 'episodes'"),
        ("[audit]\nseeds = [1]", "'seeds' belongs at the top"),
        ("effort = 2", r"'effort' belongs under \[audit\]"),
        ("[[instances]]\nmean = [0.9, 0.5]", "Did you mean 'means'"),
        ("instances = [[0.9, 1.5]]", r"in \[0, 1\]"),
        ('mechanisms = ["ucb1"]', "Did you mean 'ucb'"),
        ("seeds = [1, 1]", "twice"),
        ('mechanisms = [{name = "s-etc", options = {slak = [1]}}]', "Its options are: block"),
        ('mechanisms = [{name = "s-etc", options = {slack = [0, 2]}}]', "slack must be in"),
        ('mechanisms = [{name = "s-etc", options = {slack = []}}]', "slack is empty"),
        ('mechanisms = [{name = "s-etc", options = {slack = nan}}]', "a finite number"),
        ('mechanisms = [{name = "s-etc", slack = [0]}]', "takes options so"),
        ("[options]\nslack = [0]", "takes options so"),
        ("horizons = []", "empty"),
        ('[audit]\nppo = "no"', "true or false"),
        ('[audit]\narms = ["arm_9"]', "unknown arm"),
        ("format_version = 2", "format version 2"),
        ("gaps = [0.1", r"grid.toml: .*(line 1|end of document)"),
    ],
)
def test_a_bad_file_is_refused_before_anything_runs(tmp_path, text, cause):
    (tmp_path / "grid.toml").write_text(text)
    with pytest.raises(ValueError, match=cause):
        sweep(tmp_path / "grid.toml", options=RunOptions(tmp_path / "out"))
    assert not (tmp_path / "out").exists()


def test_revenue_and_regret_come_with_intervals_in_every_table(tmp_path):
    (tmp_path / "grid.toml").write_text('mechanisms = "se"\n' + SMALL)
    results = sweep(tmp_path / "grid.toml", options=RunOptions(tmp_path / "out"))
    with (tmp_path / "out/table.csv").open(encoding="utf-8-sig") as file:
        written = next(csv.DictReader(file))
    for row in (results["rows"][0], written, results.to_frame().iloc[0]):
        for name, known in (("truthful_revenue", 80), ("truthful_regret", -10)):
            low, mean, high = (float(row[name + end]) for end in ("_low", "", "_high"))
            assert known - 5 < low < mean < high < known + 5
    assert f"({float(written['truthful_revenue_low']):.1f} to " in str(results)
