"""The game as one arm sees it, for single-agent learners."""

from .envs.single_arm import SingleArmEnv

__all__ = ["SingleArmEnv"]
