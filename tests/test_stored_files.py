"""Files that a release has written must open, and mean the same, in every later one."""

import shutil
from pathlib import Path

import pytest

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.train import RunOptions, evaluate, load_results, sweep

FORMAT_1 = Path(__file__).parent / "data" / "format_1"


def test_an_audit_opens_and_its_agents_earn_what_they_did():
    results = load_results(FORMAT_1 / "audit")
    (arm,) = results["arms"]
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    for agents, entry in ((results.policies, "ppo"), (results.strategies, "best")):
        assert evaluate(env, agents, episodes=30).gain == pytest.approx(arm[entry]["gain"])
    assert "lying pays" in str(results)


def test_a_sweep_goes_on_without_repeating_its_cells(tmp_path):
    folder = shutil.copytree(FORMAT_1 / "sweep", tmp_path / "sweep")
    before = load_results(folder)
    after = sweep(folder / "grid.toml", options=RunOptions(folder))
    assert after["reused"] == after["cells"] == 2
    assert after["rows"] == before["rows"]
