"""The distributions from which arms draw their rewards, all of which lie within [0, 1].

Pass one for each arm in the `means` of `strategic_bandit_v0.env`. A plain number there stands for a
Bernoulli distribution with that mean.
"""

from .game import Bernoulli, Beta, Constant, Distribution, Empirical, RandomMean, Uniform

__all__ = ["Bernoulli", "Beta", "Constant", "Distribution", "Empirical", "RandomMean", "Uniform"]
