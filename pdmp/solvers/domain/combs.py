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

from ...checks import Array, Mask
from .dynamics import Dynamics
from .outcomes import Outcomes, outcomes

# Steps within this share of each other are of nearly one size.
_ALIKE = 0.15
# A comb needs this share of the jumps to be atoms, or to be of nearly one size.
_LEAST_SHARE = 0.3
# Steps of fixed sizes may all be multiples of a spacing that is this many times smaller.
_MOST_TEETH_IN_A_STEP = 12
# The characteristic function of a step must rise by this much from half the frequency to the whole.
_LEAST_REVIVAL = 0.5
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
        """Return the midpoints of n equal parts of the way from one state to another."""
        space = np.geomspace if self.is_logarithmic else np.linspace
        return np.asarray(space(first, last, 2 * n + 1)[1::2])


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
        Of the jumps that move the state.
    damping
        Of the contrast, by the marks.
    shear
        The sum over the jumps of the squared change that each makes to `speed`.
    """

    spacing: float
    speed: Array
    rising: Array
    falling: Array
    jump_rate: Array
    damping: Array
    shear: Array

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
        by_flow = np.exp(-2 * np.pi**2 * variance)
        return np.where(by_flow > _LEAST_CONTRAST_BY_FLOW, np.nan_to_num(by_marks * by_flow), 0.0)


def find_combs(dynamics: Dynamics, scale: Scale, x: Array) -> list[Comb]:
    """Return the combs that the jumps from these states would make. Most models have none."""
    jumps = outcomes(dynamics, x, 4, depth=8, most=2)
    steps = scale(jumps.landing) - scale(x)[jumps.source]
    # A jump to 0 or past it leaves the logarithmic scale, and counts as a loss of contrast.
    is_lost = ~np.isfinite(steps) | (scale.is_logarithmic & (jumps.landing * x[0] < 0))
    steps[is_lost] = np.nan
    moves = (steps != 0) & (jumps.rate > 0)
    jumps = jumps[moves]
    steps = steps[moves]
    # Where nothing flows, the mesh has a point for each state that atoms lead to.
    may_blur = ~jumps.is_atom | dynamics.moves
    if not may_blur.any():
        return []
    spacings = _spacings(jumps, steps, may_blur)
    return [_comb(dynamics, scale, x, jumps, steps, spacing) for spacing in spacings]


def _spacings(jumps: Outcomes, steps: Array, may_blur: Mask) -> list[float]:
    """Return the spacings at which the characteristic function of a step has a peak."""
    # Every state counts alike.
    weights = jumps.rate / jumps.total(1.0, 0)[jumps.source]
    weights /= weights.sum()
    sizes = np.abs(steps)
    has_atoms = weights[jumps.is_atom & may_blur].sum() > _LEAST_SHARE

    found: list[float] = []
    for size in _common_sizes(sizes[may_blur], weights[may_blur]):
        is_alike = may_blur & (np.abs(sizes - size) <= _ALIKE * size)
        if weights[is_alike].sum() > _LEAST_SHARE:
            found.append(float(np.average(sizes[is_alike], weights=weights[is_alike])))
        if has_atoms:
            found += [size / k for k in range(1, _MOST_TEETH_IN_A_STEP + 1)]
    spacings = np.unique(found)

    phases = 2 * np.pi * steps / spacings[:, None]
    revival = np.nan_to_num(np.cos(phases) - np.cos(phases / 2)) @ weights
    return [float(spacing) for spacing in spacings[revival > _LEAST_REVIVAL]]


def _common_sizes(sizes: Array, weights: Array) -> Array:
    """Return the sizes at a few quantiles."""
    order = np.argsort(sizes)
    shares = np.cumsum(weights[order]) / weights.sum()
    common = np.unique(sizes[order][np.searchsorted(shares, [0.2, 0.5, 0.8])])
    return np.asarray(common[np.isfinite(common)])


def _comb(
    dynamics: Dynamics, scale: Scale, x: Array, jumps: Outcomes, steps: Array, spacing: float
) -> Comb:
    teeth = steps / spacing
    jump_rate = jumps.total(1.0, x.size)
    cosine = jumps.total(np.nan_to_num(np.cos(2 * np.pi * teeth)), x.size)
    if dynamics.period is None:
        damping = jump_rate - cosine
    else:
        # All paths of a map make each jump together, so a shift that they share blurs nothing.
        sine = jumps.total(np.nan_to_num(np.sin(2 * np.pi * teeth)), x.size)
        damping = -np.log(np.clip(np.hypot(cosine + 1 - jump_rate, sine), 1e-10, 1))

    speed = scale.speed(dynamics, x) / spacing
    change_of_speed = scale.speed(dynamics, jumps.landing) / spacing - speed[jumps.source]
    change_of_speed = np.where(np.isfinite(change_of_speed + teeth), change_of_speed, 0.0)
    teeth = np.nan_to_num(teeth)
    return Comb(
        spacing=spacing,
        speed=speed,
        rising=jumps.total(np.maximum(teeth, 0), x.size),
        falling=jumps.total(np.maximum(-teeth, 0), x.size),
        jump_rate=jump_rate,
        damping=damping,
        shear=jumps.total(change_of_speed**2, x.size),
    )
