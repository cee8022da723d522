"""While a mechanism's code runs, `np.random` and `random` draw from its game's own stream.

Their functions are replaced by stand-ins for just that long, and a stand-in passes the calls of
any other thread on. So a seed fixes the games, and the user's generators are left as they were.
"""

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

from .. import sources
from ..fingerprints import Fingerprint, global_names
from .global_draws import DRAWS, Generator
from .notices import say_once

Value = TypeVar("Value")

LOCK = threading.RLock()
"""Held by whoever borrows the global generators, or compiles code that may."""

_NOT_DRAWS = ("getstate", "setstate", "get_state", "set_state")


class _Playing(threading.local):
    generator: Generator | None = None
    name = ""


_PLAYING = _Playing()


def _stand_in(original: Any, served: Callable[..., Any], *, plain: bool = False) -> Any:
    """With `plain`, the original gives Python's integers where a Generator gives NumPy's."""

    @functools.wraps(original)
    def draw(*args: Any, **kwargs: Any) -> Any:
        if (generator := _PLAYING.generator) is None:
            return original(*args, **kwargs)
        drawn = served(generator, *args, **kwargs)
        return int(drawn) if plain and isinstance(drawn, np.integer) else drawn

    vars(draw)["_stands_in_for"] = original
    return draw


def _ignore_seed(generator: Generator, *args: Any, **kwargs: Any) -> None:
    say_once(
        f"{_PLAYING.name} seeds a global generator. That is ignored: each game has its own stream."
    )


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
    served = {name: _unusual(module, name) for name in names if name not in _NOT_DRAWS}
    served |= DRAWS[module] | {"seed": _ignore_seed}
    return {n: _stand_in(vars(module)[n], each, plain=n == "randint") for n, each in served.items()}


def _entropy(generator: Generator, bits: int = 128) -> int:
    """In place of the system's, for a generator that is made with no seed. It uses up no draw."""
    return int.from_bytes(generator.spawn(1)[0].bytes(bits // 8))


def _default_rng(generator: Generator, seed: Any = None) -> Generator:
    return generator if seed is None else _NEW_GENERATOR(seed)


def _seed_own(own: random.Random, a: Any = None, version: int = 2) -> None:
    generator = _PLAYING.generator
    _SEED(own, _entropy(generator) if a is None and generator else a, version)


_NEW_GENERATOR, _SEED = np.random.default_rng, random.Random.seed
_NUMPYS, _PYTHONS = sources.GLOBAL_GENERATORS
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


class GlobalGenerators:
    """A context for one mechanism's code. Within it, `serve` says whose game is being played.

    Attributes:
        needed: Whether the mechanism may draw from them. If not, nothing is replaced.
    """

    def __init__(self, mechanism: object) -> None:
        code, self._mechanism = Fingerprint(mechanism), mechanism
        # A library such as SciPy draws from NumPy's global generator without naming a function.
        self._libraries = any(_may_draw(name) for name in code.libraries)
        self.needed = (
            self._libraries or code.has_global_generator or any(map(_names_one, code.functions))
        )
        self._places = list(_PLACES)
        for scope in {id(f.__globals__): f.__globals__ for f in code.functions}.values():
            imported = _stand_ins_within(scope)
            self._places += [(scope, imported)] * bool(imported)
        self._saved: list[Any] = []

    def __reduce__(self) -> tuple[Any, ...]:
        return GlobalGenerators, (self._mechanism,)

    def copied(self, value: Value) -> Value:
        """A deep copy, with a stand-in for each attribute that is one of those functions."""
        if not self.needed:
            return copy.deepcopy(value)
        twin, attributes = copy.deepcopy(value, dict(_STAND_INS)), getattr(value, "__dict__", {})
        if held := _stand_ins_within(attributes):  # Python 3.14 copies these without a look there.
            vars(twin).update(held)
        return twin

    def __enter__(self) -> None:
        if not self.needed:
            return
        LOCK.acquire()
        originals = [{name: scope[name] for name in each} for scope, each in self._places]
        numpys = (_NUMPYS._bit_generator, _NUMPYS.get_state(False)) if self._libraries else None
        self._saved.append((originals, numpys, random.Random.seed, _PLAYING.generator))
        for scope, stand_ins in self._places:
            scope.update(stand_ins)
        random.Random.seed = _seed_own  # type: ignore[method-assign, assignment]
        _PLAYING.name = type(self._mechanism).__name__

    def serve(self, generator: Generator) -> None:
        if self.needed:
            _PLAYING.generator = generator
            if self._libraries:
                _SET_BITS(generator.bit_generator)

    def __exit__(self, *_: object) -> None:
        if not self.needed:
            return
        originals, numpys, seed, _PLAYING.generator = self._saved.pop()
        random.Random.seed = seed  # type: ignore[method-assign]
        for (scope, _stand_ins), each in zip(self._places, originals, strict=True):
            scope.update(each)
        if numpys:
            _SET_BITS(numpys[0])
            if numpys[1]["has_gauss"]:  # Changing the bit generator drops a normal draw in store.
                _NUMPYS.set_state(numpys[1])
        LOCK.release()


def _stand_ins_within(names: dict[str, Any]) -> dict[str, Any]:
    return {name: _STAND_INS[id(each)] for name, each in names.items() if id(each) in _STAND_INS}


def _may_draw(library: str) -> bool:
    top = library.partition(".")[0]
    return top not in sys.stdlib_module_names and top not in ("numpy", sources.PACKAGE)


def _names_one(function: FunctionType) -> bool:
    """Whether it imports anything, or names `random`, `np.random` or a function of theirs."""
    code, scope = function.__code__, function.__globals__
    steps = itertools.pairwise(sources.instructions(code))
    return (
        bool(sources.imports(code, scope.get("__package__")))
        or any(id(scope.get(name)) in _STAND_INS for name in global_names(code))
        or any(
            owner.opname == "LOAD_GLOBAL"
            and scope.get(owner.argval) is np
            and member.argval == "random"
            for owner, member in steps
        )
    )
