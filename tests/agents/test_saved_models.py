"""A saved SB3 model carries the view that it learned in: its hold, its game and its wrappers."""

import functools

import gymnasium
import pytest
from stable_baselines3 import PPO
from stable_baselines3.common.vec_env import DummyVecEnv, SubprocVecEnv, VecEnvWrapper

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents.models import model_agent
from strategic_bandit_env.envs.views import VIEW
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import ArmVecEnv, evaluate

ENV = strategic_bandit_v0.env([0.9, 0.6], 200)


class UpperHalf(gymnasium.ActionWrapper):
    def action(self, action):
        return 0.5 + 0.5 * action


class Mirrored(gymnasium.ObservationWrapper):
    def observation(self, observation):
        return 1 - observation


class Negated(VecEnvWrapper):
    def reset(self):
        return self.venv.reset()

    def step_async(self, actions):
        self.venv.step_async(-actions)

    def step_wait(self):
        return self.venv.step_wait()


class Halved(gymnasium.RewardWrapper):
    def reward(self, reward):
        return reward / 2


class Watching(gymnasium.Wrapper):
    pass


class Remapping(SingleArmEnv):
    def step(self, action):
        return super().step(-action)


class Holding(gymnasium.Env):
    def __init__(self):
        self.inner = view()
        self.observation_space, self.action_space = (
            self.inner.observation_space,
            self.inner.action_space,
        )

    def reset(self, **how):
        return self.inner.reset(**how)

    def step(self, action):
        return self.inner.step(-action)


def view(hold=3, wrapper=lambda env: env):
    return wrapper(SingleArmEnv(ENV, "arm_0", hold=hold))


@pytest.fixture
def saved(tmp_path):
    def saved(env):
        PPO("MlpPolicy", env, n_steps=8, batch_size=8, n_epochs=1).learn(8).save(tmp_path / "model")
        env.close()
        return functools.partial(PPO.load, tmp_path / "model")

    return saved


@pytest.mark.parametrize(
    "make", [view, lambda: view(wrapper=Halved), lambda: ArmVecEnv(ENV, "arm_0", hold=3, games=2)]
)
def test_it_keeps_its_hold_whatever_it_is_loaded_with(saved, make):
    load = saved(make())
    for model in (load(), load(env=view(hold=50))):
        assert model_agent(model, None).hold == 3
        assert evaluate(ENV, {"arm_0": model}, episodes=10).warnings == tuple(ENV.game.warnings())
    assert (
        "learned with a hold of 3"
        in evaluate(ENV, {"arm_0": load()}, episodes=10, hold=5).warnings[-1]
    )
    other = strategic_bandit_v0.env([0.9, 0.6], 200, "ucb")
    assert "another game" in evaluate(other, {"arm_0": load()}, episodes=10).warnings[-1]


def test_learning_on_in_another_view_changes_the_hold(saved, tmp_path):
    saved(view())(env=view(hold=50)).learn(8).save(tmp_path / "later")
    assert model_agent(PPO.load(tmp_path / "later"), None).hold == 50


@pytest.mark.parametrize(
    ("name", "make"),
    [
        ("UpperHalf", lambda: view(wrapper=UpperHalf)),
        ("Mirrored", lambda: view(wrapper=Mirrored)),
        ("Remapping", lambda: Remapping(ENV, "arm_0", hold=3)),
        ("Holding", Holding),
        ("Negated", lambda: Negated(DummyVecEnv([view]))),
        ("Negated", lambda: Negated(ArmVecEnv(ENV, "arm_0", hold=3, games=2))),
        pytest.param(
            "UpperHalf",
            lambda: SubprocVecEnv([lambda: view(wrapper=UpperHalf)]),
            marks=pytest.mark.slow,
        ),
    ],
)
def test_it_is_never_played_without_a_wrapper_that_it_learned_through(saved, name, make):
    load = saved(make())
    for model, hold in ((load(), None), (load(), 3), (load(env=view()), None)):
        with pytest.raises(ValueError, match=f"learned through the wrapper {name}"):
            evaluate(ENV, {"arm_0": model}, episodes=10, hold=hold)


def test_a_wrapper_that_changes_nothing_can_be_shown_to(saved):
    load = saved(view(wrapper=Watching))
    assert model_agent(load(env=view(wrapper=Watching)), None).hold == 3


def test_a_model_from_before_views_were_noted_is_scored_with_a_warning(saved):
    model = saved(view())()
    delattr(model.action_space, VIEW)
    with pytest.raises(ValueError, match="same hold and the same wrappers"):
        evaluate(ENV, {"arm_0": model}, episodes=10)
    warnings = evaluate(ENV, {"arm_0": model}, episodes=10, hold=3).warnings
    assert "does not say in full what view" in warnings[-1]


def test_two_models_that_learn_in_one_view_keep_their_own_notes():
    shared = view()
    bare, _ = (
        PPO("MlpPolicy", e, n_steps=8, batch_size=8).learn(8) for e in (shared, UpperHalf(shared))
    )
    assert model_agent(bare, None).hold == 3
