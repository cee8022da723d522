"""The wheel, in an environment of its own that borrows only the dependencies from this one."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import sysconfig
import venv

import pytest
from helpers import ROOT

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.train import evaluate

SCRIPT = """
from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.train import evaluate

env = strategic_bandit_v0.env()
print(agents.__file__)
print(evaluate(env, {"arm_0": agents.ConstantFraction(0.6)}, episodes=100).gain)
"""


def gain_here():
    env = strategic_bandit_v0.env()
    return evaluate(env, {"arm_0": agents.ConstantFraction(0.6)}, episodes=100).gain


def run(*command, cwd, **variables):
    clean = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    done = subprocess.run(command, cwd=cwd, env=clean | variables, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    return done


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    folder = tmp_path_factory.mktemp("install")
    source = folder / "source"
    for name in ("strategic_bandit_env", "agents", "train"):
        shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__"))
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [sys.executable, "-m", "pip"]
    run(*pip, "wheel", "--no-deps", "--no-build-isolation", "--no-index", source, cwd=folder)
    venv.create(folder / "venv")
    python = folder / "venv" / "bin" / "python"
    run(*pip, "--python", python, "install", "--no-deps", *folder.glob("*.whl"), cwd=folder)
    (site,) = folder.glob("venv/lib/python*/site-packages")
    (site / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python, site


def test_the_wheel_is_one_package_with_every_file(installed):
    site = installed[1]
    assert [path.name for path in site.iterdir() if not path.suffix] == ["strategic_bandit_env"]
    for name in ("", "agents", "train"):
        source = ROOT / (name or "strategic_bandit_env")
        patterns = "*.py", "*.html", "*.json", "py.typed"
        for file in (each for pattern in patterns for each in source.rglob(pattern)):
            assert (site / "strategic_bandit_env" / name / file.relative_to(source)).exists()


@pytest.mark.slow
def test_a_users_train_py_and_a_small_audit(installed, tmp_path):
    python, site = installed
    (tmp_path / "train.py").write_text(SCRIPT)
    first = run(python, "train.py", cwd=tmp_path)
    where, gain = first.stdout.split()
    assert where.startswith(str(site))
    assert float(gain) == gain_here()
    assert "Compiling" in first.stderr
    words = shlex.split("audit --means 0.9 0.5 --horizon 200 --no-ppo --effort 0.02 --json")
    audit = run(python.with_name("strategic-bandit"), *words, cwd=tmp_path)
    assert json.loads(audit.stdout)["arms"][0]["verdict"] == "profitable-deviation"
    assert "Compiling s_se_engine" not in audit.stderr


@pytest.mark.slow
def test_inside_the_clone_after_a_plain_install(installed):
    where, gain = run(installed[0], "-c", SCRIPT, cwd=ROOT).stdout.split()
    assert where.startswith(str(ROOT))
    assert float(gain) == gain_here()


@pytest.mark.slow
def test_with_nowhere_to_cache_compiled_code(installed, tmp_path):
    python, site = installed
    shutil.copytree(site / "strategic_bandit_env", tmp_path / "strategic_bandit_env")
    # Permissions do not stop root, but a file in place of a folder stops everyone.
    blocked = tmp_path / "strategic_bandit_env" / "engine" / "__pycache__"
    shutil.rmtree(blocked, ignore_errors=True)  # With the code that earlier tests compiled.
    blocked.touch()
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), str(blocked))
    where, gain = run(python, "-c", SCRIPT, cwd=tmp_path, **nowhere).stdout.split()
    assert where.startswith(str(tmp_path))
    assert float(gain) == gain_here()
    assert not list(tmp_path.rglob("*.nbc"))
