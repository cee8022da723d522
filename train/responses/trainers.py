"""The choice of an SB3 algorithm, and the callbacks and log that follow an arm's training."""

import dataclasses
import importlib
import importlib.util
import inspect
import os
from typing import Any

from strategic_bandit_env.mechanisms import registry
from strategic_bandit_env.support import PathLike, checks

from ..judging.settings import PPOSettings

LIBRARIES = ("stable_baselines3", "sb3_contrib")
"""The packages in which an algorithm is looked up by name."""


@dataclasses.dataclass
class Trainer:
    """What `train_arm` takes beside its settings, and the state that its runs share.

    The arguments are checked at once, so that a mistake shows before any training.

    Raises:
        ValueError: If the algorithm, a callback or the log folder is invalid, or if a log is asked
            for and TensorBoard is not installed.
    """

    algorithm: Any = None
    """An SB3 class, or a name that is replaced by its class. Default: the one in the settings."""
    callback: Any = None
    """An SB3 callback, a function, or a list of them."""
    tensorboard_log: PathLike | None = None
    """The folder for TensorBoard's logs, if any are wanted."""
    steps: int = 0
    """The total steps of the runs that have finished."""
    stopped: bool = False
    """Whether training has been ended, so that no further run may start."""
    to_match: float | None = None
    """The gain of a lie that is known to pay. Training ends when a run has about matched it."""

    def __post_init__(self) -> None:
        if self.algorithm is not None:
            self.algorithm = algorithm_class(self.algorithm)
        listed = self.callback if isinstance(self.callback, list) else [self.callback]
        for each in listed if self.callback is not None else ():
            if isinstance(each, type) or not (callable(each) or hasattr(each, "init_callback")):
                raise ValueError(
                    f"callback must be an SB3 callback, a function or a list of them, got {each!r}"
                )
        if self.tensorboard_log is None:
            return
        if not isinstance(self.tensorboard_log, str | os.PathLike) or not self.tensorboard_log:
            raise ValueError(f"tensorboard_log must be a folder, got {self.tensorboard_log!r}")
        if not importlib.util.find_spec("tensorboard"):
            raise ValueError('TensorBoard is not installed: pip install ".[tensorboard]" adds it')


def check_algorithm(settings: PPOSettings) -> None:
    """Raise ValueError if `settings` name an unknown algorithm. For PPO, torch is not loaded."""
    if settings.algorithm != PPOSettings.algorithm:
        algorithm_class(settings.algorithm)


def algorithm_class(algorithm: Any) -> Any:
    """Return the SB3 class that `algorithm` stands for. Calling this loads torch.

    Args:
        algorithm: A class, its name in SB3 or sb3-contrib, or "MODULE:CLASS". In a name, case and
            hyphens are ignored.

    Raises:
        ValueError: If the name is unknown, or the class is no algorithm that can train an arm.
    """
    from stable_baselines3.common.off_policy_algorithm import OffPolicyAlgorithm
    from stable_baselines3.common.on_policy_algorithm import OnPolicyAlgorithm

    def is_algorithm(each: object) -> bool:
        """Return whether `each` is an on-policy or off-policy class that needs no action masks.

        That rules out ARS, which follows no gradient, and MaskablePPO, as the game has no masks.
        """
        if not (
            isinstance(each, type) and issubclass(each, OnPolicyAlgorithm | OffPolicyAlgorithm)
        ):
            return False
        return "use_masking" not in inspect.signature(each.learn).parameters

    if isinstance(algorithm, str) and ":" in algorithm:
        algorithm = registry.find(algorithm)
    elif isinstance(algorithm, str):
        known: list[str] = []
        for library in filter(importlib.util.find_spec, LIBRARIES):
            for name, each in inspect.getmembers(importlib.import_module(library), is_algorithm):
                if name.lower() == algorithm.lower().replace("-", ""):
                    return each
                known.append(name)
        hint = [] if importlib.util.find_spec(LIBRARIES[1]) else ["sb3-contrib's, if installed"]
        raise checks.unknown("algorithm", algorithm, [*known, *hint, "MODULE:CLASS"])
    if not is_algorithm(algorithm) or inspect.isabstract(algorithm):
        raise ValueError(
            f"algorithm must be a class of stable-baselines3, on-policy or off-policy and without "
            f"masks, such as A2C, got {algorithm!r}. "
            "Any other learner can be one of an audit's responders"
        )
    return algorithm
