"""What a notebook shows: small tables, figures, pandas tables and progress bars."""

import contextlib
import io
import re
from html.parser import HTMLParser

import contests
import nbformat
import pytest
from helpers import ROOT, SECOND_RELEASE, slow_among
from nbclient import NotebookClient

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.display import progress_bar
from strategic_bandit_env.rewards import Empirical
from strategic_bandit_env.train import AuditSettings, RunOptions, audit, evaluate, load_results

KINDS = sorted(each.name for each in SECOND_RELEASE.iterdir())
LABELS = ["<script>alert(1)</script> $x$", "007"]


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)

    def handle_data(self, text):
        self.texts.append(text)


def executed(notebook, folder):
    """The outputs of its cells, from a real kernel."""
    NotebookClient(notebook, timeout=1_800, resources={"metadata": {"path": folder}}).execute()
    return [cell.outputs for cell in notebook.cells if cell.cell_type == "code"]


def html_in(outputs):
    return "".join(each.get("data", {}).get("text/html", "") for each in outputs)


@pytest.fixture(scope="module")
def labelled():
    arms = [Empirical([1, 1, 1, 0], label=LABELS[0]), Empirical([1, 0], label=LABELS[1])]
    return strategic_bandit_v0.env(arms, 100)


@pytest.mark.parametrize("kind", KINDS)
def test_every_kind_of_stored_result_is_a_small_table_and_a_frame(kind):
    assert_shows(kind, load_results(SECOND_RELEASE / kind))


@pytest.mark.parametrize(
    "kind",
    slow_among(sorted(set(KINDS) - {"sweep"}), "compare", "equilibrium", "selfplay", "reproduce"),
)
def test_so_is_every_kind_of_new_result(kind, small_run):
    assert_shows(kind, small_run(kind))


def assert_shows(kind, results):
    page, frame = Page(results._repr_html_()), results.to_frame()
    assert "table" in page.tags
    assert max(len("".join(page.texts)), len(repr(results))) < 8_000
    key = {"compare": "mechanisms", "reproduce": "claims", "sweep": "rows"}.get(kind, "arms")
    assert len(frame) == len(results[key])
    assert not any(isinstance(each, dict | list) for each in frame.to_numpy().ravel())


def test_a_frame_has_the_figures_of_the_json():
    results = load_results(SECOND_RELEASE / "audit")
    frame = results.to_frame().set_index("arm")
    for arm in results["arms"]:
        row, best = frame.loc[arm["arm"]], arm["best"]
        assert (row.verdict, row.gain, row.strategy) == (
            arm["verdict"],
            best["gain"],
            best["strategy"],
        )
        assert [row.gain_low, row.gain_high] == list(best["gain_ci"])


def test_figures_show_with_their_captions():
    figures = load_results(SECOND_RELEASE / "audit").figures()
    assert figures["gain_by_fraction"].axes[0].get_ylabel() == "gain"
    assert Page(figures._repr_html_()).tags.count("img") == len(figures)
    assert "no figure" in load_results(SECOND_RELEASE / "simulate").figures()._repr_html_()


def test_labels_stay_text(labelled):
    settings = AuditSettings(ppo_seeds=0, effort=0.01, episodes=20)
    results = audit(labelled, settings=settings, options=RunOptions(workers=1))
    scored = evaluate(labelled, dict.fromkeys(["arm_0", "arm_1"], agents.Silent()), episodes=20)
    for each in (results, scored):
        page = Page(each._repr_html_())
        assert "script" not in page.tags
        assert LABELS[0] in "".join(page.texts)
        assert each.to_frame()["label"].tolist() == LABELS


def test_an_arm_that_is_given_by_its_label_is_named(labelled):
    with pytest.raises(ValueError, match="'007' is the label of arm_1"):
        evaluate(labelled, {"007": agents.Silent()})


def test_a_users_responder_is_shown_even_if_it_loses():
    def halves(env, arm, rivals, seed):
        return agents.ConstantFraction(0.5)

    env = strategic_bandit_v0.env([1.0, 1.0], 40, contests.Rota)
    settings = AuditSettings(ppo_seeds=0, effort=0.01, episodes=20)
    how = {"settings": settings, "options": RunOptions(workers=1), "responders": [halves]}
    assert "The responder halves gained -5.0" in audit(env, ["arm_0"], **how)._repr_html_()


def test_a_policy_shows_its_training():
    policy = agents.load("s-se-liar")
    assert policy.to_frame()["gain"].tolist() == [each["gain"] for each in policy.curve]
    assert "at the end" in Page(policy._repr_html_()).texts
    assert "learning_curves" in policy.figures()


@pytest.mark.parametrize("terminal", [True, False])
def test_only_the_outermost_call_draws_a_bar_and_only_in_a_terminal(terminal, monkeypatch):
    monkeypatch.setenv("TERM", "xterm")
    screen = io.StringIO()
    screen.isatty = lambda: terminal
    with (
        contextlib.redirect_stderr(screen),
        progress_bar("outer"),
        progress_bar("inner") as advance,
    ):
        advance(0.5)
    assert ("outer" in screen.getvalue(), "inner" in screen.getvalue()) == (terminal, False)


def test_a_bar_in_a_kernel_says_how_far_the_call_came(tmp_path):
    code = """
from strategic_bandit_env.display.progress import progress_bar
with progress_bar("whole") as advance:
    advance(0.5)
try:
    with progress_bar("half") as advance:
        advance(0.5)
        raise KeyboardInterrupt
except KeyboardInterrupt:
    pass
"""
    (outputs,) = executed(
        nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(code)]), tmp_path
    )
    bars = re.findall(r'value="(.*?)"></progress> (.*?) after', html_in(outputs))
    assert bars == [("1.000", "whole: 100 %"), ("0.500", "half: stopped")]


@pytest.mark.slow
def test_the_tutorial_runs_and_shows_what_its_text_says(tmp_path):
    cells = executed(nbformat.read(ROOT / "docs" / "tutorial.ipynb", 4), tmp_path)
    _, tried, trained, scored, played, _, flawed, _, mended, frame, chose = map(html_in, cells)
    assert "no profitable lie found" in tried
    assert "<progress" in trained
    assert "<img" in trained
    assert "lying pays" in scored
    assert "Play converged to truthfulness" in played
    assert "no multiple of 5" in flawed
    assert "No profitable lie was found" in mended
    assert "The choice is ucb-vcg" in chose
    assert "lying pays" in chose
    assert re.search(r"<td>-2\d\d\.", frame)
    assert all("image/png" in outputs[-1].data for outputs in (cells[5], cells[7]))
