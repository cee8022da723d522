"""Versions of built-in functions and methods that numba lacks, or has in a form unlike Python's.

These functions are compiled in the same way as a user's code, so they get the same checks, and can
call a `key` function. `replacement` and `METHODS` say which of them stands for which original. In a
case that it cannot handle as the original would, a function *bails out*: it raises `Bailout`, and
the game is played again in Python. Any other error, such as an index out of range, has the same
effect.

A function marked `@by_type` runs at compile time. It receives the numba types of the arguments, and
returns the function to compile for those types, or None if they are not supported.
"""

import inspect
import math
import sys
from collections.abc import Callable
from typing import Any

import numpy as np
from numba.core import types

from ..mechanisms import global_draws
from .kinds import Deque, Type, by_type
from .obstacles import Bailout
from .primitives import as_array, as_list, as_sequence, empty, exact_product, surely


def _itself(value: Any) -> Any:
    return value


def _least_item(items: Any, key: Any = _itself) -> Any:
    """Return the first of the `items` with the least `key`, as `min(items, key=key)` does."""
    values = as_sequence(items)
    best, least = 0, key(values[0])
    for position in range(1, len(values)):
        if (score := key(values[position])) < least:
            best, least = position, score
    return values[best]


def _greatest_item(items: Any, key: Any = _itself) -> Any:
    """Return the first of the `items` with the greatest `key`, as `max(items, key=key)` does."""
    values = as_sequence(items)
    best, greatest = 0, key(values[0])
    for position in range(1, len(values)):
        if (score := key(values[position])) > greatest:
            best, greatest = position, score
    return values[best]


def _least_or(items: Any, default: Any, key: Any = _itself) -> Any:
    """Return the first of the `items` with the least `key`, or `default` if there are none."""
    values = as_sequence(items)
    return _least_item(values, key) if len(values) else default


def _greatest_or(items: Any, default: Any, key: Any = _itself) -> Any:
    """Return the first of the `items` with the greatest `key`, or `default` if there are none."""
    values = as_sequence(items)
    return _greatest_item(values, key) if len(values) else default


def _sum(items: Any, start: Any = 0) -> Any:
    """Add the `items` to `start` one by one, as `sum` does, with no correction for rounding."""
    total = start
    for item in items:
        total = total + item
    return total


def _compensated_sum(items: Any, start: Any = 0) -> Any:
    """Add the `items` to `start`, and put back at the end what rounding has taken off.

    This is Neumaier's compensated summation, which `sum` uses for Python's floats from 3.12 on.
    """
    total, lost = start, 0.0
    for item in items:
        lost += _rounding_error(items, total, item)
        total = total + item
    return _restored(total, lost)


@by_type
def _rounding_error(items: Type, total: Type, item: Type) -> Any:
    """Compile to the amount that rounding takes off `total + item`, in a sum over `items`.

    The amount is taken as 0 unless both numbers are floats. It is also 0 if `items` is an array,
    because Python's `sum` does not correct for the rounding of NumPy's floats.
    """

    def of_a_sum(items: Any, total: float, item: float) -> float:
        larger, smaller = (total, item) if abs(total) >= abs(item) else (item, total)
        return larger - (larger + smaller) + smaller

    floats = total == item == types.float64 and not isinstance(items, types.Array)
    return of_a_sum if floats else lambda items, total, item: 0.0


@by_type
def _restored(total: Type, lost: Type) -> Any:
    """Compile to a sum's `total` plus the amount that was `lost` to rounding on the way.

    The total is left as it is if it is not a float, or if the lost amount is not finite.
    """
    if total != types.float64:
        return lambda total, lost: total
    return lambda total, lost: total + lost if math.isfinite(lost) else total


def _any(items: Any) -> bool:
    for item in items:  # noqa: SIM110 (this is `any`)
        if item:
            return True
    return False


def _all(items: Any) -> bool:
    for item in items:  # noqa: SIM110 (this is `all`)
        if not item:
            return False
    return True


def _next(items: Any) -> Any:
    """Return `next(items)` for a generator, which compiled code has turned into a list."""
    return items[0]


def _next_or(items: Any, default: Any) -> Any:
    """Return `next(items, default)` for a generator, which compiled code has turned into a list."""
    return items[0] if len(items) else default


def _sorted(items: Any, key: Any = _itself, reverse: bool = False) -> Any:
    """Return the `items` as a list that is sorted by `key`, descending if `reverse` is true.

    Python's sort keeps equal items in their order, and numba's does not. So this function does a
    bottom-up merge sort of the items' positions. It bails out if a key is NaN.
    """
    values = as_sequence(items)
    keys, count = [key(value) for value in values], len(values)
    for each in keys:
        if each != each:  # This key is NaN, whose place depends on the sorting algorithm.
            raise Bailout
    order, merged, width = list(range(count)), [0] * count, 1
    while width < count:
        for start in range(0, count, 2 * width):
            left, middle, end = start, min(start + width, count), min(start + 2 * width, count)
            right = middle
            for place in range(start, end):
                from_right = left == middle
                if not from_right and right < end:
                    first, second = keys[order[left]], keys[order[right]]
                    from_right = first < second if reverse else second < first
                merged[place] = order[right if from_right else left]
                left, right = left + (not from_right), right + from_right
        order, merged, width = merged, order, 2 * width
    return [values[position] for position in order]


def _sort(items: Any, key: Any = _itself, reverse: bool = False) -> None:
    """Sort the list `items` in place, keeping equal items in order, as `list.sort` does."""
    items[:] = _sorted(items, key, reverse)


def _reversed(items: Any) -> Any:
    """Return a list of the `items` in reverse order, in place of the iterator of `reversed`."""
    return as_list(items)[::-1]


def same_length(first: Any, second: Any, strict: bool) -> None:
    """Do `zip`'s check: if `strict`, bail out unless `first` and `second` are equally long."""
    if strict and len(first) != len(second):
        raise Bailout


def without_ties(items: Any) -> None:
    """Bail out if two of the `items` are equal.

    This check comes before `argsort`, because NumPy's default sort orders equal items in a way that
    depends on the processor.
    """
    if len(np.unique(as_array(items))) < len(items):
        raise Bailout


def _map(function: Any, items: Any) -> Any:
    """Return a list of `function` applied to each item, which stands for the iterator of `map`."""
    return [function(item) for item in items]


def _from_keys(keys: Any, value: Any) -> Any:
    return {key: value for key in keys}  # noqa: C420 (this is `fromkeys`)


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


def integer_power(base: int, exponent: int) -> int:
    """Return `base ** exponent` for two integers, by repeated squaring.

    The code bails out if the result outgrows 64 bits, or if the exponent is negative, for which
    Python's result is a float.
    """
    if exponent < 0:
        raise Bailout
    result = 1
    while exponent:
        result = result * base if exponent & 1 else result
        exponent >>= 1
        base = base * base if exponent else base
    return result


def _pythons_round(value: Any, ndigits: int) -> Any:
    """Round `value` to `ndigits` decimal places, as `round` does for one of Python's floats.

    Python rounds the float's exact value. So 0.15, which is a hair less in binary, goes down to
    0.1. The code bails out unless `ndigits` is from 0 to 15 and the result needs at most 15 digits.
    """
    if not 0 <= ndigits <= 15 or not abs(value) < 1e15 / 10**ndigits:
        raise Bailout
    scale = float(10**ndigits)
    scaled, error = exact_product(float(value), scale)
    # If only the product's own rounding made it a tie, its error says which way to go.
    if error and scaled - np.floor(scaled) == 0.5:
        return (scaled + math.copysign(0.5, error)) / scale
    return np.rint(scaled) / scale


def _numpys_round(value: Any, ndigits: int) -> Any:
    """Round `value` to `ndigits` decimal places, as `round` does for one of NumPy's floats.

    NumPy multiplies by a power of ten, rounds that product half to even, and divides again. So 0.15
    goes up to 0.2. The code bails out unless `ndigits` is from 0 to 15.
    """
    if not 0 <= ndigits <= 15:
        raise Bailout
    return np.rint(value * float(10**ndigits)) / 10**ndigits


def _either_round(value: Any, ndigits: int) -> Any:
    """Round `value` to `ndigits` decimal places, and bail out if Python and NumPy would disagree.

    This version is for calls where the trial games did not settle whose floats are being rounded.
    """
    if (rounded := _pythons_round(value, ndigits)) != _numpys_round(value, ndigits):
        raise Bailout
    return rounded


@by_type
def _size_of(shape: Type) -> Any:
    """Compile to the tuple `shape`, or to None if it is empty, as a Generator's `size` argument.

    This function stands for `global_draws.size_of`, whose `shape or None` cannot be given one type.
    """
    return (lambda shape: shape) if len(shape) else lambda shape: None


def _log(value: Any, base: Any) -> float:
    """Return the logarithm of `value` to the given `base`, as `math.log(value, base)` does."""
    return math.log(value) / math.log(base)


def _is_close(a: float, b: float, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    """Return whether `a` and `b` differ by at most either tolerance, as `math.isclose` does."""
    if math.isinf(a) or math.isinf(b):
        return a == b
    return abs(a - b) <= max(rel_tol * max(abs(a), abs(b)), abs_tol)


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    """Limit `a` to the range from `a_min` to `a_max`, as `np.clip` does. One bound may be None."""
    if a_min is None:
        return np.minimum(a, a_max)
    if a_max is None:
        return np.maximum(a, a_min)
    return np.minimum(np.maximum(a, a_min), a_max)


def _clip_method(a: Any, min: Any = None, max: Any = None) -> Any:
    """Limit the array `a` as its method `clip` does, whose bounds are named unlike `np.clip`'s."""
    return _clip(a, min, max)


@by_type
def _total(array: Type) -> Callable[[Any], Any]:
    """Compile to the sum of all the items of `array`, or to the value itself if it is one number.

    NumPy adds floats in eight running sums, each of which takes every eighth item, and then adds
    the items that are left over. Any other order could change the last bit, so this function does
    the same. It does not copy NumPy's splitting of arrays that have more than 128 items.
    """

    def in_columns(array: Any) -> Any:
        total, whole = 0.0, len(array) - len(array) % 8
        if whole:
            sums = [array[column] for column in range(8)]
            for position in range(8, whole):
                sums[position % 8] += array[position]
            total = (sums[0] + sums[1] + (sums[2] + sums[3])) + (
                sums[4] + sums[5] + (sums[6] + sums[7])
            )
        for position in range(whole, len(array)):
            total += array[position]
        return total

    if not isinstance(array, types.Array):
        return _itself
    if array.dtype != types.float64:
        return lambda array: _sum(array.flat)
    return in_columns if array.ndim == 1 else lambda array: in_columns(array.ravel())


@by_type
def _along(reduce: Type, array: Type, axis: Type) -> Any:
    """Compile to the function `reduce` applied to the whole `array`, or along one `axis` of it.

    An `axis` other than None is supported only for two-dimensional arrays. The result then has one
    value for each row if the axis is 1 or -1, and one for each column if it is 0 or -2. Any other
    axis bails out.
    """

    def of_a_table(reduce: Any, array: Any, axis: int) -> Any:
        if not -2 <= axis < 2:
            raise Bailout
        if axis % 2:
            return np.array([reduce(row) for row in array])
        return np.array([reduce(array[:, column]) for column in range(array.shape[1])])

    if axis == types.none:
        return lambda reduce, array, axis: reduce(array)
    return of_a_table if getattr(array, "ndim", 0) == 2 else None


def _with_axis(reduce: Callable[[Any], Any]) -> Callable[..., Any]:
    """Turn `reduce`, a function of a whole array, into one that takes `(a, axis=None)`."""
    return lambda a, axis=None: _along(reduce, as_array(a), axis)


def _mean(array: Any) -> Any:
    return _total(array) / array.size


def _array_variance(a: Any, axis: Any = None, ddof: int = 0) -> Any:
    """Return the variance of `a`, as a whole or along an `axis`, as `np.var` does.

    The sum of squared deviations is divided by the number of items less `ddof`.
    """

    def variance(array: Any) -> Any:
        deviations = array - _mean(array)
        return _total(deviations * deviations) / (deviations.size - ddof)

    return _along(variance, as_array(a), axis)


def _array_deviation(a: Any, axis: Any = None, ddof: int = 0) -> Any:
    """Return the standard deviation of `a`, as a whole or along an `axis`, as `np.std` does."""
    return np.sqrt(_array_variance(a, axis, ddof=ddof))


_REDUCTIONS: dict[Any, Callable[..., Any]] = {
    np.sum: _with_axis(_total),
    np.mean: _with_axis(_mean),
    np.max: _with_axis(lambda array: np.max(array)),
    np.min: _with_axis(lambda array: np.min(array)),
    np.any: _with_axis(lambda array: np.any(array)),
    np.all: _with_axis(lambda array: np.all(array)),
    np.median: _with_axis(lambda array: np.median(array)),
}
"""The functions to compile for NumPy's reductions, each of which takes an optional `axis`."""


def _unravel_index(indices: int, shape: tuple[int, int]) -> tuple[int, int]:
    """Return the row and column of one flat position, `indices`, in an array of the given `shape`.

    This is `np.unravel_index` for two dimensions. The code bails out if the position is out of
    range.
    """
    rows, columns = shape
    if not 0 <= indices < rows * columns:
        raise Bailout
    return divmod(indices, columns)


def _search_sorted(a: Any, v: Any) -> Any:
    """Return where `v` would be inserted into the sorted array `a`, as `a.searchsorted(v)` does."""
    return np.searchsorted(a, v)


def _round_array(a: Any, decimals: int = 0) -> Any:
    """Round the array `a` to `decimals` places, as `a.round(decimals)` does."""
    return np.round(a, decimals)


def _item(items: Any, position: Any) -> Any:
    """Return `items[position]`. This is the method `__getitem__`, which users pass as a `key`."""
    return items[position]


def _bit_length(number: int) -> int:
    """Return the number of binary digits in `number` without its sign, as `int.bit_length` does."""
    rest, bits = abs(number), 0
    while rest > 0:
        rest, bits = rest >> 1, bits + 1
    return bits


def _pop_left(items: Any) -> Any:
    """Remove and return the first item of a deque, which compiled code holds as a list."""
    return items.pop(0)


def item_or_default(table: Any, key: Any, kind: Any) -> Any:
    """Return `table[key]` as a Counter does: a missing key gives the zero of the type `kind`."""
    return surely(table.get(key)) if key in table else empty(kind)


def kept_default(table: Any, key: Any, kind: Any) -> Any:
    """Return `table[key]` as a defaultdict does: a missing key first gets a default value.

    The default is the zero, empty list or empty set of the type `kind`.
    """
    if key not in table:
        table[key] = empty(kind)
    return surely(table.get(key))


def trim(items: Any, limit: int) -> None:
    """Drop the first of a deque's `items` if an append has made them more than `limit`."""
    if len(items) > limit:
        items.pop(0)


def check_index(array: Any, index: Any) -> None:
    """Bail out unless every position in the array `index` lies within the first axis of `array`.

    numba does not check the bounds of an index that is itself an array.
    """
    for position in index:
        if not -len(array) <= position < len(array):
            raise Bailout


def check_mask(array: Any, mask: Any) -> None:
    """Bail out unless the boolean array `mask` has the shape of the leading axes of `array`."""
    for axis in range(mask.ndim):
        if array.shape[axis] != mask.shape[axis]:
            raise Bailout


def in_place_operand(target: Any, values: Any) -> Any:
    """Return `values` as an array that is safe to use in `target += values`, or the like.

    numba neither compares the two shapes nor minds if the two arrays overlap. So this function
    bails out unless `values` can be broadcast to the array `target`, and makes a copy if they may
    share memory.
    """
    other = as_array(values)
    for back in range(1, other.ndim + 1):
        if back > target.ndim or other.shape[-back] not in (1, target.shape[-back]):
            raise Bailout
    (low, high), (start, end) = _extent(target), _extent(other)
    return other.copy() if low < end and start < high else other


def _extent(array: Any) -> tuple[int, int]:
    """Return the address at which `array`'s memory starts, and the address just after its end."""
    low = high = np.int64(array.ctypes.data)
    for axis in range(array.ndim):
        reach = (array.shape[axis] - 1) * array.strides[axis]
        low, high = low + min(reach, 0), high + max(reach, 0)
    return int(low), int(high + array.itemsize)


def converted(values: Any, container: Any) -> Any:
    """Append `values` to the list `container`, which gives them its type of item, and return it."""
    for value in values:
        container.append(value)
    return container


_ALWAYS: dict[object, Any] = {
    **{sum: _sum, any: _any, all: _all, sorted: _sorted, reversed: _reversed, map: _map},
    **{pow: _power, dict.fromkeys: _from_keys, math.isclose: _is_close},
    **{np.clip: _clip, np.var: _array_variance, np.std: _array_deviation},
    np.unravel_index: _unravel_index,
    **{global_draws.size_of: _size_of, global_draws.indexable: as_sequence},
}
"""The functions that are replaced however they are called, each with its replacement."""

IGNORING_ORDER = (_least_item, _greatest_item, _least_or, _greatest_or, _sorted, _any, _all)
"""The functions whose results do not depend on the order of the items, unless they get a `key`."""
SUMS = (_sum, _compensated_sum)
"""The versions of `sum`. The order of the items matters to them only if those are floats."""


def is_lazy(function: object) -> bool:
    """Return whether `function` gives its items on demand in Python, but a list when compiled."""
    return function is _map or inspect.isgeneratorfunction(function)


def is_spent(function: object) -> bool:
    """Return whether `function`'s result can be read only once in Python, unlike when compiled."""
    return function is _reversed or is_lazy(function)


def reason_to_bail(function: object) -> str:
    """Return the reason to tell the user when this package's `function` bails out."""
    if function is _either_round:
        return "NumPy and Python round this number differently"
    if function is without_ties:
        return 'argsort meets a tie, which only kind="stable" breaks alike everywhere'
    if function is integer_power:
        return "a power of integers is no integer of 64 bits"
    return "a library function meets a case that it leaves to Python"


def replacement(function: object, count: int, named: set[str], floats: set[str]) -> Any:
    """Return the function to compile for a call of `function`, or None if it needs no replacement.

    Args:
        function: The function that the code calls.
        count: The number of positional arguments in the call.
        named: The names of the keyword arguments in the call.
        floats: Whose floats this call gave in the trial games: "builtins" for Python's, and "numpy"
            for NumPy's. `round` and `sum` treat the two differently.
    """
    if function is round and count + len(named) == 2:
        if len(floats) != 1:
            return _either_round
        return _numpys_round if "numpy" in floats else _pythons_round
    if function is sum and sys.version_info >= (3, 12) and "numpy" not in floats:
        return _compensated_sum
    if function in _ALWAYS:
        return _ALWAYS[function]
    if function in _REDUCTIONS and (count + len(named) > 1 or function in (np.sum, np.mean)):
        return _REDUCTIONS[function]
    if function is min and count == 1:
        return _least_or if "default" in named else _least_item
    if function is max and count == 1:
        return _greatest_or if "default" in named else _greatest_item
    if function is next:
        return _next if count == 1 else _next_or
    return _log if function is math.log and count == 2 else None


METHODS: dict[str, dict[type, Any]] = {
    **{f.__name__: {types.Array: own} for f, own in _REDUCTIONS.items() if f is not np.median},
    "var": {types.Array: _array_variance},
    "std": {types.Array: _array_deviation},
    "clip": {types.Array: _clip_method},
    "searchsorted": {types.Array: _search_sorted},
    "round": {types.Array: _round_array},
    "tolist": {types.Array: as_list},
    "bit_length": {types.Integer: _bit_length},
    "popleft": {Deque: _pop_left},
    "sort": {types.List: _sort},
    "__getitem__": {types.List: _item, types.Array: _item, types.DictType: _item},
}
"""The functions to compile for methods, by the method's name and then by its object's type."""
