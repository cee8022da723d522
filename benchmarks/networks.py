"""How much faster six torch arms play as modules than as plain functions of one observation.

python benchmarks/networks.py
"""

import time

import torch

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.train import evaluate

ENV = strategic_bandit_v0.env()


def network() -> torch.nn.Module:
    layers = [torch.nn.Linear(len(strategic_bandit_v0.OBSERVATION), 32), torch.nn.Tanh()]
    return torch.nn.Sequential(*layers, torch.nn.Linear(32, 1), torch.nn.Sigmoid())


def one_at_a_time(module: torch.nn.Module) -> object:
    return torch.no_grad()(lambda observation: module(torch.from_numpy(observation)).item())


def seconds_an_episode(profile: dict[str, object], episodes: int) -> float:
    evaluate(ENV, profile, episodes=30)  # This compiles the game.
    began = time.process_time()
    evaluate(ENV, profile, episodes=episodes)
    return (time.process_time() - began) / episodes


if __name__ == "__main__":
    torch.manual_seed(0)
    torch.set_num_threads(1)
    modules = {arm: network() for arm in ENV.possible_agents}
    slow = seconds_an_episode({arm: one_at_a_time(each) for arm, each in modules.items()}, 40)
    fast = seconds_an_episode(modules, 2_000)
    print(f"Processor time for an episode: {1000 * slow:.0f} ms as functions, ", end="")
    print(f"and {1000 * fast:.1f} ms as modules, which is {slow / fast:.0f} times as fast.")
