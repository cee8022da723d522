"""Built-in functions and methods, where numba has none or one that differs from Python's.

These are compiled as a user's code is, so they get the same checks, and can call a `key`.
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
    values = as_sequence(items)
    best, least = 0, key(values[0])
    for position in range(1, len(values)):
        if (score := key(values[position])) < least:
            best, least = position, score
    return values[best]


def _greatest_item(items: Any, key: Any = _itself) -> Any:
    values = as_sequence(items)
    best, greatest = 0, key(values[0])
    for position in range(1, len(values)):
        if (score := key(values[position])) > greatest:
            best, greatest = position, score
    return values[best]


def _least_or(items: Any, default: Any, key: Any = _itself) -> Any:
    values = as_sequence(items)
    return _least_item(values, key) if len(values) else default


def _greatest_or(items: Any, default: Any, key: Any = _itself) -> Any:
    values = as_sequence(items)
    return _greatest_item(values, key) if len(values) else default


def _sum(items: Any, start: Any = 0) -> Any:
    total = start
    for item in items:
        total = total + item
    return total


def _compensated_sum(items: Any, start: Any = 0) -> Any:
    """From Python 3.12 on, `sum` puts back what rounding takes off Python's floats."""
    total, lost = start, 0.0
    for item in items:
        lost += _rounding_error(items, total, item)
        total = total + item
    return _restored(total, lost)


@by_type
def _rounding_error(items: Type, total: Type, item: Type) -> Any:
    def of_a_sum(items: Any, total: float, item: float) -> float:
        larger, smaller = (total, item) if abs(total) >= abs(item) else (item, total)
        return larger - (larger + smaller) + smaller

    floats = total == item == types.float64 and not isinstance(items, types.Array)
    return of_a_sum if floats else lambda items, total, item: 0.0


@by_type
def _restored(total: Type, lost: Type) -> Any:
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
    return items[0]


def _next_or(items: Any, default: Any) -> Any:
    return items[0] if len(items) else default


def _sorted(items: Any, key: Any = _itself, reverse: bool = False) -> Any:
    """A merge sort. Python's keeps equal items in order, and numba's does not."""
    values = as_sequence(items)
    keys, count = [key(value) for value in values], len(values)
    for each in keys:
        if each != each:  # Where NaN lands depends on the method of sorting.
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
    items[:] = _sorted(items, key, reverse)


def _reversed(items: Any) -> Any:
    return as_list(items)[::-1]


def same_length(first: Any, second: Any, strict: bool) -> None:
    if strict and len(first) != len(second):
        raise Bailout


def without_ties(items: Any) -> None:
    """NumPy's default sort orders equal items in a way that depends on the processor."""
    if len(np.unique(as_array(items))) < len(items):
        raise Bailout


def _map(function: Any, items: Any) -> Any:
    return [function(item) for item in items]


def _from_keys(keys: Any, value: Any) -> Any:
    return {key: value for key in keys}  # noqa: C420 (this is `fromkeys`)


def _power(base: Any, exponent: Any) -> Any:
    return base**exponent


def integer_power(base: int, exponent: int) -> int:
    if exponent < 0:  # Python's answer is a float.
        raise Bailout
    result = 1
    while exponent:
        result = result * base if exponent & 1 else result
        exponent >>= 1
        base = base * base if exponent else base
    return result


def _pythons_round(value: Any, ndigits: int) -> Any:
    """Python rounds the exact value, so 0.15, a hair less in binary, goes down."""
    if not 0 <= ndigits <= 15 or not abs(value) < 1e15 / 10**ndigits:
        raise Bailout
    scale = float(10**ndigits)
    scaled, error = exact_product(float(value), scale)
    if error and scaled - np.floor(scaled) == 0.5:
        return (scaled + math.copysign(0.5, error)) / scale
    return np.rint(scaled) / scale


def _numpys_round(value: Any, ndigits: int) -> Any:
    if not 0 <= ndigits <= 15:
        raise Bailout
    return np.rint(value * float(10**ndigits)) / 10**ndigits


def _either_round(value: Any, ndigits: int) -> Any:
    if (rounded := _pythons_round(value, ndigits)) != _numpys_round(value, ndigits):
        raise Bailout
    return rounded


@by_type
def _size_of(shape: Type) -> Any:
    return (lambda shape: shape) if len(shape) else lambda shape: None


def _log(value: Any, base: Any) -> float:
    return math.log(value) / math.log(base)


def _is_close(a: float, b: float, rel_tol: float = 1e-9, abs_tol: float = 0.0) -> bool:
    if math.isinf(a) or math.isinf(b):
        return a == b
    return abs(a - b) <= max(rel_tol * max(abs(a), abs(b)), abs_tol)


def _clip(a: Any, a_min: Any, a_max: Any) -> Any:
    if a_min is None:
        return np.minimum(a, a_max)
    if a_max is None:
        return np.maximum(a, a_min)
    return np.minimum(np.maximum(a, a_min), a_max)


def _clip_method(a: Any, min: Any = None, max: Any = None) -> Any:
    return _clip(a, min, max)


@by_type
def _total(array: Type) -> Callable[[Any], Any]:
    """NumPy adds eight columns of floats side by side. Another order changes the last bit."""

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
    return lambda a, axis=None: _along(reduce, as_array(a), axis)


def _mean(array: Any) -> Any:
    return _total(array) / array.size


def _array_variance(a: Any, axis: Any = None, ddof: int = 0) -> Any:
    def variance(array: Any) -> Any:
        deviations = array - _mean(array)
        return _total(deviations * deviations) / (deviations.size - ddof)

    return _along(variance, as_array(a), axis)


def _array_deviation(a: Any, axis: Any = None, ddof: int = 0) -> Any:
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


def _unravel_index(indices: int, shape: tuple[int, int]) -> tuple[int, int]:
    rows, columns = shape
    if not 0 <= indices < rows * columns:
        raise Bailout
    return divmod(indices, columns)


def _search_sorted(a: Any, v: Any) -> Any:
    return np.searchsorted(a, v)


def _round_array(a: Any, decimals: int = 0) -> Any:
    return np.round(a, decimals)


def _item(items: Any, position: Any) -> Any:
    return items[position]


def _bit_length(number: int) -> int:
    rest, bits = abs(number), 0
    while rest > 0:
        rest, bits = rest >> 1, bits + 1
    return bits


def _pop_left(items: Any) -> Any:
    return items.pop(0)


def item_or_default(table: Any, key: Any, kind: Any) -> Any:
    return surely(table.get(key)) if key in table else empty(kind)


def kept_default(table: Any, key: Any, kind: Any) -> Any:
    if key not in table:
        table[key] = empty(kind)
    return surely(table.get(key))


def trim(items: Any, limit: int) -> None:
    if len(items) > limit:
        items.pop(0)


def check_index(array: Any, index: Any) -> None:
    """numba does not check an index that is itself an array."""
    for position in index:
        if not -len(array) <= position < len(array):
            raise Bailout


def check_mask(array: Any, mask: Any) -> None:
    for axis in range(mask.ndim):
        if array.shape[axis] != mask.shape[axis]:
            raise Bailout


def in_place_operand(target: Any, values: Any) -> Any:
    """numba neither compares the shapes in `target += values`, nor minds if the two overlap."""
    other = as_array(values)
    for back in range(1, other.ndim + 1):
        if back > target.ndim or other.shape[-back] not in (1, target.shape[-back]):
            raise Bailout
    (low, high), (start, end) = _extent(target), _extent(other)
    return other.copy() if low < end and start < high else other


def _extent(array: Any) -> tuple[int, int]:
    low = high = np.int64(array.ctypes.data)
    for axis in range(array.ndim):
        reach = (array.shape[axis] - 1) * array.strides[axis]
        low, high = low + min(reach, 0), high + max(reach, 0)
    return int(low), int(high + array.itemsize)


def converted(values: Any, container: Any) -> Any:
    for value in values:
        container.append(value)
    return container


_REPLACEMENTS: dict[object, Callable[[int, set[str]], Any]] = {
    min: lambda count, named: count == 1 and (_least_or if "default" in named else _least_item),
    max: lambda count, named: (
        count == 1 and (_greatest_or if "default" in named else _greatest_item)
    ),
    next: lambda count, named: _next if count == 1 else _next_or,
    math.log: lambda count, named: count == 2 and _log,
}
_ALWAYS: dict[object, Any] = {
    **{sum: _sum, any: _any, all: _all, sorted: _sorted, reversed: _reversed, map: _map},
    **{pow: _power, dict.fromkeys: _from_keys, math.isclose: _is_close},
    **{np.clip: _clip, np.var: _array_variance, np.std: _array_deviation},
    np.unravel_index: _unravel_index,
    **{global_draws.size_of: _size_of, global_draws.indexable: as_sequence},
}


IGNORING_ORDER = (_least_item, _greatest_item, _least_or, _greatest_or, _sorted, _any, _all)
"""Without a `key`, the order of their items makes no difference to these."""
SUMS = (_sum, _compensated_sum)


def is_lazy(function: object) -> bool:
    """Whether Python would work out the items one by one, where compiled code makes a list."""
    return function is _map or inspect.isgeneratorfunction(function)


def is_spent(function: object) -> bool:
    """Whether its result can be gone through only once in Python."""
    return function is _reversed or is_lazy(function)


def reason_to_bail(function: object) -> str:
    if function is _either_round:
        return "NumPy and Python round this number differently"
    if function is without_ties:
        return 'argsort meets a tie, which only kind="stable" breaks alike everywhere'
    if function is integer_power:
        return "a power of integers is no integer of 64 bits"
    return "a library function meets a case that it leaves to Python"


def replacement(function: object, count: int, named: set[str], floats: set[str]) -> Any:
    """What to compile for a call of `function`, if not numba's own. `floats` is as in `FloatOrigins`."""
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
    return function in _REPLACEMENTS and _REPLACEMENTS[function](count, named)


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
"""By name, and then by the type of their object."""
