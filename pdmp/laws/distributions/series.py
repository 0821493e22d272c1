"""Expectations over the whole numbers, which are infinite where the series diverges."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...numerics import quadrature
from .formulas import Function
from .lattice import Lattice, broken_line

# This far from the median, a pmf changes little from one whole number to the next.
_SMOOTH_BEYOND = 2**15
# A difference of two values of a cdf has five digits left here.
_FAINT = 1e-11


class Sum(NamedTuple):
    value: float
    error: float
    size: float


def expectation(lattice: Lattice, f: Function) -> Sum:
    """Return E[f(K)], a bound on its error, and the sum of the sizes of its terms."""
    k = lattice.k
    masses = lattice.masses
    terms = _terms(f, k, masses)
    size = float(np.abs(terms).sum())
    lingers = np.abs(terms * (k - lattice.centre))[[0, -1]] > 1e-14 * size
    if lattice.has_pmf and k.size < _SMOOTH_BEYOND and (lingers & (k[[0, -1]] != [lattice.low, lattice.high])).any():
        k = lattice.window(lattice.centre, _SMOOTH_BEYOND)
        masses = lattice.pmf(k)
        terms = _terms(f, k, masses)
    total = Sum(float(terms.sum()), 0.0, float(np.abs(terms).sum()))
    for outwards, end, matters in ((-1, lattice.low, lingers[0]), (1, lattice.high, lingers[1])):
        side = np.flatnonzero(outwards * (k - lattice.centre) > 0)[::outwards]
        if not side.size or k[side[-1]] == end or not np.isfinite(total.value):
            continue
        if not lattice.has_pmf:
            rest, error = _by_condensation(masses[side], terms[side])
        elif matters:
            rest, error = _by_integral(lattice, f, k[side[-1]], terms[side][masses[side] > 0])
        else:
            continue
        total = Sum(total.value + rest, total.error + error, total.size + abs(rest))
    return total


def _terms(f: Function, k: Array, masses: Array) -> Array:
    terms = np.zeros_like(masses)
    terms[masses > 0] = f(k[masses > 0]) * masses[masses > 0]
    return terms


def _by_integral(lattice: Lattice, f: Function, edge: float, terms: Array) -> tuple[float, float]:
    """Return the sum beyond `edge` and its error, as an integral of the broken line through the terms."""
    centre = lattice.centre
    outwards = np.sign(edge - centre)

    def term(distance: Array) -> Array:
        return broken_line(lambda k: _terms(f, k, lattice.pmf(k)), centre + outwards * distance)

    start = abs(edge - centre)
    end = abs((lattice.high + 1 if outwards > 0 else lattice.low - 1) - centre)
    distances = start * np.exp2(np.geomspace(1e-3, 900, 200))
    distances = distances[distances < end]
    alive = distances[np.cumprod(lattice.pmf(np.floor(centre + outwards * distances)) > 1e-280) > 0]
    goes_on = alive.size < distances.size or np.isinf(end)
    if goes_on and not alive.size:
        # The probabilities have underflowed. The series diverges if its terms had not begun to fall by then.
        rising = abs(terms[-1]) >= np.abs(terms).max() / 4
        return (float(np.copysign(np.inf, terms[-1])), 0.0) if rising else (0.0, abs(terms[-1]) * terms.size)
    value, error = quadrature.over_octaves(term, start, alive[-1] if goes_on else end, goes_on)
    return value - terms[-1] / 2, error


def _by_condensation(masses: Array, terms: Array) -> tuple[float, float]:
    """Return what the listed terms of one tail lack, and its error, by Cauchy's condensation test.

    Under a power law the sums over successive octaves form a geometric series.
    """
    starts = 2 ** np.arange(masses.size.bit_length()) - 1
    # The last octave is not whole.
    octave_masses = np.add.reduceat(masses, starts)[:-1]
    octave_terms = np.add.reduceat(terms, starts)
    known = int(np.flatnonzero(octave_masses > _FAINT).max(initial=-1)) + 1
    if known >= 6:
        falls = octave_masses[known - 2 : known] / octave_masses[known - 3 : known - 1]
        before, ratio = octave_terms[known - 2 : known] / octave_terms[known - 3 : known - 1]
        if falls[1] < 1 and abs(falls[1] / falls[0] - 1) < 0.1 and ratio > 0:
            if ratio > 1 - 2 * abs(ratio - before) - 1e-4:
                return float(np.copysign(np.inf, octave_terms[known - 1])), 0.0
            rest = octave_terms[known - 1] * ratio / (1 - ratio)
            return rest - octave_terms[known:].sum(), abs(2 * rest * (ratio - before) / (ratio * (1 - ratio)))
    # The last terms say how much a lighter tail may still hold.
    faint = np.cumsum(masses[::-1])[::-1] < 1e-14
    return 0.0, float(np.abs(terms[faint]).sum() + abs(terms[-1]) * terms.size)
