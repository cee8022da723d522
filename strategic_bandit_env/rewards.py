"""Reward distributions on [0, 1]. Pass them in `means=`, where a plain number means Bernoulli."""

from .game import Bernoulli, Beta, Constant, Distribution, Empirical, RandomMean, Uniform

__all__ = ["Bernoulli", "Beta", "Constant", "Distribution", "Empirical", "RandomMean", "Uniform"]
