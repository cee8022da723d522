"""Trial games: in Python to learn the mechanism's types, then compiled to check that they agree."""

import builtins
import collections
import contextlib
import dataclasses
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..engine.state import OVER
from ..mechanisms import Mechanism, MechanismError
from ..mechanisms.global_generators import GlobalGenerators
from ..mechanisms.plain import BOOK, DESK, ENDED, REPORTED, STARTED, Interpreter, started
from . import program
from .hooks import Compiled, CompiledHook, packed_opening
from .kinds import FloatOrigins
from .obstacles import Bailout, Obstacle
from .schema import Schema

_LONGEST = (100_000, 10_000, 10_000, 1_000)
"""The most rounds that are played of each trial game."""
_OPENINGS = 8
_ENGINE_PARTS = ("rules", "desk_fields", "book_fields")


def _report(kind: int, mean: float, progress: float, intended: float, luck: list[float]) -> float:
    """Honest arms, erratic ones, ones that fall silent after a third of the game, silent ones."""
    if kind == 1:
        return luck[0] * (0.0, 1.0, 1.0, luck[1])[int(4 * luck[1])] if luck[0] < 0.9 else 1.0
    honest = kind == 0 or (kind == 2 and progress < 1 / 3)
    return intended * (luck[0] < mean) if honest else 0.0


@dataclasses.dataclass
class _Game:
    """All that the engine would take from one game."""

    rounds: list[tuple[Any, ...]]
    bonuses: list[float] | None


def _play(
    hook: Interpreter, kind: int, means: Sequence[float], horizon: int, watch: Callable[[int], None]
) -> _Game:
    desks, books = np.zeros(1, DESK), np.zeros((1, len(means)), BOOK)
    desks["horizon"], desks["key"], desks["news"] = horizon, kind, STARTED
    desk, turns = desks[0], np.zeros(1, np.int64)
    length, rounds = min(horizon, _LONGEST[kind]), list[tuple[Any, ...]]()
    hook(turns, desks, books)
    for now, luck in enumerate(np.random.default_rng(kind).random((length, 2)).tolist(), start=1):
        arm, intended = desk["arm"].item(), desk["intended"].item()
        if arm == OVER:
            break
        rounds.append((arm, desk["stage"], intended, *books[0, arm].item()[1:]))
        watch(now)
        desk["report"] = _report(kind, means[arm], now / length, intended, luck)
        if isinstance(hook, CompiledHook):
            hook.step(desks, books)
        else:
            desk["news"] = REPORTED
            if now == horizon:
                break
            hook(turns, desks, books)
    if len(rounds) < horizon and desk["arm"] != OVER:
        return _Game(rounds, None)
    desk["news"] |= ENDED
    hook(turns, desks, books)
    return _Game(rounds, books["bonus"][0].tolist())


def compile_mechanism(mechanism: Mechanism, means: Sequence[float], horizon: int) -> Compiled:
    """The compiled form of `mechanism`, once it has played the trial games as Python does."""
    if any(getattr(mechanism, name) != getattr(Mechanism, name) for name in _ENGINE_PARTS):
        raise Obstacle("it has kernels or fields of its own")
    if hasattr(mechanism, "__getattr__") or (
        hasattr(mechanism, "__slots__") and mechanism.__slots__
    ):
        raise Obstacle("its class has __getattr__ or __slots__")
    schema, size = Schema(type(mechanism)), (len(means), horizon)
    generators = GlobalGenerators(mechanism)

    def openings() -> Iterator[tuple[Mechanism, np.random.Generator]]:
        for own in map(np.random.default_rng, range(_OPENINGS)):
            with generators:
                game = started(mechanism, size, generators, own)
            yield game, own

    try:
        with np.errstate(all="ignore"), warnings.catch_warnings(), contextlib.redirect_stdout(None):
            warnings.simplefilter("ignore")
            for each in openings():
                schema.observe(*each, started=True)
            with _recording_float_origins() as float_origins:
                expected = [
                    _observe(
                        Interpreter(mechanism, *size, generators), kind, means, horizon, schema
                    )
                    for kind in range(4)
                ]
            made = program.build(mechanism, schema, float_origins, generators.needed)
            opening = _common_opening(list(openings()), schema)
            compiled = Compiled(mechanism, *size, generators, schema, made, opening)
            with compiled.on_trial(), _recording_float_origins() as in_bonuses:
                for kind, game in enumerate(expected):
                    _compare(game, _play(compiled.hook(), kind, means, horizon, lambda now: None))
            if any(
                place[0] == "round" and each - float_origins.get(place, each)
                for place, each in in_bonuses.items()
            ):
                raise Obstacle("bonuses rounds a NumPy float that was kept: keep float(…) of it")
    except Obstacle:
        raise
    except MechanismError as error:
        raise Obstacle(f"a trial game failed: {error}") from None
    except (Exception, SystemExit) as error:
        cause = f"a trial game failed: {type(error).__name__}: {error}"
        raise Obstacle((isinstance(error, Bailout) and str(error)) or cause) from None
    return compiled


@contextlib.contextmanager
def _recording_float_origins() -> Iterator[FloatOrigins]:
    """`round` and `sum` treat NumPy's floats otherwise than Python's, so note which they get."""
    float_origins: FloatOrigins = collections.defaultdict(set)

    def noting(function: Any) -> Callable[..., Any]:
        def noted(*args: Any, **kwargs: Any) -> Any:
            result, caller = function(*args, **kwargs), sys._getframe(1)
            code = caller.f_code
            if isinstance(result, float):
                place = function.__name__, code.co_qualname, caller.f_lineno - code.co_firstlineno
                float_origins[place].add(type(result).__module__)
            return result

        return noted

    originals = {"round": round, "sum": sum}
    vars(builtins).update({name: noting(each) for name, each in originals.items()})
    try:
        yield float_origins
    finally:
        vars(builtins).update(originals)


def _observe(
    interpreter: Interpreter, kind: int, means: Sequence[float], horizon: int, schema: Schema
) -> _Game:
    def look(now: int) -> None:
        if now < 20 or now & (now - 1) == 0 or now % 997 == 0 or now == horizon:
            schema.observe(*interpreter.game(0), started=False)

    return _play(interpreter, kind, means, horizon, look)


def _common_opening(
    games: Sequence[tuple[Mechanism, np.random.Generator]], schema: Schema
) -> tuple[Mechanism, bytes] | None:
    """The state after `start`, if it is all on the tape and owes nothing to chance."""
    openings = [(game, packed_opening(game, schema, generator)) for game, generator in games]
    untouched = all(
        generator.bit_generator.state == np.random.default_rng(seed).bit_generator.state
        for seed, (_, generator) in enumerate(games)
    )
    alike = untouched and len({(buffer, game._announcements) for game, buffer in openings}) == 1
    return openings[0] if alike and schema.unfit.keys() <= {"_announcements"} else None


def _compare(python: _Game, compiled: _Game) -> None:
    """Sums and logarithms may differ in their last bits. Nothing else may."""
    common = min(len(python.rounds), len(compiled.rounds))
    alike = np.isclose(python.rounds[:common], compiled.rounds[:common], rtol=1e-12, atol=1e-12)
    if not alike.all() or len(python.rounds) != len(compiled.rounds):
        first = common if alike.all() else int(np.argmin(alike.all(axis=1)))
        raise Obstacle(f"compiled, it played round {first + 1:,} of a trial game differently")
    if python.bonuses and not np.allclose(
        python.bonuses, compiled.bonuses or 0, rtol=1e-9, atol=1e-9
    ):
        raise Obstacle("compiled, it paid other bonuses in a trial game")
