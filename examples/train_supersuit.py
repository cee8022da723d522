"""Train one policy for all arms, through SuperSuit and stable-baselines3."""

import numpy as np
import supersuit
from stable_baselines3 import PPO
from stable_baselines3.common.utils import set_random_seed

from strategic_bandit_env import strategic_bandit_v0
from strategic_bandit_env.simulation import simulate

HORIZON, COPIES = 200, 4

# Do not reset it before it is copied, and leave out black_death.
env = strategic_bandit_v0.parallel_env([0.9, 0.2], HORIZON)
arms = supersuit.pettingzoo_env_to_vec_env_v1(env)
copies = supersuit.concat_vec_envs_v1(arms, COPIES, base_class="stable_baselines3")

# These two lines stand in for PPO(seed=0). Copy i gets the seed i.
set_random_seed(0)
copies.venv.reset(seed=0)

model = PPO("MlpPolicy", copies, gamma=1.0, gae_lambda=1.0, n_steps=HORIZON, batch_size=400)
model.learn(5 * HORIZON * copies.num_envs)


def act(observation):
    return model.predict(observation, deterministic=True)[0]


observations, returns = copies.venv.reset(seed=7)[0], 0.0
for _ in range(HORIZON):
    observations, rewards, over, _ = copies.step(act(observations))
    returns += rewards
ledger = simulate(env, dict.fromkeys(env.possible_agents, act), episodes=1, seed=7)[0]
assert over.all()
np.testing.assert_allclose(returns[:2], ledger.utilities, rtol=1e-4, atol=1e-3)
print(f"The returns {returns[:2]} matched the ledger.")
