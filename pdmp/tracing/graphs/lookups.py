"""Tables of data as operations of a graph: piecewise linear functions, found by binary search.

A table is never changed once it is made, and equal data give the same object. So graphs, and the
programs that are cached by their shape, can compare tables by identity.
"""

from __future__ import annotations

from collections.abc import Callable, Hashable
from functools import cached_property
from typing import Any
from weakref import WeakValueDictionary

import numpy as np

from ...checks import Array

# In a table of up to this many knots, every kink is a breakpoint.
_FEW_KNOTS = 256
# A kink's size is how far it takes the table off a straight line within one piece, as a share of
# the values there.
_ROUNDING_KINK = 1e-12
_SHARP_KINK = 1e-4

_IN_USE: WeakValueDictionary[Hashable, Lookup] = WeakValueDictionary()


class Lookup:
    """A function of one number that is linear on each piece, and continuous from the right.

    Piece i runs from `knots[i - 1]` up to `knots[i]`, so there is one more piece than there are
    knots. Row i of `pieces` holds its origin, its value at the origin, and its slope.
    """

    kernel = "lookup"

    def __init__(self, knots: Array, values: Any, slopes: Any = 0.0) -> None:
        self.knots = np.array(knots, dtype=float)
        self.pieces = np.zeros((self.knots.size + 1, 3))
        self.pieces[1:, 0] = self.knots
        self.pieces[:, 1] = values
        self.pieces[:, 2] = slopes

    def __call__(self, x: Any) -> Any:
        # A symbol of the tracer, whose class this layer cannot import, records the lookup.
        if hasattr(x, "look_up"):
            return x.look_up(self)
        piece = np.searchsorted(self.knots, x, side="right")
        return np.where(np.isnan(x), np.nan, self._on_piece(piece, x))

    def _on_piece(self, piece: Any, x: Any) -> Any:
        origin, value, slope = np.moveaxis(self.pieces[piece], -1, 0)
        with np.errstate(all="ignore"):
            on_line = slope * (x - origin) + value
            # The line would give 0 * inf for an infinite x or slope.
            return np.where((slope == 0) | (x == origin), value, on_line)

    @property
    def is_piecewise_constant(self) -> bool:
        return not self.pieces[:, 2].any()

    @cached_property
    def _sides(self) -> tuple[Array, Array]:
        """The limit from the left at each knot, and the value there."""
        return self._on_piece(np.arange(self.knots.size), self.knots), self.pieces[1:, 1]

    @cached_property
    def _sizes(self) -> Array:
        """The size of the values at each knot and its neighbours: the scale of their rounding."""
        finite_sides = np.nan_to_num(np.abs(self._sides), posinf=0.0)
        size = np.pad(finite_sides.max(axis=0), 1)
        return np.asarray(np.max([size[:-2], size[1:-1], size[2:]], axis=0))

    @cached_property
    def is_step(self) -> Any:
        """For each knot, whether the table is discontinuous there."""
        left, right = self._sides
        with np.errstate(invalid="ignore"):
            joined = (left == right) | (np.abs(left - right) <= _ROUNDING_KINK * self._sizes)
        return ~(joined | (np.isnan(left) & np.isnan(right)))

    @cached_property
    def spacing(self) -> Array:
        """The distance from each knot to the nearest other."""
        if self.knots.size < 2:
            return np.ones(self.knots.size)
        gaps = np.pad(np.diff(self.knots), 1, constant_values=np.inf)
        return np.asarray(np.minimum(gaps[:-1], gaps[1:]))

    @cached_property
    def is_breakpoint(self) -> Any:
        """For each knot, whether it is a step, a sharp kink, a turning point or an inflection.

        Between two breakpoints the table is monotone and bends gently one way, as a finely sampled
        smooth function does. No peak can hide there, so a step of the integrator need not stop at
        every knot.
        """
        slopes = self.pieces[:, 2]
        if self.knots.size <= _FEW_KNOTS:
            return self.is_step | (np.diff(slopes) != 0)
        with np.errstate(all="ignore"):
            kink = np.diff(slopes) * self.spacing / self._sizes
        bends = np.abs(kink) > _ROUNDING_KINK
        is_sharp = np.abs(kink) > _SHARP_KINK
        turns = bends & (np.sign(slopes[:-1]) != np.sign(slopes[1:]))
        # An inflection is a bend the other way from the last one, however far back that was.
        inflects = np.zeros(self.knots.size, bool)
        inflects[bends] = np.diff(np.sign(kink[bends]), prepend=0) != 0
        return self.is_step | turns | inflects | is_sharp

    @cached_property
    def slope(self) -> Lookup:
        """The derivative from the right."""
        return Lookup(self.knots, self.pieces[:, 2])

    @cached_property
    def stretch(self) -> Lookup:
        """The number of breakpoints at or below a point."""
        breakpoints = self.knots[self.is_breakpoint]
        return Lookup(breakpoints, np.arange(breakpoints.size + 1))

    @cached_property
    def highest(self) -> RangeMaximum:
        """The greatest value at the knots in a range, on either side of a step."""
        return RangeMaximum(self.knots, np.fmax(*self._sides))

    @cached_property
    def lowest_negated(self) -> RangeMaximum:
        """Minus the least such value, so that one kernel serves for both bounds."""
        return RangeMaximum(self.knots, -np.fmin(*self._sides))


class RangeMaximum:
    """A function of (low, high): the greatest height at a knot in (low, high], or else -inf.

    `tree` is a bottom-up segment tree. Its second half holds the heights, and entry k of the first
    is the greater of entries 2k and 2k + 1.
    """

    kernel = "range_maximum"

    def __init__(self, knots: Array, heights: Array) -> None:
        self.knots = knots
        self.tree = np.full(2 * knots.size, -np.inf)
        self.tree[knots.size :] = np.fmax(heights, -np.inf)  # NaN becomes -inf.
        # The entries from `stop` on are filled.
        stop = knots.size
        while stop > 1:
            start = (stop + 1) // 2
            self.tree[start:stop] = self.tree[2 * start : 2 * stop].reshape(-1, 2).max(axis=1)
            stop = start

    def __call__(self, low: Any, high: Any) -> Any:
        # The engine's kernel climbs the tree. This one, for NumPy, scans the leaves.
        leaves = self.tree[self.knots.size :]

        def greatest(start: int, stop: int) -> Any:
            return leaves[start:stop].max(initial=-np.inf)

        starts = np.searchsorted(self.knots, low, side="right")
        stops = np.searchsorted(self.knots, high, side="right")
        return np.vectorize(greatest, otypes=[float])(starts, stops)


def _shared(make: Callable[..., Lookup], *arrays: Array) -> Lookup:
    """Return the table that is in use for these data, or make it."""
    key = (make, *(array.tobytes() for array in arrays))
    table = _IN_USE.get(key)
    if table is None:
        table = _IN_USE[key] = make(*arrays)
    return table


def interpolation(knots: Array, values: Array, left: float, right: float) -> Lookup:
    """Return `np.interp` as a table. The knots are finite and in order; a repeat makes a step."""
    return _shared(_interpolation, knots, values, np.array([left, right], dtype=float))


def _interpolation(knots: Array, values: Array, outside: Array) -> Lookup:
    left, right = outside
    with np.errstate(all="ignore"):
        slopes = np.append(np.diff(values) / np.diff(knots), 0.0)
    if right != values[-1]:
        # The last knot itself still has the last value.
        knots = np.append(knots, np.nextafter(knots[-1], np.inf))
        values = np.append(values, right)
        slopes = np.append(slopes, 0.0)
    has_width = np.append(np.diff(knots) > 0, True)
    # The piece before the first knot is flat.
    values = np.append(left, values[has_width])
    slopes = np.append(0.0, slopes[has_width])
    return Lookup(knots[has_width], values, slopes)


def indexing(values: Array) -> Lookup:
    """Return `values[k]` as a table, for whole k from `-len(values)` up to `len(values) - 1`."""
    return _shared(_indexing, values)


def _indexing(values: Array) -> Lookup:
    # The first copy serves the negative indices. A run of equal values is one piece.
    twice = np.tile(values, 2)
    run_starts = np.flatnonzero(twice[1:] != twice[:-1]) + 1
    knots = run_starts.astype(float) - values.size
    return Lookup(knots, twice[np.append(0, run_starts)])
