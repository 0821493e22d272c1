"""Many integrals at once, of positive functions that are known by their logarithms.

The rule is Clenshaw and Curtis's, which samples both ends of a panel. A peak on an edge is
therefore always seen, however narrow. Integrands report their own errors, so that integrals can be
nested. SciPy's `tanhsinh` works in logarithms too, but it does not subdivide, and so loses a
narrow peak inside its range.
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
# An answer is declined if its logarithm has a larger relative error than this.
_WORST_ERROR = 1e-6
_MOST_PANELS = 500  # For each integral.
_BATCH = 256  # So many integrals are refined together, which bounds the memory.
_QUARTERS = np.linspace(0, 1, 5)


class Logs(NamedTuple):
    """The logarithms of positive numbers, and the relative errors of those numbers."""

    log: Any
    error: Any

    def plus(self, other: Logs) -> Logs:
        total = np.logaddexp(self.log, other.log)
        own_error = _share(self.log, total) * self.error
        other_error = _share(other.log, total) * other.error
        return Logs(total, own_error + other_error)

    def times(self, log_factor: Any) -> Logs:
        return Logs(self.log + log_factor, self.error + ROUNDING * np.abs(log_factor))

    def estimate(self) -> Estimate:
        """Return the numbers as an answer, or decline if the quadrature lost them."""
        size = np.where(self.log == -np.inf, 0.0, np.abs(self.log))
        is_accurate = self.error <= _WORST_ERROR * np.maximum(size, 1)
        if not (np.isfinite(size) & is_accurate).all():
            raise MethodNotApplicable(
                "the parameters are too far apart in size for the formula's quadrature"
            )
        return Estimate.from_log(self.log, self.error + ROUNDING * size)


Integrand = Callable[[Array, Rows], Logs]


def log_ratio(x: Any, base: float) -> Array:
    """Return ln(x / base), to full precision where they are close, and never with an overflow."""
    with np.errstate(all="ignore"):
        close = np.abs(x - base) < base / 2
        return np.asarray(np.where(close, np.log1p((x - base) / base), np.log(x) - np.log(base)))


def integrate(f: Integrand, edges: Array) -> Logs:
    """Integrate over each row of `edges`, from its first entry to its last.

    ``f(x, rows)`` gets the points and the number of the row that each belongs to. An integrand with
    one peak needs no inner edges. Otherwise each peak must be on one.
    """
    rows = np.arange(len(edges))
    # With no rows there is one empty batch, so that there is something to concatenate.
    batches = [slice(first, first + _BATCH) for first in range(0, len(edges) or 1, _BATCH)]
    with np.errstate(all="ignore"):
        parts = [_refine(f, edges[batch], rows[batch]) for batch in batches]
    logs, errors = zip(*parts, strict=True)
    return Logs(np.concatenate(logs), np.concatenate(errors))


def accumulate(f: Integrand, ends: Array) -> Logs:
    """Integrate from 0 to each of the `ends`, in any order. Each row has its own integrand."""
    order = np.argsort(ends, axis=1)
    sorted_ends = np.take_along_axis(ends, order, axis=1)
    knots = np.pad(sorted_ends, ((0, 0), (1, 0)))
    # Each gap between two knots is an integral of its own, and running sums give the answers.
    gaps = np.stack([knots[:, :-1], knots[:, 1:]], axis=-1).reshape(-1, 2)
    gaps_per_row = ends.shape[1]
    pieces = integrate(lambda x, gap: f(x, gap // gaps_per_row), gaps)
    with np.errstate(all="ignore"):
        log_errors = pieces.log + np.log(pieces.error)
        total = np.logaddexp.accumulate(pieces.log.reshape(ends.shape), axis=1)
        log_error = np.logaddexp.accumulate(log_errors.reshape(ends.shape), axis=1)
        error = _share(log_error, total)
    unsort = np.argsort(order, axis=1)
    return Logs(
        np.take_along_axis(total, unsort, axis=1), np.take_along_axis(error, unsort, axis=1)
    )


def _share(part: Any, whole: Any) -> Any:
    """Return exp(part) / exp(whole), with 0 / 0 taken as 0."""
    with np.errstate(invalid="ignore"):
        return np.where(part == -np.inf, 0.0, np.exp(part - whole))


def _apply_rule(f: Integrand, edges: Array, rows: Rows) -> tuple[Array, Rows]:
    """Return a table with a line for each panel between `edges`, and the row that each is from.

    A line has the panel's two ends, the logarithm of its integral, and the relative errors that are
    due to the rule (truncation) and to the integrand (noise).
    """
    low = edges[:, :-1].ravel()
    high = edges[:, 1:].ravel()
    has_width = low != high
    low = low[has_width]
    high = high[has_width]
    rows = np.repeat(rows, edges.shape[1] - 1)[has_width]
    width = high - low

    log, error = f(low[:, None] + width[:, None] * _RULE.nodes, rows[:, None])
    # Each panel is scaled by its own largest value, so that none overflows or underflows.
    peak = log.max(axis=1)
    values = np.exp(log - peak[:, None])
    mean = _RULE.fine(values)
    log_integral = peak + np.log(mean * width)
    truncation = np.abs(_RULE.coarse(values) / mean - 1)
    noise = _RULE.fine(values * error) / mean + ROUNDING
    return np.column_stack([low, high, log_integral, truncation, noise]), rows


def _refine(f: Integrand, edges: Array, rows: Rows) -> Logs:
    """Quarter the panels until the error of each is small beside the total of its row.

    Every panel is judged again in every pass, because an unresolved peak inflates that total.
    """
    panels, panel_rows = _apply_rule(f, edges, rows)
    while True:
        low, high, log, truncation, noise = panels.T
        row = np.searchsorted(rows, panel_rows)  # Counted from the start of the batch.
        total = np.full(rows.size, -np.inf)
        np.logaddexp.at(total, row, log)
        share = _share(log, total[row])

        rough = (share * truncation > _TOLERANCE) & (truncation > noise)
        width = high - low
        has_room = np.bincount(row)[row] < _MOST_PANELS
        split = rough & has_room & (width > 8 * np.spacing(high))
        if not split.any():
            errors = np.where(rough, np.inf, share * (truncation + noise))
            return Logs(total, np.bincount(row, errors, rows.size).astype(float))

        quarter_edges = low[split, None] + width[split, None] * _QUARTERS
        quarters, quarter_rows = _apply_rule(f, quarter_edges, panel_rows[split])
        panels = np.concatenate([panels[~split], quarters])
        panel_rows = np.concatenate([panel_rows[~split], quarter_rows])
