"""Train every arm with TorchRL's PPO loss, through its PettingZoo wrapper. Needs `torchrl`.

TorchRL records every arm in every round, with a mask on the one that acted. Returns have to be
summed over all rounds, because bonuses arrive in the last. Only then may the mask be applied.
"""

import torch
from tensordict.nn import NormalParamExtractor, TensorDictModule, TensorDictSequential
from torchrl.envs import PettingZooWrapper
from torchrl.modules import MLP, IndependentNormal, ProbabilisticActor, ValueOperator
from torchrl.objectives import ClipPPOLoss

from strategic_bandit_env import strategic_bandit_v0

HORIZON, UPDATES = 500, 4
FEATURES = len(strategic_bandit_v0.OBSERVATION)


def learner(arm):
    network = MLP(FEATURES, 2, num_cells=[32])
    with torch.no_grad():  # Start near the truth, with little noise. The env clips the action.
        network[-1].weight *= 0.01
        network[-1].bias.copy_(torch.tensor([0.95, -2.5]))
    spread = [(arm, "loc"), (arm, "scale")]
    layers = torch.nn.Sequential(network, NormalParamExtractor())
    actor = ProbabilisticActor(
        TensorDictModule(layers, [(arm, "observation")], spread),
        in_keys={"loc": spread[0], "scale": spread[1]},
        out_keys=[(arm, "action")],
        distribution_class=IndependentNormal,
        return_log_prob=True,
        log_prob_key=(arm, "log_prob"),
    )
    critic = ValueOperator(
        MLP(FEATURES, 1, num_cells=[32]), [(arm, "observation")], [(arm, "value")]
    )
    loss = ClipPPOLoss(actor, critic, entropy_bonus=False)
    keys = {"action": "action", "sample_log_prob": "log_prob", "value": "value"}
    keys |= {"advantage": "advantage", "value_target": "return"}
    loss.set_keys(**{role: (arm, name) for role, name in keys.items()})
    return actor, critic, loss, torch.optim.Adam(loss.parameters(), 1e-3)


torch.manual_seed(0)
game_env = strategic_bandit_v0.env([0.95, 0.1, 0.05], HORIZON)
env = PettingZooWrapper(game_env, use_mask=True, categorical_actions=False, seed=0)
learners = {arm: learner(arm) for arm in game_env.possible_agents}
policy = TensorDictSequential(*(actor for actor, *_ in learners.values()))

for _ in range(UPDATES):
    with torch.no_grad():
        game = env.rollout(HORIZON, policy)
    ledger = game_env.ledger()
    assert ledger.details["tau"] < HORIZON, "no arm was eliminated"
    for index, (arm, (_, critic, loss, optimiser)) in enumerate(learners.items()):
        game[arm, "return"] = game["next", arm, "reward"].flip(0).cumsum(0).flip(0)
        turns = game[game[arm, "mask"][:, 0]].select(arm)
        seen, utility = turns[arm, "return"][0].item(), float(ledger.utilities[index])
        torch.testing.assert_close(seen, utility, rtol=1e-5, atol=1e-3)
        advantage = turns[arm, "return"] - critic(turns)[arm, "value"].detach()
        turns[arm, "advantage"] = (advantage - advantage.mean()) / advantage.std()
        for _ in range(4):
            losses = loss(turns.detach())
            optimiser.zero_grad()
            (losses["loss_objective"] + losses["loss_critic"]).backward()
            optimiser.step()
        print(f"{arm}: return {seen:.1f}, ledger {utility:.1f}")
