"""The last stretch before an equilibrium or infinity, which a mesh lumps into one state.

No mesh can show whether paths come back from such a stretch, so that is read off the hooks, far inside it.
"""

from __future__ import annotations

from dataclasses import dataclass, replace
from enum import Enum

import numpy as np

from ..checks import Array, Mask
from .survey import Survey

_RUNGS = np.cumsum([0.7, 1, 1.5, 2.3, 3.5, 5, 6])


class Fate(Enum):
    LEAVES = "a single jump takes a path out, from any depth"
    ARRIVES = "the flow reaches the end in finite time"
    RETURNS = "paths drift back out"
    CRITICAL = "paths come back, but in infinite mean time"
    TRAPS = "some paths never come back"


@dataclass(frozen=True)
class Tip:
    """The states between `edge` and `end`. Depth is the log of the distance from `anchor`, counted from `base`."""

    end: float
    anchor: float
    base: float
    depth: float = 0.0
    deepest: float = 0.0
    fate: Fate = Fate.RETURNS
    attracts: bool = False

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
    tip, gap = Tip(end, anchor, base), abs(base - anchor)
    if np.isinf(end):
        deepest, depth = np.log(1e300) - np.log(gap), _RUNGS[2]
    elif end:
        deepest, depth = np.log(gap / abs(end) / 1e-13), min(np.log(gap / abs(end) / 3e-10), _RUNGS[-1])
    else:
        deepest, depth = np.log(gap) - np.log(1e-300), _RUNGS[-1]
    # Stop short of where the hooks overflow, or are so fast that no path could be followed.
    depths = np.geomspace(0.05, max(deepest, 0.1), 200)
    pace = _pace(survey, tip, tip.at(depths))
    sound = np.isfinite(pace) & (pace <= 1e30 * (pace[0] or np.inf))
    if not survey.dynamics.moves:
        # Nor may jumps be so small beside an element that none seems to leave it.
        steps = survey.jump_sizes(x := tip.at(depths)) / np.abs(x - anchor)
        sound &= (steps > 1e-7) | (steps[0] == 0)
    sound = np.cumprod(sound).astype(bool)
    deepest = float(depths[sound].max(initial=0.05))
    inward = survey.dynamics.speed(tip.at(min(depth, deepest))) * np.sign(end - base) > 0
    return replace(tip, depth=min(depth, deepest), deepest=deepest, fate=fate(survey, tip), attracts=bool(inward))


def _pace(survey: Survey, tip: Tip, x: Array) -> Array:
    return np.asarray(np.abs(survey.dynamics.speed(x) / (x - tip.anchor)) + survey.dynamics.rate(x))


def fate(survey: Survey, tip: Tip) -> Fate:
    dynamics, side, infinite = survey.dynamics, np.sign(tip.base - tip.anchor), bool(np.isinf(tip.end))
    gap = abs(tip.base - tip.anchor)
    if infinite:
        distances = np.minimum(max(gap, survey.scale) * np.array([1e50, 1e100]), 1e300)
    else:
        distances = (
            abs(tip.end) * np.array([1e-8, 1e-11]) if tip.end else np.maximum([gap * 1e-50, gap * 1e-100], 1e-305)
        )
    x = tip.anchor + side * distances
    speeds = dynamics.speed(x) * np.sign(tip.end - tip.base)
    if not infinite and (speeds > 0).all() and np.log(speeds[0] / speeds[1]) < 0.9 * np.log(np.divide(*distances)):
        return Fate.ARRIVES

    leaving = np.zeros(2)
    for mover, cases in dynamics.kinds():
        marks, weights = cases.rule(8)
        y = mover.images(x, marks)
        away = np.abs(y - tip.anchor)
        gone = side * y < 1e6 * max(gap, survey.scale) if infinite else (away > 1e-4 * gap) | (away == 0)
        leaving += np.nan_to_num(mover.rate(x) * ((gone | (y <= survey.low) | (y >= survey.high)) @ weights))
    leaving /= _pace(survey, tip, x)
    if leaving[1] > max(0.5 * leaving[0], 1e-15) and (infinite or leaving[1] < 2 * leaving[0]):
        return Fate.LEAVES
    # Additive jumps would be lost in rounding much further out than this.
    far = tip.anchor + side * np.minimum(max(gap, survey.scale) * np.array([1e7, 1e4, 1e2, 3]), 1e305)
    deep = far[np.argmax(survey.jump_sizes(far) > 1e-12 * np.abs(far))] if infinite else x[1]
    outward, size = _log_drift(survey, tip, np.array([deep]))
    if not np.isfinite(size):
        outward, size = _log_drift(survey, tip, np.atleast_1d(tip.at(_RUNGS[2])))
    if abs(outward) < (1e-6 if infinite else 1e-9) * size:
        return Fate.CRITICAL
    return Fate.TRAPS if size == 0 or (outward > 0) == infinite else Fate.RETURNS


def _log_drift(survey: Survey, tip: Tip, x: Array) -> tuple[float, float]:
    """Return the generator of ln|x - anchor| at one x, and the sum of the sizes of its terms."""
    anchor, infinite = tip.anchor, np.isinf(tip.end)
    terms = [survey.dynamics.speed(x) / (x - anchor)]
    for mover, cases in survey.dynamics.kinds():
        marks, weights = cases.rule(10)
        if mover.rate(x)[0] != 0:
            y = mover.jump(x, *marks)
            step = (y - x) / (x - anchor)
            logs = np.where(np.abs(step) < 0.5, np.log1p(step), np.log(np.abs((y - anchor) / (x - anchor))))
            if infinite:
                logs[step < -1] = -np.inf  # A jump to the other side leaves this end behind.
            terms.append(mover.rate(x) * weights * np.clip(logs, -750, 750))
    together = np.concatenate(terms)
    return float(together.sum()), float(np.abs(together).sum())
