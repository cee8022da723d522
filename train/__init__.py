"""Training arms, evaluating deviations, and the studies that are built on both.

Each public name is loaded on first use, so only training waits for torch.
"""

import importlib
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from .jobs import Results as Results
    from .jobs import RunOptions as RunOptions
    from .jobs.results import load_results as load_results
    from .judging.evaluation import Evaluation as Evaluation
    from .judging.evaluation import evaluate as evaluate
    from .judging.settings import AuditSettings as AuditSettings
    from .judging.settings import EquilibriumSettings as EquilibriumSettings
    from .judging.settings import PPOSettings as PPOSettings
    from .judging.settings import SelfPlaySettings as SelfPlaySettings
    from .responses.exact import exact_best_response as exact_best_response
    from .responses.ppo_runs import train_arm as train_arm
    from .responses.search import search as search
    from .responses.vec_env import ArmVecEnv as ArmVecEnv
    from .studies.audit import audit as audit
    from .studies.compare import compare as compare
    from .studies.dynamics.equilibrium import equilibrium as equilibrium
    from .studies.dynamics.exploitability import exploitability as exploitability
    from .studies.dynamics.self_play import selfplay as selfplay
    from .studies.paper.reproduction import reproduce as reproduce
    from .studies.sweeps.design import design as design
    from .studies.sweeps.sweep import sweep as sweep

_HOMES = {
    "ArmVecEnv": "responses.vec_env",
    "AuditSettings": "judging.settings",
    "EquilibriumSettings": "judging.settings",
    "Evaluation": "judging.evaluation",
    "PPOSettings": "judging.settings",
    "Results": "jobs.results",
    "RunOptions": "jobs.runs",
    "SelfPlaySettings": "judging.settings",
    "audit": "studies.audit",
    "compare": "studies.compare",
    "design": "studies.sweeps.design",
    "equilibrium": "studies.dynamics.equilibrium",
    "evaluate": "judging.evaluation",
    "exact_best_response": "responses.exact",
    "exploitability": "studies.dynamics.exploitability",
    "load_results": "jobs.results",
    "reproduce": "studies.paper.reproduction",
    "search": "responses.search",
    "selfplay": "studies.dynamics.self_play",
    "sweep": "studies.sweeps.sweep",
    "train_arm": "responses.ppo_runs",
}
"""The module that defines each public name, relative to this package."""

__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    """Import the module that defines the public `name`, and return that object."""
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(importlib.import_module(f".{_HOMES[name]}", __name__), name)


def __dir__() -> list[str]:
    return __all__
