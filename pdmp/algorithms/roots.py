"""Locate where a function rises to zero, in many lanes at once.

The search for `name` lives in the rows `<name>.low`, `<name>.high` and so on. It keeps a bracket with
f(low) < 0 <= f(high), so `high` is always a point at which the event has happened.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from ..tracing.graphs.graph import Node, Operand, maximum, minimum
from ..vm.tape import Block

# False position nearly always ends sooner. After this, every second step bisects, which must end.
_PATIENCE = 10


def open_search(
    block: Block, name: str, wanted: Node, low: Operand, high: Operand, f_low: Operand, f_high: Operand
) -> None:
    values = {"open": wanted, "low": low, "high": high, "f_low": f_low, "f_high": f_high, "side": 0.0, "steps": 0.0}
    for part, value in values.items():
        block[f"{name}.{part}"] = value


def search(
    name: str,
    f: Callable[[Block, Node, Node], Node],
    resolution: Callable[[Block], Operand],
) -> Block:
    """Return the loop that closes the bracket, by the method of Anderson and Björck (1973).

    `f(block, point, active)` is the function, and `resolution` the least width that has a meaning.
    """
    block = Block(mask=f"{name}.open")
    active, low, high, f_low, f_high, side, steps = (
        block[f"{name}.{part}"] for part in ("open", "low", "high", "f_low", "f_high", "side", "steps")
    )
    width, least = high - low, high * 2.0**-52 + resolution(block)
    share = f_low / (f_low - f_high)
    halves = steps * 0.5
    trusted = (share >= 0) & ((steps < _PATIENCE) | (halves.apply(np.floor) < halves))
    margin = minimum(least, width * 0.5)
    point = minimum(maximum(low + trusted.select(share, 0.5) * width, low + margin), high - margin)
    value = f(block, point, active)

    below = value < 0
    moves_low, moves_high = active & below, active & ~below
    # When one end moves twice running, the value kept at the other is scaled down to pull it in.
    shrink = 1.0 - value / below.select(f_low, f_high)
    new_side = below.select(-1.0, 1.0)
    shrink = side.apply(np.equal, new_side).select((shrink > 0).select(shrink, 0.5), 1.0)
    low, high = moves_low.select(point, low), moves_high.select(point, high)
    still_open = active & (high - low > high * 2.0**-51 + 2 * resolution(block) + 1e-300)
    open_search(
        block, name, still_open, low, high, below.select(value, f_low * shrink), below.select(f_high * shrink, value)
    )
    block[f"{name}.side"], block[f"{name}.steps"] = new_side, steps + 1.0
    return block


def open_newton(block: Block, name: str, wanted: Node, guess: Node) -> None:
    """Start `newton` on the bracket from 0 to 1. Where it is not wanted, `high` is infinite."""
    block[f"{name}.low"] = block[f"{name}.steps"] = 0.0
    for part, value in {"open": wanted, "high": wanted.select(1.0, np.inf), "point": guess}.items():
        block[f"{name}.{part}"] = value


def newton(name: str, f: Callable[[Block, Node], tuple[Node, Node]], close_enough: float) -> Block:
    """Return a quicker loop for a smooth function, where `f(block, point)` gives its value and its slope.

    A point with ``abs(f) <= close_enough`` ends the search on whichever side it is.
    """
    block = Block(mask=f"{name}.open")
    active, low, high, point, steps = (block[f"{name}.{part}"] for part in ("open", "low", "high", "point", "steps"))
    value, slope = f(block, point)
    below = value < -close_enough
    low, high = below.select(point, low), (active & ~below).select(point, high)
    guess = point - value / slope
    trusted = (low < guess) & (guess < high) & (steps < _PATIENCE)
    block[f"{name}.open"] = active & (abs(value) > close_enough) & (high - low > 2.0**-52)
    block[f"{name}.low"], block[f"{name}.high"], block[f"{name}.steps"] = low, high, steps + 1.0
    block[f"{name}.point"] = trusted.select(guess, (low + high) * 0.5)
    return block
