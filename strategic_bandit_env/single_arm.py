"""The game from one arm's seat, for single-agent learners."""

import contextlib
from typing import Any

import gymnasium
import numpy as np
from gymnasium.spaces import Box
from numpy.typing import NDArray

from . import checks, rendering, views
from .aec import Observation, observation_box
from .batch import Batch, Rows
from .engine import actions, scripts
from .engine.state import OVER
from .episodes import Episodes, game_for_reset
from .game import Game
from .hosting.agent_draws import seeded_globals
from .ledger import Floats, Ledger
from .seats import Function, Honest, Profile, Seating, has_memory, lineup
from .simulation import play_games, play_variants
from .wrappers import game_of

__all__ = ["SingleArmEnv"]

DECISIONS_PER_HORIZON = 50
REWARDS = ("utility", "gain", "stepwise-gain")


def resolve_hold(game: Game, hold: int | None) -> int:
    """The pulls for which a learner keeps each fraction: by default, a fiftieth of the horizon."""
    if hold is None:
        return max(1, game.horizon // DECISIONS_PER_HORIZON)
    return checks.whole("hold", hold, 1, checks.MAX_HORIZON)


def most_decisions(game: Game, hold: int | None) -> int:
    """The decisions in a game of an arm that is pulled in every round."""
    return -(-game.horizon // resolve_hold(game, hold))


def action_box() -> Box:
    """A learner's actions. On [0, 1], an untrained Gaussian policy would report nothing."""
    return Box(-1.0, 1.0, (1,), np.float32)


def to_fractions(outputs: Any, on_credit: bool) -> Floats:
    """A learner's actions as those of the game."""
    highest = actions.HIGHEST if on_credit else 1.0
    return np.asarray(actions.from_learner(np.asarray(outputs, np.float64), highest))


def view_mode(env: object, render_mode: str | None) -> str | None:
    """The render mode of a view of `env`: the one asked for, or else that of `env`."""
    return rendering.checked_mode(render_mode) or getattr(env, "render_mode", None)


def _refuse_shared_memory(game: Game, rivals: Profile) -> None:
    """Refuse a function whose answers depend on its earlier calls, where games go on side by side.

    The function is given the observations of one game twice in order, and once backwards. If the
    first two differ even with the global generators fixed, it has its own, and nothing can be told.
    """
    for name, agent in zip(game.names, lineup(game, rivals), strict=True):
        if isinstance(agent, Function) and _remembers(agent, _seen_by(name, agent, game, rivals)):
            raise ValueError(
                f"the function that plays {name} remembers its earlier calls, and here it would "
                "share that memory among many games. Pass agents.Stateful(make), whose make() "
                "returns a new function for each game"
            )


def _seen_by(name: str, agent: Function, game: Game, rivals: Profile) -> Observation:
    """The observations that `agent` gets as the arm `name`, in one game."""
    seen: list[Observation] = []

    def noting(observation: Observation) -> Any:
        seen.append(observation.copy())
        return agent.function(observation)

    play_games(game, {**rivals, name: Function(noting, agent.hold)}, episodes=1)
    return np.array(seen)


def _remembers(agent: Function, seen: Observation) -> bool:
    def with_fixed_draws(observation: Observation) -> Any:
        with seeded_globals(0, 0):
            return agent.function(observation)

    with seeded_globals(0, 0):
        for asked in (agent, Function(with_fixed_draws)):  # The second is far slower.
            first, second, backwards = (asked.act(seen[::step].copy()) for step in (1, 1, -1))
            if np.array_equal(first, second):
                return not np.array_equal(first, backwards[::-1])
    return False


class ArmGames:
    """A batch of games that stop at one arm's decisions, with every other seat taken."""

    def __init__(
        self,
        game: Game,
        arm: int,
        rivals: Profile | None,
        hold: int,
        size: int,
        *,
        whole: bool = True,
        reward: str = "utility",
        menu: Floats | None = None,
    ) -> None:
        """Games that need not be `whole` may end as soon as the arm's utility is fixed.

        With a `menu`, the answers are places in it, and not fractions.
        """
        seats: list[Any] = lineup(game, rivals)
        if reward not in REWARDS:
            raise ValueError(f"reward must be one of {', '.join(REWARDS)}, got {reward!r}")
        if size > 1 or reward == "stepwise-gain":
            _refuse_shared_memory(game, rivals or {})
        if reward == "stepwise-gain" and any(map(has_memory, seats)):
            raise ValueError(
                "stepwise-gain copies the game, and a rival's memory cannot be copied: use gain"
            )
        if game.names[arm] in (rivals or {}):
            raise ValueError(f"{game.names[arm]} is the learner, so it cannot be among the rivals")
        self._reward, self._rivals = reward, Seating(game, seats)
        seats[arm] = scripts.Seat(scripts.EXTERNAL, hold=hold)
        if menu is not None:
            seats[arm] = scripts.Seat(scripts.EXTERNAL_MENU, menu, hold)
        seating = Seating(game, seats).with_variants([Honest()._seat(game)])
        self.arm, self.batch = arm, Batch(game, seating, size, only=None if whole else arm)
        self._menu, self._marks = menu, np.zeros(size)
        """What each game's next reward is measured from."""

    def restart(self, rows: Rows, seed: int, episodes: Rows, honest: Floats | None = None) -> None:
        """Play new games in `rows` up to the arm's first decision.

        `honest` has what honest play earns in them, if that is known already.
        """
        self.batch.restart(rows, seed, episodes)
        with self._rivals_draws():
            self.batch.advance()
        if self._reward == "utility":
            self._marks[rows] = 0.0
        else:
            self._marks[rows] = self.honest_utilities(seed, episodes) if honest is None else honest

    def _rivals_draws(self) -> contextlib.AbstractContextManager[None]:
        """A context in which the state of the games fixes what rivals in Python draw."""
        if not self._rivals.external:
            return contextlib.nullcontext()
        games = self.batch.games
        return seeded_globals(games["seed"][0], games["episode"].max(), games["round"].sum())

    def honest_utilities(self, seed: int, episodes: Rows) -> Floats:
        game, plan = self.batch.game, (np.zeros_like(episodes), episodes)
        seats = [Honest()._seat(game)]
        return play_variants(game, self._rivals, self.arm, seats, seed, plan, 1)[0]

    def step(self, answers: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Play on to the next decisions. Returns the rewards, and which games are over.

        A game in which the arm is never pulled takes one step too, whose action has no effect.
        """
        self.batch.answers[:] = answers
        with self._rivals_draws():
            self.batch.advance()
        before, over = self._marks, self.batch.turns == OVER
        if self._reward == "stepwise-gain":
            # A menu's first rule is honest play, which leaves the outlook as it is.
            rows = np.flatnonzero((answers != 0) | (self._menu is None))
            self._marks = before.copy()
            with self._rivals_draws():
                self._marks[rows] = self.batch.outlook(self.arm, 0, rows) if rows.size else ()
        else:
            earned = self.batch.ledger(slice(self.arm, self.arm + 1)).utilities[:, 0]
            self._marks = earned if self._reward == "utility" else np.where(over, earned, before)
        return self._marks - before, over

    def observe(self) -> Observation:
        return self.batch.observe(self.arm)

    def render(self, mode: str | None, row: int = 0) -> Any:
        game, turn = self.batch.game, self.batch.turns[row]
        pulled = game.names[turn] if turn >= 0 else None
        return rendering.render(mode, game, self.batch.ledger()[row], pulled)


class SingleArmEnv(gymnasium.Env[Observation, Any]):
    """One arm of `env` as a Gymnasium environment, against fixed `rivals` (default: honest).

    An action in [−1, 1] sets the fraction (action + 1) / 2 for the arm's next `hold` pulls. In a
    game on credit it stands for the game's action + 1, so that 0 is the truth. A step runs to the
    arm's next decision. It renders as `env` does, unless `render_mode` says otherwise.

    `reward` says what the learner is paid, unscaled. The best policy is the same for all three.

    - "utility": what the arm earns, when it earns it.
    - "gain": its utility less that of honest play on the same rewards, when the game ends. This
      takes out most of the luck, and never shows the profit of a lie without its price.
    - "stepwise-gain": what the decision changes in the utility that the arm would end with if it
      were honest from then on. These add up to the gain, and each is free of the others' luck.
      It plays a copy of the game to its end at each step, so it refuses rivals with a memory.
    """

    metadata = {"render_modes": rendering.MODES, "render_fps": 4}  # noqa: RUF012

    def __init__(
        self,
        env: object,
        arm: str,
        rivals: Profile | None = None,
        *,
        hold: int | None = None,
        render_mode: str | None = None,
        reward: str = "utility",
    ) -> None:
        self.game, self.render_mode = game_of(env), view_mode(env, render_mode)
        self.reward = reward
        self.arm, self.rivals, self.hold = arm, rivals, resolve_hold(self.game, hold)
        self.observation_space = observation_box(len(self.game.observation))
        self.action_space = views.mark(action_box(), self.game, self.hold)
        self._games = self._seat(self.game)
        self._episodes = Episodes()
        self._playing = False

    @property
    def action_space(self) -> gymnasium.Space[Any]:
        # In a SubprocVecEnv, this is the last moment before the space is sent to the model.
        views.note_wrappers(self._action_space)
        return self._action_space

    @action_space.setter
    def action_space(self, space: gymnasium.Space[Any]) -> None:
        self._action_space = space

    def _seat(self, game: Game) -> ArmGames:
        return ArmGames(game, game.index(self.arm), self.rivals, self.hold, 1, reward=self.reward)

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Observation, dict[str, Any]]:
        views.note_wrappers(self._action_space)
        game = game_for_reset(self.game, options)
        episode = self._episodes.take(seed)
        super().reset(seed=None if seed is None else self._episodes.seed)
        if self._games.batch.game is not game:
            self._games = self._seat(game)
        self._games.restart(np.arange(1), self._episodes.seed, np.array(episode))
        self._playing = True
        return self._games.observe()[0], {}

    def step(self, action: Any) -> tuple[Observation, float, bool, bool, dict[str, Any]]:
        if not self._playing:
            raise RuntimeError("no game is in progress: call reset() before step()")
        answers = to_fractions([checks.action_value(action)], self.game.on_credit)
        earned, over = self._games.step(answers)
        self._playing = not over[0]
        if self.render_mode == "human":
            self.render()
        return self._games.observe()[0], float(earned[0]), bool(over[0]), False, {}

    def render(self) -> Any:
        """The ledger as a table or a picture. In "human" mode, every step prints the table."""
        return self._games.render(self.render_mode)

    def ledger(self) -> Ledger:
        """The ground truth of this game so far."""
        return self._games.batch.ledger()[0]
