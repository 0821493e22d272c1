"""The generator on a mesh, by the upwind discontinuous Galerkin method.

A function is held as its values at the Gauss nodes of each element, and a measure as its integrals of
the Lagrange basis. Both then transform as they would under a finite Markov chain, though some of its
rates are negative. Three last columns stand for LOW, HIGH and LOST.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...checks import Array, Index
from ...errors import MethodNotApplicable
from ...numerics import breaks
from ..domain.boundary_behaviour import Fate
from ..domain.dynamics import Mover, OnArrays
from ..domain.marks import Cases, gauss, panel_mass, panel_rule
from ..domain.outcomes import FreeMark
from .mesh import LOST, Mesh, basis, lagrange

_BLURRED = np.array([-20, -13, -8, -4.5, -2.5, -1, 0, 1, 2.5, 4.5, 8, 13, 20])
_MOST_WORK = 3e6  # Panels of marks in one matrix.


class Space:
    """The nodes of a mesh, with `order` of them in each element."""

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh, self.order = mesh, order
        counts = np.where(np.arange(mesh.n_cells + 3) < mesh.n_elements, order, 1)
        self.first = np.cumsum(counts) - counts
        self.cell = np.repeat(np.arange(counts.size), counts)
        self.size, self.n_inner = self.cell.size, mesh.n_elements * order
        self.x = mesh.position(np.arange(mesh.n_elements)[:, None], gauss(order)[0])

    def scatter(self, rows: Index, n_rows: int, cell: Index, weights: Array, within: Array) -> sparse.csr_array:
        """Add `weights` to the lumped cells, and the rows of `within` to the elements, in their order."""
        inner = self.mesh.is_element(cell)
        columns = (self.first[cell[inner], None] + np.arange(self.order)).ravel()
        at = np.append(np.repeat(rows[inner], self.order), rows[~inner]), np.append(columns, self.first[cell[~inner]])
        return sparse.csr_array((np.append(within, weights[~inner]), at), shape=(n_rows, self.size))

    def values(self, x: Array, cell: Index | None = None) -> sparse.csr_array:
        """Return the matrix that evaluates a function at x. Its rows are also the point masses there."""
        cell = self.mesh.locate(x) if cell is None else cell
        inner = self.mesh.is_element(cell)
        within = basis(self.mesh.coordinate(cell[inner], x[inner]), self.order)
        return self.scatter(np.arange(x.size), x.size, cell, np.ones(x.size), within)

    def entering(self, edge: Array, direction: Array) -> Array:
        """Return the values that the flow meets just past these edges."""
        return np.asarray(self.values(edge, self.mesh.beyond(edge, direction)).toarray())


def transport(space: Space) -> Array:
    """Return the part of the generator that the flow gives."""
    mesh, order = space.mesh, space.order
    matrix, dynamics = np.zeros((space.size, space.size)), mesh.survey.dynamics
    if not dynamics.moves:
        return matrix
    nodes, weights = gauss(order)
    pace = dynamics.speed(space.x) / (space.x - mesh.anchor[:, None]) * (2 / mesh.width[:, None])
    powers = np.arange(order)
    blocks = pace[:, :, None] * ((powers * nodes[:, None] ** np.maximum(powers - 1, 0)) @ lagrange(order))
    for direction, edge in ((-1, mesh.left), (1, mesh.right)):
        at_edge = basis(np.array([direction], float), order)[0]
        flux = np.maximum(direction * pace, 0) * at_edge / weights
        blocks -= flux[:, :, None] * at_edge
        ahead = space.entering(edge, np.full(edge.size, direction))
        matrix[: space.n_inner] += (flux[:, :, None] * ahead[:, None]).reshape(-1, space.size)
    own = np.arange(space.n_inner).reshape(-1, order)
    matrix[own[:, :, None], own[:, None]] += blocks

    for node, tip in zip(space.first[mesh.tip_cells], mesh.tips, strict=True):
        speed = dynamics.speed(np.array([tip.edge]))
        inward = speed[0] * np.sign(tip.end - tip.edge) > 0
        if speed[0] and (not inward or tip.fate is Fate.ARRIVES):
            ahead = space.entering(np.array([tip.end if inward else tip.edge]), speed)
            matrix[node] = ahead[0] * abs(speed[0] / (tip.edge - tip.anchor))
    return matrix


def landings(space: Space, mover: Mover) -> tuple[Array, Array]:
    """Return the rates from node to node for one channel, and at each node the rate of jumps that do nothing."""
    mesh = space.mesh
    gain, idle = np.zeros((space.size, space.size)), np.zeros(space.size)
    for cases in mover.enumerate(space.order):
        x, case, tests = _sources(space, mover, cases)
        rate = mover.rate(x).copy()
        if mesh.survey.dynamics.moves and (resting := np.isin(x, mesh.points)).any():
            rate[resting] = mesh.survey.dynamics.rate_at_rest(mover, x[resting])
        invalid = ~((rate >= 0) & (rate < np.inf))
        gain[:, LOST] += abs(tests).T @ invalid
        active = np.flatnonzero((rate > 0) & ~invalid)
        x, case = x[active], case[active]
        tests = sparse.diags_array(rate[active] * cases.weights[case]) @ tests[active]
        if cases.free is None:
            y = mover.jump(x, *cases.marks(case))
            gain += (tests.T @ sparse.diags_array(1.0 * (y != x)) @ space.values(y)).toarray()
            idle += tests.T @ (y == x)
            continue
        if x.size * (mesh.n_elements / 2 + cases.free.knots.size) > _MOST_WORK:
            raise MethodNotApplicable("the marks take too many different values for the solver")
        for first in range(0, x.size, 1024):
            part = slice(first, first + 1024)
            moved, stayed = spread(space, mover, cases, x[part], case[part])
            gain += tests[part].T @ moved.toarray()
            idle += tests[part].T @ stayed
    return gain, idle


def spread(space: Space, mover: Mover, cases: Cases, x: Array, case: Index) -> tuple[sparse.csr_array, Array]:
    """Integrate over the free mark. Return where a jump from each x lands, and the chance that it stays."""
    mesh, free = space.mesh, cases.free
    assert free is not None

    jumps = FreeMark(mover, cases, x, case)
    image = jumps.landing
    knots = breaks.spread(free.knots, x.size)
    found = breaks.all_breaks(image, jumps.label if jumps.has_branches else None, knots, mesh.finite_edges)
    rows, low, high = breaks.panels(breaks.join(knots, found))
    y, mass = image(rows, (low + high) / 2), panel_mass(low, high)
    stays = (y == x[rows]) & jumps.is_flat(rows, low, high, y)
    idle = np.bincount(rows[stays], mass[stays], x.size).astype(float)
    rows, low, high, y, mass = (array[~stays] for array in (rows, low, high, y, mass))
    # Only rounding puts a continuous jump exactly on an anchor, unless that is one of the model's atoms.
    rounded = np.isin(y, np.setdiff1d(mesh.survey.anchors, mesh.survey.atoms)) & (y != x[rows])
    if jumps.has_branches:
        # From a point, so does a step of a count.
        rounded &= ~(np.isin(x[rows], mesh.points) & (np.minimum(np.abs(low), np.abs(high)) < 20))
    y[rounded] = np.nextafter(y[rounded], x[rows[rounded]])
    cell = mesh.locate(y)

    inner = mesh.is_element(cell)
    s, term = panel_rule(low[inner], high[inner], space.order)
    eta = mesh.coordinate(cell[inner, None], image(rows[inner, None], s))
    moments, ones = np.empty((space.order, len(s))), np.ones(space.order)
    for k in range(space.order):
        moments[k] = term @ ones
        term *= eta
    return space.scatter(rows, x.size, cell, mass, moments.T @ lagrange(space.order)), idle


def _sources(space: Space, mover: Mover, cases: Cases) -> tuple[Array, Index, sparse.csr_array]:
    """Return states and cases to jump from, and the weight of each in the equation of every node."""
    mesh, n_cases = space.mesh, cases.weights.size
    ends = breaks.spread(np.array([-1.0, 1.0]), mesh.n_elements * n_cases)
    rows, low, high = breaks.panels(breaks.join(ends, _cuts(mesh, mover, cases)))
    # A sliver comes from rounding, and could link two cells that no jump links.
    wide = high - low > 1e-9
    rows, low, high = rows[wide], low[wide], high[wide]
    nodes, weights = gauss(space.order)
    eta = (low[:, None] + (high - low)[:, None] * (nodes + 1) / 2).ravel()
    share = ((high - low)[:, None] * weights / 2).ravel()
    element, case = np.divmod(np.repeat(rows, space.order), n_cases)

    x = np.append(mesh.position(element, eta), np.repeat(mesh.lumps, n_cases))
    cell = np.append(element, np.repeat(np.arange(mesh.n_elements, mesh.n_cells), n_cases))
    within = basis(eta, space.order) * share[:, None] / weights
    tests = space.scatter(np.arange(x.size), x.size, cell, np.ones(x.size), within)
    return x, np.append(case, np.tile(np.arange(n_cases), mesh.lumps.size)), tests


def _cuts(mesh: Mesh, mover: Mover, cases: Cases) -> breaks.Points:
    """Return where, in each element and case, the chance of landing in some cell changes abruptly.

    That is where an atom of the marks, or an end of their support, carries the state over an edge. A
    quantile does so too, but blurred, and its place is rounded to the width of the blur.
    """
    free, n_cases = cases.free, cases.weights.size
    n_rows = mesh.n_elements * n_cases
    sharp = np.zeros(1) if free is None else free.ends()
    values = sharp if free is None else np.append(sharp, free(_BLURRED))

    def call(f: OnArrays | None, rows: Index, eta: Array, value: Array | None = None) -> Array:
        element, case = np.divmod(rows % n_rows, n_cases)
        value = values[rows // n_rows] if value is None else value
        return (f or mover.jump)(mesh.position(element, eta), *cases.marks(case, None if free is None else value))

    rows, eta = breaks.all_breaks(
        lambda rows, eta: call(None, rows, eta),
        (lambda rows, eta: call(mover.branch, rows, eta)) if mover.branch else None,
        breaks.spread(np.linspace(-1, 1, 5) * (1 - 1e-9), n_rows * values.size),
        mesh.finite_edges,
    )
    if free is not None and rows.size:
        s = _BLURRED[np.maximum(rows // n_rows - sharp.size, 0)]

        def blur(at: Array) -> Array:
            return np.abs(call(None, rows, eta, free(at + 0.75)) - call(None, rows, eta, free(at - 0.75)))

        slope = np.maximum(*(np.abs(call(None, rows, eta + h) - call(None, rows, eta)) for h in (-1e-4, 1e-4))) / 1e-4
        width = np.maximum(blur(s), np.where(free.is_singular(s), 0.0, blur(0 * s))) / slope
        grid = 2.0 ** np.floor(np.log2(np.clip(np.nan_to_num(4 * width, nan=2.0), 1e-6, 2)))
        eta = np.where(rows // n_rows < sharp.size, eta, np.rint((eta + 1) / grid) * grid - 1)
    return rows % max(n_rows, 1), eta
