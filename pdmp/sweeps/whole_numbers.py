"""Tell a parameter that counts from a real one whose value happens to be whole, such as K=100."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..checks import Array

# `floor`, `ceil` and `round` are all constant between these offsets from a whole number.
_PLATEAUS = ((0.01, 0.49), (0.51, 0.99))
# How many unit intervals above the value are probed.
_UNITS = 4


def is_count(ask: Callable[[float], Array | None], value: int) -> bool:
    """Tell whether only whole values are allowed, or only the whole part matters.

    `ask` gives the answer at a value of the parameter, always with the same random numbers, or None
    if it fails.
    """
    levels: list[Array] = []
    for unit in range(_UNITS):
        for low, high in _PLATEAUS:
            at_low = ask(value + unit + low)
            if at_low is None:
                # A failure after other fractions were accepted is only the end of a range.
                return not levels and _allows_only_whole_values(ask, value, low)
            at_high = ask(value + unit + high)
            if at_high is None or not np.array_equal(at_low, at_high, equal_nan=True):
                return False
            levels.append(at_low)
    # A simulated share is a step function of any parameter, but its steps do not keep to the whole
    # numbers. One step between plateaus could be chance.
    steps = sum(not np.array_equal(a, b, equal_nan=True) for a, b in pairwise(levels))
    return steps >= 2


def _allows_only_whole_values(
    ask: Callable[[float], Array | None], value: int, fraction: float
) -> bool:
    """Tell whether `value - fraction` fails too, although a whole neighbour is answered."""
    if ask(value - fraction) is not None:
        return False
    return ask(value + 1) is not None or ask(value - 1) is not None
