import copy
import itertools
import math
import os
import pickle
import subprocess
import sys
from collections import Counter

import numpy as np
import pandas as pd
import pettingzoo
import pytest
from helpers import EVERY_MECHANISM, assert_same_games, finish, play
from hypothesis import given
from hypothesis import strategies as st
from pettingzoo.test import api_test, parallel_api_test, parallel_seed_test, render_test, seed_test
from pettingzoo.test.state_test import test_state as check_state
from pettingzoo.test.state_test import test_state_space as check_state_space

from strategic_bandit_env import rewards, strategic_bandit_v0
from strategic_bandit_env.agents import RandomFractions
from strategic_bandit_env.single_arm import SingleArmEnv

SETTINGS = [
    {},
    {"horizon": 12},
    {"means": [1.0, 0.0], "horizon": 400},
    {"means": [rewards.Beta(2, 1), rewards.Uniform(), [0.1, 0.4]], "horizon": 300},
    {"means": [rewards.RandomMean()] * 40, "horizon": 200, "pull_value": 0.5},
    {"means": [0.9, rewards.Uniform(), 0.1], "horizon": 300, "credit": [0, 5, math.inf]},
    *(
        pytest.param({"means": [0.9, 0.2, 0.1], "horizon": 900, "mechanism": name}, marks=marks)
        for (name,), marks, _ in EVERY_MECHANISM
    ),
]


@pytest.mark.parametrize("settings", SETTINGS)
def test_pettingzoo_conformance(settings):
    def make(**more):
        return strategic_bandit_v0.env(**settings, **more)

    api_test(make())
    seed_test(make)
    render_test(make)
    check_state_space(make())
    check_state(make(), 100)


@pytest.mark.parametrize("settings", SETTINGS)
def test_parallel_conformance(settings):
    parallel_api_test(strategic_bandit_v0.parallel_env(**settings))
    parallel_seed_test(lambda: strategic_bandit_v0.parallel_env(**settings))


def test_in_parallel_only_the_pulled_arms_action_counts():
    env = pettingzoo.make("parallel", "strategic_bandit_env/strategic_bandit_v0", horizon=200)
    _, infos = env.reset(seed=0)
    with pytest.raises(ValueError, match="arm_0 is pulled in this round, but has no action"):
        env.step({"arm_1": 1.0})
    returns = Counter()
    while env.agents:
        _, rewards, _, _, infos = env.step({arm: float(infos[arm]["pulled"]) for arm in infos})
        returns.update(rewards)
    assert_same_games(env.ledger(), play(strategic_bandit_v0.env(horizon=200)))
    assert list(returns.values()) == env.ledger().utilities.tolist()


def test_raw_env_and_registry():
    api_test(strategic_bandit_v0.raw_env(horizon=50))
    env = pettingzoo.make("aec", "strategic_bandit_env/strategic_bandit_v0", horizon=77)
    assert play(env).rounds == 77


@pytest.mark.parametrize("settings", SETTINGS)
def test_rewards_last_and_ledger_agree(settings):
    env = strategic_bandit_v0.env(**settings)
    env.reset(seed=3)
    from_last, from_rewards = Counter(), Counter()
    for name in env.agent_iter():
        _, reward, terminated, truncated, _ = env.last()
        assert not truncated
        assert terminated or env.agents == env.possible_agents
        from_last[name] += reward
        env.step(None if terminated else 0.75)
        from_rewards.update(env.rewards)
    utilities = dict(zip(env.possible_agents, env.ledger().utilities, strict=True))
    assert dict(from_last) == pytest.approx(utilities)
    assert dict(from_rewards) == pytest.approx(utilities)


def test_value_of_a_pull_goes_to_the_arm_at_no_cost_to_the_player():
    plain = play(strategic_bandit_v0.env(horizon=500))
    seeking = play(strategic_bandit_v0.env(horizon=500, pull_value=0.25))
    assert seeking.utilities == pytest.approx(plain.utilities + 0.25 * plain.pulls)
    assert seeking.revenue == plain.revenue


@pytest.mark.parametrize(
    ("action", "kept"),
    [
        (0.25, 0.75),
        ([0.25], 0.75),
        (np.float32(0.25), 0.75),
        (np.array([0.25], np.float32), 0.75),
        (np.array([0.25]), 0.75),
        (1, 0.0),
        (7.0, 0.0),
        (-3.0, 1.0),
        (math.inf, 0.0),
        ([-math.inf], 1.0),
    ],
)
def test_actions_are_accepted_and_clipped(action, kept):
    env = strategic_bandit_v0.env([1.0, 1.0])
    env.reset()
    env.step(action)
    assert env.rewards["arm_0"] == env.ledger().savings[0] == kept


@pytest.mark.parametrize(
    ("misuse", "cause"),
    [
        (lambda env: env.step(math.nan), "NaN"),
        (lambda env: env.step(np.array([np.nan], np.float32)), "NaN"),
        (lambda env: env.step([0.5, 0.5]), r"shape \(1,\), got \(2,\)"),
        (lambda env: env.step([[0.5]]), "shape"),
        (lambda env: env.step([]), "shape"),
        (lambda env: env.step(None), "must be a number"),
        (lambda env: env.step("0.5"), "must be a number"),
        (lambda env: env.observe("arm_9"), "unknown arm 'arm_9'"),
        (lambda env: env.reset(seed=-1), "seed"),
        (lambda env: env.reset(seed=1, options={"rewards": [[1]]}), "1 rows for 6 arms"),
        (lambda env: env.reset(options={"rewards": [[2]] * 6}), r"row 0.*\[0, 1\]"),
        (lambda env: env.reset(options={"rewards": [[]] * 6}), "non-empty"),
    ],
)
def test_bad_input_leaves_the_game_as_it_was(misuse, cause):
    env = strategic_bandit_v0.env(horizon=60)
    env.reset(seed=0)
    env.step(0.5)
    twin = copy.deepcopy(env)
    with pytest.raises(ValueError, match=cause):
        misuse(env)
    assert (env.agent_selection, env.rewards) == (twin.agent_selection, twin.rewards)
    assert_same_games(finish(env), finish(twin))
    assert_same_games(play(env, seed=None), play(twin, seed=None))


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"means": [0.5, 1.2]}, r"mean must be in \[0, 1\], got 1.2"),
        ({"means": [0.5, math.nan]}, "finite"),
        ({"means": [0.5]}, "number of arms must be at least 2"),
        ({"means": 0.5}, "list"),
        ({"means": [0.5] * 10_001, "horizon": 10**6}, "at most 10,000"),
        ({"horizon": 11}, r"twice the number of arms \(12\)"),
        ({"horizon": 10**9}, "at most 100,000,000"),
        ({"horizon": 100.5}, "whole number"),
        ({"mechanism": "sse"}, "unknown mechanism 'sse'. Did you mean 's-se'"),
        ({"render_mode": "video"}, "unknown render mode"),
        ({"pull_value": math.inf}, "pull_value"),
    ],
)
def test_bad_settings(settings, cause):
    with pytest.raises(ValueError, match=cause):
        strategic_bandit_v0.env(**settings)


def test_calls_out_of_order():
    env = strategic_bandit_v0.env(horizon=12)
    for call in (
        lambda: env.step(1.0),
        lambda: env.observe("arm_0"),
        env.state,
        env.render,
        env.last,
        env.agent_iter,
    ):
        with pytest.raises(RuntimeError, match=r"call reset\(\) before"):
            call()
    play(env)
    with pytest.raises(RuntimeError, match="game is over"):
        env.step(1.0)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_identically_and_independently(clone):
    env = strategic_bandit_v0.env(horizon=300)
    env.reset(seed=5)
    for _ in range(100):
        env.step(0.5)
    twin, agents = clone(env), {"arm_1": RandomFractions()}
    first = finish(env, agents)
    assert twin.ledger().rounds == 100
    assert_same_games(first, finish(twin, agents))
    assert_same_games(play(env, seed=None), play(twin, seed=None))


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_copies_of_an_env_that_was_never_reset_play_different_games(clone):
    env = strategic_bandit_v0.env([rewards.Uniform()] * 2, 10)
    for original, first_reward in (
        (env, lambda twin: twin.reset() or twin.last()[0][1]),
        (SingleArmEnv(env, "arm_0"), lambda twin: twin.reset()[0][1]),
        (strategic_bandit_v0.parallel_env(env.game.arms, 10), lambda t: t.reset()[0]["arm_0"][1]),
    ):
        assert len({first_reward(clone(original)) for _ in range(4)}) == 4


def test_a_replayed_table_lasts_one_game():
    env = strategic_bandit_v0.env([0.5, 0.5], 10)
    assert play(env, rewards=[[1, 0], [0.25]]).rewards.sum(axis=1).tolist() == [3, 1.25]
    assert_same_games(play(env), play(strategic_bandit_v0.env([0.5, 0.5], 10)))


def test_observation_by_hand():
    env = strategic_bandit_v0.env([0.5] * 3, 100)
    env.reset(options={"rewards": [[1, 0.5], [0.25], [0.75]]})
    for fraction in (0.5, 1, 1, 1):
        env.step(fraction)
    expected = {
        "arm_0": [0, 0, 0.04, 0.02, math.log(3, 101), 0.75, 0.5, 0, 0.01, 0.01, 0.01, 0, 0, 1 / 3],
        "arm_1": [
            1,
            0.25,
            0.04,
            0.01,
            math.log(2, 101),
            0.25,
            0.25,
            1,
            0.01,
            0.015,
            0.02,
            0,
            0,
            1 / 3,
        ],
    }
    for name, observation in expected.items():
        assert env.observe(name) == pytest.approx(observation)


def test_observing_draws_nothing_and_returns_fresh_arrays():
    env = strategic_bandit_v0.env(horizon=100)
    env.reset(seed=0)
    for _ in range(100):
        for name in env.agents:
            env.observe(name)[:] = -1
            assert env.observation_space(name).contains(env.observe(name))
        env.step(1.0)
    assert_same_games(env.ledger(), play(strategic_bandit_v0.env(horizon=100)))


levels = st.floats(0, 1)
rival_settings = st.lists(st.tuples(levels, levels), min_size=2, max_size=2)


@pytest.mark.parametrize("mechanism", EVERY_MECHANISM)
@given(st.integers(0, 2), levels, rival_settings, rival_settings)
def test_an_arm_sees_only_tacit_information(mechanism, arm, own, rivals, other_rivals):
    """Rivals differ in means, rewards and reports; the arm notices only through public events."""
    games = []
    for seats in (rivals, other_rivals):
        means, fractions = zip(*seats[:arm], (0.95, own), *seats[arm:], strict=True)
        env = strategic_bandit_v0.env(means, 450, mechanism)
        env.reset(seed=1)
        games.append((env, dict(zip(env.agents, fractions, strict=True))))
    name = f"arm_{arm}"

    def public(env):
        announced = env._batch.books[["announced", "price"]][0, arm].item()
        return env.agent_selection, env.terminations[name], announced

    (first, _), (second, _) = games
    while public(first) == public(second):
        assert first.observe(name).tolist() == second.observe(name).tolist()
        assert first.infos[name] == second.infos[name]
        if first.terminations[name]:
            break
        assert first.rewards[name] == second.rewards[name]
        for env, fractions in games:
            env.step(fractions[env.agent_selection])


def test_state_and_rendering_show_the_ground_truth(capsys):
    def started(mode):
        env = strategic_bandit_v0.env(
            [rewards.Constant(0.8), rewards.Constant(0.4)], 10, render_mode=mode
        )
        env.reset()
        env.step(0.5)
        return env

    assert started(None).state() == pytest.approx(
        [0.1, 0, 0.4, 0, 0.8, 0.1, 0.8, 0.4, 1, 0.4, 0, 0, 0]
    )
    assert "round 1 of 10: arm_1 to report, revenue 0.4" in started("ansi").render()
    env = started("rgb_array")
    frame = env.render()
    env.step(0.0)
    assert frame.shape == env.render().shape
    assert (frame != env.render()).any()
    finish(started("human"))
    printed = capsys.readouterr().out
    assert "round 1: arm_0 got 0.800 and reported 0.400" in printed
    assert "over, regret" in printed


def test_the_env_loads_no_heavy_library():
    code = (
        "import sys; from strategic_bandit_env import agents, strategic_bandit_v0 as v0;"
        "env = v0.env(); env.reset(); env.step(1.0);"
        "print([m for m in ('torch', 'stable_baselines3', 'matplotlib') if m in sys.modules])"
    )
    assert subprocess.check_output([sys.executable, "-c", code], text=True).strip() == "[]"


def test_a_data_frame_is_refused_and_its_advice_gives_the_means():
    table = pd.DataFrame({0: [1, 0, 0, 0], 1: [1, 1, 1, 0]})
    with pytest.raises(ValueError, match=r"not a DataFrame.*table\[c\] for c in table.columns"):
        strategic_bandit_v0.env(table)
    env = strategic_bandit_v0.env([table[c] for c in table.columns])
    assert [arm.mean for arm in env.game.arms] == [0.25, 0.75]
    with pytest.raises(ValueError, match="not a DataFrame"):
        env.reset(options={"rewards": table})


def test_endless_means_are_refused_before_they_fill_the_memory():
    with pytest.raises(ValueError, match="the number of arms must be at most 10,000"):
        strategic_bandit_v0.env(means=itertools.repeat(0.5))


def test_numbas_switch_for_debuggers_is_refused_by_name():
    code = "from strategic_bandit_env import strategic_bandit_v0; strategic_bandit_v0.env().reset()"
    variables = os.environ | {"NUMBA_DISABLE_JIT": "1"}
    done = subprocess.run(
        [sys.executable, "-c", code], env=variables, capture_output=True, text=True
    )
    assert "NUMBA_DISABLE_JIT is set" in done.stderr.splitlines()[-1]
