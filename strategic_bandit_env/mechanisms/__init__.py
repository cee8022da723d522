"""The mechanisms, and the parts from which to make your own (see docs/own-mechanism.md)."""

from ..engine.jit import kernel
from ..engine.rules import Rules
from ..engine.state import OVER
from ..engine.streams import uniform
from ..hosting.base import CompiledMechanism, MechanismError
from ..hosting.plain import Mechanism
from .adapters import MABWiser, River
from .checker import check_mechanism
from .epsilon_greedy import EpsilonGreedy
from .exp3 import EXP3
from .s_etc import SETC
from .s_se import SSE, Standing
from .s_se_capped import SSECapped
from .s_se_critical import SSECritical
from .se import SE
from .thompson import Thompson
from .ucb import UCB

__all__ = [
    "EXP3",
    "OVER",
    "SE",
    "SETC",
    "SSE",
    "UCB",
    "CompiledMechanism",
    "EpsilonGreedy",
    "MABWiser",
    "Mechanism",
    "MechanismError",
    "River",
    "Rules",
    "SSECapped",
    "SSECritical",
    "Standing",
    "Thompson",
    "check_mechanism",
    "kernel",
    "uniform",
]
