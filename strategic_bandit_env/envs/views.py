"""What a learner saw of the game, noted on its action space so that a saved model carries it.

stable-baselines3 saves a model with its spaces, but without its environment. Yet the same network
plays another strategy under another hold, or without a wrapper that it learned through.
"""

import copy
import sys
import traceback
from typing import Any

import gymnasium

from ..game import Game
from ..support import Json, provenance
from ..support.storage import FORMAT_VERSION
from .wrappers import is_harmless

VIEW = "strategic_bandit_view"
"""The attribute that holds the note: the `hold`, the `game`, the names of any `wrappers`, and
whether these are `complete`. They are not, if the model's own process held no view."""

_PASSED_INWARDS = ("reset", "action_space", "observation_space")


def mark(space: Any, game: Game, hold: int) -> Any:
    """Put a new note on a view's action `space`, and return the space."""
    note = {"hold": hold, "game": game.describe(), "wrappers": [], "complete": False}
    setattr(space, VIEW, {"format_version": FORMAT_VERSION, **note})
    return space


def note_wrappers(space: Any) -> None:
    """A view calls this as it is reset, or asked for its `space`, to note the wrappers around it.

    An environment has no link to its wrappers. But they pass such calls inwards, so they are its
    callers. So is a model that is about to learn, which then gets a note of its own.
    """
    note: Json = getattr(space, VIEW, {"wrappers": []})
    names = set[str]()
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        if frame.f_code.co_name == "_setup_learn":
            model = frame.f_locals["self"]
            model.action_space = copy.copy(model.action_space)
            setattr(model.action_space, VIEW, note | {"wrappers": sorted(names), "complete": True})
            return
        if frame.f_code.co_name in _PASSED_INWARDS and _may_change_play(frame.f_locals.get("self")):
            names.add(type(frame.f_locals["self"]).__name__)
    note["wrappers"] = sorted(names.union(note["wrappers"]))


def _may_change_play(caller: object) -> bool:
    """Whether it is a wrapper or a user's own environment, and may change more than rewards."""
    kind = type(caller)
    ours = [provenance.is_ours(each.__module__) for each in kind.__mro__]
    is_env = isinstance(caller, gymnasium.Env) or "venv" in getattr(caller, "__dict__", ())
    is_view = hasattr(caller, "num_envs") and any(ours)
    harmless = ours[0] or is_harmless(kind) or isinstance(caller, gymnasium.RewardWrapper)
    return (is_env or is_view) and not harmless
