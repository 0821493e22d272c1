"""The last stretch before an equilibrium or infinity, which a mesh lumps into one state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array, Mask
from ..domain.boundary_behaviour import Behaviour, Fate, behaviour
from ..domain.outcomes import outcomes
from ..domain.survey import Survey

_RUNGS = np.cumsum([0.7, 1, 1.5, 2.3, 3.5, 5, 6])
_STEEP = 10.0


@dataclass(frozen=True)
class Tip:
    """The states between `edge` and `end`. Depth is the log of the distance from `anchor`, counted from `base`."""

    end: float
    anchor: float
    base: float
    behaviour: Behaviour
    depth: float = 0.0
    deepest: float = 0.0
    attracts: bool = False

    @property
    def fate(self) -> Fate:
        return self.behaviour.fate

    def at(self, depth: Array | float) -> Array:
        away = np.log(abs(self.base - self.anchor)) + (depth if np.isinf(self.end) else -depth)
        return np.asarray(self.anchor + np.copysign(np.exp(away), self.base - self.anchor))

    @property
    def edge(self) -> float:
        return float(self.at(self.depth)) if self.depth else self.base

    @property
    def is_settled(self) -> bool:
        """Whether the lumped state is right to first order, however much mass it holds."""
        return self.fate is Fate.LEAVES and self.attracts and bool(np.isfinite(self.end))

    @property
    def is_too_slow(self) -> bool:
        """Whether what lies beyond falls only like a power, and doubles can follow it no deeper."""
        return bool(np.isfinite(self.behaviour.tail)) and self.depth >= self.deepest

    def holds(self, x: Array) -> Mask:
        return np.asarray((min(self.edge, self.end) < x) & (x < max(self.edge, self.end)))

    def rungs(self) -> Array:
        return self.at(_RUNGS[0.9 * self.depth > _RUNGS])

    def shallower(self) -> Tip:
        return replace(self, depth=0.75 * self.depth)

    def deeper(self, times: int) -> Tip:
        return replace(self, depth=min(self.depth * 1.5**times, self.depth + 8 * self._widest, self.deepest))

    @property
    def _widest(self) -> float:
        """The width of an element. Where rare excursions last long, their tiny density needs its relative accuracy."""
        far = self.behaviour
        return 3 / max(min(far.tail, 4), 2 * far.slowing) if far.has_heavy_time else np.inf

    def cuts_to(self, deeper: Tip) -> Array:
        """Return edges for the elements that a deeper tip lays bare."""
        n = max(int(np.ceil((deeper.depth - self.depth) / self._widest)), 2)
        return self.at(np.linspace(self.depth, deeper.depth, n + 1)[:-1])


def make_tip(survey: Survey, end: float, anchor: float, base: float) -> Tip:
    tip, gap = Tip(end, anchor, base, behaviour(survey, end, anchor, base)), abs(base - anchor)
    if np.isinf(end):
        deepest, depth = np.log(1e300) - np.log(gap), _RUNGS[2]
    elif end:
        deepest, depth = np.log(gap / abs(end) / 1e-13), min(np.log(gap / abs(end) / 3e-10), _RUNGS[-1])
    else:
        deepest, depth = np.log(gap) - np.log(1e-300), _RUNGS[-1]
    # Stop short of where the hooks overflow, or are so fast that no path could be followed.
    depths = np.geomspace(0.05, max(deepest, 0.1), 200)
    x = tip.at(depths)
    pace = np.abs(survey.dynamics.speed(x) / (x - anchor)) + survey.dynamics.rate(x)
    sound = np.isfinite(pace) & (pace <= 1e30 * (pace[0] or np.inf))
    # Nor may jumps that matter be so small that they are rounded, or that none seems to leave an element.
    least_step = tip.behaviour.least_step if np.isfinite(tip.behaviour.tail) else 0.0
    least_step = max(least_step, 0.0 if survey.dynamics.moves else 1e-7)
    if least_step:
        steps = survey.jump_sizes(x) / np.abs(x - anchor)
        jumps_matter = steps[0] * survey.dynamics.rate(x) > 1e-3 * np.abs(survey.dynamics.speed(x) / (x[0] - anchor))
        sound &= (steps > least_step) | ~jumps_matter
    sound = np.cumprod(sound).astype(bool)
    deepest = float(depths[sound].max(initial=0.05))
    inward = survey.dynamics.speed(tip.at(min(depth, deepest))) * np.sign(end - base) > 0
    return replace(tip, depth=min(depth, deepest), deepest=deepest, attracts=bool(inward))


def returns_slowly(survey: Survey, tip: Tip) -> bool:
    """Tell whether a path beyond the edge can wander for long, because the pull back is weak beside the spread."""
    far = tip.behaviour
    if tip.fate not in (Fate.RETURNS, Fate.LEAVES):
        return False
    if far.decay(1) < 0.01 or (far.has_heavy_time and np.isinf(tip.end)):
        return True
    if np.isfinite(tip.end):
        return False
    offset = tip.edge - tip.anchor
    if np.isfinite(far.tail):
        return bool(far.tail * np.log(abs(offset) / survey.scale) < _STEEP)
    x = np.array([tip.edge])
    jumps = outcomes(survey.dynamics, x, 4, depth=30)
    steps = np.clip((jumps.landing - tip.edge) / offset, -1, 1)
    drift = survey.dynamics.speed(x) / offset + jumps.total(steps, 1)
    # Péclet's number. Only outward jumps count as spread, since the others help a path back.
    return not -drift[0] > _STEEP * jumps.total(np.maximum(steps, 0) ** 2, 1)[0]
