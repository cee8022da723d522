"""The agents that can play an arm: scripted strategies, functions, mixtures and trained policies.

Any of them can play any arm, both in the environment and in `simulate`.
"""

from strategic_bandit_env.game import Agent, Batched, Function, Honest

# `menu` is private. It is imported so that stored menu policies and playbooks can be loaded.
from . import menu as menu
from .files import load, pretrained, save
from .mixture import Mixture
from .policy import Policy
from .scripted import (
    BoundedSavings,
    ConstantFraction,
    HoldMean,
    MarketSharing,
    RandomFractions,
    Schedule,
    Silent,
    TopUp,
    Truthful,
    WhenAlone,
    WithinHonest,
)
from .stateful import Stateful

__all__ = [
    "Agent",
    "Batched",
    "BoundedSavings",
    "ConstantFraction",
    "Function",
    "HoldMean",
    "Honest",
    "MarketSharing",
    "Mixture",
    "Policy",
    "RandomFractions",
    "Schedule",
    "Silent",
    "Stateful",
    "TopUp",
    "Truthful",
    "WhenAlone",
    "WithinHonest",
    "load",
    "pretrained",
    "save",
]
