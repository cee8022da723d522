"""The Python side of compiled games: `start` before the rounds, and `bonuses` after them."""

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
from .program import BEGIN, CLOSE_TRIAL, DUMP, LOAD, OPEN_TRIAL, RELEASE, STEP, Program
from .schema import Schema

_ROW, _GAME, _PLACE, _GENERATOR = range(4)
_ANY_SEED = np.random.SeedSequence(0)


def _call_manage_games(
    address: int, task: int, desks: Array, books: Array, jobs: Array, ints: Array, floats: Array
) -> Any:
    return call_address(address, (task, desks, books, jobs, ints, floats), 0)


_MANAGE_GAMES = EntryPoint(_call_manage_games, "compiled_games")


@dataclasses.dataclass(frozen=True)
class Compiled:
    """A mechanism, compiled for one number of arms and one horizon."""

    prototype: Mechanism
    arms: int
    horizon: int
    generators: GlobalGenerators
    schema: Schema
    program: Program
    opening: tuple[Mechanism, bytes] | None
    """The state after `start` and its tape, if these are the same in every game."""

    @functools.cached_property
    def draws(self) -> bool:
        """Whether anything after `start` can draw random numbers."""
        kind, fields = type(self.prototype), self.schema.fields[self.schema.root.key]
        holders = {name for name, layout in fields.items() if _may_hold_chance(layout)}
        in_bonuses = self.generators.needed or bool(holders & _names_used(kind, "bonuses"))
        return self.program.draws or in_bonuses

    @property
    def is_deterministic(self) -> bool:
        """Whether the mechanism is known to draw no random numbers, in `start` or later."""
        return bool(self.opening) and not self.draws

    def manage_games(
        self, task: int, desks: Array, books: Array, jobs: Array, buffer: Any = b""
    ) -> int:
        ints = np.frombuffer(buffer, np.int64) if len(buffer) else np.zeros(0, np.int64)
        return int(
            _MANAGE_GAMES.call(
                self.program.manage_games, task, desks, books, jobs, ints, ints.view(np.float64)
            )
        )

    @contextlib.contextmanager
    def on_trial(self) -> Iterator[None]:
        """The games played within are compared with Python's: see `guesses`."""
        nothing = np.zeros(0, DESK), np.zeros((0, 0), BOOK), np.zeros((0, 4), np.int64)
        self.manage_games(OPEN_TRIAL, *nothing)
        try:
            yield
        finally:
            self.manage_games(CLOSE_TRIAL, *nothing)

    def hook(self) -> "CompiledHook":
        return CompiledHook(self)


def packed_opening(game: Mechanism, schema: Schema, generator: Generator) -> bytes:
    buffer = layouts.StateBuffer(schema, generator)
    schema.root.write(game, buffer)
    if vars(game).keys() - schema.fields[schema.root.key].keys() - schema.unfit.keys():
        raise Bailout("a game starts with an attribute that the trial did not see")
    return bytes(buffer.content)


class CompiledHook(Interpreter):
    """In place of an `Interpreter`: the rounds need no Python."""

    def __init__(self, compiled: Compiled) -> None:
        super().__init__(compiled.prototype, compiled.arms, compiled.horizon, compiled.generators)
        self._compiled = compiled
        self._jobs = np.zeros((0, 4), np.int64)
        self._pays = type(compiled.prototype).bonuses is not Mechanism.bonuses
        self._room = 64

    def _step_games(self, desks: Array, books: Array) -> bool:
        if not len(self._jobs):
            self._take_on(desks, books)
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

    def _take_on(self, desks: Array, books: Array) -> None:
        self._jobs = np.zeros((len(desks), 4), np.int64)
        self._jobs[:, _ROW] = np.arange(len(desks))
        weakref.finalize(self, _release, self._compiled, desks, books, self._jobs, slice(None))

    def fork(
        self, rows: NDArray[np.int64], desks: Array, new_desks: Array, new_books: Array
    ) -> "CompiledHook":
        twin = copy.copy(self)
        twin._games, twin._generators = {}, {}
        twin._take_on(new_desks, new_books)
        going = np.flatnonzero(self._jobs[rows, _GAME])
        jobs = self._jobs[rows[going]]
        buffer = self._dump(desks, new_books, jobs)
        jobs[:, _ROW] = going
        for job, row in zip(jobs, rows[going].tolist(), strict=True) if self._generators else ():
            generator = twin._generators[job[_ROW]] = _copied(self._generators[row])
            job[_GENERATOR] = draws.address(generator)
            if row in self._games:
                known = {id(self._generators[row]): generator}
                twin._games[job[_ROW]] = copy.deepcopy(self._games[row], known)
        self._compiled.manage_games(LOAD, new_desks, new_books, jobs, buffer)
        twin._jobs[going] = jobs
        return twin

    def _dump(self, desks: Array, books: Array, jobs: Array) -> Array:
        """The state of these games on one tape. Each job gets its place there."""
        buffer = np.empty(self._room * len(jobs), np.int64)
        while (size := self._compiled.manage_games(DUMP, desks, books, jobs, buffer)) > len(buffer):
            buffer, self._room = np.empty(size, np.int64), 2 * size // len(jobs)
        return buffer

    def _begin(self, desks: Array, books: Array, rows: NDArray[np.int64]) -> None:
        compiled, jobs = self._compiled, self._jobs[rows]
        buffer = bytearray(compiled.opening[1] if compiled.opening else b"")
        jobs[:, _PLACE] = 0
        if compiled.draws or not compiled.opening or compiled.opening[0]._announcements:
            for job, row, key in zip(jobs, rows.tolist(), desks["key"][rows].tolist(), strict=True):
                generator = self._generators[row] = np.random.default_rng(key)
                job[_GENERATOR] = draws.address(generator)
                if compiled.opening:
                    game = copy.copy(compiled.opening[0])
                else:
                    job[_PLACE] = len(buffer) // 8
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
        """Play the report on each desk, as the engine would."""
        self._compiled.manage_games(STEP, desks, books, self._jobs)

    def games(self, desks: Array, books: Array, rows: NDArray[np.int64]) -> list[Mechanism]:
        """The games in `rows` as Python objects."""
        compiled, content = self._compiled, self._dump(desks, books, self._jobs[rows])
        buffer, games = layouts.StateBuffer(compiled.schema, None, content), []
        for row in rows.tolist():
            buffer.generator = self._generators.get(row)
            game = compiled.schema.root.read(buffer)
            if row in self._games:  # It has the attributes that stayed in Python.
                vars(self._games[row]).update(vars(game))
            games.append(self._games.get(row, game))
        return games


def _may_hold_chance(layout: layouts.Layout) -> bool:
    match layout:
        case layouts.Collection(item=item) | layouts.Table(item=item) | layouts.Maybe(item):
            return _may_hold_chance(item)
        case layouts.Tuple(items):
            return any(map(_may_hold_chance, items))
    return isinstance(layout, layouts.Randomness | layouts.Function | layouts.Object)


def _copied(generator: np.random.Generator) -> np.random.Generator:
    """Several times as fast as `copy.deepcopy`, which seeds a generator from the system first."""
    bits = np.random.PCG64(_ANY_SEED)
    bits.state = generator.bit_generator.state  # type: ignore[assignment]
    return np.random.Generator(bits)


def _release(compiled: Compiled, desks: Array, books: Array, jobs: Array, rows: Any) -> None:
    held = jobs[rows]
    compiled.manage_games(RELEASE, desks, books, held[held[:, _GAME] != 0])
    jobs[rows, _GAME] = 0


def _names_used(kind: type, method: str) -> set[str]:
    """The names in a method, and in the methods that it names."""
    names, waiting = set[str](), [getattr(kind, method).__code__]
    while waiting:
        code = waiting.pop()
        waiting += [each for each in code.co_consts if isinstance(each, CodeType)]
        for name in set(code.co_names) - names:
            names.add(name)
            for member in (vars(base).get(name) for base in kind.__mro__):
                function = member.fget if isinstance(member, property) else member
                waiting += [function.__code__] if isinstance(function, FunctionType) else []
    return names
