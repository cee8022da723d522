"""A mechanism as machine code: a `step` for each round, and the moving of its state in and out."""

import contextlib
import dataclasses
import functools
import pickle
import sys
import warnings
from collections.abc import Callable
from typing import Any

import llvmlite.binding
import numba
import numpy as np
from numba.core import errors, types
from numba.core.compiler_lock import global_compiler_lock
from numba.core.registry import cpu_target

from ..engine import cache
from ..engine.jit import Array, Record
from ..engine.state import OVER
from ..mechanisms import Mechanism
from ..mechanisms.plain import BOOK, DESK
from ..support.fingerprints import Fingerprint
from . import draws, guesses, primitives, references
from .draws import serve
from .guesses import set_on_trial
from .kinds import FloatOrigins, Source, lists_in_dicts, present, reinterpret
from .layouts import Code
from .obstacles import Bailout, Obstacle, untranslatable
from .primitives import surely
from .references import address_of, free_spent, game_at, release
from .schema import Schema
from .unit import Unit

BEGIN, STEP, DUMP, LOAD, RELEASE, OPEN_TRIAL, CLOSE_TRIAL = range(7)
"""What `manage_games` can do to games."""

_BOOK = types.Array(numba.from_dtype(BOOK), 1, "C")
_INTS, _FLOATS = types.int64[::1], types.float64[::1]
_STEP = numba.from_dtype(DESK), _BOOK, types.float64
_MANAGE_GAMES = (
    *(types.int64, types.Array(numba.from_dtype(DESK), 1, "C"), _BOOK.copy(ndim=2)),
    *(types.int64[:, ::1], _INTS, _FLOATS),
)
_HIDDEN = {
    "_book_": _BOOK,
    "_heard_": types.boolean,
    "_generator_": types.int64,
    **references.FIELDS,
}
_ATTEMPTS = 12


@dataclasses.dataclass(frozen=True)
class Program:
    step: int
    manage_games: int
    """Like `step`, the address of a function."""
    draws: bool
    """Whether it draws random numbers."""
    library: Any


def _announce(self: Any, arm: int, price: float) -> None:
    if self._heard_:  # Nobody hears what is said after the last round.
        if not (0 <= arm < len(self._book_) and 0 <= price <= 1):
            raise Bailout
        entry = self._book_[arm]
        entry.announced, entry.price = 1, price


def _stage_number(stages: Any, stage: Any, current: int) -> int:
    if stage is None:
        return current
    for number in range(len(stages)):
        if stages[number] == stage:
            return number
    raise Bailout


def _take(game: Any, desk: Record, arms: int, arm: Any) -> None:
    if arm is None:
        desk.arm = OVER
    else:
        if not 0 <= arm < arms:
            raise Bailout
        desk.arm = surely(arm)
        intended = game.honest_fraction(desk.arm)
        if not 0 <= intended <= 1:
            raise Bailout
        desk.intended = intended
    desk.stage = _stage_number(game.stages, game.stage, desk.stage)


def _entry_points(root: Any, load: Any, dump: Any, serving: bool) -> tuple[Any, Any]:
    """The compiled twin of `Interpreter`'s round. A report below 0 stands for a game's start."""

    def step(desk: Record, book: Array, report: float) -> None:
        game = game_at(desk.game, root)
        if serving:
            serve(game._generator_)
        if report >= 0:
            desk.rounds += 1
            game._heard_ = desk.rounds < desk.horizon
            game.record(desk.arm, report)
        if game._heard_:
            _take(game, desk, len(book), game.choose())
        free_spent(game)

    def manage_games(
        task: int, desks: Array, books: Array, jobs: Array, ints: Array, floats: Array
    ) -> int:
        """Each job is a row, its game, a place on the tape, and a generator."""
        at = 0
        if task >= OPEN_TRIAL:
            set_on_trial(task == OPEN_TRIAL)
        for job in jobs:
            if task == RELEASE:
                release(job[1])
            elif task == DUMP:
                job[2], at = at, dump(game_at(job[1], root), ints, floats, at)
            else:
                desk, book = desks[job[0]], books[job[0]]
                if task != STEP:
                    game = load(ints, floats, job[2], job[3])
                    game._book_, game._heard_, game._spent_ = book, True, [0]
                    game._generator_ = job[3]
                    job[1] = desk.game = address_of(game)
                if task != LOAD:
                    step(desk, book, desk.report if task == STEP else -1.0)
        return at

    return step, manage_games


def _transfer(unit: Unit, head: str, write: Callable[[Code], Any]) -> Any:
    code = Code(unit.schema, lambda layout: layout.numba_type(unit))
    code.say(f"return {write(code) or 'at'}")
    scope = {**vars(primitives), **code.constants, "reinterpret": reinterpret, "np": np}
    exec("\n".join([f"def transfer({head}):", *code.lines]), scope)
    return scope["transfer"]


def _attempt(unit: Unit) -> list[str] | None:
    """The names of the two entry points, or None if the types turned out too narrow."""
    root, revision = unit.schema.root, unit.schema.revision
    kind = root.numba_type(unit)
    load = _transfer(unit, "ints, floats, at, generator", root.load)
    dump = _transfer(unit, "game, ints, floats, at", functools.partial(root.dump, name="game"))
    step, manage_games = _entry_points(kind, load, dump, unit.serving)
    failure, returned = None, types.none
    # One at a time, so that each can widen the attributes that another reads.
    for name, arguments in (("record", (types.int64, types.float64)), ("choose", ())):
        with contextlib.suppress(errors.TypingError):
            returned = unit.member_type(kind, name).get_call_type(None, arguments, {}).return_type
    try:
        names = [
            unit.compile(Source(function), arguments).fndesc.llvm_func_name
            for function, arguments in ((step, _STEP), (manage_games, _MANAGE_GAMES))
            if unit.schema.revision == revision
        ]
    except errors.TypingError:
        failure = _most_telling(unit.obstacles)
    if unit.schema.revision != revision:
        return None
    if failure:
        raise failure
    if not isinstance(present(returned), types.Integer | types.Boolean | types.NoneType):
        raise Obstacle("choose may return something other than a whole number")
    return names


def _most_telling(obstacles: list[Obstacle]) -> Obstacle:
    """The innermost one that points into the user's code."""
    here = __file__.rpartition("compiler")[0]
    theirs = [each for each in obstacles if each.file and not each.file.startswith(here)]
    if plain := [each for each in theirs if here not in str(each)]:
        return plain[0]
    if not theirs:
        return obstacles[0]
    return untranslatable(theirs[0].file or "", theirs[0].line or 0)


def _compile(schema: Schema, float_origins: FloatOrigins, serving: bool) -> dict[str, Any]:
    conversions: dict[Any, Any] = {}
    for _ in range(_ATTEMPTS):
        unit = Unit(
            schema, conversions, float_origins, serving, {Mechanism.announce: _announce}, _HIDDEN
        )
        if names := _attempt(unit):
            break
    else:
        raise Obstacle("the types of its attributes do not settle")
    library, module = unit.library, unit.library._final_module
    library.add_ir_module(references.counters(library.codegen))
    for other in dict.fromkeys(library._linking_libraries):
        module.link_in(other._get_module_for_linking(), preserve=True)
    library._linking_libraries.clear()
    for function in module.functions:  # What nothing else can call, LLVM may inline and drop.
        if not function.is_declaration and function.name not in names:
            function.linkage = llvmlite.binding.Linkage.internal
    guesses.keep_private(module)
    library.finalize()
    return {
        "library": unit.library,
        "names": names,
        "draws": any(each.name.startswith("random_") for each in module.functions),
    }


def build(
    mechanism: Mechanism, schema: Schema, float_origins: FloatOrigins, serving: bool
) -> Program:
    """Compile, or load what was compiled for the same code and shapes. `schema` may be widened."""
    kind = type(mechanism)
    code = Fingerprint(tuple(schema.classes.values()), lines=True, like=mechanism).digest
    late = {key: sorted(names) for key, names in schema.late.items()}
    noted = sorted((place, sorted(each)) for place, each in float_origins.items())
    name = cache.key("mechanism", code, schema.fields, late, schema.unfit, noted, serving)
    with cache.claim(name), global_compiler_lock, lists_in_dicts(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # numba's are about casts that lowering checks.
        draws.link()
        cpu_target.target_context.refresh()
        cpu_target.typing_context.refresh()
        if stored := cache.read(name):
            made = pickle.loads(stored)
            if "obstacle" in made:
                raise Obstacle(made["obstacle"])
            made["library"] = cpu_target.target_context.codegen().unserialize_library(
                made["library"]
            )
            schema.fields, schema.late = made["fields"], made["late"]
            for text in made["words"]:
                schema.word(text)
        else:
            print(f"Compiling {kind.__name__} on first use (a few seconds)…", file=sys.stderr)
            try:
                made = _compile(schema, float_origins, serving)
            except Obstacle as obstacle:
                cache.write(name, pickle.dumps({"obstacle": str(obstacle)}))
                raise
            if not made["library"].has_dynamic_globals:
                words = [each for each in schema.symbols.values() if type(each) is str]
                kept = {"fields": schema.fields, "late": schema.late, "words": words}
                kept["library"] = made["library"].serialize_using_object_code()
                cache.write(name, pickle.dumps(made | kept))
        step, manage_games = map(made["library"].get_pointer_to_function, made["names"])
    return Program(step, manage_games, made["draws"], made["library"])
