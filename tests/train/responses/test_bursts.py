"""Lies that come in bursts, in cycles that are counted in several ways."""

import adaptive
import cycles
import pytest

from strategic_bandit_env import agents, strategic_bandit_v0
from strategic_bandit_env.agents.playbook import Amount, Playbook
from strategic_bandit_env.engine.playbooks import Sense
from strategic_bandit_env.train import evaluate
from strategic_bandit_env.train.judging.matchup import Matchup
from strategic_bandit_env.train.responses.playbooks.bursts import Burst, paying_bursts
from strategic_bandit_env.train.responses.playbooks.probes import probe
from strategic_bandit_env.train.responses.trials import Trials


def bursts_under(env):
    trials = Trials(Matchup(env.game, "arm_0", {}, 0), effort=0.25)
    return paying_bursts(Playbook(()), trials, probe(trials, agents.Honest()))


def gain(env, agent):
    return evaluate(env, {"arm_0": agent}, episodes=50).gain


@pytest.mark.slow
@pytest.mark.parametrize(
    ("cases", "name"), [(adaptive, "ForgivingFined"), (cycles, "ByRounds"), (cycles, "SinceHired")]
)
def test_bursts_recover_most_of_a_known_lie(cases, name):
    (means, lie), horizon = cases.CASES[name], cases.HORIZONS[name]
    env = strategic_bandit_v0.env(means, horizon, getattr(cases, name))
    known = gain(env, lambda seen: lie(seen, horizon))
    assert max(gain(env, Playbook([each])) for each in bursts_under(env)) > 0.75 * known > 0


def test_a_cycle_may_begin_with_an_announcement():
    env = strategic_bandit_v0.env(cycles.MEANS, 1_000, cycles.SinceAnnounced)
    known = gain(env, agents.Stateful(cycles.SinceAnnouncement))
    assert max(gain(env, Playbook([each])) for each in bursts_under(env)) > 0.75 * known > 0


def test_a_sound_rule_has_none():
    assert not bursts_under(strategic_bandit_v0.env([0.9, 0.5], 1_000, "s-etc"))


@pytest.mark.parametrize(("start", "silent"), [(3, [3, 4, 8, 9]), (4, [4, 5, 9, 10])])
def test_a_burst_repeats_within_its_window_even_across_the_end_of_a_period(start, silent):
    rule = Burst(Sense.PULL, Amount(0), start, 2, period=5, window=(start, start + 7)).rule
    env, quiet = strategic_bandit_v0.env([1.0, 1.0], 40, "se"), []
    env.reset(seed=0)
    for arm in env.agent_iter():
        action = env.action_of(Playbook([rule]) if arm == "arm_0" else agents.Honest())
        quiet += [action == 0] * (arm == "arm_0" and action is not None)
        env.step(action)
    assert [pull for pull, each in enumerate(quiet, start=1) if each] == silent
