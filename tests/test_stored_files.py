"""Files that a release has written must open, and mean the same, in every later one."""

import shutil
from pathlib import Path

import pytest

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.train import RunOptions, evaluate, load_results, sweep
from strategic_bandit_env.train.reports.page import write_report

FORMAT_1 = Path(__file__).parent / "data" / "format_1"


def test_an_audit_opens_and_its_agents_earn_what_they_did():
    results = load_results(FORMAT_1 / "audit")
    (arm,) = results["arms"]
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    for agents, entry in ((results.policies, "ppo"), (results.strategies, "best")):
        assert evaluate(env, agents, episodes=30).gain == pytest.approx(arm[entry]["gain"])
    assert "lying pays" in str(results)


def test_self_play_opens_and_its_deviations_earn_what_they_did():
    results = load_results(FORMAT_1 / "selfplay")
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    for entry in results["arms"]:
        arm = entry["arm"]
        rivals = {name: policy for name, policy in results.policies.items() if name != arm}
        leaving, staying = (
            evaluate(env, {arm: own[arm]}, rivals=rivals, episodes=30).gain
            for own in (results.strategies, results.policies)
        )
        assert leaving - staying == pytest.approx(entry["best"]["gain"])
    assert "Play did not settle" in str(results)


def test_a_comparison_opens_and_its_lies_earn_what_they_did():
    results = load_results(FORMAT_1 / "compare")
    for row in results["mechanisms"]:
        env, best = strategic_bandit_v0.env([0.9, 0.5], 300, row["mechanism"]), row["best"]
        replay = evaluate(env, {best["arm"]: from_json(best["agent"])}, episodes=30)
        assert replay.gain == pytest.approx(best["gain"])
    assert "No mechanism was cleared" in str(results)


@pytest.mark.parametrize("kind", ["audit", "selfplay", "compare", "sweep"])
def test_a_stored_run_still_makes_a_report(kind, tmp_path):
    files = write_report(kind, load_results(FORMAT_1 / kind), tmp_path)
    assert len(files) > 1
    assert all((tmp_path / file).stat().st_size > 5_000 for file in files)


def test_a_sweep_goes_on_in_its_folder_and_keeps_what_older_code_found(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep")
    before, cells = load_results(folder), set(folder.glob("cells/*"))
    after = sweep(folder / "grid.toml", options=RunOptions(folder))
    assert (after["cells"], after["reused"]) == (2, 0)
    assert [row["verdict"] for row in after["rows"]] == [row["verdict"] for row in before["rows"]]
    assert load_results(folder / "earlier-1") == before
    assert cells < set(folder.glob("cells/*"))
