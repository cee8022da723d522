"""The game in PettingZoo's parallel API, for trainers that take nothing else."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import ParallelEnv

from ..game import Ledger
from ..support import Observation
from .aec import StrategicBanditEnv

Infos = dict[str, dict[str, Any]]


class StrategicBanditParallelEnv(ParallelEnv[str, Observation, Any]):
    """The game as a PettingZoo parallel environment.

    A step is still one round, so **only the pulled arm's action counts**. The other actions are
    ignored, and may be left out. The pulled arm is `agent_selection`. It has `infos[arm]["pulled"]`
    set, and a 1 as the first entry of its observation.

    Args:
        aec: The AEC environment that plays the game.
    """

    def __init__(self, aec: StrategicBanditEnv) -> None:
        self._aec, self.game = aec, aec.game
        self.metadata, self.render_mode = aec.metadata, aec.render_mode
        self.possible_agents, self.agents = aec.possible_agents, []
        self.observation_spaces, self.action_spaces = aec.observation_spaces, aec.action_spaces
        self.state_space = aec.state_space

    @property
    def agent_selection(self) -> str:
        """The name of the arm that is pulled in this round, and whose action counts."""
        return self._aec.agent_selection

    def observation_space(self, agent: str) -> Any:
        """Return the space of an arm's observations.

        Args:
            agent: The arm's name, such as "arm_0".

        Returns:
            A `Box` from 0 to 1 with the entries that `OBSERVATION` names, and one more on credit.

        Raises:
            ValueError: There is no arm of this name.
        """
        return self._aec.observation_space(agent)

    def action_space(self, agent: str) -> Any:
        """Return the space of an arm's actions.

        Args:
            agent: The arm's name, such as "arm_0".

        Returns:
            A `Box` of shape (1,), from 0 to 1. In a game on credit, it goes up to 2.

        Raises:
            ValueError: There is no arm of this name.
        """
        return self._aec.action_space(agent)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        """Start the next game, and play up to the first pull.

        Args:
            seed: If given, the game is episode 0 of this seed. Otherwise it is the next episode.
            options: With `{"rewards": table}`, this game replays `table[k][j]` as arm k's j-th
                reward. Other keys are ignored.

        Returns:
            The observations and the infos of all arms, each as a dict by arm name.

        Raises:
            ValueError: The seed or the table of rewards is not valid.
            MechanismError: The mechanism failed, or halted the game before its first pull.
        """
        self._aec.reset(seed, options)
        self.agents = self.possible_agents.copy()
        return self._observe_all()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        """Play one round with the pulled arm's action. The last round also pays all bonuses.

        Args:
            actions: Actions by arm name. Only the pulled arm needs one: the fraction of its reward
                to report, which is clipped to the action space.

        Returns:
            The observations, rewards, terminations, truncations and infos of all arms, each as a
            dict by arm name.

        Raises:
            ValueError: The pulled arm has no action, or its action is NaN or not one number.
            RuntimeError: No game is in progress.
            MechanismError: Your mechanism raised an exception, or broke a rule of the game.
        """
        if not self.agents:
            raise RuntimeError("no game is in progress: call reset() before step()")
        aec, pulled = self._aec, self.agent_selection
        if not isinstance(actions, Mapping) or pulled not in actions:
            raise ValueError(f"{pulled} is pulled in this round, but has no action")
        aec.step(actions[pulled])
        if aec.terminations[pulled]:
            self.agents = []
        observations, infos = self._observe_all()
        return observations, dict(aec.rewards), dict(aec.terminations), dict(aec.truncations), infos

    def _observe_all(self) -> tuple[dict[str, Observation], Infos]:
        """Return the observation of every arm, and an info that says whether it is pulled."""
        observations = {name: self._aec.observe(name) for name in self.possible_agents}
        return observations, {name: {"pulled": bool(o[0])} for name, o in observations.items()}

    def ledger(self) -> Ledger:
        """Return the ground truth of this game so far, which no arm can see.

        Returns:
            A ledger of this one game. Later steps do not change it.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        return self._aec.ledger()

    def state(self) -> Observation:
        """Return the state of the whole game, for a centralised critic.

        Returns:
            A flat array within `state_space`. `StrategicBanditEnv.state` lists its entries.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        return self._aec.state()

    def render(self) -> Any:
        """Show the ledger of this game so far, in the form that `render_mode` selects.

        Returns:
            A table as text in "ansi" mode, or an RGB picture in "rgb_array" mode. In "human" mode
            the table is printed, and the result is None, as it is without a mode.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        return self._aec.render()
