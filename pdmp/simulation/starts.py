"""The forms of `x0`: one state, one for each path, or a law."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from .. import checks
from ..characteristics import Characteristics
from ..checks import Array, show
from ..laws import Law, as_law, is_distribution
from ..laws.mapped import logarithm

_LARGEST = float(np.finfo(float).max)


@dataclass(frozen=True)
class Starts:
    """`states` has one row, or one for each path. A component with a law is drawn by the path itself."""

    states: Array
    laws: tuple[Law | None, ...]
    n_paths: int

    @property
    def are_resumed(self) -> bool:
        """Whether each row goes on to hold the time and the clocks at which a path was stopped."""
        return len(self.states[0]) > len(self.laws)

    def examples(self) -> Array:
        """Return a few states that paths could really start from."""
        last = len(self.states) - 1
        rows = self.states[[0, last // 2, last], : len(self.laws)]
        for i, law in enumerate(self.laws):
            if law is not None:
                rows[:, i] = law._typical((0.5, 0.13, 0.91))
        return np.asarray(rows)


def holds_laws(x0: Any) -> bool:
    return any(map(is_distribution, x0 if isinstance(x0, (list, tuple)) else [x0]))


def read_starts(model: Characteristics, x0: Any, n_paths: int | None) -> Starts:
    count = None if n_paths is None else checks.whole("n_paths", n_paths)
    parts = list(x0) if model.components and isinstance(x0, (list, tuple)) else [x0]
    laws = tuple(as_law(part, "x0") if is_distribution(part) else None for part in parts)
    if any(laws):
        numbers = [0.0 if law else part for part, law in zip(parts, laws, strict=True)]
        states = checks.floats("x0", numbers if model.components else 0.0)
    else:
        states, laws = checks.floats("x0", x0), (None,) * model.dimension

    if states.shape != model.state_shape and (states.shape[1:] != model.state_shape or not states.size):
        one = (
            f"{model.dimension} numbers or laws, for {', '.join(model.components)}"
            if model.components
            else "a number or a law"
        )
        raise ValueError(f"x0 must be one state ({one}) or an array with one state for each path, got {show(x0)}")
    states = states.reshape(-1, model.dimension)
    if count is not None and len(states) not in (1, count):
        raise ValueError(
            f"x0 has {len(states)} states but n_paths is {count}. Give one state for each path, or, "
            "to draw from these values at random, x0=pdmp.mixture([(1, values)])"
        )

    low, high = model.outward(model.support)
    if model.logarithmic:
        low, high = low * (1 - 1e-15), high * (1 + 1e-15)
    for i, law in enumerate(laws):
        if law is not None:
            if not low <= law.support()[0] <= law.support()[1] <= high:
                raise ValueError(f"x0 must lie in the support [{low:g}, {high:g}], got the law {law!r}")
            continue
        bad = ~((max(low, -_LARGEST) <= states[:, i]) & (states[:, i] <= min(high, _LARGEST)))
        if bad.any():
            raise ValueError(f"x0 must be finite and lie in the support [{low:g}, {high:g}], got {states[bad, i][0]}")
    if model.logarithmic:
        states, laws = model.inward(states) * (not laws[0]), (laws[0] and logarithm(laws[0]),)
    return Starts(states, laws, count or len(states))
