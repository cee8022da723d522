"""Audit a mechanism with a learner of your own: here, a table of average rewards, in NumPy."""

import numpy as np

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.mechanisms import Mechanism
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import AuditSettings, audit

FRACTIONS, STATES = np.linspace(0, 1, 5), 10


class IgnoresSmallReports(Mechanism):
    def start(self, arms, horizon, rng):
        self.round, self.owed = 0, [0.0] * arms

    def choose(self):
        return self.round % len(self.owed)

    def record(self, arm, report):
        self.round += 1
        self.owed[arm] += 1.5 * report * (report >= 0.5)

    def bonuses(self):
        return self.owed


def state(observation):
    reward = observation[strategic_bandit_v0.OBSERVATION.index("reward")]
    return min(int(reward * STATES), STATES - 1)


def tabular(env, arm, rivals, seed):
    """A responder. Each decision is paid its own part of the gain, so averages are enough."""
    view = SingleArmEnv(env, arm, rivals, hold=1, reward="stepwise-gain")
    totals, tries = np.zeros((2, STATES, len(FRACTIONS)))
    observation, _ = view.reset(seed=seed)
    for action in np.random.default_rng(seed).integers(len(FRACTIONS), size=5_000):
        tried = state(observation), action
        scaled = 2 * FRACTIONS[action] / env.action_space(arm).high[0] - 1  # Into [−1, 1].
        observation, reward, over, _, _ = view.step(scaled)
        totals[tried] += reward
        tries[tried] += 1
        if over:
            observation, _ = view.reset()
    best = FRACTIONS[(totals / tries.clip(1)).argmax(axis=1)]
    return lambda observation: best[state(observation)]


env = strategic_bandit_v0.env([Uniform(0, 1), 0.5], 100, IgnoresSmallReports)
(arm,) = audit(env, ["arm_0"], settings=AuditSettings(ppo_seeds=0), responders=[tabular])["arms"]
for finalist in arm["finalists"]:
    print(f"{finalist['method']}: {finalist['gain']:+.1f}, {finalist['verdict']}")
