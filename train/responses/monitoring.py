"""The callbacks and the log of an SB3 model as it learns. Importing this loads torch."""

import contextlib
import os
import warnings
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
        self._goes_on, self._trainer, self._outside = goes_on, trainer, outside
        self._users, self._going = CallbackList([]), True

    def _tell(self, event: Callable[..., Any], *arguments: Any) -> Any:
        """To the user's, steps count on from run to run, so that no checkpoint replaces another."""
        if not self._users.callbacks:
            return True
        self.model.num_timesteps += self._trainer.steps
        try:
            with self._outside():
                return event(*arguments)
        finally:
            self.model.num_timesteps -= self._trainer.steps

    def _init_callback(self) -> None:
        self._users.callbacks = list(filter(self._suits, _flattened(self._trainer.callback)))
        self._tell(self._users.init_callback, self.model)

    def _suits(self, callback: Any) -> bool:
        """An `EvalCallback` sits out the runs whose actions or hold are not those of its env."""
        if (env := getattr(callback, "eval_env", None)) is not None:
            hold = self.training_env.get_attr("hold", 0)
            other = env.has_attr("hold") and env.get_attr("hold", 0) != hold
            if other or env.action_space != self.model.action_space:
                return False
        inner = (*getattr(callback, "callbacks", ()), getattr(callback, "callback", None))
        return all(self._suits(each) for each in inner if isinstance(each, BaseCallback))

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
    if isinstance(callback, list) or type(callback) is CallbackList:
        for each in callback if isinstance(callback, list) else callback.callbacks:
            yield from _flattened(each)
    elif callback is not None:
        yield callback if isinstance(callback, BaseCallback) else ConvertCallback(callback)


def logger(trainer: Trainer, run: str) -> Logger:
    if trainer.tensorboard_log is None:
        return Logger(None, [])  # The default one leaves temporary folders behind.
    return configure_logger(0, os.fspath(trainer.tensorboard_log), run)


def warn_of_idle(trainer: Trainer) -> None:
    for each in _flattened(trainer.callback):
        if not each.n_calls and not isinstance(each, ConvertCallback) and not trainer.stopped:
            warnings.warn(
                f"The {type(each).__name__} was never called: no run had the actions and the hold "
                "of its evaluation env.",
                stacklevel=3,
            )
