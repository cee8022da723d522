"""The engine's shortcuts give the bits of the plain path, which stepping the env by hand takes."""

import math

import numpy as np
import pytest
from helpers import assert_same_games, play
from hypothesis import example, given, settings
from hypothesis import strategies as st

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.menu import Inputs, Menu, MenuPolicy
from strategic_bandit_env.agents.playbook import Amount, Condition, Playbook, Quantity, Rule
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.game import Game, lineup
from strategic_bandit_env.mechanisms import SSE
from strategic_bandit_env.play import Batch, PackedProfile, trace
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.simulation import simulate
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.playbooks.probes import probe
from strategic_bandit_env.train.responses.trials import Trials


def when(sense, end, size=0):
    return Playbook([Rule(Amount(0.3), (Condition(Quantity(sense, size), (end,)),))])


WEIGHTS = np.random.default_rng(0).normal(size=(14, 1)) * 3
AGENTS = [
    agents.Honest(),
    agents.Silent(),
    agents.ConstantFraction(0.7),
    agents.Schedule([(30, 0.1), (95, 1.0)]),
    agents.RandomFractions(),
    agents.HoldMean(0.3, 0.5, after=11),
    agents.HoldMean(0.2, -0.5, rival_radii=1.5),
    agents.HoldMean(0.5, 0.3, drift=-0.2),
    agents.WhenAlone(agents.HoldMean(0.45, budget=60.5), 0.2),
    agents.BoundedSavings(12.5, 0.2),
    agents.MarketSharing(threshold=3),
    agents.WhenAlone(agents.Schedule([(40, 0.9)]), 0.5),
    agents.WhenAlone(agents.Honest(), 0.0, from_round=700),
    agents.Mixture([agents.Silent(), agents.HoldMean(0.4)]),
    agents.Policy([(WEIGHTS, [0.0])], hold=25),
    when(Sense.LEAD, 0),
    when(Sense.WAITED, 2),
    when(Sense.ROUND, 3, size=7),
]
DRIFTS = st.sampled_from([0, -2, -0.25, 0.25, 2])
MEANS = st.sampled_from([0.0, 0.1, 0.5, 0.9, 1.0, Uniform(0, 0.4)])


@settings(max_examples=120)
@example([(0.0, agents.Honest()), (Uniform(0, 0.4), agents.BoundedSavings(12.5, 0.2))], 156, "s-se")
@given(
    seats=st.lists(st.tuples(MEANS, st.sampled_from(AGENTS)), min_size=2, max_size=4),
    horizon=st.integers(8, 1_200),
    mechanism=st.sampled_from(["s-se", "s-se-capped", "s-se-critical", "se"]),
)
def test_skipped_sweeps_and_early_ends_change_nothing(seats, horizon, mechanism):
    check_shortcuts(strategic_bandit_v0.env([m for m, _ in seats], horizon, mechanism), seats)


@settings(max_examples=40)
@given(
    st.floats(0, 1), st.floats(-1, 1), st.integers(0, 30), st.sampled_from([0.02, 0.5, 0.9]), DRIFTS
)
def test_nor_does_holding_a_mean_in_one_go(target, radii, after, mean, drift):
    seats = [(mean, agents.HoldMean(target, radii, after, drift=drift))] * 2
    check_shortcuts(strategic_bandit_v0.env([mean] * 2, 800), seats)


def picking(*rules):
    """It goes through the rules as its credit runs down."""
    count = len(rules) + 2
    weights = np.array([[0, *np.linspace(2, -2, count - 2), 0]])
    layers = [(weights, [-9, *(-np.abs(weights[0, 1:-1])), 0])]
    return MenuPolicy(layers, 20, Menu(rules, (0,)), Inputs(("credit_left",)))


ON_CREDIT = [
    *AGENTS[:4],
    agents.TopUp(),
    agents.TopUp(0.3, after=17, until=140),
    agents.WithinHonest(agents.TopUp(0.6)),
    agents.WhenAlone(agents.HoldMean(0.7, 0.3, after=5, on_credit=True), 0.5),
    agents.Policy([(np.vstack([WEIGHTS / 9, [0.7]]), [0.0])], hold=25),
    agents.Function(lambda seen: 1 + seen[-1] - seen[2], hold=30),
    Playbook([Rule(Amount(0.1, Quantity(Sense.EARLIER_REPORT, 2), 0.8, on_credit=True))]),
    picking(("top-up", 0.8), ("share", 0.5), ("steady", 0.4)),
    picking(("steady", 0.6), ("mean-on-credit", 0.5)),
]


@settings(max_examples=120)
@given(
    seats=st.lists(st.tuples(MEANS, st.sampled_from(ON_CREDIT)), min_size=2, max_size=3),
    horizon=st.integers(500, 1_200),
    mechanism=st.sampled_from(["s-se", "s-se-critical", "ucb", "s-etc"]),
    credit=st.sampled_from([0.7, 33.3, math.inf]),
)
def test_nor_do_they_on_credit(seats, horizon, mechanism, credit):
    means = [mean for mean, _ in seats]
    check_shortcuts(strategic_bandit_v0.env(means, horizon, mechanism, credit=credit), seats)


def check_shortcuts(env, seats):
    profile = {f"arm_{k}": agent for k, (_, agent) in enumerate(seats)}
    whole = simulate(env, profile, episodes=3, seed=5)
    assert_same_games(play(env, profile, seed=5), whole[0])
    assert_same_games(trace(env.game, profile, 5, range(3), points=3)[-1], whole)
    for index, (arm, agent) in enumerate(profile.items()):
        alone = Matchup.within(env.game, profile, 5, arm).utilities(agent, 0, 3)
        assert alone.tolist() == whole.utilities[:, index].tolist()


@pytest.mark.parametrize("seen", [1, 50, 73, 74, 75, 76])
def test_the_widest_gap_eliminates_on_time_whatever_the_horizon(seen):
    for horizon in range(2 * seen + 2, 2 * seen + 400, 37):
        env = strategic_bandit_v0.env([1.0, 0.0], horizon)
        assert_same_games(simulate(env, episodes=1)[0], play(env))


def test_a_probe_within_a_skip_sees_its_rivals_rightly():
    probes = probe(
        Trials(Matchup(Game.create([0.5] * 3, 900), "arm_1", {}, 0), 0.05), agents.Honest()
    )
    assert set(probes.known[Quantity(Sense.LEAD)]) == {-1}
    assert set(probes.known[Quantity(Sense.WAITED)]) <= {1, 2}


class Envious(SSE):
    def bonus(self, arm):
        return arm.second_mean


@pytest.mark.parametrize(("mechanism", "ends_early"), [(SSE, True), (Envious, False)])
def test_only_a_built_in_bonus_is_known_to_be_fixed_at_elimination(mechanism, ends_early):
    game = Game.create([0.9, 0.6, 0.1], 3_000, mechanism)
    batch = Batch(game, PackedProfile(game, lineup(game, None)), 1, only=2)
    batch.start(0, 0)
    batch.advance()
    assert (batch.ledger().rounds[0] < 3_000) == ends_early
    assert batch.ledger().utilities[0, 2] == simulate(game, episodes=1).utilities[0, 2]
