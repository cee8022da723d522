"""Figures stay readable, and headlines true."""

import copy

import matplotlib.style
import pytest
from helpers import DATA
from matplotlib.backends.backend_agg import FigureCanvasAgg

from strategic_bandit_env.display.style import STYLE, shorten
from strategic_bandit_env.train import load_results
from strategic_bandit_env.train.reports import draw, summarise

STORED = DATA / "format_1"


def with_long_names(entry):
    """Every label, mechanism and instance in a result, made long and wide."""
    if isinstance(entry, list):
        return [with_long_names(each) for each in entry]
    if not isinstance(entry, dict):
        return entry
    changed = {key: with_long_names(value) for key, value in entry.items()}
    for key in ("label", "mechanism", "instance"):
        if isinstance(entry.get(key, 0), str | None):
            changed[key] = f"{'WIDE MANUFACTURING ' * 9}{entry[key]}"
    if "kind" in entry and "mean" in entry:
        changed["label"] = "WIDE MANUFACTURING " * 9
    return changed


def with_eight_arms(results):
    results = copy.deepcopy(results)
    results["settings"]["game"]["arms"] *= 4
    example = results["example"]
    example["arms"] = [f"arm_{k}" for k in range(8)]
    for side in ("honest", "deviation"):
        for key in ("pulls", "reported_means"):
            example[side][key] *= 4
    return results


@pytest.mark.parametrize("kind", ["audit", "selfplay", "compare", "sweep"])
def test_long_names_stay_inside_the_figure(kind):
    results = dict(load_results(STORED / kind))
    results = with_long_names(with_eight_arms(results) if "example" in results else results)
    with matplotlib.style.context(["default", STYLE]):
        for name, _, figure, _ in draw(kind, results):
            FigureCanvasAgg(figure).draw()
            drawn, (width, height) = figure.get_tightbbox(), figure.get_size_inches()
            assert min(drawn.x0, drawn.y0, width - drawn.x1, height - drawn.y1) >= 0, name


def test_shortened_names_keep_the_end_that_tells_them_apart():
    names = [shorten(f"my_package.mechanisms.experiments:Lottery{n}") for n in (1, 2)]
    assert [name[:10] + name[-8:] for name in names] == ["my_packageLottery1", "my_packageLottery2"]
    assert len(names[0]) < 36


@pytest.mark.parametrize(
    ("verdicts", "headline"),
    [
        (["failed"], "Nothing is known: no setting ran without a failure."),
        (["none-found", "failed"], "Lying pays in 0 of 1 settings. Another 1 failed to run."),
        (
            ["profitable-deviation", "inconclusive"],
            "Lying pays in 1 of 2 settings. Too close to call in 1.",
        ),
    ],
)
def test_a_sweeps_headline_clears_only_what_was_cleared(verdicts, headline):
    results = load_results(STORED / "sweep")
    rows = zip(results["rows"], verdicts, strict=False)
    results["rows"] = [row | {"verdict": verdict, "gain_low": 0.0} for row, verdict in rows]
    assert summarise("sweep", results).headline == headline


@pytest.mark.parametrize(
    ("low", "cut_short", "words"),
    [
        (0.0, False, "No profitable lie was found for any arm audited."),
        (
            0.0,
            True,
            "No profitable lie was found for any arm audited, but the search was cut short.",
        ),
        (240.0, False, "A lie gains something for arm_0, though less than the tolerance."),
    ],
)
def test_the_words_of_a_verdict_are_exact(low, cut_short, words):
    results = load_results(STORED / "audit")
    (arm,) = results["arms"]
    arm.update(verdict="none-found", cut_short=cut_short)
    arm["best"].update(gain=low, gain_ci=[low, low + 9])
    summary = summarise("audit", results)
    assert summary.headline == words
    cell = summary.tables[0].rows[0]["verdict"]
    assert ("less than the tolerance" in cell, "cut short" in cell) == (low > 0, cut_short)


@pytest.mark.parametrize(
    ("verdict", "cut_short", "marked"),
    [
        ("none-found", True, True),
        ("none-found", False, False),
        ("profitable-deviation", True, False),
    ],
)
def test_the_map_marks_a_verdict_that_a_lowered_effort_weakens(verdict, cut_short, marked):
    results = load_results(STORED / "sweep")
    results["rows"] = [
        row | {"verdict": verdict, "cut_short": cut_short} for row in results["rows"]
    ]
    (figure,) = (figure for name, _, figure, _ in draw("sweep", results) if name == "map")
    tiles = [text.get_text() for axes in figure.axes for text in axes.texts]
    assert {"†" in each for each in tiles} == {marked}
