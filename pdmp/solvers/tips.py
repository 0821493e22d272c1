"""The last stretch before an equilibrium or infinity, which a mesh lumps into one state."""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ..checks import Array, Mask
from .ends import Behaviour, Fate, behaviour
from .survey import Survey

_RUNGS = np.cumsum([0.7, 1, 1.5, 2.3, 3.5, 5, 6])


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

    def holds(self, x: Array) -> Mask:
        return np.asarray((min(self.edge, self.end) < x) & (x < max(self.edge, self.end)))

    def rungs(self) -> Array:
        return self.at(_RUNGS[0.9 * self.depth > _RUNGS])

    def shallower(self) -> Tip:
        return replace(self, depth=0.75 * self.depth)

    def deeper(self, times: int) -> Tip:
        return replace(self, depth=min(self.depth * 1.5**times, self.deepest))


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
    if not survey.dynamics.moves:
        # Nor may jumps be so small beside an element that none seems to leave it.
        steps = survey.jump_sizes(x) / np.abs(x - anchor)
        sound &= (steps > 1e-7) | (steps[0] == 0)
    sound = np.cumprod(sound).astype(bool)
    deepest = float(depths[sound].max(initial=0.05))
    inward = survey.dynamics.speed(tip.at(min(depth, deepest))) * np.sign(end - base) > 0
    return replace(tip, depth=min(depth, deepest), deepest=deepest, attracts=bool(inward))
