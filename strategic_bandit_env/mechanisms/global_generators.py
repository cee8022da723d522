"""Making `np.random` and `random` draw from a game's own stream while a mechanism's code runs.

For just that long, the functions of the two modules are replaced by *stand-ins*. A stand-in draws
from the generator of the game that its thread is playing, and passes the calls of any other thread
on to the original function. So one seed fixes the games, and the user's global generators are left
as they were.

A game that seeds a global generator gets a private copy of that generator, and draws from the copy
from then on. So the game sees the very numbers that it would see in plain Python.
"""

import contextlib
import copy
import functools
import itertools
import random
import sys
import threading
from collections.abc import Callable
from types import FunctionType
from typing import Any, TypeVar

import numpy as np

from ..support import provenance
from ..support.fingerprints import Fingerprint
from .global_draws import DRAWS, Generator

Value = TypeVar("Value")

LOCK = threading.RLock()
"""The lock to hold while borrowing the global generators, or compiling code that may use them."""

_SEEDING = ("seed", "getstate", "setstate", "get_state", "set_state")
"""The functions that set or read a global generator's state. A call makes a private copy of it."""


class _Playing(threading.local):
    """The game that the current thread is playing, from which the stand-ins draw."""

    generator: Generator | None = None
    """The game's random generator, or None if this thread is playing no game."""
    game: Any = None
    """The game's copy of the mechanism."""
    numpys = False
    """Whether NumPy's real global generator must use the game's stream, as SciPy draws from it."""


_PLAYING = _Playing()


def _stand_in(original: Any, served: Callable[..., Any], module: Any = None, name: str = "") -> Any:
    """Return a replacement for the function `original` that draws from the current game's stream.

    In a thread that is playing no game, the replacement just calls `original`.

    Args:
        original: The function to replace.
        served: The function to call during a game, with the game's generator as its first argument.
        module: `np.random` or `random`, if `original` belongs to that module's global generator.
            Once a game has seeded that generator, calls go to the game's private copy of it.
        name: The name of `original` in `module`.
    """

    @functools.wraps(original)
    def draw(*args: Any, **kwargs: Any) -> Any:
        if (generator := _PLAYING.generator) is None:
            return original(*args, **kwargs)
        if module and (name in _SEEDING or module.__name__ in _PLAYING.game._seeded):
            own = _private_copy(module)
            # A RandomState lacks `sample` and `ranf`, which are np.random's aliases of `random`.
            return getattr(own, name, own.random)(*args, **kwargs)
        drawn = served(generator, *args, **kwargs)
        # NumPy's own randint gives Python's integers, where a Generator gives NumPy's.
        return int(drawn) if name == "randint" and isinstance(drawn, np.integer) else drawn

    vars(draw)["_stands_in_for"] = original
    return draw


def _private_copy(module: Any) -> Any:
    """Return the current game's private copy of `module`'s global generator, making it if needed.

    The copy is kept in the game's `_seeded`, so it is copied along with the rest of the game.
    """
    game, name = _PLAYING.game, module.__name__
    if name not in game._seeded:
        own: Any = random.Random() if module is random else np.random.RandomState()
        game._seeded = {**game._seeded, name: own}
        if module is np.random and _PLAYING.numpys:
            _SET_BITS(own._bit_generator)
    return game._seeded[name]


def _unusual(module: Any, name: str) -> Callable[..., Any]:
    """Return a version of the function `name` of `module` that draws from a given generator.

    This serves the functions that `DRAWS` lacks, which are never compiled. Each call builds the
    library's own kind of generator from the game's, and calls its method of the same name.
    """

    def served(generator: Generator, *args: Any, **kwargs: Any) -> Any:
        own: object = (
            random.Random(generator.bytes(16))
            if module is random
            else np.random.RandomState(generator.bit_generator)
        )
        return getattr(own, name)(*args, **kwargs)

    return served


def _stand_ins(module: Any, singleton: object) -> dict[str, Any]:
    """Return a stand-in, by name, for each function of `module` that uses its global generator.

    `singleton` is that generator. The module's functions are bound methods of it.
    """
    names = (n for n in module.__all__ if getattr(vars(module)[n], "__self__", None) is singleton)
    served = {name: _unusual(module, name) for name in (*names, "seed")} | DRAWS[module]
    return {n: _stand_in(vars(module)[n], each, module, n) for n, each in served.items()}


def _entropy(generator: Generator, bits: int = 128) -> int:
    """Return `bits` random bits from a game's `generator`, in place of the system's entropy.

    They seed a generator that the mechanism makes with no seed. The bits come from a child of
    `generator`, so none of the game's own draws is used up.
    """
    return int.from_bytes(generator.spawn(1)[0].bytes(bits // 8))


def _default_rng(generator: Generator, seed: Any = None) -> Generator:
    """Stand in for `np.random.default_rng`. With no `seed`, return the game's own `generator`."""
    return generator if seed is None else _NEW_GENERATOR(seed)


def _seed_own(own: random.Random, a: Any = None, version: int = 2) -> None:
    """Stand in for `random.Random.seed`. During a game, a missing seed `a` comes from the game."""
    generator = _PLAYING.generator
    _SEED(own, _entropy(generator) if a is None and generator else a, version)


# The original functions, which must stay within reach while their stand-ins are in place.
_NEW_GENERATOR, _SEED = np.random.default_rng, random.Random.seed
# The real global generators of NumPy and of Python.
_NUMPYS, _PYTHONS = provenance.GLOBAL_GENERATORS
_SET_BITS = vars(np.random)["set_bit_generator"]
"""The function that swaps the stream of bits behind NumPy's global generator."""
_BITS: Any = np.random.bit_generator
"""The module through whose `randbits` NumPy asks the system for entropy."""
_PLACES: list[tuple[dict[str, Any], dict[str, Any]]] = [
    (vars(random), _stand_ins(random, _PYTHONS)),
    (vars(np.random), _stand_ins(np.random, _NUMPYS)),
    (vars(np.random), {"default_rng": _stand_in(_NEW_GENERATOR, _default_rng)}),
    (vars(_BITS), {"randbits": _stand_in(_BITS.randbits, _entropy)}),
]
"""Pairs of a module's namespace and the stand-ins to put into it, by name."""
_STAND_INS: dict[int, object] = {
    **{id(module): module for module in DRAWS},
    **{
        id(known): each
        for _, stand_ins in _PLACES[:-1]
        for each in stand_ins.values()
        for known in (each, each._stands_in_for)
    },
}
"""The replacement for each random function that a mechanism may hold or import, by its id.

The two modules and the stand-ins map to themselves, so that `copy.deepcopy` leaves them alone.
"""


class _Current:
    """A proxy for a Generator that one of the user's modules made with no seed.

    During a game it passes every call to the game's generator, and otherwise to the original.
    """

    def __init__(self, original: object) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(_PLAYING.generator or self._original, name)


class GlobalGenerators:
    """A context within which one mechanism's global draws come from the game that is being played.

    Entering the context puts the stand-ins in place, and leaving it restores the originals. Within
    the context, call `serve` to say which game is being played.

    Attributes:
        needed: Whether the mechanism may draw from a global or an unseeded generator. If it cannot,
            nothing is replaced.
    """

    def __init__(self, mechanism: object) -> None:
        """Search the code and data of `mechanism` for every way to reach such a generator."""
        code, self._mechanism = Fingerprint(mechanism), mechanism
        # These are the Generators that the user made with no seed.
        self._own = [each for each in code.unseeded if isinstance(each, Generator)]
        # This says, by id, what takes an object's place in a game's copy of the mechanism.
        self._copies = _STAND_INS | {
            # A RandomState has the functions of np.random, whose stand-ins can honour a seed.
            id(each): each if any(each is e for e in (_PYTHONS, _NUMPYS)) else np.random
            for each in code.unseeded
        }
        # The user's modules need stand-ins too, as after `from random import choice`.
        in_modules = self._copies | {id(each): _Current(each) for each in self._own}
        self._places, named = list(_PLACES), set[int]()
        for scope in {id(f.__globals__): f.__globals__ for f in code.functions}.values():
            found = {name: in_modules[id(v)] for name, v in scope.items() if id(v) in in_modules}
            self._places.append((scope, found))
            named |= {id(getattr(scope[name], "__self__", None)) for name in found}
        # Some code, such as SciPy's, reaches a global generator by no name that can be replaced.
        # For such code, `serve` changes the state of the real generator.
        hidden = {id(self._copies[id(e)]) for e in code.unseeded if e not in self._own} - named
        self._numpys = id(_NUMPYS) in hidden or any(map(_may_draw, code.libraries))
        self._pythons = id(_PYTHONS) in hidden
        self.needed = bool(
            self._numpys or code.unseeded or code.libraries & {"random", "numpy.random"}
        ) or any(map(_may_name_one, code.functions))
        self._exits: list[contextlib.ExitStack] = []

    def __reduce__(self) -> tuple[Any, ...]:
        """Pickle only the mechanism, since the rest refers to the objects of this process."""
        return GlobalGenerators, (self._mechanism,)

    def copied(self, value: Value, generator: Generator | None = None) -> Value:
        """Return a deep copy of `value`, in which stand-ins replace the global random functions.

        For a new game, pass its `generator`. It takes the place of every Generator in `value` that
        the user made with no seed.
        """
        if not self.needed:
            return copy.deepcopy(value)
        own = {id(each): generator or each for each in self._own}
        copied = copy.deepcopy(value, self._copies | own)
        # From Python 3.14, `deepcopy` does not look a built-in function up among the copies.
        held = getattr(copied, "__dict__", {})
        held.update({name: _STAND_INS[id(v)] for name, v in held.items() if id(v) in _STAND_INS})
        return copied

    def __enter__(self) -> None:
        """Take the lock and put the stand-ins in place, noting how to undo each change."""
        if not self.needed:
            return
        with contextlib.ExitStack() as undo:
            undo.enter_context(LOCK)
            for scope, stand_ins in self._places:
                originals = {name: scope[name] for name in stand_ins.keys() & scope.keys()}
                undo.callback(scope.update, originals)
                scope.update({name: stand_ins[name] for name in originals})
            undo.callback(setattr, random.Random, "seed", random.Random.seed)
            random.Random.seed = _seed_own  # type: ignore[method-assign, assignment]
            if self._pythons:
                undo.callback(_PYTHONS.setstate, _PYTHONS.getstate())
            if self._numpys:
                # Swapping the stream would lose a normal draw that NumPy has in store.
                if (state := _NUMPYS.get_state(False))["has_gauss"]:
                    undo.callback(_NUMPYS.set_state, state)
                undo.callback(_SET_BITS, _NUMPYS._bit_generator)
            for name in ("generator", "game", "numpys"):
                undo.callback(setattr, _PLAYING, name, getattr(_PLAYING, name))
            self._exits.append(undo.pop_all())

    def serve(self, game: Any, generator: Generator) -> None:
        """Make global draws come from `generator`, the stream of `game`, until the next call."""
        if self.needed:
            _PLAYING.generator, _PLAYING.game, _PLAYING.numpys = generator, game, self._numpys
            if self._numpys:
                _SET_BITS(game._seeded.get(np.random.__name__, generator)._bit_generator)
            if self._pythons:
                _PYTHONS.seed()  # This calls `_seed_own`, which takes the seed from the game.

    def __exit__(self, *_: object) -> None:
        if self.needed:
            self._exits.pop().close()


def _may_draw(library: str) -> bool:
    """Return whether the module named `library` may draw from NumPy's global generator unseen.

    Any library is assumed to do so, apart from the standard library, NumPy and this package.
    """
    top = library.partition(".")[0]
    return top not in sys.stdlib_module_names and top not in ("numpy", provenance.PACKAGE)


def _may_name_one(function: FunctionType) -> bool:
    """Return whether `function` may reach a global generator in a way that a `Fingerprint` misses.

    That is so if the function imports anything, or reads the attribute `random` of a global or
    enclosing name, as in `np.random`.
    """
    code, outside = function.__code__, ("LOAD_GLOBAL", "LOAD_DEREF")
    steps = itertools.pairwise(provenance.instructions(code))
    return bool(provenance.imports(code, function.__globals__.get("__package__"))) or any(
        owner.opname in outside and member.argval == "random" for owner, member in steps
    )
