"""The mechanisms, and the parts from which to make your own (see docs/own-mechanism.md)."""

from ..engine.jit import kernel
from ..engine.rules import Rules
from ..engine.state import OVER
from ..engine.streams import uniform
from ..hosting.base import CompiledMechanism, MechanismError
from ..hosting.plain import Mechanism
from .checker import check_mechanism
from .exp3 import EXP3
from .s_etc import SETC
from .s_se import SSE, Standing
from .s_se_capped import SSECapped
from .s_se_critical import SSECritical
from .se import SE
from .ucb import UCB

__all__ = [
    "EXP3",
    "OVER",
    "SE",
    "SETC",
    "SSE",
    "UCB",
    "CompiledMechanism",
    "Mechanism",
    "MechanismError",
    "Rules",
    "SSECapped",
    "SSECritical",
    "Standing",
    "check_mechanism",
    "kernel",
    "uniform",
]
