"""The methods of a NumPy Generator in compiled code.

Each draw calls NumPy's own C function on the game's own bit generator, so the numbers are the same
as in Python. Arguments that NumPy would refuse raise `Bailout`.
"""

import ctypes
import functools
import inspect
import math
from typing import Any

import llvmlite.binding
import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic

from ..mechanisms.global_draws import AS_IN_A_GENERATOR, DRAWS
from .kinds import GENERATOR, Type, by_type
from .obstacles import Bailout, Obstacle
from .primitives import as_array, as_list

_REAL, _WHOLE = types.float64, types.int64
_SCRATCH_WORDS = 32
_SYMBOLS: list[str] = []

_THREAD_LOCAL = {"PyThread_tss_set": ir.IntType(32), "PyThread_tss_get": ir.IntType(64)}
_KEY = "game_generator_key"

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def address(generator: np.random.Generator) -> int:
    return int(_capsule_pointer(generator.bit_generator.capsule, b"BitGenerator"))


@functools.cache
def link() -> None:
    """Let compiled code find NumPy's functions."""
    numpy = ctypes.CDLL(np.random._generator.__file__)
    for name in _SYMBOLS:
        if not hasattr(numpy, name):
            raise Obstacle(f"this build of NumPy does not export {name}")
        llvmlite.binding.add_symbol(name, ctypes.cast(numpy[name], ctypes.c_void_p).value)
    for name in _THREAD_LOCAL:
        function = ctypes.cast(ctypes.pythonapi[name], ctypes.c_void_p)
        llvmlite.binding.add_symbol(name, function.value)
    key = ctypes.PYFUNCTYPE(ctypes.c_void_p)(("PyThread_tss_alloc", ctypes.pythonapi))()
    ctypes.pythonapi.PyThread_tss_create(ctypes.c_void_p(key))
    llvmlite.binding.add_symbol(_KEY, key)


def _thread_local(builder: Any, name: str, *values: Any) -> Any:
    module = builder.module
    key = module.globals.get(_KEY) or ir.GlobalVariable(module, ir.IntType(8), _KEY)
    kind = ir.FunctionType(_THREAD_LOCAL[name], [each.type for each in (key, *values)])
    return builder.call(cgutils.get_or_insert_function(module, kind, name), [key, *values])


@intrinsic  # type: ignore[untyped-decorator]
def serve(typing: Any, generator: Type) -> Any:
    """Name the generator that stands for `np.random` and `random` in this thread."""

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _thread_local(builder, "PyThread_tss_set", *values)

    return types.none(types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def served(typing: Any) -> Any:
    return GENERATOR(), lambda context, builder, *_: _thread_local(builder, "PyThread_tss_get")


def _numpys(name: str, result: Type, *parameters: Type, scratch: bool = False) -> Any:
    """NumPy's random_NAME, as a function of a generator and a tuple of arguments."""
    _SYMBOLS.append(f"random_{name}")

    @intrinsic  # type: ignore[untyped-decorator]
    def draw(typing: Any, generator: Type, arguments: Type) -> Any:
        def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
            given = zip(
                cgutils.unpack_tuple(builder, values[1]), arguments, parameters, strict=True
            )
            passed = [values[0], *(context.cast(builder, *each) for each in given)]
            if scratch:
                room = ir.ArrayType(ir.IntType(64), _SCRATCH_WORDS)
                passed.append(cgutils.alloca_once_value(builder, room(None)))
            kind = ir.FunctionType(context.get_value_type(result), [each.type for each in passed])
            function = cgutils.get_or_insert_function(builder.module, kind, f"random_{name}")
            return builder.call(function, passed)

        pairs = zip(arguments, parameters, strict=True)
        if any(isinstance(given, types.Float) and wanted == _WHOLE for given, wanted in pairs):
            return None
        return result(generator, arguments), emit

    return draw


_uniform = _numpys("standard_uniform", _REAL)
_scaled_uniform = _numpys("uniform", _REAL, _REAL, _REAL)
_bounded = _numpys("bounded_uint64", _WHOLE, _WHOLE, _WHOLE, _WHOLE, _WHOLE)
_interval = _numpys("interval", _WHOLE, _WHOLE)
_normal = _numpys("normal", _REAL, _REAL, _REAL)
_lognormal = _numpys("lognormal", _REAL, _REAL, _REAL)
_laplace = _numpys("laplace", _REAL, _REAL, _REAL)
_logistic = _numpys("logistic", _REAL, _REAL, _REAL)
_gumbel = _numpys("gumbel", _REAL, _REAL, _REAL)
_beta = _numpys("beta", _REAL, _REAL, _REAL)
_gamma = _numpys("gamma", _REAL, _REAL, _REAL)
_exponential = _numpys("exponential", _REAL, _REAL)
_poisson = _numpys("poisson", _WHOLE, _REAL)
_geometric = _numpys("geometric", _WHOLE, _REAL)
_binomial = _numpys("binomial", _WHOLE, _REAL, _WHOLE, scratch=True)


@by_type
def _count(first: Type, second: Type, size: Type) -> Any:
    """The length of the array to draw, by NumPy's broadcasting, or None for a single number."""
    arrays = [each for each in (first, second) if isinstance(each, types.Array)]
    if any(each.ndim != 1 for each in arrays) or not isinstance(
        size, types.Integer | types.NoneType
    ):
        return None
    if size != types.none:
        return lambda first, second, size: size
    if not arrays:
        return lambda first, second, size: None
    if len(arrays) == 2:
        return lambda first, second, size: len(second) if len(first) == 1 else len(first)
    if isinstance(first, types.Array):
        return lambda first, second, size: len(first)
    return lambda first, second, size: len(second)


@by_type
def _pick(values: Type, position: Type, count: Type) -> Any:
    def from_array(values: Any, position: int, count: int) -> Any:
        if len(values) != count and len(values) != 1:
            raise Bailout
        return values[position if len(values) == count else 0]

    return from_array if isinstance(values, types.Array) else lambda values, position, count: values


def _repeat(one: Any, rng: Any, first: Any, second: Any, kind: Any, count: Any) -> Any:
    if count is None:
        return one(rng, first, second)
    drawn = np.empty(count, kind)
    for at in range(count):
        drawn[at] = one(rng, _pick(first, at, count), _pick(second, at, count))
    return drawn


@by_type
def _shaped(one: Type, rng: Type, a: Type, b: Type, kind: Type, size: Type) -> Any:
    def flat(one: Any, rng: Any, a: Any, b: Any, kind: Any, size: Any) -> Any:
        return _repeat(one, rng, a, b, kind, _count(a, b, size))

    def by_rows(one: Any, rng: Any, a: Any, b: Any, kind: Any, size: Any) -> Any:
        drawn = np.empty(size, kind)
        for row in drawn.reshape(-1, size[-1]):
            row[:] = flat(one, rng, a, b, kind, size[-1])
        return drawn

    return by_rows if isinstance(size, types.BaseTuple) else flat


def _each(one: Any, rng: Any, first: Any, second: Any, size: Any, kind: Any = np.float64) -> Any:
    return _shaped(one, rng, as_array(first), as_array(second), kind, size)


def _given(condition: bool, value: Any) -> Any:
    if not condition:
        raise Bailout
    return value


def _below(rng: Any, low: int, high: int) -> Any:
    return _bounded(rng, (low, _given(low < high, high - 1 - low), 0, 0))


def random(rng: Any, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _uniform(rng, ()), rng, 0, 0, size)


def integers(rng: Any, low: Any, high: Any = None, size: Any = None, endpoint: bool = False) -> Any:
    if high is None:
        return _each(_below, rng, 0, low + int(endpoint), size, np.int64)
    return _each(_below, rng, low, high + int(endpoint), size, np.int64)


def uniform(rng: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    def one(rng: Any, low: float, high: float) -> Any:
        return _scaled_uniform(rng, (low, _given(0 <= high - low < math.inf, high - low)))

    return _each(one, rng, low, high, size)


def normal(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _normal(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def standard_normal(rng: Any, size: Any = None) -> Any:
    return normal(rng, 0.0, 1.0, size)


def lognormal(rng: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _lognormal(rng, (a, _given(b >= 0, b))), rng, mean, sigma, size)


def laplace(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _laplace(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def logistic(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _logistic(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def gumbel(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _gumbel(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def beta(rng: Any, a: Any, b: Any, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _beta(rng, _given(a > 0 and b > 0, (a, b))), rng, a, b, size)


def gamma(rng: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    def one(rng: Any, shape: float, scale: float) -> Any:
        return _gamma(rng, _given(shape >= 0 and scale >= 0, (shape, scale)))

    return _each(one, rng, shape, scale, size)


def standard_gamma(rng: Any, shape: Any, size: Any = None) -> Any:
    return gamma(rng, shape, 1.0, size)


def exponential(rng: Any, scale: Any = 1.0, size: Any = None) -> Any:
    return _each(lambda rng, a, b: _exponential(rng, (_given(a >= 0, a),)), rng, scale, 0, size)


def poisson(rng: Any, lam: Any = 1.0, size: Any = None) -> Any:
    def one(rng: Any, lam: float, _: int) -> Any:
        return _poisson(rng, (_given(0 <= lam < 1e18, lam),))

    return _each(one, rng, lam, 0, size, np.int64)


def geometric(rng: Any, p: Any, size: Any = None) -> Any:
    def one(rng: Any, p: float, _: int) -> Any:
        return _geometric(rng, (_given(0 < p <= 1, p),))

    return _each(one, rng, p, 0, size, np.int64)


def binomial(rng: Any, n: Any, p: Any, size: Any = None) -> Any:
    def one(rng: Any, n: int, p: float) -> Any:
        return _binomial(rng, _given(n >= 0 and 0 <= p <= 1, (p, n)))

    return _each(one, rng, n, p, size, np.int64)


def multinomial(rng: Any, n: int, pvals: Any) -> Any:
    chances = as_array(pvals)
    fit = n >= 0 and chances.min() >= 0 and chances.max() <= 1 and chances[:-1].sum() < 1 + 1e-13
    counts, left, rest = np.zeros(_given(fit, len(chances)), np.int64), n, 1.0
    for at in range(len(chances) - 1):
        if left:
            counts[at] = _binomial(rng, (chances[at] / rest, left))
            left, rest = left - counts[at], rest - chances[at]
    counts[-1] = left
    return counts


def dirichlet(rng: Any, alpha: Any) -> Any:
    weights = as_array(alpha)
    drawn = gamma(rng, _given(weights.max() >= 0.1, weights))  # NumPy treats smaller ones apart.
    return drawn * (1.0 / sum(drawn))


def shuffle(rng: Any, x: Any) -> None:
    for last in range(len(x) - 1, 0, -1):
        other = _interval(rng, (last,))
        x[last], x[other] = _number(x[other]), _number(x[last])


@by_type
def _number(value: Type) -> Any:
    """Swapping the rows of an array as if they were numbers would lose one of them."""
    return None if isinstance(value, types.Array) else lambda value: value


@by_type
def _population(a: Type) -> Any:
    return (lambda a: np.arange(a)) if isinstance(a, types.Integer) else lambda a: as_array(a)


def permutation(rng: Any, x: Any) -> Any:
    items = _population(x).copy()
    shuffle(rng, items)
    return items


def choice(rng: Any, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
    items = _population(a)
    if p is not None:
        return items[_weighted(rng, as_array(p), len(items), _given(replace, size))]
    if size is None:
        return items[_below(rng, 0, len(items))]
    if replace:
        return items[integers(rng, len(items), None, size)]
    return items[_distinct(rng, len(items), size)]


def _weighted(rng: Any, chances: Any, count: int, size: Any) -> Any:
    levels, total = np.empty(_given(len(chances) == count, count)), 0.0
    for at in range(count):
        total += _given(chances[at] >= 0, chances[at])
        levels[at] = total

    def one(rng: Any, a: int, b: int) -> int:
        level, at = _uniform(rng, ()), 0
        while levels[at] / levels[-1] <= level:
            at += 1
        return at

    return _each(one, rng, 0, 0, _given(abs(total - 1) < 1e-8, size), np.int64)


def _distinct(rng: Any, count: int, size: int) -> Any:
    """Floyd's sample, then a shuffle, as NumPy does for all but large populations."""
    drawn = np.empty(_given(size <= count <= 10_000, size), np.int64)
    for at in range(size):
        top = count - size + at
        value = _below(rng, 0, top + 1)
        drawn[at] = top if value in as_list(drawn[:at]) else value
    for last in range(size - 1, 0, -1):
        other = _below(rng, 0, last + 1)
        drawn[last], drawn[other] = drawn[other], drawn[last]
    return drawn


METHODS = {name: globals()[name] for name in ("integers", *AS_IN_A_GENERATOR)}
GLOBAL_FUNCTIONS = {
    id(getattr(module, name)): draw if inspect.isfunction(draw) else METHODS[draw.__name__]
    for module, draws in DRAWS.items()
    for name, draw in draws.items()
}
"""What to compile for a function of `np.random` or `random`, by its id."""
