"""While a mechanism's code runs, `np.random` and `random` draw from its game's own stream.

Their functions are replaced by stand-ins for just that long, and a stand-in passes the calls of
any other thread on. So a seed fixes the games, and the user's generators are left as they were.

A game that seeds one of them gets a private copy of that generator, and draws from it from then
on. So it sees the very numbers that it would see in plain Python.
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
"""Held by whoever borrows the global generators, or compiles code that may."""

_SEEDING = ("seed", "getstate", "setstate", "get_state", "set_state")


class _Playing(threading.local):
    generator: Generator | None = None
    game: Any = None
    numpys = False
    """Whether NumPy's real global generator must follow the game's, as SciPy draws from that."""


_PLAYING = _Playing()


def _stand_in(original: Any, served: Callable[..., Any], module: Any = None, name: str = "") -> Any:
    """Replaces `original`, the function `name` of `module`. During a game it calls `served`."""

    @functools.wraps(original)
    def draw(*args: Any, **kwargs: Any) -> Any:
        if (generator := _PLAYING.generator) is None:
            return original(*args, **kwargs)
        if module and (name in _SEEDING or module.__name__ in _PLAYING.game._seeded):
            own = _private_copy(module)  # np.random has two more names for random_sample.
            return getattr(own, name, own.random)(*args, **kwargs)
        drawn = served(generator, *args, **kwargs)
        # NumPy's own randint gives Python's integers, where a Generator gives NumPy's.
        return int(drawn) if name == "randint" and isinstance(drawn, np.integer) else drawn

    vars(draw)["_stands_in_for"] = original
    return draw


def _private_copy(module: Any) -> Any:
    """The playing game's own copy of `module`'s generator. It is kept with the game's state."""
    game, name = _PLAYING.game, module.__name__
    if name not in game._seeded:
        own: Any = random.Random() if module is random else np.random.RandomState()
        game._seeded = {**game._seeded, name: own}
        if module is np.random and _PLAYING.numpys:
            _SET_BITS(own._bit_generator)
    return game._seeded[name]


def _unusual(module: Any, name: str) -> Callable[..., Any]:
    """The library's own version of a function that is not in `DRAWS`. It is not compiled."""

    def served(generator: Generator, *args: Any, **kwargs: Any) -> Any:
        own: object = (
            random.Random(generator.bytes(16))
            if module is random
            else np.random.RandomState(generator.bit_generator)
        )
        return getattr(own, name)(*args, **kwargs)

    return served


def _stand_ins(module: Any, singleton: object) -> dict[str, Any]:
    names = (n for n in module.__all__ if getattr(vars(module)[n], "__self__", None) is singleton)
    served = {name: _unusual(module, name) for name in (*names, "seed")} | DRAWS[module]
    return {n: _stand_in(vars(module)[n], each, module, n) for n, each in served.items()}


def _entropy(generator: Generator, bits: int = 128) -> int:
    """In place of the system's, for a generator that is made with no seed. It uses up no draw."""
    return int.from_bytes(generator.spawn(1)[0].bytes(bits // 8))


def _default_rng(generator: Generator, seed: Any = None) -> Generator:
    return generator if seed is None else _NEW_GENERATOR(seed)


def _seed_own(own: random.Random, a: Any = None, version: int = 2) -> None:
    generator = _PLAYING.generator
    _SEED(own, _entropy(generator) if a is None and generator else a, version)


_NEW_GENERATOR, _SEED = np.random.default_rng, random.Random.seed
_NUMPYS, _PYTHONS = provenance.GLOBAL_GENERATORS
_SET_BITS = vars(np.random)["set_bit_generator"]
_BITS: Any = np.random.bit_generator
_PLACES: list[tuple[dict[str, Any], dict[str, Any]]] = [
    (vars(random), _stand_ins(random, _PYTHONS)),
    (vars(np.random), _stand_ins(np.random, _NUMPYS)),
    (vars(np.random), {"default_rng": _stand_in(_NEW_GENERATOR, _default_rng)}),
    (vars(_BITS), {"randbits": _stand_in(_BITS.randbits, _entropy)}),
]
_STAND_INS: dict[int, object] = {
    **{id(module): module for module in DRAWS},
    **{
        id(known): each
        for _, stand_ins in _PLACES[:-1]
        for each in stand_ins.values()
        for known in (each, each._stands_in_for)
    },
}
"""By the id of what a mechanism may hold or import."""


class _Current:
    """In place of a Generator that a module made with no seed."""

    def __init__(self, original: object) -> None:
        self._original = original

    def __getattr__(self, name: str) -> Any:
        return getattr(_PLAYING.generator or self._original, name)


class GlobalGenerators:
    """A context for one mechanism's code. Within it, `serve` says whose game is being played.

    Attributes:
        needed: Whether the mechanism may draw from them. If not, nothing is replaced.
    """

    def __init__(self, mechanism: object) -> None:
        code, self._mechanism = Fingerprint(mechanism), mechanism
        self._own = [each for each in code.unseeded if isinstance(each, Generator)]
        self._copies = _STAND_INS | {
            # A RandomState has the functions of np.random, whose stand-ins can honour a seed.
            id(each): each if any(each is e for e in (_PYTHONS, _NUMPYS)) else np.random
            for each in code.unseeded
        }
        in_modules = self._copies | {id(each): _Current(each) for each in self._own}
        self._places, named = list(_PLACES), set[int]()
        for scope in {id(f.__globals__): f.__globals__ for f in code.functions}.values():
            found = {name: in_modules[id(v)] for name, v in scope.items() if id(v) in in_modules}
            self._places.append((scope, found))
            named |= {id(getattr(scope[name], "__self__", None)) for name in found}
        # What no stand-in can replace, such as SciPy's draws, gets the state behind it changed.
        hidden = {id(self._copies[id(e)]) for e in code.unseeded if e not in self._own} - named
        self._numpys = id(_NUMPYS) in hidden or any(map(_may_draw, code.libraries))
        self._pythons = id(_PYTHONS) in hidden
        self.needed = bool(
            self._numpys or code.unseeded or code.libraries & {"random", "numpy.random"}
        ) or any(map(_may_name_one, code.functions))
        self._exits: list[contextlib.ExitStack] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return GlobalGenerators, (self._mechanism,)

    def copied(self, value: Value, generator: Generator | None = None) -> Value:
        """A deep copy. For a new game, its `generator` takes the place of one that had no seed."""
        if not self.needed:
            return copy.deepcopy(value)
        own = {id(each): generator or each for each in self._own}
        copied = copy.deepcopy(value, self._copies | own)
        # From Python 3.14, `deepcopy` does not look a built-in function up among the copies.
        held = getattr(copied, "__dict__", {})
        held.update({name: _STAND_INS[id(v)] for name, v in held.items() if id(v) in _STAND_INS})
        return copied

    def __enter__(self) -> None:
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
                if (state := _NUMPYS.get_state(False))["has_gauss"]:  # A normal draw is in store.
                    undo.callback(_NUMPYS.set_state, state)
                undo.callback(_SET_BITS, _NUMPYS._bit_generator)
            for name in ("generator", "game", "numpys"):
                undo.callback(setattr, _PLAYING, name, getattr(_PLAYING, name))
            self._exits.append(undo.pop_all())

    def serve(self, game: Any, generator: Generator) -> None:
        """Until the next call, global draws are those of `game`, whose stream is `generator`."""
        if self.needed:
            _PLAYING.generator, _PLAYING.game, _PLAYING.numpys = generator, game, self._numpys
            if self._numpys:
                _SET_BITS(game._seeded.get(np.random.__name__, generator)._bit_generator)
            if self._pythons:
                _PYTHONS.seed()

    def __exit__(self, *_: object) -> None:
        if self.needed:
            self._exits.pop().close()


def _may_draw(library: str) -> bool:
    top = library.partition(".")[0]
    return top not in sys.stdlib_module_names and top not in ("numpy", provenance.PACKAGE)


def _may_name_one(function: FunctionType) -> bool:
    """Whether it imports anything, or takes `random` from a name outside it, as in `np.random`."""
    code, outside = function.__code__, ("LOAD_GLOBAL", "LOAD_DEREF")
    steps = itertools.pairwise(provenance.instructions(code))
    return bool(provenance.imports(code, function.__globals__.get("__package__"))) or any(
        owner.opname in outside and member.argval == "random" for owner, member in steps
    )
