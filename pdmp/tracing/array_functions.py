"""The NumPy functions, other than ufuncs, that can be traced.

Symbols travel in arrays of objects, which some of NumPy's functions treat otherwise than arrays of
floats: `np.nan_to_num` returns them untouched. So a function is traced only if it is listed here:
in `FAITHFUL` if NumPy's own code will do, and otherwise in `REWRITTEN` or `ORDERING`.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from operator import attrgetter
from typing import Any

import numpy as np

# NumPy's own code for these only moves elements about, does arithmetic on them, or compares them.
_AS_THEY_ARE = """
    ndim shape size result_type can_cast iscomplexobj isrealobj real may_share_memory shares_memory
    copy copyto empty_like zeros_like ones_like full_like
    atleast_1d atleast_2d atleast_3d broadcast_to broadcast_arrays
    expand_dims squeeze ravel reshape resize
    transpose matrix_transpose swapaxes moveaxis rollaxis flip fliplr flipud roll rot90
    tile repeat pad meshgrid ix_ linspace apply_along_axis
    concatenate append insert delete stack hstack vstack dstack column_stack block
    split array_split hsplit vsplit unstack take take_along_axis put compress choose extract
    diag diagflat diagonal fill_diagonal tril triu trace
    sum prod cumsum cumprod cumulative_sum cumulative_prod diff ediff1d trapezoid unwrap
    mean average var std median quantile
    dot vdot inner outer tensordot einsum kron cross convolve correlate
    poly polyval polyadd polysub polymul polyder polyint vander
    linalg.norm linalg.vector_norm linalg.matrix_norm linalg.multi_dot linalg.matrix_power
    linalg.matmul linalg.outer linalg.cross linalg.tensordot linalg.vecdot
    linalg.trace linalg.diagonal linalg.matrix_transpose
    max min amax amin ptp clip any all array_equal array_equiv isin
    sort argsort lexsort argmax argmin partition argpartition searchsorted
    nonzero flatnonzero argwhere where
"""


def _round(a: Any, decimals: int = 0) -> Any:
    factor = 10.0 ** abs(decimals)
    return np.rint(a * factor) / factor if decimals >= 0 else np.rint(a / factor) * factor


def _nan_to_num(
    x: Any, copy: bool = True, nan: Any = 0.0, posinf: Any = None, neginf: Any = None
) -> Any:
    largest = np.finfo(float).max
    result = np.where(np.isnan(x), nan, x)
    result = np.where(x == np.inf, largest if posinf is None else posinf, result)
    result = np.where(x == -np.inf, -largest if neginf is None else neginf, result)
    if not copy and np.ndim(x):
        x[...] = result
    return result


def _isclose(a: Any, b: Any, rtol: Any = 1e-5, atol: Any = 1e-8, equal_nan: bool = False) -> Any:
    near = np.abs(np.subtract(a, b)) <= atol + rtol * np.abs(b)
    close = (near & np.isfinite(b)) | np.equal(a, b)
    return close | (np.isnan(a) & np.isnan(b)) if equal_nan else close


def _select(condlist: Sequence[Any], choicelist: Sequence[Any], default: Any = 0) -> Any:
    # The first condition that holds decides, so it is applied last.
    result = default
    for condition, choice in reversed(list(zip(condlist, choicelist, strict=True))):
        result = np.where(condition, choice, result)
    return result


def _piecewise(x: Any, condlist: list[Any], funclist: Sequence[Any]) -> Any:
    values = [piece(x) if callable(piece) else piece for piece in funclist]
    otherwise = values.pop() if len(values) > len(condlist) else 0.0
    # Here the last condition that holds decides.
    return _select(condlist[::-1], values[::-1], otherwise)


def _sinc(x: Any) -> Any:
    return np.where(x == 0, 1.0, np.sin(np.pi * x) / (np.pi * x))


def _nansum(a: Any, axis: int | None = None) -> Any:
    return np.sum(np.where(np.isnan(a), 0.0, a), axis)


def _position(a: Any, extreme: Any) -> int:
    """Return the first place of the extreme value, or of a NaN."""
    # An index is a plain integer, so each place is one outcome of the trace.
    for k, item in enumerate(a[:-1]):
        if (item == extreme) | np.isnan(item):
            return k
    return len(a) - 1


def _sort(a: Any) -> Any:
    """Sort without branches, by odd-even transposition: n rounds of swaps between neighbours."""
    result = a.copy()
    for turn in range(len(a)):
        left = slice(turn % 2, -1, 2)
        right = slice(turn % 2 + 1, None, 2)
        # `fmin` drops a NaN and `maximum` keeps it, so NaN goes last.
        lesser = np.fmin(result[left], result[right])
        greater = np.maximum(result[left], result[right])
        result[left] = lesser
        result[right] = greater
    return result


def _median(a: Any) -> Any:
    ordered = _sort(a)
    middle = ordered[(len(a) - 1) // 2 : len(a) // 2 + 1].mean()
    return np.where(np.isnan(ordered[-1]), np.nan, middle)


# For one vector these are used instead of NumPy's, which would branch at every comparison and
# misplace a NaN.
ORDERING: dict[Callable[..., Any], Callable[[Any], Any]] = {
    np.argmax: lambda a: _position(a, a.max()),
    np.argmin: lambda a: _position(a, a.min()),
    np.sort: _sort,
    np.median: _median,
}
# These are written anew, in operations that symbols follow.
REWRITTEN: dict[Callable[..., Any], Callable[..., Any]] = {
    np.round: _round,
    np.around: _round,
    np.nan_to_num: _nan_to_num,
    np.isclose: _isclose,
    np.allclose: lambda *args, **options: np.all(_isclose(*args, **options)),
    np.select: _select,
    np.piecewise: _piecewise,
    np.sinc: _sinc,
    np.fix: np.trunc,
    np.isposinf: lambda x: x == np.inf,
    np.isneginf: lambda x: x == -np.inf,
    np.count_nonzero: lambda a, axis=None: np.sum(a != 0, axis),
    np.nansum: _nansum,
    np.nanmean: lambda a, axis=None: _nansum(a, axis) / np.sum(~np.isnan(a), axis),
    np.nanprod: lambda a, axis=None: np.prod(np.where(np.isnan(a), 1.0, a), axis),
    np.nanmax: lambda a, axis=None: np.fmax.reduce(a, axis),
    np.nanmin: lambda a, axis=None: np.fmin.reduce(a, axis),
}
# Some of the names came after NumPy 2.0.
FAITHFUL = {
    attrgetter(name)(np) for name in _AS_THEY_ARE.split() if hasattr(np, name.partition(".")[0])
}
