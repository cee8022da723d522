"""Agents with a memory for each game."""

import copy
import itertools

import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import AuditSettings, PPOSettings, RunOptions, audit, train_arm

SCRIPT = agents.Schedule([(6, 0.5)])


def counting(decisions=6):
    """Plays as `SCRIPT`, with no look at the observation."""
    count = itertools.count()
    return lambda observation: 1.0 if next(count) < decisions else 0.5


@pytest.fixture
def env():
    return strategic_bandit_v0.env([0.9, 0.6], 200, "ucb")


@pytest.mark.parametrize("hold", [1, 3])
def test_each_game_and_each_arm_has_its_own_memory(env, hold):
    agent = agents.Stateful(lambda: counting(6 // hold), hold)
    ours, script = (
        simulate(env, dict.fromkeys(env.possible_agents, each), episodes=20)
        for each in (agent, SCRIPT)
    )
    assert ours.utilities.tolist() == script.utilities.tolist()
    for episode in range(2):
        env.reset(seed=None if episode else 0)
        for _ in env.agent_iter():
            env.action_of(agent)  # Asking twice is still one decision.
            env.step(env.action_of(agent))
        assert env.ledger().utilities.tolist() == script.utilities[episode].tolist()


def test_a_memory_with_gaps_is_refused(env):
    env.reset(seed=0)
    for _ in range(20):
        env.step(1.0)
    with pytest.raises(ValueError, match="every decision of a game"):
        env.action_of(agents.Stateful(counting))
    view = SingleArmEnv(env, "arm_0", {"arm_1": agents.Stateful(counting)}, hold=50)
    view.reset(seed=0)
    view.step(1.0)
    with pytest.raises(ValueError, match="a copy of the game"):
        copy.deepcopy(view).step(-1.0)


def test_it_gets_its_verdict_and_the_run_saves_the_rest(env, tmp_path):
    def remembering(env, arm, rivals, seed):
        return agents.Stateful(counting)

    def scripted(env, arm, rivals, seed):
        return SCRIPT

    how = AuditSettings(effort=0.02, episodes=50, ppo_seeds=0), RunOptions(tmp_path, workers=1)
    results = audit(
        env, ["arm_0"], settings=how[0], options=how[1], responders=[remembering, scripted]
    )
    gains = {each["method"]: each["gain"] for each in results["arms"][0]["finalists"]}
    assert gains["remembering"] == gains["scripted"] != 0
    assert (tmp_path / "report.html").exists()


def test_a_learner_never_forks_a_rivals_memory(env):
    rivals = {"arm_1": agents.Stateful(counting)}
    with pytest.raises(ValueError, match="memory cannot be copied"):
        SingleArmEnv(env, "arm_0", rivals, reward="stepwise-gain")
    settings = PPOSettings(steps=512, games=4, rollout=16, hold=1, starts=(0.5,))
    ours, script = (
        train_arm(env, "arm_0", each, settings=settings).settings["runs"][0]["curve"][0]
        for each in (rivals, {"arm_1": SCRIPT})
    )
    assert ours == pytest.approx(script, rel=0.05)


@pytest.mark.parametrize(
    ("make", "cause"),
    [(0.5, "make must be"), (lambda: 0.5, r"make\(\) must return"), (lambda: str, "action")],
)
def test_bad_input(env, make, cause):
    with pytest.raises(ValueError, match=cause):
        simulate(env, {"arm_0": agents.Stateful(make)}, episodes=1)
