"""The wells in which paths linger, and the barriers between them, over the whole reachable range.

A density that has become tiny can rise again, so its size alone cannot say where to cut the range. The mean drift
can: a well is where it turns from upward to downward. The depths come from the quasi-potential V of Freidlin and
Wentzell (1984). A state is visited about in proportion to exp(-V), and the slope of V is the root other than 0 of
the Hamiltonian H(θ) = speed θ + Σ rate (exp(θ step) - 1).
"""

from __future__ import annotations

from functools import cached_property

import numpy as np

from ...checks import Array, Index
from ...errors import OutOfReach
from .outcomes import outcomes
from .survey import MOST_LANDMARKS, Survey

_NEGLIGIBLE = 50.0  # A height of V at which a place no longer matters.
_ONE_WAY = 1e12  # The rise of V over a step of the grid that paths can take in one direction only.
_STEEPEST = 36.0  # The logarithm of a slope of V.
_RISE_PER_ELEMENT = 3.0
_MOST_ELEMENTS = 150
_HIGHEST_BARRIER = 500.0  # exp(-V) must stay within the range of doubles.
_MOST_OUTCOMES = 2e6


class Wells:
    """`x` is a grid over the range. `floors` and `crests` index the wells and the barriers in it."""

    def __init__(self, survey: Survey) -> None:
        self.survey, dynamics = survey, survey.dynamics
        per_state = sum(cases.weights.size * (1 if cases.free is None else 72) for _, cases in dynamics.kinds())
        per_state *= 1 if dynamics.system.compiled else 40
        grid = survey.grid[:: 1 + int(survey.grid.size * per_state / _MOST_OUTCOMES)]
        x = np.union1d(grid, survey.starts[:: 1 + survey.starts.size // 50])
        self.x = x = x[(survey.low < x) & (x < survey.high)]
        self._jumps = jumps = outcomes(dynamics, x, 6, depth=30, most=2 * dynamics.system.compiled)

        # A coordinate that is logarithmic for states that are large beside a jump, in which heavy tails have means.
        unit = survey.jump_sizes(np.zeros(1))[0] or 1e-3 * np.abs(x[x != 0]).min(initial=1.0)
        self._coordinate = np.arcsinh(x / unit)
        self._steps = np.clip(np.arcsinh(jumps.landing / unit) - self._coordinate[jumps.source], -750, 750)
        self._speed = dynamics.speed(x) / np.hypot(x, unit)
        self._drift = self._speed + jumps.total(self._steps, x.size)
        size = np.abs(self._speed) + jumps.total(np.abs(self._steps), x.size)
        noise = (1e-9 if jumps.is_atom.all() else 1e-5) * size + 1e-13 * jumps.total(1.0, x.size)

        clear = np.flatnonzero(np.abs(self._drift) > noise)
        turns = np.diff(np.sign(self._drift[clear]))
        self.floors: Index = clear[:-1][turns < 0]
        self.crests: Index = clear[:-1][turns > 0]
        self._home = int(np.clip(np.searchsorted(x, np.median(survey.starts)), 0, max(x.size - 1, 0)))

    @cached_property
    def _rises(self) -> Array:
        """The change of V over each step of the grid."""
        jumps, n = self._jumps, self.x.size
        sign = -np.sign(self._drift)
        # Bisect in ln|θ|. H is convex and falls from 0 in this direction, so it is positive only past its root.
        low, high = np.full(n, -20.0), np.full(n, _STEEPEST)
        for _ in range(13):
            theta = sign * np.exp((low + high) / 2)
            by_jumps = jumps.total(np.expm1(np.minimum(theta[jumps.source] * self._steps, 700)), n)
            past = self._speed * theta + by_jumps > 0
            low, high = np.where(past, low, (low + high) / 2), np.where(past, (low + high) / 2, high)
        slope = np.nan_to_num(sign * np.exp((low + high) / 2))
        rises = np.clip((slope[1:] + slope[:-1]) / 2 * np.diff(self._coordinate), -_ONE_WAY / 2, _ONE_WAY / 2)
        has_no_root = (high == _STEEPEST) & (np.abs(sign) == 1)
        return np.asarray(np.where(has_no_root[1:] | has_no_root[:-1], np.sign(rises) * _ONE_WAY, rises))

    def _matters(self, k: int) -> bool:
        """Tell whether paths from the start spend enough time at grid point k to change an answer."""
        rises = self._rises[self._home : k] if k >= self._home else -self._rises[k : self._home][::-1]
        potential = np.append(0.0, np.cumsum(rises))
        if (rises >= _ONE_WAY).any():
            return False
        height = potential[-1] - potential.min()
        depth = potential[potential.argmin() :].max() - potential[-1]
        # A rare visit to a deep well lasts long, which higher moments and the law of survivors feel.
        return bool(height < _NEGLIGIBLE + 2 * depth or (np.isfinite(self.survey.low) and depth > 5))

    @cached_property
    def _relevant(self) -> Index:
        if self.floors.size > MOST_LANDMARKS:
            nearest = self.floors[np.argsort(np.abs(self.floors - self._home))[:MOST_LANDMARKS]]
            return np.sort([k for k in nearest if self._matters(k)]).astype(np.intp)
        if not self.crests.size:
            return self.floors
        return np.array([k for k in self.floors if self._matters(k)], np.intp)

    @property
    def places(self) -> Array:
        """The wells that a discretisation must hold."""
        return np.asarray(self.x[np.minimum(self._relevant + 1, self.x.size - 1)])

    def centre(self) -> float:
        """Return the floor of the first well, between the points of the grid."""
        k = self._relevant[0] + np.arange(2) if self._relevant.size else np.full(2, self._home)
        return float(np.interp(0.0, -self._drift[k], self.x[k]))

    def matter_beyond(self, edge: float, side: int) -> bool:
        """Tell whether a range that is cut at this edge would lose a well, an absorbing state or a kink."""
        survey = self.survey
        if (side * (self.places - edge) > 0).any():
            return True
        beyond = survey.landmarks[side * (survey.landmarks - edge) > 0]
        if (survey.dynamics.rate(beyond) == 0).any():
            return True
        if survey.landmarks.size > MOST_LANDMARKS:
            return False
        return any(self._matters(k) for k in np.minimum(np.searchsorted(self.x, beyond), self.x.size - 1))

    def _slopes(self) -> Array:
        """Return the size of each rise of V on the way from one well to another, and 0 for the other rises."""
        places = np.append(self._relevant, self._home)
        crests = self.crests[(places.min() <= self.crests) & (self.crests <= places.max())]
        below = self.crests[self.crests < places.min()]
        if self._relevant.size and not crests.size and below.size and np.isfinite(self.survey.low):
            crests = below[-1:]  # The way to extinction.
        slopes = np.zeros(max(self.x.size - 1, 0))
        if crests.size and self._relevant.size:
            ends = np.append(self._relevant, crests)
            first, last = ends.min(), ends.max()
            # A start counts only if there is no well behind it, as with an Allee effect.
            first = min(first, self._home) if first in crests else first
            last = max(last, self._home) if last in crests else last
            slopes[first:last] = np.abs(self._rises[first:last])
        return np.where(slopes < _ONE_WAY, slopes, 0.0)

    def check_barriers(self) -> None:
        """Refuse wells between which the rate of passage would underflow."""
        if self._relevant.size > 1:
            potential = np.cumsum(self._slopes() * np.sign(self._rises))
            from_left = potential - np.minimum.accumulate(potential)
            from_right = potential - np.minimum.accumulate(potential[::-1])[::-1]
            if np.minimum(from_left, from_right).max() > _HIGHEST_BARRIER:
                raise self._too_deep()

    def cuts(self) -> Array:
        """Return edges for elements that follow the density over the barriers, in relative terms."""
        climb = np.append(0.0, np.cumsum(self._slopes()))
        if climb[-1] < 2 * _RISE_PER_ELEMENT:
            return np.empty(0)
        if climb[-1] > 2 * _RISE_PER_ELEMENT * _MOST_ELEMENTS:
            raise self._too_deep()
        n = min(int(climb[-1] / _RISE_PER_ELEMENT) + 1, _MOST_ELEMENTS)
        return np.asarray(np.interp(np.linspace(1e-9, 1 - 1e-9, n + 1) * climb[-1], climb, self.x))

    def _too_deep(self) -> OutOfReach:
        places = " and ".join(f"{x:.3g}" for x in self.survey.dynamics.system.model.outward(self.places[:3]))
        return OutOfReach(f"paths linger near x = {places}, behind a barrier that is too high for the solver to follow")
