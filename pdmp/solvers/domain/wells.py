"""The wells in which paths linger, and the barriers between them, over the whole reachable range.

A density that has become tiny can rise again, so its size alone cannot say where to cut the range.
The mean drift can: a well is where it turns from upward to downward. The depths come from the
quasi-potential V of Freidlin and Wentzell (1984). A state is visited about in proportion to
exp(-V), and the slope of V is the root other than 0 of the Hamiltonian

    H(θ) = speed θ + Σ rate (exp(θ step) - 1).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...checks import Array, Index
from ...errors import OutOfReach
from .outcomes import outcomes
from .survey import MOST_LANDMARKS, Survey

_NEGLIGIBLE = 50.0  # A height of V at which a place no longer matters.
_ONE_WAY = 1e12  # The rise of V over a step of the grid that paths take in one direction only.
_LEAST_LOG_SLOPE = -20.0
_MOST_LOG_SLOPE = 36.0
_N_BISECTIONS = 13  # These give a slope to about 0.3%.
_RISE_PER_ELEMENT = 3.0
_MOST_ELEMENTS = 150
_HIGHEST_BARRIER = 500.0  # exp(-V) must stay within the range of doubles.
_MOST_OUTCOMES = 2e6
_OUTCOMES_OF_A_FREE_MARK = 72
_COST_OF_PYTHON = 40  # An outcome of a hook that is not compiled counts as this many.


class Wells:
    """`x` is a grid over the range. `minima` and `maxima` index the turning points of V in it."""

    def __init__(self, survey: Survey) -> None:
        dynamics = survey.dynamics
        x = _affordable_grid(survey)
        jumps = outcomes(dynamics, x, 6, depth=30, most=2 * dynamics.system.compiled)
        self.survey = survey
        self.x = x
        self._jumps = jumps
        median = np.searchsorted(x, np.median(survey.starts))
        self._start = int(np.clip(median, 0, max(x.size - 1, 0)))

        # The coordinate is logarithmic for states that are large beside a jump, so that heavy
        # tails have means in it.
        unit = survey.jump_sizes(np.zeros(1))[0] or 1e-3 * np.abs(x[x != 0]).min(initial=1.0)
        self._coordinate = np.arcsinh(x / unit)
        steps = np.arcsinh(jumps.landing / unit) - self._coordinate[jumps.source]
        self._steps = np.clip(steps, -750, 750)
        self._speed = dynamics.speed(x) / np.hypot(x, unit)
        self._drift = self._speed + jumps.total(self._steps, x.size)

        # The sign of the drift counts only where it outweighs the error of its terms.
        terms = np.abs(self._speed) + jumps.total(np.abs(self._steps), x.size)
        accuracy = 1e-9 if jumps.is_atom.all() else 1e-5
        noise = accuracy * terms + 1e-13 * jumps.total(1.0, x.size)
        clear = np.flatnonzero(np.abs(self._drift) > noise)
        turns = np.diff(np.sign(self._drift[clear]))
        self.minima: Index = clear[:-1][turns < 0]
        self.maxima: Index = clear[:-1][turns > 0]

    @property
    def places(self) -> Array:
        """The wells that a discretisation must hold."""
        return np.asarray(self.x[np.minimum(self._relevant + 1, self.x.size - 1)])

    def centre(self) -> float:
        """Return the bottom of the first well, interpolated between the points of the grid."""
        if self._relevant.size:
            bracket = self._relevant[0] + np.arange(2)
        else:
            bracket = np.full(2, self._start)
        return float(np.interp(0.0, -self._drift[bracket], self.x[bracket]))

    def matter_beyond(self, edge: float, side: int) -> bool:
        """Tell whether a cut at this edge would lose a well, an absorbing state or a kink."""
        survey = self.survey
        if (side * (self.places - edge) > 0).any():
            return True
        beyond = survey.landmarks[side * (survey.landmarks - edge) > 0]
        if (survey.dynamics.rate(beyond) == 0).any():
            return True
        if survey.landmarks.size > MOST_LANDMARKS:
            return False
        on_grid = np.minimum(np.searchsorted(self.x, beyond), self.x.size - 1)
        return any(self._matters(k) for k in on_grid)

    def check_barriers(self) -> None:
        """Refuse wells between which the rate of passage would underflow."""
        if self._relevant.size < 2:
            return
        potential = np.cumsum(self._climbs() * np.sign(self._rises))
        from_left = potential - np.minimum.accumulate(potential)
        from_right = potential - np.minimum.accumulate(potential[::-1])[::-1]
        if np.minimum(from_left, from_right).max() > _HIGHEST_BARRIER:
            raise self._too_deep()

    def barrier_edges(self) -> Array:
        """Return edges for elements over the barriers, which equidistribute the variation of V.

        The density then changes by a bounded factor in each, and keeps its relative accuracy.
        """
        variation = np.append(0.0, np.cumsum(self._climbs()))
        total = variation[-1]
        if total < 2 * _RISE_PER_ELEMENT:
            return np.empty(0)
        if total > 2 * _RISE_PER_ELEMENT * _MOST_ELEMENTS:
            raise self._too_deep()
        n_elements = min(int(total / _RISE_PER_ELEMENT) + 1, _MOST_ELEMENTS)
        levels = np.linspace(1e-9, 1 - 1e-9, n_elements + 1) * total
        return np.asarray(np.interp(levels, variation, self.x))

    def _hamiltonian(self, theta: Array) -> Array:
        exponents = np.minimum(theta[self._jumps.source] * self._steps, 700)
        by_jumps = self._jumps.total(np.expm1(exponents), self.x.size)
        return np.asarray(self._speed * theta + by_jumps)

    @cached_property
    def _rises(self) -> Array:
        """The change of V over each step of the grid, by the trapezoidal rule."""
        # Bisect in ln|θ|. H is convex, and falls from 0 on the side against the drift, so there
        # it is positive only past its root.
        sign = -np.sign(self._drift)
        low = np.full(self.x.size, _LEAST_LOG_SLOPE)
        high = np.full(self.x.size, _MOST_LOG_SLOPE)
        for _ in range(_N_BISECTIONS):
            middle = (low + high) / 2
            is_past = self._hamiltonian(sign * np.exp(middle)) > 0
            low = np.where(is_past, low, middle)
            high = np.where(is_past, middle, high)
        slope = np.nan_to_num(sign * np.exp((low + high) / 2))

        rises = (slope[1:] + slope[:-1]) / 2 * np.diff(self._coordinate)
        rises = np.clip(rises, -_ONE_WAY / 2, _ONE_WAY / 2)
        # H has no root where nothing moves against the drift.
        has_no_root = (high == _MOST_LOG_SLOPE) & (np.abs(sign) == 1)
        is_one_way = has_no_root[1:] | has_no_root[:-1]
        return np.asarray(np.where(is_one_way, np.sign(rises) * _ONE_WAY, rises))

    def _matters(self, k: int) -> bool:
        """Tell whether paths from the start stay at grid point k enough to change an answer."""
        start = self._start
        rises = self._rises[start:k] if k >= start else -self._rises[k:start][::-1]
        if (rises >= _ONE_WAY).any():
            return False
        potential = np.append(0.0, np.cumsum(rises))  # On the way from the start to k.
        height = potential[-1] - potential.min()
        depth = potential[potential.argmin() :].max() - potential[-1]
        # A rare visit to a deep well lasts long, which higher moments and survivors feel.
        delays_exit = np.isfinite(self.survey.low) and depth > 5
        return bool(height < _NEGLIGIBLE + 2 * depth or delays_exit)

    @cached_property
    def _relevant(self) -> Index:
        """The minima that matter."""
        candidates = self.minima
        if candidates.size > MOST_LANDMARKS:
            by_distance = np.argsort(np.abs(candidates - self._start))
            candidates = np.sort(candidates[by_distance[:MOST_LANDMARKS]])
        elif not self.maxima.size:
            return candidates
        return np.array([k for k in candidates if self._matters(k)], np.intp)

    def _barriers(self) -> Index:
        """Return the maxima among the wells and the start, or else the one before extinction."""
        places = np.append(self._relevant, self._start)
        barriers = self.maxima[(places.min() <= self.maxima) & (self.maxima <= places.max())]
        if not barriers.size and np.isfinite(self.survey.low):
            barriers = self.maxima[self.maxima < places.min()][-1:]
        return np.asarray(barriers)

    def _climbs(self) -> Array:
        """Return the size of each rise of V on the way over the barriers, and 0 for the others."""
        climbs = np.zeros(max(self.x.size - 1, 0))
        barriers = self._barriers()
        if barriers.size and self._relevant.size:
            turning_points = np.append(self._relevant, barriers)
            first = turning_points.min()
            last = turning_points.max()
            # The start counts only if there is no well behind it, as with an Allee effect.
            if first in barriers:
                first = min(first, self._start)
            if last in barriers:
                last = max(last, self._start)
            climbs[first:last] = np.abs(self._rises[first:last])
        return np.where(climbs < _ONE_WAY, climbs, 0.0)

    def _too_deep(self) -> OutOfReach:
        places = " and ".join(f"{x:.3g}" for x in self.survey.dynamics.outward(self.places[:3]))
        return OutOfReach(
            f"paths linger near x = {places}, behind a barrier that is too high for the solver to "
            "follow"
        )


def _affordable_grid(survey: Survey) -> Array:
    """Return the survey's grid and starts, thinned until the outcomes from them can be listed."""
    cost_per_state = 0
    for _, cases in survey.dynamics.channel_cases():
        cost_per_state += cases.size * (1 if cases.free is None else _OUTCOMES_OF_A_FREE_MARK)
    if not survey.dynamics.system.compiled:
        cost_per_state *= _COST_OF_PYTHON
    stride = 1 + int(survey.grid.size * cost_per_state / _MOST_OUTCOMES)
    x = np.union1d(survey.grid[::stride], survey.starts[:: 1 + survey.starts.size // 50])
    return x[survey.is_alive(x)]
