"""Learning and judging. Each name loads on first use, so only training waits for torch."""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .evaluation import Evaluation as Evaluation
    from .evaluation import evaluate as evaluate
    from .ppo import train_arm as train_arm
    from .sb3 import ArmVecEnv as ArmVecEnv
    from .settings import PPOSettings as PPOSettings

_HOMES = {
    "ArmVecEnv": "sb3",
    "Evaluation": "evaluation",
    "PPOSettings": "settings",
    "evaluate": "evaluation",
    "train_arm": "ppo",
}

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
