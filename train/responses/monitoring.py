"""The callbacks and the log of an SB3 model while it learns. Importing this loads torch."""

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
"""A function that returns a new context manager each time that it is called."""


class Hooks(BaseCallback):
    """The one callback that SB3 is given for a run.

    Before each rollout it asks the learner whether to go on. It also passes every event on to the
    user's callbacks, as SB3 would.

    Args:
        goes_on: Called before each rollout. The run ends when it returns False.
        trainer: Holds the user's callbacks. It is marked as stopped if one of them returns False.
        outside: Makes the context in which the user's callbacks run, so that their random draws do
            not disturb the learner's.
    """

    def __init__(self, goes_on: Callable[[], bool], trainer: Trainer, outside: Context) -> None:
        super().__init__()
        self._goes_on, self._trainer, self._outside = goes_on, trainer, outside
        self._users, self._going = CallbackList([]), True

    def _tell(self, event: Callable[..., Any], *arguments: Any) -> Any:
        """Call `event`, a method of the user's callbacks, with `arguments`, and return its result.

        During the call, the model's step count includes the steps of all earlier runs, so that no
        saved checkpoint replaces another. If there are no callbacks, the result is True.
        """
        if not self._users.callbacks:
            return True
        self.model.num_timesteps += self._trainer.steps
        try:
            with self._outside():
                return event(*arguments)
        finally:
            self.model.num_timesteps -= self._trainer.steps

    def _init_callback(self) -> None:
        """Choose the user's callbacks that fit this run, and attach them to its model."""
        self._users.callbacks = list(filter(self._suits, _flattened(self._trainer.callback)))
        self._tell(self._users.init_callback, self.model)

    def _suits(self, callback: Any) -> bool:
        """Return whether `callback`, and every callback nested in it, can take part in this run.

        An `EvalCallback` cannot if its evaluation env has other actions or another hold.
        """
        if (env := getattr(callback, "eval_env", None)) is not None:
            hold = self.training_env.get_attr("hold", 0)
            other = env.has_attr("hold") and env.get_attr("hold", 0) != hold
            if other or env.action_space != self.model.action_space:
                return False
        inner = (*getattr(callback, "callbacks", ()), getattr(callback, "callback", None))
        return all(self._suits(each) for each in inner if isinstance(each, BaseCallback))

    def update_child_locals(self, locals_: dict[str, Any]) -> None:
        """Pass `locals_`, the local variables of SB3's training loop, to the user's callbacks."""
        self._users.update_locals(locals_)

    def _on_training_start(self) -> None:
        self._tell(self._users.on_training_start, self.locals, self.globals)

    def _on_rollout_start(self) -> None:
        """Ask the learner whether to go on. SB3 can be stopped only at a step, by `_on_step`."""
        self._going = self._goes_on()
        if self._going:
            self._tell(self._users.on_rollout_start)

    def _on_step(self) -> bool:
        """Tell the user's callbacks of a step, and return whether the run goes on.

        If one of them returns False, all later runs are cancelled too.
        """
        if self._going and not self._tell(self._users.on_step):
            self._trainer.stopped, self._going = True, False
        return self._going

    def _on_rollout_end(self) -> None:
        self._tell(self._users.on_rollout_end)

    def _on_training_end(self) -> None:
        self._tell(self._users.on_training_end)


def _flattened(callback: Any) -> Iterator[BaseCallback]:
    """Yield each single SB3 callback in what a user passed as `callback`.

    That may be None, a callback, a plain function, or nested lists and `CallbackList`s of them.
    """
    if isinstance(callback, list) or type(callback) is CallbackList:
        for each in callback if isinstance(callback, list) else callback.callbacks:
            yield from _flattened(each)
    elif callback is not None:
        yield callback if isinstance(callback, BaseCallback) else ConvertCallback(callback)


def logger(trainer: Trainer, run: str) -> Logger:
    """Return the SB3 logger for the run named `run`.

    It writes to TensorBoard if `trainer` has a log folder, and otherwise writes nothing.
    """
    if trainer.tensorboard_log is None:
        return Logger(None, [])  # The default one leaves temporary folders behind.
    return configure_logger(0, os.fspath(trainer.tensorboard_log), run)


def warn_of_idle(trainer: Trainer) -> None:
    """Warn of each callback of `trainer` that took part in no run, unless training was stopped."""
    for each in _flattened(trainer.callback):
        if not each.n_calls and not isinstance(each, ConvertCallback) and not trainer.stopped:
            warnings.warn(
                f"The {type(each).__name__} was never called: no run had the actions and the hold "
                "of its evaluation env.",
                stacklevel=3,
            )
