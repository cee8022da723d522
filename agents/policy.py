"""A trained policy: a small network that acts without torch."""

import abc
import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from strategic_bandit_env.display import Summary, Table, notebook, words
from strategic_bandit_env.display.policies import Checkpoint, policy_figures
from strategic_bandit_env.display.words import StoredGame
from strategic_bandit_env.engine import network, scripts
from strategic_bandit_env.game import Agent, Game, Shape
from strategic_bandit_env.game.shape import shape_with
from strategic_bandit_env.support import Json, PathLike, checks

from .files import save, storable


class Learned(Agent):
    """What `train_arm` returns.

    Attributes:
        settings: The game, arm, rivals, seed and PPO settings that it was trained with.
        curve: Its learning curve: `steps`, `gain` and `report_fraction` at each checkpoint.
        last: The policy with which its run ended, which may be this one. This is not saved.
    """

    hold: int
    settings: Json
    curve: list[Json]
    last: "Learned | None" = None
    _scripted, _picks, _noun = False, "fraction", "policy"

    @abc.abstractmethod
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]: ...

    def __call__(self, observation: NDArray[np.float32]) -> float:
        """The fraction that it would choose now, whatever its hold: see `env.action_of`."""
        return float(self.act(np.asarray(observation)[None])[0])

    def save(self, path: PathLike) -> None:
        """Write the policy as JSON. `agents.load` reads it back."""
        save(self, path)

    def to_frame(self) -> Any:
        """Its learning curve as a pandas table."""
        return notebook.frame(self.curve)

    def figures(self) -> notebook.Figures:
        """Matplotlib figures by name: the learning curves of all its runs, and what it reports."""
        own = {"start": self.settings.get("start", 0), "picks": self._picks, "hold": self.hold}
        runs = self.settings.get("runs") or [own | {"kept": True, "curve": self.curve}]
        arm, seen = self.settings.get("arm", ""), self.settings.get("behaviour", {})
        pictures = policy_figures(self.settings.get("algorithm", "PPO"), {arm: runs}, {arm: seen})
        return notebook.Figures(pictures if self.curve else [])

    def __repr__(self) -> str:
        return f"<{self._noun.title()}: the arm {self}>"

    def _repr_html_(self) -> str:
        settings, curve = self.settings, list(map(Checkpoint.from_json, self.curve))
        kept = [each for each in curve if each.steps == settings.get("best_at")]
        points = {"at first": curve[:1], "as kept": kept, "at the end": curve[-1:]}
        rows = [
            {"": name, ">decisions": f"{each.steps:,}", ">gain": words.signed(each.gain)}
            | {">reports": words.percent(each.report_fraction)}
            for name, found in points.items()
            for each in found
        ]
        game = StoredGame.from_json(settings["game"]) if "game" in settings else "for any game"
        headline, tables = f"{settings.get('arm', 'The arm')} {self}.", [Table("In training", rows)]
        shown = Summary("Policy", str(game), headline, tables if rows else [])
        return notebook.as_html(shown, "See .to_frame() and .figures()." if rows else "")

    def __str__(self) -> str:
        often = "at every pull" if self.hold == 1 else f"every {self.hold:,} pulls"
        name = self.settings.get("algorithm", "PPO")
        article = "an" if name.startswith("A") else "a"
        text = f"follows {article} {name} {self._noun} that picks a {self._picks} {often}"
        roughly = self.settings.get("behaviour", {}).get("words")
        return f"{text}, and roughly {roughly}" if roughly else text


@storable
class Policy(Learned):
    """The deterministic action of a tanh network, held for `hold` pulls.

    Attributes:
        layers: (weights, biases) pairs, with weights of shape (inputs, outputs).
    """

    def __init__(
        self,
        layers: Sequence[tuple[ArrayLike, ArrayLike]],
        hold: int,
        settings: Json | None = None,
        curve: Sequence[Json] = (),
    ) -> None:
        self.layers = [
            (np.array(weights, np.float32, order="C"), np.array(biases, np.float32))
            for weights, biases in layers
        ]
        width, outputs = self._widths()
        for weights, biases in self.layers:
            if biases.ndim != 1 or weights.shape != (width, len(biases)):
                raise ValueError(f"a layer with {width} inputs has weights of {weights.shape}")
            if not math.isfinite(weights.sum() + biases.sum()):
                raise ValueError("a policy's weights must be finite")
            width = len(biases)
        if width != outputs:
            raise ValueError(f"a policy's last layer must have {outputs} output, got {width}")
        self.hold = checks.whole("hold", hold, 1, checks.MAX_HORIZON)
        self.settings, self.curve = dict(settings or {}), list(curve)

    @property
    def _shape(self) -> Shape:
        """The shape of the games that it was made for, as told by the width of its first layer."""
        first = self.layers[0][0].shape if self.layers else ()
        return shape_with(first[0] if first else 0)

    def _widths(self) -> tuple[int, int]:
        """Of the network's input and its output."""
        return len(self._shape.observation), 1

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """The fraction that it would choose for each row of `observations`."""
        values = np.array(observations, np.float32, order="C")
        self._shape.check_observations(values)
        return self._act(values)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        actions = np.empty(len(observations))
        network.forward_rows.call(network.pack(self.layers), observations, actions)
        return self._shape.from_learner(actions)

    def _pack(self, game: Game) -> scripts.PackedStrategy:
        game.shape.check_learner("the policy", self._shape)
        numbers, overstates = network.pack(self.layers), self._shape.may_overstate
        return scripts.PackedStrategy(scripts.NETWORK, numbers, self.hold, overstates=overstates)

    def _fields(self) -> dict[str, Any]:
        layers = [[weights.tolist(), biases.tolist()] for weights, biases in self.layers]
        return {"hold": self.hold, "settings": self.settings, "curve": self.curve, "layers": layers}
