"""The callbacks and the log of an SB3 model as it learns. Importing this loads torch."""

import contextlib
import os
from collections.abc import Callable, Iterator
from typing import Any

from stable_baselines3.common.callbacks import BaseCallback, CallbackList, ConvertCallback
from stable_baselines3.common.logger import Logger
from stable_baselines3.common.utils import configure_logger

from .trainers import Trainer

Context = Callable[[], contextlib.AbstractContextManager[None]]


class Hooks(BaseCallback):
    """Calls a learner back before each rollout, and a user's callbacks as SB3 would."""

    def __init__(self, goes_on: Callable[[], bool], trainer: Trainer, outside: Context) -> None:
        """The user's run `outside`."""
        super().__init__()
        self._goes_on = goes_on
        self._trainer, self._outside, self._going = trainer, outside, True
        self._users = CallbackList([])

    def _tell(self, event: Callable[..., Any], *arguments: Any) -> Any:
        if not self._users.callbacks:
            return True
        with self._outside():
            return event(*arguments)

    def _init_callback(self) -> None:
        self._users.callbacks = list(filter(self._suits, _flattened(self._trainer.callback)))
        self._tell(self._users.init_callback, self.model)

    def _suits(self, callback: BaseCallback) -> bool:
        """An `EvalCallback` sits out the runs whose models cannot play its env."""
        env = getattr(callback, "eval_env", self.model)
        return bool(env.action_space == self.model.action_space)

    def update_child_locals(self, locals_: dict[str, Any]) -> None:
        self._users.update_locals(locals_)

    def _on_training_start(self) -> None:
        self._tell(self._users.on_training_start, self.locals, self.globals)

    def _on_rollout_start(self) -> None:
        self._going = self._goes_on()
        if self._going:
            self._tell(self._users.on_rollout_start)

    def _on_step(self) -> bool:
        if self._going and not self._tell(self._users.on_step):
            self._trainer.stopped, self._going = True, False
        return self._going

    def _on_rollout_end(self) -> None:
        self._tell(self._users.on_rollout_end)

    def _on_training_end(self) -> None:
        self._tell(self._users.on_training_end)


def _flattened(callback: Any) -> Iterator[BaseCallback]:
    if isinstance(callback, list | CallbackList):
        for each in callback if isinstance(callback, list) else callback.callbacks:
            yield from _flattened(each)
    elif callback is not None:
        yield callback if isinstance(callback, BaseCallback) else ConvertCallback(callback)


@contextlib.contextmanager
def named(trainer: Trainer, run: str) -> Iterator[Logger]:
    """The log of one run. Meanwhile checkpoints have its name, or runs would overwrite them."""
    logger = Logger(None, [])  # The default one leaves temporary folders behind.
    if trainer.tensorboard_log is not None:
        logger = configure_logger(0, os.fspath(trainer.tensorboard_log), run)
    savers: list[Any] = [e for e in _flattened(trainer.callback) if hasattr(e, "name_prefix")]
    prefixes = [each.name_prefix for each in savers]
    for each, prefix in zip(savers, prefixes, strict=True):
        each.name_prefix = f"{prefix}_{run}"
    try:
        yield logger
    finally:
        logger.close()
        for each, prefix in zip(savers, prefixes, strict=True):
            each.name_prefix = prefix
