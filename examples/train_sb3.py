"""Train one arm with stable-baselines3 directly, on the single-arm Gymnasium environment."""

import gymnasium
import numpy as np
from stable_baselines3 import PPO

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.single_arm import SingleArmEnv
from strategic_bandit_env.train import evaluate


class CheckReturns(gymnasium.wrappers.RecordEpisodeStatistics):
    """Compares each return that the trainer gets with the ledger."""

    def step(self, action):
        *step, info = super().step(action)
        if "episode" in info:
            np.testing.assert_allclose(info["episode"]["r"], self.unwrapped.ledger().utilities[1])
        return *step, info


env = strategic_bandit_v0.env()
view = CheckReturns(SingleArmEnv(env, "arm_1"))  # An arm that is eliminated, and paid much later.

# The bonus comes at the very end, so the return must not be discounted.
model = PPO("MlpPolicy", view, gamma=1.0, gae_lambda=1.0, seed=0, device="cpu").learn(8_192)
print(f"{view.episode_count:,} returns matched the ledger.")
print(evaluate(env, {"arm_1": model}, episodes=200))
