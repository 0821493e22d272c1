"""The generator on a mesh, by the upwind discontinuous Galerkin method (Reed and Hill 1973).

Row i of the matrix is the integral of Lu against basis function i, divided by that function's Gauss
weight. Functions and measures then transform as they would under a finite Markov chain: each row
sums to 0, though some of the rates are negative. The last three columns are the absorbing cells.

The integral of the jumps is a double one, over the state and the mark. Both are cut wherever the
landing passes an edge or changes branch, so that a Gauss rule meets only smooth integrands.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable
from ...numerics import breaks
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.cases import Cases
from ..domain.channels import JumpChannel, OnArrays
from ..domain.marks import Quantiles, composite_gauss, gauss, panel_mass, panel_rule
from ..domain.outcomes import FreeMark
from .mesh import INVALID, Mesh
from .space import Space, basis, monomials_to_lagrange

# The log-odds of the quantiles whose landings are followed over the edges.
_FOLLOWED_QUANTILES = np.array([-20, -13, -8, -4.5, -2.5, -1, 0, 1, 2.5, 4.5, 8, 13, 20])
_MOST_PANELS = 3e6  # Of marks, in one matrix.
_SOURCES_AT_ONCE = 1024


def flow_matrix(space: Space) -> Array:
    """Return the part of the generator that the flow gives: speed u', with upwind fluxes."""
    mesh = space.mesh
    order = space.order
    matrix = np.zeros((space.size, space.size))
    if not space.dynamics.moves:
        return matrix

    # The volume term: dη/dt at each node, times the derivative of the basis there.
    offset = space.x - mesh.anchor[:, None]
    speed = space.dynamics.speed(space.x) / offset * (2 / mesh.width[:, None])
    blocks = speed[:, :, None] * _differentiation_matrix(order)

    # The flux: mass leaves an element only through its downstream edge. For a function, that is a
    # term in its jump there, from its own trace to that of the next cell.
    _, weights = gauss(order)
    for direction, edge in ((-1, mesh.left), (1, mesh.right)):
        own_trace = basis(np.array([direction], float), order)[0]
        next_trace = space.downstream_trace(edge, np.full(edge.size, direction))
        outflow = np.maximum(direction * speed, 0) * own_trace / weights
        blocks -= outflow[:, :, None] * own_trace
        coupling = outflow[:, :, None] * next_trace[:, None]
        matrix[: space.n_element_nodes] += coupling.reshape(-1, space.size)
    own_nodes = np.arange(space.n_element_nodes).reshape(-1, order)
    matrix[own_nodes[:, :, None], own_nodes[:, None]] += blocks

    _add_boundary_flow(space, matrix)
    return matrix


def _differentiation_matrix(order: int) -> Array:
    """Return the derivative of each basis function, a row for each node."""
    nodes, _ = gauss(order)
    powers = np.arange(order)
    of_monomials = powers * nodes[:, None] ** np.maximum(powers - 1, 0)
    return np.asarray(of_monomials @ monomials_to_lagrange(order))


def _add_boundary_flow(space: Space, matrix: Array) -> None:
    """Let each boundary cell empty at the rate at which the flow changes ln|x - anchor| by 1."""
    for cell, boundary in space.mesh.numbered_boundaries():
        speed = space.dynamics.speed(np.array([boundary.edge]))
        inward = speed[0] * np.sign(boundary.end - boundary.edge) > 0
        # A flow that only tends to the end never leaves the cell.
        if speed[0] and (not inward or boundary.kind is BoundaryKind.REACHED):
            outlet = boundary.end if inward else boundary.edge
            rate = abs(speed[0] / (boundary.edge - boundary.anchor))
            trace = space.downstream_trace(np.array([outlet]), speed)[0]
            matrix[space.first_node[cell]] = trace * rate


def jump_matrix(space: Space, channel: JumpChannel) -> tuple[Array, Array]:
    """Return a channel's rates from node to node, and each node's rate of jumps that do nothing."""
    rates = np.zeros((space.size, space.size))
    null_rates = np.zeros(space.size)
    for cases in channel.cases_of_order(space.order):
        x, case, projection = _source_rule(space, channel, cases)
        rate = _rate_at(space.mesh, channel, x)
        is_invalid = ~((rate >= 0) & (rate < np.inf))
        rates[:, INVALID] += abs(projection).T @ is_invalid

        active = np.flatnonzero((rate > 0) & ~is_invalid)
        x = x[active]
        case = case[active]
        weighted = sparse.diags_array(rate[active] * cases.weights[case]) @ projection[active]
        if cases.free is None:
            y = channel.jump(x, *cases.marks(case))
            moves = sparse.diags_array(1.0 * (y != x))
            rates += (weighted.T @ moves @ space.evaluation(y)).toarray()
            null_rates += weighted.T @ (y == x)
            continue

        if x.size * (space.mesh.n_elements / 2 + cases.free.knots.size) > _MOST_PANELS:
            raise MethodNotApplicable("the marks take too many different values for the solver")
        for first in range(0, x.size, _SOURCES_AT_ONCE):
            batch = slice(first, first + _SOURCES_AT_ONCE)
            moved, stayed = landing_measures(space, FreeMark(channel, cases, x[batch], case[batch]))
            rates += weighted[batch].T @ moved.toarray()
            null_rates += weighted[batch].T @ stayed
    return rates, null_rates


def _rate_at(mesh: Mesh, channel: JumpChannel, x: Array) -> Array:
    rate = channel.rate(x).copy()
    if mesh.dynamics.moves:
        resting = np.isin(x, mesh.points)
        if resting.any():
            rate[resting] = mesh.dynamics.rate_at_rest(channel, x[resting])
    return rate


def landing_measures(space: Space, jumps: FreeMark) -> tuple[sparse.csr_array, Array]:
    """Integrate over the free mark. Return where each jump lands, and the chance that it stays."""
    mesh = space.mesh
    x = jumps.x
    assert jumps.cases.free is not None

    # Cut the mark into panels, each of which lands smoothly in one cell.
    knots = breaks.spread(jumps.cases.free.knots, x.size)
    label = jumps.label if jumps.has_branches else None
    cuts = breaks.all_breaks(jumps.landing, label, knots, mesh.finite_edges)
    rows, low, high = breaks.panels(breaks.join(knots, cuts))
    y = jumps.landing(rows, (low + high) / 2)
    mass = panel_mass(low, high)

    stays = (y == x[rows]) & jumps.is_flat(rows, low, high, y)
    chance_of_staying = np.bincount(rows[stays], mass[stays], x.size).astype(float)
    rows, low, high, y, mass = (column[~stays] for column in (rows, low, high, y, mass))

    rounded = _is_rounded_onto_anchor(mesh, jumps, x[rows], y, low, high)
    y[rounded] = np.nextafter(y[rounded], x[rows[rounded]])
    cell = mesh.locate(y)

    # The integrals of the basis over a panel follow from those of the powers of η.
    in_element = mesh.is_element(cell)
    s, weights = panel_rule(low[in_element], high[in_element], space.order)
    eta = mesh.coordinate(cell[in_element, None], jumps.landing(rows[in_element, None], s))
    nodal = _moments(eta, weights).T @ monomials_to_lagrange(space.order)
    return space.assemble(rows, x.size, cell, mass, nodal), chance_of_staying


def _is_rounded_onto_anchor(
    mesh: Mesh, jumps: FreeMark, x: Array, y: Array, low: Array, high: Array
) -> Mask:
    """Tell which panels land exactly on an anchor by rounding alone, from x to y."""
    survey = mesh.survey
    rounded = np.isin(y, np.setdiff1d(survey.anchors, survey.atoms)) & (y != x)
    if jumps.has_branches:
        # A step of a count truly does so, from a point and with a mark that is not extreme.
        is_ordinary_mark = np.minimum(np.abs(low), np.abs(high)) < 20
        rounded &= ~(np.isin(x, mesh.points) & is_ordinary_mark)
    return np.asarray(rounded)


def _moments(eta: Array, weights: Array) -> Array:
    """Return Σ weights η ** k, with a row for each k and a column for each panel."""
    n_panels, order = weights.shape
    moments = np.empty((order, n_panels))
    ones = np.ones(order)  # A product sums short rows faster than `sum` does.
    term = weights  # It is overwritten.
    for k in range(order):
        moments[k] = term @ ones
        term *= eta
    return moments


def _source_rule(
    space: Space, channel: JumpChannel, cases: Cases
) -> tuple[Array, Index, sparse.csr_array]:
    """Return states and cases to jump from, and the weight of each in the row of every node."""
    mesh = space.mesh
    # A row of these points is a pair of an element and a case.
    ends = breaks.spread(np.array([-1.0, 1.0]), mesh.n_elements * cases.size)
    cuts = _SourceCuts(mesh, channel, cases).find()
    rows, low, high = breaks.panels(breaks.join(ends, cuts))
    # A sliver comes from rounding, and could link two cells that no jump links.
    wide = high - low > 1e-9
    eta, weights, panel = composite_gauss(low[wide], high[wide], space.order)
    element, case = np.divmod(rows[wide][panel], cases.size)
    nodal = basis(eta, space.order) * weights[:, None] / gauss(space.order)[1]

    # Every other cell jumps from its one state, in each case.
    lumped = np.arange(mesh.n_elements, mesh.n_cells)
    x = np.append(mesh.position(element, eta), np.repeat(mesh.lumped_states, cases.size))
    cell = np.append(element, np.repeat(lumped, cases.size))
    case = np.append(case, np.tile(np.arange(cases.size), lumped.size))
    return x, case, space.assemble(np.arange(x.size), x.size, cell, np.ones(x.size), nodal)


class _SourceCuts:
    """The places in each element and case at which the chance of landing in a cell turns sharply.

    That is where an atom of the marks, or an end of their support, carries the state over an edge.
    A quantile does so too, but smoothed over some width. A row here is a triple of such a value of
    the free mark, an element, and a case.
    """

    def __init__(self, mesh: Mesh, channel: JumpChannel, cases: Cases) -> None:
        self.mesh = mesh
        self.channel = channel
        self.cases = cases
        self.n_pairs = mesh.n_elements * cases.size
        if cases.free is None:
            self.n_sharp = 1
            self.values = np.zeros(1)  # Holds the place of a free mark.
        else:
            ends = cases.free.ends()
            self.n_sharp = ends.size
            self.values = np.append(ends, cases.free(_FOLLOWED_QUANTILES))

    def find(self) -> breaks.Points:
        """Return the cuts in η, with a row for each pair of an element and a case."""
        knots = np.linspace(-1, 1, 5) * (1 - 1e-9)
        points = breaks.spread(knots, self.n_pairs * self.values.size)
        label = self._label if self.channel.branch else None
        rows, eta = breaks.all_breaks(self._landing, label, points, self.mesh.finite_edges)
        if self.cases.free is not None and rows.size:
            is_sharp = rows // self.n_pairs < self.n_sharp
            eta = np.where(is_sharp, eta, self._rounded(self.cases.free, rows, eta))
        return rows % max(self.n_pairs, 1), eta

    def _rounded(self, free: Quantiles, rows: Index, eta: Array) -> Array:
        """Round each cut to a dyadic grid as fine as its smoothing, so that most cuts coincide."""
        s = _FOLLOWED_QUANTILES[np.maximum(rows // self.n_pairs - self.n_sharp, 0)]

        def spread_about(s: Array) -> Array:
            above = self._landing(rows, eta, free(s + 0.75))
            below = self._landing(rows, eta, free(s - 0.75))
            return np.abs(above - below)

        # Quantiles crowd towards any finite end, but that matters only where it is singular.
        least_spread = np.where(free.is_singular(s), 0.0, spread_about(0 * s))
        spread = np.maximum(spread_about(s), least_spread)

        h = 1e-4
        landing = self._landing(rows, eta)
        to_left = np.abs(self._landing(rows, eta - h) - landing)
        to_right = np.abs(self._landing(rows, eta + h) - landing)
        slope = np.maximum(to_left, to_right) / h

        width = np.clip(np.nan_to_num(4 * (spread / slope), nan=2.0), 1e-6, 2)
        spacing = 2.0 ** np.floor(np.log2(width))
        return np.asarray(np.rint((eta + 1) / spacing) * spacing - 1)

    def _landing(self, rows: Index, eta: Array, value: Array | None = None) -> Array:
        return self._evaluate(self.channel.jump, rows, eta, value)

    def _label(self, rows: Index, eta: Array) -> Array:
        assert self.channel.branch is not None
        return self._evaluate(self.channel.branch, rows, eta, None)

    def _evaluate(self, f: OnArrays, rows: Index, eta: Array, value: Array | None) -> Array:
        element, case = np.divmod(rows % self.n_pairs, self.cases.size)
        if value is None and self.cases.free is not None:
            value = self.values[rows // self.n_pairs]
        return f(self.mesh.position(element, eta), *self.cases.marks(case, value))
