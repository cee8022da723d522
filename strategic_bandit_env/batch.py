"""A batch of games in memory, and the Python side of playing them."""

import contextlib
from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .engine import state
from .engine.loop import engine_for
from .engine.scripts import EXTERNAL_MENU, pack_seats
from .game import Game
from .hosting.agent_draws import seeded_globals
from .hosting.base import MechanismError
from .hosting.notices import say_once
from .hosting.plain import Interpreter
from .ledger import Ledger
from .seats import Agent, ExternalAgent, Function, Seating, has_memory

Rows = NDArray[np.int64]

_STORED = (
    "game",
    "games",
    "accounts",
    "desks",
    "books",
    "sources",
    "values",
    "seats",
    "pool",
    "_seating",
    "_external",
    "_log",
    "_until",
    "_constants",
)


class Batch:
    """`size` games with the same agents.

    Any row can be restarted as any episode: a game depends only on its seed and episode number.
    """

    _forked = False

    def __init__(
        self,
        game: Game,
        seating: Seating,
        size: int,
        *,
        compiled: bool = True,
        only: int | None = None,
    ) -> None:
        """With `only`, a game may end once that arm's utility is fixed. Read no other's then."""
        self.game, self._seating = game, seating
        self._external = {arm: agent._for_new_games() for arm, agent in seating.external.items()}
        arms, mechanism = len(game.arms), game.mechanism
        self.sources, self.values = game._sources
        self.seats, self.pool = (
            seating.seats,
            seating.pool.copy(),
        )  # Probes and networks write there.
        self.games = np.zeros(size, state.GAME)
        self.games["turn"] = state.OVER
        self.accounts = np.zeros((size, arms), state.ACCOUNT)
        self.desks = np.zeros(size, state.record(*state.DESK_FIELDS, *mechanism.desk_fields))
        self.books = np.zeros(
            (size, arms), state.record(*state.BOOK_FIELDS, *mechanism.book_fields)
        )
        self._set_hook(compiled=compiled)
        self._log = _Log(size) if self._compiled and seating.callers else None
        self._until = game.horizon
        self._constants = {"horizon": game.horizon, **mechanism.constants(arms, game.horizon)}
        self._constants |= {} if only is None else mechanism._ending_with(only)
        self._bind()

    def _set_hook(self, *, compiled: bool) -> None:
        """Set the mechanism's hook: that of its compiled form, if there is one to use."""
        game = self.game
        form = game.form.compiled if compiled else None
        self._compiled = form is not None
        self._engine_hook = (
            form.hook() if form else game.mechanism._engine_hook(len(game.arms), game.horizon)
        )

    def _bind(self) -> None:
        """Set up the views and shortcuts that a copy has to make anew."""
        self._engine = engine_for(self.game.mechanism.rules, self.desks.dtype, self.books.dtype)
        self._state = (self.games, self.accounts, self.desks, self.books)
        self._arguments = (*self._state, self.sources, self.values, self.seats, self.pool)
        self._to_the_end = (*self._arguments, self.game.horizon)
        self.turns, self.answers = self.games["turn"], self.games["answer"]
        self.drawn, size = self.games["reward"], len(self.game.observation)
        self.observations = self.games["observation"][:, :size]
        self.first_observation = self.observations[0]
        self._asked: dict[tuple[ExternalAgent, int], ExternalAgent] = {}

    def __getstate__(self) -> dict[str, Any]:
        kept = {
            "_compiled": self._compiled,
            "_engine_hook": None if self._compiled else self._engine_hook,
        }
        return {name: getattr(self, name) for name in _STORED} | kept

    def __setstate__(self, saved: dict[str, Any]) -> None:
        for name, value in saved.items():
            setattr(self, name, value)
        self._bind()
        if self._compiled:  # Its games are not in the records.
            self._replay(compiled=True)

    def fork(self, rows: Rows) -> "Batch":
        """A new batch with independent copies of the games in `rows`, repeats allowed."""
        twin = object.__new__(Batch)
        vars(twin).update(vars(self), _log=None, _forked=True)
        twin.games, twin.accounts, twin.desks, twin.books = (
            _as_bytes(records)[rows].view(records.dtype).reshape(len(rows), *records.shape[1:])
            for records in self._state
        )
        twin._bind()
        if isinstance(self._engine_hook, Interpreter):
            twin._engine_hook = self._engine_hook.fork(rows, self.desks, twin.desks, twin.books)
        return twin

    def outlook(self, arm: int, variant: int, rows: Rows) -> NDArray[np.float64]:
        """`arm`'s utility in these games, if `variant` played it from the pull that it waits on."""
        twin = self.fork(rows)
        twin.vary(arm, variant)
        twin.turns[twin.turns == arm] = state.PAUSED
        try:
            twin.advance()
        except Exception:
            if not self._compiled:
                raise
            self._replay(compiled=False)
            return self.outlook(arm, variant, rows)
        return twin.ledger(slice(arm, arm + 1)).utilities[:, 0]

    def restart(self, rows: Rows, seed: ArrayLike, episodes: ArrayLike) -> None:
        """Put new games in `rows`. They begin at the next `advance`."""
        for records in self._state:
            _as_bytes(records)[rows] = 0
        self.start(seed, episodes, rows)

    def start(self, seed: ArrayLike, episodes: ArrayLike, rows: Rows | slice = slice(None)) -> None:
        """`restart`, for rows that are still blank."""
        for name, value in self._constants.items():
            self.desks[name][rows] = value
        self.games["seed"][rows], self.games["episode"][rows] = seed, episodes
        self.games["horizon"][rows], self.turns[rows] = self.game.horizon, state.NEW
        if self._log:
            self._log.lengths[rows] = 0

    @contextlib.contextmanager
    def playing(self, seed: int, episodes: Rows) -> Iterator["Batch"]:
        """Start these games. Within this context, they also fix what agents in Python draw."""
        self.start(seed, episodes)
        sampling = seeded_globals(seed, int(episodes[0])) if self._external else None
        with sampling or contextlib.nullcontext():
            yield self

    def vary(self, arm: int, variants: ArrayLike) -> None:
        """Put the variant of this number in `arm`'s seat, in each row, until its next `restart`."""
        self.accounts["variant"][:, arm] = np.add(variants, self._seating.first_variant - arm)

    def advance(self, until: int | None = None) -> None:
        """Play on until each game is over, has reached round `until`, or waits on the caller.

        The caller's actions, clipped to their range, are taken from `answers`.
        """
        self._until = self.game.horizon if until is None else until
        alone = len(self.turns) == 1
        while True:
            busy = self._play()
            if alone and type(function := self._external.get(self.turns.item(0))) is Function:
                seen = self.first_observation.copy()
                self.answers[0] = function._answer(seen, self.game.highest_action)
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
        """Run the engine and then the hook. Returns whether a game can go on without an answer."""
        if self._log:
            self._log.add(np.flatnonzero((self.turns >= 0) & (self.answers >= 0)), self.answers)
        try:
            self._engine.advance.call(*self._arguments, self._until)
            return self._engine_hook is not None and self._engine_hook(
                self.turns, self.desks, self.books
            )
        except (Exception, SystemExit) as bailout:
            if not self._compiled or self._forked:  # A fork has no past to replay.
                raise
            cause = str(bailout) or "it met a case that it does not handle"
        # Python either raises the user's error, with its place, or has the right answer.
        self._replay(compiled=False)
        name = type(self.game.mechanism).__name__
        say_once(f"Some games of {name} go on in Python, which is slow: {cause}.")
        return True

    def _replay(self, *, compiled: bool) -> None:
        """Play the games again from their start, with the answers that they have had so far."""
        log, self._log = self._log, None
        self._set_hook(compiled=compiled)
        rows = np.flatnonzero(self.games["horizon"])
        variants, self.pool[:] = self.accounts["variant"].copy(), self._seating.pool
        self.restart(rows, self.games["seed"][rows], self.games["episode"][rows])
        self.accounts["variant"] = variants
        if log is None:
            return self.advance(self._until)
        given, busy = np.zeros_like(log.lengths), True
        while busy:
            busy = self._play()
            rows = np.flatnonzero((self.turns >= 0) & (self.answers < 0) & (given < log.lengths))
            self.answers[rows] = log.fractions[rows, given[rows]]
            given[rows] += 1
            busy |= bool(rows.size)
        self._log = log if self._compiled else None

    def answer(self, fraction: float) -> int:
        """`advance` for one game in which the caller plays every arm. Returns whose turn it is."""
        self.answers[0] = fraction
        if self._engine_hook is None:
            self._engine.advance.call(*self._to_the_end)
        else:
            self.advance()
        turn: int = self.turns.item(0)
        return turn

    def ask(self, agent: Agent) -> float:
        """What `agent` would report in place of the arm that the first game waits on."""
        seat, arm = agent._seat(self.game), self.turns.item(0)
        if isinstance(agent, ExternalAgent):
            if has_memory(agent):  # One agent may be asked for several arms, in several envs.
                agent = self._asked.setdefault((agent, arm), agent._for_new_games())
            own = self.accounts[0, arm]
            asked = np.zeros(1, np.int64), self.accounts[:, arm], self.observations[:1].copy()
            if seat.kind != EXTERNAL_MENU:
                held = own["pulls"] % agent.hold
                return float(
                    own["fraction"] if held else agent._checked_answers(self.game, *asked)[0]
                )
            if own["pulls"] >= own["choice_until"]:
                own["choice"] = agent._checked_answers(self.game, *asked)[0]
                own["choice_until"] = own["pulls"] + agent.hold
        seats, pool = pack_seats([seat])
        return float(self._engine.ask_script.call(*self._state, seats, pool))

    def observe(self, arm: int) -> NDArray[np.float32]:
        """A fresh observation of `arm` in each game, whether or not it is its turn."""
        out = np.empty((len(self.games), len(self.game.observation)), np.float32)
        self._engine.observe_arm.call(self.games, self.accounts, self.books, arm, out)
        return out

    def ledger(self, arms: slice = slice(None)) -> Ledger:
        """A copy of the accounts as they stand, for all arms or some of them."""
        mechanism, accounts = self.game.mechanism, self.accounts
        stages, bonuses = len(mechanism.stages), self.books["bonus"][:, arms].copy()
        if not np.isfinite(bonuses).all():
            raise MechanismError(f"{type(mechanism).__name__} gave a bonus that is not finite")

        def by_stage(name: str) -> NDArray[np.float64]:
            # NumPy copies a long axis far faster than many short ones.
            return np.stack([accounts[name][:, arms, stage] for stage in range(stages)], axis=-1)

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
            **({"overstated_by_stage": by_stage("overstated")} if self.game.on_credit else {}),
        )


class _Log:
    """The fractions that each game has been given, in order."""

    def __init__(self, size: int) -> None:
        self.lengths, self.fractions = np.zeros(size, np.int64), np.zeros((size, 16))

    def add(self, rows: Rows, answers: NDArray[np.float64]) -> None:
        if self.lengths.max() == self.fractions.shape[1]:
            self.fractions = np.hstack([self.fractions, self.fractions])
        self.fractions[rows, self.lengths[rows]] = answers[rows]
        self.lengths[rows] += 1


def _as_bytes(records: NDArray[np.void]) -> NDArray[np.uint8]:
    """A row of bytes for each game. NumPy copies records field by field, which is far slower."""
    return records.reshape(len(records), -1).view(np.uint8)
