"""Train every arm with Tianshou's PPO, through its PettingZoo wrapper. Needs `tianshou`.

Tianshou collects the games correctly, but its multi-agent update shows an arm only the rounds in
which it acted, and so loses any bonus that is paid on another arm's turn. `own_turns` is the way
round: it gives each arm a buffer of its own, whose rewards run from one turn to the next.
"""

import numpy as np
import torch
from pettingzoo.utils import BaseWrapper
from tianshou.algorithm import PPO
from tianshou.algorithm.modelfree.reinforce import ProbabilisticActorPolicy
from tianshou.algorithm.multiagent.marl import MultiAgentPolicy
from tianshou.algorithm.optim import AdamOptimizerFactory
from tianshou.data import Batch, Collector, ReplayBuffer, VectorReplayBuffer
from tianshou.env import DummyVectorEnv, PettingZooEnv
from tianshou.utils.net.common import Net
from tianshou.utils.net.continuous import ContinuousActorProbabilistic, ContinuousCritic
from tianshou.utils.torch_utils import policy_within_training_step

from strategic_bandit_env import strategic_bandit_v0

HORIZON, UPDATES = 500, 4


class KeepLedger(BaseWrapper):
    """The collector resets a finished game at once, so its ledger has to be put aside."""

    def step(self, action):
        super().step(action)
        if all(self.terminations.values()):
            self.finished = self.env.ledger()


def learner(env):
    def body():
        return Net(state_shape=env.observation_space.shape, hidden_sizes=[32])

    actor = ContinuousActorProbabilistic(preprocess_net=body(), action_shape=(1,), unbounded=True)
    torch.nn.init.constant_(actor.mu.model[-1].bias, 0.9)  # Start near the truth, which is +1.
    torch.nn.init.constant_(actor.sigma_param, -1.5)
    policy = ProbabilisticActorPolicy(
        actor=actor,
        dist_fn=lambda out: torch.distributions.Independent(torch.distributions.Normal(*out), 1),
        action_space=env.action_space,
        action_scaling=True,
    )
    critic, optim = ContinuousCritic(preprocess_net=body()), AdamOptimizerFactory(lr=1e-3)
    return PPO(policy=policy, critic=critic, optim=optim, gamma=1.0, gae_lambda=1.0)


def own_turns(game, arm, index):
    """One arm's view of one game."""
    turns = np.flatnonzero(game.obs.agent_id == arm)
    seen, rewards = game.obs.obs[turns], np.add.reduceat(game.rew[:, index], turns)
    buffer = ReplayBuffer(len(turns))
    for n, turn in enumerate(turns):
        last = n == len(turns) - 1
        step = Batch(obs=seen[n], act=game.act[turn], rew=rewards[n], terminated=last)
        buffer.add(Batch(step, truncated=False, obs_next=seen[n if last else n + 1]))
    return buffer


torch.manual_seed(0)
game_env = KeepLedger(strategic_bandit_v0.env([0.95, 0.1, 0.05], HORIZON))
env = PettingZooEnv(game_env)
learners = {arm: learner(env) for arm in env.agents}
policies = MultiAgentPolicy({arm: each.policy for arm, each in learners.items()})
collector = Collector(policies, DummyVectorEnv([lambda: env]), VectorReplayBuffer(HORIZON, 1))

for update in range(UPDATES):
    collector.reset(gym_reset_kwargs={"seed": update})
    collector.collect(n_episode=1)
    game, ledger = collector.buffer.sample(0)[0], game_env.finished
    assert ledger.details["tau"] < HORIZON, "no arm was eliminated"
    for index, (arm, ppo) in enumerate(learners.items()):
        buffer = own_turns(game, arm, index)
        seen, utility = buffer.rew.sum(), ledger.utilities[index]
        np.testing.assert_allclose(seen, utility, rtol=1e-6)
        with policy_within_training_step(ppo.policy):
            ppo.update(buffer, batch_size=128, repeat=4)
        stock = game.rew[game.obs.agent_id == arm, index].sum()
        print(f"{arm}: return {seen:.1f}, ledger {utility:.1f} (the stock update sees {stock:.1f})")
