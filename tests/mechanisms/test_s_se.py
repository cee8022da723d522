import json

import numpy as np
import oracle
import pytest
from helpers import DATA, S_SE_RULES, assert_same_games, play, pull_order
from hypothesis import given
from hypothesis import strategies as st

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.agents import ConstantFraction, RandomFractions, Schedule, Silent
from strategic_bandit_env.mechanisms import SSE
from strategic_bandit_env.mechanisms.registry import resolve
from strategic_bandit_env.simulation import simulate

CASES = json.loads((DATA / "s-se.json").read_text())


@pytest.mark.parametrize("rule", S_SE_RULES)
@pytest.mark.parametrize("case", CASES, ids=lambda case: case["name"])
def test_worked_games(case, rule):
    env = strategic_bandit_v0.env([0.5] * len(case["rewards"]), case["horizon"], rule)
    agents = {f"arm_{k}": Schedule(steps) for k, steps in enumerate(case["shading"])}
    ledger, expected = play(env, agents, rewards=case["rewards"]), case["expected"]
    assert ledger.rounds == expected["rounds"]
    assert ledger.details == {name: expected[name] for name in ("tau", "winner", "defected")}
    assert ledger.pulls.tolist() == expected["pulls"]
    assert ledger.savings == pytest.approx(expected["savings"], abs=1e-8)
    assert ledger.bonuses == pytest.approx(expected["bonuses"][rule], abs=1e-8)
    assert_same_games(ledger, simulate(env.game.replaying(case["rewards"]), agents, episodes=1)[0])


eighths = st.integers(0, 8).map(lambda n: n / 8)
patterns = st.lists(eighths | st.sampled_from([0.0, 1.0]), min_size=1, max_size=3)
# A pattern that changes mid-game brings about defections and changes of lead.
rows = st.tuples(patterns, st.integers(1, 120), patterns).map(lambda p: p[0] * p[1] + p[2] * 400)


@given(
    st.lists(rows, min_size=2, max_size=4),
    st.integers(8, 60) | st.integers(200, 700),
    st.sampled_from([1, 1, 0.25, 0.5, 1.5]),
)
def test_engine_agrees_with_oracle(table, horizon, scale):
    expected = oracle.s_se(table, horizon, scale)
    for rule in S_SE_RULES:
        mechanism = resolve(rule, {"radius_scale": scale})
        env = strategic_bandit_v0.env([0.5] * len(table), horizon, mechanism)
        assert pull_order(env, table) == expected["order"]
        ledger = env.ledger()
        assert_same_games(ledger, simulate(env.game.replaying(table), episodes=1)[0])
        assert ledger.details == {name: expected[name] for name in ledger.details}
        assert ledger.bonuses == pytest.approx(expected["bonuses"][rule], abs=1e-8)


def test_the_radius_is_stored_only_if_it_is_not_the_default_and_cannot_be_too_small():
    games = [strategic_bandit_v0.env(mechanism=SSE(scale)).game for scale in (1, 0.5)]
    options = [game.describe()["mechanism"]["options"] for game in games]
    assert options == [{}, {"radius_scale": 0.5}]
    with pytest.raises(ValueError, match=r"radius_scale must be above 0\.116"):
        strategic_bandit_v0.env(mechanism=SSE(0.1))


def close_to(samples, reference, margin):
    """Within the reference's own margin plus four standard errors."""
    error = 4 * samples.std(axis=0) / np.sqrt(len(samples))
    return np.all(np.abs(samples.mean(axis=0) - reference) <= margin + error)


@pytest.mark.parametrize(
    ("rule", "truthful", "utilities", "top_two", "random", "gain_60", "gain_66"),
    [
        ("s-se", 1848, [2434, 490, 368, 294, 245, 210], 1378, 7847, 957, 22_200),
        ("s-se-capped", 1848, [2434, 490, 368, 294, 245, 210], 1378, 7357, -780, -1128),
        ("s-se-critical", 1005, [2805, 164, 102, 65, 41, 23], 767, 5367, -1413, -1401),
    ],
)
def test_figures_of_a_separate_prototype(
    rule, truthful, utilities, top_two, random, gain_60, gain_66
):
    env = strategic_bandit_v0.env(mechanism=rule)
    names = env.possible_agents

    def run(agents):
        return simulate(env, agents, episodes=3000)

    honest = run({})
    assert close_to(honest.regret, truthful, 2)
    assert close_to(honest.utilities, utilities, 2)
    assert close_to(run(dict.fromkeys(names[2:], Silent())).regret, top_two, 2)
    assert close_to(run(dict.fromkeys(names, RandomFractions())).regret, random, 5)
    for fraction, gain in ((0.6, gain_60), (0.66, gain_66)):
        lying = run({"arm_0": ConstantFraction(fraction)})
        assert close_to((lying.utilities - honest.utilities)[:, 0], gain, 7)


def test_short_horizon_warning_names_a_horizon_that_works():
    assert strategic_bandit_v0.env().game.warnings() == []
    (warning,) = strategic_bandit_v0.env([0.6, 0.55]).game.warnings()
    horizon = int(warning.split("About ")[1].split()[0].replace(",", ""))
    ledger = simulate(strategic_bandit_v0.env([0.6, 0.55], horizon), episodes=100)
    assert 0.4 * horizon < ledger.details["tau"].mean() < 0.9 * horizon
    assert "no horizon" in strategic_bandit_v0.env([0.5, 0.5]).game.warnings()[0]
