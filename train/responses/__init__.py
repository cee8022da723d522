"""Finding an arm's best reply: scripted search, PPO, and the exact solver."""
