"""A batch of games in memory, and the Python side of playing them.

The compiled loop plays each game until it needs something from Python: the action of an agent that
is written in Python, or the next step of a mechanism that is. `Batch.advance` supplies those, for
all waiting games at once, and calls the loop again. The function that takes a mechanism's steps in
Python is called its *hook*.
"""

import contextlib
from collections.abc import Iterator
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ..engine import state
from ..engine.loop import engine_for
from ..engine.scripts import EXTERNAL_MENU, pack_strategies
from ..game import Agent, ExternalAgent, Function, Game, Ledger
from ..game.agent import has_memory
from ..mechanisms import MechanismError
from ..mechanisms.base import Hook
from ..mechanisms.plain import Interpreter
from ..support import Floats, Observation, Rows
from .agent_draws import seeded_globals
from .packing import PackedProfile


class Batch:
    """Several games with the same agents, played side by side.

    Each game has one *row* in the arrays below. Any row can be restarted as any episode, since a
    game depends only on its seed and its episode number. Use `batch_for` to make a batch, unless
    you need the mechanism's own Python code to run.

    Attributes:
        games: A `state.GAME` record for each game.
        accounts: A `state.ACCOUNT` record for each game and arm.
        desks: The mechanism's record for each game.
        books: The mechanism's record for each game and arm.
        turns: For each game, the arm that it waits on, or a negative code from `engine.state`.
        drawn: For each game, the reward of the arm that it waits on.
        observations: For each game, the observation of that arm.
        answers: For each game, where the caller puts the action of an arm that it plays itself.
    """

    _pickled: ClassVar[tuple[str, ...]] = (
        *("game", "games", "accounts", "desks", "books", "strategies", "pool"),
        *("_profile", "_until", "_external", "_hook", "_constants"),
    )

    def __init__(
        self, game: Game, profile: PackedProfile, size: int, *, only: int | None = None
    ) -> None:
        """Set aside room for `size` games, none of which has started.

        If `only` is an arm's index, a game may end as soon as that arm's utility is fixed. The
        other arms' accounts are then incomplete.
        """
        self.game, self._profile, self._until = game, profile, game.horizon
        self._external = {arm: agent._for_new_games() for arm, agent in profile.external.items()}
        arms, mechanism = len(game.arms), game.mechanism
        # Probes and networks write to the pool, so each batch needs its own.
        self.strategies, self.pool = profile.strategies, profile.pool.copy()
        self.games = np.zeros(size, state.GAME)
        self.games["turn"] = state.OVER
        self.accounts = np.zeros((size, arms), state.ACCOUNT)
        self.desks = np.zeros(size, state.record(*state.DESK_FIELDS, *mechanism.desk_fields))
        book = state.record(*state.BOOK_FIELDS, *mechanism.book_fields)
        self.books = np.zeros((size, arms), book)
        self._hook = self._new_hook()
        self._constants = {"horizon": game.horizon, **mechanism.constants(arms, game.horizon)}
        if only is not None:
            self._constants |= mechanism._ending_with(only)
        self._make_views()

    def _new_hook(self) -> Hook | None:
        """Return the function that does the mechanism's work in Python, if it has such work."""
        return self.game.mechanism._engine_hook(len(self.game.arms), self.game.horizon)

    def _make_views(self) -> None:
        """Set the attributes that only point into the arrays, and that a copy has to make anew."""
        self._engine = engine_for(self.game.mechanism.rules, self.desks.dtype, self.books.dtype)
        self._state = (self.games, self.accounts, self.desks, self.books)
        self._arguments = (*self._state, *self.game.sources, self.strategies, self.pool)
        self._to_the_end = (*self._arguments, self.game.horizon)
        self.turns, self.answers = self.games["turn"], self.games["answer"]
        self.drawn, size = self.games["reward"], len(self.game.shape.observation)
        self.observations = self.games["observation"][:, :size]
        self.first_observation = self.observations[0]
        self._asked: dict[tuple[ExternalAgent, int], ExternalAgent] = {}

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in self._pickled}

    def __setstate__(self, saved: dict[str, Any]) -> None:
        for name, value in saved.items():
            setattr(self, name, value)
        self._make_views()

    def fork(self, rows: Rows) -> Self:
        """Return a new batch with independent copies of the games in `rows`, which may repeat."""
        twin = object.__new__(type(self))
        vars(twin).update(vars(self))
        twin.games, twin.accounts, twin.desks, twin.books = (
            _as_bytes(records)[rows].view(records.dtype).reshape(len(rows), *records.shape[1:])
            for records in self._state
        )
        twin._make_views()
        if isinstance(self._hook, Interpreter):
            twin._hook = self._hook.fork(rows, self.desks, twin.desks, twin.books)
        return twin

    def rollout(self, arm: int, variant: int, rows: Rows) -> Floats:
        """Find what `arm` would earn in each of the games in `rows` if it changed its strategy now.

        From the pull that it waits on, the arm follows the profile's variant with this number.
        Copies of the games are played to their end, and the games themselves are not advanced.
        """
        twin = self.fork(rows)
        twin.vary(arm, variant)
        twin.turns[twin.turns == arm] = state.PAUSED
        twin.advance()
        return twin.ledger(slice(arm, arm + 1)).utilities[:, 0]

    def start(self, seed: ArrayLike, episodes: ArrayLike, rows: Rows | slice = slice(None)) -> None:
        """Put new games in `rows`, which must still be blank. They begin at the next `advance`."""
        for name, value in self._constants.items():
            self.desks[name][rows] = value
        self.games["seed"][rows], self.games["episode"][rows] = seed, episodes
        self.games["horizon"][rows], self.turns[rows] = self.game.horizon, state.NEW

    def restart(self, rows: Rows, seed: ArrayLike, episodes: ArrayLike) -> None:
        """Clear the games in `rows`, and `start` new ones there."""
        for records in self._state:
            _as_bytes(records)[rows] = 0
        self.start(seed, episodes, rows)

    @contextlib.contextmanager
    def playing(self, seed: int, episodes: Rows) -> Iterator[Self]:
        """Start these games. Within the context, they also fix what agents in Python draw."""
        self.start(seed, episodes)
        sampling = seeded_globals(seed, int(episodes[0])) if self._external else None
        with sampling or contextlib.nullcontext():
            yield self

    def vary(self, arm: int, variants: ArrayLike) -> None:
        """Let `arm` follow one of the profile's variants, given by number for each game.

        See `PackedProfile.with_variants`. A game that is restarted goes back to the usual strategy.
        """
        self.accounts["variant"][:, arm] = np.add(variants, self._profile.first_variant - arm)

    def advance(self, until: int | None = None) -> None:
        """Play on until each game is over, has reached round `until`, or waits on the caller.

        The caller's actions are taken from `answers`, and must already be within their range.
        """
        self._until = self.game.horizon if until is None else until
        single_game, highest = len(self.turns) == 1, self.game.shape.highest_action
        while True:
            busy = self._play()
            if single_game and type(function := self._external.get(self.turns.item(0))) is Function:
                self.answers[0] = function._answer(self.first_observation.copy(), highest)
                continue
            for arm, agent in self._external.items():
                rows = np.flatnonzero(self.turns == arm)
                if rows.size:
                    known = self.accounts[:, arm], self.observations[rows]
                    self.answers[rows] = agent._checked_answers(self.game, rows, *known)
                    busy = True
            if not busy:
                return

    def _play(self) -> bool:
        """Run the compiled loop and then the hook. Return whether the hook let any game go on."""
        self._engine.advance.call(*self._arguments, self._until)
        return self._hook is not None and self._hook(self.turns, self.desks, self.books)

    def answer(self, action: float) -> int:
        """Take one action in a batch of one game, whose arms are all played by the caller.

        This is a fast form of `advance`. It returns whose turn it is next, as in `turns`.
        """
        self.answers[0] = action
        if self._hook is None:
            self._engine.advance.call(*self._to_the_end)
        else:
            self.advance()
        turn: int = self.turns.item(0)
        return turn

    def ask(self, agent: Agent) -> float:
        """Return the action that `agent` would take for the arm that the first game waits on."""
        strategy, arm = agent._pack(self.game), self.turns.item(0)
        if agent._in_python not in (None, agent):
            raise ValueError(
                "a mixture with a function among its members plays only in simulations"
            )
        if isinstance(agent, ExternalAgent):
            if has_memory(agent):  # One agent may be asked for several arms, in several envs.
                agent = self._asked.setdefault((agent, arm), agent._for_new_games())
            own = self.accounts[0, arm]
            asked = np.zeros(1, np.int64), self.accounts[:, arm], self.observations[:1].copy()
            if strategy.kind != EXTERNAL_MENU:
                if own["pulls"] % agent.hold:  # Its last decision still holds.
                    return float(own["fraction"])
                return float(agent._checked_answers(self.game, *asked)[0])
            if own["pulls"] >= own["choice_until"]:
                own["choice"] = agent._checked_answers(self.game, *asked)[0]
                own["choice_until"] = own["pulls"] + agent.hold
        return float(self._engine.ask_script.call(*self._state, *pack_strategies([strategy])))

    def observe(self, arm: int) -> Observation:
        """Return what `arm` observes now in each game, whether or not it is its turn."""
        out = np.empty((len(self.games), len(self.game.shape.observation)), np.float32)
        self._engine.observe_arm.call(self.games, self.accounts, self.books, arm, out)
        return out

    def ledger(self, arms: slice = slice(None)) -> Ledger:
        """Return a copy of the accounts as they stand, for all arms or for a slice of them."""
        mechanism, accounts = self.game.mechanism, self.accounts
        stages, bonuses = len(mechanism.stages), self.books["bonus"][:, arms].copy()
        if not np.isfinite(bonuses).all():
            raise MechanismError(f"{type(mechanism).__name__} gave a bonus that is not finite")

        def by_stage(name: str) -> Floats:
            # NumPy copies a long axis far faster than many short ones.
            return np.stack([accounts[name][:, arms, stage] for stage in range(stages)], axis=-1)

        overstated: Any = by_stage("overstated") if self.game.shape.may_overstate else None
        return Ledger(
            horizon=self.game.horizon,
            pull_value=self.game.pull_value,
            stages=tuple(mechanism.stages),
            rounds=self.games["round"].copy(),
            means=accounts["mean"][:, arms].copy(),
            pulls=accounts["pulls"][:, arms].copy(),
            rewards=by_stage("rewards"),
            reports=by_stage("reports"),
            bonuses=bonuses,
            details={name: self.desks[name].copy() for name in mechanism.details},
            overstated_by_stage=overstated,
        )


def _as_bytes(records: NDArray[np.void]) -> NDArray[np.uint8]:
    """View `records` as one row of bytes for each game, which NumPy copies far faster."""
    return records.reshape(len(records), -1).view(np.uint8)
