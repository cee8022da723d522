"""Other algorithms in PPO's place, and SB3's callbacks, checkpoints and TensorBoard."""

import importlib.util
import json
import threading

import flawed
import numpy as np
import pytest
import torch
from gymnasium.wrappers import TransformAction
from sb3_contrib import ARS, QRDQN, TRPO, CrossQ, MaskablePPO, RecurrentPPO
from stable_baselines3 import A2C, DQN, PPO, SAC, TD3
from stable_baselines3.common.callbacks import (
    BaseCallback,
    CheckpointCallback,
    EvalCallback,
    EveryNTimesteps,
)
from stable_baselines3.common.monitor import Monitor
from tensorboard.backend.event_processing.event_accumulator import EventAccumulator

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.models import model_agent
from strategic_bandit_env.mechanisms.global_generators import LOCK
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import PPOSettings, evaluate, load_results, train_arm
from strategic_bandit_env.train.cli import main
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.ppo import FractionLearner
from strategic_bandit_env.train.responses.rule_ppo import MENU, RuleLearner
from strategic_bandit_env.train.responses.sb3_models import output_biases
from strategic_bandit_env.train.responses.trainers import Trainer

TINY = PPOSettings(steps=512, games=16, rollout=8, hold=25, starts=(0.5,))


@pytest.fixture
def env():
    return strategic_bandit_v0.env([Uniform(0.5, 1), 0.3], 100)


def gain(env, agent):
    return evaluate(env, {"arm_0": agent}, episodes=20).gain


@pytest.mark.parametrize(
    ("algorithm", "picks"),
    [
        (A2C, ["fraction", "rule"]),
        (DQN, ["rule"]),
        (SAC, ["fraction"]),
        (RecurrentPPO, ["fraction", "rule"]),
    ],
)
def test_each_algorithm_learns_to_keep_rewards_where_nothing_is_paid_back(algorithm, picks):
    env = strategic_bandit_v0.env([0.9, 0.8], 60, "se")  # It never parts the arms.
    settings = TINY.replace(steps=4_096, games=8 if algorithm is SAC else 32, hold=15)
    settings = settings.replace(learning_rate=0.005)
    policy = train_arm(env, "arm_0", settings=settings, algorithm=algorithm)
    assert [run["picks"] for run in policy.settings["runs"]] == picks
    assert algorithm.__name__ in str(policy)
    assert gain(env, policy) > gain(env, agents.ConstantFraction(0.5)) + 5
    assert policy.curve[-1]["gain"] > policy.curve[0]["gain"] + 5


@pytest.mark.parametrize(
    ("algorithm", "learner"),
    [(each, FractionLearner) for each in (PPO, A2C, SAC, TD3)]
    + [(each, RuleLearner) for each in (PPO, A2C, DQN)],
)
def test_a_policy_in_plain_numbers_plays_as_its_model_does(env, algorithm, learner, tmp_path):
    settings = TINY.replace(hold=1, learning_rate=0.02)
    last = 0.5 if learner is FractionLearner else 1
    trained = learner(Matchup(env.game, "arm_0", {}, 0), settings, Trainer(algorithm), last)
    if learner is RuleLearner and algorithm is not DQN:
        output_biases(trained._model).zero_()  # Or it would still play honestly.
    trained.learn(512)
    trained.policy().save(tmp_path / "policy.json")
    trained._model.save(tmp_path / "model.zip")
    ours = gain(env, agents.load(tmp_path / "policy.json"))
    assert ours == pytest.approx(gain(env, algorithm.load(tmp_path / "model.zip")), rel=1e-4)
    assert ours != 0


@pytest.mark.parametrize("algorithm", [RecurrentPPO, QRDQN])
def test_a_model_with_no_json_form_plays_alike_in_a_batch_and_round_by_round(
    env, algorithm, tmp_path
):
    settings = TINY.replace(hold=3, learning_rate=0.05)
    learner = RuleLearner(Matchup(env.game, "arm_0", {}, 0), settings, Trainer(algorithm), 1)
    learner.learn(512)
    agent, played = learner.policy(), simulate(env, {"arm_0": learner.policy()}, episodes=3)
    assert played.savings[0, 0] > 0
    learner.learn(512)  # The agent is a copy, and does not learn on.
    env.reset(seed=0)
    for arm in env.agent_iter():
        env.step(env.action_of(agent if arm == "arm_0" else agents.Honest()))
    assert env.ledger().utilities == pytest.approx(played.utilities[0])
    with pytest.raises(ValueError, match=r"no JSON form: save its \.model"):
        agent.save(tmp_path / "policy.json")
    agent.model.save(tmp_path / "model.zip")
    assert gain(env, algorithm.load(tmp_path / "model.zip")) == gain(env, agent)


def test_a_subclass_keeps_its_own_arguments(env):
    class Bold(PPO):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs, clip_range=0.9)

    ours, stock = (train_arm(env, "arm_0", settings=TINY, algorithm=each) for each in (Bold, PPO))
    assert "Bold policy" in str(ours)
    assert ours.settings["runs"] != stock.settings["runs"]
    assert stock.settings["runs"] == train_arm(env, "arm_0", settings=TINY).settings["runs"]


class Diary(BaseCallback):
    def __init__(self, limit=np.inf):
        super().__init__()
        self.events, self.limit = [], limit

    def _on_training_start(self):
        self.events.append("start")

    def _on_rollout_end(self):
        np.random.random()  # noqa: NPY002
        other = threading.Thread(target=self._take_the_lock)
        other.start()
        other.join()

    def _take_the_lock(self):
        if LOCK.acquire(timeout=5):
            LOCK.release()
            self.events.append("rollout")

    def _on_step(self):
        assert len(self.locals["rewards"]) == self.training_env.num_envs
        return self.n_calls < self.limit

    def _on_training_end(self):
        self.events.append(self.num_timesteps)


def test_a_callback_sees_each_run_as_in_sb3_and_changes_nothing(env):
    diary = Diary()
    watched, plain = (train_arm(env, "arm_0", settings=TINY, callback=c) for c in (diary, None))
    assert diary.events == ["start", *["rollout"] * 4, 512, "start", *["rollout"] * 16, 1_024]
    assert watched.settings["runs"] == plain.settings["runs"]


def test_a_callback_ends_all_training(env):
    diary = Diary(limit=11)
    policy = train_arm(env, "arm_0", settings=TINY, callback=[diary, lambda *_: True])
    assert diary.events == ["start", "rollout", 11 * 16]
    assert [point["steps"] for point in policy.curve] == [0, 128, 11 * 16]


@pytest.mark.filterwarnings("ignore:Training and eval env are not of the same type")
def test_each_run_has_checkpoints_of_its_own_and_each_can_be_evaluated(env, tmp_path):
    saver = EveryNTimesteps(256, CheckpointCallback(1, str(tmp_path)))
    scorer = EvalCallback(Monitor(SingleArmEnv(env, "arm_0", hold=25)), eval_freq=16, verbose=0)
    train_arm(env, "arm_0", settings=TINY, callback=[saver, scorer])
    files = [tmp_path / f"rl_model_{steps}_steps.zip" for steps in (256, 512, 768, 1_024)]
    assert set(tmp_path.iterdir()) == set(files)
    assert len({gain(env, PPO.load(each)) for each in files}) > 1
    assert scorer.n_calls == 32  # In the run that picks a fraction.

    # Trained on, a checkpoint is like any other model.
    view = SingleArmEnv(env, "arm_0", hold=7)
    assert "every 7 pulls" in str(model_agent(PPO.load(files[0], view).learn(8), None))
    with pytest.raises(ValueError, match="TransformAction"):
        gain(env, PPO.load(files[0], TransformAction(view, np.negative, view.action_space)))


def test_an_evaluation_that_suits_no_run_is_left_out_with_a_warning(env):
    scorer = EvalCallback(Monitor(SingleArmEnv(env, "arm_0", hold=2)), eval_freq=1, verbose=0)
    with pytest.warns(UserWarning, match="EveryNTimesteps was never called"):
        train_arm(env, "arm_0", settings=TINY, callback=EveryNTimesteps(8, scorer))


def test_a_subclass_with_another_network_is_played_as_it_is(env):
    class Rectified(PPO):
        def __init__(self, *args, **kwargs):
            kwargs["policy_kwargs"]["activation_fn"] = torch.nn.ReLU
            super().__init__(*args, **kwargs, n_epochs=3)

    diary, settings = Diary(), TINY.replace(rules=False, learning_rate=0.02)
    policy = train_arm(env, "arm_0", settings=settings, algorithm=Rectified, callback=diary)
    assert diary.model.n_epochs == 3
    assert gain(env, policy.last) == gain(env, diary.model)
    assert 0 <= policy(np.zeros(14, np.float32)) <= 1


@pytest.mark.parametrize(("algorithm", "loss"), [(PPO, "value_loss"), (SAC, "critic_loss")])
def test_tensorboard_has_the_curve_beside_the_losses(env, tmp_path, algorithm, loss):
    settings = TINY.replace(rules=False)
    policy = train_arm(
        env, "arm_0", settings=settings, algorithm=algorithm, tensorboard_log=tmp_path
    )
    (folder,) = tmp_path.iterdir()
    events = EventAccumulator(str(folder)).Reload()
    assert events.Scalars(f"train/{loss}")
    for name in ("gain", "report_fraction"):
        logged = events.Scalars(f"eval/{name}")
        assert [each.step for each in logged] == [point["steps"] for point in policy.curve]
        assert [each.value for each in logged] == pytest.approx([p[name] for p in policy.curve])


@pytest.mark.slow
@pytest.mark.parametrize(("name", "saved"), [("dqn", ["arm_0"]), ("recurrent-ppo", [])])
@pytest.mark.parametrize("command", ["train", "audit --arms arm_0 --effort 0.01"])
def test_the_commands_take_an_algorithm_and_save_what_they_can(
    command, name, saved, tmp_path, capsys
):
    flags = "--means 0.9 0.3 --horizon 40 --steps 256 --hold 20 --episodes 10 --json --workers"
    workers = "2" if "audit" in command and not saved else "1"
    words = [*command.split(), *flags.split(), workers, "--algorithm", name]
    assert main([*words, "--out", str(tmp_path)]) == 0
    printed = capsys.readouterr().out
    learned = json.loads(printed)["arms"][0]["ppo"]
    assert learned["algorithm"].lower() == name.replace("-", "")
    assert "gain" in learned["last"]
    assert list(load_results(tmp_path).policies) == saved
    if not saved:
        env, model = strategic_bandit_v0.env([0.9, 0.3], 40), tmp_path / "policies/arm_0.zip"
        replayed = evaluate(env, {"arm_0": RecurrentPPO.load(model)}, episodes=10)
        assert replayed.gain == json.loads(printed)["arms"][0].get("gain", learned.get("gain"))
    assert f"{learned['algorithm']}&#39;s learning curves" in (tmp_path / "report.html").read_text()


def test_a_model_that_picks_rules_is_replayed_under_a_users_mechanism():
    env = strategic_bandit_v0.env(flawed.CASES["Quota"][0], 60, flawed.Quota)
    learner = RuleLearner(Matchup(env.game, "arm_0", {}, 0), TINY, Trainer(RecurrentPPO), 1)
    output_biases(learner._model)[[MENU.rules.index(("share", 0.5)) + 1]] = 9.0
    assert gain(env, learner.policy()) == pytest.approx(gain(env, agents.ConstantFraction(0.5)))


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"algorithm": dict}, "must be a class of stable-baselines3"),
        ({"algorithm": ARS}, "on-policy or off-policy"),
        ({"algorithm": MaskablePPO}, "without masks"),
        ({"algorithm": "ppo2"}, "unknown algorithm"),
        ({"algorithm": "json:JSONDecoder"}, "must be a class of stable-baselines3"),
        ({"callback": Diary}, "callback must be"),
        ({"callback": [3]}, "callback must be"),
        ({"tensorboard_log": True}, "must be a folder"),
    ],
)
def test_bad_input(env, given, cause):
    with pytest.raises(ValueError, match=cause):
        train_arm(env, "arm_0", **given)


def test_without_tensorboard_the_error_names_the_extra(env, monkeypatch, tmp_path):
    monkeypatch.setattr(importlib.util, "find_spec", lambda name: None)
    with pytest.raises(ValueError, match=r"\[tensorboard\]"):
        train_arm(env, "arm_0", tensorboard_log=tmp_path / "log")
    assert not list(tmp_path.iterdir())


def passing_on(base, **own):
    class Sub(base):
        def __init__(self, *args, **kwargs):
            super().__init__(*args, **kwargs, **own)

    return Sub


class OwnDefaults(PPO):
    def __init__(self, *args, learning_rate=1e-6, **kwargs):
        kwargs.setdefault("ent_coef", 0.5)
        super().__init__(*args, learning_rate=learning_rate, **kwargs)


class Overriding(PPO):
    def __init__(self, *args, **kwargs):
        super().__init__(*args, **kwargs | {"learning_rate": lambda left: 1e-6, "ent_coef": 0.5})


class Spy(BaseCallback):
    """Notes each run's optimiser and its bonus for exploring, as they end."""

    def __init__(self):
        super().__init__()
        self.ends = []

    def _on_step(self):
        return True

    def _on_training_end(self):
        optimiser = getattr(self.model.policy, "optimizer", None) or self.model.actor.optimizer
        self.ends.append({**optimiser.param_groups[0], "ent_coef": self.model.ent_coef})


@pytest.mark.parametrize(
    "algorithm", [passing_on(PPO, learning_rate=1e-6, ent_coef=0.5), OwnDefaults, Overriding]
)
def test_a_subclass_trains_with_its_own_settings(env, algorithm):
    train_arm(env, "arm_0", settings=TINY, algorithm=algorithm, callback=(spy := Spy()))
    assert [(each["lr"], each["ent_coef"]) for each in spy.ends] == [(1e-6, 0.5)] * 2


def test_crossq_keeps_its_own_optimiser(env):
    train_arm(env, "arm_0", settings=TINY, algorithm=CrossQ, callback=(spy := Spy()))
    assert spy.ends[0]["betas"] == (0.5, 0.999)


@pytest.mark.parametrize(
    "algorithm", [TRPO, passing_on(PPO, n_steps=64), passing_on(A2C, n_steps=64)]
)
def test_long_rollouts_do_not_overshoot_the_steps(env, algorithm):
    policy = train_arm(env, "arm_0", settings=TINY.replace(rules=False), algorithm=algorithm)
    assert TINY.steps / 2 < policy.curve[-1]["steps"] <= TINY.steps + TINY._steps_per_update


@pytest.mark.parametrize(
    "algorithm",
    [
        passing_on(PPO, use_sde=True),
        passing_on(PPO, use_sde=True, policy_kwargs={"log_std_init": -2}),
        passing_on(RecurrentPPO, use_sde=True),
    ],
)
def test_state_dependent_noise_makes_the_runs_that_pick_a_fraction(env, algorithm):
    policy = train_arm(env, "arm_0", settings=TINY, algorithm=algorithm)
    assert [run["picks"] for run in policy.settings["runs"]] == ["fraction"]
    assert np.isfinite(gain(env, policy))


@pytest.mark.parametrize(
    ("own", "cause"),
    [
        ({"n_steps": 4_096}, "4,096 decisions before its first update"),
        ({"batch_size": 1}, "cannot be trained"),
    ],
)
def test_what_cannot_be_honoured_is_refused_before_training(env, own, cause):
    with pytest.raises(ValueError, match=cause):
        train_arm(
            env, "arm_0", settings=TINY, algorithm=passing_on(PPO, **own), callback=(spy := Spy())
        )
    assert spy.n_calls == 0


def test_a_subclass_may_ask_for_the_librarys_own_defaults_and_edit_its_policy(env):
    class Stock(PPO):
        def __init__(self, *args, learning_rate=3e-4, **kwargs):
            super().__init__(*args, learning_rate=learning_rate, **kwargs)
            self.policy.optimizer = torch.optim.SGD(self.policy.parameters(), momentum=0.5)

    train_arm(env, "arm_0", settings=TINY, algorithm=Stock, callback=(spy := Spy()))
    assert [(each["lr"], each["momentum"]) for each in spy.ends] == [(3e-4, 0.5)] * 2


def test_a_learner_that_would_never_start_is_refused(env):
    with pytest.raises(ValueError, match="10,000 decisions before its first update"):
        train_arm(env, "arm_0", settings=TINY, algorithm=passing_on(SAC, learning_starts=10_000))
