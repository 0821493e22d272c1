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
# Example starts are a law's median and one in each tail, at probabilities that are not round.
_EXAMPLE_QUANTILES = (0.5, 0.13, 0.91)


@dataclass(frozen=True)
class Starts:
    """`states` has one row, or one for each path.

    A component with a law is drawn by the path itself, and holds 0 here.
    """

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
                rows[:, i] = law._typical(_EXAMPLE_QUANTILES)
        return np.asarray(rows)


def holds_laws(x0: Any) -> bool:
    parts = x0 if isinstance(x0, (list, tuple)) else [x0]
    return any(map(is_distribution, parts))


def read_starts(model: Characteristics, x0: Any, n_paths: int | None) -> Starts:
    """Check `x0`, and return it as the states that the model carries."""
    count = None if n_paths is None else checks.whole("n_paths", n_paths)
    states, laws = _numbers_and_laws(model, x0)
    _check_shape(model, states, x0)
    states = states.reshape(-1, model.dimension)
    if count is not None and len(states) not in (1, count):
        raise ValueError(
            f"x0 has {len(states)} states but n_paths is {count}. Give one state for each path, "
            "or, to draw from these values at random, x0=pdmp.mixture([(1, values)])"
        )
    _check_support(model, states, laws)
    if model.logarithmic:
        if laws[0] is None:
            states = model.inward(states)
        else:
            laws = (logarithm(laws[0]),)
    return Starts(states, laws, count or len(states))


def _numbers_and_laws(model: Characteristics, x0: Any) -> tuple[Array, tuple[Law | None, ...]]:
    """Return the numbers in `x0`, with 0 in place of a law, and each component's law or None."""
    parts = list(x0) if model.components and isinstance(x0, (list, tuple)) else [x0]
    laws = tuple(as_law(part, "x0") if is_distribution(part) else None for part in parts)
    if not any(laws):
        return checks.floats("x0", x0), (None,) * model.dimension
    numbers = [0.0 if law else part for part, law in zip(parts, laws, strict=True)]
    return checks.floats("x0", numbers if model.components else 0.0), laws


def _check_shape(model: Characteristics, states: Array, x0: Any) -> None:
    is_one_state = states.shape == model.state_shape
    is_one_for_each_path = states.shape[1:] == model.state_shape and states.size > 0
    if is_one_state or is_one_for_each_path:
        return
    one_state = "a number or a law"
    if model.components:
        one_state = f"{model.dimension} numbers or laws, for {', '.join(model.components)}"
    raise ValueError(
        f"x0 must be one state ({one_state}) or an array with one state for each path, "
        f"got {show(x0)}"
    )


def _check_support(model: Characteristics, states: Array, laws: tuple[Law | None, ...]) -> None:
    low, high = model.outward(model.support)
    if model.logarithmic:
        # The ends have been through ln and back, and so may be off by a rounding.
        low = low * (1 - 1e-15)
        high = high * (1 + 1e-15)
    for law, x in zip(laws, states.T, strict=True):
        if law is not None:
            least, most = law.support()
            if not low <= least <= most <= high:
                raise ValueError(
                    f"x0 must lie in the support [{low:g}, {high:g}], got the law {law!r}"
                )
            continue
        inside = (max(low, -_LARGEST) <= x) & (x <= min(high, _LARGEST))
        if not inside.all():
            raise ValueError(
                f"x0 must be finite and lie in the support [{low:g}, {high:g}], got {x[~inside][0]}"
            )
