"""The discontinuous piecewise polynomials on a mesh, in the Lagrange basis on the Gauss nodes.

A function is held as its values at the nodes, and a measure as its integrals of the basis. So the
integral of one against the other is a dot product, and the mass matrix is diagonal.
"""

from __future__ import annotations

from functools import lru_cache

import numpy as np
from numpy.polynomial import legendre
from scipy import sparse

from ...checks import Array, Index, Mask
from ..domain.marks import gauss
from .mesh import N_ABSORBING, Mesh


@lru_cache
def monomials_to_lagrange(order: int) -> Array:
    """Return the matrix that takes the powers of η to the values of the basis there."""
    return np.asarray(np.linalg.inv(np.vander(gauss(order)[0], increasing=True)))


@lru_cache
def nodal_to_legendre(order: int) -> Array:
    """Return the matrix that takes values at the nodes to Legendre coefficients."""
    return np.asarray(np.linalg.inv(legendre.legvander(gauss(order)[0], order - 1)).T)


def basis(eta: Array, order: int) -> Array:
    """Return the values of the basis, a row for each η."""
    return np.asarray(np.vander(eta, order, increasing=True) @ monomials_to_lagrange(order))


class Space:
    """The nodes of a mesh: `order` in each element, and one in each other cell.

    Attributes
    ----------
    size, n_element_nodes : int
        The number of nodes, and of those in elements, which come first.
    n_cells : int
        The number of cells, with the three absorbing ones.
    first_node : array
        For each cell.
    cell : array
        For each node.
    x : array
        The states at the nodes, with a row for each element.
    """

    def __init__(self, mesh: Mesh, order: int) -> None:
        self.mesh = mesh
        self.dynamics = mesh.dynamics
        self.order = order
        self.n_cells = mesh.n_cells + N_ABSORBING
        n_nodes = np.where(np.arange(self.n_cells) < mesh.n_elements, order, 1)
        self.first_node = np.cumsum(n_nodes) - n_nodes
        self.cell = np.repeat(np.arange(self.n_cells), n_nodes)
        self.size = self.cell.size
        self.n_element_nodes = mesh.n_elements * order
        self.x = mesh.position(np.arange(mesh.n_elements)[:, None], gauss(order)[0])

    @property
    def states(self) -> Array:
        """The state of every node but the absorbing ones."""
        return np.append(self.x, self.mesh.lumped_states)

    def by_element(self, vector: Array) -> Array:
        """Return the entries at the nodes of the elements, with a row for each element."""
        return vector[: self.n_element_nodes].reshape(-1, self.order)

    def cell_mask(self, numbers: Index | int) -> Mask:
        """Return the mask of the cells with these numbers."""
        mask = np.zeros(self.n_cells, bool)
        mask[numbers] = True
        return mask

    def nodes(self, cells: Mask) -> Mask:
        """Return the nodes of these cells."""
        return cells[self.cell]

    def support(self, rows: Array) -> Mask:
        """Return, for each row, the cells in which it is not 0."""
        return np.asarray(np.logical_or.reduceat(rows != 0, self.first_node, axis=-1))

    def joint_support(self, rows: Array) -> Mask:
        """Return the cells in which any of the rows is not 0."""
        return self.support(np.abs(rows).sum(axis=0))

    def assemble(
        self, rows: Index, n_rows: int, cell: Index, lumped: Array, nodal: Array
    ) -> sparse.csr_array:
        """Return the matrix that sums contributions, each to one of `rows` and one `cell`.

        One to an element takes the next row of `nodal`, and any other its own entry of `lumped`.
        """
        in_element = self.mesh.is_element(cell)
        element_columns = self.first_node[cell[in_element], None] + np.arange(self.order)
        row = np.append(np.repeat(rows[in_element], self.order), rows[~in_element])
        column = np.append(element_columns, self.first_node[cell[~in_element]])
        entries = np.append(nodal, lumped[~in_element])
        return sparse.csr_array((entries, (row, column)), shape=(n_rows, self.size))

    def evaluation(self, x: Array, cell: Index | None = None) -> sparse.csr_array:
        """Return the matrix that evaluates a function at x. Its rows are the point masses there."""
        if cell is None:
            cell = self.mesh.locate(x)
        in_element = self.mesh.is_element(cell)
        nodal = basis(self.mesh.coordinate(cell[in_element], x[in_element]), self.order)
        return self.assemble(np.arange(x.size), x.size, cell, np.ones(x.size), nodal)

    def downstream_trace(self, edge: Array, direction: Array) -> Array:
        """Return the matrix that evaluates a function just past these edges, along the flow."""
        return np.asarray(self.evaluation(edge, self.mesh.downstream(edge, direction)).toarray())
