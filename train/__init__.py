"""Learning and judging. Each name loads on first use, so only training waits for torch."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .auditing import audit as audit
    from .comparison import compare as compare
    from .evaluation import Evaluation as Evaluation
    from .evaluation import evaluate as evaluate
    from .exact import exact_best_response as exact_best_response
    from .paper.reproduction import reproduce as reproduce
    from .ppo import train_arm as train_arm
    from .results import Results as Results
    from .results import load_results as load_results
    from .runs import RunOptions as RunOptions
    from .sb3 import ArmVecEnv as ArmVecEnv
    from .searching import search as search
    from .self_play import selfplay as selfplay
    from .settings import AuditSettings as AuditSettings
    from .settings import PPOSettings as PPOSettings
    from .settings import SelfPlaySettings as SelfPlaySettings
    from .sweeps.sweeping import sweep as sweep

_HOMES = {
    "ArmVecEnv": "sb3",
    "AuditSettings": "settings",
    "Evaluation": "evaluation",
    "PPOSettings": "settings",
    "Results": "results",
    "RunOptions": "runs",
    "SelfPlaySettings": "settings",
    "audit": "auditing",
    "compare": "comparison",
    "evaluate": "evaluation",
    "exact_best_response": "exact",
    "load_results": "results",
    "reproduce": "paper.reproduction",
    "search": "searching",
    "selfplay": "self_play",
    "sweep": "sweeps.sweeping",
    "train_arm": "ppo",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
