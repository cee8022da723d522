import random
from concurrent.futures import ThreadPoolExecutor

import flawed
import gymnasium
import numpy as np
import pytest
import torch
from gymnasium.utils.env_checker import check_env as gymnasium_check
from stable_baselines3 import PPO
from stable_baselines3.common.env_checker import check_env as sb3_check
from stable_baselines3.common.vec_env import SubprocVecEnv, VecNormalize

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.game import SELECTION
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.support import defaults
from strategic_bandit_env.train import ArmVecEnv, PPOSettings, evaluate, train_arm
from strategic_bandit_env.train.judging.budgets import ppo_with_requests
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses import checkpoints
from strategic_bandit_env.train.responses.gain_envs import GainVecEnv
from strategic_bandit_env.train.responses.ppo import Learner
from strategic_bandit_env.train.responses.ppo_runs import with_whole_games

TINY = PPOSettings(steps=512, games=16, rollout=16, rules=False)


class InPython(flawed.SecretSpotCheck):
    def pay(self, arm, report):
        return float(str(super().pay(arm, report)))


@pytest.fixture
def env():
    return strategic_bandit_v0.env([0.9, 0.3], 1000)


def test_the_single_arm_env_passes_both_checkers(env):
    gymnasium_check(SingleArmEnv(env, "arm_1"), skip_render_check=True)
    sb3_check(SingleArmEnv(env, "arm_0", hold=1))


@pytest.mark.parametrize(("arm", "hold"), [("arm_0", 1), ("arm_1", 1), ("arm_1", 40)])
def test_a_return_is_the_arms_own_utility(env, arm, hold):
    view, rewards, over = SingleArmEnv(env, arm, hold=hold), [], False
    view.reset(seed=0)
    while not over:
        _, reward, over, truncated, _ = view.step(np.array([0.8], np.float32))
        rewards.append(reward)
        assert not truncated
    index = env.possible_agents.index(arm)
    assert sum(rewards) == pytest.approx(view.ledger().utilities[index])
    assert len(rewards) == -(-view.ledger().pulls[index] // hold)
    with pytest.raises(RuntimeError, match="reset"):
        view.step(0.0)


@pytest.mark.parametrize(("action", "kept"), [(1.0, 0), (0.0, 0.5), (-1.0, 1), (-9.0, 1)])
def test_plus_one_is_exactly_truthful(env, action, kept):
    view = SingleArmEnv(env, "arm_0", hold=1)
    view.reset(options={"rewards": [[1], [0]]})
    assert view.step(action)[1] == kept


def test_the_vec_env_resets_within_the_step_and_returns_fresh_arrays(env):
    vector = ArmVecEnv(env, "arm_0", hold=1000, games=4)
    vector.seed(3)
    first = vector.reset()
    kept, utilities = first.copy(), simulate(env, episodes=8, seed=3).utilities[:, 0]
    for episodes in (slice(0, 4), slice(4, 8)):
        seen, rewards, over, infos = vector.step(np.ones((4, 1)))
        assert over.all()
        assert rewards == pytest.approx(utilities[episodes])
        assert seen[:, 2].tolist() == [0] * 4
        assert [info["terminal_observation"][2] for info in infos] == [1] * 4
    assert (first == kept).all()
    with pytest.raises(ValueError, match="NaN"):
        vector.step(np.full((4, 1), np.nan))


def test_training_rewards_are_the_gain_times_one_constant(env):
    vector = GainVecEnv(
        Matchup(env.game, "arm_0", {}, 0), PPOSettings(hold=1000, games=8, rules=False)
    )
    vector.reset()
    rewards = vector.step(np.zeros((8, 1)))[1]
    lying = simulate(env, {"arm_0": agents.ConstantFraction(0.5)}, episodes=8)
    scales = (lying.utilities - simulate(env, episodes=8).utilities)[:, 0] / rewards
    assert scales[0] > 0
    assert scales == pytest.approx([scales[0]] * 8)


@pytest.mark.parametrize("mechanism", ["s-se", "s-etc", flawed.SecretSpotCheck, InPython])
def test_stepwise_rewards_add_up_to_the_gain(mechanism):
    game = strategic_bandit_v0.env([0.9, 0.5], 300, mechanism).game
    matchup = Matchup(game, "arm_0", {"arm_1": agents.RandomFractions()}, 0)
    vector = GainVecEnv(matchup, PPOSettings(hold=10, games=3, rules=False), stepwise=True)
    vector.reset()
    returns, playing = np.zeros(3), np.ones(3, bool)
    while playing.any():
        _, rewards, over, _ = vector.step(np.zeros((3, 1)))
        returns, playing = returns + 10 * rewards * playing, playing & ~over
    honest, lying = matchup.table([agents.Honest(), agents.ConstantFraction(0.5)], 0, 3)
    assert returns == pytest.approx(lying - honest)


@pytest.mark.parametrize("mechanism", ["s-se", "s-etc"])
def test_the_public_views_pay_the_gain_at_the_end_or_decision_by_decision(mechanism):
    env = strategic_bandit_v0.env([0.9, 0.5], 300, mechanism)
    rivals = {"arm_1": agents.RandomFractions()}

    def utility(agent):
        return simulate(env, {"arm_0": agent, **rivals}, episodes=1, seed=5).utilities[0, 0]

    def rewards(reward):
        view = SingleArmEnv(env, "arm_0", rivals, hold=10, reward=reward)
        vector = ArmVecEnv(env, "arm_0", rivals, hold=10, games=2, reward=reward)
        view.reset(seed=5), vector.seed(5), vector.reset()
        paid, over = [], False
        while not over:
            _, earned, over, _, _ = view.step(0.0)
            assert vector.step(np.zeros((2, 1)))[1][0] == pytest.approx(earned)
            paid.append(earned)
        return paid

    gain = utility(agents.ConstantFraction(0.5)) - utility(agents.Honest())
    *early, last = rewards("gain")
    assert (set(early), last) == ({0}, pytest.approx(gain))
    stepwise = rewards("stepwise-gain")
    assert sum(stepwise) == pytest.approx(gain)
    assert stepwise[0] != 0


def test_ppo_that_decides_at_every_pull_reads_an_announcement():
    env = strategic_bandit_v0.env(flawed.CASES["Quota"][0], 300, flawed.Quota)
    policy = train_arm(
        env, "arm_0", settings=PPOSettings(steps=40_000, hold=1, starts=(0.9,), rules=False)
    )
    assert evaluate(env, {"arm_0": policy}, episodes=100).gain > 48 / 2


def test_ppo_is_not_lured_by_savings_whose_price_comes_after_its_rollout():
    env = strategic_bandit_v0.env([0.8, 0.5], 300, flawed.Rota)
    policy = train_arm(
        env, "arm_0", settings=PPOSettings(steps=100_000, starts=(0.9,), rules=False)
    )
    assert policy.curve[0]["gain"] < -5
    assert evaluate(env, {"arm_0": policy}, episodes=100).gain > -1


def test_one_seed_gives_one_policy(env, tmp_path):
    first, again, other = (train_arm(env, "arm_0", seed=s, settings=TINY) for s in (1, 1, 2))
    first.save(tmp_path / "policy.json")
    loaded = agents.load(tmp_path / "policy.json")
    seen = np.random.default_rng(0).random((20, 14), np.float32)
    assert first.act(seen).tolist() == again.act(seen).tolist() == loaded.act(seen).tolist()
    assert first.act(seen).tolist() != other.act(seen).tolist()
    assert loaded.curve == first.curve
    assert [point["steps"] for point in first.curve] == [0, 256, 512]
    assert loaded.settings["game"]["horizon"] == 1000
    assert loaded.hold == 20


def test_training_in_threads_gives_the_same_policies_and_leaves_the_generators_alone(env):
    def weights(seed):
        policy = train_arm(env, "arm_0", seed=seed, settings=TINY.replace(steps=2_048))
        return policy.layers[-1][0].tolist()

    def states():
        numpys = np.random.get_state()  # noqa: NPY002
        return random.getstate(), numpys[1].tolist(), numpys[2], torch.get_rng_state().tolist()

    before, serial = states(), list(map(weights, range(3)))
    with ThreadPoolExecutor(3) as pool:
        assert list(pool.map(weights, range(3))) == serial
    assert states() == before


@pytest.mark.slow
@pytest.mark.parametrize("mechanism", defaults.MECHANISMS)
def test_ppo_improves_on_its_start_under_every_mechanism(mechanism):
    env = strategic_bandit_v0.env([0.9, 0.3], 1000, mechanism)
    settings = PPOSettings(steps=16_384, games=64, rollout=16, hold=200, starts=(0.7,), rules=False)
    first, *_, last = (point["gain"] for point in train_arm(env, "arm_0", settings=settings).curve)
    assert last > first + 5


def test_ppo_finds_the_exploit_of_the_best_arm():
    env = strategic_bandit_v0.env()
    policy = train_arm(
        env, "arm_0", settings=PPOSettings(steps=100_000, starts=(0.5,), rules=False)
    )
    assert evaluate(env, {"arm_0": policy}, episodes=500).gain > 5000


def test_a_run_stops_only_at_rest_and_is_the_same_until_then():
    settings = PPOSettings(
        steps=20_480, games=64, rollout=8, starts=(0.9,), learning_rate=0.01, rules=False
    )
    env = strategic_bandit_v0.env([0.9, 0.2], 2_000)
    whole, short = (
        train_arm(env, "arm_1", settings=settings.replace(stop_early=s)) for s in (False, True)
    )
    assert short.curve == whole.curve[: len(short.curve)] != whole.curve
    assert short.curve[-1]["report_fraction"] == 1
    assert not ppo_with_requests(settings.replace(stop_early=True), 100, None).stop_early
    creeping = [{"gain": 1e-9 * n, "report_fraction": 1.0} for n in range(9)]
    assert not Learner.is_at_rest(creeping)
    assert not Learner.is_at_rest([{"gain": 0.0, "report_fraction": n / 9} for n in range(9)])


def test_a_learner_that_steps_off_a_cliff_keeps_its_best_checkpoint():
    matchup = Matchup(strategic_bandit_v0.env().game, "arm_0", {}, 0)
    policies = [agents.ConstantFraction(each) for each in (0.5, 0.6, 0.66, 0.7)]
    curve = checkpoints._Curve(matchup, 128)
    for steps, each in enumerate(policies):
        curve.add(each, steps)
    assert curve.best() == 2
    # The windfalls beside the cliff get more games, and the sure loss at 50 % does not.
    assert [len(curve.gains[each]) for each in (0, 2)] == [128, 1_024]


def test_the_first_agent_keeps_its_place_against_luck_but_not_against_a_better_one():
    matchup = Matchup(strategic_bandit_v0.env().game, "arm_0", {}, 0)
    late, early = agents.HoldMean(0.6, after=625), agents.HoldMean(0.6)
    assert (
        checkpoints.best_of(matchup, [early, agents.Honest(), late], SELECTION, (256, 768, 3_072))
        == 2
    )
    assert checkpoints.best_of(matchup, [late, early, late], SELECTION, (256, 768, 3_072)) == 0


def test_ppo_learns_the_truth_where_it_is_best():
    env = strategic_bandit_v0.env()
    policy = train_arm(
        env, "arm_1", settings=PPOSettings(steps=150_000, starts=(0.5,), rules=False)
    )
    result = evaluate(env, {"arm_1": policy}, episodes=200)["arm_1"]
    assert policy.curve[0]["gain"] < -100
    assert result.report_fraction > 0.95
    assert result.verdict == "none-found"


@pytest.mark.parametrize("hold", [1, 5, 200])
def test_training_always_plays_its_games_to_the_end(hold):
    settings = PPOSettings(hold=hold)
    fitted = with_whole_games(settings, 2 * 10_000 // hold, settings._updates)
    assert fitted.rollout * fitted._updates >= 2 * 10_000 // hold
    assert (fitted._updates, fitted._steps_per_update) == (settings._updates, 8192)


def test_a_policy_remembers_its_rivals(env, tmp_path):
    train_arm(env, "arm_0", {"arm_1": agents.Silent()}, settings=TINY).save(tmp_path / "p.json")
    assert agents.load(tmp_path / "p.json").settings["rival_agents"] == {
        "arm_1": {"kind": "Silent"}
    }


def test_a_users_own_model_is_evaluated_with_its_hold(env, tmp_path):
    view = SingleArmEnv(env, "arm_0", hold=70)
    model = PPO("MlpPolicy", view, n_steps=64, seed=0, device="cpu").learn(64)
    by_hand = agents.Function(lambda seen: (model.predict(seen, deterministic=True)[0] + 1) / 2, 70)
    gain = evaluate(env, {"arm_0": model}, episodes=10).gain
    assert gain == pytest.approx(evaluate(env, {"arm_0": by_hand}, episodes=10).gain, rel=1e-4)
    model.save(tmp_path / "model.zip")
    detached = PPO.load(tmp_path / "model.zip", device="cpu")
    assert evaluate(env, {"arm_0": detached}, episodes=10).gain == gain


def test_a_normalised_model_is_evaluated_on_normalised_observations(env):
    vector = VecNormalize(ArmVecEnv(env, "arm_0", games=4))
    model = PPO("MlpPolicy", vector, n_steps=16, seed=0, device="cpu").learn(64)

    def by_hand(seen):
        return (model.predict(vector.normalize_obs(seen), deterministic=True)[0] + 1) / 2

    gain, expected = (
        evaluate(env, {"arm_0": agent}, episodes=10).gain
        for agent in (model, agents.Function(by_hand, 20))
    )
    assert gain == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("norm_obs", [True, False])
def test_a_model_that_has_lost_its_normaliser_is_refused(env, tmp_path, norm_obs):
    def view():
        return ArmVecEnv(env, "arm_0", games=4)

    def gain(model):
        return evaluate(env, {"arm_0": model}, episodes=10, hold=20).gain

    vector = VecNormalize(view(), norm_obs=norm_obs)
    model = PPO("MlpPolicy", vector, n_steps=16, seed=0, device="cpu").learn(64)
    model.save(tmp_path / "model")
    vector.save(tmp_path / "statistics")

    def load(attached):
        return PPO.load(tmp_path / "model", attached, "cpu")

    assert gain(load(VecNormalize.load(tmp_path / "statistics", view()))) == gain(model)
    if not norm_obs:
        assert gain(load(None)) == gain(model)
        return
    fresh = VecNormalize(view())
    fresh.reset()
    for attached in (None, view(), fresh):
        with pytest.raises(ValueError, match=r"trained under VecNormalize.*VecNormalize\.load"):
            gain(load(attached))


def test_a_model_whose_processes_are_closed_keeps_its_hold(env):
    vector = SubprocVecEnv([lambda: SingleArmEnv(env, "arm_0")], "spawn")
    model = PPO("MlpPolicy", vector, n_steps=64, seed=0, device="cpu")
    gain = evaluate(env, {"arm_0": model}, episodes=10).gain
    vector.close()
    closed = evaluate(env, {"arm_0": model}, episodes=10)
    assert closed.gain == gain
    assert "does not say in full what view" in closed.warnings[-1]


def test_single_arm_views_render(env, capsys):
    drawing = strategic_bandit_v0.env([0.9, 0.3], 1000, render_mode="rgb_array")
    drawing.reset(seed=0)
    view, vector = SingleArmEnv(drawing, "arm_0"), ArmVecEnv(drawing, "arm_0", games=2)
    view.reset(seed=0)
    vector.reset()
    assert view.render().tolist() == vector.render().tolist() == drawing.render().tolist()
    assert len(vector.get_images()) == 2
    spec = gymnasium.envs.registration.EnvSpec(
        "Arm-v0", SingleArmEnv, kwargs={"env": env, "arm": "arm_1"}
    )
    for mode in (None, "human", "ansi"):
        made = gymnasium.make(spec, render_mode=mode)
        made.reset(seed=0)
        made.step(np.ones(1, np.float32))
    assert "arm_1 to report" in made.render()
    assert capsys.readouterr().out.count("arm_1 to report") == 1


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda env: train_arm(env, "arm_7"), "unknown arm"),
        (lambda env: SingleArmEnv(env, "arm_0", reward="regret"), "reward must be one of"),
        (lambda env: PPOSettings(rules="yes"), "rules must be"),
        (lambda env: train_arm(env, "arm_0", hold=0), "hold"),
        (lambda env: train_arm(env, "arm_0", steps=-5), "steps"),
        (lambda env: train_arm(env, "arm_0", {"arm_0": agents.Silent()}), "is the learner"),
    ],
)
def test_bad_input(env, call, cause):
    with pytest.raises(ValueError, match=cause):
        call(env)
