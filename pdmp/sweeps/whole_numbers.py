"""Tell a parameter that counts something from a real one whose value happens to be whole, such as K=100."""

from __future__ import annotations

from collections.abc import Callable
from itertools import pairwise

import numpy as np

from ..checks import Array

# `floor`, `ceil` and `round` are all constant between these offsets from a whole number.
_PLATEAUS = ((0.01, 0.49), (0.51, 0.99))
_UNITS = 4


def is_count(ask: Callable[[float], Array | None], value: int) -> bool:
    """Tell whether only whole values are allowed, or only the whole part matters.

    `ask` gives the answer at a value of the parameter, always with the same random numbers, or None if it fails.
    """
    levels: list[Array] = []
    for unit in range(_UNITS):
        for low, high in _PLATEAUS:
            first = ask(value + unit + low)
            if first is None:
                if levels:
                    return False
                return ask(value - low) is None and (ask(value + 1) is not None or ask(value - 1) is not None)
            last = ask(value + unit + high)
            if last is None or not np.array_equal(first, last, equal_nan=True):
                return False
            levels.append(first)
    # A simulated share is a step function of any parameter, but its steps do not keep to the whole numbers.
    steps = sum(not np.array_equal(a, b, equal_nan=True) for a, b in pairwise(levels))
    return steps >= 2
