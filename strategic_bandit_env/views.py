"""What a learner saw of the game, noted on its action space so that a saved model carries it.

stable-baselines3 saves a model with its spaces, but without its environment. Yet the same network
plays another strategy under another hold, or without a wrapper that it learned through.
"""

import sys
import traceback
from typing import Any

from .game import Game
from .storage import FORMAT_VERSION, Json
from .wrappers import is_harmless

VIEW = "strategic_bandit_view"
"""The attribute that holds the note: the `hold`, the `game`, and the names of any `wrappers`."""

_PASSED_INWARDS = ("reset", "action_space", "observation_space")


def mark(space: Any, game: Game, hold: int) -> Any:
    """Put a new note on a view's action `space`, and return the space."""
    note = {"format_version": FORMAT_VERSION, "hold": hold, "game": game.describe(), "wrappers": []}
    setattr(space, VIEW, note)
    return space


def note_wrappers(view: Any, space: Any) -> None:
    """Call this as `view` is reset, or asked for its `space`, to add its wrappers to the note.

    An environment has no link to the wrappers around it. But they pass such calls inwards, so
    they are its callers. So is a model that is about to learn, which then takes over the note.
    """
    note: Json = getattr(space, VIEW, {"wrappers": []})
    for frame, _ in traceback.walk_stack(sys._getframe(1)):
        if frame.f_code.co_name == "_setup_learn":
            setattr(frame.f_locals["self"].action_space, VIEW, note)
            return
        caller = frame.f_locals.get("self") if frame.f_code.co_name in _PASSED_INWARDS else None
        wraps = vars(caller).keys() & {"env", "venv"} if hasattr(caller, "unwrapped") else None
        if wraps and caller is not view and _may_change_play(kind := type(caller)):
            note["wrappers"] = sorted({*note["wrappers"], kind.__name__})


def _may_change_play(kind: type) -> bool:
    """A wrapper that changes only rewards matters in training, but not when the model plays."""
    return not is_harmless(kind) and all(each.__name__ != "RewardWrapper" for each in kind.__mro__)
