"""A density-dependent map with fixed r and b: Sections 3 and 4 of Vellekoop and Högnäs (1997). Here y = ln N."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from scipy import optimize

from ...checks import Array
from ...numerics.roots import first_where
from .density import Density


class Equilibrium(float):
    """The size N* that a map leaves unchanged, as a float with two more attributes.

    Attributes
    ----------
    multiplier : float
        F'(N*) = 1 - b L(N*), by which a small deviation is multiplied in each step.
    stable : bool
        Whether that is below 1 in size.

    Examples
    --------
    >>> import pdmp
    >>> size = pdmp.Ricker(r=20, b=5).equilibrium()
    >>> round(size, 6), size.stable
    (0.599146, False)
    """

    multiplier: float

    @property
    def stable(self) -> bool:
        return abs(self.multiplier) < 1


class ChaosBounds(NamedTuple):
    """Theorem 4.1: the map is chaotic if its b and r exceed these. `r` is for its own b, or inf if that is too low."""

    b: float
    r: float


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The sizes `x` that a map keeps visiting, with a row for each of the `values` of its `parameter`.

    Examples
    --------
    >>> import pdmp
    >>> pdmp.Ricker(r=2, b=1).bifurcation(r=[5, 10], keep=3).x.round(2)
    array([[1.61, 1.61, 1.61],
           [3.67, 0.93, 3.67]])
    """

    parameter: str
    values: Array
    x: Array


def _solve(f: Callable[[Array], Array], value: float) -> float:
    """Return the y at which an increasing function reaches a value."""
    with np.errstate(all="ignore"):
        return float(first_where(lambda y: ~(f(y) < value), (-745.0, 1e6), (1,))[0])


def step(density: Density, log_r: Array | float, b: Array | float, y: Array) -> Array:
    """Equation (3.2)."""
    with np.errstate(all="ignore"):
        return np.asarray(y + log_r - b * density.logs(y))


def equilibrium(density: Density, r: float, b: float) -> Equilibrium:
    """Corollary 3.1. For r <= 1 the only equilibrium is 0."""
    y = _solve(density.logs, np.log(r) / b) if r > 1 else -np.inf
    found = Equilibrium(np.exp(y))
    found.multiplier = float(1 - b * density.feedback(np.array([y]))[0]) if r > 1 else r
    return found


def certificate(density: Density, r: float, b: float) -> float | None:
    """Return a q that satisfies (4.1), or None."""
    if r <= 1 or b * density.limit <= 1:
        return None
    top = _solve(density.logs, np.log(r) / b)

    def margin(y: Array) -> Any:
        first = step(density, np.log(r), b, y)
        second = step(density, np.log(r), b, first)
        return np.nan_to_num(
            np.min([y - step(density, np.log(r), b, second), first - y, second - first], axis=0), nan=-1
        )

    # F(q) < F²(q) puts F(q) below N*, and F³(q) < q cannot hold far below the peak's own preimage.
    y = np.linspace(min(_solve(density.feedback, 1 / b), top) - 2 * np.log(r) - 5, top, 4001)
    margins = margin(y)
    peaks = np.flatnonzero((margins[1:-1] >= margins[:-2]) & (margins[1:-1] >= margins[2:]))
    for k in peaks[np.argsort(-margins[peaks + 1])][:8]:
        best = optimize.minimize_scalar(
            lambda at: -margin(np.array([at]))[0], bounds=(y[k], y[k + 2]), options={"xatol": 1e-12}
        )
        if best.fun < -1e-10:
            return float(np.exp(best.x))
    return None


def bounds(density: Density, b: float) -> ChaosBounds:
    slope = float(density.feedback(np.zeros(1))[0])
    least = max(1.0, 3 / slope)
    if b <= least:
        return ChaosBounds(least, np.inf)
    peak = _solve(density.feedback, 1 / b)
    crowding = b * float(density.logs(np.array([peak]))[0])
    logs = crowding, crowding - peak, ((slope * b - 1) * crowding - slope * b * peak) / (slope * b - 3)
    with np.errstate(over="ignore"):
        return ChaosBounds(least, float(np.exp(max(logs))))


def orbits(density: Density, r: Array | float, b: Array | float, y0: float, burn_in: int, keep: int) -> Array:
    """Return N at `keep` steps after the first `burn_in`, along the last axis."""
    y, log_r, kept = np.full(np.broadcast(r, b).shape, y0), np.log(r), []
    for k in range(burn_in + keep):
        y = step(density, log_r, b, y)
        if k >= burn_in:
            kept.append(y)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.stack(kept, axis=-1)))
