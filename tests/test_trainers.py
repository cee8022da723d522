"""The examples for other trainers, and the traps that docs/trainers.md warns of."""

import subprocess
import sys

import pytest
from helpers import ROOT

EXTRA = [pytest.param(n, marks=pytest.mark.trainers) for n in ("supersuit", "tianshou", "torchrl")]


@pytest.mark.parametrize("example", ["sb3", *EXTRA])
def test_trainer_examples_match_the_ledger(example, tmp_path):
    script = ROOT / "examples" / f"train_{example}.py"
    assert "ledger" in subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)
