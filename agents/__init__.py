"""Who plays an arm. Any of these can take any seat, in the environment and in `simulate`."""

from strategic_bandit_env.game import Agent, Function, Honest

from . import menu as menu  # Private, but its files must load, and those of its playbooks.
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
