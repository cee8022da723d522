"""Choosing a mechanism, in games where the best truthful one is known."""

import csv
import itertools

import pytest
from helpers import cluster

from strategic_bandit_env.display import style
from strategic_bandit_env.train import RunOptions, design, load_results, sweep
from strategic_bandit_env.train.reports import draw
from strategic_bandit_env.train.studies.sweeps.grid import read_file, read_grid

RULES = '''
from strategic_bandit_env.mechanisms import Mechanism

class Refund(Mechanism):
    """Takes turns, and refunds a share of all reports. Silence pays unless that is about 1."""
    def __init__(self, rate=0.0, gift=0.0):
        self.rate, self.gift = float(rate), float(gift)
    def start(self, arms, horizon, rng): self.t, self.paid = 0, [0.0] * arms
    def choose(self): return self.t % len(self.paid)
    def record(self, arm, report): self.t += 1; self.paid[arm] += report
    def bonuses(self): return [self.rate * each + self.gift for each in self.paid]
'''
GAME = 'horizons = [20]\ninstances = [["constant:1", "constant:1"]]\n'
AUDIT = '[audit]\narms = ["arm_0"]\nppo = false\neffort = 0.02\nepisodes = 30\nsteps = 64\n'


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    (folder := tmp_path_factory.mktemp("design")).joinpath("refunds.py").write_text(RULES)
    return folder


def file_with(folder, options, name="file", more=""):
    entry = f'{{ name = "refunds.py:Refund", options = {{ {options} }} }}'
    (folder / f"{name}.toml").write_text(f"mechanisms = [{entry}{more}]\n{GAME}{AUDIT}")
    return folder / f"{name}.toml"


@pytest.fixture(scope="module")
def least_refund(folder):
    file = file_with(folder, "rate = { min = 0.3, max = 2 }", "least", ', "refunds.py:Refund"')
    return design(file, options=RunOptions(folder / "least", workers=1))


def test_it_finds_the_least_refund_that_is_cleared(least_refund):
    """Silence gains 10·(1 − rate) against a tolerance of 0.1·rate, so the least is 1 / 1.01."""
    chosen, candidates = least_refund["chosen"], least_refund["candidates"]
    rate = chosen["options"]["rate"]
    assert 1 / 1.01 <= rate <= 1.04 / 1.01
    assert chosen["revenue_share"] == pytest.approx(1 - rate)
    assert least_refund["final_audits"] == 1
    assert not chosen["cut_short"]
    assert f"{chosen['gain_share']:.2f} of the tolerance" in " ".join(str(least_refund).split())
    better = candidates[: candidates.index(chosen)]
    assert {each["status"] for each in better} == {"refuted"}
    assert "known lies" in {each["worst"]["stage"] for each in better}
    assert [each["options"] for each in candidates if each["baseline"]] == [{}]
    assert candidates[-1]["status"] == "not-searched"


def test_the_files_are_whole_and_a_second_run_computes_nothing(least_refund, folder, run):
    out = least_refund.folder
    assert load_results(out) == least_refund
    assert (out / "figures/design.pdf").read_bytes().startswith(b"%PDF")
    with (out / "table.csv").open(encoding="utf-8-sig") as file:
        rows = list(csv.DictReader(file))
    assert [row["status"] for row in rows] == list(least_refund.to_frame()["status"])
    cells = {each: each.stat().st_mtime_ns for each in out.glob("cells/*")}
    again = run(f"design {folder / 'least.toml'} --out {out} --json")
    assert again["candidates"] == least_refund["candidates"]
    assert cells == {each: each.stat().st_mtime_ns for each in out.glob("cells/*")}


@pytest.mark.slow
def test_dask_gives_the_same_candidates(least_refund, folder, tmp_path):
    with cluster(tmp_path) as (client, _):
        how = {"scheduler": client.scheduler.address, "options": RunOptions(folder / "dask")}
        assert design(folder / "least.toml", **how)["candidates"] == least_refund["candidates"]


def test_the_choice_and_the_baseline_are_labelled_and_no_label_collides(least_refund):
    with style.house_style():
        (axes,) = next(iter(draw("design", least_refund))).figure.axes
        boxes = {text.get_text(): text.get_window_extent() for text in axes.texts}
        lines = [each.get_transform().transform_path(each.get_path()) for each in axes.lines]
    assert {f"chosen: rate={least_refund['chosen']['options']['rate']}", "Refund"} < set(boxes)
    assert len(boxes) >= 8
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes.values(), 2))
    assert not any(e.intersects_bbox(box, filled=False) for e in lines for box in boxes.values())


def test_if_nothing_is_cleared_it_says_what_came_closest(folder, tmp_path):
    file = file_with(folder, "rate = [0.2, 0.8, 0.5]")
    results = design(file, options=RunOptions(tmp_path, workers=1))
    assert (results["chosen"], results["closest"]["options"]) == (None, {"rate": 0.8})
    assert results["closest"]["gain_share"] == pytest.approx(2 / 0.08, rel=1e-3)
    assert "No candidate was cleared" in str(results)


def drawn_file(folder, options, tolerance, wanted):
    """A file whose seed draws `wanted` means for the screen and the final audit, and the first."""
    text = file_with(folder, options).read_text()
    drawn = 'instances = [{ means = ["range:0.05,0.9", 0.5], draws = 1 }]'
    text = text.replace('instances = [["constant:1", "constant:1"]]', drawn)
    (file := folder / "drawn.toml").write_text(text)
    ((pattern, _),) = read_file(file).instances
    mean = [pattern.drawn(seed)[0].arms[0].mean for seed in range(50)]
    seed = next(seed for seed in range(49) if wanted(mean[seed], mean[seed + 1]))
    file.write_text(f"seeds = [{seed}]\n{text}tolerance = {tolerance}\n")
    return file, mean[seed]


def test_a_candidate_that_fails_on_new_instances_gives_way_to_the_next(folder, tmp_path):
    """Silence gains 10·mean·(1 − rate). The final audit draws a higher mean than the screen."""
    file, _ = drawn_file(folder, "rate = [0.9, 1]", 0.5, lambda a, b: a < 0.4 and b > 0.6)
    news = []
    results = design(file, options=RunOptions(tmp_path, workers=1, news=news.append))
    assert [each["status"] for each in results["candidates"]] == ["refuted", "chosen"]
    assert [line.removeprefix("Refund ") for line in news] == [
        "(rate=0.9) passes the search.",
        "(rate=0.9) does not pass the final audit.",
        "(rate=1) passes the search.",
        "(rate=1) passes the final audit.",
    ]
    assert results["final_audits"] == 2
    worst, new_seed = results["candidates"][0]["worst"], read_file(file).seeds[0] + 1
    assert (worst["stage"], worst["place"]["seed"]) == ("final audit", new_seed)
    assert "passed the search, but not the final audit" in str(results)


def test_the_worst_gain_of_the_choice_counts_the_screen_too(folder, tmp_path):
    """Silence gains 10·mean·(1 − rate). The final audit draws a lower mean than the screen."""
    file, mean = drawn_file(folder, "rate = [0.9, 1]", 1, lambda screen, final: final < screen / 2)
    chosen = design(file, options=RunOptions(tmp_path, workers=1))["chosen"]
    assert chosen["options"] == {"rate": 0.9}
    assert chosen["gain_share"] == pytest.approx(mean, rel=0.25)


@pytest.mark.slow
def test_the_final_audit_of_a_slow_mechanism_is_not_cut_short(folder, tmp_path, monkeypatch):
    """Its budget would leave the audit 100 episodes."""
    monkeypatch.setenv("STRATEGIC_BANDIT_PYTHON", "1")
    file = file_with(folder, "rate = 1.5")
    (folder / "slow.py").write_text(f"{RULES}    _slowness = 1_000\n")
    file.write_text(file.read_text().replace("refunds.py", "slow.py"))
    chosen = design(file, options=RunOptions(tmp_path, workers=1))["chosen"]
    assert (chosen["options"], chosen["cut_short"]) == ({"rate": 1.5}, False)


def test_ranges_are_narrowed_in_every_direction_and_whole_ones_stay_whole(folder):
    file = file_with(
        folder, "rate = { min = 0, max = 1 }, gift = { min = 1, max = 9, whole = true }"
    )
    (family,) = read_file(file).families
    near = family.around({"rate": 0.5, "gift": 5}, family.variants)
    assert (len(family.variants), len(near)) == (25, 8)
    assert {repr(each["gift"]) for each in near} == {"4", "5", "6"}


def test_a_range_far_from_zero_is_narrowed_to_a_share_of_its_width(folder):
    (family,) = read_file(file_with(folder, "rate = { min = 100, max = 106 }")).families
    tried, best = family.variants, {"rate": 102}
    while near := family.around(best, tried):
        tried += near
    assert max(each["rate"] for each in tried if each["rate"] < 102) >= 102 - 0.04 * 6


def test_drawn_instances_follow_the_seed(tmp_path):
    def means(seed):
        text = f'seeds = [{seed}]\ninstances = [{{ means = [0.9, "range:0.2,0.4"], draws = 3 }}]'
        (tmp_path / "grid.toml").write_text(text)
        return [cell.instance.arms[1].mean for cell in read_grid(tmp_path / "grid.toml")]

    assert means(0) == means(0)
    assert len({*means(0), *means(1)}) == 6
    assert all(0.2 <= mean <= 0.4 for mean in means(0))


@pytest.mark.parametrize(
    ("study", "options", "cause"),
    [
        (design, "rate = { min = 2, max = 1 }", "the range of rate is reversed"),
        (design, "rate = { min = 1, max = 1 }", "the range of rate is empty"),
        (design, "rate = {}", "needs both ends"),
        (design, "rate = { min = 0, maks = 1 }", "maks"),
        (design, 'rate = { min = "0", max = 1 }', "the min of rate must be a finite number"),
        (design, "rate = { min = 0.5, max = 3, whole = true }", "whole numbers"),
        (design, "rate = { min = 0, max = inf }", "the max of rate must be a finite number"),
        (design, 'rate = "range:0,2"', r"Refund \(rate=range:0,2\): Refund raised ValueError"),
        (design, "rat = { min = 0, max = 1 }", "Its options are: rate, gift"),
        (sweep, "rate = { min = 0, max = 1 }", "needs design"),
    ],
)
def test_a_bad_range_is_refused_before_any_work(folder, tmp_path, study, options, cause):
    with pytest.raises(ValueError, match=cause):
        study(file_with(folder, options), options=RunOptions(tmp_path / "out"))
    assert not (tmp_path / "out").exists()
