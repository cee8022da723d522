"""Policies that pick among simple rules, and the runs of PPO that train them."""

import re

import flawed
import numpy as np
import prices
import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.menu import Menu, MenuPolicy
from strategic_bandit_env.agents.playbook import Playbook
from strategic_bandit_env.rewards import Constant, Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train import PPOSettings, evaluate, train_arm
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses import rule_ppo
from strategic_bandit_env.train.responses.behaviour import behaviour
from strategic_bandit_env.train.responses.gain_envs import MenuVecEnv
from strategic_bandit_env.train.responses.ppo_runs import Training
from strategic_bandit_env.train.responses.rule_ppo import FOR_MANY_PULLS, FOR_ONE_PULL, MENU
from strategic_bandit_env.train.responses.trainers import Trainer


def at_random(hold, horizon):
    inputs, rng = FOR_ONE_PULL if hold == 1 else FOR_MANY_PULLS, np.random.default_rng(hold)
    sizes = (inputs.size, 8), (8, sum(MENU.shape))
    layers = [(rng.normal(size=size), rng.normal(size=size[1])) for size in sizes]
    layers[1][1][0] += 6  # So that honest play is among its choices.
    return MenuPolicy(layers, hold, MENU, inputs, {"game": {"horizon": horizon}})


def always(rule, hold=7):
    menu = Menu([rule], [0])
    layers = [(np.zeros((FOR_MANY_PULLS.size, 3)), [0, 1, 0])]
    return MenuPolicy(layers, hold, menu, FOR_MANY_PULLS), Playbook([menu.rule(1)])


@pytest.mark.parametrize("mechanism", ["s-se", "s-etc"])
@pytest.mark.parametrize("hold", [1, 40])
def test_a_policy_plays_alike_in_training_in_a_batch_and_round_by_round(mechanism, hold, tmp_path):
    env = strategic_bandit_v0.env([0.9, Uniform(0, 1), 0.2], 900, mechanism)
    at_random(hold, 900).save(tmp_path / "policy.json")
    policy = agents.load(tmp_path / "policy.json")
    played, honest = (simulate(env, each, episodes=1) for each in ({"arm_0": policy}, None))
    assert 0 < played.savings[0, 0] < played.rewards[0, 0].sum()

    env.reset(seed=0)
    for arm in env.agent_iter():
        env.step(env.action_of(policy if arm == "arm_0" else agents.Honest()))
    assert env.ledger().utilities.tolist() == played.utilities[0].tolist()

    how = Matchup(env.game, "arm_0", {}, 0), PPOSettings(hold=hold, games=1), MENU, policy.inputs
    view = MenuVecEnv(*how, decisions=2)
    view._restart(np.arange(1), 0)
    seen, paid, over = view._observe(), 0.0, False
    (inner, bias), (outer, last_bias) = policy.layers
    while not over:
        scores = np.tanh(seen[0].astype(float) @ inner + bias) @ outer + last_bias
        action = [each.argmax() for each in np.split(scores, [MENU.shape[0]])]
        seen, (reward,), (over,), _ = view.step(np.array([action]))
        paid += reward * view._scale
    assert paid == pytest.approx(played.utilities[0, 0] - honest.utilities[0, 0])


@pytest.mark.parametrize(
    ("rule", "words"),
    [
        (("cap", 0.8), "reports at most 0.8"),
        (("share", 0.65), "reports 65 % of the reward"),
        (("threshold", 0.3), "reports nothing when the reward is below 0.3"),
        (("mean", 0.3), "reports at most what brings its mean report to 0.3"),
        (("rounding", 0.25), "reports the reward rounded down to a multiple of 0.25"),
    ],
)
def test_a_rule_is_the_playbooks_and_is_put_into_words(rule, words):
    env, (policy, playbook) = strategic_bandit_v0.env([Uniform(0, 1), 0.4], 600), always(rule)
    ours, theirs = (simulate(env, {"arm_0": each}, episodes=5) for each in (policy, playbook))
    assert ours.utilities.tolist() == theirs.utilities.tolist()
    assert behaviour(Matchup(env.game, "arm_0", {}, 0), policy, 8)["words"].startswith(words)


@pytest.mark.parametrize("mechanism", ["s-se", "s-etc"])
def test_keeping_one_fraction_for_rewards_of_0_or_1_changes_no_game(mechanism):
    env = strategic_bandit_v0.env([0.7, 0.4], 2_000, mechanism)
    for rule in MENU.rules[::3]:
        ours, theirs = (simulate(env, {"arm_0": each}, episodes=5) for each in always(rule, 90))
        assert ours.utilities.tolist() == theirs.utilities.tolist()


def test_a_policy_answers_an_observation_and_warns_if_that_lacks_what_it_needs():
    env = strategic_bandit_v0.env([Uniform(0, 1), 0.4], 100)
    policy = at_random(2, 100)
    env.reset(seed=0)
    for arm in env.agent_iter(60):
        seen, action = env.last()[0], env.action_of(policy if arm == "arm_0" else agents.Honest())
        if arm == "arm_0" and round(seen[3] * 100) % 2 == 0:
            assert policy(seen) == pytest.approx(action, abs=1e-4)
        env.step(action)
    with pytest.warns(UserWarning, match="action_of"):
        at_random(1, 100)(seen)


def test_ppo_finds_a_lie_that_depends_on_the_pull_and_says_what_it_is():
    env = strategic_bandit_v0.env(flawed.CASES["SpotCheck"][0], 300, flawed.SpotCheck)
    policy = train_arm(env, "arm_0", steps=40_000, hold=1)
    assert {run["hold"] for run in policy.settings["runs"]} == {1}
    for each in (policy, policy.last):
        assert evaluate(env, {"arm_0": each}, episodes=200).gain > 0.9 * 103
    words = r"reports (nothing|\d % of the reward) when its pull number is no multiple of 7"
    assert re.search(words, str(policy))


@pytest.mark.slow
def test_ppo_crosses_a_plateau_and_gives_up_the_holds_that_gain_nothing():
    env = strategic_bandit_v0.env([0.9, Constant(0.1)], 150)
    policy = train_arm(env, "arm_0", steps=100_000)
    assert evaluate(env, {"arm_0": policy}, episodes=200).gain > 1_000
    (shortest,) = (run for run in policy.settings["runs"] if run["hold"] == 1)
    assert not shortest["gained"]
    assert shortest["curve"][-1]["steps"] < 30_000


@pytest.mark.slow
@pytest.mark.parametrize("name", prices.CASES)
def test_ppo_follows_a_price_at_a_distance(name):
    means, lie = prices.CASES[name]
    env = strategic_bandit_v0.env(means, 100, getattr(prices, name))
    policy = train_arm(env, "arm_0", steps=60_000, hold=100)
    learned, known = (
        evaluate(env, {"arm_0": each}, episodes=100).gain
        for each in (policy, lambda seen: lie(seen, 100))
    )
    assert learned > 0.9 * known


@pytest.mark.parametrize(
    ("pulls", "holds"),
    [(150, [9_000, 11, 1]), (1_000, [9_000, 72, 10, 1]), (7_000, [9_000, 500, 100, 10, 1])],
)
def test_the_holds_leave_no_wide_gap(pulls, holds):
    assert [hold for hold, _ in rule_ppo._planned_runs(9_000, pulls)[:-1]] == holds


def test_ppo_stops_once_it_has_matched_a_lie_that_is_known_to_pay():
    env = strategic_bandit_v0.env([Constant(1)] * 2, 60, flawed.Winsorised)
    matchup, settings = Matchup(env.game, "arm_0", {}, 0), PPOSettings(steps=20_000)
    matched, whole = (
        Training(matchup, settings, Trainer(to_match=gain)).run() for gain in (4, None)
    )
    assert evaluate(env, {"arm_0": matched}, episodes=10).gain > 0.97 * 4
    assert len(matched.settings["runs"]) < len(whole.settings["runs"])


def test_no_other_setting_drops_the_runs_that_pick_rules():
    made, replaced = PPOSettings(learning_rate=0.01), PPOSettings().replace(learning_rate=0.01)
    assert made == replaced
    assert made.rules


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"menu": {"rules": [["cup", 0.5]], "shifts": [0]}}, "unknown kind"),
        ({"menu": {"rules": [["cap", 0.5]], "shifts": [0]}}, "last layer"),
        ({"inputs": {"plain": ["mood"]}}, "unknown inputs"),
        ({"inputs": {"plain": ["time"]}}, "a layer with 1 inputs"),
    ],
)
def test_a_policy_whose_parts_do_not_fit_is_refused(change, cause):
    with pytest.raises(ValueError, match=cause):
        MenuPolicy(**at_random(5, 100)._fields() | change)
