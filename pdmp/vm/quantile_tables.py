"""Tables from which the kernels invert a law.

A continuous law is tabulated against v = min(u, 1 - u), the distance of the uniform u from the
nearer end. Each of the 52 octaves of v is cut into 2**bits cells, so cells shrink with the tail and
the last 2**-53 of it is as accurate as the middle. A cell holds two polynomials, one for each side of
the median, in a coordinate z that runs from -1/2 to 1/2. Where one polynomial will not do (a kink, a
gap), the cell holds NaN, and the kernel looks the point up among pieces found by bisection.
"""

from __future__ import annotations

from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..checks import Array, Mask
from ..errors import ignoring
from ..laws import Law
from ..laws.mismatch import checked_table
from ..numerics import chebyshev

TERMS = 8
_OCTAVES = 52
_TOLERANCE = 1e-10
_MOST_PIECES = 50_000
_ROUNDING = 4e-16
_MOST_NOISE = 2e-7
_NARROWEST = 1e-13

# Chebyshev points that include both ends, so that no kink can hide at the edge of a cell.
_NODES = 0.5 * chebyshev.points(TERMS)
_CHECKS = np.array([-0.4875, -0.2, 0.0, 0.39])
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_CHECKS = np.vander(_CHECKS, TERMS, increasing=True).T


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """`piece_edges` holds each piece's two ends as keys: v below the median, and -v above it."""

    bits: int
    cells: Array
    piece_edges: Array
    pieces: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class AtomTable:
    values: Array
    cdf: Array
    guide: NDArray[np.int32]


def atom_table(values: Array, cdf: Array) -> AtomTable:
    cdf = np.append(cdf[:-1], np.inf)
    size = 1 << max(8, (2 * values.size).bit_length())
    return AtomTable(values, cdf, np.searchsorted(cdf, np.arange(size) / size, side="right").astype(np.int32))


@lru_cache(maxsize=64)
def quantile_table(law: Law) -> QuantileTable:
    """Tabulate a law, to within 1e-10 of the probability in the nearer tail, and check the table against its cdf."""
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        return checked_table(law, _tabulate, rounding=1e-12)


def _tabulate(law: Law) -> tuple[QuantileTable, Array, Array, Mask]:
    """Return the table, and what it gives in the middle of its cells and pieces."""
    cells = np.zeros((2 * _OCTAVES, TERMS))
    settled = np.zeros(2 * _OCTAVES, dtype=bool)
    for bits in (2, 4, 6):
        edges = np.ldexp(1 + np.arange(1 << bits) / (1 << bits), np.arange(-53, -1)[:, None]).ravel()
        start = np.repeat(edges, 2)
        stop = np.repeat(np.append(edges[1:], 0.5), 2)
        upper = np.tile([False, True], edges.size)
        # A cell that was fitted to full relative accuracy is cut up without asking the law again.
        cells = _quartered(cells)
        settled = np.repeat(settled.reshape(-1, 2), 4, axis=0).ravel()
        good = settled.copy()
        again = ~settled
        cells[again], good[again], errors = _fit(law, start[again], stop[again], upper[again])
        settled[again] = errors <= _TOLERANCE * start[again]
        # The bisected pieces are as exact as the cells, but slower to look up.
        if (stop - start)[~good].sum() < 0.02:
            break
    piece_edges, pieces = _bisect(law, start[~good], stop[~good], upper[~good])
    cells[~good] = np.nan
    table = QuantileTable(bits, cells, piece_edges, pieces, *law.support())
    # At z = 0 a polynomial is its first coefficient. The cdf's rounding hides any fault in the smallest cells.
    seen = good & (start > 1e-8)
    keys = np.append(np.where(upper, -1, 1)[seen] * (start + stop)[seen] / 2, piece_edges.mean(axis=1))
    return table, np.append(cells[seen, 0], pieces[:, 0]), np.abs(keys), keys < 0


def _quartered(cells: Array) -> Array:
    """Return the same polynomials on the four quarters of each cell."""
    quarters = []
    for centre in (-0.375, -0.125, 0.125, 0.375):
        rises = cells[:, 1:] @ np.vander(centre + _NODES / 4, TERMS, increasing=True)[:, 1:].T
        quarter = (rises - rises[:, :1]) @ _FIT
        quarter[:, 0] += cells[:, 0] + rises[:, 0]
        quarters.append(quarter.reshape(-1, 2, TERMS))
    return np.stack(quarters, axis=1).reshape(-1, TERMS)


def _quantiles(law: Law, v: Array, upper: Mask) -> Array:
    x = np.empty_like(v)
    x[upper], x[~upper] = law.isf(v[upper]), law.ppf(v[~upper])
    broken = ~np.isfinite(x)
    if (v[broken] > 1e-12).any():
        raise ValueError(f"the law {law!r} has no finite quantile at probability {v[broken].max():g} from its end")
    # Some of SciPy's quantile functions give out in the last 1e-12 of a tail.
    for side, quantile in ((upper, law.isf), (~upper, law.ppf)):
        if broken[side].any():
            x[broken & side[:, None]] = quantile(min(2 * v[broken & side[:, None]].max(), 1e-12))
    return x


def _fit(law: Law, start: Array, stop: Array, upper: Mask, noise: float = _ROUNDING) -> tuple[Array, Mask, Array]:
    """Fit a polynomial to each interval of v. Say which are good, given the law's `noise`, and their errors in v."""
    width = stop - start
    x = _quantiles(law, start[:, None] + width[:, None] * (np.append(_NODES, _CHECKS) + 0.5), upper)
    coefficients = (x[:, :TERMS] - x[:, :1]) @ _FIT
    coefficients[:, 0] += x[:, 0]
    miss = np.abs(coefficients @ _AT_CHECKS - x[:, TERMS:]).max(axis=1)
    # A step must not pass for a steep slope, hence the least slope between nodes.
    slope = (np.abs(np.diff(x[:, :TERMS])) / np.diff(_NODES)).min(axis=1) / width
    # The constants allow for a quantile function that works from 1 - v, and for subnormal values.
    allowed = slope * (_TOLERANCE * start + noise) + 2e-14 * np.abs(x).max(axis=1) + 1e-305
    good = miss <= allowed
    # Beyond any sample's reach, a noisy quantile function is not worth chasing.
    hopeless = ~good & (width < max(_NARROWEST, noise))
    coefficients[hopeless] = _straight(x[hopeless, 0], x[hopeless, TERMS - 1])
    return coefficients, good | hopeless, miss / slope


def _straight(first: Array, last: Array) -> Array:
    return np.column_stack([(first + last) / 2, last - first, np.zeros((first.size, TERMS - 2))])


def _bisect(law: Law, start: Array, stop: Array, upper: Mask) -> tuple[Array, Array]:
    edges, pieces = [np.empty((0, 2))], [np.empty((0, TERMS))]
    noise = _ROUNDING
    last_error = np.inf
    while start.size:
        middle = (start + stop) / 2
        start, stop, upper = np.append(start, middle), np.append(middle, stop), np.tile(upper, 2)
        coefficients, good, errors = _fit(law, start, stop, upper, noise)
        # Halving mends a smooth piece fast, and a kink spoils only one half. What neither explains is noise.
        errors = np.fmin(errors, stop - start)[~good]
        error = np.quantile(errors, 0.9) if errors.size else 0.0
        if good.size > 32 and good.mean() < 0.4 and _MOST_NOISE > error > last_error / 4:
            noise = max(4 * error, noise)
        last_error = error
        if start.size > _MOST_PIECES:
            # The quantile function is rough everywhere, so these fits are as good as its own values.
            good[:] = True
        keys = np.where(upper[:, None], -np.column_stack([stop, start]), np.column_stack([start, stop]))
        edges.append(keys[good])
        pieces.append(coefficients[good])
        start, stop, upper = start[~good], stop[~good], upper[~good]
    all_edges = np.concatenate(edges)
    order = np.argsort(all_edges[:, 0])
    return all_edges[order], np.concatenate(pieces)[order]
