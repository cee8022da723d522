"""The mechanisms, and the parts from which to make your own (see docs/own-mechanism.md)."""

from ..engine.jit import kernel
from ..engine.rules import Rules
from ..engine.state import OVER
from ..engine.streams import uniform
from .adapters import MABWiser, River
from .base import CompiledMechanism, MechanismError
from .built_in.epsilon_greedy import EpsilonGreedy
from .built_in.exp3 import EXP3
from .built_in.s_etc import SETC
from .built_in.s_se import SSE, Standing
from .built_in.s_se_capped import SSECapped
from .built_in.s_se_critical import SSECritical
from .built_in.se import SE
from .built_in.thompson import Thompson
from .built_in.ucb import UCB
from .built_in.ucb_vcg import UCBVCG
from .checker import check_mechanism
from .plain import Mechanism

__all__ = [
    "EXP3",
    "OVER",
    "SE",
    "SETC",
    "SSE",
    "UCB",
    "UCBVCG",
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
