"""Tables from which the kernels invert a law.

A continuous law is tabulated against v = min(u, 1 - u), the distance of the uniform u from the
nearer end. Each of the 52 octaves of v is cut into 2**bits cells, so cells shrink with the tail and
the last 2**-53 of it is as accurate as the middle. A cell holds two polynomials, one for each side
of the median, in a coordinate z that runs from -1/2 to 1/2. Where one polynomial will not do (a
kink, a gap), the cell holds NaN, and the kernel looks the point up among pieces found by bisection.

SciPy's `NumericalInversePolynomial` bounds only the absolute error in u, and keeps its table to
itself, so a kernel could not read it.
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
_MOST_PIECES = 50_000
# The error that a fit may have, as a share of v.
_TOLERANCE = 1e-10
# The least and the most absolute error in v that is put down to the law's own quantile function.
_ROUNDING = 4e-16
_MOST_NOISE = 2e-7
# No sample is likely to fall in an interval of v that is narrower than this.
_NARROWEST = 1e-13
# Some of SciPy's quantile functions give out in this last part of a tail.
_FAR_TAIL = 1e-12

# Chebyshev points that include both ends, so that no kink can hide at the edge of a cell.
_NODES = 0.5 * chebyshev.points(TERMS)
_CHECKS = np.array([-0.4875, -0.2, 0.0, 0.39])
# Where the law is evaluated, as shares of the width of a cell.
_SAMPLES = np.append(_NODES, _CHECKS) + 0.5
# These take values at the nodes to the coefficients of powers of z, and those to values at checks.
_FIT = np.linalg.inv(np.vander(_NODES, increasing=True)).T
_AT_CHECKS = np.vander(_CHECKS, TERMS, increasing=True).T


@dataclass(frozen=True, eq=False)
class QuantileTable:
    """The polynomials of a continuous law, whose support runs from `low` to `high`.

    The rows of `cells` rise in v, and alternate between the lower and the upper tail.
    `piece_edges` holds each piece's two ends as keys: v below the median, and -v above it.
    """

    bits: int
    cells: Array
    piece_edges: Array
    pieces: Array
    low: float
    high: float


@dataclass(frozen=True, eq=False)
class AtomTable:
    """A discrete law with a guide table (Chen and Asau 1974).

    The search of `cdf` for a uniform u starts at ``guide[floor(u * guide.size)]``.
    """

    values: Array
    cdf: Array
    guide: NDArray[np.int32]


def atom_table(values: Array, cdf: Array) -> AtomTable:
    # The search must end at the last atom, however the sum of the probabilities was rounded.
    cdf = np.append(cdf[:-1], np.inf)
    size = 1 << max(8, (2 * values.size).bit_length())
    guide = np.searchsorted(cdf, np.arange(size) / size, side="right")
    return AtomTable(values, cdf, guide.astype(np.int32))


@lru_cache(maxsize=64)
def quantile_table(law: Law) -> QuantileTable:
    """Tabulate a law to 1e-10 of the probability in the nearer tail, and check it by its cdf."""
    with ignoring(RuntimeWarning), np.errstate(all="ignore"):
        return checked_table(law, _tabulate, rounding=1e-12)


def _tabulate(law: Law) -> tuple[QuantileTable, Array, Array, Mask]:
    """Return the table, and its entries in the middle of its cells and pieces, to be checked.

    A cell is `good` if its fit is as accurate as the law's rounding allows, and `settled` if it has
    the full relative accuracy. Only then can it be cut up without asking the law again.
    """
    cells = np.zeros((2 * _OCTAVES, TERMS))
    settled = np.zeros(2 * _OCTAVES, dtype=bool)
    for bits in (2, 4, 6):
        start, stop, upper = _cell_intervals(bits)
        cells = _quartered(cells)
        settled = np.repeat(settled.reshape(-1, 2), 4, axis=0).ravel()
        good = settled.copy()
        refit = ~settled
        cells[refit], good[refit], errors = _fit(law, start[refit], stop[refit], upper[refit])
        settled[refit] = errors <= _TOLERANCE * start[refit]
        # The bisected pieces are as exact as the cells, but slower to look up.
        share_in_pieces = (stop - start)[~good].sum()
        if share_in_pieces < 0.02:
            break
    piece_edges, pieces = _bisect(law, start[~good], stop[~good], upper[~good])
    cells[~good] = np.nan
    table = QuantileTable(bits, cells, piece_edges, pieces, *law.support())

    # The cdf's rounding hides any fault in the smallest cells.
    checked = good & (start > 1e-8)
    middles = (start + stop) / 2
    cell_keys = np.where(upper, -middles, middles)[checked]
    keys = np.append(cell_keys, piece_edges.mean(axis=1))
    # At z = 0 a polynomial is its first coefficient.
    quantiles = np.append(cells[checked, 0], pieces[:, 0])
    return table, quantiles, np.abs(keys), keys < 0


def _cell_intervals(bits: int) -> tuple[Array, Array, Mask]:
    """Return the interval of v for each row of the cells, and whether it is in the upper tail."""
    per_octave = 1 << bits
    mantissas = 1 + np.arange(per_octave) / per_octave
    exponents = np.arange(-_OCTAVES - 1, -1)
    edges = np.ldexp(mantissas, exponents[:, None]).ravel()
    start = np.repeat(edges, 2)
    stop = np.repeat(np.append(edges[1:], 0.5), 2)
    upper = np.tile([False, True], edges.size)
    return start, stop, upper


def _quartered(cells: Array) -> Array:
    """Return the same polynomials on the four quarters of each cell."""
    quarters = []
    for centre in (-0.375, -0.125, 0.125, 0.375):
        powers = np.vander(centre + _NODES / 4, TERMS, increasing=True)
        # The constant term is added last, so that its rounding does not enter the others.
        rises = cells[:, 1:] @ powers[:, 1:].T
        quarter = (rises - rises[:, :1]) @ _FIT
        quarter[:, 0] += cells[:, 0] + rises[:, 0]
        quarters.append(quarter.reshape(-1, 2, TERMS))
    return np.stack(quarters, axis=1).reshape(-1, TERMS)


def _quantiles(law: Law, v: Array, upper: Mask) -> Array:
    """Return finite quantiles for each row of v, in the tail that `upper` gives for that row."""
    x = np.empty_like(v)
    x[upper] = law.isf(v[upper])
    x[~upper] = law.ppf(v[~upper])
    broken = ~np.isfinite(x)
    if (v[broken] > _FAR_TAIL).any():
        raise ValueError(
            f"the law {law!r} has no finite quantile at probability {v[broken].max():g} "
            "from its end"
        )
    for side, quantile in ((upper, law.isf), (~upper, law.ppf)):
        if broken[side].any():
            # The tail is cut off a little short of where it gives out.
            lost = broken & side[:, None]
            x[lost] = quantile(min(2 * v[lost].max(), _FAR_TAIL))
    return x


def _fit(
    law: Law, start: Array, stop: Array, upper: Mask, noise: float = _ROUNDING
) -> tuple[Array, Mask, Array]:
    """Fit a polynomial to each interval of v.

    Return the coefficients, which fits are good given the law's `noise`, and their errors in v.
    """
    width = stop - start
    x = _quantiles(law, start[:, None] + width[:, None] * _SAMPLES, upper)
    at_nodes = x[:, :TERMS]
    at_checks = x[:, TERMS:]
    coefficients = (at_nodes - at_nodes[:, :1]) @ _FIT
    coefficients[:, 0] += at_nodes[:, 0]
    miss = np.abs(coefficients @ _AT_CHECKS - at_checks).max(axis=1)

    # A step must not pass for a steep slope, hence the least slope between nodes.
    slopes = np.abs(np.diff(at_nodes)) / np.diff(_NODES)
    slope = slopes.min(axis=1) / width
    # The noise allows for a quantile function that works from 1 - v, and 1e-305 for subnormals.
    rounding = 2e-14 * np.abs(x).max(axis=1)
    allowed = slope * (_TOLERANCE * start + noise) + rounding + 1e-305
    good = miss <= allowed

    # Beyond any sample's reach, a noisy quantile function is not worth chasing.
    too_narrow = ~good & (width < max(_NARROWEST, noise))
    coefficients[too_narrow] = _straight(at_nodes[too_narrow, 0], at_nodes[too_narrow, -1])
    return coefficients, good | too_narrow, miss / slope


def _straight(first: Array, last: Array) -> Array:
    """Return the coefficients of the lines that have these values at the ends of their cells."""
    coefficients = np.zeros((first.size, TERMS))
    coefficients[:, 0] = (first + last) / 2
    coefficients[:, 1] = last - first
    return coefficients


def _bisect(law: Law, start: Array, stop: Array, upper: Mask) -> tuple[Array, Array]:
    """Halve these intervals until each has a good fit. Return their sorted keys, and the fits."""
    edges = [np.empty((0, 2))]
    pieces = [np.empty((0, TERMS))]
    noise = _ROUNDING
    last_error = np.inf
    while start.size:
        middle = (start + stop) / 2
        start = np.append(start, middle)
        stop = np.append(middle, stop)
        upper = np.tile(upper, 2)
        coefficients, good, errors = _fit(law, start, stop, upper, noise)

        # Halving mends a smooth piece fast, and a kink spoils only one half. What neither explains
        # is noise, which the next fits are allowed.
        errors = np.fmin(errors, stop - start)[~good]
        error = np.quantile(errors, 0.9) if errors.size else 0.0
        most_fail = good.size > 32 and good.mean() < 0.4
        if most_fail and _MOST_NOISE > error > last_error / 4:
            noise = max(4 * error, noise)
        last_error = error
        if start.size > _MOST_PIECES:
            # The quantile function is rough everywhere, so these fits are as good as its values.
            good[:] = True

        ends = np.column_stack([start, stop])
        keys = np.where(upper[:, None], -ends[:, ::-1], ends)
        edges.append(keys[good])
        pieces.append(coefficients[good])
        start = start[~good]
        stop = stop[~good]
        upper = upper[~good]
    all_edges = np.concatenate(edges)
    order = np.argsort(all_edges[:, 0])
    return all_edges[order], np.concatenate(pieces)[order]
