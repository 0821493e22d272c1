"""A discretised model as a finite Markov chain: its rates, its graph, and its two equations."""

from __future__ import annotations

import copy
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from ...checks import Array, Index, Mask
from ...errors import MethodNotApplicable
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.cases import Cases
from ..domain.channels import JumpChannel
from ..domain.marks import gauss, quantiles
from ..domain.outcomes import FreeMark
from . import galerkin
from .boundary_cells import returns_slowly
from .elimination import DenseFactors, Factors
from .mesh import HIGH, INVALID, Mesh
from .space import Space
from .squaring import Timed, evolve_by_squaring
from .start import Start


class Chain(Space):
    """The chain on the nodes of a mesh.

    A point that the flow leaves at once is instantaneous: a jump can land on it, but it never holds
    mass. An attracting boundary cell is absorbing.

    Attributes
    ----------
    rates : matrix
        The generator. Its diagonal is never read, and stands for minus the rest of its row.
    flow_rates, jump_rates : matrix
        Its two parts. The latter still lands on the instantaneous points.
    null_rates : array
        For each node, the rate of the jumps that leave the state as it is.
    """

    def __init__(self, mesh: Mesh, order: int) -> None:
        super().__init__(mesh, order)
        flow_rates = galerkin.flow_matrix(self)
        jump_rates = np.zeros_like(flow_rates)
        self.null_rates = np.zeros(self.size)
        for channel in self.dynamics.channels:
            rates, null_rates = galerkin.jump_matrix(self, channel)
            jump_rates += rates
            self.null_rates += null_rates

        is_invalid = ~np.isfinite(flow_rates + jump_rates).all(axis=1)
        is_stopped = is_invalid | self.nodes(self.boundaries_of_kind(BoundaryKind.ATTRACTING))
        flow_rates[is_stopped] = 0
        jump_rates[is_stopped] = 0
        # Rounding in the far tail of a mark must not make the whole model invalid.
        is_rounding = np.abs(jump_rates[:, INVALID]) < 1e-13 * np.abs(jump_rates).sum(axis=1)
        jump_rates[is_rounding, INVALID] = 0
        jump_rates[is_invalid, INVALID] = 1

        self.flow_rates = flow_rates
        self.jump_rates = jump_rates
        self.rates: Any = flow_rates + self._passed_downstream(jump_rates)

    # Measures and functions.

    def masses_at(self, x: Array) -> Array:
        """Return the point mass at each x, a row each."""
        return self._passed_downstream(self.evaluation(x).toarray())

    def measures(self, start: Start) -> Array:
        """Return the initial measure of each answer that is wanted, a row each."""
        rows = start.combine(self.masses_at(start.points))
        for share, law in start.continuous:
            # A continuous law is that of a jump to the mark itself, from any one state.
            draw = JumpChannel(np.ones_like, lambda x, mark: mark, None, [law])
            cases = Cases(np.zeros((1, 1)), np.ones(1), quantiles(law))
            source = np.nextafter(law._typical((0.5,)), np.inf)
            jump = FreeMark(draw, cases, source, np.zeros(1, int))
            measure, _ = galerkin.landing_measures(self, jump)
            rows += share * self._passed_downstream(measure.toarray())
        return rows

    def with_instantaneous_values(self, u: Array) -> Array:
        """Give a function its values at the instantaneous points, where no solve finds them."""
        nodes, trace = self._instantaneous
        filled = u.copy()
        filled[nodes] = trace @ u
        return filled

    def _passed_downstream(self, measures: Array) -> Array:
        """Move the mass at the instantaneous points to the cells that it enters."""
        nodes, trace = self._instantaneous
        moved = measures + measures[:, nodes] @ trace
        moved[:, nodes] = 0
        return np.asarray(moved)

    @cached_property
    def _instantaneous(self) -> tuple[Index, Array]:
        """The nodes of those points, and the matrix that evaluates a function just after each."""
        mesh = self.mesh
        flows = mesh.direction != 0
        trace = self.downstream_trace(mesh.points[flows], mesh.direction[flows])
        return self.first_node[mesh.point_cells[flows]], trace

    # Boundary cells.

    def boundaries_of_kind(self, kind: BoundaryKind) -> Mask:
        return self._boundary_mask([each.kind is kind for each in self.mesh.boundaries])

    def slow_boundaries(self) -> Mask:
        """Return the cells from which a true path may return far later than the lumped one."""
        mesh = self.mesh
        return self._boundary_mask([returns_slowly(mesh.survey, each) for each in mesh.boundaries])

    def boundaries_lacking_moment(self, order: float, visited: Mask) -> Mask:
        """Return the visited cells from which the time to return lacks the moment of this order."""
        numbered = self.mesh.numbered_boundaries()
        lacking = [visited[cell] and each.behaviour.lacks_moment(order) for cell, each in numbered]
        return self._boundary_mask(lacking)

    def _boundary_mask(self, chosen: list[bool]) -> Mask:
        return self.cell_mask(self.mesh.boundary_cells[chosen])

    # Variants of the generator.

    def with_slow_boundaries_absorbing(self) -> Chain:
        """Return the chain whose paths never return from a slow boundary cell.

        By a finite time the truth lies between that chain and this one. Two chains that both bring
        their paths back too soon could agree, on extinction that comes too soon.
        """
        absorbing = self.nodes(self.slow_boundaries())
        if not absorbing.any():
            return self
        other = copy.copy(self)
        vars(other).pop("links", None)  # It is cached, and the graph changes.
        other_rows = sparse.diags_array(1.0 * ~absorbing)
        # A lattice has no flow.
        for name in {"flow_rates", "jump_rates", "rates"} & vars(self).keys():
            setattr(other, name, other_rows @ getattr(self, name))
        return other

    def thinned_rates(self, share: float) -> Array:
        """Return the rates if this share of the jumps is kept, and the others lead to HIGH."""
        rates = self.flow_rates + share * self._passed_downstream(self.jump_rates)
        rates[:, HIGH] += (1 - share) * self.jump_rates.sum(axis=1)
        return rates

    # The graph of the cells.

    @cached_property
    def links(self) -> sparse.csr_array:
        """The adjacency matrix."""
        return self._links(self.rates)

    def _links(self, rates: Array) -> sparse.csr_array:
        by_cell = np.logical_or.reduceat(self.support(rates), self.first_node, axis=0)
        return sparse.csr_array(by_cell)

    def reachable_from(self, cells: Mask) -> Mask:
        return reachable(self.links, np.flatnonzero(cells)) if cells.any() else cells

    def leading_to(self, cells: Mask) -> Mask:
        return reachable(self.links.T, np.flatnonzero(cells)) if cells.any() else cells

    def visited(self, measures: Array) -> Mask:
        """Return the cells that these measures reach, and check that the model is valid there."""
        cells = self.reachable_from(self.joint_support(measures))
        if cells[INVALID]:
            sources = np.flatnonzero(self.nodes(cells) & (self.rate_into(INVALID) != 0))
            x = self.dynamics.outward(self.states)
            where = f" from near x = {x[sources[0]]:.4g}" if sources.size else ""
            raise MethodNotApplicable(
                f"paths{where} leave the model's support, or meet a negative rate or a NaN, so the "
                "solver has no answer"
            )
        return cells

    def rate_into(self, nodes: Mask | int) -> Array:
        """Return the rate from each node into these, or into one of LOW, HIGH and INVALID."""
        indicator = np.zeros(self.size)
        indicator[nodes] = 1
        return np.asarray(self.rates @ indicator)

    @cached_property
    def exit_rates(self) -> Array:
        """For each cell, the rate at which a path that is spread evenly over it leaves it."""
        node_to_cell = np.add.reduceat(self.rates, self.first_node, axis=1)
        node_to_cell[np.arange(self.size), self.cell] = 0
        share = np.ones(self.size)
        share[: self.n_element_nodes] = np.tile(gauss(self.order)[1] / 2, self.mesh.n_elements)
        return np.abs(np.add.reduceat(node_to_cell.sum(axis=1) * share, self.first_node))

    # The equations.

    def factor(self, nodes: Mask, leak: float = 0.0) -> Factors:
        """Factor the generator, stopped on leaving `nodes` and killed at the rate `leak`."""
        rows = self.rates[nodes]
        return DenseFactors(rows[:, nodes], rows[:, ~nodes].sum(axis=1) + leak)

    def forward(self, rates: Array, measures: Array, times: Array) -> Array:
        """Solve the forward equation for each measure, up to its own time."""
        return self.evolve(rates, measures, Timed(measures, times), Timed.none(self.size))[0]

    def backward(self, rates: Array, starts: Array, functions: Array, times: Array) -> Array:
        """Solve the backward equation for each function, wherever the measures `starts` reach."""
        return self.evolve(rates, starts, Timed.none(self.size), Timed(functions, times))[1]

    def evolve(
        self, rates: Array, starts: Array, measures: Timed, functions: Timed
    ) -> tuple[Array, Array]:
        """Solve both equations at once on the nodes that `starts` reach, and give 0 elsewhere."""
        self.visited(starts)
        cells = self.joint_support(starts)
        if cells.any():
            cells = reachable(self._links(rates), np.flatnonzero(cells))
        nodes = self.nodes(cells)
        z = np.zeros(measures.rows.shape)
        u = np.zeros(functions.rows.shape)
        z[:, nodes], u[:, nodes] = self._evolve(
            rates[nodes][:, nodes],
            Timed(measures.rows[:, nodes], measures.times),
            Timed(functions.rows[:, nodes], functions.times),
        )
        return z, u

    def _evolve(self, rates: Any, measures: Timed, functions: Timed) -> tuple[Array, Array]:
        return evolve_by_squaring(rates, self.dynamics.period is not None, measures, functions)


def reachable(links: sparse.csr_array, sources: Index) -> Mask:
    """Return the vertices of a graph to which a path leads from any of the `sources`."""
    return np.asarray(np.isfinite(csgraph.dijkstra(links, indices=sources, min_only=True)))
