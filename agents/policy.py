"""Trained agents: what they all offer, and `Policy`, a small network that acts without torch."""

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
    """The base class of trained agents, such as those that `train_arm` returns.

    Attributes:
        hold: The number of pulls for which the arm keeps each decision.
        settings: The game, arm, rivals, seed and PPO settings that the agent was trained with.
        curve: The learning curve: `steps`, `gain` and `report_fraction` at each checkpoint.
        last: The policy with which the training run ended, which may be this one. It is not saved.
    """

    hold: int
    settings: Json
    curve: list[Json]
    last: "Learned | None" = None
    _scripted = False
    _picks = "fraction"
    """What a decision is: a "fraction" to report, or a "rule" from a menu."""
    _noun = "policy"
    """What the agent's description calls it."""

    @abc.abstractmethod
    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return the action that the agent would choose for each row of `observations`."""

    def __call__(self, observation: NDArray[np.float32]) -> float:
        """Return the action that the agent would choose for one observation.

        This decides afresh at every call, whatever the agent's hold. To play as the agent does in a
        game, use `env.action_of`.

        Args:
            observation: One observation of the arm.

        Returns:
            The game's action, which is the fraction of the reward to report.
        """
        return float(self.act(np.asarray(observation)[None])[0])

    def save(self, path: PathLike) -> None:
        """Write the policy to a JSON file, which `agents.load` reads back.

        Args:
            path: The file to write. Missing folders are made, and an existing file is replaced.

        Raises:
            OSError: The file could not be written.
        """
        save(self, path)

    def to_frame(self) -> Any:
        """Return the learning curve as a table.

        Returns:
            A pandas DataFrame with a row for each checkpoint.
        """
        return notebook.frame(self.curve)

    def figures(self) -> notebook.Figures:
        """Draw the learning curves of all the training runs, and what the policy reports.

        Returns:
            A dict of Matplotlib figures by name, which a notebook shows with their captions. It is
            empty if the policy has no learning curve.
        """
        own = {"start": self.settings.get("start", 0), "picks": self._picks, "hold": self.hold}
        runs = self.settings.get("runs") or [own | {"kept": True, "curve": self.curve}]
        arm, seen = self.settings.get("arm", ""), self.settings.get("behaviour", {})
        pictures = policy_figures(self.settings.get("algorithm", "PPO"), {arm: runs}, {arm: seen})
        return notebook.Figures(pictures if self.curve else [])

    def __repr__(self) -> str:
        return f"<{self._noun.title()}: the arm {self}>"

    def _repr_html_(self) -> str:
        """Show the policy in a notebook, with its first, its kept and its last checkpoint."""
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
    """A trained policy: a small neural network that picks an action every `hold` pulls.

    The network takes the arm's observation, and there is a tanh after every layer but the last. Its
    one output is clipped to [−1, 1], and rescaled to the game's action. So −1 reports nothing, 0
    reports a fraction of one half, and 1 reports in full. In a game on credit, where actions go up
    to 2, an output of 0 is the truth, and 1 overstates as far as possible.

    The policy is deterministic, and needs no torch. Calling it with one observation returns its
    action for that observation.

    Args:
        layers: A pair of weights and biases for each layer, with weights of shape (inputs,
            outputs). The first layer has 14 inputs for debt-free games, or 15 for games on credit,
            and the policy can play only that kind of game. The last layer has one output.
        hold: The number of pulls for which the arm keeps each action.
        settings: What the policy was trained with, such as the game, the arm and the seed.
        curve: The learning curve: `steps`, `gain` and `report_fraction` at each checkpoint.

    Attributes:
        layers: The pairs of weights and biases, as float32 arrays.

    Raises:
        ValueError: The layers' shapes do not fit together, a weight is not finite, or `hold` is not
            a whole number from 1 to 10⁸.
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
        """The shape of the games that the policy is for, as its first layer's inputs tell."""
        first = self.layers[0][0].shape if self.layers else ()
        return shape_with(first[0] if first else 0)

    def _widths(self) -> tuple[int, int]:
        """Return the number of inputs and the number of outputs that the network must have."""
        return len(self._shape.observation), 1

    def act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Return the action that the policy would choose for each observation, whatever its hold.

        Args:
            observations: An array with one observation in each row.

        Returns:
            The game's action for each row. That is the fraction to report, from 0 to 1, or in a
            game on credit an action from 0 to 2.

        Raises:
            ValueError: `observations` is not a table whose rows have the length of an observation.
        """
        values = np.array(observations, np.float32, order="C")
        self._shape.check_observations(values)
        return self._act(values)

    def _act(self, observations: NDArray[np.float32]) -> NDArray[np.float64]:
        """Run the network on `observations` that have been checked, and rescale its outputs."""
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
