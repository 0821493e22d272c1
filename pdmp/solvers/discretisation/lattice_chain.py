"""The sparse chain on the states of a lattice."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from ...checks import Array, Mask
from ...errors import MethodNotApplicable
from ..domain.boundary_behaviour import BoundaryKind
from ..domain.outcomes import Outcomes
from .chain import Chain
from .elimination import SparseFactors
from .mesh import INVALID, Mesh
from .space import Space
from .squaring import Timed
from .uniformization import n_powers, uniformize

_MOST_DENSE_STATES = 2100
_MOST_OPERATIONS = 4e9


class LatticeChain(Chain):
    """A chain of points and boundary cells alone, given the `jumps` from the points.

    A boundary cell jumps as the point beside it does, unless it is absorbing.
    """

    def __init__(self, mesh: Mesh, jumps: Outcomes) -> None:
        Space.__init__(self, mesh, 1)  # There is nothing for Galerkin's method to assemble.
        rows = [mesh.point_cells[jumps.source]]
        landings = [jumps.landing]
        rates = [jumps.rate]
        for cell, boundary in mesh.numbered_boundaries():
            if boundary.kind not in (BoundaryKind.ATTRACTING, BoundaryKind.TRUNCATED):
                from_edge = jumps[mesh.points[jumps.source] == boundary.edge]
                rows.append(np.full(from_edge.source.size, cell))
                landings.append(from_edge.landing)
                rates.append(from_edge.rate)

        row = np.concatenate(rows)
        rate = np.concatenate(rates)
        target = np.where(np.isnan(rate), INVALID, mesh.locate(np.concatenate(landings)))
        column = target % self.size  # The absorbing cells are numbered from the end.
        rate = np.nan_to_num(rate, nan=1.0)
        stays = row == column
        self.null_rates = np.bincount(row[stays], rate[stays], self.size).astype(float)
        entries = rate[~stays], (row[~stays], column[~stays])
        self.rates = sparse.csr_array(entries, shape=(self.size, self.size))
        self.jump_rates = self.rates

    @cached_property
    def exit_rates(self) -> Array:
        return np.asarray(self.rates.sum(axis=1))

    def factor(self, nodes: Mask, leak: float = 0.0) -> SparseFactors:
        return SparseFactors(self.rates[nodes][:, nodes], self.rate_into(~nodes)[nodes] + leak)

    def _links(self, rates: Array) -> sparse.csr_array:
        return sparse.csr_array(rates) != 0

    def _evolve(self, rates: Any, measures: Timed, functions: Timed) -> tuple[Array, Array]:
        """Take the cheaper way. Uniformization costs as the time does, and squaring as its log."""
        discrete = self.dynamics.period is not None
        n = rates.shape[0]
        n_steps = n_powers(rates, discrete, max([*measures.times, *functions.times]))
        # In the operations of a sparse product. A dense one is ten times as quick for each.
        cost_of_uniformization = n_steps * (rates.nnz + 3 * n + 5000)
        if n <= _MOST_DENSE_STATES:
            cost_of_squaring = n**3 * (np.log2(n_steps) + 11) / 10
            if cost_of_squaring < cost_of_uniformization:
                return super()._evolve(rates.toarray(), measures, functions)
        elif cost_of_uniformization > _MOST_OPERATIONS:
            raise MethodNotApplicable(
                f"following {n:,} states for so long is too much work for the solver"
            )
        z = uniformize(rates, discrete, measures, forward=True)
        u = uniformize(rates, discrete, functions, forward=False)
        return z, u
