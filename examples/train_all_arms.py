"""Train all arms at once through the PettingZoo API, in plain torch, and judge the result.

Each arm is an independent learner with its own policy and critic. The game is a raffle whose
equilibrium is known: each arm should report a total of a quarter of the prize.
"""

import numpy as np
import torch
from own_mechanism import Raffle
from torch import nn

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.rewards import Uniform
from strategic_bandit_env.train import AuditSettings, exploitability

GAMES, UPDATES, NOISE = 256, 250, 0.5


def make_env():
    return strategic_bandit_v0.env([Uniform(0.8, 1), Uniform(0.4, 0.8)], 40, Raffle(prize=20))


def network(bias=0.0):
    last = nn.Linear(32, 1)
    nn.init.constant_(last.bias, bias)
    return nn.Sequential(nn.Linear(len(strategic_bandit_v0.OBSERVATION), 32), nn.Tanh(), last)


def play(envs, policies):
    """Play one game in each env. Return each arm's decisions, and its reward after each of them."""
    seen, drawn, rewards = ({arm: [] for arm in policies} for _ in range(3))
    for env in envs:
        env.reset()
    while envs[0].agents:
        arm = envs[0].agent_selection  # A raffle takes turns, so all games wait on the same arm.
        observations, earned, over, _, _ = zip(*(env.last() for env in envs), strict=True)
        if seen[arm]:  # What `last` gives is the reward since this arm's own previous action.
            rewards[arm].append(torch.tensor(earned))
        actions = [None] * len(envs)  # A terminated arm has just seen its bonus, and steps out.
        if not over[0]:
            seen[arm].append(torch.from_numpy(np.stack(observations)))
            with torch.no_grad():
                drawn[arm].append(torch.normal(policies[arm](seen[arm][-1])[:, 0], NOISE))
            actions = drawn[arm][-1].sigmoid().tolist()
        for env, action in zip(envs, actions, strict=True):
            env.step(action)
    return {arm: [torch.stack(each[arm]) for each in (seen, drawn, rewards)] for arm in policies}


def loss(policy, critic, seen, drawn, rewards):
    """The actor-critic loss. Returns are not discounted, because the bonus comes at the end."""
    returns = rewards.flip(0).cumsum(0).flip(0)
    advantages = returns - 10 * critic(seen)[..., 0]
    log_chances = -0.5 * ((drawn - policy(seen)[..., 0]) / NOISE) ** 2
    centred = (advantages - advantages.mean(dim=1, keepdim=True)).detach()
    return (advantages**2).mean() - (log_chances * centred).mean()


def judge(policies):
    """A torch module that maps observations to fractions can play an arm as it is."""
    profile = {arm: nn.Sequential(policy, nn.Sigmoid()) for arm, policy in policies.items()}
    return exploitability(make_env(), profile, settings=AuditSettings(ppo_seeds=0))


torch.manual_seed(0)
torch.set_num_threads(1)
envs = [make_env() for _ in range(GAMES)]
for seed, env in enumerate(envs):
    env.reset(seed=seed)
policies = {arm: network(bias=2.0) for arm in envs[0].possible_agents}  # Nearly truthful at first.
critics = {arm: network() for arm in policies}
everything = nn.ModuleList([*policies.values(), *critics.values()])
optimiser = torch.optim.Adam(everything.parameters(), lr=0.01)
schedule = torch.optim.lr_scheduler.LinearLR(optimiser, 1.0, 0.0, UPDATES)

print(f"NashConv before training: {judge(policies)['nash_conv']:.2f}")
for _ in range(UPDATES):
    optimiser.zero_grad()
    for arm, batch in play(envs, policies).items():
        loss(policies[arm], critics[arm], *batch).backward()
    optimiser.step()
    schedule.step()
results = judge(policies)
print(f"NashConv after training: {results['nash_conv']:.2f}", results, sep="\n\n")
