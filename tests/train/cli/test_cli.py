import html.parser
import json
import os
import shlex
import shutil
import signal
import subprocess
import sys

import pytest
from helpers import COMMAND, ROOT, wait_for

SMALL = "--means 0.9 0.5 --horizon 300 --episodes 30"
QUICK = "--effort 0.02 --workers 1"


def test_simulate(run, tmp_path):
    results = run("simulate --json")
    assert results["regret"] == pytest.approx(1848, abs=12)
    assert results["revenue"] == pytest.approx(6000 - results["regret"])
    assert results["arms"][1].keys() >= {"arm", "mean", "utility", "pulls"}
    mixed = run("simulate --agent all=silent --agent arm_0=constant:0.5 --episodes 1 --json")
    assert [arm["savings"] > 0 for arm in mixed["arms"]] == [True] * 6
    assert "reports 50 %" in mixed["arms"][0]["strategy"]
    arms = run("simulate --means beta:1,3 uniform:0,1 constant:0.2 range:0.6,0.8 --json")["arms"]
    assert [arm["mean"] for arm in arms] == [0.25, 0.5, 0.2, 0.7]
    assert len(run("simulate --mean-range 0 1 --arm-count 3 --horizon 1e2 --json")["arms"]) == 3
    assert not list(tmp_path.iterdir())


def test_audit_has_the_promised_keys_and_files(run, tmp_path):
    results = run(f"audit {SMALL} {QUICK} --steps 64 --arms arm_0 --json")
    (arm,) = results["arms"]
    assert arm.keys() >= {"arm", "truthful_utility", "verdict"}
    assert arm["best"].keys() >= {"method", "gain", "gain_ci"}
    assert arm["ppo"].keys() >= {"gain", "gain_ci", "report_fraction"}
    assert "too short for phase 1" in results["warnings"][0]
    folder = tmp_path / "runs" / "audit-1"
    for name in ("report.html", "policies/arm_0.json", "figures/learning_curves.png"):
        assert (folder / name).stat().st_size > 1000
    assert results["command"] in (folder / "report.html").read_text()
    assert "lying pays" in run(f"audit {SMALL} {QUICK} --no-ppo")
    assert json.loads((folder / "results.json").read_text())["arms"] == results["arms"]
    assert (tmp_path / "runs" / "audit-2" / "report.html").exists()


def test_a_saved_strategy_replays_in_its_own_game_against_its_own_rivals(run):
    game = "--mechanism s-etc --mechanism-option slack=0.05 --pull-value 0.1 --rivals shading"
    audit = run(f"audit {SMALL} {QUICK} {game} --no-ppo --arms arm_1 --out a --json")
    replay = run("evaluate a/strategies/arm_1.json --episodes 30 --json")
    assert replay["settings"]["game"] == audit["settings"]["game"]
    assert replay["arms"][0]["utility"] == audit["arms"][0]["best"]["utility"]
    assert "made for another game" in run("evaluate a/strategies/arm_1.json --horizon 500")


def test_train_then_evaluate_then_use_as_rivals(run):
    game = f"{SMALL} --mechanism ucb"  # Here, a policy that is hardly trained still lies.
    trained = run(f"train {game} --arm arm_1 --steps 64 --hold 3 --workers 1 --out t --json")
    again = run("evaluate t/policies/arm_1.json --episodes 30 --json")
    assert again["arms"][0]["gain"] == trained["arms"][0]["gain"]
    assert "every 3 pulls" in again["arms"][0]["strategy"]
    honest, against = (run(f"evaluate silent {game} {r} --json") for r in ("", "--rivals t"))
    assert against["truthful_revenue"] != honest["truthful_revenue"]


def test_selfplay_and_compare(run, small_run):
    played = small_run("selfplay")
    assert "Play did not settle" in str(played)
    assert len(list((played.folder / "figures").iterdir())) == 3
    rows = run(f"compare {SMALL} {QUICK} --mechanisms se ucb --json")["mechanisms"]
    assert [row["mechanism"] for row in rows] == ["se", "ucb"]


def test_overwriting_spares_a_users_files_and_survives_a_damaged_run(run, tmp_path):
    mine = [tmp_path / "out" / folder / "mine.json" for folder in ("parts", "figures")]
    for file in mine:
        file.parent.mkdir(parents=True)
        file.write_text("mine")
    assert "already has figures" in run(f"simulate {SMALL} --out out", status=2)
    run(f"simulate {SMALL} --out out --overwrite")
    (tmp_path / "out" / "run.json").write_text("{")
    run(f"simulate {SMALL} --out out --overwrite")
    assert [file.read_text() for file in mine] == ["mine"] * 2


class Page(html.parser.HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.sources, self.text = set(), [], ""
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.sources += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data


def test_labels_stay_text_everywhere(run, tmp_path):
    labels = [
        "<script>alert(1)</script>",
        "[bold]x[/red] :smile:",
        r"$\nope{$ 供应商",
        "../../x\x1b[2J",
    ]
    rows = "".join(
        f"{label},{int(n <= 4 - k)}\n" for k, label in enumerate(labels) for n in range(6)
    )
    (tmp_path / "<i>.csv").write_text("who,ok\n" + rows)
    said = run(f"audit --data '<i>.csv' --horizon 100 --episodes 30 --no-ppo {QUICK} --out out")
    page = Page((tmp_path / "out" / "report.html").read_text())
    assert not page.tags & {"script", "i", "link"}
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"] * 3
    for label in labels[:3]:
        assert label in page.text
        assert label in said
    assert "\x1b" not in said
    results = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [arm["label"] for arm in results["arms"]] == labels
    names = {path.stem for path in (tmp_path / "out" / "strategies").iterdir()}
    assert names == {"arm_0", "arm_1", "arm_2", "arm_3"}


def test_the_carriers_example(run):
    data = shlex.quote(str(ROOT / "examples" / "carriers.csv"))
    said = run(f"audit --data {data} --no-ppo {QUICK} --arms arm_0 --episodes 100")
    assert "Read 3,000 rows for 6 arms from carriers.csv" in said
    assert "lying pays for arm_0 (AS)" in said
    assert "About 78,000 rounds would do" in said


@pytest.mark.slow
@pytest.mark.parametrize("name", ["own_mechanism:FlatPrize", "own_mechanism.py:EpsilonGreedy"])
def test_the_example_mechanisms_are_audited_from_outside_the_checkout(name, tmp_path):
    shutil.copy(ROOT / "examples" / "own_mechanism.py", tmp_path)
    words = f"audit --mechanism {name} {SMALL} --effort 0.01 --no-ppo --out out --json".split()
    results = json.loads(subprocess.check_output([*COMMAND, *words], cwd=tmp_path))
    assert results["arms"][0]["verdict"] == "profitable-deviation"
    replay = [*COMMAND, "evaluate", "out/strategies/arm_0.json"]
    refused = subprocess.run(replay, cwd=tmp_path, capture_output=True, text=True)
    assert "files never load code" in refused.stderr


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate --means 0.9", "at least 2"),
        ("simulate --agent arm_0=silent --agent arm_0=honest", "names arm_0 twice"),
        ("audit --no-ppo --steps 100", "--steps would have no effect"),
        ("compare --steps 100 --hold 2", "--steps and --hold would have no effect"),
        ("selfplay --learner no-regret --tremble 0.2", "--tremble would have no effect"),
        ("selfplay --profile s-se-selfplay --start 1", "--start would have no effect"),
        ("simulate --means 0.9 1.2", "in [0, 1]"),
        ("simulate --means 0.9 nan", "finite"),
        ("simulate --means 0.9,0.5", "write means as"),
        ("simulate --means 0.9 beta:1", "too few or too many"),
        ("simulate --horizon 5", "twice the number of arms"),
        ("simulate --horizon 1e12", "at most 100,000,000"),
        ("simulate --episodes 1e9", "at most 1,000,000"),
        ("simulate --seed -1", "seed"),
        ("simulate --mechanism sse", "Did you mean 's-se'"),
        ("simulate --mechanism s-etc --mechanism-option slak=1", "block, min_mean, slack"),
        ("simulate --agent arm_9=silent", "unknown arm"),
        ("simulate --agent silent", "ARM=AGENT"),
        ("simulate --data nowhere.csv", "nowhere.csv"),
        ("simulate --arm-column who", "goes with --data"),
        ("audit --arms arm_6", "unknown arm"),
        ("audit --rivals silnt", "Did you mean 'silent'"),
        ("audit --episodes 1", "at least 10"),
        ("audit --tolerance -1", "tolerance"),
        ("audit --workers 0", "workers"),
        ("train --arm arm_9", "unknown arm"),
        ("train --hold 0", "hold"),
        ("evaluate missing.json", "missing.json"),
        ("evaluate constant:66", "in [0, 1]"),
        ("evaluate slient", "Did you mean 'silent'"),
        ("selfplay --rounds 1", "rounds"),
        ("selfplay --tremble 2", "tremble"),
        ("reproduce --means 0.5 0.5", "one best arm"),
        ("compare --mechanisms nope", "unknown mechanism"),
        ("sweep nowhere.toml", "nowhere.toml"),
    ],
)
def test_bad_input_gets_one_clear_line_and_writes_nothing(run, tmp_path, line, cause):
    assert cause in run(line, status=2).splitlines()[-1]
    assert not list(tmp_path.iterdir())


def test_help_loads_neither_numba_nor_torch():
    command = [sys.executable, "-X", "importtime", *COMMAND[1:], "audit", "--help"]
    done = subprocess.run(command, capture_output=True, text=True, check=True)
    assert "--no-ppo" in done.stdout
    modules = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "argparse" in modules
    assert not modules & {"numba", "torch", "matplotlib", "scipy"}


def test_ctrl_c_keeps_what_is_finished_and_says_how_to_go_on(tmp_path):
    process = subprocess.Popen(
        [*COMMAND, "audit", "--no-ppo", "--effort", "0.3"],
        cwd=tmp_path,
        stderr=subprocess.PIPE,
        text=True,
        start_new_session=True,
    )
    wait_for(lambda: list(tmp_path.glob("runs/audit-1/.*parts/*.json")))
    os.killpg(process.pid, signal.SIGINT)
    said = process.communicate(timeout=60)[1]
    assert process.returncode == 130
    assert "parts are kept in runs/audit-1. Run the same command again" in said
    assert "Traceback" not in said


def test_compare_takes_options_for_its_mechanisms(run):
    game = "--means 0.9 0.2 --horizon 300 --effort 0.01 --episodes 30 --workers 1 --json"
    rows = run(f"compare --mechanisms se se radius_scale=0.5 {game}")["mechanisms"]
    assert [row["mechanism"] for row in rows] == ["se", "se (radius_scale=0.5)"]
    assert rows[1]["revenue"] > rows[0]["revenue"] + 20  # It drops the weak arm sooner.
    assert "must follow the name" in run("compare --mechanisms c=2 ucb-vcg", 2)


def test_each_warning_of_a_comparison_names_its_mechanism_once(run, monkeypatch):
    share = "strategic_bandit_env.train.judging.budgets.affordable_share"
    monkeypatch.setattr(share, lambda game, budget: 0.01)
    game = "--means 0.9 0.2 --horizon 300 --episodes 30 --workers 1 --json"
    warnings = run(f"compare --mechanisms se radius_scale=0.5 se radius_scale=2 {game}")["warnings"]

    def named(words):
        return [each.partition(": ")[0] for each in warnings if words in each]

    assert named("this run's budget") == ["se (radius_scale=0.5)", "se (radius_scale=2.0)"]
    assert named("too short for phase 1") == ["se (radius_scale=2.0)"]
