import json
import math
import pickle

import numpy as np
import pytest
from helpers import assert_same_games, play

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.support import storage


def random_policy(hold=5):
    rng = np.random.default_rng(0)
    layers = [(rng.normal(size=(14, 8)), np.zeros(8)), (0.1 * rng.normal(size=(8, 1)), [0.6])]
    return agents.Policy(layers, hold, {"arm": "arm_0"}, [{"steps": 0, "gain": 1.5}])


SAVEABLE = [
    agents.Honest(),
    agents.Truthful(),
    agents.Silent(),
    agents.ConstantFraction(0.6),
    agents.Schedule([(10, 0.9), (300, 0.5)]),
    agents.RandomFractions(),
    agents.HoldMean(0.7, radii=0.5, after=10, budget=300),
    agents.BoundedSavings(12.5),
    agents.MarketSharing(),
    agents.WhenAlone(agents.Truthful(), 0.3, from_round=500),
    agents.WithinHonest(agents.WhenAlone(agents.ConstantFraction(0.9))),
    random_policy(),
    agents.Mixture([agents.Silent(), agents.HoldMean(0.5), random_policy()], [0.2, 0.3, 0.5]),
]


@pytest.mark.parametrize("seat", ["arm_0", "arm_2"])
@pytest.mark.parametrize(
    "agent", [*SAVEABLE, lambda seen: 1 - seen[2] / 2, agents.Function(lambda seen: [seen[1]], 9)]
)
def test_every_agent_plays_alike_in_the_env_and_in_batch(agent, seat):
    env = strategic_bandit_v0.env([0.95, 0.05, Uniform(0, 0.3)], 1000)
    batch = simulate(env, {seat: agent}, episodes=4, seed=2)
    assert_same_games(play(env, {seat: agent}, seed=2), batch[0])


def reports(agent, pulls, rival=1.0, horizon=100):
    """What an arm whose reward is always 1 reports, pull by pull."""
    env = strategic_bandit_v0.env([1.0, Constant(rival)], horizon)
    env.reset(seed=0)
    said = []
    while len(said) < pulls:
        mine = env.agent_selection == "arm_0"
        action = env.action_of(agent) if mine else 1.0
        said += [action] * mine
        env.step(action)
    return said


@pytest.mark.parametrize(
    ("agent", "expected"),
    [
        (agents.Truthful(), [1, 1]),
        (agents.Silent(), [0, 0]),
        (agents.ConstantFraction(0.6), [0.6, 0.6]),
        (agents.Schedule([(1, 0.5), (3, 0)]), [1, 0.5, 0.5, 0]),
        (agents.HoldMean(0.5, after=2), [1, 1, 0, 0, 0.5, 0.5]),
        (agents.HoldMean(0.5, budget=1.25), [0.5, 0.5, 0.25, 0]),
        (agents.HoldMean(0.25, radii=0.1), [0.25 + 0.1 * math.sqrt(2 * math.log(100))]),
        (agents.BoundedSavings(1.5), [0, 0.5, 1, 1]),
        (agents.BoundedSavings(1, fraction=0.5), [0.5, 0.5, 1]),
        (agents.Function(lambda seen: 10 * seen[3], hold=2), [0, 0, 0.2, 0.2]),
        (lambda seen: 5.0, [1, 1]),
    ],
)
def test_reports_pull_by_pull(agent, expected):
    assert reports(agent, len(expected)) == pytest.approx(expected)


def test_random_fractions_are_equally_likely():
    values, counts = np.unique(
        reports(agents.RandomFractions(), 3000, 0.42, 6000), return_counts=True
    )
    assert values.tolist() == [0, 0.1, 0.4, 0.6, 1]
    assert counts == pytest.approx([600] * 5, abs=80)


def test_when_alone_starts_once_the_arm_is_pulled_twice_running():
    # The rival leaves after sweep 34, and pull 35 still follows one of the rival's.
    assert reports(agents.WhenAlone(agents.Truthful(), 0.5), 34, 0, 68) == [1] * 34
    said = reports(agents.WhenAlone(agents.Truthful(), 0.5), 40, 0, 100)
    assert said == [1] * 38 + [0.5] * 2


def test_a_policy_acts_alike_whatever_the_batch_size():
    policy, seen = random_policy(), np.random.default_rng(1).random((257, 14), np.float32)
    assert policy.act(seen).tolist() == [policy(row) for row in seen]


@pytest.mark.parametrize("agent", SAVEABLE, ids=lambda agent: type(agent).__name__)
def test_saved_agents_act_the_same(agent, tmp_path):
    agents.save(agent, tmp_path / "agent.json")
    loaded, env = agents.load(tmp_path / "agent.json"), strategic_bandit_v0.env([0.9, 0.1], 900)
    assert str(loaded) == str(agent)
    assert_same_games(*(simulate(env, {"arm_0": a}, episodes=5) for a in (agent, loaded)))
    assert [path.name for path in tmp_path.iterdir()] == ["agent.json"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda data: data[:200], "damaged"),
        (lambda data: b"", "damaged"),
        (lambda data: pickle.dumps(print), "damaged"),
        (lambda data: b"[1]", "no agent file"),
        (lambda data: data.replace(b'"hold": 5', b'"hold": 6'), "checksum"),
        (lambda data: data.replace(b'version": 1', b'version": 2'), "format version 2.*upgrade"),
    ],
)
def test_damaged_files_are_named_as_such(damage, cause, tmp_path):
    path = tmp_path / "policy.json"
    random_policy().save(path)
    path.write_bytes(damage(path.read_bytes()))
    with pytest.raises(ValueError, match=cause):
        agents.load(path)


def test_a_file_cannot_name_code_to_run(tmp_path):
    storage.save(tmp_path / "a.json", "agent", {"settings": {}, "agent": {"kind": "os.system"}})
    with pytest.raises(ValueError, match="valid agent"):
        agents.load(tmp_path / "a.json")


def test_a_failed_save_keeps_the_old_file(tmp_path):
    path = tmp_path / "agent.json"
    agents.save(agents.Silent(), path)
    with pytest.raises(ValueError, match="only scripted agents and policies"):
        agents.save(agents.Function(len), path)
    assert json.loads(path.read_text())["agent"] == {"kind": "Silent"}


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: agents.ConstantFraction(66), r"in \[0, 1\]"),
        (lambda: agents.Schedule([(5, 1), (5, 0)]), "must increase"),
        (lambda: agents.BoundedSavings(-1), "limit"),
        (lambda: agents.WhenAlone(random_policy()), "only a scripted agent"),
        (lambda: agents.WhenAlone(agents.WhenAlone(agents.Silent())), "only one"),
        (lambda: agents.Policy([(np.zeros((3, 1)), [0])], 1), "14 inputs"),
        (lambda: random_policy(hold=0), "hold"),
    ],
)
def test_bad_settings(make, cause):
    with pytest.raises(ValueError, match=cause):
        make()
