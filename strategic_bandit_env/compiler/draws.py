"""The methods of a NumPy Generator, in a form that can be compiled.

Each draw calls NumPy's own C function on the game's own bit generator, so the numbers are the same
as in Python. Arguments that NumPy would refuse raise `Bailout`, so that the game is played again in
Python and NumPy raises its own error. So do a few rare cases that are not implemented here.

The functions from `random` to `choice` stand for the Generator's methods of the same names. In all
of them `rng` is the generator, and `size` is the length or shape of the array to draw. Without a
`size`, the result is one number, or an array if the distribution's parameters are arrays.

A function marked `@by_type` runs at compile time. It receives the numba types of the arguments, and
returns the function to compile for those types, or None if they are not supported.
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
"""The room, in 64-bit words, that is set aside for NumPy's working state in a binomial draw."""
_SYMBOLS: list[str] = []
"""The names of the C functions that `link` has to find in NumPy. `_numpy_draw` adds to them."""

_THREAD_LOCAL = {"PyThread_tss_set": ir.IntType(32), "PyThread_tss_get": ir.IntType(64)}
"""CPython's functions for thread-local storage, each with the LLVM type of its result."""
_KEY = "game_generator_key"
"""The symbol whose address is the thread-local key for the generator of the current game."""

_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)


def address(generator: np.random.Generator) -> int:
    """Return the address of `generator`'s bit generator, by which compiled code refers to it."""
    return int(_capsule_pointer(generator.bit_generator.capsule, b"BitGenerator"))


@functools.cache
def link() -> None:
    """Tell LLVM where NumPy's C functions and CPython's thread-local storage are, once a process.

    Raises:
        Obstacle: If this build of NumPy does not export one of the functions.
    """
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
    """Emit a call that writes or reads this thread's slot for the current game's generator.

    `name` is "PyThread_tss_set", with the generator's address as the only one of `values`, or
    "PyThread_tss_get", with no `values`. `builder` is LLVM's instruction builder.
    """
    module = builder.module
    key = module.globals.get(_KEY) or ir.GlobalVariable(module, ir.IntType(8), _KEY)
    kind = ir.FunctionType(_THREAD_LOCAL[name], [each.type for each in (key, *values)])
    return builder.call(cgutils.get_or_insert_function(module, kind, name), [key, *values])


@intrinsic  # type: ignore[untyped-decorator]
def serve(typing: Any, generator: Type) -> Any:
    """Make `np.random` and `random` draw from `generator` in this thread's compiled code.

    The generator is given as its address. numba itself supplies `typing`.
    """

    def emit(context: Any, builder: Any, signature: Any, values: Any) -> None:
        _thread_local(builder, "PyThread_tss_set", *values)

    return types.none(types.int64), emit


@intrinsic  # type: ignore[untyped-decorator]
def served(typing: Any) -> Any:
    """Return the generator that was last given to `serve` in this thread."""
    return GENERATOR(), lambda context, builder, *_: _thread_local(builder, "PyThread_tss_get")


def _numpy_draw(name: str, result: Type, *parameters: Type, scratch: bool = False) -> Any:
    """Wrap NumPy's C function `random_<name>`, so that compiled code can call it.

    Calling NumPy's own code makes the compiled game draw the very numbers that Python would.

    Args:
        name: The C function's name, without "random_".
        result: The numba type of the number that it draws.
        *parameters: The numba types of its arguments after the bit generator.
        scratch: Whether it takes a pointer to working memory as a last argument.

    Returns:
        A numba intrinsic that takes a generator and a tuple of arguments. A call of it fails to
        compile if it gives a float where the C function takes an integer.
    """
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


_uniform = _numpy_draw("standard_uniform", _REAL)
_scaled_uniform = _numpy_draw("uniform", _REAL, _REAL, _REAL)
# The arguments are the lowest value, the width of the range, and two options for masking.
_bounded = _numpy_draw("bounded_uint64", _WHOLE, _WHOLE, _WHOLE, _WHOLE, _WHOLE)
# The argument is the highest value. The lowest is 0.
_interval = _numpy_draw("interval", _WHOLE, _WHOLE)
_normal = _numpy_draw("normal", _REAL, _REAL, _REAL)
_lognormal = _numpy_draw("lognormal", _REAL, _REAL, _REAL)
_laplace = _numpy_draw("laplace", _REAL, _REAL, _REAL)
_logistic = _numpy_draw("logistic", _REAL, _REAL, _REAL)
_gumbel = _numpy_draw("gumbel", _REAL, _REAL, _REAL)
_beta = _numpy_draw("beta", _REAL, _REAL, _REAL)
_gamma = _numpy_draw("gamma", _REAL, _REAL, _REAL)
_exponential = _numpy_draw("exponential", _REAL, _REAL)
_poisson = _numpy_draw("poisson", _WHOLE, _REAL)
_geometric = _numpy_draw("geometric", _WHOLE, _REAL)
_binomial = _numpy_draw("binomial", _WHOLE, _REAL, _WHOLE, scratch=True)


@by_type
def _count(first: Type, second: Type, size: Type) -> Any:
    """Compile to the length of the array to draw, or to None if a single number is to be drawn.

    `first` and `second` are the distribution's parameters, each a number or a one-dimensional
    array. An integer `size` is the length. If `size` is None, the parameters decide by NumPy's
    broadcasting.
    """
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
    """Compile to the value of a distribution's parameter for the draw at `position` among `count`.

    `values` is a number or an array. A number, or an array of length 1, serves for every draw. Any
    other array must have `count` items, or the code bails out.
    """

    def from_array(values: Any, position: int, count: int) -> Any:
        if len(values) != count and len(values) != 1:
            raise Bailout
        return values[position if len(values) == count else 0]

    return from_array if isinstance(values, types.Array) else lambda values, position, count: values


def _repeat(one: Any, rng: Any, first: Any, second: Any, kind: Any, count: Any) -> Any:
    """Return an array of `count` draws of the dtype `kind`, or a single draw if `count` is None.

    `one(rng, first, second)` makes one draw. Each of the parameters `first` and `second` is a
    number, or an array with a value for each draw.
    """
    if count is None:
        return one(rng, first, second)
    drawn = np.empty(count, kind)
    for at in range(count):
        drawn[at] = one(rng, _pick(first, at, count), _pick(second, at, count))
    return drawn


@by_type
def _shaped(one: Type, rng: Type, a: Type, b: Type, kind: Type, size: Type) -> Any:
    """Compile to the draws that `size` asks for, each of them made by `one(rng, a, b)`.

    `size` is None, a length, or a tuple that gives the shape of an array, which is then filled row
    by row. The parameters `a` and `b` are numbers or arrays, and `kind` is the dtype of the result.
    """

    def flat(one: Any, rng: Any, a: Any, b: Any, kind: Any, size: Any) -> Any:
        return _repeat(one, rng, a, b, kind, _count(a, b, size))

    def by_rows(one: Any, rng: Any, a: Any, b: Any, kind: Any, size: Any) -> Any:
        drawn = np.empty(size, kind)
        for row in drawn.reshape(-1, size[-1]):
            row[:] = flat(one, rng, a, b, kind, size[-1])
        return drawn

    return by_rows if isinstance(size, types.BaseTuple) else flat


def _each(one: Any, rng: Any, first: Any, second: Any, size: Any, kind: Any = np.float64) -> Any:
    """Draw one number or an array of them, as a Generator's method does for the given `size`.

    Args:
        one: A function of (rng, first, second) that draws one number, given two numbers as
            parameters.
        rng: The generator.
        first: The distribution's first parameter, as a number, a sequence or an array.
        second: Its second parameter, in one of the same forms. Callers pass 0 for an unused one.
        size: None, a length or a shape.
        kind: The dtype of the result, if that is an array.
    """
    return _shaped(one, rng, as_array(first), as_array(second), kind, size)


def _given(condition: bool, value: Any) -> Any:
    """Return `value` if `condition` holds, and bail out to Python otherwise.

    This function lets an argument be checked in the middle of an expression.
    """
    if not condition:
        raise Bailout
    return value


def _below(rng: Any, low: int, high: int) -> Any:
    """Draw an integer uniformly from `low` to `high - 1`, and bail out if there is none."""
    return _bounded(rng, (low, _given(low < high, high - 1 - low), 0, 0))


def random(rng: Any, size: Any = None) -> Any:
    """Draw floats uniformly from [0, 1)."""
    return _each(lambda rng, a, b: _uniform(rng, ()), rng, 0, 0, size)


def integers(rng: Any, low: Any, high: Any = None, size: Any = None, endpoint: bool = False) -> Any:
    """Draw integers uniformly from `low` up to `high`, or from 0 up to `low` if `high` is None.

    The upper end is included only if `endpoint` is true.
    """
    if high is None:
        return _each(_below, rng, 0, low + int(endpoint), size, np.int64)
    return _each(_below, rng, low, high + int(endpoint), size, np.int64)


def uniform(rng: Any, low: Any = 0.0, high: Any = 1.0, size: Any = None) -> Any:
    """Draw floats uniformly from [`low`, `high`)."""

    def one(rng: Any, low: float, high: float) -> Any:
        return _scaled_uniform(rng, (low, _given(0 <= high - low < math.inf, high - low)))

    return _each(one, rng, low, high, size)


def normal(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the normal distribution with the mean `loc` and the standard deviation `scale`."""
    return _each(lambda rng, a, b: _normal(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def standard_normal(rng: Any, size: Any = None) -> Any:
    """Draw from the normal distribution with mean 0 and standard deviation 1."""
    return normal(rng, 0.0, 1.0, size)


def lognormal(rng: Any, mean: Any = 0.0, sigma: Any = 1.0, size: Any = None) -> Any:
    """Draw numbers whose logarithms are normal, with this `mean` and standard deviation `sigma`."""
    return _each(lambda rng, a, b: _lognormal(rng, (a, _given(b >= 0, b))), rng, mean, sigma, size)


def laplace(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the Laplace distribution with the location `loc` and the given `scale`."""
    return _each(lambda rng, a, b: _laplace(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def logistic(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the logistic distribution with the location `loc` and the given `scale`."""
    return _each(lambda rng, a, b: _logistic(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def gumbel(rng: Any, loc: Any = 0.0, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the Gumbel distribution with the location `loc` and the given `scale`."""
    return _each(lambda rng, a, b: _gumbel(rng, (a, _given(b >= 0, b))), rng, loc, scale, size)


def beta(rng: Any, a: Any, b: Any, size: Any = None) -> Any:
    """Draw from the beta distribution with the shape parameters `a` and `b`."""
    return _each(lambda rng, a, b: _beta(rng, _given(a > 0 and b > 0, (a, b))), rng, a, b, size)


def gamma(rng: Any, shape: Any, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the gamma distribution with the given `shape` and `scale`."""

    def one(rng: Any, shape: float, scale: float) -> Any:
        return _gamma(rng, _given(shape >= 0 and scale >= 0, (shape, scale)))

    return _each(one, rng, shape, scale, size)


def standard_gamma(rng: Any, shape: Any, size: Any = None) -> Any:
    """Draw from the gamma distribution with the given `shape` and a scale of 1."""
    return gamma(rng, shape, 1.0, size)


def exponential(rng: Any, scale: Any = 1.0, size: Any = None) -> Any:
    """Draw from the exponential distribution whose mean is `scale`."""
    return _each(lambda rng, a, b: _exponential(rng, (_given(a >= 0, a),)), rng, scale, 0, size)


def poisson(rng: Any, lam: Any = 1.0, size: Any = None) -> Any:
    """Draw from the Poisson distribution whose mean is `lam`."""

    def one(rng: Any, lam: float, _: int) -> Any:
        return _poisson(rng, (_given(0 <= lam < 1e18, lam),))

    return _each(one, rng, lam, 0, size, np.int64)


def geometric(rng: Any, p: Any, size: Any = None) -> Any:
    """Draw the number of trials up to and including the first success, which has the chance `p`."""

    def one(rng: Any, p: float, _: int) -> Any:
        return _geometric(rng, (_given(0 < p <= 1, p),))

    return _each(one, rng, p, 0, size, np.int64)


def binomial(rng: Any, n: Any, p: Any, size: Any = None) -> Any:
    """Draw the number of successes in `n` trials, each of which succeeds with the chance `p`."""

    def one(rng: Any, n: int, p: float) -> Any:
        return _binomial(rng, _given(n >= 0 and 0 <= p <= 1, (p, n)))

    return _each(one, rng, n, p, size, np.int64)


def multinomial(rng: Any, n: int, pvals: Any) -> Any:
    """Draw how often each outcome occurs in `n` trials, given the outcomes' chances `pvals`."""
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
    """Draw one vector from the Dirichlet distribution with the concentrations `alpha`.

    If all the concentrations are below 0.1, NumPy uses another algorithm, so the code bails out.
    """
    weights = as_array(alpha)
    drawn = gamma(rng, _given(weights.max() >= 0.1, weights))
    return drawn * (1.0 / sum(drawn))


def shuffle(rng: Any, x: Any) -> None:
    """Put the list or one-dimensional array `x` into a random order, in place."""
    for last in range(len(x) - 1, 0, -1):
        other = _interval(rng, (last,))
        x[last], x[other] = _number(x[other]), _number(x[last])


@by_type
def _number(value: Type) -> Any:
    """Compile to `value` itself, but refuse to compile if it is an array.

    `shuffle` passes the items that it swaps through this function. The rows of an array are views,
    so swapping two of them as if they were numbers would lose one.
    """
    return None if isinstance(value, types.Array) else lambda value: value


@by_type
def _population(a: Type) -> Any:
    """Compile to the array to draw from: 0 to `a - 1` for an integer, or else the items of `a`."""
    return (lambda a: np.arange(a)) if isinstance(a, types.Integer) else lambda a: as_array(a)


def permutation(rng: Any, x: Any) -> Any:
    """Return the items of `x` as a shuffled array. An integer `x` stands for `range(x)`."""
    items = _population(x).copy()
    shuffle(rng, items)
    return items


def choice(rng: Any, a: Any, size: Any = None, replace: bool = True, p: Any = None) -> Any:
    """Draw items from `a`, uniformly or with the chances `p`. An integer stands for `range(a)`.

    If `replace` is false, no item is drawn twice. The code bails out if that is combined with `p`.
    """
    items = _population(a)
    if p is not None:
        return items[_weighted(rng, as_array(p), len(items), _given(replace, size))]
    if size is None:
        return items[_below(rng, 0, len(items))]
    if replace:
        return items[integers(rng, len(items), None, size)]
    return items[_distinct(rng, len(items), size)]


def _weighted(rng: Any, chances: Any, count: int, size: Any) -> Any:
    """Draw positions below `count` with the given `chances`, by inverting their cumulative sums.

    The result is one position, or an array of the given `size`. The code bails out unless there are
    `count` chances, none is negative, and they add up to 1.
    """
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
    """Draw `size` different integers below `count`, in a random order.

    The method is Floyd's sampling algorithm followed by a shuffle, as in NumPy. NumPy may use
    another method if `count` is above 10,000, so the code bails out there, and also if `size`
    exceeds `count`.
    """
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
"""The function to compile for each method of a Generator, by the method's name."""
GLOBAL_FUNCTIONS = {
    id(getattr(module, name)): draw if inspect.isfunction(draw) else METHODS[draw.__name__]
    for module, draws in DRAWS.items()
    for name, draw in draws.items()
}
"""The function to compile for each function of `np.random` or `random`, by the original's `id`.

Each takes the game's generator as an extra first argument.
"""
