"""Build a mechanism's machine code, or load it from the cache.

The code has two entry points. The engine calls `step` to play one round of one game. Python calls
`manage_games` to move games into and out of compiled code. That function takes a task and an array
of *jobs*, each of which is four integers that identify one game.

A *desk* is the mechanism's record for one game, and a *book* holds its records for that game's
arms. The functions from `_announce` to `manage_games` never run in Python: they are compiled
together with the user's methods.
"""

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
"""The tasks of `manage_games`.

- BEGIN: Make each game's object from the state buffer, and choose the first arm.
- STEP: Play one round, with the report that is on the desk.
- DUMP: Write each game's state to the state buffer.
- LOAD: Make each game's object from the state buffer, for a game that is already under way.
- RELEASE: Free each game's object.
- OPEN_TRIAL, CLOSE_TRIAL: Mark the start and the end of the trial games. These take no jobs.
"""
JOB_ROW, JOB_GAME, JOB_OFFSET, JOB_GENERATOR = range(4)
"""The columns of a job: the game's row in its batch, the address of its compiled object (0 if it
has none), the offset of its state in the state buffer, and the address of its random generator."""

_BOOK = types.Array(numba.from_dtype(BOOK), 1, "C")
_INTS, _FLOATS = types.int64[::1], types.float64[::1]
_STEP_ARGUMENTS = numba.from_dtype(DESK), _BOOK, types.float64
_MANAGE_GAMES_ARGUMENTS = (
    *(types.int64, types.Array(numba.from_dtype(DESK), 1, "C"), _BOOK.copy(ndim=2)),
    *(types.int64[:, ::1], _INTS, _FLOATS),
)
_HIDDEN_FIELDS = {
    "_book_": _BOOK,  # The game's book, to which `announce` writes.
    "_heard_": types.boolean,  # Whether a round is still to come, in which arms can hear a price.
    "_generator_": types.int64,  # The address of the game's random generator.
    **references.FIELDS,
}
"""The fields that a compiled mechanism object has besides the user's attributes."""
_MOST_ATTEMPTS = 12
"""How often compiling may start, with ever wider layouts, before the compiler gives up."""


@dataclasses.dataclass(frozen=True)
class Program:
    """The machine code of one mechanism."""

    step: int
    """The address of the function that plays one round of one game."""
    manage_games: int
    """The address of the function that makes, dumps and frees games."""
    draws: bool
    """Whether the code contains any random draw."""
    library: Any
    """numba's library of the code. The addresses are valid for as long as it is kept."""


def _announce(self: Any, arm: int, price: float) -> None:
    """Write a price to an arm's entry in the book. This is the compiled `Mechanism.announce`."""
    if self._heard_:  # Nobody hears what is said after the last round.
        if not (0 <= arm < len(self._book_) and 0 <= price <= 1):
            raise Bailout
        entry = self._book_[arm]
        entry.announced, entry.price = 1, price


def _stage_number(stages: Any, stage: Any, current: int) -> int:
    """Return the index of the label `stage` in `stages`, or `current` if `stage` is None.

    An unknown stage bails out, so that Python raises the proper error.
    """
    if stage is None:
        return current
    for number in range(len(stages)):
        if stages[number] == stage:
            return number
    raise Bailout


def _post_choice(game: Any, desk: Record, arms: int, arm: Any) -> None:
    """Write the mechanism's choice to the desk: the arm, its honest fraction and the stage.

    `arm` is what `game.choose` returned, and None ends the game. `arms` is the number of arms. A
    value that is out of range bails out, so that Python raises the proper error.
    """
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
    """Return the functions `step` and `manage_games` for one mechanism, ready to be compiled.

    Args:
        root: The numba type of the mechanism object.
        load: The function that makes a mechanism object from a state buffer.
        dump: The function that writes a mechanism object to a state buffer.
        serving: Whether `np.random` and `random` have to draw from the game's own generator.
    """

    def step(desk: Record, book: Array, report: float) -> None:
        """Record the pulled arm's `report`, and choose the next arm unless the game is over.

        This is the compiled counterpart of a round in `Interpreter`. A report below 0 stands for
        the start of a game, when there is nothing to record.
        """
        game = game_at(desk.game, root)
        if serving:
            serve(game._generator_)
        if report >= 0:
            desk.rounds += 1
            game._heard_ = desk.rounds < desk.horizon
            game.record(desk.arm, report)
        if game._heard_:
            _post_choice(game, desk, len(book), game.choose())
        free_spent(game)

    def manage_games(
        task: int, desks: Array, books: Array, jobs: Array, ints: Array, floats: Array
    ) -> int:
        """Carry out `task` on the game of each job, and return how many numbers were dumped.

        `ints` and `floats` are two views of the same state buffer.
        """
        at = 0
        if task >= OPEN_TRIAL:
            set_on_trial(task == OPEN_TRIAL)
        for job in jobs:
            if task == RELEASE:
                release(job[JOB_GAME])
            elif task == DUMP:
                job[JOB_OFFSET], at = at, dump(game_at(job[JOB_GAME], root), ints, floats, at)
            else:
                desk, book = desks[job[JOB_ROW]], books[job[JOB_ROW]]
                if task != STEP:
                    game = load(ints, floats, job[JOB_OFFSET], job[JOB_GENERATOR])
                    game._book_, game._heard_, game._spent_ = book, True, [0]
                    game._generator_ = job[JOB_GENERATOR]
                    job[JOB_GAME] = desk.game = address_of(game)
                if task != LOAD:
                    step(desk, book, desk.report if task == STEP else -1.0)
        return at

    return step, manage_games


def _generate_transfer(unit: Unit, head: str, write: Callable[[Code], Any]) -> Any:
    """Return a newly written Python function that loads or dumps the mechanism's state.

    Args:
        unit: The attempt in which the function will be compiled.
        head: The function's parameters, as source text.
        write: Adds the function's body to a `Code`, and returns the expression for its result. If
            it returns None, the result is `at`, the position reached in the state buffer.
    """
    code = Code(unit.schema, lambda layout: layout.numba_type(unit))
    code.say(f"return {write(code) or 'at'}")
    scope = {**vars(primitives), **code.constants, "reinterpret": reinterpret, "np": np}
    exec("\n".join([f"def transfer({head}):", *code.lines]), scope)
    return scope["transfer"]


def _attempt(unit: Unit) -> list[str] | None:
    """Try once to compile both entry points into `unit`, and return their names in its library.

    Return None if a layout or a list had to be widened on the way, since another attempt is then
    needed. Raise `Obstacle` if compiling failed although nothing was widened.
    """
    root, revision = unit.schema.root, unit.schema.revision
    kind = root.numba_type(unit)
    load = _generate_transfer(unit, "ints, floats, at, generator", root.load)
    dump = _generate_transfer(
        unit, "game, ints, floats, at", functools.partial(root.dump, name="game")
    )
    step, manage_games = _entry_points(kind, load, dump, unit.serving)
    failure, returned = None, types.none
    # Compile each method by itself first. One that fails may need an attribute to be wider, and
    # this gives the other method the chance to widen it.
    for name, arguments in (("record", (types.int64, types.float64)), ("choose", ())):
        with contextlib.suppress(errors.TypingError):
            returned = unit.member_type(kind, name).get_call_type(None, arguments, {}).return_type
    try:
        names = [
            unit.compile(Source(function), arguments).fndesc.llvm_func_name
            for function, arguments in (
                (step, _STEP_ARGUMENTS),
                (manage_games, _MANAGE_GAMES_ARGUMENTS),
            )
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
    """Return the obstacle that will help the user most, from a list that has the innermost first.

    That is the first one that lies in the user's code, and whose text names no file of this
    package. Failing that, the first of the user's lines that failed is quoted. If no obstacle lies
    in the user's code, the innermost is returned.
    """
    our_folder = __file__.rpartition("compiler")[0]
    theirs = [each for each in obstacles if each.file and not each.file.startswith(our_folder)]
    if plain := [each for each in theirs if our_folder not in str(each)]:
        return plain[0]
    if not theirs:
        return obstacles[0]
    return untranslatable(theirs[0].file or "", theirs[0].line or 0)


def _compile(schema: Schema, float_origins: FloatOrigins, serving: bool) -> dict[str, Any]:
    """Compile until the layouts stop widening, and link the result into one optimised library.

    The arguments are those of `build`. The result holds the "library", the "names" of the two entry
    points in it, and whether the code "draws" random numbers.
    """
    conversions: dict[Any, Any] = {}
    for _ in range(_MOST_ATTEMPTS):
        unit = Unit(
            schema,
            conversions,
            float_origins,
            serving,
            {Mechanism.announce: _announce},
            _HIDDEN_FIELDS,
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
    for function in module.functions:  # LLVM may inline an internal function, and then drop it.
        if not function.is_declaration and function.name not in names:
            function.linkage = llvmlite.binding.Linkage.internal
    guesses.keep_private(module)
    library.finalize()
    return {
        "library": library,
        "names": names,
        "draws": any(each.name.startswith("random_") for each in module.functions),
    }


def build(
    mechanism: Mechanism, schema: Schema, float_origins: FloatOrigins, serving: bool
) -> Program:
    """Compile a mechanism, or load what was compiled earlier for the same code and layouts.

    Args:
        mechanism: The mechanism to compile.
        schema: The layouts that the trial games showed. They are widened in place as needed.
        float_origins: Which calls of `round` and `sum` gave NumPy's floats, and which Python's.
        serving: Whether `np.random` and `random` have to draw from the game's own generator.

    Returns:
        The machine code, ready to be called.

    Raises:
        Obstacle: If the mechanism cannot be compiled. That outcome is cached too.
    """
    kind = type(mechanism)
    code = Fingerprint(tuple(schema.classes.values()), lines=True, like=mechanism).digest
    late = {key: sorted(names) for key, names in schema.late.items()}
    noted = sorted((place, sorted(each)) for place, each in float_origins.items())
    name = cache.key("mechanism", code, schema.fields, late, schema.unfit, noted, serving)
    with cache.claim(name), global_compiler_lock, lists_in_dicts(), warnings.catch_warnings():
        warnings.simplefilter("ignore")  # numba warns of casts, which our own lowering checks.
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
