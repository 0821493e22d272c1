"""Many integrals at once, of positive functions that are known by their logarithms.

The rule is Clenshaw and Curtis's, which samples both ends of a panel. A peak on an edge is therefore
always seen, however narrow. Integrands report their own errors, so that integrals can be nested.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..checks import Array
from ..errors import MethodNotApplicable
from ..estimate import Estimate
from .chebyshev import ClenshawCurtis

# The error of a sum of logarithms, for each unit of their sizes.
ROUNDING = 4 * float(np.finfo(float).eps)

Rows = NDArray[np.intp]

_RULE = ClenshawCurtis(33)
_TOLERANCE = 2e-11
_WORST = 1e-6
_MOST_PANELS = 500
_BATCH = 256
_QUARTERS = np.linspace(0, 1, 5)


class Logs(NamedTuple):
    """The logarithms of positive numbers, and the relative errors of those numbers."""

    log: Any
    error: Any

    def plus(self, other: Logs) -> Logs:
        total = np.logaddexp(self.log, other.log)
        return Logs(total, _share(self.log, total) * self.error + _share(other.log, total) * other.error)

    def times(self, log_factor: Any) -> Logs:
        return Logs(self.log + log_factor, self.error + ROUNDING * np.abs(log_factor))

    def estimate(self) -> Estimate:
        """Return the numbers as an answer, or decline if the quadrature lost them."""
        size = np.where(self.log == -np.inf, 0.0, np.abs(self.log))
        if not (np.isfinite(size) & (self.error <= _WORST * np.maximum(size, 1))).all():
            raise MethodNotApplicable("the parameters are too far apart in size for the formula's quadrature")
        return Estimate.from_log(self.log, self.error + ROUNDING * size)


Integrand = Callable[[Array, Rows], Logs]


def log_ratio(x: Any, base: float) -> Array:
    """Return ln(x / base), to full precision where they are close and with no overflow where they are not."""
    with np.errstate(all="ignore"):
        close = np.abs(x - base) < base / 2
        return np.asarray(np.where(close, np.log1p((x - base) / base), np.log(x) - np.log(base)))


def integrate(f: Integrand, edges: Array) -> Logs:
    """Integrate over each row of `edges`, from its first entry to its last.

    ``f(x, rows)`` gets the points and the number of the row that each belongs to. An integrand with one
    peak needs no inner edges. Otherwise each peak must be on one.
    """
    rows = np.arange(len(edges))
    with np.errstate(all="ignore"):
        parts = [_refine(f, edges[k : k + _BATCH], rows[k : k + _BATCH]) for k in range(0, len(edges) or 1, _BATCH)]
    return Logs(*(np.concatenate(column) for column in zip(*parts, strict=True)))


def accumulate(f: Integrand, ends: Array) -> Logs:
    """Integrate from 0 to each of the `ends`, in any order. Each row of them has its own integrand."""
    order = np.argsort(ends, axis=1)
    knots = np.pad(np.take_along_axis(ends, order, axis=1), ((0, 0), (1, 0)))
    pieces = integrate(
        lambda x, k: f(x, k // ends.shape[1]), np.stack([knots[:, :-1], knots[:, 1:]], -1).reshape(-1, 2)
    )
    with np.errstate(all="ignore"):
        logs = pieces.log, pieces.log + np.log(pieces.error)
        total, error = (np.logaddexp.accumulate(each.reshape(ends.shape), axis=1) for each in logs)
        back = np.argsort(order, axis=1)
        return Logs(*(np.take_along_axis(each, back, axis=1) for each in (total, _share(error, total))))


def _share(part: Any, whole: Any) -> Any:
    with np.errstate(invalid="ignore"):
        return np.where(part == -np.inf, 0.0, np.exp(part - whole))


def _measure(f: Integrand, edges: Array, rows: Rows) -> tuple[Array, Rows]:
    """Return a line for each panel, and its row.

    A line has the panel's ends, the logarithm of its integral, and the relative errors due to the rule
    and to the integrand.
    """
    low, high, rows = edges[:, :-1].ravel(), edges[:, 1:].ravel(), np.repeat(rows, edges.shape[1] - 1)
    low, high, rows = (each[low != high] for each in (low, high, rows))
    log, error = f(low[:, None] + (high - low)[:, None] * _RULE.nodes, rows[:, None])
    top = log.max(axis=1)
    values = np.exp(log - top[:, None])
    fine, coarse, noise = _RULE.fine(values), _RULE.coarse(values), _RULE.fine(values * error)
    lines = low, high, top + np.log(fine * (high - low)), np.abs(coarse / fine - 1), noise / fine + ROUNDING
    return np.column_stack(lines), rows


def _refine(f: Integrand, edges: Array, rows: Rows) -> Logs:
    panels, owners = _measure(f, edges, rows)
    while True:
        # No panel is ever retired: an unresolved peak inflates the total that the others are judged by.
        low, high, log, truncation, noise = panels.T
        k, total = np.searchsorted(rows, owners), np.full(rows.size, -np.inf)
        np.logaddexp.at(total, k, log)
        share = _share(log, total[k])
        rough = (share * truncation > _TOLERANCE) & (truncation > noise)
        split = rough & (np.bincount(k)[k] < _MOST_PANELS) & (high - low > 8 * np.spacing(high))
        if not split.any():
            errors = np.where(rough, np.inf, share * (truncation + noise))
            return Logs(total, np.bincount(k, errors, rows.size).astype(float))
        more, theirs = _measure(f, low[split, None] + (high - low)[split, None] * _QUARTERS, owners[split])
        panels, owners = np.concatenate([panels[~split], more]), np.concatenate([owners[~split], theirs])
