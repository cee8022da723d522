"""Compile a mechanism, with trial games before and after.

A *trial game* is played without the engine, against arms that follow a fixed script. Each is played
first in Python, to learn the types of the mechanism's attributes. It is then played by the compiled
code, to check that the two agree. A game's *opening* is its state right after `start`.
"""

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

_TRIALS = _HONEST, _ERRATIC, _FALLING_SILENT, _SILENT = range(4)
"""The trial games, named for how their arms report. A game's number is also its seed."""
_MOST_ROUNDS = (100_000, 10_000, 10_000, 1_000)
"""The most rounds that are played of each trial game."""
_OPENINGS = 8
"""The number of seeds with which `start` is run, to see how the opening state varies."""
_ENGINE_PARTS = ("rules", "desk_fields", "book_fields")
"""A mechanism that overrides one of these has kernels or fields of its own, and is not compiled."""


def _trial_report(
    trial: int, mean: float, progress: float, intended: float, luck: list[float]
) -> float:
    """Return what the pulled arm reports in one round of a trial game.

    The scripts differ so as to lead the mechanism down different branches. An honest arm reports
    the intended fraction of a Bernoulli reward. An erratic one reports 0, 1 or anything between. A
    silent one reports 0, and one that falls silent is honest for the first third of the game.

    Args:
        trial: Which of the `_TRIALS` is being played.
        mean: The arm's mean reward.
        progress: The share of the trial game that has been played, from 0 to 1.
        intended: The fraction of its reward that honest play reports in this pull.
        luck: Two uniform draws from [0, 1).
    """
    if trial == _ERRATIC:
        return luck[0] * (0.0, 1.0, 1.0, luck[1])[int(4 * luck[1])] if luck[0] < 0.9 else 1.0
    honest = trial == _HONEST or (trial == _FALLING_SILENT and progress < 1 / 3)
    return intended * (luck[0] < mean) if honest else 0.0


@dataclasses.dataclass
class _TrialGame:
    """All that the mechanism decided in one trial game, as far as the engine would see it."""

    rounds: list[tuple[Any, ...]]
    """For each round: the arm, the stage, the honest fraction, whether that arm has been told a
    price, and the price."""
    bonuses: list[float] | None
    """Each arm's bonus, or None if the game was cut short."""


def _play(
    hook: Interpreter,
    trial: int,
    means: Sequence[float],
    horizon: int,
    watch: Callable[[int], None],
) -> _TrialGame:
    """Play one trial game in place of the engine, and return the mechanism's decisions.

    Args:
        hook: What runs the mechanism: an `Interpreter` for Python, or a `CompiledHook`.
        trial: Which of the `_TRIALS` to play.
        means: The mean reward of each arm.
        horizon: The length of the game. Play stops early after the trial's `_MOST_ROUNDS`.
        watch: Called with each round's number, from 1, once the round's arm has been chosen.
    """
    desks, books = np.zeros(1, DESK), np.zeros((1, len(means)), BOOK)
    desks["horizon"], desks["key"], desks["news"] = horizon, trial, STARTED
    desk, turns = desks[0], np.zeros(1, np.int64)
    length, rounds = min(horizon, _MOST_ROUNDS[trial]), list[tuple[Any, ...]]()
    hook(turns, desks, books)
    for now, luck in enumerate(np.random.default_rng(trial).random((length, 2)).tolist(), start=1):
        arm, intended = desk["arm"].item(), desk["intended"].item()
        if arm == OVER:
            break
        rounds.append((arm, desk["stage"], intended, *books[0, arm].item()[1:]))
        watch(now)
        desk["report"] = _trial_report(trial, means[arm], now / length, intended, luck)
        if isinstance(hook, CompiledHook):
            hook.step(desks, books)
        else:
            desk["news"] = REPORTED
            if now == horizon:
                break
            hook(turns, desks, books)
    if len(rounds) < horizon and desk["arm"] != OVER:
        return _TrialGame(rounds, None)
    desk["news"] |= ENDED
    hook(turns, desks, books)
    return _TrialGame(rounds, books["bonus"][0].tolist())


def compile_mechanism(mechanism: Mechanism, means: Sequence[float], horizon: int) -> Compiled:
    """Compile a mechanism, and check that it then plays the trial games as it does in Python.

    Args:
        mechanism: The instance of which each game gets a copy.
        means: The mean reward of each arm, for the trial games.
        horizon: The number of rounds in a game.

    Returns:
        The compiled mechanism, for this number of arms and this horizon.

    Raises:
        Obstacle: If the mechanism cannot be compiled, fails in a trial game, or plays one
            differently once it is compiled.
    """
    if any(getattr(mechanism, name) != getattr(Mechanism, name) for name in _ENGINE_PARTS):
        raise Obstacle("it has kernels or fields of its own")
    if hasattr(mechanism, "__getattr__") or getattr(mechanism, "__slots__", None):
        raise Obstacle("its class has __getattr__ or __slots__")
    schema, size = Schema(type(mechanism)), (len(means), horizon)
    generators = GlobalGenerators(mechanism)

    def openings() -> Iterator[tuple[Mechanism, np.random.Generator]]:
        """Yield a newly started game and its generator, for each of `_OPENINGS` seeds."""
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
                        Interpreter(mechanism, *size, generators), trial, means, horizon, schema
                    )
                    for trial in _TRIALS
                ]
            made = program.build(mechanism, schema, float_origins, generators.needed)
            opening = _common_opening(list(openings()), schema)
            compiled = Compiled(mechanism, *size, generators, schema, made, opening)
            with compiled.on_trial(), _recording_float_origins() as in_bonuses:
                for trial, game in enumerate(expected):
                    _compare(game, _play(compiled.hook(), trial, means, horizon, lambda now: None))
            # A NumPy float comes back from compiled code as a Python float, and rounds differently.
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
    """Record whether each call of `round` or `sum` returns NumPy's floats or Python's.

    Both functions treat the two kinds of float differently, and numba cannot tell them apart. So
    within this context the two built-ins are replaced by wrappers, which fill in the dict that is
    yielded. The compiler later picks the matching version for each call.
    """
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
    interpreter: Interpreter, trial: int, means: Sequence[float], horizon: int, schema: Schema
) -> _TrialGame:
    """Play one trial game in Python, and widen `schema` to fit the states that it passes through.

    Inspecting the state is slow, so that is done only in the first rounds, in those whose number is
    a power of two or a multiple of 997, and in the last. The other arguments and the result are
    those of `_play`.
    """

    def watch(now: int) -> None:
        if now < 20 or now & (now - 1) == 0 or now % 997 == 0 or now == horizon:
            schema.observe(*interpreter.game(0), started=False)

    return _play(interpreter, trial, means, horizon, watch)


def _common_opening(
    games: Sequence[tuple[Mechanism, np.random.Generator]], schema: Schema
) -> tuple[Mechanism, bytes] | None:
    """Return the opening that all games share, as an object and in packed form, or else None.

    With a common opening, `start` need not run again for each game. There is one if `start` drew no
    random numbers, left the same state and announcements every time, and set no attribute that has
    to stay in Python. `games` holds newly started games with their generators, which were seeded
    with 0, 1, 2 and so on.
    """
    openings = [(game, packed_opening(game, schema, generator)) for game, generator in games]
    untouched = all(
        generator.bit_generator.state == np.random.default_rng(seed).bit_generator.state
        for seed, (_, generator) in enumerate(games)
    )
    alike = untouched and len({(buffer, game._announcements) for game, buffer in openings}) == 1
    return openings[0] if alike and schema.unfit.keys() <= {"_announcements"} else None


def _compare(python: _TrialGame, compiled: _TrialGame) -> None:
    """Raise `Obstacle` unless a trial game came out the same in Python and in compiled code.

    Sums and logarithms may differ in their last bits, so numbers need only be very close.
    """
    common = min(len(python.rounds), len(compiled.rounds))
    alike = np.isclose(python.rounds[:common], compiled.rounds[:common], rtol=1e-12, atol=1e-12)
    if not alike.all() or len(python.rounds) != len(compiled.rounds):
        first = common if alike.all() else int(np.argmin(alike.all(axis=1)))
        raise Obstacle(f"compiled, it played round {first + 1:,} of a trial game differently")
    if python.bonuses and not np.allclose(
        python.bonuses, compiled.bonuses or 0, rtol=1e-9, atol=1e-9
    ):
        raise Obstacle("compiled, it paid other bonuses in a trial game")
