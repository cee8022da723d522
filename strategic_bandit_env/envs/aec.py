"""The PettingZoo AEC environment: a thin shell that steps the engine one round at a time."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray
from pettingzoo.utils.env import AECEnv, AECIterable

from ..engine import scripts
from ..engine.state import MAX_STAGES
from ..game import Game, Ledger, as_agent
from ..game.agent import AgentLike
from ..game.episodes import Episodes, game_for_reset
from ..mechanisms import MechanismError
from ..play import Batch, PackedProfile
from ..support import Observation, checks, defaults
from . import rendering

_ONLY_ROW = np.zeros(1, np.int64)


class StrategicBanditEnv(AECEnv[str, Observation, Any]):
    """Each step, the pulled arm chooses the fraction of its reward to report.

    Every arm stays in `agents` until the last round, which pays all bonuses and terminates all.
    The arguments are those of `strategic_bandit_v0.env`. A copy or a pickle taken during a game
    goes on identically. Copies taken before the first `reset` each draw a seed of their own.
    """

    metadata = {  # noqa: RUF012 (PettingZoo declares it as an instance attribute)
        "name": "strategic_bandit_v0",
        "render_modes": rendering.MODES,
        "render_fps": 30,
        "is_parallelizable": False,
    }

    def __init__(
        self,
        means: Iterable[Any] = defaults.MEANS,
        horizon: int = defaults.HORIZON,
        mechanism: object = defaults.MECHANISM,
        render_mode: str | None = None,
        *,
        pull_value: float = 0.0,
        credit: float | Iterable[float] = 0.0,
    ) -> None:
        self.game = game = Game.create(means, horizon, mechanism, pull_value, credit)
        self.render_mode = rendering.checked_mode(render_mode)
        self.possible_agents = list(game.names)
        self.observation_spaces = {name: game.shape.observation_space() for name in game.names}
        self.action_spaces = {name: game.shape.action_space() for name in game.names}
        for_each_arm = 5 + len(game.shape.extra_entries)
        self.state_space = Box(0.0, 1.0, (3 + for_each_arm * len(game.arms),), np.float32)
        self._episodes = Episodes()
        self._batch: Batch | None = None
        self._pulled: str | None = None  # The arm that has to act, while the game is on.

    def observation_space(self, agent: str) -> Any:
        self.game.index(agent)
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        self.game.index(agent)
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start the next game.

        `options={"rewards": table}` replays `table[k][j]` as arm k's j-th reward in it. A short row
        repeats, and its average counts as the true mean.
        """
        game = game_for_reset(self.game, options)
        episode = self._episodes.take(seed)
        if self._batch is None or self._batch.game is not game:
            # Every round passes through Python here, so compiling a plain mechanism would not pay.
            packed = PackedProfile(
                game, [scripts.PackedStrategy(scripts.EXTERNAL)] * len(game.arms)
            )
            self._batch = Batch(game, packed, 1)
        self._batch.restart(_ONLY_ROW, self._episodes.seed, episode.start)
        self.agents = self.possible_agents.copy()
        self.rewards = dict.fromkeys(self.agents, 0.0)
        self._cumulative_rewards = dict.fromkeys(self.agents, 0.0)
        self.terminations = dict.fromkeys(self.agents, False)
        self.truncations = dict.fromkeys(self.agents, False)
        self.infos = {name: {} for name in self.agents}
        self._paid = self.agents[0]  # The only arm whose entry in `rewards` may not be 0.
        self._batch.advance()
        turn = self._batch.turns.item(0)
        if turn < 0:
            raise MechanismError("the mechanism halted the game before its first pull")
        self._pulled = self.agent_selection = self.possible_agents[turn]

    def step(self, action: Any) -> None:
        """Report as `action` says, clipped to its space. Terminated arms step with None."""
        agent, batch = self._pulled, self._batch
        if agent is None or batch is None:
            self._retire(action)
            return
        fraction = checks.action_value(action)
        fraction, reward = fraction if fraction > 0.0 else 0.0, batch.drawn.item(0)
        # The usual case of `Shape.report` and `utility` is written out, as each call would make a
        # step about 5 % slower.
        report = fraction * reward
        if fraction > 1.0:
            fraction = min(fraction, self.game.shape.highest_action)
            report = self.game.shape.report(fraction, reward, batch.accounts[0, batch.turns[0]])
        earned = reward - report + self.game.pull_value
        self.rewards[self._paid] = 0.0
        self.rewards[agent] = self._cumulative_rewards[agent] = earned
        self._paid = agent
        turn = batch.answer(fraction)
        if turn >= 0:
            self._pulled = self.agent_selection = self.possible_agents[turn]
        else:
            self._pay_and_terminate(batch)
        if self.render_mode == "human":
            print(rendering.round_line(self.ledger(), agent, reward, report))
            if self._pulled is None:
                self.render()

    def _pay_and_terminate(self, batch: Batch) -> None:
        for name, bonus in zip(self.agents, batch.books["bonus"][0].tolist(), strict=True):
            self.rewards[name] += bonus
            self._cumulative_rewards[name] += bonus
            self.terminations[name] = True
        self._pulled, self.agent_selection = None, self.agents[0]

    def _retire(self, action: Any) -> None:
        self._started("step")
        if not self.agents:
            raise RuntimeError("the game is over: call reset() before step()")
        self._was_dead_step(action)

    def _started(self, method: str) -> Batch:
        if self._batch is None:
            raise RuntimeError(f"call reset() before {method}()")
        return self._batch

    def observe(self, agent: str) -> Observation:
        """What `agent` knows now, named by `OBSERVATION`. Any arm may be observed at any time."""
        batch = self._started("observe")
        observation: Observation = (
            batch.first_observation.copy()
            if agent == self._pulled
            else batch.observe(self.game.index(agent))[0]
        )
        return observation

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """The selected arm's observation, reward since it last acted, flags and info."""
        agent, batch = self._pulled, self._batch
        if agent is None or batch is None or not observe:
            self._started("last")
            return super().last(observe)
        reward = self._cumulative_rewards[agent]
        return batch.first_observation.copy(), reward, False, False, self.infos[agent]

    def agent_iter(self, max_iter: int = 2**63) -> AECIterable[str, Observation, Any]:
        self._started("agent_iter")
        return super().agent_iter(max_iter)

    def action_of(self, agent: AgentLike) -> float | None:
        """The action that `agent` takes in the selected arm's place, for `step`."""
        batch = self._started("action_of")
        return None if self._pulled is None else batch.ask(as_agent(agent))

    def ledger(self) -> Ledger:
        """The ground truth of this game so far, which no arm can see."""
        return self._started("ledger").ledger()[0]

    def state(self) -> Observation:
        """The whole game for a centralised critic.

        Time, stage and the pulled arm's reward come first. Then, for each arm: whether it is
        pulled, its true mean, its share of the horizon, its mean reward, its mean report, and in a
        game on credit, the share of its credit that is left.
        """
        batch, ledger = self._started("state"), self.ledger()
        pulled = np.arange(len(ledger.pulls)) == batch.turns[0]
        pulls = np.maximum(ledger.pulls, 1)
        shared: Any = [
            ledger.rounds / ledger.horizon,
            batch.desks["stage"][0] / (MAX_STAGES - 1),
            batch.drawn[0] if pulled.any() else 0.0,
        ]
        by_arm: list[Any] = [
            pulled,
            ledger.means,
            ledger.pulls / ledger.horizon,
            ledger.rewards.sum(axis=1) / pulls,
            ledger.reports.sum(axis=1) / pulls,
            *self.game.shape.extra_values(batch.accounts[0]),
        ]
        return np.concatenate([shared, np.column_stack(by_arm).ravel()], dtype=np.float32)

    def render(self) -> NDArray[np.uint8] | str | None:
        """The ledger as a table (returned for "ansi", printed for "human") or as a picture."""
        self._started("render")
        return rendering.render(self.render_mode, self.game, self.ledger(), self._pulled)

    def close(self) -> None:
        """Nothing is held open."""


def env_of(game: Game, render_mode: str | None = None) -> StrategicBanditEnv:
    return StrategicBanditEnv(**game.arguments(), render_mode=render_mode)
