"""The last stretch before an equilibrium or infinity, which a mesh lumps into one state.

From an ordinary state, its base, the mesh is graded geometrically towards the end. Depth is the
logarithm of the factor by which the distance from the anchor has changed since the base.
"""

from __future__ import annotations

from dataclasses import dataclass, replace

import numpy as np

from ...checks import Array, Mask
from ..domain.boundary_behaviour import Behaviour, BoundaryKind, classify
from ..domain.outcomes import outcomes
from ..domain.survey import Survey

_GRADED_DEPTHS = np.cumsum([0.7, 1, 1.5, 2.3, 3.5, 5, 6])  # Of the edges of a first mesh.
_STRONG_PULL = 10.0  # A Péclet number, or an exponent of a chance, at which paths return at once.


@dataclass(frozen=True)
class BoundaryCell:
    """The states between `edge`, which lies at this `depth`, and `end`.

    `deepest` is the depth to which doubles can follow the model. `flows_inward` tells whether the
    flow at the first edge points to the end.
    """

    end: float
    anchor: float
    base: float
    behaviour: Behaviour
    depth: float = 0.0
    deepest: float = 0.0
    flows_inward: bool = False

    @property
    def kind(self) -> BoundaryKind:
        return self.behaviour.kind

    @property
    def is_infinite(self) -> bool:
        return bool(np.isinf(self.end))

    def at(self, depth: Array | float) -> Array:
        """Return the states at these depths."""
        offset = self.base - self.anchor
        log_distance = np.log(abs(offset)) + (depth if self.is_infinite else -depth)
        return np.asarray(self.anchor + np.copysign(np.exp(log_distance), offset))

    @property
    def edge(self) -> float:
        return float(self.at(self.depth)) if self.depth else self.base

    @property
    def lumps_accurately(self) -> bool:
        """Whether the lumped state is right to first order, however much mass it holds."""
        return self.kind is BoundaryKind.JUMPS_OUT and self.flows_inward and not self.is_infinite

    @property
    def needs_extrapolation(self) -> bool:
        """Whether what lies beyond falls only like a power, and doubles can follow it no deeper."""
        return self.behaviour.has_power_tail and self.depth >= self.deepest

    def holds(self, x: Array) -> Mask:
        low, high = sorted([self.edge, self.end])
        return np.asarray((low < x) & (x < high))

    def at_depth(self, depth: float) -> BoundaryCell:
        return replace(self, depth=depth)

    def shallower(self) -> BoundaryCell:
        """Return this cell as the coarser of two discretisations has it."""
        return self.at_depth(0.75 * self.depth)

    def deeper(self, times: int) -> BoundaryCell:
        eight_elements_on = self.depth + 8 * self._widest_element
        return self.at_depth(min(self.depth * 1.5**times, eight_elements_on, self.deepest))

    def graded_edges(self) -> Array:
        """Return edges for the elements between the base and this cell."""
        return self.at(_GRADED_DEPTHS[0.9 * self.depth > _GRADED_DEPTHS])

    def edges_to(self, deeper: BoundaryCell) -> Array:
        """Return edges for the elements that take the room which a deeper cell gives up."""
        n_elements = max(int(np.ceil((deeper.depth - self.depth) / self._widest_element)), 2)
        return self.at(np.linspace(self.depth, deeper.depth, n_elements + 1)[:-1])

    @property
    def _widest_element(self) -> float:
        """Where rare excursions last long, their tiny density needs its relative accuracy."""
        behaviour = self.behaviour
        if not behaviour.has_heavy_time:
            return np.inf
        return 3 / max(min(behaviour.tail_exponent, 4), 2 * behaviour.time_exponent)


def boundary_cell(survey: Survey, end: float, anchor: float, base: float) -> BoundaryCell:
    """Return the cell for the stretch from `base` to `end`, at its depth in a first mesh."""
    cell = BoundaryCell(end, anchor, base, classify(survey, end, anchor, base))
    distance = abs(base - anchor)
    if cell.is_infinite:
        representable = np.log(1e300) - np.log(distance)
        depth = _GRADED_DEPTHS[2]
    elif end:
        # Beside an end other than 0, a distance is rounded as the end is.
        representable = np.log(distance / abs(end) / 1e-13)
        depth = min(np.log(distance / abs(end) / 3e-10), _GRADED_DEPTHS[-1])
    else:
        representable = np.log(distance) - np.log(1e-300)
        depth = _GRADED_DEPTHS[-1]
    deepest = _deepest_sound_depth(survey, cell, representable)
    depth = min(depth, deepest)
    flows_inward = survey.dynamics.speed(cell.at(depth)) * np.sign(end - base) > 0
    return replace(cell, depth=depth, deepest=deepest, flows_inward=bool(flows_inward))


def _deepest_sound_depth(survey: Survey, cell: BoundaryCell, limit: float) -> float:
    dynamics = survey.dynamics
    depths = np.geomspace(0.05, max(limit, 0.1), 200)
    x = cell.at(depths)
    offset = x - cell.anchor
    speed = dynamics.speed(x)
    rate = dynamics.rate(x)

    # Stop short of where the hooks overflow, or are so fast that no path could be followed.
    rate_of_moves = np.abs(speed / offset) + rate
    is_sound = np.isfinite(rate_of_moves) & (rate_of_moves <= 1e30 * (rate_of_moves[0] or np.inf))

    # Nor may jumps that matter be so small that they are rounded, or that none seems to leave an
    # element. Where only they bring paths back from infinity, the cell would then be a trap.
    least_step = cell.behaviour.least_step if cell.behaviour.has_power_tail else 0.0
    returns_by_jumps = (
        cell.is_infinite
        and cell.kind is BoundaryKind.REPELLING
        and not (speed[is_sound][-1:] * np.sign(cell.end) < 0).any()
    )
    if not dynamics.moves or returns_by_jumps:
        least_step = max(least_step, 1e-7)
    if least_step:
        steps = survey.jump_sizes(x) / np.abs(offset)
        jumps_matter = steps[0] * rate > 1e-3 * np.abs(speed / offset[0])
        is_sound &= (steps > least_step) | ~jumps_matter
    return float(depths[np.logical_and.accumulate(is_sound)].max(initial=0.05))


def returns_slowly(survey: Survey, cell: BoundaryCell) -> bool:
    """Tell whether a path in the cell can wander for long, the pull back being weak."""
    behaviour = cell.behaviour
    if cell.kind not in (BoundaryKind.REPELLING, BoundaryKind.JUMPS_OUT):
        return False
    if behaviour.decay(1) < 0.01 or (behaviour.has_heavy_time and cell.is_infinite):
        return True
    if not cell.is_infinite:
        return False
    offset = cell.edge - cell.anchor
    if behaviour.has_power_tail:
        return bool(behaviour.tail_exponent * np.log(abs(offset) / survey.scale) < _STRONG_PULL)

    # Péclet's number. Only outward jumps count as spread, since the others help a path back.
    x = np.array([cell.edge])
    jumps = outcomes(survey.dynamics, x, 4, depth=30)
    steps = np.clip((jumps.landing - cell.edge) / offset, -1, 1)
    drift = survey.dynamics.speed(x) / offset + jumps.total(steps, 1)
    variance = jumps.total(np.maximum(steps, 0) ** 2, 1)
    return not -drift[0] > _STRONG_PULL * variance[0]
