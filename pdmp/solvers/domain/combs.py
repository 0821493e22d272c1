"""Whether jumps of nearly one size keep paths on a lattice, though the model has none.

With dx/dt = 1 and jumps of 1, the law at any time is a comb of atoms. With jumps from 0.98 to 1.02
it is a comb of narrow peaks, and the time to reach a level is a staircase in the start. A mesh that
is coarser than the teeth smooths them away at every degree, so two degrees agree all the same.

The contrast of the teeth is the size of the characteristic function at their frequency. Here that
is estimated as for a compound Poisson process, with its coefficients averaged along the way. The
marks blur the teeth at a steady rate, and the flow does so as far as it fails to commute with the
jumps. Lengths are in teeth, on the scale of x or of ln|x|.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from ...checks import Array
from .dynamics import Dynamics
from .outcomes import outcomes

# Steps within this share of each other are of nearly one size.
_ALIKE = 0.15
# Steps of several sizes may all be multiples of a spacing that is this many times smaller.
_MOST_TEETH_IN_A_STEP = 12
# At a comb's frequency the characteristic function of a step is near 1, and at half far lower.
# A spread of small steps also gives a value near 1, but no such rise.
_LEAST_RISE = 0.5
# A jump with more outcomes than this has too many sizes for a comb, and would cost much memory.
_MOST_OUTCOMES = 5000
# The blurring by the flow is known only within a factor, so what it leaves below this is ignored.
_LEAST_CONTRAST_BY_FLOW = 1e-3


@dataclass(frozen=True)
class Scale:
    """The coordinate in which the teeth are evenly spaced: x, or ln|x| on one side of 0."""

    is_logarithmic: bool

    def __call__(self, x: Array | float) -> Array:
        return np.asarray(np.log(np.abs(x)) if self.is_logarithmic else x)

    def speed(self, dynamics: Dynamics, x: Array) -> Array:
        return dynamics.speed(x) / x if self.is_logarithmic else dynamics.speed(x)

    def between(self, first: float, last: float, n: int) -> Array:
        """Return a state near the middle of each of n equal parts of the way between two states.

        They are unevenly spaced. From evenly spaced ones, steps in proportion to the state would
        all be multiples of one length, and would pass for a comb.
        """
        parts = np.arange(n)
        offsets = np.pi * (parts + 1) ** 1.5 % 1
        shares = (parts + 0.3 + 0.4 * offsets) / n
        if self.is_logarithmic:
            return np.asarray(first * (last / first) ** shares)
        return np.asarray(first + (last - first) * shares)


def scales(dynamics: Dynamics, ends: Array) -> Iterator[Scale]:
    """Yield the scales that can hold these states."""
    if not np.isfinite(ends).all():
        return
    yield Scale(is_logarithmic=False)
    if ((ends > 0).all() or (ends < 0).all()) and not dynamics.system.model.logarithmic:
        yield Scale(is_logarithmic=True)


@dataclass(frozen=True)
class Comb:
    """Teeth at this `spacing`. Each array has a rate per unit time, for each state on the way.

    Attributes
    ----------
    speed, rising, falling
        The teeth passed by the flow, with its sign, and by jumps up and by jumps down.
    jump_rate
        Of the jumps that pass at least half a tooth.
    damping
        Of the contrast, by the marks.
    shear
        The sum over the jumps of the squared change that each makes to `speed`.
    leaving_points
        Of the jumps that take a path off the mesh's points, or None if paths are never on them.
    """

    spacing: float
    speed: Array
    rising: Array
    falling: Array
    jump_rate: Array
    damping: Array
    shear: Array
    leaving_points: Array | None

    def contrast_at_a_time(self, durations: Array) -> Array:
        """Return the contrast after these times at each state, which are along the last axis."""
        # A jump that comes at a uniform time in the whole shifts the end by that time's variance.
        whole = durations.sum(axis=-1)
        return self._contrast(durations, variance=durations @ self.shear * whole**2 / 12)

    def contrast_at_any_time(self, durations: Array) -> Array:
        """Return the contrast in where paths land, whenever that is."""
        # The flow shifts the state in each exponential wait.
        by_waits = self.speed**2 / np.maximum(self.jump_rate, 1e-300)
        return self._contrast(durations, variance=durations @ np.minimum(by_waits, 1e100))

    def _contrast(self, durations: Array, variance: Array) -> Array:
        by_marks = np.exp(-(durations @ self.damping))
        if self.leaving_points is not None:
            # The paths that are still on points are not smoothed.
            by_marks = np.maximum(by_marks - np.exp(-(durations @ self.leaving_points)), 0)
        by_flow = np.exp(-2 * np.pi**2 * variance)
        return np.where(by_flow > _LEAST_CONTRAST_BY_FLOW, np.nan_to_num(by_marks * by_flow), 0.0)


def find_combs(dynamics: Dynamics, scale: Scale, x: Array, from_points: bool) -> list[Comb]:
    """Return the combs that the jumps from these states would make. Most models have none.

    The paths are `from_points` if their start has no density.
    """
    # Where nothing flows, the mesh has a point wherever atoms lead from a fixed start.
    has_points = from_points and not dynamics.moves
    steps = _Steps(dynamics, scale, x, order=6)
    if (has_points and steps.jumps.is_atom.all()) or not np.isfinite(steps.lengths).any():
        return []
    if steps.lengths.size > _MOST_OUTCOMES * x.size:
        return []
    spacings = _fundamentals(*steps.peaks(steps.candidates()))
    if not spacings:
        return []
    # A rough quadrature finds the peaks, but their heights need a fine one.
    steps = _Steps(dynamics, scale, x, order=24)
    return [_comb(dynamics, scale, x, steps, spacing, has_points) for spacing in spacings]


class _Steps:
    """The outcomes of the jumps that move the state, with their signed `lengths` on some scale."""

    def __init__(self, dynamics: Dynamics, scale: Scale, x: Array, order: int) -> None:
        jumps = outcomes(dynamics, x, order, depth=8, most=2)
        lengths = scale(jumps.landing) - scale(x)[jumps.source]
        # A jump to 0 or past it leaves the logarithmic scale, and counts as a loss of contrast.
        leaves_scale = ~np.isfinite(lengths) | (scale.is_logarithmic & (jumps.landing * x[0] < 0))
        lengths[leaves_scale] = np.nan
        moves = (lengths != 0) & (jumps.rate > 0)
        jumps = jumps[moves]
        lengths = lengths[moves]

        self.jumps = jumps
        self.lengths = lengths
        # Every state counts alike.
        self.weights = jumps.rate / jumps.total(1.0, 0)[jumps.source]
        # The distance from each node of a quadrature to the nearer of its neighbours.
        between = np.abs(np.diff(lengths, prepend=np.inf, append=np.inf))
        self.gaps = np.where(jumps.is_atom, 0.0, np.fmin(between[:-1], between[1:]))

    def phase_factors(self, spacing: Array | float) -> NDArray[np.complex128]:
        """Return exp(2πi step / spacing), whose mean is the characteristic function.

        A node that stands for a good part of a tooth would alias. The true mean there is near 0.
        """
        factors = np.nan_to_num(np.exp(2j * np.pi * self.lengths / spacing))
        return np.where(self.gaps < spacing / 4, factors, 0.0)

    def candidates(self) -> Array:
        """Return the common sizes of the steps, and their whole fractions."""
        is_finite = np.isfinite(self.lengths)
        sizes = np.abs(self.lengths[is_finite])
        weights = self.weights[is_finite]
        # Long steps can make a comb although short ones outnumber them.
        common = np.union1d(_quantiles(sizes, weights), _quantiles(sizes, weights * sizes))
        is_alike = np.abs(sizes - common[:, None]) <= _ALIKE * common[:, None]
        centres = is_alike @ (weights * sizes) / (is_alike @ weights)
        divisors = np.arange(1, _MOST_TEETH_IN_A_STEP + 1)
        return np.unique(np.union1d(common, centres)[:, None] / divisors)

    def peaks(self, spacings: Array) -> tuple[Array, Array]:
        """Return those spacings at which the characteristic function has a peak, and its height."""
        columns = spacings[:, None]
        at_whole = self.phase_factors(columns).real
        at_half = self.phase_factors(2 * columns).real
        source = self.jumps.source
        by_state = self.weights[:, None] * (source[:, None] == np.unique(source))
        # Steps far shorter than a tooth neither make a comb nor speak against one.
        relevance = np.fmin((2 * self.lengths / columns) ** 2, 1.0) @ by_state
        rise = (at_whole - at_half) @ by_state / relevance
        # On the wrong scale, the steps from a few of the states would fit some spacing by chance.
        is_peak = (rise > _LEAST_RISE).all(axis=1)
        return spacings[is_peak], at_whole[is_peak] @ self.weights / self.weights.sum()


def _quantiles(sizes: Array, weights: Array) -> Array:
    order = np.argsort(sizes)
    shares = np.cumsum(weights[order]) / weights.sum()
    return np.asarray(sizes[order][np.searchsorted(shares[:-1], [0.25, 0.75])])


def _fundamentals(spacings: Array, heights: Array) -> list[float]:
    """Drop the overtones of a comb, which add nothing to it, and all but the best of near twins."""
    kept: list[float] = []
    for k in np.argsort(-heights):
        multiples = spacings / spacings[k]
        is_multiple = (multiples > 1.5) & (np.abs(multiples - np.rint(multiples)) < _ALIKE)
        is_overtone = (is_multiple & (heights > heights[k] - 0.01)).any()
        has_twin = any(abs(other / spacings[k] - 1) < _ALIKE for other in kept)
        if not (is_overtone or has_twin):
            kept.append(float(spacings[k]))
    return kept


def _comb(
    dynamics: Dynamics, scale: Scale, x: Array, steps: _Steps, spacing: float, has_points: bool
) -> Comb:
    jumps = steps.jumps
    factors = steps.phase_factors(spacing)
    rate = jumps.total(1.0, x.size)
    real = jumps.total(factors.real, x.size)
    if dynamics.period is None:
        damping = rate - real
    else:
        # All paths of a map make each jump together, so a shift that they share blurs nothing.
        size = np.hypot(real + 1 - rate, jumps.total(factors.imag, x.size))
        damping = -np.log(np.clip(size, 1e-10, 1))

    by_density = jumps.total(np.where(jumps.is_atom, 0.0, 1.0), x.size)
    teeth = steps.lengths / spacing
    speed = scale.speed(dynamics, x) / spacing
    change_of_speed = scale.speed(dynamics, jumps.landing) / spacing - speed[jumps.source]
    change_of_speed = np.where(np.isfinite(change_of_speed + teeth), change_of_speed, 0.0)
    teeth = np.nan_to_num(teeth)
    return Comb(
        spacing=spacing,
        speed=speed,
        rising=jumps.total(np.maximum(teeth, 0), x.size),
        falling=jumps.total(np.maximum(-teeth, 0), x.size),
        jump_rate=jumps.total((np.abs(teeth) > 0.5).astype(float), x.size),
        damping=damping,
        shear=jumps.total(change_of_speed**2, x.size),
        leaving_points=by_density if has_points else None,
    )
