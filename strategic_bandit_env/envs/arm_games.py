"""A batch of games that stop at the decisions of one arm, for a learner to make.

The single-arm environments, which are called *views* of the game, are built on it. The learner
keeps each decision for `hold` pulls, which reinforcement learning calls action repeat.
"""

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
"""The decisions that an arm makes under the default hold, if it is pulled in every round."""
REWARDS = ("utility", "gain", "stepwise-gain")
"""The ways in which a learner can be paid. `SingleArmEnv` explains each."""


def resolve_hold(game: Game, hold: int | None) -> int:
    """Return `hold` once it is checked, or for None the default: a fiftieth of the horizon."""
    if hold is None:
        return max(1, game.horizon // DECISIONS_PER_HORIZON)
    return checks.whole("hold", hold, 1, checks.MAX_HORIZON)


def most_decisions(game: Game, hold: int | None) -> int:
    """Return the number of decisions that an arm with this `hold` makes if it is always pulled."""
    return -(-game.horizon // resolve_hold(game, hold))


def view_mode(env: object, render_mode: str | None) -> str | None:
    """Return the render mode for a view of `env`: `render_mode` if given, or else that of `env`."""
    return rendering.checked_mode(render_mode) or getattr(env, "render_mode", None)


def _refuse_shared_memory(game: Game, rivals: Profile) -> None:
    """Raise ValueError if one of the `rivals` is a plain function that remembers earlier calls.

    Where games go on side by side, such a function would mix up its memories of all of them.
    """
    for name, agent in zip(game.names, lineup(game, rivals), strict=True):
        if isinstance(agent, Function) and _remembers(agent, _seen_by(name, agent, game, rivals)):
            raise ValueError(
                f"the function that plays {name} remembers its earlier calls, and here it would "
                "share that memory among many games. Pass agents.Stateful(make), whose make() "
                "returns a new function for each game"
            )


def _seen_by(name: str, agent: Function, game: Game, rivals: Profile) -> Observation:
    """Play one game against `rivals`, and return what `agent` observes in it as the arm `name`."""
    seen: list[Observation] = []

    def noting(observation: Observation) -> Any:
        seen.append(observation.copy())
        return agent.function(observation)

    play_games(game, {**rivals, name: Function(noting, agent.hold)}, episodes=1)
    return np.array(seen)


def _remembers(agent: Function, seen: Observation) -> bool:
    """Return whether the answers of a function are found to depend on its earlier calls.

    The function is given `seen`, the observations of one game, twice in order and once backwards.
    If it repeats itself in order but answers differently backwards, it has a memory.

    If it does not repeat itself, it may be drawing random numbers, so the test is made again with
    the global generators reset before each call. If it still does not, it may have a generator of
    its own. Nothing can then be told, and the result is False.
    """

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
    """A batch of games that stop at one arm's decisions, while fixed rivals play the other arms."""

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
        """Set aside room for the games. None of them starts before `restart`.

        Args:
            game: The game to play.
            arm: The index of the learner's arm.
            rivals: The agents of the other arms, by name. An arm that is left out plays honestly.
            hold: The number of pulls for which the learner keeps each decision.
            size: The number of games that go on side by side.
            whole: If False, a game may end as soon as the arm's utility is fixed.
            reward: How the learner is paid, as one of `REWARDS`.
            menu: A menu of rules, packed as numbers. If it is given, the learner's answers are
                places in it, and not fractions.

        Raises:
            ValueError: `reward` is unknown, the learner's arm is among the `rivals`, or a rival has
                a memory that these games would have to share or copy.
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
        self._menu = menu
        self._baselines = np.zeros(size)
        """For each game, the utility from which the learner's next reward is measured."""

    def restart(self, rows: Rows, seed: int, episodes: Rows, honest: Floats | None = None) -> None:
        """Start the `episodes` of `seed` in `rows`, and play up to the arm's first decision.

        `honest` has what the arm would earn by honest play in those games, if that is known
        already. Otherwise it is computed here, unless the learner is paid its plain utility.
        """
        self.batch.restart(rows, seed, episodes)
        with self._rivals_draws():
            self.batch.advance()
        if self._reward == "utility":
            self._baselines[rows] = 0.0
        else:
            self._baselines[rows] = (
                self.honest_utilities(seed, episodes) if honest is None else honest
            )

    def _rivals_draws(self) -> contextlib.AbstractContextManager[None]:
        """Return a context in which the state of the games fixes what rivals in Python draw."""
        if not self._rivals.external:
            return contextlib.nullcontext()
        games = self.batch.games
        return seeded_globals(games["seed"][0], games["episode"].max(), games["round"].sum())

    def honest_utilities(self, seed: int, episodes: Rows) -> Floats:
        """Return what the arm earns by honest play in each of the `episodes` of `seed`."""
        game, plan = self.batch.game, (np.zeros_like(episodes), episodes)
        strategies = [Honest()._pack(game)]
        return play_variants(game, self._rivals, self.arm, strategies, seed, plan, 1)[0]

    def step(self, answers: Floats) -> tuple[Floats, NDArray[np.bool_]]:
        """Take the learner's decision in each game, and play on to its next decision.

        A game in which the arm is never pulled takes one step too, whose answer has no effect.

        Args:
            answers: For each game, an action within the game's range, or a place in the menu.

        Returns:
            The learner's reward in each game, and whether each game is over.
        """
        self.batch.answers[:] = answers
        with self._rivals_draws():
            self.batch.advance()
        before, over = self._baselines, self.batch.turns == OVER
        if self._reward == "stepwise-gain":
            # A rollout finds what the arm would end with if it were honest from now on. A menu's
            # first rule is honest play, so a game in which it was picked needs no new rollout.
            rows = np.flatnonzero((answers != 0) | (self._menu is None))
            self._baselines = before.copy()
            with self._rivals_draws():
                self._baselines[rows] = self.batch.rollout(self.arm, 0, rows) if rows.size else ()
        else:
            earned = self.batch.ledger(slice(self.arm, self.arm + 1)).utilities[:, 0]
            self._baselines = (
                earned if self._reward == "utility" else np.where(over, earned, before)
            )
        return self._baselines - before, over

    def observe(self) -> Observation:
        """Return the arm's observation in each game."""
        return self.batch.observe(self.arm)

    def render(self, mode: str | None, row: int = 0) -> Any:
        """Render the game in `row` in this `mode`, and return the text or the picture, if any."""
        game, turn = self.batch.game, self.batch.turns[row]
        pulled = game.names[turn] if turn >= 0 else None
        return rendering.render(mode, game, self.batch.ledger()[row], pulled)
