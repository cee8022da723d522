"""A batch of games that stop at the decisions of one arm, for a learner to make."""

import contextlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine import scripts
from ..engine.state import OVER
from ..game import Function, Game, Honest, Profile, lineup
from ..game.agent import has_memory
from ..play import PackedProfile, batch_for, play_games, play_variants
from ..play.agent_draws import seeded_globals
from ..support import Floats, Observation, Rows, checks
from . import rendering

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
        strategies: list[Any] = lineup(game, rivals)
        if reward not in REWARDS:
            raise ValueError(f"reward must be one of {', '.join(REWARDS)}, got {reward!r}")
        if size > 1 or reward == "stepwise-gain":
            _refuse_shared_memory(game, rivals or {})
        if reward == "stepwise-gain" and any(map(has_memory, strategies)):
            raise ValueError(
                "stepwise-gain copies the game, and a rival's memory cannot be copied: use gain"
            )
        if game.names[arm] in (rivals or {}):
            raise ValueError(f"{game.names[arm]} is the learner, so it cannot be among the rivals")
        self._reward, self._rivals = reward, PackedProfile(game, strategies)
        strategies[arm] = scripts.PackedStrategy(scripts.EXTERNAL, hold=hold)
        if menu is not None:
            strategies[arm] = scripts.PackedStrategy(scripts.EXTERNAL_MENU, menu, hold)
        packed = PackedProfile(game, strategies).with_variants([Honest()._pack(game)])
        self.arm, self.batch = arm, batch_for(game, packed, size, only=None if whole else arm)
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
        strategies = [Honest()._pack(game)]
        return play_variants(game, self._rivals, self.arm, strategies, seed, plan, 1)[0]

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
                self._marks[rows] = self.batch.rollout(self.arm, 0, rows) if rows.size else ()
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
