"""Real numbers whose comparisons are counted when they are added.

In Python `(x > 1) + (x > 2)` counts, but NumPy takes the "or" of two truth values. A trace counts.
A hook that adds comparisons is called with these subclasses of NumPy's types, so that it counts
when it runs in Python too.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.lib.mixins import NDArrayOperatorsMixin

# The ufuncs in which a truth value is a number.
COUNTING = (np.add, np.subtract, np.negative, np.multiply)
# The ufuncs in which a count is a truth value again, each with its logical form.
LOGIC: dict[np.ufunc, np.ufunc] = {
    np.bitwise_and: np.logical_and,
    np.bitwise_or: np.logical_or,
    np.bitwise_xor: np.logical_xor,
    np.invert: np.logical_not,
}


class _Counting:
    """Lets NumPy compute on plain values, and makes each result a counting value again."""

    def __array_ufunc__(self, op: np.ufunc, method: Any, /, *operands: Any, **options: Any) -> Any:
        # `x += 1` names x as the output, but a number cannot be written into.
        out = options.pop("out", ())
        if out and all(isinstance(target, np.ndarray) for target in out):
            options["out"] = _plain(out, int)
        on_truth_values = method == "__call__" and all(map(_is_truth, operands))
        # As NumPy's truth values they would make np.exp work in half precision.
        operands = _plain(operands, int)
        if on_truth_values and op in COUNTING and not options:
            total = op(*(np.asarray(operand, dtype=float) for operand in operands))
            if total.ndim == 0:
                return _Count(total)
            if op is not np.multiply:
                return counting(total)
        if on_truth_values:
            op = LOGIC.get(op, op)
        return counting(getattr(op, method)(*operands, **options))

    def __array_function__(self, function: Any, types: Any, args: Any, options: Any) -> Any:
        args = _plain(args, _truth_or_count)
        return counting(np.empty(0).__array_function__(function, (np.ndarray,), args, options))


class _Number(np.float64, _Counting):  # type: ignore[misc]
    """A float. `np.float64` must be the first base, from which NumPy reads the dtype."""


class _Count(int, _Counting):
    """A truth value, or a sum of some."""


def _route_operators_through_ufuncs() -> None:
    """The operators of `float64` and `int` would not come through `__array_ufunc__`."""
    for name, method in vars(NDArrayOperatorsMixin).items():
        if inspect.isfunction(method):
            setattr(_Number, name, method)
            setattr(_Count, name, method)


_route_operators_through_ufuncs()


class _Array(_Counting, np.ndarray):  # type: ignore[misc]
    def __getitem__(self, key: Any) -> Any:
        return counting(self.view(np.ndarray)[key])


def counting(value: Any) -> Any:
    """Return a NumPy float, truth value or array as a subclass, and anything else as it is."""
    if isinstance(value, np.ndarray):
        return value.view(_Array) if value.ndim else counting(value[()])
    if isinstance(value, np.bool_):
        return _Count(bool(value))
    return _Number(value) if type(value) is np.float64 else value


def _is_truth(value: Any) -> bool:
    return isinstance(value, (bool, _Count)) or getattr(value, "dtype", None) == np.bool_


def _truth_or_count(count: int) -> Any:
    return np.bool_(int(count)) if int(count) in (0, 1) else int(count)


def _plain(value: Any, of_count: Callable[[int], Any]) -> Any:
    """Undo `counting`, inside lists and tuples too. `of_count` converts a count."""
    if type(value) in (list, tuple):
        return type(value)(_plain(item, of_count) for item in value)
    if isinstance(value, _Array):
        return value.view(np.ndarray)
    if isinstance(value, _Count):
        return of_count(value)
    return np.float64(float(value)) if isinstance(value, _Number) else value
