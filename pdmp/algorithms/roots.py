"""Locate where a function rises to zero, in many lanes at once.

One stage starts a search in the lanes that need it. The search's own stage is a loop, which runs on
those lanes until all have closed their brackets. Throughout, f(low) < 0 <= f(high), so `high` is
always a point at which the event has happened.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..tracing.graphs.graph import Node, Operand, maximum, minimum
from ..vm.rows import Row
from ..vm.tape import Block

# The quick methods nearly always end within this many steps. Then bisection makes sure of it.
_PATIENCE = 10
_EPSILON = 2.0**-52


class _Bracket:
    """The rows that every search has."""

    def __init__(self, name: str) -> None:
        self.is_open = Row(f"{name}: is open", initial=0.0)
        self.low = Row(f"{name}: low")
        self.high = Row(f"{name}: high")
        self._n_steps = Row(f"{name}: steps")


class FalsePosition(_Bracket):
    """False position as modified by Anderson and Björck (1973), for a positive bracket."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._f_low = Row(f"{name}: f(low)")
        self._f_high = Row(f"{name}: f(high)")
        # -1 if the last step moved `low`, and 1 if it moved `high`.
        self._last_moved = Row(f"{name}: last moved")

    def start(
        self,
        block: Block,
        wanted: Node,
        low: Operand,
        high: Operand,
        f_low: Operand,
        f_high: Operand,
    ) -> None:
        """Open the search in the lanes where it is wanted."""
        block[self.is_open] = wanted
        block[self.low] = low
        block[self.high] = high
        block[self._f_low] = f_low
        block[self._f_high] = f_high
        block[self._last_moved] = 0.0
        block[self._n_steps] = 0.0

    def loop(
        self, f: Callable[[Block, Node, Node], Node], resolution: Callable[[Block], Operand]
    ) -> Block:
        """Return the stage that closes the bracket.

        `f(block, point, active)` is the function. `resolution` is the least width with a meaning.
        """
        block = Block(mask=self.is_open)
        active = block[self.is_open]
        f_low = block[self._f_low]
        f_high = block[self._f_high]
        point = self._next_point(block, resolution(block))
        value = f(block, point, active)
        below = value < 0

        # When one end moves twice running, the value kept at the other is scaled down, to free it.
        moved = below.select(-1.0, 1.0)
        shrink = 1.0 - value / below.select(f_low, f_high)
        shrink = (shrink > 0).select(shrink, 0.5)
        shrink = block[self._last_moved].apply(np.equal, moved).select(shrink, 1.0)

        low = (active & below).select(point, block[self.low])
        high = (active & ~below).select(point, block[self.high])
        least_width = high * (2 * _EPSILON) + 2 * resolution(block) + 1e-300
        block[self.is_open] = active & (high - low > least_width)
        block[self.low] = low
        block[self.high] = high
        block[self._f_low] = below.select(value, f_low * shrink)
        block[self._f_high] = below.select(f_high * shrink, value)
        block[self._last_moved] = moved
        block[self._n_steps] = block[self._n_steps] + 1.0
        return block

    def _next_point(self, block: Block, resolution: Operand) -> Node:
        """Return the zero of the secant, or after `_PATIENCE` every second time the midpoint."""
        low = block[self.low]
        high = block[self.high]
        width = high - low
        share = block[self._f_low] / (block[self._f_low] - block[self._f_high])

        n_steps = block[self._n_steps]
        halves = n_steps * 0.5
        is_odd = halves.apply(np.floor) < halves
        trusted = (share >= 0) & ((n_steps < _PATIENCE) | is_odd)
        point = low + trusted.select(share, 0.5) * width

        # A point on an end would not narrow the bracket.
        margin = minimum(high * _EPSILON + resolution, width * 0.5)
        return minimum(maximum(point, low + margin), high - margin)


class Newton(_Bracket):
    """Newton's method, safeguarded by bisection, for a smooth function between 0 and 1."""

    def __init__(self, name: str) -> None:
        super().__init__(name)
        self._point = Row(f"{name}: point")

    def start(self, block: Block, wanted: Node, guess: Node) -> None:
        """Open the search in the lanes where it is wanted. In the others `high` is infinite."""
        block[self.is_open] = wanted
        block[self.low] = 0.0
        block[self.high] = wanted.select(1.0, np.inf)
        block[self._point] = guess
        block[self._n_steps] = 0.0

    def loop(self, f: Callable[[Block, Node], tuple[Node, Node]], close_enough: float) -> Block:
        """Return the stage that closes the bracket. `f(block, point)` gives a value and a slope.

        A point with ``abs(f) <= close_enough`` ends the search, on whichever side it is.
        """
        block = Block(mask=self.is_open)
        active = block[self.is_open]
        point = block[self._point]
        value, slope = f(block, point)

        below = value < -close_enough
        low = below.select(point, block[self.low])
        high = (active & ~below).select(point, block[self.high])
        guess = point - value / slope
        trusted = (low < guess) & (guess < high) & (block[self._n_steps] < _PATIENCE)

        block[self.is_open] = active & (abs(value) > close_enough) & (high - low > _EPSILON)
        block[self.low] = low
        block[self.high] = high
        block[self._point] = trusted.select(guess, (low + high) * 0.5)
        block[self._n_steps] = block[self._n_steps] + 1.0
        return block
