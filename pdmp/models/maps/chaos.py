"""A density-dependent map with fixed r and b: Sections 3 and 4 of Vellekoop and Högnäs (1997).

The map is F(N) = r N / f(N)^b, and y = ln N.
"""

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
    """Theorem 4.1: the map is chaotic if its b and r exceed these.

    `r` is for the map's own b, or inf if that is too low.
    """

    b: float
    r: float


@dataclass(frozen=True, eq=False)
class Bifurcation:
    """The sizes `x` that a map keeps visiting, in a row for each of the `values` of `parameter`.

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
    """Return the y at which an increasing function reaches a value, by bisection."""
    # exp(-745) is the least positive double.
    with np.errstate(all="ignore"):
        return float(first_where(lambda y: ~(f(y) < value), (-745.0, 1e6), (1,))[0])


def step(density: Density, log_r: Array | float, b: Array | float, y: Array) -> Array:
    """Equation (3.2)."""
    with np.errstate(all="ignore"):
        return np.asarray(y + log_r - b * density.logs(y))


def equilibrium(density: Density, r: float, b: float) -> Equilibrium:
    """Corollary 3.1. For r <= 1 the only equilibrium is 0."""
    if not r > 1:
        found = Equilibrium(0.0)
        found.multiplier = r
        return found
    y = _solve(density.logs, np.log(r) / b)
    found = Equilibrium(np.exp(y))
    found.multiplier = float(1 - b * density.feedback(np.array([y]))[0])
    return found


def certificate(density: Density, r: float, b: float) -> float | None:
    """Return a q with F³(q) < q < F(q) < F²(q), which is (4.1), or None.

    Such a point implies chaos (Li and Yorke, 1975). The search maximises the least of the three
    margins: on a grid, and then by Brent's method about the grid's highest peaks.
    """
    if r <= 1 or b * density.limit <= 1:
        return None  # The population dies out, or F is monotone.
    log_r = np.log(r)

    def margin(y: Array) -> Any:
        first = step(density, log_r, b, y)
        second = step(density, log_r, b, first)
        third = step(density, log_r, b, second)
        return np.nan_to_num(np.min([y - third, first - y, second - first], axis=0), nan=-1)

    # F(q) < F²(q) puts F(q) below N*, and F³(q) < q cannot hold far below the peak's own preimage.
    y_equilibrium = _solve(density.logs, log_r / b)
    y_peak = _solve(density.feedback, 1 / b)
    y = np.linspace(min(y_peak, y_equilibrium) - 2 * log_r - 5, y_equilibrium, 4001)
    margins = margin(y)
    maxima = 1 + np.flatnonzero((margins[1:-1] >= margins[:-2]) & (margins[1:-1] >= margins[2:]))
    for k in maxima[np.argsort(-margins[maxima])][:8]:
        best = optimize.minimize_scalar(
            lambda at: -margin(np.array([at]))[0],
            bounds=(y[k - 1], y[k + 1]),
            options={"xatol": 1e-12},
        )
        # A margin within rounding would prove nothing.
        if best.fun < -1e-10:
            return float(np.exp(best.x))
    return None


def bounds(density: Density, b: float) -> ChaosBounds:
    """Theorem 4.1."""
    L_at_1 = float(density.feedback(np.zeros(1))[0])
    least_b = max(1.0, 3 / L_at_1)
    if b <= least_b:
        return ChaosBounds(least_b, np.inf)
    # F is largest where b L(N) = 1. `crowding` is ln f(N)^b there.
    y_peak = _solve(density.feedback, 1 / b)
    crowding = b * float(density.logs(np.array([y_peak]))[0])
    slope = L_at_1 * b
    log_r = max(
        crowding, crowding - y_peak, ((slope - 1) * crowding - slope * y_peak) / (slope - 3)
    )
    with np.errstate(over="ignore"):
        return ChaosBounds(least_b, float(np.exp(log_r)))


def orbits(
    density: Density, r: Array | float, b: Array | float, y0: float, burn_in: int, keep: int
) -> Array:
    """Return N at `keep` steps after the first `burn_in`, along the last axis."""
    y = np.full(np.broadcast(r, b).shape, y0)
    log_r = np.log(r)
    kept = []
    for k in range(burn_in + keep):
        y = step(density, log_r, b, y)
        if k >= burn_in:
            kept.append(y)
    with np.errstate(over="ignore"):
        return np.asarray(np.exp(np.stack(kept, axis=-1)))
