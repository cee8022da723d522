from strategic_bandit_env.agents import Honest

S_SE_RULES = ["s-se", "s-se-capped", "s-se-critical"]


def play(env, agents=None, seed=0, rewards=None):
    """Play one game through the AEC interface, and return its ledger."""
    env.reset(seed=seed, options={"rewards": rewards})
    return finish(env, agents)


def finish(env, agents=None):
    for name in env.agent_iter():
        env.step(env.action_of((agents or {}).get(name, Honest())))
    return env.ledger()


def assert_same_games(first, second):
    for name in ("rounds", "means", "pulls", "rewards", "reports", "bonuses"):
        assert getattr(first, name).tolist() == getattr(second, name).tolist(), name
