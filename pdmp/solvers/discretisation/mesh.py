"""The cells of a discretisation: elements that carry a polynomial, boundary cells, and points."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from ...checks import Array, Index, Mask
from ..domain.survey import Survey
from .boundary_cells import BoundaryCell

# Three absorbing cells come after all the others.
LOW = -3  # At or below the level.
HIGH = -2  # At or above the upper exit.
INVALID = -1  # Outside the support, or where a hook gives a negative rate or a NaN.
N_ABSORBING = 3

_ROUNDING = 1e-12  # States that are this close, in relative terms, are one.


class Mesh:
    """Cells are numbered elements first, then boundary cells, then points.

    An element's coordinate η runs from -1 to 1, and is linear in ln|x - anchor|, in which a density
    that diverges like a power is smooth. A point at which paths rest may lie inside an element. A
    lattice has points and boundary cells alone.

    Attributes
    ----------
    left, right, anchor, width : array
        For each element. The width is the change of ln|x - anchor| from left to right.
    cusps : array
        The edges at which an answer may have a cusp.
    direction : array
        For each point, the sign of the flow out of it.
    """

    def __init__(
        self,
        survey: Survey,
        cuts: Array,
        boundaries: Sequence[BoundaryCell],
        points: Array,
        cusps: Array,
    ) -> None:
        self.survey = survey
        self.dynamics = survey.dynamics
        self.boundaries = tuple(boundaries)
        self.points = points
        self.cusps = cusps
        self.direction = survey.dynamics.direction(points)
        self.is_lattice = not cuts.size
        inner_edges = points if self.is_lattice else _clear_of_boundaries(cuts, boundaries, points)
        boundary_edges = [[each.edge, each.end] for each in boundaries]
        self.edges = np.unique(np.concatenate([inner_edges, *boundary_edges]))
        self.finite_edges = self.edges[np.isfinite(self.edges)]

        # Interval k lies between edges k and k + 1.
        lumped = np.searchsorted(self.edges, [min(each.edge, each.end) for each in boundaries])
        n_intervals = 0 if self.is_lattice else self.edges.size - 1
        intervals = np.setdiff1d(np.arange(n_intervals), lumped)
        self.left = self.edges[intervals]
        self.right = self.edges[intervals + 1]
        self.middle = self.left / 2 + self.right / 2  # A sum could overflow.
        self.anchor = anchor_of(survey, self.middle)
        log_left = np.log(np.abs(self.left - self.anchor))
        self.width = np.log(np.abs(self.right - self.anchor)) - log_left

        self.n_elements = intervals.size
        self.n_cells = self.n_elements + len(boundaries) + points.size
        self.boundary_cells: Index = self.n_elements + np.arange(len(boundaries))
        self.point_cells: Index = self.n_elements + len(boundaries) + np.arange(points.size)
        # The cell just below each edge, and last the one above them all.
        self._cell_below = np.full(self.edges.size + 1, INVALID)
        self._cell_below[intervals + 1] = np.arange(self.n_elements)
        self._cell_below[lumped + 1] = self.boundary_cells

    def numbered_boundaries(self) -> Iterator[tuple[int, BoundaryCell]]:
        """Yield each boundary cell after its number among the cells."""
        return enumerate(self.boundaries, start=self.n_elements)

    @property
    def lumped_states(self) -> Array:
        """The state that stands for each boundary cell and each point."""
        return np.append([each.edge for each in self.boundaries], self.points)

    def is_element(self, cell: Index) -> Mask:
        return np.asarray((cell >= 0) & (cell < self.n_elements))

    def position(self, element: Index, eta: Array) -> Array:
        """Return the states at these coordinates."""
        anchor = self.anchor[element]
        growth = np.exp((eta + 1) / 2 * self.width[element])
        return np.asarray(anchor + (self.left[element] - anchor) * growth)

    def coordinate(self, element: Index, x: Array) -> Array:
        """Return the coordinates of these states."""
        anchor = self.anchor[element]
        log_growth = np.log(np.abs((x - anchor) / (self.left[element] - anchor)))
        return np.asarray(np.clip(log_growth * (2 / self.width[element]) - 1, -1, 1))

    def locate(self, x: Array) -> Index:
        """Return the cell of each state."""
        cell = self._cell_below[np.searchsorted(self.edges, x, side="right")]
        cell[x == self.edges[-1]] = self._cell_below[-2]
        if self.points.size:
            slack = self._slack_of_points()
            k = np.minimum(np.searchsorted(self.points + slack, x), self.points.size - 1)
            is_on_point = np.abs(self.points[k] - x) <= slack[k]
            cell = np.where(is_on_point, self.point_cells[k], cell)
        return self._with_exits(x if self.dynamics.moves else self._rounded_to_exits(x), cell)

    def downstream(self, edge: Array, direction: Array) -> Index:
        """Return the cell that the flow enters as it reaches these edges."""
        cell = self._cell_below[np.searchsorted(self.edges, edge) + (direction > 0)]
        rests = np.isin(edge, self.points[self.direction == 0])
        cell[rests] = self.point_cells[np.searchsorted(self.points, edge[rests])]
        return self._with_exits(edge, cell)

    def rebuilt(self, boundaries: Sequence[BoundaryCell], more_edges: Sequence[Array] = ()) -> Mesh:
        """Return this mesh with other boundary cells, and further edges."""
        cuts = np.concatenate([self.finite_edges, *more_edges])
        return Mesh(self.survey, cuts, boundaries, self.points, self.cusps)

    def shallower(self, but: int | None = None) -> Mesh:
        """Return this mesh on a shorter range, at every boundary `but` one."""
        numbered = enumerate(self.boundaries)
        return self.rebuilt([each if k == but else each.shallower() for k, each in numbered])

    def with_depth(self, number: int, depth: float) -> Mesh:
        """Return this mesh with one of its boundaries at a lesser depth."""
        boundaries = list(self.boundaries)
        boundaries[number] = boundaries[number].at_depth(depth)
        return self.rebuilt(boundaries)

    def _slack_of_points(self) -> Array:
        """Return by how much a sum of steps may miss each point."""
        # Beside an anchor, the last digits of a state count.
        is_anchor = np.isin(self.points, self.survey.anchors)
        slack = np.where(is_anchor, 0.0, _ROUNDING * np.abs(self.points))
        if self.is_lattice and self.points.size > 1:
            slack = np.maximum(slack, 1e-7 * np.diff(self.points).min())
        return slack

    def _rounded_to_exits(self, x: Array) -> Array:
        for level in (self.survey.low, self.survey.high):
            if np.isfinite(level) and level not in self.survey.anchors:
                x = np.where(np.abs(x - level) <= 1e-15 * abs(level), level, x)
        return x

    def _with_exits(self, x: Array, cell: Index) -> Index:
        if np.isfinite(self.survey.low):
            cell[x <= self.survey.low] = LOW
        if np.isfinite(self.survey.high):
            cell[x >= self.survey.high] = HIGH
        cell[np.isnan(x)] = INVALID
        return cell


def _clear_of_boundaries(cuts: Array, boundaries: Sequence[BoundaryCell], points: Array) -> Array:
    """Drop the cuts in a boundary cell, and those but `points` that leave a sliver beside one."""
    for each in boundaries:
        is_beside = np.isclose(cuts - each.anchor, each.edge - each.anchor, rtol=1e-3, atol=0)
        cuts = cuts[~each.holds(cuts) & (~is_beside | np.isin(cuts, points))]
    return cuts


def snap_to_decimals(x: Array) -> Array:
    """Round each value that is a short decimal but for rounding, such as 0.3 - 0.1, to that."""
    n_places = np.clip(8 - np.floor(np.log10(np.abs(x) + 1e-300)), 0, 22)  # 1e22 is still exact.
    unit = 10.0**n_places
    decimal = np.rint(x * unit) / unit
    return np.where(np.abs(decimal - x) <= _ROUNDING / 2 * np.abs(x), decimal, x)


def unlisted(survey: Survey, landings: Array, points: Array) -> Array:
    """Return the distinct landings that are alive, in the support, and not in sorted `points`."""
    low, high = survey.dynamics.support
    y = np.unique(landings)
    y = snap_to_decimals(y[(low <= y) & (y <= high)])
    y = y[survey.is_alive(y)]
    y = y[np.diff(y, prepend=-np.inf) > _ROUNDING * np.abs(y)]
    slack = _ROUNDING * np.abs(y)
    n_below = np.searchsorted(points, y - slack)
    n_below_or_near = np.searchsorted(points, y + slack, side="right")
    return np.asarray(y[n_below == n_below_or_near])


def anchors_and_zero(survey: Survey) -> Array:
    return np.union1d(survey.anchors, 0.0)


def midpoints(x: Array) -> Array:
    return x[1:] / 2 + x[:-1] / 2


def anchor_of(survey: Survey, x: Array) -> Array:
    """Return the nearest anchor. Where 0 is an ordinary state, one a little behind it stands in."""
    candidates = anchors_and_zero(survey)
    nearest = candidates[np.searchsorted(midpoints(candidates), x)]
    zero = np.zeros(1)
    if 0 in survey.anchors or not survey.within(zero).size:
        return np.asarray(nearest)
    offset = np.clip(survey.jump_sizes(zero)[0] or survey.scale, 1e-6 * survey.scale, survey.scale)
    return np.where(nearest == 0, -np.sign(x) * offset, nearest)
