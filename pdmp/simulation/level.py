"""The forms of `level`: a number, perhaps with an `upper` bound, or a function of the state."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import checks
from ..characteristics import Characteristics, check_function
from ..checks import show
from ..tracing.system import Level


def read_level(model: Characteristics, level: Any, upper: Any = None) -> Any:
    """Return a `Level` for a number, or else a checked function of the state that is carried."""
    if upper is not None:
        if callable(level) or model.dimension > 1:
            raise TypeError(
                "upper= needs a scalar state and a level that is a number; or put both exits in "
                "`level`"
            )
        low = checks.number("level", level, finite=False)
        high = checks.number("upper", upper, above=low, finite=False)
        return Level(_carried(model, low), _carried(model, high))
    if callable(level):
        check_function("level", level, "x")
        return model.reading(level)
    if isinstance(level, Level):
        return level
    if model.dimension > 1:
        raise TypeError(
            "level must be a function for a state with several components, such as "
            f"`lambda x: x[0] - 5` (extinct where it is <= 0), got {show(level)}"
        )
    return Level(_carried(model, checks.number("level", level)), np.inf)


def _carried(model: Characteristics, bound: float) -> float:
    """Return a bound on x as one on the state that is carried. No ln x reaches a bound below 0."""
    if model.logarithmic and bound < 0:
        return -np.inf
    return float(model.inward(bound))
