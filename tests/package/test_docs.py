"""The manual's snippets run, its commands parse, its links lead somewhere."""

import importlib
import importlib.util
import re
import shlex
import subprocess
import sys

import kernels
import pytest
from helpers import ROOT

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train.cli.parser import build_parser
from strategic_bandit_env.train.studies.sweeps.grid import read_file, read_grid

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(language):
    return [
        pytest.param(code, id=f"{page.stem}-{number}")
        for page in PAGES
        for number, code in enumerate(
            re.findall(f"```{language}\n(.*?)```", page.read_text(), re.S)
        )
    ]


@pytest.mark.slow
@pytest.mark.parametrize("code", blocks("python"))
def test_python_snippets_run(code, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    exec(code, {"__name__": __name__})
    shown = re.search(re.escape(code) + "```\n\n```text\n(.*?)```", PAGES[0].read_text(), re.S)
    printed = capsys.readouterr().out
    promised = re.findall(r"^print\(.*\)  # (reports .*)", code, re.M)
    for line in [*promised, *(shown[1].splitlines() if shown else ())]:
        assert line.removesuffix(" …") in printed
    assert bool(printed.strip()) == ("print(" in code)
    assert not re.search(r"\b(nan|inf)\b|object at 0x", printed)


@pytest.mark.parametrize("code", blocks("toml"))
def test_sweep_files_are_valid(code, tmp_path):
    example = (ROOT / "examples" / "own_mechanism.py").as_posix()
    (tmp_path / "grid.toml").write_text(code.replace("own_mechanism.py", example))
    if "min =" in code:
        assert [len(e.variants) for e in read_file(tmp_path / "grid.toml").families] == [1, 7]
    else:
        assert len(read_grid(tmp_path / "grid.toml")) == (8 if "Raffle" in code else 24)


@pytest.mark.slow
def test_the_example_learner_finds_the_lie():
    """It is imported, since a study that starts during an import must not hang."""
    command = [sys.executable, "-c", "import own_learner"]
    printed = subprocess.check_output(command, cwd=ROOT / "examples", text=True, timeout=900)
    gain = re.search(r"tabular: (\S+), profitable-deviation", printed)[1]
    assert float(gain) == pytest.approx(50 * 0.5 * 0.25, abs=0.3)  # It keeps each reward under 0.5.


@pytest.mark.slow
def test_the_example_that_trains_all_arms_nears_the_equilibrium():
    command = [sys.executable, "train_all_arms.py"]
    printed = subprocess.check_output(command, cwd=ROOT / "examples", text=True, timeout=1800)
    before, after = map(float, re.findall(r"NashConv \w+ training: (\S+)", printed))
    assert after < before / 10


@pytest.mark.slow
def test_the_example_of_kernels_pays_half_of_each_report_back():
    games = simulate(
        strategic_bandit_v0.env(horizon=100, mechanism=kernels.FastLottery), episodes=50
    )
    assert games.bonuses == pytest.approx(games.reports.sum(axis=2) / 2)
    assert games.pulls.mean(axis=0) == pytest.approx([100 / 6] * 6, rel=0.15)


def test_commands_parse():
    lines = [
        m for page in PAGES for m in re.findall("^strategic-bandit (.*)", page.read_text(), re.M)
    ]
    commands = {
        build_parser().parse_args(shlex.split(line, comments=True)).command for line in lines
    }
    assert len(commands) == 11


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\((?!https?:)([^)#]*)#?([^)]*)\)", page.read_text()):
        file = page.parent / target if target else page
        assert file.exists(), target
        if anchor:
            headings = re.findall("^#+ (.*)", file.read_text(), re.M)
            assert anchor in [re.sub(r"[^\w -]", "", h.lower()).replace(" ", "-") for h in headings]


def test_the_reference_lists_exactly_the_public_names():
    table = (ROOT / "docs" / "reference.md").read_text().split("## Commands")[0]
    rows = re.findall(r"^\| `(\w+)` \| (.*) \|$", table, re.M)
    assert len(rows) == 8
    for name, listed in rows:
        module = importlib.import_module(f"strategic_bandit_env.{name}")
        assert sorted(module.__all__) == sorted(re.findall(r"`(\w+)`", listed))
        assert all(hasattr(module, public) for public in module.__all__)
