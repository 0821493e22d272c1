"""Expectations over the whole numbers, which are infinite where the series diverges.

The terms near the median are added up, and the rest of each tail is an integral or a geometric
series. SciPy's `nsum` does the like, but only for positive terms that fall steadily, and it does
not say that a series diverges.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ...checks import Array
from ...numerics.expectations import over_octaves
from ...numerics.roots import count_leading
from .formulas import Function
from .lattice import Lattice, broken_line

# This far from the median, a pmf changes little from one whole number to the next.
_SMOOTH_BEYOND = 2**15
# A difference of two values of a cdf has five digits left here.
_FAINT = 1e-11
# A pmf is taken to have underflowed below this.
_UNDERFLOW = 1e-280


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
    # Under a power law, the rest of a tail is of the order of its last term times its distance.
    rests = np.abs(terms * (k - lattice.centre))[[0, -1]]
    rest_matters = rests > 1e-14 * size
    goes_on = k[[0, -1]] != [lattice.low, lattice.high]
    if lattice.has_pmf and k.size < _SMOOTH_BEYOND and (rest_matters & goes_on).any():
        k = lattice.window(lattice.centre, _SMOOTH_BEYOND)
        masses = lattice.pmf(k)
        terms = _terms(f, k, masses)
    total = Sum(float(terms.sum()), 0.0, float(np.abs(terms).sum()))

    tails = zip((-1, 1), (lattice.low, lattice.high), rest_matters, strict=True)
    for outwards, end, matters in tails:
        # The terms of this tail, from the median outwards.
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
    """Return f(k) times the masses. f is not asked where there is no mass, since it may be inf."""
    terms = np.zeros_like(masses)
    occurs = masses > 0
    terms[occurs] = f(k[occurs]) * masses[occurs]
    return terms


def _by_integral(lattice: Lattice, f: Function, edge: float, terms: Array) -> tuple[float, float]:
    """Return the sum beyond `edge` and its error, from a broken line through the terms."""
    centre = lattice.centre
    outwards = np.sign(edge - centre)

    def term(distance: Array) -> Array:
        return broken_line(lambda k: _terms(f, k, lattice.pmf(k)), centre + outwards * distance)

    start = abs(edge - centre)
    past_support = lattice.high + 1 if outwards > 0 else lattice.low - 1
    end = abs(past_support - centre)
    distances = start * np.exp2(np.geomspace(1e-3, 900, 200))
    distances = distances[distances < end]
    masses = lattice.pmf(np.floor(centre + outwards * distances))
    usable = distances[: count_leading(masses > _UNDERFLOW)]
    goes_on = usable.size < distances.size or np.isinf(end)

    if goes_on and not usable.size:
        # The pmf has underflowed. The series diverges if its terms had not begun to fall.
        if abs(terms[-1]) >= np.abs(terms).max() / 4:
            return float(np.copysign(np.inf, terms[-1])), 0.0
        return 0.0, abs(terms[-1]) * terms.size
    value, error = over_octaves(term, start, usable[-1] if goes_on else end, goes_on)
    # The integral includes half of the term at the edge, which has been counted.
    return value - terms[-1] / 2, error


def _by_condensation(masses: Array, terms: Array) -> tuple[float, float]:
    """Return what the listed terms of one tail lack, and its error, by Cauchy's condensation test.

    Under a power law the sums over successive octaves form a geometric series.
    """
    starts = 2 ** np.arange(masses.size.bit_length()) - 1
    # The last octave is not whole.
    octave_masses = np.add.reduceat(masses, starts)[:-1]
    octave_terms = np.add.reduceat(terms, starts)
    n_known = int(np.flatnonzero(octave_masses > _FAINT).max(initial=-1)) + 1
    if n_known >= 6:
        earlier_fall, fall = _last_two_ratios(octave_masses[:n_known])
        earlier_ratio, ratio = _last_two_ratios(octave_terms[:n_known])
        is_power_law = fall < 1 and abs(fall / earlier_fall - 1) < 0.1
        if is_power_law and ratio > 0:
            last = octave_terms[n_known - 1]
            drift = ratio - earlier_ratio
            if ratio > 1 - 2 * abs(drift) - 1e-4:
                return float(np.copysign(np.inf, last)), 0.0
            rest = last * ratio / (1 - ratio)
            # This is how much `rest` changes if the ratio drifts twice as far again.
            error = abs(2 * rest * drift / (ratio * (1 - ratio)))
            # The geometric series replaces the faint octaves, which have been counted.
            return rest - octave_terms[n_known:].sum(), error
    # The last terms say how much a lighter tail may still hold.
    faint = np.cumsum(masses[::-1])[::-1] < 1e-14
    return 0.0, float(np.abs(terms[faint]).sum() + abs(terms[-1]) * terms.size)


def _last_two_ratios(values: Array) -> Array:
    return values[-2:] / values[-3:-1]
