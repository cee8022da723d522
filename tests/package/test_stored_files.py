"""Files that a release has written must open, and mean the same, in every later one."""

import shutil

import contests
import flawed
import pytest
from helpers import DATA, LAST_RELEASE, SECOND_RELEASE

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.files import from_json
from strategic_bandit_env.rewards import Constant
from strategic_bandit_env.train import RunOptions, evaluate, load_results, sweep
from strategic_bandit_env.train.reports import REPORTS
from strategic_bandit_env.train.reports.page import write_report

FORMAT_1 = DATA / "format_1"
RELEASES = [FORMAT_1, SECOND_RELEASE, LAST_RELEASE]


def test_an_audit_opens_and_its_agents_earn_what_they_did():
    results = load_results(FORMAT_1 / "audit")
    (arm,) = results["arms"]
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    for saved, entry in ((results.policies, "ppo"), (results.strategies, "best")):
        assert evaluate(env, saved, episodes=30).gain == pytest.approx(arm[entry]["gain"])
    assert "lying pays" in str(results)


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_a_playbook_opens_and_earns_what_it_did(release):
    results = load_results(release / "audit")
    (arm,) = results["arms"]
    env = strategic_bandit_v0.env([0.8, 0.5], 70, flawed.SpotCheck)
    assert arm["best"]["method"] == "playbook"
    assert not evaluate(env, results.strategies, episodes=10).warnings
    other = strategic_bandit_v0.env([0.8, 0.5], 70, "ucb")
    assert "another game" in evaluate(other, results.strategies, episodes=10).warnings[0]
    for saved, entry in ((results.policies, "ppo"), (results.strategies, "best")):
        assert evaluate(env, saved, episodes=30).gain == pytest.approx(arm[entry]["gain"])


@pytest.mark.parametrize("release", RELEASES[1:], ids=lambda folder: folder.name)
def test_an_equilibrium_opens_and_its_mixtures_earn_what_they_did(release):
    results = load_results(release / "equilibrium")
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, contests.AllPay)
    assert all(isinstance(each, agents.Mixture) for each in results.profile.values())
    played = evaluate(env, results.profile, episodes=200)
    assert played.revenue == pytest.approx(results["revenue"])
    for arm in results["arms"]:
        assert played[arm["arm"]].utility == pytest.approx(arm["utility"])


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_self_play_opens_and_its_deviations_earn_what_they_did(release):
    results = load_results(release / "selfplay")
    env = strategic_bandit_v0.env([0.9, 0.5], 300)
    for entry in results["arms"]:
        arm = entry["arm"]
        rivals = {name: policy for name, policy in results.policies.items() if name != arm}
        best = entry["best"]
        scored = (e["episodes"] for e in best.get("finalists", ()) if e["gain"] == best["gain"])
        episodes = next(scored, 30)  # A close call was given more.
        leaving, staying = (
            evaluate(env, {arm: own[arm]}, rivals=rivals, episodes=episodes).gain
            for own in (results.strategies, results.policies)
        )
        assert leaving - staying == pytest.approx(best["gain"])
    assert "Play did not settle" in str(results)


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_comparison_opens_and_its_lies_earn_what_they_did(release):
    results = load_results(release / "compare")
    for row in results["mechanisms"]:
        env, best = strategic_bandit_v0.env([0.9, 0.5], 300, row["mechanism"]), row["best"]
        replay = evaluate(env, {best["arm"]: from_json(best["agent"])}, episodes=30)
        assert replay.gain == pytest.approx(best["gain"])
    assert "No mechanism was cleared" in str(results)


@pytest.mark.parametrize(
    "folder",
    [folder for release in RELEASES for folder in sorted(release.iterdir())],
    ids=lambda folder: f"{folder.parent.name}-{folder.name}",
)
def test_a_stored_run_still_makes_a_report(folder, tmp_path):
    files = write_report(folder.name, load_results(folder), tmp_path)
    assert len(files) > (folder.name not in ("simulate", "evaluate"))
    assert all((tmp_path / file).stat().st_size > 2_000 for file in files)


def keys(document, path=""):
    """The path to each key. What an agent or a picture holds depends on what was found."""
    if isinstance(document, list):
        return {key for each in document for key in keys(each, path)}
    varying = ".agent", ".leaks", ".diagnosis", ".versions"
    if not isinstance(document, dict) or path.endswith(varying):
        return {path}
    return {path}.union(*(keys(each, f"{path}.{name}") for name, each in document.items()))


@pytest.mark.slow
@pytest.mark.parametrize("kind", sorted(set(REPORTS) - {"sweep", "exploitability", "design"}))
def test_a_command_still_gives_every_key_that_it_gave(kind, small_run):
    for release in RELEASES[1:]:
        assert not keys(load_results(release / kind)) - keys(small_run(kind))


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
def test_a_sweep_goes_on_in_its_folder_and_keeps_what_older_code_found(release, tmp_path):
    folder = shutil.copytree(release / "sweep", tmp_path / "sweep")
    before, cells = load_results(folder), set(folder.glob("cells/*"))
    after = sweep(folder / "grid.toml", options=RunOptions(folder))
    assert (after["cells"], after["reused"]) == (2, 0)
    for results in (before, after):
        assert [e["verdict"] == "profitable-deviation" for e in results["rows"]] == [True, False]
    assert load_results(folder / "earlier-1") == before
    assert not keys(before["rows"]) - keys(after["rows"])
    assert cells < set(folder.glob("cells/*"))
