"""A note on how a learner saw the game, put on its action space so that a saved model carries it.

A *view* is a single-arm environment. stable-baselines3 saves a model with its spaces, but without
its environment. Yet the same network plays another strategy under another hold (action repeat), or
without a wrapper that it learned through.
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
"""The name of the attribute that holds the note, which is a dict.

The note has the `hold`, the `game`, the names of any `wrappers`, and whether that list of wrappers
is `complete`. It is not complete if the view ran in another process than the model.
"""

_PASSED_INWARDS = ("reset", "action_space", "observation_space")
"""The methods and properties that a wrapper passes on to the environment inside it."""


def mark(space: Any, game: Game, hold: int) -> Any:
    """Put a new note of the `game` and the `hold` on a view's action `space`. Return the space."""
    note = {"hold": hold, "game": game.describe(), "wrappers": [], "complete": False}
    setattr(space, VIEW, {"format_version": FORMAT_VERSION, **note})
    return space


def note_wrappers(space: Any) -> None:
    """Add the names of the wrappers around a view to the note on its action `space`.

    A view calls this when it is reset, or asked for its action space. An environment has no link to
    its wrappers. But wrappers pass such calls inwards, so they can be found on the call stack.

    If the stack also has an SB3 model that is about to learn, all its wrappers have been seen. That
    model then gets a copy of its action space with a note of its own, which is marked as complete.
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
    """Return whether `caller`, an object on the call stack, may change observations or actions.

    That holds for any Gymnasium environment or wrapper, any SB3 vector wrapper, and any subclass of
    this package's vector environment. The exceptions are this package's own classes, wrappers that
    are known to be harmless, and wrappers that change only rewards.
    """
    kind = type(caller)
    ours = [provenance.is_ours(each.__module__) for each in kind.__mro__]
    is_env = isinstance(caller, gymnasium.Env) or "venv" in getattr(caller, "__dict__", ())
    is_view = hasattr(caller, "num_envs") and any(ours)
    harmless = ours[0] or is_harmless(kind) or isinstance(caller, gymnasium.RewardWrapper)
    return (is_env or is_view) and not harmless
