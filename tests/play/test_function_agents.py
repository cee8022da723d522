"""A function is scored as it would play in a PettingZoo loop, with its memory and its draws."""

# ruff: noqa: NPY002
import json
import random

import flawed
import numpy as np
import pytest
import torch
from helpers import assert_same_games

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import ArmVecEnv, AuditSettings, RunOptions, audit, evaluate
from strategic_bandit_env.train.cli import main

ENV = strategic_bandit_v0.env([0.9, 0.6], 200)
PULLS = 0


class Late:
    pulls = 0

    def __call__(self, seen):
        self.pulls = 1 if seen[3] == 0 else self.pulls + 1
        return 1.0 if self.pulls <= 30 else 0.6


def late_in_a_closure():
    late = Late()
    return lambda seen: late(seen)


def late_in_a_global(seen):
    global PULLS
    PULLS = 1 if seen[3] == 0 else PULLS + 1
    return 1.0 if PULLS <= 30 else 0.6


REMEMBERING = [Late(), late_in_a_closure(), late_in_a_global]


@pytest.mark.parametrize("mechanism", ["s-se", flawed.Rota])
@pytest.mark.parametrize("function", REMEMBERING)
def test_a_function_may_remember(function, mechanism):
    env, script = strategic_bandit_v0.env([0.9, 0.6], 200, mechanism), agents.Schedule([(30, 0.6)])
    ours, right = (evaluate(env, {"arm_0": each}, episodes=20).gain for each in (function, script))
    assert ours == pytest.approx(right)


@pytest.mark.parametrize(
    "function", [*REMEMBERING, lambda o: late_in_a_global(o) * random.random()]
)
def test_its_memory_is_never_shared_among_games_that_run_side_by_side(function):
    with pytest.raises(ValueError, match=r"arm_0 remembers.*agents.Stateful"):
        ArmVecEnv(ENV, "arm_1", {"arm_0": function}, games=2)
    with pytest.raises(ValueError, match="arm_0 remembers"):
        SingleArmEnv(ENV, "arm_1", {"arm_0": function}, reward="stepwise-gain")


def test_a_rival_that_only_samples_or_takes_notes_can_train_a_learner():
    notes = []
    for rival in (lambda seen: random.random(), lambda seen: notes.append(seen) or 0.5):
        assert ArmVecEnv(ENV, "arm_1", {"arm_0": rival}, games=2).reset().shape[0] == 2


@pytest.mark.parametrize("draw", [np.random.rand, random.random, lambda: torch.rand(1).item()])
@pytest.mark.parametrize("seat", [agents.Function, lambda f: agents.Stateful(lambda: f)])
def test_the_seed_fixes_an_agent_that_samples(draw, seat):
    def states():
        return random.getstate(), repr(np.random.get_state()), torch.get_rng_state().tolist()

    env, profile = strategic_bandit_v0.env([1.0, 1.0], 20, "se"), {"arm_0": seat(lambda _: draw())}
    before, games = states(), simulate(env, profile, episodes=5)
    assert states() == before
    draw()
    assert_same_games(games, simulate(env, profile, episodes=5))
    assert len({*games.revenue, *simulate(env, profile, episodes=5, seed=1).revenue}) == 10


@pytest.mark.parametrize("name", ["s-se-liar", "s-se-no-regret/arm_0"])
def test_an_agent_from_another_game_is_named_in_the_results(name, tmp_path, capsys):
    agent, warning = (
        agents.load(name),
        "The agent of arm_0 was made for another game than this one.",
    )
    assert not evaluate(strategic_bandit_v0.env(), {"arm_0": agent}, episodes=10).warnings
    result = evaluate(ENV, {"arm_0": agent}, episodes=10)
    assert all(warning in each for each in (result.warnings, str(result), result._repr_html_()))
    words = ["evaluate", name, "--horizon", "200", "--episodes", "10", "--out", str(tmp_path)]
    assert main([*words, "--json"]) == 0
    assert warning in json.loads(capsys.readouterr().out)["warnings"]
    assert warning in (tmp_path / "report.html").read_text()


def test_every_warning_about_the_rivals_reaches_the_results(tmp_path, capsys):
    settings, rivals = (
        AuditSettings(episodes=20, effort=0.01, ppo_seeds=0),
        {"arm_0": agents.TopUp()},
    )
    results = audit(ENV, ["arm_1"], rivals, settings=settings, options=RunOptions(workers=1))
    assert "arm_0 has no credit, so its agent cannot overstate." in results["warnings"]
    words = "audit --horizon 200 --episodes 20 --effort 0.01 --no-ppo --arms arm_1 --workers 1"
    assert main([*words.split(), "--rivals", "s-se-liar", "--json", "--out", str(tmp_path)]) == 0
    out, err = capsys.readouterr()
    said = [line[9:] for line in err.splitlines() if line.startswith("Warning: ")]
    assert len(said) >= 2
    assert set(said) <= set(json.loads(out)["warnings"])


def test_a_views_seed_fixes_a_rival_that_samples():
    view = SingleArmEnv(ENV, "arm_0", {"arm_1": lambda seen: np.random.rand()}, hold=200)

    def revenue(seed):
        view.reset(seed=seed)
        view.step(1.0)
        return view.ledger().revenue

    assert revenue(0) == revenue(0) != revenue(1)
