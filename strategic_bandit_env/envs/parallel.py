"""The game in PettingZoo's parallel API, for trainers that take nothing else."""

from collections.abc import Mapping
from typing import Any

from pettingzoo import ParallelEnv

from ..game import Ledger
from ..support import Observation
from .aec import StrategicBanditEnv

Infos = dict[str, dict[str, Any]]


class StrategicBanditParallelEnv(ParallelEnv[str, Observation, Any]):
    """A step is still one round, so **only the pulled arm's action counts**.

    The other actions are ignored and may be left out. The pulled arm is `agent_selection`; it has
    `infos[arm]["pulled"]` set, and a 1 as the first entry of its observation.
    """

    def __init__(self, aec: StrategicBanditEnv) -> None:
        self._aec, self.game = aec, aec.game
        self.metadata, self.render_mode = aec.metadata, aec.render_mode
        self.possible_agents, self.agents = aec.possible_agents, []
        self.observation_spaces, self.action_spaces = aec.observation_spaces, aec.action_spaces
        self.state_space = aec.state_space

    @property
    def agent_selection(self) -> str:
        return self._aec.agent_selection

    def observation_space(self, agent: str) -> Any:
        return self._aec.observation_space(agent)

    def action_space(self, agent: str) -> Any:
        return self._aec.action_space(agent)

    def reset(
        self, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[dict[str, Observation], Infos]:
        self._aec.reset(seed, options)
        self.agents = self.possible_agents.copy()
        return self._look()

    def step(
        self, actions: Mapping[str, Any]
    ) -> tuple[dict[str, Observation], dict[str, float], dict[str, bool], dict[str, bool], Infos]:
        if not self.agents:
            raise RuntimeError("no game is in progress: call reset() before step()")
        aec, pulled = self._aec, self.agent_selection
        if not isinstance(actions, Mapping) or pulled not in actions:
            raise ValueError(f"{pulled} is pulled in this round, but has no action")
        aec.step(actions[pulled])
        if aec.terminations[pulled]:
            self.agents = []
        observations, infos = self._look()
        return observations, dict(aec.rewards), dict(aec.terminations), dict(aec.truncations), infos

    def _look(self) -> tuple[dict[str, Observation], Infos]:
        observations = {name: self._aec.observe(name) for name in self.possible_agents}
        return observations, {name: {"pulled": bool(o[0])} for name, o in observations.items()}

    def ledger(self) -> Ledger:
        """The ground truth of this game so far, which no arm can see."""
        return self._aec.ledger()

    def state(self) -> Observation:
        return self._aec.state()

    def render(self) -> Any:
        return self._aec.render()
