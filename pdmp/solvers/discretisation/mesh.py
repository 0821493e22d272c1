"""The states of a discretisation: elements that carry a polynomial, lumped tips, and single points."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre

from ...checks import Array, Index, Mask
from ..domain.marks import gauss
from ..domain.survey import Survey
from .boundary_cells import Tip

# The cells after all the others: at or below the level, at or above the upper exit, and nowhere valid.
LOW, HIGH, LOST = -3, -2, -1
# States that are this close, in relative terms, differ by rounding alone.
SLACK = 1e-12


@lru_cache
def lagrange(order: int) -> Array:
    """Return the matrix that takes the powers of a position to the Lagrange basis on the Gauss nodes."""
    return np.asarray(np.linalg.inv(np.vander(gauss(order)[0], increasing=True)))


def basis(eta: Array, order: int) -> Array:
    return np.asarray(np.vander(eta, order, increasing=True) @ lagrange(order))


@lru_cache
def modes(order: int) -> Array:
    """Return the matrix that takes values at the Gauss nodes to Legendre coefficients."""
    return np.asarray(np.linalg.inv(legendre.legvander(gauss(order)[0], order - 1)).T)


class Mesh:
    """Cells are numbered elements first, then tips, then points.

    An element's coordinate η runs from -1 to 1, and is linear in ln|x - anchor|. `hard` holds the edges at
    which an answer may have a cusp. A point at which paths rest may lie inside an element. A lattice has points and
    tips alone.
    """

    def __init__(self, survey: Survey, cuts: Array, tips: Sequence[Tip], points: Array, hard: Array) -> None:
        self.survey, self.tips, self.points, self.hard = survey, tuple(tips), points, hard
        self.is_lattice = not cuts.size
        for tip in tips:
            is_beside = np.isclose(cuts - tip.anchor, tip.edge - tip.anchor, rtol=1e-3, atol=0)
            cuts = cuts[~tip.holds(cuts) & (~is_beside | np.isin(cuts, points))]
        tip_ends = ([tip.edge, tip.end] for tip in tips)
        self.edges = np.unique(np.concatenate([points if self.is_lattice else cuts, *tip_ends]))
        self.finite_edges = self.edges[np.isfinite(self.edges)]
        lumped = np.searchsorted(self.edges, [min(tip.edge, tip.end) for tip in tips])
        stretches = np.setdiff1d(np.arange(0 if self.is_lattice else self.edges.size - 1), lumped)
        self.left, self.right = self.edges[stretches], self.edges[stretches + 1]
        self.anchor = anchor_of(survey, self.left / 2 + self.right / 2)
        self.width = np.log(np.abs(self.right - self.anchor)) - np.log(np.abs(self.left - self.anchor))
        self.n_elements, self.n_cells = stretches.size, stretches.size + len(tips) + points.size
        # The cell between each pair of edges, with one more for each side outside them.
        self._cell = np.full(self.edges.size + 1, LOST)
        self._cell[stretches + 1], self._cell[lumped + 1] = np.arange(stretches.size), self.tip_cells
        self._point_cells = self.n_elements + len(tips) + np.arange(points.size)
        self.heading = survey.dynamics.heading(points)

    @property
    def tip_cells(self) -> Index:
        return self.n_elements + np.arange(len(self.tips))

    @property
    def lumps(self) -> Array:
        """The state that stands for each tip and each point."""
        return np.append([tip.edge for tip in self.tips], self.points)

    def position(self, element: Index, eta: Array) -> Array:
        anchor = self.anchor[element]
        return np.asarray(anchor + (self.left[element] - anchor) * np.exp((eta + 1) / 2 * self.width[element]))

    def coordinate(self, element: Index, x: Array) -> Array:
        anchor = self.anchor[element]
        eta = np.log(np.abs((x - anchor) / (self.left[element] - anchor))) * (2 / self.width[element]) - 1
        return np.asarray(np.clip(eta, -1, 1))

    def is_element(self, cell: Index) -> Mask:
        return np.asarray((cell >= 0) & (cell < self.n_elements))

    def locate(self, x: Array) -> Index:
        """Return the cell of each state."""
        cell = self._cell[np.clip(np.searchsorted(self.edges, x, side="right"), 0, self.edges.size)]
        cell[x == self.edges[-1]] = self._cell[-2]
        if self.points.size:
            # Sums of steps miss a point by rounding. But beside an anchor, the last digits of a state count.
            slack = np.where(np.isin(self.points, self.survey.anchors), 0.0, SLACK * np.abs(self.points))
            if self.is_lattice and self.points.size > 1:
                slack = np.maximum(slack, 1e-7 * np.diff(self.points).min())
            k = np.minimum(np.searchsorted(self.points + slack, x), self.points.size - 1)
            cell = np.where(np.abs(self.points[k] - x) <= slack[k], self._point_cells[k], cell)
        return self._exits(x if self.survey.dynamics.moves else self._onto_exits(x), cell)

    def _onto_exits(self, x: Array) -> Array:
        for end in (self.survey.low, self.survey.high):
            if np.isfinite(end) and end not in self.survey.anchors:
                x = np.where(np.abs(x - end) <= 1e-15 * abs(end), end, x)
        return x

    def beyond(self, edge: Array, direction: Array) -> Index:
        """Return the cell that the flow enters as it reaches these edges."""
        cell = self._cell[np.searchsorted(self.edges, edge) + (direction > 0)]
        rests = np.isin(edge, self.points[self.heading == 0])
        cell[rests] = self._point_cells[np.searchsorted(self.points, edge[rests])]
        return self._exits(edge, cell)

    def _exits(self, x: Array, cell: Index) -> Index:
        if np.isfinite(self.survey.low):
            cell[x <= self.survey.low] = LOW
        if np.isfinite(self.survey.high):
            cell[x >= self.survey.high] = HIGH
        cell[np.isnan(x)] = LOST
        return cell

    def shallower(self, but: int | None = None) -> Mesh:
        tips = [tip if k == but else tip.shallower() for k, tip in enumerate(self.tips)]
        return Mesh(self.survey, self.finite_edges, tips, self.points, self.hard)

    def cut_back(self, number: int, depth: float) -> Mesh:
        """Return this mesh with one tip at a lesser depth."""
        tips = [replace(tip, depth=depth) if k == number else tip for k, tip in enumerate(self.tips)]
        return Mesh(self.survey, self.finite_edges, tips, self.points, self.hard)

    def refined(self, blame: Array, room: int) -> Mesh | None:
        """Split the elements and deepen the tips that are most to blame, in units of the error allowed."""
        blame = blame[: self.n_elements + len(self.tips)].copy()
        span = np.minimum(np.abs(self.width), (self.right - self.left) / np.maximum(-self.left, self.right) * 1e3)
        blame[: self.n_elements][span < 1e-8] = 0
        blame[self.tip_cells[[tip.depth >= tip.deepest for tip in self.tips]]] = 0
        chosen = np.flatnonzero(blame > max(min(0.1, blame.max(initial=0.0) / 4), 1e-5 * blame.max(initial=0.0)))
        cuts, tips = [], list(self.tips)
        for cell in chosen[np.argsort(-blame[chosen])]:
            if cell < self.n_elements:
                new = self.position(cell, self._splits(cell, blame[cell]))
            else:
                old = tips[cell - self.n_elements]
                tip = old.deeper(1 if blame[cell] < 100 else 2)
                new = np.append(old.cuts_to(tip), self._peaks_between(old, tip))
            if (room := room - new.size) < 0:
                break
            cuts.append(new)
            if cell >= self.n_elements:
                tips[cell - self.n_elements] = tip
        edges = np.concatenate([self.finite_edges, *cuts])
        return Mesh(self.survey, edges, tips, self.points, self.hard) if cuts else None

    def _peaks_between(self, old: Tip, new: Tip) -> Array:
        x = self.survey.by_peaks
        return x[old.holds(x) & ~new.holds(x)]

    def widened(self, depth: float) -> Mesh | None:
        """Return this mesh with its infinite ends further out by this depth, or None if none can move."""
        tips, cuts = list(self.tips), []
        for k, old in enumerate(self.tips):
            if np.isinf(old.end) and old.depth < old.deepest and not old.behaviour.has_heavy_time:
                tips[k] = replace(old, depth=min(old.depth + depth, old.deepest))
                cuts.append(old.at(old.depth + (tips[k].depth - old.depth) * np.linspace(0, 1, 9)[:-1] ** 1.5))
        edges = np.concatenate([self.finite_edges, *cuts])
        return Mesh(self.survey, edges, tips, self.points, self.hard) if cuts else None

    def _splits(self, element: int, blame: float) -> Array:
        at_left, at_right = np.isin([self.left[element], self.right[element]], self.hard)
        if at_left != at_right and abs(self.width[element]) < 0.3:
            return np.array([-0.8, -0.3] if at_left else [0.8, 0.3])
        return np.array([0.0] if blame < 1e3 else [-1 / 3, 1 / 3])


def tidy(x: Array) -> Array:
    """Return x with each value that is a short decimal but for rounding, such as 0.3 - 0.1, made that decimal."""
    unit = 10.0 ** np.clip(8 - np.floor(np.log10(np.abs(x) + 1e-300)), 0, 22)
    decimal = np.rint(x * unit) / unit
    return np.where(np.abs(decimal - x) <= SLACK / 2 * np.abs(x), decimal, x)


def unlisted(survey: Survey, landings: Array, points: Array) -> Array:
    """Return the distinct landings that are alive, in the support, and not among the sorted `points`."""
    low, high = survey.dynamics.support
    y = np.unique(landings)
    y = tidy(y[(low <= y) & (y <= high)])
    y = y[(survey.low < y) & (y < survey.high)]
    y = y[np.diff(y, prepend=-np.inf) > SLACK * np.abs(y)]
    slack = SLACK * np.abs(y)
    return np.asarray(y[np.searchsorted(points, y - slack) == np.searchsorted(points, y + slack, side="right")])


def centres(survey: Survey) -> Array:
    return np.union1d(survey.anchors, 0.0)


def anchor_of(survey: Survey, x: Array) -> Array:
    """Return the nearest anchor. Where 0 is an ordinary state, one a little behind it stands in."""
    found = centres(survey)
    nearest = found[np.searchsorted(found[1:] / 2 + found[:-1] / 2, x)]
    if 0 in survey.anchors or not survey.within(np.zeros(1)).size:
        return np.asarray(nearest)
    offset = np.clip(survey.jump_sizes(np.zeros(1))[0] or survey.scale, 1e-6 * survey.scale, survey.scale)
    return np.where(nearest == 0, -np.sign(x) * offset, nearest)
