"""The examples for other trainers, and the traps that docs/trainers.md warns of."""

import subprocess
import sys

import numpy as np
import pytest
from helpers import ROOT

from strategic_bandit_env import strategic_bandit_v0

EXTRA = [pytest.param(n, marks=pytest.mark.trainers) for n in ("supersuit", "tianshou", "torchrl")]


@pytest.mark.slow
@pytest.mark.parametrize("example", ["sb3", *EXTRA])
def test_trainer_examples_match_the_ledger(example, tmp_path):
    script = ROOT / "examples" / f"train_{example}.py"
    assert "ledger" in subprocess.check_output([sys.executable, script], cwd=tmp_path, text=True)


def copies_of(env):
    import supersuit

    arms = supersuit.pettingzoo_env_to_vec_env_v1(env)
    return supersuit.concat_vec_envs_v1(arms, 2, base_class="stable_baselines3")


def observed(copies, steps=59):
    copies.reset()
    return np.array([copies.step(np.ones((4, 1), np.float32))[0] for _ in range(steps)])


@pytest.mark.trainers
@pytest.mark.parametrize("reset", [False, True])
def test_supersuits_copies_are_identical_only_after_a_reset(reset):
    env = strategic_bandit_v0.parallel_env([0.5, 0.5], 60)
    if reset:
        env.reset()
    seen = observed(copies_of(env))
    assert np.array_equal(seen[:, :2], seen[:, 2:]) == reset


@pytest.mark.trainers
def test_supersuit_takes_no_seed_and_black_death_misses_the_end():
    import supersuit
    from stable_baselines3 import PPO

    env = strategic_bandit_v0.parallel_env([0.5, 0.5], 60)
    with pytest.raises(AttributeError, match="no attribute 'seed'"):
        PPO("MlpPolicy", copies_of(env), seed=0)
    with pytest.raises(RuntimeError, match="no game is in progress"):
        observed(copies_of(supersuit.black_death_v3(env)), steps=61)
