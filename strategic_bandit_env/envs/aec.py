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
"""The rows of the environment's batch, which holds a single game."""


class StrategicBanditEnv(AECEnv[str, Observation, Any]):
    """The game as a PettingZoo AEC environment, in which each step is one round.

    In each round the mechanism pulls an arm, and that arm chooses the fraction of its reward to
    report. Every arm stays in `agents` until the last round, which pays all bonuses and terminates
    all arms.

    The arguments and their errors are those of `strategic_bandit_v0.env`. A copy or a pickle that
    is taken during a game goes on identically. Copies that are taken before the first `reset` each
    draw a seed of their own.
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
        """Return the space of an arm's observations.

        Args:
            agent: The arm's name, such as "arm_0".

        Returns:
            A `Box` from 0 to 1 with the entries that `OBSERVATION` names. In a game on credit, one
            more entry has the share of its credit that the arm has left.

        Raises:
            ValueError: There is no arm of this name.
        """
        self.game.index(agent)
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Any:
        """Return the space of an arm's actions.

        Args:
            agent: The arm's name, such as "arm_0".

        Returns:
            A `Box` of shape (1,), from 0 to 1. In a game on credit, it goes up to 2.

        Raises:
            ValueError: There is no arm of this name.
        """
        self.game.index(agent)
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> None:
        """Start the next game, and select the first arm that the mechanism pulls.

        Args:
            seed: If given, the game is episode 0 of this seed. Otherwise it is the next episode of
                the last seed, or of a random seed if none has been given yet.
            options: With `{"rewards": table}`, this game replays `table[k][j]` as arm k's j-th
                reward. A short row repeats, and its average counts as the true mean. Other keys are
                ignored.

        Raises:
            ValueError: The seed or the table of rewards is not valid.
            MechanismError: The mechanism failed, or halted the game before its first pull.
        """
        game = game_for_reset(self.game, options)
        episode = self._episodes.take(seed)
        if self._batch is None or self._batch.game is not game:
            # The caller plays every arm, so every round passes through Python, and compiling a
            # plain mechanism would not pay.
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
        """Make the selected arm's report, and play on until the next arm is pulled.

        The arm is rewarded with what it keeps, plus the game's `pull_value`. The last round also
        pays every arm its bonus, and terminates all arms. Each arm then has to step once more, with
        None, which removes it from `agents`.

        Args:
            action: The fraction of the reward to report, as a number or an array of shape (1,). It
                is clipped to the action space. In a game on credit, an action above 1 overstates
                the reward. For a terminated arm, the action must be None.

        Raises:
            ValueError: The action is NaN or not one number, or a terminated arm's is not None.
            RuntimeError: `reset` has not been called, or every arm has left the game.
            MechanismError: Your mechanism raised an exception, or broke a rule of the game.
        """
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
        """Add each arm's bonus to its reward for the last round, and terminate all arms."""
        for name, bonus in zip(self.agents, batch.books["bonus"][0].tolist(), strict=True):
            self.rewards[name] += bonus
            self._cumulative_rewards[name] += bonus
            self.terminations[name] = True
        self._pulled, self.agent_selection = None, self.agents[0]

    def _retire(self, action: Any) -> None:
        """Take a step while no arm is pulled, which removes the selected arm from a finished game.

        PettingZoo requires `action` to be None. Raises RuntimeError if no game has been started, or
        if every arm has been removed already.
        """
        self._started("step")
        if not self.agents:
            raise RuntimeError("the game is over: call reset() before step()")
        self._was_dead_step(action)

    def _started(self, method: str) -> Batch:
        """Return the batch that holds the game. Before any `reset`, refuse the call of `method`."""
        if self._batch is None:
            raise RuntimeError(f"call reset() before {method}()")
        return self._batch

    def observe(self, agent: str) -> Observation:
        """Return what an arm knows now. Any arm may be observed at any time.

        Args:
            agent: The arm's name, such as "arm_0".

        Returns:
            A new array, whose entries `OBSERVATION` names.

        Raises:
            ValueError: There is no arm of this name.
            RuntimeError: `reset` has not been called.
        """
        batch = self._started("observe")
        observation: Observation = (
            batch.first_observation.copy()
            if agent == self._pulled
            else batch.observe(self.game.index(agent))[0]
        )
        return observation

    def last(self, observe: bool = True) -> tuple[Any, float, bool, bool, dict[str, Any]]:
        """Return what the selected arm needs in order to act.

        Args:
            observe: Whether to include the observation. If False, None takes its place.

        Returns:
            The arm's observation, its reward since it last acted, whether it is terminated, whether
            it is truncated (which it never is), and its info dict.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        agent, batch = self._pulled, self._batch
        if agent is None or batch is None or not observe:
            self._started("last")
            return super().last(observe)
        reward = self._cumulative_rewards[agent]
        return batch.first_observation.copy(), reward, False, False, self.infos[agent]

    def agent_iter(self, max_iter: int = 2**63) -> AECIterable[str, Observation, Any]:
        """Iterate over the arms in the order in which they have to step, until all have left.

        Args:
            max_iter: The most steps to iterate over.

        Returns:
            An iterable that yields the name of the selected arm before each step.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        self._started("agent_iter")
        return super().agent_iter(max_iter)

    def action_of(self, agent: AgentLike) -> float | None:
        """Ask an agent what it would do in the place of the selected arm.

        This lets any agent play an arm in your own loop, as in `env.step(env.action_of(agent))`.

        Args:
            agent: An agent from `strategic_bandit_env.agents`, or a function of the observation.

        Returns:
            The action to pass to `step`, which is None once the game is over.

        Raises:
            ValueError: `agent` is not an agent, or it cannot play in this game.
            RuntimeError: `reset` has not been called.
        """
        batch = self._started("action_of")
        return None if self._pulled is None else batch.ask(as_agent(agent))

    def ledger(self) -> Ledger:
        """Return the ground truth of this game so far, which no arm can see.

        Returns:
            A ledger of this one game. Later steps do not change it.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        return self._started("ledger").ledger()[0]

    def state(self) -> Observation:
        """Return the state of the whole game, for a centralised critic.

        Returns:
            A flat array within `state_space`. The share of the horizon that has been played, the
            stage (scaled to [0, 1]) and the pulled arm's reward come first. Then come, for each
            arm, whether it is pulled, its true mean, its pulls as a share of the horizon, its mean
            reward, its mean report and, in a game on credit, the share of its credit that is left.

        Raises:
            RuntimeError: `reset` has not been called.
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
        """Show the ledger of this game so far, in the form that `render_mode` selects.

        Returns:
            A table as text in "ansi" mode, or an RGB picture in "rgb_array" mode. In "human" mode
            the table is printed, and the result is None, as it is without a mode.

        Raises:
            RuntimeError: `reset` has not been called.
        """
        self._started("render")
        return rendering.render(self.render_mode, self.game, self.ledger(), self._pulled)

    def close(self) -> None:
        """Do nothing, since the environment holds no window or file open."""


def env_of(game: Game, render_mode: str | None = None) -> StrategicBanditEnv:
    """Return a new AEC environment that plays `game`, and renders in `render_mode`."""
    return StrategicBanditEnv(**game.arguments(), render_mode=render_mode)
