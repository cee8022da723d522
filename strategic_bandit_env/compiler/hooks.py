"""The Python side of compiled games: `start` before the rounds, and `bonuses` after them.

A *hook* is the object that the engine calls when a mechanism needs Python. The hook here moves each
game's state into compiled code after `start`, and back out for `bonuses`. The state travels in a
*state buffer*, a flat array of 8-byte numbers (see `layouts`).

`desks` holds the mechanism's record for each game of a batch, and `books` its records for each
game's arms. A game's *row* is its index in both. A *job* is four integers that tell compiled code
which game to work on (see `program`).
"""

import contextlib
import copy
import dataclasses
import functools
import weakref
from collections.abc import Iterator
from types import CodeType, FunctionType
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..engine.jit import Array, EntryPoint, call_address
from ..mechanisms import Mechanism
from ..mechanisms.global_draws import Generator
from ..mechanisms.global_generators import GlobalGenerators
from ..mechanisms.plain import BOOK, DESK, ENDED, STARTED, Interpreter, started
from . import draws, layouts
from .obstacles import Bailout
from .program import (
    BEGIN,
    CLOSE_TRIAL,
    DUMP,
    JOB_GAME,
    JOB_GENERATOR,
    JOB_OFFSET,
    JOB_ROW,
    LOAD,
    OPEN_TRIAL,
    RELEASE,
    STEP,
    Program,
)
from .schema import Schema

_ANY_SEED = np.random.SeedSequence(0)
"""A seed for generators whose state is overwritten at once."""


def _call_manage_games(
    address: int, task: int, desks: Array, books: Array, jobs: Array, ints: Array, floats: Array
) -> Any:
    """Call the compiled `manage_games` at `address` with the other arguments.

    Python cannot call machine code by its address, so this function is compiled to do that. One
    compiled copy serves every mechanism.
    """
    return call_address(address, (task, desks, books, jobs, ints, floats), 0)


_MANAGE_GAMES = EntryPoint(_call_manage_games, "compiled_games")


@dataclasses.dataclass(frozen=True)
class Compiled:
    """A mechanism, compiled for one number of arms and one horizon."""

    prototype: Mechanism
    """The instance of which each game gets a copy."""
    arms: int
    horizon: int
    generators: GlobalGenerators
    """The context in which `np.random` and `random` draw from a game's own generator."""
    schema: Schema
    """The layouts of the mechanism's attributes."""
    program: Program
    """The machine code."""
    opening: tuple[Mechanism, bytes] | None
    """The state after `start`, as an object and in packed form, if it is the same in every game."""

    @functools.cached_property
    def draws(self) -> bool:
        """Whether anything after `start` may draw random numbers.

        For the rounds, the machine code shows this. `bonuses` is taken to draw if the mechanism may
        use a global generator, or if `bonuses` names an attribute that may hold a generator.
        """
        kind, fields = type(self.prototype), self.schema.fields[self.schema.root.key]
        holders = {name for name, layout in fields.items() if _may_hold_generator(layout)}
        in_bonuses = self.generators.needed or bool(holders & _names_used(kind, "bonuses"))
        return self.program.draws or in_bonuses

    @property
    def is_deterministic(self) -> bool:
        """Whether the mechanism is known to draw no random numbers, in `start` or later."""
        return bool(self.opening) and not self.draws

    def manage_games(
        self, task: int, desks: Array, books: Array, jobs: Array, buffer: Any = b""
    ) -> int:
        """Have the compiled code carry out one task on some games.

        Args:
            task: One of the tasks that `program` defines, such as `BEGIN` or `DUMP`.
            desks: The desks of the whole batch.
            books: The books of the whole batch.
            jobs: A job for each game to work on. `BEGIN` and `LOAD` write each new object's address
                into its job, and `DUMP` writes the offset of each game's state.
            buffer: The state buffer that `BEGIN` and `LOAD` read, or that `DUMP` fills.

        Returns:
            For `DUMP`, how many numbers the states take up, even if the buffer is too short for
                them. For any other task, 0.
        """
        ints = np.frombuffer(buffer, np.int64) if len(buffer) else np.zeros(0, np.int64)
        return int(
            _MANAGE_GAMES.call(
                self.program.manage_games, task, desks, books, jobs, ints, ints.view(np.float64)
            )
        )

    @contextlib.contextmanager
    def on_trial(self) -> Iterator[None]:
        """Mark the games that are played within this context as trial games.

        The caller must compare them with Python's, because the code will from then on trust every
        guess that they relied on (see `guesses`).
        """
        nothing = np.zeros(0, DESK), np.zeros((0, 0), BOOK), np.zeros((0, 4), np.int64)
        self.manage_games(OPEN_TRIAL, *nothing)
        try:
            yield
        finally:
            self.manage_games(CLOSE_TRIAL, *nothing)

    def hook(self) -> "CompiledHook":
        """Return a new hook, which runs this mechanism for one batch of games."""
        return CompiledHook(self)


def packed_opening(game: Mechanism, schema: Schema, generator: Generator) -> bytes:
    """Return the state of a newly started game as the content of a state buffer.

    Args:
        game: The mechanism object, right after `start`.
        schema: The layouts of its attributes.
        generator: The generator that `start` was given.

    Raises:
        Bailout: If the game has an attribute, or a type of value, that the schema does not cover.
    """
    buffer = layouts.StateBuffer(schema, generator)
    schema.root.write(game, buffer)
    if vars(game).keys() - schema.fields[schema.root.key].keys() - schema.unfit.keys():
        raise Bailout("a game starts with an attribute that the trial did not see")
    return bytes(buffer.content)


class CompiledHook(Interpreter):
    """The hook for a batch of compiled games. Python runs only when a game starts or ends.

    It takes the place of an `Interpreter`, which would also run every round in Python.
    """

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled.prototype, compiled.arms, compiled.horizon, compiled.generators)
        self._compiled = compiled
        self._jobs = np.zeros((0, 4), np.int64)
        """A job for each game of the batch. They are made when the batch first calls the hook."""
        self._pays = type(compiled.prototype).bonuses is not Mechanism.bonuses
        self._room_per_game = 64
        """How many numbers of a state buffer to allow for each game. `_dump` raises it at need."""

    def _step_games(self, desks: Array, books: Array) -> bool:
        """Settle the games that have ended, and begin those that the engine has just started.

        Each desk's `news` says which has happened. An ended game's bonuses are written to its book,
        and its compiled object is freed. Return whether any game was begun.
        """
        if not len(self._jobs):
            self._make_jobs(desks, books)
        news = desks["news"]
        if not news.any():
            return False
        new, ended = np.flatnonzero(news == STARTED), np.flatnonzero(news & ENDED)
        news[:] = 0
        if ended.size and self._pays:
            bonuses = []
            for row, game in zip(ended.tolist(), self.games(desks, books, ended), strict=True):
                if self._globals.needed:
                    self._globals.serve(game, self._generators[row])
                bonuses.append(self._bonuses(game))
            books["bonus"][ended] = bonuses
        _release(self._compiled, desks, books, self._jobs, np.concatenate([new, ended]))
        if new.size:
            self._begin(desks, books, new)
        return bool(new.size)

    def _make_jobs(self, desks: Array, books: Array) -> None:
        """Make an empty job for each desk, and have the games freed when this hook is collected."""
        self._jobs = np.zeros((len(desks), 4), np.int64)
        self._jobs[:, JOB_ROW] = np.arange(len(desks))
        weakref.finalize(self, _release, self._compiled, desks, books, self._jobs, slice(None))

    def fork(
        self, rows: NDArray[np.int64], desks: Array, new_desks: Array, new_books: Array
    ) -> "CompiledHook":
        """Return a hook for copies of some games, which go on independently of the originals.

        Args:
            rows: The rows of the games to copy.
            desks: The desks of the original batch.
            new_desks: The desks of the copies, already filled in, in the order of `rows`.
            new_books: The books of the copies, likewise.
        """
        twin = copy.copy(self)
        twin._games, twin._generators = {}, {}
        twin._make_jobs(new_desks, new_books)
        going = np.flatnonzero(self._jobs[rows, JOB_GAME])
        jobs = self._jobs[rows[going]]
        buffer = self._dump(desks, new_books, jobs)
        jobs[:, JOB_ROW] = going
        if self._generators:
            for job, row in zip(jobs, rows[going].tolist(), strict=True):
                generator = twin._generators[job[JOB_ROW]] = _copied(self._generators[row])
                job[JOB_GENERATOR] = draws.address(generator)
                if row in self._games:
                    known = {id(self._generators[row]): generator}
                    twin._games[job[JOB_ROW]] = copy.deepcopy(self._games[row], known)
        self._compiled.manage_games(LOAD, new_desks, new_books, jobs, buffer)
        twin._jobs[going] = jobs
        return twin

    def _dump(self, desks: Array, books: Array, jobs: Array) -> Array:
        """Return a state buffer with the games of `jobs`, and write each one's offset to its job.

        The size of the states is not known beforehand. If the buffer turns out too short, they are
        dumped again into a longer one.
        """
        buffer = np.empty(self._room_per_game * len(jobs), np.int64)
        while (size := self._compiled.manage_games(DUMP, desks, books, jobs, buffer)) > len(buffer):
            buffer, self._room_per_game = np.empty(size, np.int64), 2 * size // len(jobs)
        return buffer

    def _begin(self, desks: Array, books: Array, rows: NDArray[np.int64]) -> None:
        """Start the games in `rows`, load them into compiled code, and choose their first arms.

        If all games have the same opening, they are loaded from one packed copy of it. Otherwise
        `start` runs in Python for each game. Raise `Bailout` if an opening is one that the compiled
        code cannot take.
        """
        compiled, jobs = self._compiled, self._jobs[rows]
        buffer = bytearray(compiled.opening[1] if compiled.opening else b"")
        jobs[:, JOB_OFFSET] = 0
        if compiled.draws or not compiled.opening or compiled.opening[0]._announcements:
            for job, row, key in zip(jobs, rows.tolist(), desks["key"][rows].tolist(), strict=True):
                generator = self._generators[row] = np.random.default_rng(key)
                job[JOB_GENERATOR] = draws.address(generator)
                if compiled.opening:
                    game = copy.copy(compiled.opening[0])
                else:
                    job[JOB_OFFSET] = len(buffer) // 8
                    size = compiled.arms, compiled.horizon
                    game = started(compiled.prototype, size, self._globals, generator)
                    if game._seeded and compiled.program.draws:
                        raise Bailout("it seeds a global generator, and draws during the rounds")
                    self._games[row] = game
                    buffer += packed_opening(game, compiled.schema, generator)
                self._announce(game, books[row])
        self._open(desks, rows)
        desks["step"][rows] = compiled.program.step
        try:
            compiled.manage_games(BEGIN, desks, books, jobs, buffer)
        finally:
            self._jobs[rows] = jobs

    def step(self, desks: Array, books: Array) -> None:
        """Play one round of each game, with the report that is on its desk.

        Only trial games need this. In other games, the engine calls the compiled step itself.
        """
        self._compiled.manage_games(STEP, desks, books, self._jobs)

    def games(self, desks: Array, books: Array, rows: NDArray[np.int64]) -> list[Mechanism]:
        """Return the present state of the games in `rows` as Python mechanism objects."""
        compiled, content = self._compiled, self._dump(desks, books, self._jobs[rows])
        buffer, games = layouts.StateBuffer(compiled.schema, None, content), []
        for row in rows.tolist():
            buffer.generator = self._generators.get(row)
            game = compiled.schema.root.read(buffer)
            if row in self._games:  # That object still has the attributes that stayed in Python.
                vars(self._games[row]).update(vars(game))
            games.append(self._games.get(row, game))
        return games


def _may_hold_generator(layout: layouts.Layout) -> bool:
    """Return whether a value of this layout might give access to the game's random generator.

    To be safe, any function or object is assumed to do so.
    """
    match layout:
        case layouts.Collection(item=item) | layouts.Table(item=item) | layouts.Maybe(item):
            return _may_hold_generator(item)
        case layouts.Tuple(items):
            return any(map(_may_hold_generator, items))
    return isinstance(layout, layouts.Randomness | layouts.Function | layouts.Object)


def _copied(generator: np.random.Generator) -> np.random.Generator:
    """Return a copy of a PCG64 generator, which will draw the same numbers.

    This is several times as fast as `copy.deepcopy`, which first seeds a generator from the system.
    """
    bits = np.random.PCG64(_ANY_SEED)
    bits.state = generator.bit_generator.state  # type: ignore[assignment]
    return np.random.Generator(bits)


def _release(compiled: Compiled, desks: Array, books: Array, jobs: Array, rows: Any) -> None:
    """Free the compiled objects of the games in `rows`, and clear their addresses in `jobs`.

    `rows` is an array of indices or a slice. Rows that have no object are skipped.
    """
    held = jobs[rows]
    compiled.manage_games(RELEASE, desks, books, held[held[:, JOB_GAME] != 0])
    jobs[rows, JOB_GAME] = 0


def _names_used(kind: type, method: str) -> set[str]:
    """Return the attribute and global names that a `method` of the class `kind` mentions.

    The search goes on into inner functions, and into each method or property of the class and its
    bases whose name turns up.
    """
    names, waiting = set[str](), [getattr(kind, method).__code__]
    while waiting:
        code = waiting.pop()
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
        for name in set(code.co_names) - names:
            names.add(name)
            for member in (vars(base).get(name) for base in kind.__mro__):
                function = member.fget if isinstance(member, property) else member
                if isinstance(function, FunctionType):
                    waiting.append(function.__code__)
    return names
